"""Lines through a region of strains. With no embedding, each is tried at one random place."""

import math
from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Points
from ...problem.regions.chart import piece_of
from ..domain import Domain
from ..lines import Lines


class StrainLines(Lines):
    def __init__(
        self, space: Domain, radius: float, points: Points, rng: np.random.Generator
    ) -> None:
        """A template reaches about `radius` along the first coordinate alone."""
        self._space, self.points = space, points
        self.lengths = np.ptp(space.chart.scale_range[piece_of(points)], axis=1)
        self._own = min(radius, 0.5)
        # The offsets' density is flat within a template's own reach, and falls as 1 / offset.
        span = math.asinh(1 / self._own)
        self._offsets = self._own * np.sinh(rng.uniform(-span, span, len(points)))
        self._stands_for = 2 * span * np.hypot(self._own, self._offsets)
        tried = points.copy()
        tried[:, 0] += self._offsets
        self._inside = (tried[:, 0] >= 0) & (tried[:, 0] <= 1)
        self._inside[self._inside] = space.admits(tried[self._inside])
        self._tried = space.whiten(tried[self._inside])

    def reaches(
        self, first: Annotated[Array, "anchors lines"], chords: Annotated[Array, "anchors lines"]
    ) -> Column:
        return (np.maximum(np.abs(first), self._own) * self.lengths * (chords > 0)).max(axis=1)

    def chords(
        self, anchors: slice
    ) -> tuple[Annotated[Array, "anchors lines"], Annotated[Array, "anchors lines"]]:
        space, located = self._space, self._space.locate(self.points[anchors])
        index = space.index(self._tried, 1.0)
        near = index.screening(located, 128)
        anchor, rank = np.nonzero(index.mismatches(located, near) <= space.mismatch)
        line = np.flatnonzero(self._inside)[near[anchor, rank]]
        first, chords = np.zeros((2, len(near), len(self.points)))
        first[anchor, line], chords[anchor, line] = self._offsets[line], self._stands_for[line]
        np.fill_diagonal(chords, 2 * self._own)
        np.fill_diagonal(first, 0)
        return first, chords
