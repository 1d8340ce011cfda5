"""The progress bar."""

import math
import sys

from tqdm import tqdm

from ..parameters import row_count
from .job import Job
from .state import RunState


class ProgressBar:
    def __init__(self, job: Job, state: RunState, indices: list[int], shown: bool) -> None:
        self._job, self._state, self._indices = job, state, indices
        self._total = sum(state.plan[index].work for index in indices) or 1.0
        self._rounds = dict.fromkeys(indices, 0)
        self._bar = tqdm(
            total=1.0,
            initial=self._share_done(),
            disable=not shown,
            smoothing=0,
            miniters=0,
            mininterval=0.2 if sys.stderr.isatty() else 30,
            bar_format="{percentage:3.0f}%|{bar:20}| {elapsed} gone, {remaining} left{postfix}",
        )

    def within(self, index: int, covered: int, wanted: int, templates: int) -> None:
        """Show how far an unfinished task is."""
        if self._job.placement == "cover":
            self._rounds[index] += 1
            share = 1 - 0.75 ** self._rounds[index]
        else:  # the live points decay exponentially
            points = self._job.n_eff + 1
            share = math.log1p(-min(covered, wanted) / points) / math.log1p(-wanted / points)
        self.refresh(share * self._state.plan[index].work, covered, wanted, templates)

    def refresh(
        self, work: float = 0.0, covered: int = 0, points: int = 0, templates: int = 0
    ) -> None:
        for index in filter(self._state.finished, self._indices):
            outcome = self._state.outcomes[index]
            templates += row_count(outcome.templates)
            covered += sum(tally["covered"] for tally in outcome.tallies)
            points += sum(tally["points"] for tally in outcome.tallies)
        self._bar.set_postfix_str(
            f"{covered:,}/{points:,} points covered, {templates:,} templates", refresh=False
        )
        self._bar.update(min(self._share_done() + work / self._total, 1 - 1e-9) - self._bar.n)

    def close(self) -> None:
        self._bar.close()

    def _share_done(self) -> float:
        done = filter(self._state.finished, self._indices)
        return min(sum(self._state.plan[index].work for index in done) / self._total, 1.0)
