"""How long waveforms last, from the slope of their phase."""

from collections.abc import Mapping

import numpy as np

from ..arrays import NODES, Column
from ..parameters import chirp_times
from .problem import Problem

_STEP = 1e-6


class Durations:
    """Seconds from any frequency to the merger, for each row of a table."""

    def __init__(self, problem: Problem, table: Mapping[str, Column]) -> None:
        # Closest near f_low, where nearly all waveforms start.
        ramp = np.linspace(0, 1, NODES // 2) ** 2
        f = problem.f_low * (problem.f_upper / problem.f_low) ** ramp
        phase = problem.waveforms.timing_phases(table, np.concatenate([f, f * (1 + _STEP)]))
        delay = (phase[:, : len(f)] - phase[:, len(f) :]) / (2 * np.pi * f * _STEP)
        # Near the merger the slope says little; the floor keeps durations positive and falling.
        newtonian = chirp_times(table["mass1"], table["mass2"], problem.f_low)[0]
        floor = newtonian[:, None] * (f / f[0]) ** (-8 / 3) / 10
        self._log_f = np.log(f)
        self._log_delay = np.minimum.accumulate(np.log(np.fmax(delay, floor)), axis=1)

    def starting_at(self, f_lower: Column) -> Column:
        place = np.interp(np.log(f_lower), self._log_f, np.arange(len(self._log_f)))
        cell = np.minimum(place.astype(int), len(self._log_f) - 2)
        before, after = self._around(cell)
        return np.exp(before + (place - cell) * (after - before))

    def start_for(self, duration: float) -> Column:
        """The lowest frequency in the band from which each waveform lasts at most `duration`."""
        target = np.log(duration * (1 - 1e-9))
        cell = np.clip((self._log_delay > target).sum(axis=1) - 1, 0, len(self._log_f) - 2)
        before, after = self._around(cell)
        part = np.clip((before - target) / np.maximum(before - after, 1e-300), 0, 1)
        return np.exp(self._log_f[cell] + part * np.diff(self._log_f)[cell])

    def _around(self, cell: Column) -> tuple[Column, Column]:
        rows = np.arange(len(cell))
        return self._log_delay[rows, cell], self._log_delay[rows, cell + 1]
