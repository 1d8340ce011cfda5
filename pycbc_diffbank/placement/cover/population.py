"""Covering a population in place of a region: where its misses go, and the signals of a slab.

Signals that occur are far fewer than those that could. So the misses are left to the slabs where a
template would serve the fewest sources, and within a slab to the templates that serve the fewest.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Column, Points, Table
from ...matching.space import Space
from ...problem.regions.slabs import Slab
from ..paper.statistics import coverage_error
from ..sources import Sources
from ..survey import Survey
from ..uniform import UniformSampler
from .signals import Family, Signals

# A stratum must beat the coverage by so many standard errors. Each round gives chance another try
# at passing it, and a user's check with fewer signals should pass too.
STANDARD_ERRORS = 2.6
_SIZE_EXPONENT = 0.25  # With several harmonics, a cover grows as the misses to minus this power.
_STRICTEST = 1 / 3  # of the bank's share of misses; a slab's audit could not resolve fewer
_UNIFORM_POINTS = 200_000
_HOPELESS = 0.5  # A slab that may miss more than this share of its sources gets no templates.


def may_miss(coverage: float, count: int) -> float:
    """The share of so many points that can be missed, if they are to show the coverage."""
    return max(1 - coverage - STANDARD_ERRORS * coverage_error(coverage, count), 0.0)


def population_in(slabs: Sequence[Slab], space: Space, sample: Table | None) -> Column:
    """The share of a weighted sample of points, or else of the uniform family, in each slab."""
    if sample is None:
        points = UniformSampler(space).draw(_UNIFORM_POINTS, np.random.default_rng(0))
        sample = {"points": points, "weight": np.ones(len(points))}
    scale = space.chart.scale(sample["points"])
    order = np.argsort(scale)
    below = np.append(0, np.cumsum(sample["weight"][order])) / sample["weight"].sum()
    return np.diff(below[np.searchsorted(scale[order], np.array(slabs))])[:, 0]


def coverages_of_slabs(work: Column, shares: Column, coverage: float, count: int) -> Column:
    """Those with which the fewest templates cover the whole; 0 for a slab that gets none.

    Slabs hold these `shares` of the population, and audits have `count` points. The sum of
    work * misses^-e is least when misses go as (work / share)^(1 / (1 + e)).
    """
    allowed = may_miss(coverage, count)
    if np.count_nonzero(shares) == 1 or not allowed:
        return np.where(shares > 0, coverage, 0.0)
    dearness = (work / np.maximum(shares, 1e-300)) ** (1 / (1 + _SIZE_EXPONENT))

    def misses_at(log_price: float) -> Column:
        misses = np.maximum(np.exp(log_price) * dearness, _STRICTEST * allowed)
        return np.where(misses > max(_HOPELESS, allowed), 1.0, misses)

    low, high = -60.0, 60.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if shares @ misses_at(middle) <= allowed else (low, middle)
    misses = misses_at(low)
    found = 1 - misses
    for _ in range(30):  # the inverse of may_miss
        found = np.maximum(1 - misses - STANDARD_ERRORS * np.sqrt(found * (1 - found) / count), 0)
    return found


class PopulationSignals(Signals):
    """A slab's part of a weighted `sample` of the chart's points, or else of the uniform family."""

    ranges, neglects_rare = 1, True

    def __init__(self, space: Space, survey: Survey, sample: Table | None) -> None:
        super().__init__(space, survey)
        self._sources = None if sample is None else Sources(space, sample)
        self.families = [Family.UNIFORM if sample is None else Family.POPULATION]
        self.reported = [*self.families, Family.FACES]

    def draw(self, family: Family, count: int, rng: np.random.Generator) -> Points:
        if self._sources and family == Family.POPULATION:
            return self._sources.draw(count, rng)
        return super().draw(family, count, rng)

    def mixture(self, count: float, rng: np.random.Generator) -> Points:
        """The sample's own rows are among them if they are few, as verify will test just those."""
        drawn = self.space.as_siblings(self.draw(self.families[0], int(count) + 1, rng))
        if self._sources and len(self._sources.points) < count:
            return np.concatenate([self._sources.points, drawn])
        return drawn

    def near(self, parents: Points, rng: np.random.Generator) -> Points:
        """A sample may be narrower than any step, so more of it is drawn instead."""
        if self._sources:
            return self._sources.draw(len(parents), rng)
        return super().near(parents, rng)
