"""Running a target's tasks on the workers, while saving them and showing the progress."""

import logging
import math
import sys
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any

from tqdm import tqdm

from ..core.arrays import Table
from ..core.parameters import concatenate, row_count, take
from ..core.workers import Resources, results_of
from ..outputs.columns import as_written
from ..placement.outcome import Outcome
from ..request.target import Target
from .checkpoints import Checkpoint, RunState
from .plan import Queue
from .tasks import Shared, run_task, run_task_awhile

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Progress: a bar on a terminal, and timestamped lines in a file.

_BAR_FORMAT = "{percentage:3.0f}%|{bar:20}| {desc}"
_SECONDS_BETWEEN_LINES = 15.0


class ProgressBar:
    """The share of some tasks' work that is done: a tqdm bar on a terminal, and timestamped lines
    in a file.
    """

    def __init__(self, target: Target, state: RunState, indices: list[int], shown: bool) -> None:
        self._target, self._state, self._indices = target, state, indices
        self._work = {index: state.plan[index].work for index in indices}
        self._work |= {index: 0.0 for index in indices if state.plan[index].is_left_out}
        if not any(self._work.values()):
            self._work = dict.fromkeys(indices, 1.0)
        self._total = sum(self._work.values()) or 1.0
        self._rounds = dict.fromkeys(indices, 0)
        self._shown, self._start, self._first_share = shown, time.monotonic(), self._share_done()
        self._line, self._written, self._written_at = "", "", -math.inf
        on_terminal = shown and sys.stderr.isatty()
        self._bar = tqdm(total=1, bar_format=_BAR_FORMAT, disable=not on_terminal)
        self.refresh()

    def within(self, index: int, covered: int, wanted: int, templates: int) -> None:
        """Show how far an unfinished task is."""
        if self._target.placement == "cover":
            self._rounds[index] += 1
            # The first cover takes about a third of the time, and a dozen steps follow.
            share = 1 - 0.7 * 0.87 ** (self._rounds[index] - 1)
            share = 1 - 0.87 ** self._rounds[index] if self._state.plan[index].extra else share
        else:  # the live points decay exponentially
            points = self._target.n_eff + 1
            share = math.log1p(-min(covered, wanted) / points) / math.log1p(-wanted / points)
        self.refresh(share * self._work[index], covered, wanted, templates)

    def refresh(
        self, work: float = 0.0, covered: int = 0, points: int = 0, templates: int = 0
    ) -> None:
        """Show the finished tasks, plus these figures of an unfinished one."""
        for index in filter(self._state.finished, self._indices):
            outcome = self._state.outcomes[index]
            templates += row_count(outcome.templates)
            covered += sum(counted["covered"] for counted in outcome.coverage_counts)
            points += sum(counted["points"] for counted in outcome.coverage_counts)
        share, gone = (
            min(self._share_done() + work / self._total, 1.0),
            time.monotonic() - self._start,
        )
        gained = share - self._first_share
        left = tqdm.format_interval(gone * (1 - share) / gained) if gained > 0 else "?"
        counts = f"{covered:,}/{points:,} points covered, {templates:,} templates"
        figures = f"{tqdm.format_interval(gone)} gone, {left} left, {counts}"
        share = math.floor(100 * share + 1e-9) / 100  # 100% is for when nothing is left
        self._line = f"{share:.0%} done, {figures}"
        log.info("Placing: %s.", self._line, extra={"progress": True})
        if not self._bar.disable:
            self._bar.n = share
            self._bar.set_description_str(figures)
        elif time.monotonic() - self._written_at >= _SECONDS_BETWEEN_LINES:
            self._write_line()

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.close()
        elif self._line != self._written:
            self._write_line()

    def _write_line(self) -> None:
        self._written, self._written_at = self._line, time.monotonic()
        if self._shown:
            with suppress(OSError):  # a full log must not end the run
                # In one piece, as another thread writes notes.
                sys.stderr.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {self._line}\n")
                sys.stderr.flush()

    def _share_done(self) -> float:
        done = filter(self._state.finished, self._indices)
        return min(sum(self._work[index] for index in done) / self._total, 1.0)


# ------------------------------------------------------------
# Running one target's tasks, in an order that respects what each needs.


def run_tasks(
    shared: Shared,
    targets: Sequence[Target],
    state: RunState,
    indices: list[int],
    resources: Resources,
    checkpoint: Checkpoint,
) -> None:
    """Finish the tasks with these indices. The checkpoint is saved however this ends.

    `targets` are all of the plan's. A long task comes back from a worker unfinished now and then,
    to be saved and sent out again.
    """
    pending = [index for index in indices if not state.finished(index)]
    queue = Queue(state.plan, pending)
    bar = ProgressBar(shared.target, state, indices, resources.progress)

    def templates_of_task(index: int) -> Table:
        templates, owner = state.outcomes[index].templates, targets[state.plan[index].target]
        if owner.number == shared.target.number:
            return templates
        is_new = templates["model"] >= 0  # These know their model by another problem's rules.
        return concatenate([as_written(owner, take(templates, is_new)), take(templates, ~is_new)])

    def ready() -> tuple[Any, ...] | None:
        if not queue:
            return None
        task = state.plan[index := queue.pop()]
        return index, task, list(map(templates_of_task, task.needs)), state.outcomes.get(index)

    def keep(index: int, outcome: Outcome) -> None:
        state.keep(index, outcome)
        checkpoint.save(state)
        if outcome.state is None:
            bar.refresh()

    def run_here(shared: Shared, index: int, *arguments: Any) -> Outcome:
        watched: Any = {"progress": partial(bar.within, index), "save": partial(keep, index)}
        return run_task(shared, index, *arguments, **watched)

    run = partial(run_task_awhile, checkpoint.interval)
    try:
        with closing(results_of(run, shared, ready, len(pending), resources, run_here)) as results:
            for (index, *_), outcome in results:
                keep(index, outcome)
                queue.put_back(index, state.finished(index))
    finally:
        checkpoint.save(state, force=True)
        bar.close()
