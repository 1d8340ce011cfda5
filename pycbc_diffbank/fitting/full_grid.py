"""Matches on a full frequency grid, for where few frequencies are not enough.

The grid can be coarse because only the product of two like waveforms has to be resolved.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..arrays import Column, Frequencies, Indices, Sampled, Table
from ..geometry.metric import peak_overlap
from ..matching.sky.whitening import plane_of
from ..matching.strain.sampling import fine_bins
from ..parameters import take
from ..problem.prepared import PreparedProblem

_OVERSAMPLING = 4
_PEAKS = 3  # with no phase to spare they lie a half cycle apart, and are much alike


class FullGrid:
    def __init__(self, problem: PreparedProblem, templates: Table, finer: int) -> None:
        self._problem, self._bins = problem, fine_bins(problem, finer)
        self._root_weight = np.sqrt(problem.sensitivity.weights(self._bins.frequencies))
        make = self._plane if problem.sky_maximization_method else self._whitened
        self._template = lru_cache(4096 // finer)(lambda row: make(templates, row))

    def matches(self, signals: Table, signal: int, rows: Indices) -> Column:
        """Of one signal with each of these templates."""
        strain = self._whitened(signals, signal)
        match = self._sky_maximised if self._problem.sky_maximization_method else peak_overlap
        return np.array([match(strain * self._template(row).conj()) for row in rows.tolist()])

    def _plane(self, table: Table, row: int) -> Sampled:
        waveform, _, values, _ = next(self._problem.waveforms.groups(take(table, [row])))
        whitened = waveform.polarisations(values, self._bins) * self._root_weight
        return plane_of(whitened)[:, 0].astype(np.complex64)

    def _sky_maximised(self, products: Sampled) -> float:
        """Over time and the real mixes of two strains; for "precessing", over a phase too."""
        indices = self._bins.indices
        size = scipy.fft.next_fast_len(_OVERSAMPLING * int(indices[-1]))

        def powers(overlaps: Sampled) -> Column:
            if self._problem.sky_maximization_method == "hom":
                return (overlaps.real**2).sum(axis=0)
            return ((np.abs(overlaps) ** 2).sum(axis=0) + np.abs((overlaps**2).sum(axis=0))) / 2

        series = powers(scipy.fft.fft(np.pad(products, ((0, 0), (indices[0], 0))), size))
        peaks = np.flatnonzero((series >= np.roll(series, 1)) & (series >= np.roll(series, -1)))
        peaks = peaks[np.argsort(series[peaks])[-_PEAKS:]]
        before, top, after = (series.take(peaks + step, mode="wrap") for step in (-1, 0, 1))
        times = peaks + (after - before) / (2 * np.maximum(2 * top - before - after, 1e-30))
        exact = powers(products @ np.exp(-2j * np.pi / size * np.outer(indices, times)))
        return float(min(np.sqrt(max(exact.max(), top.max())), 1))

    def _whitened(self, table: Table, row: int) -> Frequencies:
        strain = (
            self._problem.waveforms.strains(take(table, [row]), self._bins)[0] * self._root_weight
        )
        return (strain / (np.linalg.norm(strain) or 1.0)).astype(np.complex64)
