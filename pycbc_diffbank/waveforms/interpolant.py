"""Piecewise polynomials in the parameters, fitted to a one-harmonic approximant and checked on it.

Placing needs some hundreds of waveforms for each template, and PyCBC takes half a millisecond for
one. The region is halved until a polynomial in each cell predicts waveforms that it was not fitted
to. Wherever none does, or the budget runs out, the approximant itself is called.
"""

import heapq
import logging
import math
import time
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Indices, Sampled, Table
from ..core.parameters import take
from ..kernels import kernel
from .demodulation import Demodulator, Profiles
from .polynomials import features_of, monomials, monomials_at, most_telling, ridge_for

log = logging.getLogger(__name__)


_MOST_TERMS = 130
_SAMPLES_PER_TERM = 2.4
_CANDIDATES = 3000
_DEEPEST = 14
# The budget, in cells of some hundred waveforms each: enough to reach the deepest twice, and then
# some more for each success.
_FREE_TRIES, _TRIES_PER_FIT = 2 * _DEEPEST, 4
_LENIENCE = 5.0  # times the tolerance, in a cell that cannot be split again
_MARGIN = 0.05  # of a cell's width: how far past its samples a fit is trusted
_SPLITTING_POWER = 0.75  # the number of cells goes as this power of the accuracy
_UNENDING = 1e3  # times the band's top: the end of a waveform that has none
_find_fits, _evaluate = kernel("find_fits"), kernel("evaluate_fits")


class _Tree(NamedTuple):
    """A binary tree of cells. A branch is split on `axis` at `threshold`; a leaf has a `fit`, or
    -1.
    """

    axis: Annotated[Array, "cells"]  # -1 for a cell that is not split
    threshold: Annotated[Array, "cells"]
    child: Annotated[Array, "cells 2"]
    fit: Annotated[Array, "cells"]  # -1 if it has none
    centre: Annotated[Array, "fits features"]
    half_width: Annotated[Array, "fits features"]


class Interpolant:
    """An approximant's profiles (see demodulation.py) as functions of its parameters."""

    def __init__(
        self,
        profiles_of: Callable[[Table], Profiles],
        demodulator: Demodulator,
        pool: Table,
        tolerance: float,
    ) -> None:
        """`pool` fills the region, in random order. `tolerance` is a cell's mean mismatch."""
        weights = demodulator.inspiral_power
        self._names = [
            name
            for name in pool
            if name not in ("mass1", "mass2", "f_lower") and np.ptp(pool[name])
        ]
        x = features_of(pool, self._names)
        size = x.shape[1]
        degree = max(n for n in range(8) if n <= 3 or math.comb(size + n, n) <= _MOST_TERMS)
        self._powers, self._recipe = monomials(size, degree)
        start = time.process_time()
        self._tree, self._coefficients, self._errors, self.unfitted = _Fitter(
            profiles_of, demodulator.knots, pool, x, self._powers, weights, tolerance
        ).grow()
        self._seconds = time.process_time() - start
        self._resampled: dict[bytes, Array] = {}

    def seconds_to_reach(self, tolerance: float) -> float:
        """Return how much longer the fitting would have taken at a lower tolerance."""
        pieces = np.maximum(self._errors / tolerance, 1) ** _SPLITTING_POWER
        return float(self._seconds * (pieces.mean() - 1))

    def __call__(self, table: Table, f: Frequencies, band: Demodulator) -> tuple[Profiles, Indices]:
        """Return profiles at the frequencies, and the rows for which there are none."""
        if f.tobytes() not in self._resampled:
            self._resampled = dict(list(self._resampled.items())[-3:])
            self._resampled[f.tobytes()] = np.ascontiguousarray(
                band.resampled(self._coefficients, f)
            )
        x = features_of(table, self._names)
        fit, profiles = np.empty(len(x), np.int64), np.zeros((len(x), 2 * len(f) + 1))
        coefficients = self._resampled[f.tobytes()]
        _find_fits(self._tree, x, 1 + 2 * _MARGIN, fit)
        _evaluate(x, fit, np.argsort(fit), self._recipe, coefficients, profiles)
        return profiles, np.flatnonzero(fit < 0)


class _Fitter:
    """Grows the tree, making each waveform of the pool at most once."""

    def __init__(
        self,
        profiles_of: Callable[[Table], Profiles],
        knots: Frequencies,
        pool: Table,
        x: Annotated[Array, "rows features"],
        powers: Annotated[Array, "terms features"],
        weights: Frequencies,
        tolerance: float,
    ) -> None:
        self._profiles_of, self._knots, self._pool, self._x = profiles_of, knots, pool, x
        self._powers, self._weights, self._tolerance = powers, weights, tolerance
        self._known: dict[int, Frequencies] = {}
        self._ridge = ridge_for(powers)
        self._samples = int(_SAMPLES_PER_TERM * len(powers))

    def grow(self) -> tuple[_Tree, Annotated[Array, "fits terms profile"], Column, float]:
        """Return the tree, the coefficients and error of each fit, and the share that has none."""
        cells = [(-1, 0.0, 0, 0, -1)]
        fits: list[tuple[Array, Array, Array, float]] = []
        waiting, fitted, tried = [(np.inf, 0, 0, np.arange(len(self._x)))], 0, 0
        # The most promising cell comes first, since only a fit that succeeds earns more tries.
        while waiting and tried < _FREE_TRIES + _TRIES_PER_FIT * len(fits):
            former_error, cell, depth, members = heapq.heappop(waiting)
            if len(members) < 2 * self._samples and depth:
                continue
            low, high = self._x[members].min(axis=0), self._x[members].max(axis=0)
            centre, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-6)
            design = monomials_at((self._x[members[:_CANDIDATES]] - centre) / half, self._powers)
            # The first ones are those that a larger cell has mostly made already.
            first = np.arange(min(int(0.6 * self._samples), len(design)))
            rows = members[
                most_telling(design, self._powers, first, self._samples, self._samples // 10 + 1)
            ]
            coefficients, error, axis = self._fit(rows, (self._x[rows] - centre) / half)
            last_chance, tried = len(members) < 5 * self._samples or depth == _DEEPEST, tried + 1
            hopeless = depth > _DEEPEST // 2 and error > max(former_error, 1e3 * self._tolerance)
            if error <= self._tolerance * (_LENIENCE if last_chance else 1):
                cells[cell], fitted = (-1, 0.0, 0, 0, len(fits)), fitted + len(members)
                fits.append((centre, half, coefficients, error))
            elif depth < _DEEPEST and not hopeless:
                above = self._x[members, axis] > centre[axis]
                cells[cell] = axis, centre[axis], len(cells), len(cells) + 1, -1
                for side in (~above, above):
                    heapq.heappush(waiting, (error, len(cells), depth + 1, members[side]))
                    cells.append((-1, 0.0, 0, 0, -1))
        unfitted = 1 - fitted / len(self._x)
        log.info(
            "%d waveforms gave %d fits; %.1f%% of the region needs the approximant itself.",
            len(self._known),
            len(fits),
            100 * unfitted,
        )
        axes, thresholds, left, right, fit = map(np.array, zip(*cells))
        centres, halves, coefficients, errors = map(
            np.array, zip(*fits or [(centre, half, coefficients, 0.0)])
        )
        tree = _Tree(axes, thresholds, np.column_stack([left, right]), fit, centres, halves)
        return tree, coefficients, errors, unfitted

    def _fit(
        self, rows: Indices, x: Annotated[Array, "rows features"]
    ) -> tuple[Annotated[Array, "terms profile"], float, int]:
        """Return the coefficients, their error on waveforms left out, and the axis to
        split along.
        """
        if new := [row for row in rows.tolist() if row not in self._known]:
            self._known |= zip(new, self._profiles_of(take(self._pool, new)))
        profiles, size = np.array([self._known[row] for row in rows.tolist()]), len(self._knots)
        design = monomials_at(x, self._powers)
        solver = np.linalg.solve(design.T @ design + self._ridge, design.T)
        total_mass = (self._pool["mass1"] + self._pool["mass2"])[rows]
        coefficients = np.column_stack(
            [solver @ profiles[:, :-1], self._end_fit(design, profiles[:, -1], total_mass)]
        )
        # Dividing by one minus the leverage gives the error of a fit that lacks that row.
        left_out = 1 / np.maximum(1 - np.einsum("ij,ji->i", design, solver), 0.02)
        miss = design @ coefficients - profiles
        shares = [
            self._power(np.nan_to_num(end, nan=np.inf) - np.log(total_mass), profiles[:, :size])
            for end in (profiles[:, -1], design @ coefficients[:, -1])
        ]
        norm = shares[0].sum(axis=1, keepdims=True)
        power = shares[0] / norm
        relative = miss[:, :size] / np.maximum(np.abs(profiles[:, :size]), 1e-12)
        errors = self._mismatch(power, relative, miss[:, size:-1]) * left_out**2
        # The end is known only to a bin, and a misplaced one costs in first order.
        errors += 0.03 * np.abs(shares[1] - shares[0]).sum(axis=1) / norm[:, 0]
        # Split where the highest terms matter most.
        typical, top = power.mean(axis=0), self._powers.sum(axis=1) >= self._powers.max() - 1
        scale = np.maximum(np.abs(profiles[:, :size]).mean(axis=0), 1e-12)
        effect = self._mismatch(
            typical[None], coefficients[top, :size] / scale, coefficients[top, size:-1]
        )
        gain = (effect * np.mean(design[:, top] ** 2, axis=0)) @ self._powers[top] ** 2
        return (
            coefficients,
            float(max(errors.mean(), errors.max() / 30)),
            int((gain * (np.ptp(x, axis=0) > 1)).argmax()),
        )

    def _end_fit(
        self, design: Annotated[Array, "rows terms"], ends: Column, total_mass: Column
    ) -> Column:
        """Return coefficients, at most quadratic, for the end frequency of waveforms that end in
        the band.
        """
        coefficients, ending = np.zeros(design.shape[1]), ~np.isnan(ends)
        if not ending.any():
            coefficients[0] = math.log(_UNENDING * self._knots[-1] * total_mass.max())
            return coefficients
        terms = self._powers.sum(axis=1) <= (2 if ending.mean() > 0.5 else 0)
        coefficients[terms] = np.linalg.lstsq(design[ending][:, terms], ends[ending], rcond=1e-3)[0]
        return coefficients

    def _power(self, log_end: Column, amplitude: Sampled) -> Sampled:
        """Return what each knot adds to the squared SNR of waveforms that end there."""
        log_f = np.log(self._knots)
        in_band = np.clip((log_end[:, None] - log_f) / np.gradient(log_f) + 0.5, 0, 1)
        return self._weights * amplitude**2 * in_band

    def _mismatch(self, power: Sampled, relative_amplitude: Sampled, phase: Sampled) -> Column:
        """Return the mismatch of small errors in amplitude and phase, after the best shift in time
        and phase.
        """

        def centred(values: Sampled) -> Sampled:
            return values - (power * values).sum(axis=1, keepdims=True)

        scaled_f, phase = centred(self._knots[None]), centred(phase)
        phase -= (
            scaled_f
            * (power * scaled_f * phase).sum(axis=1, keepdims=True)
            / np.maximum((power * scaled_f**2).sum(axis=1, keepdims=True), 1e-300)
        )
        return (power * (phase**2 + centred(relative_amplitude) ** 2)).sum(axis=1) / 2
