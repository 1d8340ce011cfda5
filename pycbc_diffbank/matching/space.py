"""A problem made ready for placing: its chart, its nodes and its embeddings."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Column, Points
from ..parameters import take
from ..problem.chart import Chart
from ..problem.problem import Problem
from .embedding import Embedding
from .neighbours import Located, NeighbourIndex, locate
from .tracks import Tracker, Tracks

# Embedded squared distance over mismatch stays below this for the pairs that matter.
REACH = 2.0


class Slab(NamedTuple):
    """A range of chirp scale (chirp mass to the power -5/3)."""

    low: float = 0.0
    high: float = math.inf


def chart_of(problem: Problem) -> Chart:
    return Chart(problem.region, all(model.single_spin for model in problem.models.values))


def ranges_in(chart: Chart, slab: Slab) -> tuple[Column, Column, Column]:
    """The pieces that reach into a slab, and the chirp scales at which each starts and ends."""
    low, high = (
        np.maximum(chart.scale_range[:, 0], slab.low),
        np.minimum(chart.scale_range[:, 1], slab.high),
    )
    present = np.flatnonzero((low < high) | ((low == high) & ~chart.varies[:, 0]))
    return present, low[present], high[present]


def typical_points(chart: Chart, slab: Slab, count: int, rng: np.random.Generator) -> Points:
    """Points spread over a slab, evenly in the logarithm of chirp mass, a few on its faces."""
    pieces, low, high = ranges_in(chart, slab)
    which = rng.integers(len(pieces), size=count)
    points = chart.random(rng, pieces[which], low[which] * (high / low)[which] ** rng.random(count))
    points[:, 1:-1] = np.clip(1.1 * points[:, 1:-1] - 0.05, 0, 1)
    return points


class Space:
    def __init__(self, problem: Problem, slab: Slab = Slab()) -> None:  # noqa: B008
        self.problem, self.slab = problem, slab
        self.chart = chart_of(problem)
        self.mismatch = problem.widest_mismatch
        self._typical = self.chart.parameters(
            typical_points(self.chart, slab, 4096, np.random.default_rng(0))
        )
        admitted = Tracker(problem).admits(self._typical)
        if admitted.sum() > 100:
            self._typical = take(self._typical, admitted)
        self.tracker = Tracker(problem, self._typical)

    @cached_property
    def embedding(self) -> Embedding:
        return Embedding(
            self.tracker(self._typical), self.tracker.quadrature.frequencies, self.mismatch
        )

    def tracks(self, points: Points) -> Tracks:
        return self.tracker(self.chart.parameters(points))

    def locate(self, points: Points) -> Located:
        return locate(self.embedding, self.tracks(points))

    def admits(self, points: Points) -> Column:
        if not (self.problem.min_duration or self.problem.max_duration):
            return np.ones(len(points), bool)
        return self.tracker.admits(self.chart.parameters(points))

    def index(self, templates: Tracks, reach: float = REACH) -> NeighbourIndex:
        return NeighbourIndex(self.embedding, templates, reach * self.mismatch)
