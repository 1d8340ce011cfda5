"""Fresh points that are like a weighted sample of sources."""

import numpy as np

from ..arrays import Points, Table
from ..matching.space import Space
from ..parameters import take
from ..problem.priors.population import Smoothed, drawn_by_weight


class Sources:
    """Those of a sample that lie in a space's slab. The sample has `points` and their `weight`."""

    def __init__(self, space: Space, sample: Table) -> None:
        scale, self._space = space.chart.scale(sample["points"]), space
        own = take(sample, (scale >= space.slab.low) & (scale < space.slab.high))
        self.points, self.weights = own["points"], own["weight"]
        if len(self.points):
            self._smoothed = Smoothed(self.points[:, :-1], self.points[:, -1])

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Up to so many. What is blurred past a bound of the slab is mirrored back."""
        rows = drawn_by_weight(self.weights, count, rng)
        points, free = self.points[rows], self._space.chart.free
        low, high = self._space.boundary.limits(points)
        blurred = self._smoothed.near(rows, rng)[:, free]
        points[:, free] = (high - np.abs(high - low - np.abs(blurred - low))).clip(low, high)
        return points[self._space.admits(points)]
