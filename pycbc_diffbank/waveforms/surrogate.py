"""A polynomial in the parameters that stands for a slow approximant's strains while placing.

A cover tries some ten thousand signals even for a dozen templates, and a time series takes tens of
milliseconds. Its abrupt start and end ring across the band, so it has no smooth phase for
interpolant.py to fit. But with IMRPhenomD's phase taken out and its time and phase aligned, the
complex strain changes slowly with the parameters. The degree is raised until the fit predicts
waveforms that it has not seen, so a small region takes a few dozen.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy.fft

from ..core.arrays import Array, Column, Frequencies, Sampled, Table
from ..core.parameters import MASSES_AND_SPINS, default_value, row_count, take
from .formulas import amplitudes_and_phases
from .models import phenomd
from .models.taylorf2 import newtonian_amplitude
from .polynomials import (
    Features,
    Powers,
    features_of,
    monomials,
    monomials_at,
    most_telling,
    ridge_for,
)
from .sampled import Bins, Polarisations, turns

log = logging.getLogger(__name__)

_CANDIDATES = 1000
_SAMPLES_PER_TERM, _MOST_TERMS, _MOST_DEGREE = 1.8, 220, 15
_HOPELESS = 0.05  # mismatch, of a cubic
_HOPED_GAIN = 0.2  # A degree seldom leaves less than this share of a large error.
_LEAST_GAIN = 0.8  # Two degrees that leave more than this share of the error are not worth a third.
_MARGIN = 0.1  # of the region's half-width: how far past its samples a fit is trusted
_OVERSAMPLING = 16  # of the times at which strains are aligned


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Plus and cross as polynomials, up to a shift in time and phase.

    It holds where the `varied` columns and the masses lie within a box, and the others are `fixed`.
    """

    varied: list[str]
    fixed: Mapping[str, float]
    centre: Annotated[Array, "features"]
    half_width: Annotated[Array, "features"]
    powers: Powers
    frequencies: Frequencies
    coefficients: Annotated[Array, "2 terms frequencies"]

    def holds_for(self, table: Mapping[str, Column]) -> Column:
        """Return which rows it can stand for. A column that is absent has its default."""
        if not table.keys() >= {*self.varied}:
            return np.zeros(row_count(table), bool)
        held: Column = np.abs(self._scaled(table)).max(axis=1) < 1 + _MARGIN
        for name in {*table, *self.fixed} - {"mass1", "mass2", "polarization", *self.varied}:
            usual = default_value(name)
            held &= table.get(name, usual) == self.fixed.get(name, usual)
        return held

    def __call__(self, table: Table, f: Frequencies) -> Polarisations:
        place = np.interp(f, self.frequencies, np.arange(len(self.frequencies)))
        below = np.minimum(place.astype(int), len(self.frequencies) - 2)
        part = (place - below).astype(np.float32)
        design = monomials_at(self._scaled(table), self.powers).astype(np.complex64)

        def at_f(values: Array) -> Array:
            return values.take(below, axis=-1) * (1 - part) + values.take(below + 1, axis=-1) * part

        if len(design) < len(self.powers):  # so that fewer rows are interpolated
            return at_f(design @ self.coefficients) * _carriers(table, f)
        return (design @ at_f(self.coefficients)) * _carriers(table, f)

    def _scaled(self, table: Mapping[str, Column]) -> Features:
        return (features_of(table, self.varied) - self.centre) / self.half_width


def fitted_surrogate(
    make: Callable[[Table, Bins], Polarisations],
    pool: Table,
    bins: Bins,
    weights: Frequencies,
    tolerance: float,
    lenience: float,
) -> Surrogate | None:
    """Return a surrogate whose mean mismatch is within the `tolerance`, or `lenience` times that
    if no degree does better. None if there is none.

    `pool` fills the region in random order, and `weights` are the noise's at the bins.
    """
    pool = take({x: pool[x] for x in pool if x != "polarization"}, slice(_CANDIDATES))
    others = [name for name in pool if name not in ("mass1", "mass2")]
    varied, f = [name for name in others if np.ptp(pool[name])], bins.frequencies
    x = features_of(pool, varied)
    centre, half = (x.max(axis=0) + x.min(axis=0)) / 2, np.maximum(np.ptp(x, axis=0) / 2, 1e-6)
    x = (x - centre) / half
    first = np.sort(np.unique(x, axis=0, return_index=True)[1])  # A copy would vouch for its twin.
    pool, x = take(pool, first), x[first]
    fixed = {name: float(pool[name][0]) for name in others if name not in varied}
    rows, errors = np.array([(x**2).sum(axis=1).argmin()]), []
    made: list[Sampled] = []
    tried: list[Powers] = []
    varies = np.ptp(x, axis=0) >= 1
    size = int(varies.sum())
    top = max(n for n in range(_MOST_DEGREE + 1) if math.comb(size + n, n) <= _MOST_TERMS)
    for degree in range(2, top + 1):
        terms = monomials(x.shape[1], degree)[0]
        terms = terms[~terms[:, ~varies].any(axis=1)]
        count = math.ceil(_SAMPLES_PER_TERM * len(terms)) + 2
        rows = most_telling(monomials_at(x, terms), terms, rows, count, 1)
        for one in (take(pool, [row]) for row in rows[len(made) :]):
            strains = (make(one, bins) / _carriers(one, f))[:, 0]
            made.append(_aligned(strains, made[0][0], weights, f) if made else strains)
        # Ringing is noise to a fit, and a lower degree averages more of it away.
        tried = [*tried[-2:], terms]
        fits = (_fit(x[rows], one, np.array(made), weights * f ** (-7 / 3)) for one in tried)
        error, powers, coefficients = min(fits, key=lambda fit: fit[0])
        errors.append(error)
        is_stuck = len(errors) > 2 and error > _LEAST_GAIN * errors[-3]
        is_too_far = error * _HOPED_GAIN ** (top - degree) > lenience * tolerance
        if error <= tolerance or is_stuck or is_too_far or (degree > 2 and error > _HOPELESS):
            break
    log.debug("%d waveforms gave fits with errors of %s.", len(made), np.round(errors, 5))
    if not errors or errors[-1] > lenience * tolerance:
        return None
    return Surrogate(varied, fixed, centre, half, powers, f, coefficients.astype(np.complex64))


def _fit(
    x: Features,
    powers: Powers,
    strains: Annotated[Array, "rows 2 frequencies"],
    weights: Frequencies,
) -> tuple[float, Powers, Annotated[Array, "2 terms frequencies"]]:
    """Return a fit's mean mismatch with a waveform that it lacks, its powers and coefficients."""
    design, strains = monomials_at(x, powers), strains.transpose(1, 0, 2)
    solver = np.linalg.solve(design.T @ design + ridge_for(powers), design.T)
    coefficients = solver @ strains
    missed, whole = (
        (np.abs(part) ** 2 @ weights).sum(axis=0)
        for part in (design @ coefficients - strains, strains)
    )
    # Dividing by one minus the leverage gives the error of a fit that lacks that row.
    left_out = np.maximum(1 - np.einsum("ij,ji->i", design, solver), 0.02)
    return (
        float(np.mean(missed / np.maximum(whole, 1e-300) / 2 / left_out**2)),
        powers,
        coefficients,
    )


def _carriers(table: Table, f: Frequencies) -> Sampled:
    """Return strains with a Newtonian amplitude and IMRPhenomD's phase."""
    values = {name: table[name] for name in MASSES_AND_SPINS} | {"f_ref": 0 * table["mass1"] + 30}
    phase = amplitudes_and_phases(phenomd.MODEL, values, f, True)[1]
    return newtonian_amplitude(f, {x: table[x][:, None] for x in ("mass1", "mass2")}) * turns(
        -phase
    )


def _aligned(strains: Sampled, first: Frequencies, weights: Frequencies, f: Frequencies) -> Sampled:
    """Return plus and cross at the time and phase at which plus best matches the `first` one."""
    product = strains[0] * first.conj() * weights * f ** (-7 / 3)
    series = np.abs(scipy.fft.fft(product, size := scipy.fft.next_fast_len(_OVERSAMPLING * len(f))))
    before, top, after = series.take((peak := series.argmax()) + np.arange(-1, 2), mode="wrap")
    peak = peak + (after - before) / (2 * max(2 * top - before - after, 1e-300))
    shift = np.exp(-2j * np.pi * peak / size * np.arange(len(f)))
    return strains * shift * np.exp(-1j * np.angle(product @ shift))
