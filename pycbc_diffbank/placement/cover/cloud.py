"""The physical points that stand for the region while templates are placed."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ...core.arrays import Array, Column, Indices, Points
from ...kernels import kernel
from ...kernels.binding import aligned_empty, join_rows, put_rows, take_rows
from ...matching.space import Embedded, Space

_POINTS_AT_ONCE = 8192  # Their waveforms then stay in the processor's cache.
_insert_keys = kernel("insert_keys")


class Cloud(NamedTuple):
    """Points of the chart with their embedded waveforms, and the mismatch that each is allowed."""

    points: Points
    embedded: Embedded
    allowed: Column  # the mismatch that the minimal match allows each point

    @property
    def size(self) -> int:
        return len(self.points)

    def take(self, rows: Indices | slice) -> "Cloud":
        return Cloud(take_rows(self.points, rows), self.embedded.take(rows), self.allowed[rows])


class Sieve:
    """Keeps the first point that arrives in each cell of the space."""

    def __init__(self, space: Space, cell_size: float) -> None:
        self._space, self._cell_size = space, cell_size
        self._parts: list[Cloud] = []
        self._table, self._count = np.zeros(0, np.int64), 0

    def add(self, cloud: Cloud) -> None:
        if 2 * (self._count + cloud.size) >= len(self._table):
            known = self._table[self._table != 0]
            self._table = _table_for(4 * (self._count + cloud.size))
            _insert(known, self._table)
        new = _insert(self._space.cells(cloud.embedded, self._cell_size), self._table)[1]
        self._parts.append(cloud.take(np.flatnonzero(new)))
        self._count += self._parts[-1].size

    def cloud(self) -> Cloud:
        """Return what was kept, in order along the region so that neighbours share the cache."""
        along = np.concatenate(
            [part.embedded.coordinates[:, 0] + 1e7 * part.embedded.patches for part in self._parts]
        )
        place = np.empty(self._count, np.intp)
        place[np.argsort(along)] = np.arange(self._count)
        columns = [
            aligned_empty((self._count, *column.shape[1:]), column.dtype)
            for column in _columns(self._parts[0])
        ]
        kind = type(self._parts[0].embedded.whitened)
        while self._parts:
            part = self._parts.pop()
            for column, values in zip(columns, _columns(part)):
                put_rows(column, place[len(place) - part.size :], values)
            place = place[: len(place) - part.size]
        return _from_columns(columns, kind)


def crowds(keys: Column) -> Column:
    """Return how many of the keys equal each."""
    slots = _insert(keys, _table_for(len(keys)))[0]
    return np.bincount(slots)[slots]


def _table_for(count: int) -> Annotated[Array, "slots"]:
    return np.zeros(2 << count.bit_length(), np.int64)


def _insert(keys: Column, table: Annotated[Array, "slots"]) -> tuple[Column, Column]:
    """Return each key's slot in a hash table, and whether it is new there."""
    found = np.empty(len(keys), np.int64), np.empty(len(keys), bool)
    _insert_keys(keys, table, *found)
    return found


def cloud_of(space: Space, points: Points, embedded: Embedded | None = None) -> Cloud:
    """Return the cloud of these points, making their waveforms unless those are given."""
    return Cloud(
        points,
        space.embed(points) if embedded is None else embedded,
        space.allowed(points),
    )


def in_chunks(space: Space, points: Points) -> Iterator[Cloud]:
    """Yield the points as small clouds, so that few waveforms are in memory at once."""
    for start in range(0, max(len(points), 1), _POINTS_AT_ONCE):
        yield cloud_of(space, points[start : start + _POINTS_AT_ONCE])


def join_clouds(clouds: Sequence[Cloud]) -> Cloud:
    return _from_columns(
        [join_rows(parts) for parts in zip(*map(_columns, clouds))],
        type(clouds[0].embedded.whitened),
    )


def _columns(cloud: Cloud) -> list[Annotated[Array, "rows ..."]]:
    return [
        cloud.points,
        cloud.allowed,
        cloud.embedded.patches,
        cloud.embedded.coordinates,
        *cloud.embedded.whitened,
    ]


def _from_columns(columns: Sequence[Annotated[Array, "rows ..."]], kind: type) -> Cloud:
    points, allowed, patches, coordinates, *whitened = columns
    return Cloud(points, Embedded(kind(*whitened), patches, coordinates), allowed)
