"""Greedy cover of a cloud of embedded points by balls centred on points of the cloud."""

from functools import cached_property

import numpy as np

from ...arrays import LANES, Column, Embedded, Indices
from ...kernels import kernel
from ...matching.harmonic.grid import Grid, grid_of

_MOST_TRIED = 96  # places for one template
_MOST_OPEN = 2048  # uncovered points that a choice weighs
_FRONT_PREFERENCE = 1.7  # e-foldings of a point's worth per radius behind the front
_sweep = kernel("sweep")


class Sweeper:
    """Along the long axis, the first uncovered point gets the neighbour that covers most of what is
    still uncovered. Points near the front count most, or slivers would be left behind it."""

    def __init__(self, coordinates: Embedded, radii: Column) -> None:
        self.coordinates, self.radii = coordinates, radii

    @cached_property
    def _grid(self) -> Grid:
        return grid_of(self.coordinates, float(self.radii.max()))

    def sweep(self, uncovered: Column, depth: float | Column = 1.0) -> Indices:
        """The rows to place at so that no uncovered point stays deeper than `depth`."""
        if not uncovered.any():
            return np.empty(0, np.int64)
        grid = self._grid
        still_open = uncovered[grid.rows] & (grid.rows >= 0)
        anchors = np.flatnonzero(still_open)
        anchors = anchors[np.argsort(grid.blocks[:, 0].ravel()[anchors])]
        chosen = np.empty(len(anchors), np.int64)
        count = _sweep(
            grid,
            (depth * self.radii**2).astype(np.float32)[grid.rows],
            np.packbits(still_open, bitorder="little").view(np.uint16),
            anchors,
            _MOST_TRIED,
            _MOST_OPEN,
            _FRONT_PREFERENCE,
            *np.empty((2, len(grid.rows) + LANES), np.int32),
            chosen,
        )
        return grid.rows[chosen[:count]].astype(np.int64)
