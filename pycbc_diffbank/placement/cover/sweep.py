"""Greedy cover of a cloud of embedded points by balls centred on points of the cloud."""

from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Embedded, Indices
from ...kernels import kernel, single
from ...matching.embedding import DIMENSIONS
from ...matching.neighbours import Grid, columns_within, first_at_least, grid_of, squared_distance
from .tuning import Tuning


def sweep(coordinates: Embedded, radii: Column, uncovered: Column, tuning: Tuning) -> Indices:
    """The rows to place at so that every uncovered point is within its radius of one.

    Along the long axis, the first uncovered point gets the neighbour that covers most of what is
    still uncovered. Points near the front count most, or slivers would be left behind it.
    """
    if not uncovered.any():
        return np.empty(0, np.int64)
    grid = grid_of(coordinates, float(radii.max()))
    still_open = uncovered[grid.order]
    anchors = np.flatnonzero(still_open)
    anchors = anchors[np.argsort(grid.coordinates[anchors, 0])]
    chosen = np.empty(len(anchors), np.int64)
    count = _sweep(
        grid,
        radii[grid.order].astype(np.float32),
        still_open,
        anchors,
        tuning.most_tried,
        tuning.front_preference,
        np.empty((DIMENSIONS + 2, tuning.most_open), np.float32),
        np.empty((2, len(radii)), np.int64),
        chosen,
    )
    return grid.order[chosen[:count]]


@kernel
def _sweep(
    grid: Grid,
    radii: Column,
    still_open: Column,
    anchors: Indices,
    most_tried: int,
    front_preference: float,
    near: Annotated[Array, "dimensions+2 most_open"],
    rows: Annotated[Array, "2 points"],
    chosen: Indices,
) -> int:
    x, placed = grid.coordinates, 0
    for anchor in anchors:
        if not still_open[anchor]:
            continue
        radius = np.float64(radii[anchor])
        open_count = option_count = 0
        low, high = columns_within(grid, np.float64(x[anchor, 0]), 2 * radius)
        for column in range(low, high):
            j = first_at_least(grid, column, x[anchor, 1] - 2 * radius)
            while j < grid.starts[column + 1] and x[j, 1] <= x[anchor, 1] + 2 * radius:
                distance = squared_distance(x, anchor, x, j)
                rows[0, open_count], rows[1, option_count] = j, j
                open_count += still_open[j] & (distance <= 4 * radius * radius)
                option_count += distance <= radius * radius
                j += 1
        stride = open_count // near.shape[1] + 1
        size = (open_count + stride - 1) // stride
        for place in range(size):
            j = rows[0, place * stride]
            for axis in range(DIMENSIONS):
                near[axis, place] = x[j, axis]
            near[DIMENSIONS, place] = radii[j] * radii[j]
            near[DIMENSIONS + 1, place] = np.exp(
                -front_preference * (x[j, 0] - x[anchor, 0]) / radius
            )
        padded = (size + 63) // 64 * 64  # whole vectors
        for place in range(size, padded):
            near[DIMENSIONS, place] = -1
        best, best_gain = anchor, single(-1)
        for option in range(0, option_count, option_count // most_tried + 1):
            j, gain = rows[1, option], single(0)
            for place in range(padded):
                distance32 = single(0)
                for axis in range(DIMENSIONS):
                    difference = near[axis, place] - x[j, axis]
                    distance32 += difference * difference
                weight = near[DIMENSIONS + 1, place]
                gain += weight if distance32 <= near[DIMENSIONS, place] else single(0)
            if gain > best_gain:
                best, best_gain = j, gain
        for place in range(open_count):
            j = rows[0, place]
            if squared_distance(x, best, x, j) <= radii[j] * radii[j]:
                still_open[j] = False
        still_open[anchor] = False
        chosen[placed] = best
        placed += 1
    return placed
