"""The amplitude and unwrapped phase of a waveform that comes as complex numbers.

Sparse frequencies do not unwrap by themselves. So each is paired with the next bin, which gives the
phase's slope; that is integrated, and the phase at the bin fixes the remainder. TaylorF2's phase is
taken out first, which leaves little to follow and a profile that is smooth in the parameters.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Annotated

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Sampled, Table
from ..core.parameters import SOLAR_MASS_SECONDS, take
from ..noise.spectrum import Sensitivity
from .formulas import inspiral_phases
from .models.taylorf2 import newtonian_amplitude
from .sampled import Bins, Harmonic

_ROWS_AT_ONCE = 256
_MOST_REMEMBERED = 250_000
_KNOTS = 128
_INSPIRAL_VELOCITY = 0.4  # below it, TaylorF2 tells the time to merger better than "about zero"
_RINGDOWN_VELOCITY = 0.6
_DIED_AWAY = 0.01  # of the largest amplitude, each over an inspiral's
_NEAR_ZERO = 0.1  # likewise
Profiles = Annotated[Array, "... knots+knots+1"]  # amplitude, phase, log of mass times end


class Demodulator:
    """Turns strains into profiles, and profiles into amplitudes and phases at any frequency.

    A profile is a row: the amplitude over the Newtonian one at each knot, the phase less TaylorF2's
    at each knot, and the logarithm of the total mass times the end frequency.
    """

    def __init__(self, sensitivity: Sensitivity) -> None:
        f_low, f_upper = map(float, sensitivity.edges[[0, -1]])
        step = 2.0 ** math.floor(math.log2(min(f_low / 32, (f_upper - f_low) / 256)))
        self.bins = Bins(step, np.arange(math.ceil(f_low / step), math.ceil(f_upper / step) + 2))
        first, last = self.bins.indices[[0, -2]]
        self._places = np.unique(np.geomspace(first, last, _KNOTS).round().astype(int)) - first
        self.knots = self.bins.frequencies[self._places]

        self.weights = sensitivity.weights(self.bins.frequencies)
        self.inspiral_power = sensitivity.weights(self.knots) * self.knots ** (-7 / 3)
        self._remembered: dict[tuple[object, bytes], Frequencies] = {}

    def profiles_of(
        self, name: str, strains: Callable[[Table, Bins], Sampled], table: Table
    ) -> Profiles:
        """Return the profiles of rows, remembering them, as later steps come back to some."""
        prefix = name, *table
        keys = [(prefix, row.tobytes()) for row in np.column_stack(list(table.values()))]
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered = {}
        new = [row for row, key in enumerate(keys) if key not in self._remembered]
        for start in range(0, len(new), _ROWS_AT_ONCE):
            rows = new[start : start + _ROWS_AT_ONCE]
            part = take(table, rows)
            found = self.profiles(strains(part, self.bins), part)
            self._remembered |= zip((keys[row] for row in rows), found)
        return np.array([self._remembered[key] for key in keys])

    def profiles(self, strains: Sampled, table: Table) -> Profiles:
        """Return the profiles of strains that are given at `bins`.

        The end is NaN for a waveform that dies away, or runs through the top of the band.
        """
        f, step, rows = self.knots, self.bins.step, np.arange(len(strains))
        reference = inspiral_phases(table, f)
        advance = inspiral_phases(table, f + step) - reference
        here, there = strains[:, self._places], strains[:, self._places + 1]
        alive = (here != 0) & (there != 0)
        first, last = alive.argmax(axis=1), len(f) - 1 - alive[:, ::-1].argmax(axis=1)
        seen = np.angle(here * there.conj())
        turn = _nearest(seen - advance, 0.0)
        total_mass = table["mass1"] + table["mass2"]
        merging = np.pi * SOLAR_MASS_SECONDS * total_mass * f[last] > _INSPIRAL_VELOCITY**3
        rung_down = np.pi * SOLAR_MASS_SECONDS * total_mass * f[last] > _RINGDOWN_VELOCITY**3
        turn[rows, last] = np.where(merging, (seen - advance)[rows, last], turn[rows, last])
        # An amplitude's series may pass through zero. Its sign then changes, and not the phase.
        size = np.abs(here) / _reference_amplitude(f, table)
        padded = np.pad(np.where(alive, size, 0), ((0, 0), (1, 1)), constant_values=np.inf)
        dip = size < np.minimum(padded[:, :-2], padded[:, 2:])
        dip &= size < _NEAR_ZERO * size.max(axis=1, keepdims=True)
        period = np.where(dip, np.pi, 2 * np.pi)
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
                k < last, _nearest(turn[:, k], turn[:, k + 1] + trend, period[:, k]), turn[:, k]
            )
        held = np.clip(np.arange(len(f)), first[:, None], last[:, None])
        amplitude = np.take_along_axis(size, held, axis=1)
        turn = np.take_along_axis(turn, held, axis=1)
        gap = np.diff(f) / step
        expected = gap * (turn[:, :-1] + np.diff(turn) * (gap - 1) / (2 * gap))
        wrapped = np.diff(-np.angle(here) - reference)
        change = _nearest(wrapped, expected, np.minimum(period[:, :-1], period[:, 1:]))
        signs = np.cumprod(np.where(np.diff(held) > 0, np.cos(change - wrapped).round(), 1), axis=1)
        # Past a ringdown TaylorF2 runs wild, so there it is the whole phase that goes on straight.
        straight = (turn + advance)[rows, last, None] * gap - np.diff(reference)
        expected = np.where(
            rung_down[:, None] & (held[:, :-1] == last[:, None]), straight, expected
        )
        phase = np.cumsum(np.where(np.diff(held) > 0, change, expected), axis=1)
        silent = (strains[:, ::-1] != 0).argmax(axis=1)
        abrupt = (silent > 1) & (amplitude[:, -1] > _DIED_AWAY * amplitude.max(axis=1))
        end = np.where(abrupt, self.bins.frequencies[-1] - step * (silent - 0.5), np.nan)
        told = table.get("f_final", np.nan)  # which places the end within its bin
        end = np.where(np.abs(end - told) <= step, told, end)
        amplitude[:, 1:] *= signs
        return np.column_stack([amplitude, np.zeros(len(rows)), phase, np.log(total_mass * end)])

    def interpolation(self, f: Frequencies) -> Annotated[Array, "knots frequencies"]:
        """Return the matrix that takes values at the knots to a cubic spline's at `f`."""
        return _spline_matrix(self.knots.tobytes(), np.asarray(f, float).tobytes())

    def resampled(self, profiles: Profiles, f: Frequencies) -> Profiles:
        """Return the profiles with `f` as their knots."""
        matrix = self.interpolation(f)
        size = len(matrix)
        return np.concatenate(
            [profiles[..., :size] @ matrix, profiles[..., size:-1] @ matrix, profiles[..., -1:]],
            axis=-1,
        )


def restored(profiles: Profiles, table: Table, f: Frequencies) -> Harmonic:
    """Return amplitudes, phases and end frequencies, from profiles whose knots are `f`."""
    end = np.exp(profiles[:, -1]) / (table["mass1"] + table["mass2"])
    return Harmonic(
        profiles[:, : len(f)] * _reference_amplitude(f, table),
        profiles[:, len(f) : -1] + inspiral_phases(table, f),
        np.where(np.isnan(end), np.inf, end),
    )


def _reference_amplitude(f: Frequencies, table: Mapping[str, Column]) -> Sampled:
    return newtonian_amplitude(f, {name: table[name][:, None] for name in ("mass1", "mass2")})


def _nearest(angle: Array, target: Array | float, period: Array | float = 2 * np.pi) -> Array:
    """Return the angle, shifted by whole periods to lie nearest to the target."""
    return angle + period * np.rint((target - angle) / period)


@lru_cache(maxsize=16)
def _spline_matrix(knots: bytes, frequencies: bytes) -> Annotated[Array, "knots frequencies"]:
    from scipy.interpolate import CubicSpline

    x = np.frombuffer(knots)
    return np.ascontiguousarray(CubicSpline(x, np.eye(len(x)))(np.frombuffer(frequencies)).T)
