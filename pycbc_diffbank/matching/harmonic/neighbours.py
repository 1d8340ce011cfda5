"""Finding and matching the templates near a waveform of one harmonic.

A `Grid` finds candidates by their embedded coordinates, and `match_candidates` gives their true
mismatches. `HarmonicIndex` does both, patch by patch.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ...core.arrays import (
    DIMENSIONS,
    LANES,
    Array,
    Column,
    Coordinates,
    Indices,
    LinearFits,
    Neighbours,
)
from ...kernels import kernel
from ...kernels.binding import aligned_empty
from ..space import Embedded, Index, Offsets, patch_rows, shortlist_memory
from .embedding import Embedding, Harmonics

# ------------------------------------------------------------
# Finding the embedded points within a radius of another.

_MOST_CELLS = 2**22
_fill_blocks, _nearest_within = kernel("fill_blocks"), kernel("nearest_within")


class Grid(NamedTuple):
    """Points in columns along the first axis. A column is sorted along the second, and cut into
    blocks of as many points as one vector instruction takes."""

    blocks: Annotated[Array, "blocks dimensions lanes"]
    rows: Annotated[Array, "blocks*lanes"]  # the original ones; -1 pads the last block
    bottoms: Annotated[Array, "blocks"]  # along the second axis
    tops: Annotated[Array, "blocks"]
    lefts: Annotated[Array, "columns+1"]  # along the first
    starts: Annotated[Array, "columns+1"]  # in blocks
    first_column: Annotated[Array, "cells"]  # that reaches each of the first axis's even cells
    origin: float
    width: float  # of a cell


def grid_of(coordinates: Coordinates, width: float) -> Grid:
    """Return the points' grid. Columns are about `width` wide, or wider where that would not fill a
    block.
    """
    count, order = len(coordinates), np.argsort(coordinates[:, 0])
    first, second = (coordinates[:, axis][order].astype(float) for axis in (0, 1))
    origin, top = first[[0, -1]] if count else (0.0, 0.0)
    cell = max(width / 4, (top - origin) / min(8 * count + 1, _MOST_CELLS))
    _, starts, column = np.unique(
        (first[::LANES] - origin) // width, return_index=True, return_inverse=True
    )
    starts = np.append(starts, len(column))
    rights = first[np.minimum(starts[1:] * LANES, count) - 1]
    cells = int((top - origin) / cell) + 1
    upward = np.argsort(
        np.repeat(column, LANES)[:count] + second / (2.5 * np.abs(second).max(initial=1.0))
    )
    rows = np.full(len(column) * LANES, -1, np.int32)
    rows[:count] = order[upward]
    blocks = aligned_empty((len(column), DIMENSIONS, LANES), np.float32)
    _fill_blocks(rows, coordinates, blocks)
    return Grid(
        blocks,
        rows,
        blocks[:, 1, 0].copy(),
        blocks[:, 1, -1].copy(),
        np.append(first[starts[:-1] * LANES], np.inf).astype(np.float32),
        starts.astype(np.int32),
        np.searchsorted(rights, origin + cell * np.arange(cells)).astype(np.int32),
        origin,
        cell,
    )


def nearest_within(grid: Grid, queries: Coordinates, radius: float, most: int) -> Neighbours:
    """Return each query's rows within the radius, nearest first, padded with -1."""
    found = np.empty((len(queries), most), np.int32)
    find_nearest(grid, queries, np.arange(len(queries)), radius, found)
    return found


def find_nearest(
    grid: Grid, queries: Coordinates, chosen: Indices, radius: float, found: Neighbours
) -> None:
    """Write what `nearest_within` gives for the chosen queries into their rows of `found`."""
    _nearest_within(grid, queries, chosen, radius, shortlist_memory(found.shape[1]), found)


# ------------------------------------------------------------
# Matches of waveforms with their candidates; match.h has the method.

_rank_harmonics = kernel("rank_harmonics")


def match_candidates(
    points: Harmonics,
    patches: Column,
    templates: Harmonics,
    candidates: Neighbours,
    enough: Column,
    fits: LinearFits,
) -> tuple[Neighbours, Column, Column]:
    """Return each point's mismatches, its best candidate (-1 if none is near), and its mismatch
    with that.

    Candidates are tried up to the first that is -1 or below `enough`. Those after it get a mismatch
    of 1.
    """
    mismatch = np.empty(candidates.shape, np.float32)
    best, least = np.empty(len(candidates), np.int64), np.empty(len(candidates))
    _rank_harmonics(points, patches, templates, candidates, enough, fits, mismatch, best, least)
    return mismatch, best, least


def mismatches_of_pairs(
    points: Harmonics,
    patches: Column,
    templates: Harmonics,
    candidates: Neighbours,
    fits: LinearFits,
) -> Neighbours:
    """Return the mismatch with every candidate, shaped like `candidates`; 1 where that holds -1."""
    return match_candidates(points, patches, templates, candidates, np.zeros(points.rows), fits)[
        0
    ].astype(float)


# ------------------------------------------------------------
# Finding the templates near a point: a grid in the embedding, then true matches.


def embed(embedding: Embedding, whitened: Harmonics) -> Embedded:
    """Return the waveforms with their patches and their coordinates in those."""
    patches = embedding.patches(whitened)
    return Embedded(whitened, patches, embedding.embed(whitened, patches))


class HarmonicIndex(Index[Harmonics]):
    """For waveforms: a grid finds those within an embedded squared distance of `reach`."""

    def __init__(self, embedding: Embedding, templates: Harmonics, reach: float) -> None:
        self.embedding, self.templates, self._radius = embedding, templates, float(np.sqrt(reach))
        self._grids: dict[int, Grid] = {}
        self._trees: dict[int, Any] = {}
        self._embedded: dict[int, Coordinates] = {}  # of the last so many templates

    def reuse(self, earlier: Index) -> None:
        assert isinstance(earlier, HarmonicIndex)
        self._embedded = earlier._embedded

    def _coordinates(self, patch: int) -> Coordinates:
        """Return all the templates' coordinates in one patch, embedding only those that are new."""
        known = self._embedded.get(patch, np.empty((0, DIMENSIONS), np.float32))
        if missing := self.templates.rows - len(known):
            known = np.concatenate(
                [self.embedding.embed(self.templates.take(slice(missing)), patch), known]
            )
        self._embedded[patch] = known
        return known

    def candidates(self, points: Embedded, most: int) -> Neighbours:
        found = np.empty((len(points.patches), most), np.int32)
        for patch, rows in patch_rows(points.patches):
            if patch not in self._grids:
                self._grids[patch] = grid_of(self._coordinates(patch), self._radius)
            find_nearest(self._grids[patch], points.coordinates, rows, self._radius, found)
        return found

    def nearest(self, points: Embedded, most: int) -> tuple[Neighbours, Neighbours]:
        """Return each point's best templates however far they are, and the matches.

        Pairs that are too distant for the nodes have match 0, and come nearest first.
        """
        found = np.full((len(points.patches), most), -1, np.int32)
        count = min(most, self.templates.rows)
        for patch, rows in patch_rows(points.patches) if count else ():
            found[rows, :count] = self._tree(patch).query(
                points.coordinates[rows], range(1, count + 1)
            )[1]
        match = 1 - self.mismatches(points, found)
        order = np.argsort(-match, axis=1, kind="stable")
        return np.take_along_axis(found, order, axis=1), np.take_along_axis(match, order, axis=1)

    def offsets(self, points: Embedded, nearest: Neighbours) -> Offsets:
        offsets = np.empty((*nearest.shape, DIMENSIONS), np.float32)
        for patch, rows in patch_rows(points.patches):
            offsets[rows] = self._tree(patch).data[nearest[rows]] - points.coordinates[rows, None]
        return offsets

    def _tree(self, patch: int) -> Any:
        from scipy.spatial import cKDTree

        if patch not in self._trees:
            self._trees[patch] = cKDTree(
                self.embedding.embed(self.templates, patch), balanced_tree=False
            )
        return self._trees[patch]

    def best(
        self, points: Embedded, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        return match_candidates(
            points.whitened, points.patches, self.templates, candidates, enough, self.embedding.fits
        )[1:]

    def mismatches(self, points: Embedded, candidates: Neighbours) -> Neighbours:
        return mismatches_of_pairs(
            points.whitened, points.patches, self.templates, candidates, self.embedding.fits
        )
