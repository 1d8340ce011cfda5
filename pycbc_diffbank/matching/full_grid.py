"""Matches on a full frequency grid, for where few frequencies are not enough.

The grid can be coarse because only the product of two like waveforms has to be resolved.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.fft

from ..core.arrays import Column, Frequencies, Indices, Sampled, Table
from ..core.parameters import take
from ..problem.prepared import PreparedProblem
from ..waveforms.sampled import turns
from .metric import peak_overlap
from .sky import plane_of
from .strain.whitening import fine_bins

_OVERSAMPLING = 4
_PEAKS = 3  # with no phase to spare they lie a half cycle apart, and are much alike


class FullGrid:
    """Matches between rows of two tables, on a grid that is so many times `finer` than usual."""

    def __init__(
        self, problem: PreparedProblem, signals: Table, templates: Table, finer: int
    ) -> None:
        self._problem, self._bins = problem, fine_bins(problem, finer)
        self._root_weight = np.sqrt(problem.sensitivity.weights(self._bins.frequencies))
        make = self._plane if problem.sky_maximization_method else self._whitened
        self._signal = lru_cache(1)(lambda row: self._whitened(signals, row))
        self._template = lru_cache(4096 // finer)(lambda row: make(templates, row))

    def matches(self, signal: int, rows: Indices, arrival: float | None) -> Column:
        """Return one signal's match with each of these templates; see `Reference.match`."""
        return self._matches(self._signal(signal), rows, arrival)

    def matches_of(self, strain_at: Callable[[Frequencies], Frequencies], rows: Indices) -> Column:
        """Return the same for a signal that is no row, but a function of frequency."""
        strain = strain_at(self._bins.frequencies) * self._root_weight
        return self._matches((strain / np.linalg.norm(strain)).astype(np.complex64), rows, None)

    def _matches(self, strain: Frequencies, rows: Indices, arrival: float | None) -> Column:
        products = (strain * self._template(row).conj() for row in rows.tolist())
        if arrival is None and not self._problem.sky_maximization_method:
            return np.array([*map(peak_overlap, products)])
        return np.array([self._largest(np.atleast_2d(one), arrival) for one in products])

    def _plane(self, table: Table, row: int) -> Sampled:
        """Return two orthonormal strains that span a template's polarisations."""
        waveform, _, values, _ = next(self._problem.waveforms.groups(take(table, [row])))
        whitened = waveform.polarisations(values, self._bins) * self._root_weight
        return plane_of(whitened)[:, 0].astype(np.complex64)

    def _largest(self, products: Sampled, arrival: float | None) -> float:
        """Return the match from the products of a signal with a template's one or two strains.

        It is maximised over time or the samples, and over a phase, the real mixes of the strains,
        or both.
        """
        indices, step = self._bins.indices, self._bins.step

        def powers(overlaps: Sampled) -> Column:
            if self._problem.sky_maximization_method == "hom":
                return (overlaps.real**2).sum(axis=0)
            return ((np.abs(overlaps) ** 2).sum(axis=0) + np.abs((overlaps**2).sum(axis=0))) / 2

        def series_of(size: int, values: Sampled) -> Column:
            padded = np.zeros((len(values), size), np.complex64)
            padded[:, indices[0] : indices[-1] + 1] = values
            return powers(scipy.fft.fft(padded, overwrite_x=True))

        rate = self._problem.sample_rate or 0.0
        if arrival is not None and (rate / step).is_integer():  # the search's own transform
            late = turns(-2 * np.pi * arrival * step / rate * indices)
            return float(min(np.sqrt(series_of(round(rate / step), products * late).max()), 1))
        size = scipy.fft.next_fast_len(_OVERSAMPLING * int(indices[-1]))
        series = series_of(size, products)
        peaks = np.flatnonzero((series >= np.roll(series, 1)) & (series >= np.roll(series, -1)))
        peaks = peaks[np.argsort(series[peaks])[-_PEAKS:]]
        before, top, after = (series.take(peaks + side, mode="wrap") for side in (-1, 0, 1))
        times = peaks + (after - before) / (2 * np.maximum(2 * top - before - after, 1e-30))
        if arrival is not None:
            spacing = size * step / rate
            earlier = np.floor(((times + size / 2) % size - size / 2) / spacing - arrival) + arrival
            times, top = spacing * np.append(earlier, earlier + 1), 0 * top
        exact = powers(products @ np.exp(-2j * np.pi / size * np.outer(indices, times)))
        return float(min(np.sqrt(max(exact.max(), top.max())), 1))

    def _whitened(self, table: Table, row: int) -> Frequencies:
        strain = (
            self._problem.waveforms.strains(take(table, [row]), self._bins)[0] * self._root_weight
        )
        return (strain / (np.linalg.norm(strain) or 1.0)).astype(np.complex64)
