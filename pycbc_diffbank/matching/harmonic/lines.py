"""Lines through a region along its chirp scale, and the parts of them that a template covers.

The phase is nearly linear in the chirp scale, so each sample point stands for a whole line, and
the length of that line inside a template's ball is the root of a quadratic.
"""

from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Frequencies, Points
from ...problem.regions.chart import piece_of
from ..domain import Domain
from ..lines import Lines
from .embedding import Embedding
from .whitening import Harmonics

_STEP = 1e-3


class HarmonicLines(Lines):
    def __init__(self, space: Domain[Harmonics], f: Frequencies, points: Points) -> None:
        chart = space.chart
        self._space, self.points = space, points
        low, high = chart.scale_range[piece_of(points)].T
        self.lengths = high - low  # in chirp scale
        self._stretch = chart.scale(points) / np.maximum(self.lengths, 1e-9 * low)
        ahead = points.copy()
        step = _STEP * np.minimum(self._stretch, 1) * np.where(points[:, 0] > 0.5, -1, 1)
        ahead[:, 0] += step
        here, there = space.whiten(points), space.whiten(ahead)
        embedding = Embedding(here, f, space.mismatch, np.inf)
        self._x = embedding.embed(here, 0, precision=np.float64)
        self._velocity = (embedding.embed(there, 0, precision=np.float64) - self._x) / step[:, None]

    def reaches(
        self, first: Annotated[Array, "anchors lines"], chords: Annotated[Array, "anchors lines"]
    ) -> Column:
        return (np.maximum(-first, first + chords) * self.lengths * (chords > 0)).max(axis=1)

    def chords(
        self, anchors: slice
    ) -> tuple[Annotated[Array, "anchors lines"], Annotated[Array, "anchors lines"]]:
        x, velocity, centres = self._x, self._velocity, self._x[anchors]
        speed = np.maximum((velocity**2).sum(axis=1), 1e-12)
        closest = (centres @ velocity.T - (x * velocity).sum(axis=1)) / speed
        distance = (centres**2).sum(axis=1)[:, None] + (x**2).sum(axis=1) - 2 * centres @ x.T
        allowed = self._space.allowed(self.points[anchors])
        half = np.sqrt(np.maximum((allowed[:, None] - distance) / speed + closest**2, 0))
        # The lines are straight only over a modest change of chirp scale.
        first = np.maximum(closest - half, np.maximum(-self.points[:, 0], -0.5 * self._stretch))
        last = np.minimum(closest + half, np.minimum(1 - self.points[:, 0], self._stretch))
        return first, np.maximum(last - first, 0)
