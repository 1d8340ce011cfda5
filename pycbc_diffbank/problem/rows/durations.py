"""How long waveforms last, from the slope of their phase."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from ...arrays import NODES, Array, Column, Table
from ...parameters import chirp_times
from ..prepared import PreparedProblem

_STEP = 1e-6
_LEEWAY = 1.2  # most durations lie within this factor of the Newtonian one

Delays = Annotated[Array, "knots rows"]


class Durations:
    """Seconds from any frequency to the merger, for each row of a table.

    They are interpolated between knots, of which only those that the rows need are evaluated.
    """

    def __init__(self, problem: PreparedProblem, table: Mapping[str, Column]) -> None:
        self._problem, self._table = problem, table
        # Closest near f_low, where nearly all waveforms start.
        ramp = np.linspace(0, 1, NODES // 2) ** 2
        self._log_f = np.log(problem.f_low) + ramp * np.log(problem.f_upper / problem.f_low)
        self._newtonian = chirp_times(table["mass1"], table["mass2"], problem.f_low)[0]

    def starting_at(self, f_lower: Column) -> Column:
        place = np.interp(np.log(f_lower), self._log_f, np.arange(len(self._log_f)))
        cell = np.minimum(place.astype(int), len(self._log_f) - 2)
        before, after = _around(self._delays(slice(cell.max(initial=0) + 2)), cell)
        return np.exp(before + (place - cell) * (after - before))

    def start_for(self, duration: float) -> Column:
        """The lowest frequency in the band from which each waveform lasts at most `duration`."""
        target, count = duration * (1 - 1e-9), len(self._log_f)
        if not len(self._newtonian):
            return np.empty(0)
        likely = self._newtonian.min() / _LEEWAY, self._newtonian.max() * _LEEWAY
        first, last = np.searchsorted(
            self._log_f, self._log_f[0] + 3 / 8 * np.log(np.divide(likely, target))
        )
        first = np.clip(first - 1, 0, count - 2)
        knots = slice(first, max(last + 1, first + 2))
        delays = self._delays(knots)
        if (first and (delays[0] <= target).any()) or (delays[-1] > target).any():
            delays = self._delays(knots := slice(None))
        log_f = self._log_f[knots]
        cell = np.clip((delays > target).sum(axis=0) - 1, 0, len(log_f) - 2)
        before, after = _around(delays, cell)
        part = np.clip((before - np.log(target)) / np.maximum(before - after, 1e-300), 0, 1)
        return np.exp(log_f[cell] + part * np.diff(log_f)[cell])

    def _delays(self, knots: slice) -> Delays:
        f = np.exp(self._log_f[knots])
        pairs = np.outer(f, [1, 1 + _STEP]).ravel()
        phase = self._problem.waveforms.timing_phases(self._table, pairs).T
        delays = np.subtract(phase[::2], phase[1::2], order="C") / (2 * np.pi * _STEP * f[:, None])
        # Near the merger the slope says little; the floor keeps durations positive and falling.
        floor = np.outer((f / self._problem.f_low) ** (-8 / 3) / 10, self._newtonian)
        return np.minimum.accumulate(np.fmax(delays, floor))


def _around(delays: Delays, cell: Column) -> tuple[Column, Column]:
    rows = np.arange(len(cell))
    return np.log(delays[cell, rows]), np.log(delays[cell + 1, rows])


def capped(problem: PreparedProblem, signals: Table) -> Table:
    """What lies before a duration cap is given up by the problem itself."""
    if not problem.cap_duration:
        return signals
    start = Durations(problem, signals).start_for(problem.cap_duration)
    return signals | {
        "f_lower": np.where(
            start > problem.f_low, np.maximum(start, signals["f_lower"]), signals["f_lower"]
        )
    }
