"""Finding the templates near a point: a grid in the embedding, then true matches."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..arrays import Array, Column, Embedded, Indices, Neighbours
from ..kernels import kernel, single, subroutine
from .embedding import DIMENSIONS, Embedding
from .match import best_candidates, workspace
from .tracks import Tracks

_MOST_COLUMNS = 2**22


class Grid(NamedTuple):
    """Points in columns along the first axis, each column sorted along the second."""

    coordinates: Embedded
    order: Column  # the original row of each sorted one
    starts: Annotated[Array, "columns+1"]
    origin: float
    width: float


def grid_of(coordinates: Embedded, width: float) -> Grid:
    first = coordinates[:, 0].astype(float)
    origin, top = (first.min(), first.max()) if len(first) else (0.0, 0.0)
    width = max(width, (top - origin) / _MOST_COLUMNS)
    column = ((first - origin) / width).astype(np.int64)
    second = coordinates[:, 1].astype(float)
    order = np.argsort(column + second / (2.5 * np.abs(second).max(initial=1.0)))
    starts = np.append(0, np.cumsum(np.bincount(column, minlength=1)))
    return Grid(coordinates[order], order, starts, float(origin), float(width))


@subroutine
def columns_within(grid: Grid, x: float, radius: float) -> tuple[int, int]:
    low = int(max(np.floor((x - radius - grid.origin) / grid.width), 0))
    high = int(min(np.floor((x + radius - grid.origin) / grid.width) + 1, len(grid.starts) - 1))
    return low, high


@subroutine
def first_at_least(grid: Grid, column: int, y: float) -> int:
    low, high = grid.starts[column], grid.starts[column + 1]
    while low < high:
        middle = (low + high) // 2
        below = grid.coordinates[middle, 1] < y
        low, high = (middle + 1 if below else low), (high if below else middle)
    return low


@subroutine
def squared_distance(first: Embedded, i: int, second: Embedded, j: int) -> float:
    total = single(0)
    for axis in range(DIMENSIONS):
        difference = first[i, axis] - second[j, axis]
        total += difference * difference
    return total


def nearest_within(grid: Grid, queries: Embedded, radius: float, most: int) -> Neighbours:
    """For each query, the rows within the radius, nearest first, padded with -1."""
    found = np.empty((len(queries), most), np.int32)
    _nearest_within(grid, queries, float(radius), found, np.empty(most, np.float32))
    return found


@kernel
def _nearest_within(
    grid: Grid,
    queries: Embedded,
    radius: float,
    found: Neighbours,
    distances: Annotated[Array, "ranks"],
) -> None:
    most = found.shape[1]
    for i in range(len(queries)):
        count = 0
        low, high = columns_within(grid, np.float64(queries[i, 0]), radius)
        for column in range(low, high):
            j = first_at_least(grid, column, queries[i, 1] - radius)
            while j < grid.starts[column + 1] and grid.coordinates[j, 1] <= queries[i, 1] + radius:
                distance = squared_distance(queries, i, grid.coordinates, j)
                if distance <= radius * radius and (count < most or distance < distances[most - 1]):
                    place = min(count, most - 1)
                    while place > 0 and distances[place - 1] > distance:
                        distances[place], found[i, place] = (
                            distances[place - 1],
                            found[i, place - 1],
                        )
                        place -= 1
                    distances[place], found[i, place] = distance, grid.order[j]
                    count += 1
                j += 1
        for place in range(count, most):
            found[i, place] = -1


class Located(NamedTuple):
    """Tracks with their patch and their coordinates in it."""

    tracks: Any  # of the space's kind
    patches: Column
    coordinates: Embedded

    def take(self, rows: Indices | slice) -> "Located":
        return Located(self.tracks.take(rows), self.patches[rows], self.coordinates[rows])


def locate(embedding: Embedding, tracks: Tracks) -> Located:
    patches = embedding.patches(tracks)
    return Located(tracks, patches, embedding.own_coordinates(tracks, patches))


class Index(ABC):
    """Templates, made ready for finding and matching those near any point."""

    templates: Any

    @abstractmethod
    def candidates(self, points: Located, most: int) -> Neighbours:
        """Each point's templates within reach, about nearest first, padded with -1."""

    @abstractmethod
    def best(
        self, points: Located, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        """Each point's best candidate (-1 if none is near) and the mismatch with it.

        The search stops at a mismatch below `enough`.
        """

    def reuse(self, earlier: "Index") -> None:  # noqa: B027
        """Take over what is known of the last templates, which are those of `earlier`."""

    def screening(self, points: Located, most: int) -> Neighbours:
        """Candidates for `best`, which need not be in order."""
        return self.candidates(points, most)

    def mismatches(self, points: Located, candidates: Neighbours) -> Neighbours:
        """With every candidate; 1 where there is none."""
        zero = np.zeros(len(candidates))
        columns = (column.astype(np.int32)[:, None].copy() for column in candidates.T)
        return np.column_stack([self.best(points, column, zero)[1] for column in columns])


class NeighbourIndex(Index):
    """For tracks: a grid finds those within an embedded squared distance of `reach`."""

    def __init__(self, embedding: Embedding, templates: Tracks, reach: float) -> None:
        self.embedding, self.templates, self._radius = embedding, templates, float(np.sqrt(reach))
        self._grids: dict[int, Grid] = {}
        self._trees: dict[int, Any] = {}
        self._embedded: dict[int, Embedded] = {}  # of the last so many templates

    def reuse(self, earlier: Index) -> None:
        assert isinstance(earlier, NeighbourIndex)
        self._embedded = earlier._embedded

    def _coordinates(self, patch: int) -> Embedded:
        known = self._embedded.get(patch, np.empty((0, DIMENSIONS), np.float32))
        if missing := self.templates.rows - len(known):
            known = np.concatenate(
                [self.embedding.embed(self.templates, patch, slice(missing)), known]
            )
        self._embedded[patch] = known
        return known

    def candidates(self, points: Located, most: int) -> Neighbours:
        found = np.empty((len(points.patches), most), np.int32)
        for patch, rows in self.embedding.groups(points.patches):
            if patch not in self._grids:
                self._grids[patch] = grid_of(self._coordinates(patch), self._radius)
            found[rows] = nearest_within(
                self._grids[patch], points.coordinates[rows], self._radius, most
            )
        return found

    def nearest(self, points: Located, most: int) -> Neighbours:
        """Like `candidates`, however far away they are."""
        found = np.full((len(points.patches), most), -1, np.int32)
        count = min(most, self.templates.rows)
        for patch, rows in self.embedding.groups(points.patches) if count else ():
            found[rows, :count] = self._tree(patch).query(
                points.coordinates[rows], range(1, count + 1)
            )[1]
        return found

    def offsets(
        self, points: Located, nearest: Neighbours
    ) -> Annotated[Array, "rows ranks dimensions"]:
        """From each point to the templates that `nearest` gave it."""
        offsets = np.empty((*nearest.shape, DIMENSIONS), np.float32)
        for patch, rows in self.embedding.groups(points.patches):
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
        self, points: Located, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        best, mismatch = np.empty(len(candidates), np.int64), np.empty(len(candidates))
        best_candidates(
            points.tracks,
            points.patches,
            self.templates,
            candidates,
            enough,
            self.embedding.fits,
            workspace(),
            best,
            mismatch,
        )
        return best, mismatch
