"""Matches between strains, and finding each one's neighbours."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Frequencies, Indices, Neighbours, Sampled
from ...kernels import kernel
from ..index import Index, Located, Offsets
from .shortlists import Shortlists
from .whitening import S, Strains, WithStrains

_SECOND_CHANCES = (0.0, -0.8, 0.8)  # time shifts, in units of the signals' resolution
_SHIFTS, _SCAN = (-2.0, -1.0, 0.0, 1.0, 2.0), np.arange(-8, 8.01, 0.125)  # the same, for judging
_MISALIGNMENT = 3.0  # a mismatch before aligning in time may be this many times the one after
_align, _rank_exactly = map(kernel, ("align_strains", "rank_strains"))


def _on_frequencies(scaled_f: Frequencies) -> tuple[Frequencies, Annotated[Array, "4 frequencies"]]:
    """The arguments that every match of strains takes, the last as room to work in."""
    return scaled_f, np.empty((4, len(scaled_f)), np.float32)


def aligned(
    first: WithStrains,
    first_rows: Indices,
    second: WithStrains,
    second_rows: Indices,
    scaled_f: Frequencies,
) -> tuple[Column, Sampled]:
    """Each pair's mismatch, and its first strain turned to meet its second."""
    mismatch = np.empty(len(first_rows), np.float32)
    turned = np.empty((len(first_rows), 2 * len(scaled_f)), np.float32)
    pairs = first.values, first_rows, second.values, second_rows
    _align(*pairs, *_on_frequencies(scaled_f), mismatch, turned)
    return mismatch, turned


def located_strains(whitened: WithStrains) -> Located:
    return Located(whitened, np.zeros(whitened.rows, np.int64), whitened.scale[:, None])


class StrainIndex(Index[S]):
    """Strains are nearly aligned, so plain overlaps make a shortlist, and true matches order it."""

    def __init__(
        self, scaled_f: Frequencies, templates: S, reach: float, doubtful: float = 1.0
    ) -> None:
        self._doubtful = doubtful
        self.templates, self._scaled_f, self._reach = templates, scaled_f, reach
        self._least = max(1 - _MISALIGNMENT * reach, 0.3)

    @cached_property
    def _shortlists(self) -> Shortlists:
        return Shortlists(self.templates.values, self._least)

    def candidates(self, points: Located, most: int) -> Neighbours:
        listed = self.shortlist(points.whitened, max(most + 8, 16))
        mismatch = self.mismatches(points, listed)
        order = np.argsort(mismatch, axis=1, kind="stable")[:, :most]
        return np.take_along_axis(np.where(mismatch <= self._reach, listed, -1), order, axis=1)

    def screening(self, points: Located, most: int) -> Neighbours:
        return self.shortlist(points.whitened, max(most + 8, 16))

    def best(
        self, points: Located, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        """A point that seems uncovered may be badly aligned, or far from any hub. So it is tried
        with all the templates, and at other times."""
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
        self, points: Located, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        mismatch, rows = self._ranked(points, candidates, enough), np.arange(len(candidates))
        rank = mismatch.argmin(axis=1)
        return candidates[rows, rank].astype(np.int64), mismatch[rows, rank].astype(float)

    def mismatches(self, points: Located, candidates: Neighbours) -> Neighbours:
        return self._ranked(points, candidates, np.zeros(len(candidates)))

    def row_by_row(self, points: Located) -> Column:
        delayed = (points.whitened.delayed(shift * self._scaled_f) for shift in _SECOND_CHANCES)
        return np.min(
            [Index.row_by_row(self, points._replace(whitened=x)) for x in delayed], axis=0
        )

    def turned(self, points: S, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        """Each pair's mismatch, and its template turned to meet its point."""
        return aligned(self.templates, rows, points, point_rows, self._scaled_f)

    def nearest(self, points: Located, most: int) -> tuple[Neighbours, Neighbours]:
        """Poor matches have several peaks in time, so all times are tried."""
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

    def _at_other_times(self, points: Located, most: int) -> Iterator[tuple[Located, Neighbours]]:
        """The points at each of some shifts in time, with a shortlist of all the templates."""
        for shift in _SHIFTS:
            delayed = points.whitened.delayed(shift * self._scaled_f)
            listed = self.shortlist(delayed, max(most, 16), True)
            if not shift:  # For a point that is far from everything, any figure is a lower bound.
                lost = listed[:, 0] < 0
                apart = np.abs(self.templates.scale - delayed.scale[lost, None])
                closest = np.argsort(apart, axis=1)[:, :most]
                listed[lost, : closest.shape[1]] = closest
            yield points._replace(whitened=delayed), listed

    def offsets(self, points: Located, nearest: Neighbours) -> Offsets:
        rows = np.repeat(np.arange(len(nearest)), nearest.shape[1])
        turned = self.turned(points.whitened, rows, np.maximum(nearest, 0).ravel())[1]
        change = turned - points.whitened.values[rows]
        return change.reshape(*nearest.shape, -1) / np.float32(math.sqrt(2))

    def shortlist(self, points: S, most: int, exhaustive: bool = False) -> Neighbours:
        return self._shortlists(points.values, most, exhaustive)

    def _ranked(self, points: Located, candidates: Neighbours, enough: Column) -> Neighbours:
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
