"""Progress: a bar on a terminal, and timestamped lines in a file."""

import logging
import math
import sys
import time
from contextlib import suppress

from tqdm import tqdm

from ..parameters import row_count
from ..request.target import Target
from .state import RunState

_BAR = 20
_SECONDS_BETWEEN_LINES = 15.0

log = logging.getLogger(__name__)


class ProgressBar:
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
        for index in filter(self._state.finished, self._indices):
            outcome = self._state.outcomes[index]
            templates += row_count(outcome.templates)
            covered += sum(tally["covered"] for tally in outcome.tallies)
            points += sum(tally["points"] for tally in outcome.tallies)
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
        if sys.stderr.isatty():
            self._write(f"\r\x1b[K{share:4.0%}|{'#' * int(_BAR * share):{_BAR}}| {figures}")
        elif time.monotonic() - self._written_at >= _SECONDS_BETWEEN_LINES:
            self._write_line()

    def close(self) -> None:
        if sys.stderr.isatty():
            self._write("\n")
        elif self._line != self._written:
            self._write_line()

    def _write_line(self) -> None:
        self._written, self._written_at = self._line, time.monotonic()
        self._write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {self._line}\n")

    def _write(self, text: str) -> None:
        if self._shown:
            with suppress(OSError):  # a full log must not end the run
                sys.stderr.write(text)
                sys.stderr.flush()

    def _share_done(self) -> float:
        done = filter(self._state.finished, self._indices)
        return min(sum(self._work[index] for index in done) / self._total, 1.0)
