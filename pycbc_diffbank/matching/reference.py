"""The match of a signal with what a search filters, on a uniform grid that resolves their product.

The product of two like waveforms is smooth, however long they are. So the grid is refined only
until the match stands still, with the spectrum averaged over each step.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..core.arrays import Column, Frequencies, Sampled, Table
from ..noise.spectrum import sensitivity_in_band, usable_range
from ..problem.prepared import PreparedProblem
from ..searches import gstlal
from ..searches.filter_bank import (
    Row,
    duration,
    is_time_series,
    is_users_own,
    search_polarisations,
    search_rows,
)
from ..searches.gstlal import pipeline_band

_STILL = 0.02  # of the mismatch: the most that grids two and four times as coarse may differ by
_STEPS_BELOW_BAND = 128  # at least, on the first grid
# A user's formula may jump between two frequencies, and coarser grids then agree by chance.
_FINER_FOR_STEPS = 8
_MOST_FREQUENCIES = 2**22
_OVERSAMPLING = 4  # of the times that the FFT tries
_PEAKS = 3  # with no phase to maximise over they lie half a cycle apart, and are much alike
_PSD_SMOOTHING = 4.0  # Hz, over which GstLAL smooths the spectrum that whitens its filters
_KEPT_BYTES = 3e8


class SampleTimes(NamedTuple):
    """A search's sample rate in Hz, and when a signal arrives, as a share of the
    samples' spacing.
    """

    rate: float  # Hz
    arrival: float  # of the signal after a sample, as a share of their spacing


class Reference:
    """Matches by the search's own waveforms, which share no code with the fast matches."""

    def __init__(self, problem: PreparedProblem) -> None:
        self._problem, self._top = problem, problem.f_upper
        self._for_gstlal = problem.search == "gstlal"
        if self._for_gstlal:
            self._f_final, self._rate = pipeline_band(problem)
            self._top = min(self._f_final, usable_range(problem.spectrum)[1])
        self._noise = sensitivity_in_band(problem.spectrum, problem.f_low, self._top)
        self._weights = cache(self._weights_at)
        self._made: dict[object, Sampled] = {}
        self._bytes = 0

    def matches(self, signals: Table, templates: Table) -> Column:
        """Return each signal's match with the template in the same row, maximised continuously over
        time.
        """
        rows = (search_rows(self._problem, table) for table in (signals, templates))
        return np.array([self.match(*pair) for pair in zip(*rows)])

    def match(self, signal: Row, template: Row, arrival: float | None = None) -> float:
        """Return the match at the search's samples, of a signal that arrives this share of their
        spacing after one. With None, it is maximised continuously over time."""
        samples = (
            None if arrival is None else SampleTimes(self._problem.sample_rate or 0.0, arrival)
        )
        step = 2.0 ** math.floor(math.log2(self._problem.f_low / _STEPS_BELOW_BAND))
        resolving = 2.0 ** math.floor(-math.log2(max(duration(signal), duration(template))))
        finest = max(min(resolving, step / 16), self._top / _MOST_FREQUENCIES)
        early_warning = self._for_gstlal and self._rate > 2 * self._f_final
        if is_time_series(signal) or is_time_series(template) or early_warning:
            step = finest = min(resolving / 2, step / 4)
        elif is_users_own(signal) or is_users_own(template):
            step /= _FINER_FOR_STEPS
        while True:
            pair = self._strains(signal, step, False), self._strains(template, step, True)
            match = self._on_grid(*pair, step, samples)
            still = _STILL * max(1 - match, 1 - max(self._problem.matches.values))
            coarser = (
                self._on_grid(pair[0][:, ::n], pair[1][:, ::n], n * step, samples) for n in (4, 2)
            )
            if step <= finest or all(abs(other - match) < still for other in coarser):
                return match
            step /= 4 if step >= 4 * finest else 2

    def _weights_at(self, step: float) -> Frequencies:
        """Return the integral of 1 / PSD over the step around each multiple of it."""
        edges = step * (np.arange(int(self._top / step) + 2) - 0.5)
        integral = np.append(0, np.cumsum(self._noise.inverse_psd))
        return np.diff(np.interp(edges, self._noise.edges, integral))

    def _strains(self, row: Row, step: float, is_template: bool) -> Sampled:
        """Return a row's strain; or for a sky-maximised search's template, its two
        polarisations.
        """
        key = (*row.items(), step, is_template)
        if key not in self._made:
            if self._bytes > _KEPT_BYTES:
                self._made, self._bytes = {}, 0
            strains = self._new_strains(row, step, is_template)
            self._made[key] = (strains / (np.abs(strains).max() or 1.0)).astype(np.complex64)
            self._bytes += self._made[key].nbytes
        return self._made[key]

    def _new_strains(self, row: Row, step: float, is_template: bool) -> Sampled:
        f = step * np.arange(len(self._weights(step)))
        if is_template and self._for_gstlal:
            smooth = self._weights(_PSD_SMOOTHING)
            root_weight = np.sqrt(np.interp(f / _PSD_SMOOTHING, np.arange(len(smooth)), smooth))
            return gstlal.filtered(row, step, self._f_final, self._rate, root_weight)[None]
        if stored := row.get("stored"):
            return (stored(f) * (f >= row["f_lower"]))[None]
        plus, cross = both = search_polarisations(row, step, len(f))
        if is_template:
            return both if self._problem.sky_maximization_method else both[:1]
        angle = 2 * row.get("polarization", 0.0)
        return (math.cos(angle) * plus - math.sin(angle) * cross)[None]

    def _on_grid(
        self, signal: Sampled, template: Sampled, step: float, samples: SampleTimes | None
    ) -> float:
        root_weight = np.sqrt(self._weights(step))
        signal, template = (_orthonormal(strains * root_weight) for strains in (signal, template))
        no_phase = self._problem.sky_maximization_method == "hom"
        return _largest_over_time(signal * template.conj(), no_phase, step, samples)


def _orthonormal(strains: Sampled) -> Sampled:
    """Return strains of unit length and no real overlap, with the same real mixes.

    Zeros stay zero.
    """
    rounding = 1e-6 * np.linalg.norm(strains)
    for index, strain in enumerate(strains):
        for earlier in strains[:index]:
            strain -= np.vdot(earlier, strain).real * earlier
        strain *= 1 / norm if (norm := np.linalg.norm(strain)) > rounding else 0
    return strains


def _largest_over_time(
    products: Sampled, no_phase: bool, step: float, samples: SampleTimes | None
) -> float:
    """Return the match, maximised over time or the `samples`.

    It is also maximised over real mixes of the rows and an overall phase (Harry et al.,
    arXiv:1603.02444), or with `no_phase` over the mixes alone (arXiv:1709.09181).
    """

    def power(overlaps: Sampled) -> Column:
        if no_phase:
            return (overlaps.real**2).sum(axis=0)
        whole = (overlaps.real**2 + overlaps.imag**2).sum(axis=0)
        return whole if len(overlaps) == 1 else (whole + np.abs((overlaps**2).sum(axis=0))) / 2

    in_band = np.flatnonzero(products.any(axis=0))
    if not len(in_band):
        return 0.0
    size = scipy.fft.next_fast_len(_OVERSAMPLING * int(in_band[-1] + 1))
    series = power(scipy.fft.fft(products[:, : in_band[-1] + 1].astype(np.complex64), size))
    peaks = np.array([series.argmax()])
    if no_phase or samples:
        peaks = np.flatnonzero((series >= np.roll(series, 1)) & (series >= np.roll(series, -1)))
        peaks = peaks[np.argsort(series[peaks])[-_PEAKS:]]
    before, top, after = (
        series.take(peaks + side, mode="wrap").astype(float) for side in (-1, 0, 1)
    )
    times = peaks + (after - before) / (2 * np.maximum(2 * top - before - after, 1e-30))
    if samples:  # The samples on either side of each peak take its place.
        spacing = size * step / samples.rate
        delays = (size / 2 - times) % size - size / 2  # of the template, which the FFT reverses
        before = np.floor(delays / spacing + samples.arrival) - samples.arrival
        times, top = -spacing * np.append(before, before + 1), np.zeros(1)
    exact = power(products[:, in_band] @ np.exp(-2j * np.pi / size * np.outer(in_band, times)))
    return float(min(np.sqrt(max(exact.max(), top.max())), 1))
