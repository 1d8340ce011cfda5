"""Finding the embedded points within a radius of another."""

from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import DIMENSIONS, LANES, Array, Embedded, Indices, Neighbours
from ...kernels import kernel
from ...kernels.memory import aligned_empty
from ..index import shortlist_memory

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


def grid_of(coordinates: Embedded, width: float) -> Grid:
    """Columns are about `width` wide, or wider where that would not fill a block."""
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


def nearest_within(grid: Grid, queries: Embedded, radius: float, most: int) -> Neighbours:
    """For each query, the rows within the radius, nearest first, padded with -1."""
    found = np.empty((len(queries), most), np.int32)
    find_nearest(grid, queries, np.arange(len(queries)), radius, found)
    return found


def find_nearest(
    grid: Grid, queries: Embedded, chosen: Indices, radius: float, found: Neighbours
) -> None:
    """The same for the chosen queries, into their rows of `found`."""
    _nearest_within(grid, queries, chosen, radius, shortlist_memory(found.shape[1]), found)
