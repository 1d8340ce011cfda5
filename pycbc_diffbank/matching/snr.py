"""How loud signals are, and how much of that a search loses even with a perfect template."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Sampled, Table
from ..core.parameters import effective_spin, row_count, symmetric_mass_ratio, take
from ..noise.spectrum import usable_range
from ..problem.prepared import PreparedProblem
from ..searches.rows import capped
from ..waveforms.closed_form import ClosedForm
from ..waveforms.model import has_one_harmonic
from ..waveforms.models import phenomd
from ..waveforms.sampled import detected
from .quadrature import node_powers, quadrature
from .reference import Reference
from .strain.whitening import Sampling

# ------------------------------------------------------------
# How loud sources are.

_ROWS_AT_ONCE = 4096
_FREQUENCIES = 96
_WHOLE_FREQUENCIES, _PER_FREQUENCY = (
    512,
    32,
)  # across a whole spectrum, which is averaged around each


def optimal_snrs(problem: PreparedProblem, table: Table) -> Column:
    """Return the rows' SNRs at one distance, up to a common factor.

    Orientation counts only for waveforms with several harmonics.
    """
    waveforms, rule = problem.waveforms, quadrature(problem.sensitivity)
    sampling = None
    if not waveforms.one_harmonic(table):
        sampling = Sampling(
            problem, take(table, np.linspace(0, row_count(table) - 1, 16).astype(int))
        )
        bins = sampling.bins(_FREQUENCIES)
        weights = problem.sensitivity.weights(bins.frequencies)
    power = np.empty(row_count(table))
    for start in range(0, len(power), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        part = take(table, rows)
        if sampling is not None:
            power[rows] = np.abs(detected(sampling.polarisations(part, bins), part)) ** 2 @ weights
            continue
        power[rows] = node_powers(problem, rule, part).sum(axis=1)
    return np.sqrt(power)


def snrs_in_band_and_whole(problem: PreparedProblem, table: Table) -> tuple[Column, Column]:
    """Return the rows' SNRs in the problem's band and cap on duration, and in all of the spectrum.

    Both are at one distance, up to a common factor. A model of PyCBC's, or with several harmonics,
    may be very slow or change its meaning far below the band, so there IMRPhenomD's power stands
    for its own.
    """
    f = np.geomspace(*usable_range(problem.spectrum), _WHOLE_FREQUENCIES + 1)
    inside = np.geomspace(f[0], f[-1], _WHOLE_FREQUENCIES * _PER_FREQUENCY).reshape(
        -1, _PER_FREQUENCY
    )
    middles, widths = np.sqrt(f[1:] * f[:-1]), np.diff(f)
    weights = (1 / problem.spectrum(inside.ravel())).reshape(inside.shape).mean(axis=1) * widths
    found = np.empty((2, row_count(table)))
    starts = capped(problem, table | {"f_lower": np.full(row_count(table), problem.f_low)})[
        "f_lower"
    ]
    for waveform, rows, values, _ in problem.waveforms.groups(table):
        if not (waveform.formulas and has_one_harmonic(waveform.formulas)):
            waveform = ClosedForm(phenomd.MODEL)
            values = waveform.given(values)
        values = values | {"f_final": 0 * values["f_lower"]}
        amplitude, _, ends = waveform.harmonic(values, middles, problem.waveforms.band, False)
        power = np.nan_to_num(np.where(ends[:, None] > f[:-1], amplitude, 0)) ** 2 * weights
        bounds = (starts[rows], np.minimum(ends, problem.f_upper)), (0 * ends, ends)
        for snrs, (low, high) in zip(found, bounds):
            shared = np.minimum(high[:, None], f[1:]) - np.maximum(low[:, None], f[:-1])
            snrs[rows] = np.sqrt((power * np.maximum(shared, 0) / widths).sum(axis=1))
    return found[0], found[1]


# ------------------------------------------------------------
# What a search loses of a signal even where a template has just its parameters.
#
# The fast matches are between PyCBC's waveforms, and are maximised continuously over time. Two
# losses come on top: GstLAL cuts its filters (`FilterLoss`), and a search reads its SNR only at its
# samples (`SamplingLoss`). Each is found at some binaries, and a cubic gives it between them.

_BINARIES = 128  # for each approximant: six for each term
_SLOW_SECONDS, _SLOW_BINARIES = 1e-2, 32  # A waveform that takes longer is made fewer times.
_TERMS = list(itertools.combinations_with_replacement(range(4), 3))  # cubic in three features
_RIDGE = 1e-4
_ROOM, _ROOM_PER_FACE = 0.5, 2.7
_VOLUME_LOST, _VOLUME_SIGNALS = 0.01, 24


class _Cubic:
    """A quantity over the masses and the effective spin, fitted for each approximant."""

    def __init__(self, binaries: Table, names: Column, values: Column) -> None:
        features, self._range = _features(binaries), (values.min(), values.max())
        self._middle = (features.max(axis=1) + features.min(axis=1))[:, None] / 2
        self._half_width = np.maximum(np.ptp(features, axis=1)[:, None] / 2, 1e-9)
        self._fits: dict[str, tuple[float, Array]] = {}
        for name in np.unique(names).tolist():
            design, own = self._design(take(binaries, names == name)), values[names == name]
            normal = design @ design.T + _RIDGE * np.eye(len(_TERMS))
            self._fits[name] = own.mean(), np.linalg.solve(normal, design @ (own - own.mean()))

    def __call__(self, table: Mapping[str, Column], names: Column) -> Column:
        design, found = self._design(table), np.full(row_count(table), self._range[1])
        for name, (mean, coefficients) in self._fits.items():
            found = np.where(names == name, mean + coefficients @ design, found)
        return np.clip(found, *self._range)

    def _design(self, table: Mapping[str, Column]) -> Annotated[Array, "terms rows"]:
        x = [1.0, *np.clip((_features(table) - self._middle) / self._half_width, -1, 1)]
        return np.array(np.broadcast_arrays(*(x[i] * x[j] * x[k] for i, j, k in _TERMS)))


def _features(table: Mapping[str, Column]) -> Annotated[Array, "3 rows"]:
    mass1, mass2 = table["mass1"], table["mass2"]
    return np.array(
        [np.log(mass1 + mass2), symmetric_mass_ratio(mass1, mass2), effective_spin(table)]
    )


def _some_of_each(problem: PreparedProblem, table: Table, count: int) -> Table:
    """Return so many rows of each approximant; always the same ones."""
    names = problem.waveforms.names(table)
    rows = [
        np.random.default_rng(0).permutation(np.flatnonzero(names == name))[:count]
        for name in np.unique(names)
    ]
    return take(table, np.concatenate(rows))


class FilterLoss:
    """A GstLAL filter's match with its own signal, by the reference. Its match with a nearby signal
    is about that times the fast match."""

    def __init__(self, problem: PreparedProblem, templates: Table) -> None:
        """The `templates` fill the region, or are a bank's."""
        self.binaries = _some_of_each(problem, templates, _BINARIES)
        self.matches = Reference(problem).matches(self.binaries, self.binaries)
        self._fit = _Cubic(self.binaries, problem.waveforms.names(self.binaries), self.matches)

    def kept(self, table: Mapping[str, Column], names: Column) -> Column:
        """Return each row's match with its own signal. `names` are their approximants."""
        return self._fit(table, names)


class SamplingLoss:
    """The share of its SNR that a signal loses if it peaks half-way between two samples, and the
    room that a bank must leave for that."""

    def __init__(self, problem: PreparedProblem, binaries: Table, coverage: float) -> None:
        """The `binaries` fill the region. With a `coverage` of 1, every time of arrival counts."""
        assert problem.sample_rate
        is_slow = max(one.seconds for one in problem.models.values) > _SLOW_SECONDS
        self.binaries = _some_of_each(problem, binaries, _SLOW_BINARIES if is_slow else _BINARIES)
        f, power = _powers(problem, self.binaries)
        self.losses = 1 - np.abs(power @ np.exp(1j * np.pi * f / problem.sample_rate))
        self._fit = _Cubic(self.binaries, problem.waveforms.names(self.binaries), self.losses)
        self._coverage = coverage

    def worst(self, table: Mapping[str, Column], names: Column) -> Column:
        """Return the share that each row loses at the worst time.

        `names` are their approximants.
        """
        return self._fit(table, names)

    def mismatch_left(self, mismatch: Any, loss: Any, faces: Any) -> Any:
        """Return the continuous mismatch at which a cover meets this one at the samples.

        Few signals have both the worst time and the worst place, and one that peaks between the
        samples with one template need not with the next. So the room is less than the loss, and
        grows on the `faces`, where a signal has fewer neighbours. The formula is fitted to finished
        covers; placement/cover/audit.py corrects it wherever it falls short.
        """
        if self._coverage == 1:
            return 1 - (1 - mismatch) / (1 - loss)
        ratio = loss / mismatch * math.sqrt(math.log(1 - self._coverage) / math.log(0.01))
        return mismatch / (1 + _ROOM * ratio**2 * _ROOM_PER_FACE**faces)


def lowest_sample_rate(problem: PreparedProblem, signals: Table) -> float:
    """Return the least power of two, in Hz, at which a search loses under 1% of these signals'
    volume: between its samples, and above half the rate."""
    chosen = np.argsort(signals["mass1"] + signals["mass2"])
    middles = (np.arange(_VOLUME_SIGNALS) + 0.5) / _VOLUME_SIGNALS
    f, power = _powers(
        problem, take(signals, np.unique(chosen[(middles * len(chosen)).astype(int)]))
    )
    power = power[power.any(axis=1)]
    rate = 2.0 ** math.ceil(math.log2(2 * problem.f_low))
    while len(power):
        in_band = power * (f < rate / 2)
        peaks = np.abs(in_band @ np.exp(1j * np.pi * np.outer(f / rate, middles)))
        snrs = peaks / np.sqrt(in_band.sum(axis=1, keepdims=True)).clip(1e-30)
        if (snrs**3).mean() > 1 - _VOLUME_LOST:
            break
        rate *= 2
    return rate


def _powers(problem: PreparedProblem, table: Table) -> tuple[Frequencies, Sampled]:
    """Return frequencies, and the share of each row's squared SNR that lies at each."""
    band = problem.waveforms.band
    # A user's model may be undefined in the bin in which it ends.
    power = np.abs(np.nan_to_num(problem.waveforms.strains(table, band.bins))) ** 2 * band.weights
    total = power.sum(axis=1, keepdims=True)
    return band.bins.frequencies, power / np.where(total > 0, total, 1)
