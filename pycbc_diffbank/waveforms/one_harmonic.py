"""The amplitude and unwrapped phase of a waveform that comes as complex numbers.

Sparse frequencies do not unwrap by themselves. So each is paired with the next bin, which gives the
phase's slope; that is integrated, and the phase at the bin fixes the remainder. TaylorF2's phase is
taken out first, which leaves little to follow and a profile that is smooth in the parameters.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

import numpy as np

from ..arrays import Array, Column, Frequencies, Sampled
from ..parameters import MASSES_AND_SPINS, SOLAR_MASS_SECONDS
from .approximant import Bins
from .taylorf2 import newtonian_amplitude, phase_of_rows

_KNOTS = 128
_INSPIRAL_VELOCITY = 0.4  # below it, TaylorF2 tells the time to merger better than "about zero"
_RINGDOWN_VELOCITY = 0.6
_DIED_AWAY = 0.01  # of the largest amplitude, each over an inspiral's
Profiles = Annotated[Array, "rows knots+knots+1"]  # amplitude, phase, log of mass times end


class Demodulator:
    """Turns strains into profiles, and profiles into amplitudes and phases at any frequency."""

    def __init__(self, f_low: float, f_upper: float) -> None:
        step = 2.0 ** math.floor(math.log2(min(f_low / 32, (f_upper - f_low) / 256)))
        self.bins = Bins(step, np.arange(math.ceil(f_low / step), math.ceil(f_upper / step) + 2))
        first, last = self.bins.indices[[0, -2]]
        self._places = np.unique(np.geomspace(first, last, _KNOTS).round().astype(int)) - first
        self.knots = self.bins.frequencies[self._places]

    def profiles(self, strains: Sampled, table: Mapping[str, Column]) -> Profiles:
        """The end is NaN for a waveform that dies away, or runs through the top of the band."""
        f, step, rows = self.knots, self.bins.step, np.arange(len(strains))
        reference = _reference_phase(f, table)
        advance = _reference_phase(f + step, table) - reference
        here, there = strains[:, self._places], strains[:, self._places + 1]
        alive = (here != 0) & (there != 0)
        first, last = alive.argmax(axis=1), len(f) - 1 - alive[:, ::-1].argmax(axis=1)
        seen = np.angle(here * there.conj())
        turn = _nearest(seen - advance, 0.0)
        total_mass = table["mass1"] + table["mass2"]
        merging = np.pi * SOLAR_MASS_SECONDS * total_mass * f[last] > _INSPIRAL_VELOCITY**3
        turn[rows, last] = np.where(merging, (seen - advance)[rows, last], turn[rows, last])
        for k in range(len(f) - 2, -1, -1):
            trend = 0.0
            if k + 2 < len(f):
                trend = (
                    (turn[:, k + 1] - turn[:, k + 2])
                    * (k + 2 <= last)
                    * (f[k + 1] - f[k])
                    / (f[k + 2] - f[k + 1])
                )
            turn[:, k] = np.where(
                k < last, _nearest(turn[:, k], turn[:, k + 1] + trend), turn[:, k]
            )
        held = np.clip(np.arange(len(f)), first[:, None], last[:, None])
        amplitude = np.take_along_axis(np.abs(here) / _reference_amplitude(f, table), held, axis=1)
        turn = np.take_along_axis(turn, held, axis=1)
        gap = np.diff(f) / step
        expected = gap * (turn[:, :-1] + np.diff(turn) * (gap - 1) / (2 * gap))
        change = _nearest(np.diff(-np.angle(here) - reference), expected)
        # Past a ringdown TaylorF2 runs wild, so there it is the whole phase that goes on straight.
        straight = (turn + advance)[rows, last, None] * gap - np.diff(reference)
        rung_down = np.pi * SOLAR_MASS_SECONDS * total_mass * f[last] > _RINGDOWN_VELOCITY**3
        expected = np.where(
            rung_down[:, None] & (held[:, :-1] == last[:, None]), straight, expected
        )
        phase = np.cumsum(np.where(np.diff(held) > 0, change, expected), axis=1)
        silent = (strains[:, ::-1] != 0).argmax(axis=1)
        abrupt = (silent > 1) & (amplitude[:, -1] > _DIED_AWAY * amplitude.max(axis=1))
        end = np.where(abrupt, self.bins.frequencies[-1] - step * (silent - 0.5), np.nan)
        return np.column_stack([amplitude, np.zeros(len(rows)), phase, np.log(total_mass * end)])

    def interpolation(self, f: Frequencies) -> Annotated[Array, "knots frequencies"]:
        return _spline_matrix(self.knots.tobytes(), np.asarray(f, float).tobytes())

    def resampled(self, profiles: Profiles, f: Frequencies) -> Profiles:
        """The profiles with `f` as their knots."""
        matrix = self.interpolation(f)
        size = len(matrix)
        return np.concatenate(
            [profiles[..., :size] @ matrix, profiles[..., size:-1] @ matrix, profiles[..., -1:]],
            axis=-1,
        )


def restored(
    profiles: Profiles, table: Mapping[str, Column], f: Frequencies
) -> tuple[Sampled, Sampled, Column]:
    """The amplitudes, phases and end frequencies of profiles whose knots are `f`."""
    end = np.exp(profiles[:, -1]) / (table["mass1"] + table["mass2"])
    return (
        profiles[:, : len(f)] * _reference_amplitude(f, table),
        profiles[:, len(f) : -1] + _reference_phase(f, table),
        np.where(np.isnan(end), np.inf, end),
    )


def _reference_phase(f: Frequencies, table: Mapping[str, Column]) -> Sampled:
    return phase_of_rows(f, {name: table[name] for name in MASSES_AND_SPINS})


def _reference_amplitude(f: Frequencies, table: Mapping[str, Column]) -> Sampled:
    return newtonian_amplitude(f, {name: table[name][:, None] for name in ("mass1", "mass2")})


def _nearest(angle: Array, target: Array | float) -> Array:
    return angle + 2 * np.pi * np.rint((target - angle) / (2 * np.pi))


@lru_cache(maxsize=16)
def _spline_matrix(knots: bytes, frequencies: bytes) -> Annotated[Array, "knots frequencies"]:
    from scipy.interpolate import CubicSpline

    x = np.frombuffer(knots)
    return np.ascontiguousarray(CubicSpline(x, np.eye(len(x)))(np.frombuffer(frequencies)).T)
