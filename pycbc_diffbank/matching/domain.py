"""The points of one slab of a problem, and one kind of match between them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Generic

import numpy as np

from ..arrays import Column, Points
from ..problem.prepared import PreparedProblem
from ..problem.regions.boundary import Boundary, typical_inside
from ..problem.regions.chart import piece_of
from ..problem.regions.conditions import Conditions, Margins
from ..problem.regions.narrowed_chart import NothingLeftError
from ..problem.regions.slabs import Slab, typical_points
from .index import Index, Located, W
from .starts import Starts

# A neighbour search's squared distance over the mismatch stays below this for pairs that matter.
REACH = 2.0
_TIPS = 256  # directions in which they are sought
_DURATION_CUTS = ("duration >= min_duration", "duration <= max_duration")
_CHEAP_SECONDS = 75e-6  # Below this cost of a waveform, the bookkeeping takes most of the time.


def affordable(count: float, seconds: float) -> float:
    """How many points to draw in place of `count`, if each one's waveform costs so much.

    Fewer points make a larger bank, so the root shares the burden between size and time.
    """
    return count * math.sqrt(_CHEAP_SECONDS / max(seconds, _CHEAP_SECONDS))


class Domain(ABC, Generic[W]):
    """A kind says how a waveform is reduced to a row of numbers, and how such rows are matched."""

    seconds: float  # for a point; it is not timed, as one seed must give one bank

    def __init__(self, problem: PreparedProblem, slab: Slab) -> None:
        self.problem, self.slab, self.chart = problem, slab, problem.chart
        self.mismatch = problem.widest_mismatch
        self.starts = Starts(problem)
        self.is_cut = bool(self.chart.constrained or problem.min_duration or problem.max_duration)

    @abstractmethod
    def whiten_rows(self, table: Mapping[str, Column]) -> W:
        """The waveforms of these rows, reduced to what the kind matches."""

    @abstractmethod
    def located(self, whitened: W) -> Located:
        """The waveforms with whatever finding their neighbours takes."""

    @abstractmethod
    def index(self, templates: W, reach: float = REACH) -> Index[W]:
        """`reach` is in units of the widest mismatch."""

    @abstractmethod
    def cells(self, located: Located, size: float) -> Column:
        """A hash that only waveforms within about this distance share."""

    def affordable(self, count: float) -> float:
        return affordable(count, self.seconds)

    def as_siblings(self, points: Points) -> Points:
        """The points, changed so that runs of them cost little more than one."""
        return points

    def whiten(self, points: Points) -> W:
        return self.whiten_rows(self.chart.parameters(points))

    def locate(self, points: Points) -> Located:
        return self.located(self.whiten(points))

    def mismatches(self, signals: W, templates: W) -> Column:
        """Of each whitened signal with the template in the same row."""
        return self.index(templates, np.inf).row_by_row(self.located(signals))

    def allowed(self, points: Points, as_inside: bool = False) -> Column:
        """The mismatch that each point may have; or that it could, if it lay on no face."""
        if self.problem.allows_one_mismatch:
            return np.full(len(points), self.mismatch)
        at_bound = (points[:, :-1] % 1 == 0) & self.chart.varies[piece_of(points)]
        faces = at_bound[:, 0].astype(int) + at_bound[:, 1:].any(axis=1)
        return self.problem.allowed_mismatch(self.chart.parameters(points), faces * (not as_inside))

    def admits(self, points: Points) -> Column:
        """Which points meet the constraints and the cuts on duration."""
        admitted = self.chart.admits(points)
        if self.problem.min_duration or self.problem.max_duration:
            admitted[admitted] = self.starts.admits(self.chart.parameters(points[admitted]))
        return admitted

    @cached_property
    def boundary(self) -> Boundary:
        """That which the constraints and the cuts on duration make, within the slab."""
        cuts = _DURATION_CUTS[: 2 * bool(self.problem.min_duration or self.problem.max_duration)]
        logic = Conditions([*self.problem.region.constraints, *cuts])
        return Boundary(self.chart, self.admits, self._margins, logic.nearest_way, self.slab)

    @cached_property
    def tips(self) -> Points:
        """Those of the whole region that lie in the slab; always the same ones."""
        rng = np.random.default_rng(0)
        tips = replace(self.boundary, slab=Slab()).tips(
            typical_points(self.chart, Slab(), _TIPS, rng), rng
        )
        scale = self.chart.scale(tips)
        return tips[(scale >= self.slab.low) & (scale <= self.slab.high)]

    def typical(self, count: int) -> Points:
        """Up to so many admitted points spread over the slab; always the same ones."""
        for slab in (self.slab, Slab()):
            if len(points := typical_inside(replace(self.boundary, slab=slab), max(count, 256))):
                return points[:count]
        raise NothingLeftError

    def _margins(self, points: Points) -> Margins:
        chart, problem = self.chart, self.problem
        margins = chart.margins(points)
        if not (problem.min_duration or problem.max_duration):
            return margins
        # A model need not hold beyond a constraint.
        rows, log_duration = chart.admits(points), np.full(len(points), np.nan)
        log_duration[rows] = np.log(self.starts.durations(chart.parameters(points[rows])))
        with np.errstate(divide="ignore"):
            least, most = np.log([problem.min_duration or 0, problem.max_duration or np.inf])
        return np.column_stack([margins, log_duration - least, most - log_duration])
