"""The physical points that stand for the region while templates are placed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.atlas import DIMENSIONS
from ...geometry.neighbours import Located
from ...geometry.problem import allowed_mismatch
from ...geometry.space import Space
from ...geometry.tracks import join_tracks
from ...parameters import Array

_CHUNK = 4096
_HASH = np.random.default_rng(0).integers(1, 2**62, DIMENSIONS + 1) | 1


class Cloud(NamedTuple):
    points: Array
    located: Located
    allowed: Array  # the mismatch that the minimal match allows each point

    @property
    def size(self) -> int:
        return len(self.points)

    def take(self, rows: Array) -> "Cloud":
        return Cloud(self.points[rows], self.located.take(rows), self.allowed[rows])

    def cells(self, size: float) -> Array:
        """A hash of the cell of the embedding that each point lies in."""
        cells = np.rint(self.located.coordinates * np.float32(1 / size)).astype(np.int64)
        return cells @ _HASH[1:] + self.located.patches * _HASH[0]

    def thinned(self, size: float) -> "Cloud":
        """The first point of each cell, in order along the region so that neighbours share the
        processor's cache."""
        rows = np.unique(self.cells(size), return_index=True)[1]
        along = self.located.coordinates[rows, 0] + 1e7 * self.located.patches[rows]
        return self.take(rows[np.argsort(along)])


def cloud_of(space: Space, points: Array, located: Located | None = None) -> Cloud:
    return Cloud(points, space.locate(points) if located is None else located,
                 allowed_mismatch(space.problem, space.chart.parameters(points)))


def in_chunks(space: Space, points: Array) -> Iterator[Cloud]:
    for start in range(0, max(len(points), 1), _CHUNK):
        yield cloud_of(space, points[start:start + _CHUNK])


def join_clouds(clouds: Sequence[Cloud]) -> Cloud:
    points, located, allowed = zip(*clouds)
    tracks, patches, coordinates = zip(*located)
    return Cloud(np.concatenate(points),
                 Located(join_tracks(tracks), np.concatenate(patches), np.concatenate(coordinates)),
                 np.concatenate(allowed))
