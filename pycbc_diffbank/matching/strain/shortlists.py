"""Finding and matching the templates near a strain.

Strains have no embedding. `Overlaps` shortlists templates by plain inner products, and
`StrainIndex` then maximises each of those over time.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated

import numpy as np

from ...core.arrays import Array, Column, Frequencies, Indices, Neighbours, Sampled
from ...kernels import kernel
from ..space import Embedded, Index, Offsets, patch_rows, shortlist_memory
from .whitening import S, Strains, WithStrains

# ------------------------------------------------------------
# The templates that overlap most with each point, by products of matrices.
#
# Some templates serve as hubs, and each knows those around it. A point meets the hubs, and then
# only the templates around the best of them.

_PRODUCTS_AT_ONCE = 2**20
_AROUND_HUB = 40  # times the templates that there are for each hub
_largest = kernel("largest_overlaps")


class Overlaps:
    """Shortlists of templates by their plain inner products with points."""

    def __init__(self, templates: Sampled, least: float) -> None:
        """The rows are those of `Strains.values`. A smaller overlap than `least` is of no use."""
        self._templates, self._least = _thinned(templates), least**2
        self._hubs: dict[int, tuple[Sampled, Neighbours]] = {}

    def __call__(self, points: Sampled, most: int, exhaustive: bool = False) -> Neighbours:
        """Return each point's `most` best templates, padded with -1. If `exhaustive`, all are
        tried.
        """
        count, points = len(self._templates), _thinned(points)
        stride = max(3 * most // 4, math.isqrt(count // _AROUND_HUB))
        if exhaustive or count < 2 * _AROUND_HUB * stride or 2 * len(points) < count / stride:
            return _best(points, self._templates, most, self._least)
        if stride not in self._hubs:
            hubs = self._templates[::stride].copy()
            self._hubs[stride] = hubs, _around(hubs, self._templates, _AROUND_HUB * stride)
        hubs, around = self._hubs[stride]
        found = np.empty((len(points), most), np.int32)
        for hub, rows in patch_rows(_best(points, hubs, 1, -1.0)[:, 0]):
            listed = _best(points[rows], self._templates.take(around[hub], 0), most, self._least)
            found[rows] = np.where(listed < 0, -1, around[hub][listed])
        return found


def _best(points: Sampled, templates: Sampled, most: int, least: float) -> Neighbours:
    found, memory = np.full((len(points), most), -1, np.int32), shortlist_memory(most)
    for rows in _blocks(len(points), len(templates)):
        _largest(_products(points[rows], templates), least, memory, found[rows])
    return found


def _around(hubs: Sampled, templates: Sampled, most: int) -> Neighbours:
    """Return the `most` templates that overlap most with each hub."""
    found = np.empty((len(hubs), most), np.int32)
    for rows in _blocks(len(hubs), len(templates)):
        real, imaginary = np.split(_products(hubs[rows], templates) ** 2, 2)
        found[rows] = np.argpartition(real + imaginary, -most, axis=1)[:, -most:]
    return found


def _blocks(points: int, templates: int) -> list[slice]:
    size = max(_PRODUCTS_AT_ONCE // max(2 * templates, 1), 32)
    return [slice(start, start + size) for start in range(0, points if templates else 0, size)]


def _products(points: Sampled, templates: Sampled) -> Annotated[Array, "2*rows templates"]:
    """Return the real parts of the overlaps, then the imaginary."""
    half = points.shape[1] // 2
    turned = np.concatenate([points[:, half:], -points[:, :half]], axis=1)
    return np.concatenate([points, turned]) @ templates.T


def _thinned(values: Sampled) -> Sampled:
    """Return unit strains at every other frequency, which is enough for a shortlist."""
    kept = np.hstack([part[:, ::2] for part in np.split(values, 2, axis=1)])
    return kept / np.maximum(np.linalg.norm(kept, axis=1, keepdims=True), 1e-30)


# ------------------------------------------------------------
# Matches between strains, and finding each one's neighbours.

_SECOND_CHANCES = (0.0, -0.8, 0.8)  # time shifts, in units of the signals' resolution
_SHIFTS, _SCAN = (-2.0, -1.0, 0.0, 1.0, 2.0), np.arange(-8, 8.01, 0.125)  # the same, for verifying
_MISALIGNMENT = 3.0  # a mismatch before aligning in time may be this many times the one after
_align, _rank_exactly = map(kernel, ("align_strains", "rank_strains"))


def _on_frequencies(scaled_f: Frequencies) -> tuple[Frequencies, Annotated[Array, "4 frequencies"]]:
    """Return the arguments that every match of strains takes, the last as room to work in."""
    return scaled_f, np.empty((4, len(scaled_f)), np.float32)


def aligned(
    first: WithStrains,
    first_rows: Indices,
    second: WithStrains,
    second_rows: Indices,
    scaled_f: Frequencies,
) -> tuple[Column, Sampled]:
    """Return each pair's mismatch, and its first strain turned to meet its second."""
    mismatch = np.empty(len(first_rows), np.float32)
    turned = np.empty((len(first_rows), 2 * len(scaled_f)), np.float32)
    pairs = first.values, first_rows, second.values, second_rows
    _align(*pairs, *_on_frequencies(scaled_f), mismatch, turned)
    return mismatch, turned


def embedded_strains(whitened: WithStrains) -> Embedded:
    """Return strains as one patch, with the chirp scale as their only coordinate."""
    return Embedded(whitened, np.zeros(whitened.rows, np.int64), whitened.scale[:, None])


class StrainIndex(Index[S]):
    """Strains are nearly aligned, so plain overlaps make a shortlist, and true matches order it."""

    def __init__(
        self, scaled_f: Frequencies, templates: S, reach: float, doubtful: float = 1.0
    ) -> None:
        self._doubtful = doubtful
        self.templates, self._scaled_f, self._reach = templates, scaled_f, reach
        self._least = max(1 - _MISALIGNMENT * reach, 0.3)

    @cached_property
    def _shortlists(self) -> Overlaps:
        return Overlaps(self.templates.values, self._least)

    def candidates(self, points: Embedded, most: int) -> Neighbours:
        listed = self.shortlist(points.whitened, max(most + 8, 16))
        mismatch = self.mismatches(points, listed)
        order = np.argsort(mismatch, axis=1, kind="stable")[:, :most]
        return np.take_along_axis(np.where(mismatch <= self._reach, listed, -1), order, axis=1)

    def screening(self, points: Embedded, most: int) -> Neighbours:
        return self.shortlist(points.whitened, max(most + 8, 16))

    def best(
        self, points: Embedded, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        """Return each point's best candidate and its mismatch.

        A point that seems uncovered may be badly aligned, or far from any hub. So it is tried with
        all the templates, and at other times.
        """
        best, mismatch = self._best(points, candidates, enough)
        for shift in _SECOND_CHANCES:
            rows = np.flatnonzero(mismatch > np.maximum(enough, self._doubtful))
            if not len(rows) or not self.templates.rows:
                break
            again = points.take(rows)
            again = again._replace(whitened=again.whitened.delayed(shift * self._scaled_f))
            found, value = self._best(again, self.shortlist(again.whitened, 8, True), enough[rows])
            better = value < mismatch[rows]
            best[rows[better]], mismatch[rows[better]] = found[better], value[better]
        return best, mismatch

    def _best(
        self, points: Embedded, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        mismatch, rows = self._ranked(points, candidates, enough), np.arange(len(candidates))
        rank = mismatch.argmin(axis=1)
        return candidates[rows, rank].astype(np.int64), mismatch[rows, rank].astype(float)

    def mismatches(self, points: Embedded, candidates: Neighbours) -> Neighbours:
        return self._ranked(points, candidates, np.zeros(len(candidates)))

    def row_by_row(self, points: Embedded) -> Column:
        delayed = (points.whitened.delayed(shift * self._scaled_f) for shift in _SECOND_CHANCES)
        return np.min(
            [Index.row_by_row(self, points._replace(whitened=x)) for x in delayed], axis=0
        )

    def turned(self, points: S, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        """Return each pair's mismatch, and its template turned to meet its point."""
        return aligned(self.templates, rows, points, point_rows, self._scaled_f)

    def nearest(self, points: Embedded, most: int) -> tuple[Neighbours, Neighbours]:
        """Return each point's best templates and their matches.

        Poor matches have several peaks in time, so all times are tried.
        """
        strains, bank = Strains(*points.whitened), Strains(*self.templates)
        nearest, match = np.full((strains.rows, most), -1), np.zeros((strains.rows, most))
        listed = np.hstack([listed for _, listed in self._at_other_times(points, most)])
        turns = np.exp(1j * np.outer(self._scaled_f, _SCAN)).astype(np.complex64)
        for row, (strain, near) in enumerate(zip(strains.complex, listed)):
            near = np.unique(near[near >= 0])
            found = np.abs((bank.take(near).complex.conj() * strain) @ turns).max(axis=1)
            order = np.argsort(-found)[:most]
            nearest[row, : len(order)], match[row, : len(order)] = near[order], found[order]
        return nearest, np.minimum(match, 1)

    def _at_other_times(self, points: Embedded, most: int) -> Iterator[tuple[Embedded, Neighbours]]:
        """Return the points at each of some shifts in time, with a shortlist of all
        the templates.
        """
        for shift in _SHIFTS:
            delayed = points.whitened.delayed(shift * self._scaled_f)
            listed = self.shortlist(delayed, max(most, 16), True)
            if not shift:  # For a point that is far from everything, any figure is a lower bound.
                lost = listed[:, 0] < 0
                apart = np.abs(self.templates.scale - delayed.scale[lost, None])
                closest = np.argsort(apart, axis=1)[:, :most]
                listed[lost, : closest.shape[1]] = closest
            yield points._replace(whitened=delayed), listed

    def offsets(self, points: Embedded, nearest: Neighbours) -> Offsets:
        rows = np.repeat(np.arange(len(nearest)), nearest.shape[1])
        turned = self.turned(points.whitened, rows, np.maximum(nearest, 0).ravel())[1]
        change = turned - points.whitened.values[rows]
        return change.reshape(*nearest.shape, -1) / np.float32(math.sqrt(2))

    def shortlist(self, points: S, most: int, exhaustive: bool = False) -> Neighbours:
        return self._shortlists(points.values, most, exhaustive)

    def _ranked(self, points: Embedded, candidates: Neighbours, enough: Column) -> Neighbours:
        mismatch = np.ones(candidates.shape, np.float32)
        _rank_exactly(
            points.whitened.values,
            self.templates.values,
            candidates,
            enough,
            self._reach,
            *_on_frequencies(self._scaled_f),
            mismatch,
        )
        return mismatch
