"""The signals that a cover must serve, and drawing them within one slab.

`Signals` has every `Family` of the region. `PopulationSignals` has one population in their place,
and `coverages_of_slabs` shares its permitted misses out among the slabs.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import scipy

from ...core.arrays import Array, Column, Points, Table
from ...matching.space import Space
from ...problem.regions.chart import Slab, piece_of
from ..samplers import Sources, UniformSampler, admitted_draws
from ..statistics import coverage_error
from ..survey import Survey

# ------------------------------------------------------------
# The families of signals that a cover must serve, drawn within one slab.

# A point near another differs by so much: as a share of the chirp scale, and in the other
# coordinates. Each is a range, since a hole's width is not known.
_SCALE_SPREAD, _JITTER = (0.002, 0.03), (0.01, 0.15)
_WIDE_SLAB = 5 * _SCALE_SPREAD[1]
# These are shares of a mixture, and the rest of it is of the dense family.
_UNIFORM, _CORNERS, _EDGES = 0.06, 0.02, 0.08
# The more dimensions a region has, the more of its templates and holes lie on its faces.
_FACES_PER_DIMENSION, _MOST_FACES = 0.09, 0.68


class Family(IntEnum):
    """DENSE follows the templates' density, and UNIFORM is even in the user's parameters. FACES and
    CORNERS lie on the region's boundary.
    """

    DENSE = 0  # as many in each range of chirp mass as it has templates
    UNIFORM = 1  # in masses, spins and extra parameters
    FACES = 2  # with some coordinates at their bounds
    CORNERS = 3  # at the corners in the masses, and at the tips that constraints make
    POPULATION = 4  # like a sample that the user gave


BOUNDARY = Family.FACES, Family.CORNERS


class Signals:
    """The `families` must reach the coverage, each in every one of some `ranges` of chirp mass."""

    ranges = 3  # With fewer, a good end of a slab could hide a bad one.
    neglects_rare = (
        False  # If so, there is no hole search, and templates that serve little are dropped.
    )

    def __init__(self, space: Space, survey: Survey) -> None:
        self.space, chart = space, space.chart
        share = survey.share_in(space.slab)
        rows = share > 0
        self._piece = survey.piece[rows]
        self._low = np.maximum(survey.low[rows], space.slab.low)
        self._high = np.minimum(survey.high[rows], space.slab.high)
        balls = (survey.balls * share)[rows]
        self.balls = float(balls.sum())
        # A border between two slabs holds less than one of their ranges, and is not divided.
        usual = min(survey.balls.sum(), space.balls_per_slab)
        self.ranges = 1 if self.ranges * self.balls < usual / 2 else self.ranges
        # Parts that need few templates still need enough points to find their shape.
        weight = balls + (0.02 * self.balls + 1) * share[rows] / share.sum()
        self._cumulative = np.cumsum(weight) / weight.sum()
        self._uniform = UniformSampler(space, cells=256)
        corners = chart.mass_corners()
        scale = chart.scale(corners)
        self._corners = corners[(scale >= space.slab.low) & (scale <= space.slab.high)]
        if space.is_cut:
            self._corners = space.tips[:, [0, 1, -1]]
        self.families = [Family.DENSE, Family.UNIFORM, Family.FACES]
        self.families += [Family.CORNERS] if len(self._corners) else []
        self.reported = self.families

    def draw(self, family: Family, count: int, rng: np.random.Generator) -> Points:
        """Return so many points, unless the slab holds next to nothing of the region."""
        space = self.space
        if family == Family.UNIFORM:
            return self._uniform.draw(count, rng)
        if family == Family.DENSE:
            return admitted_draws(space, self._dense, count, rng)
        points = self._dense(count, rng)
        if family == Family.FACES:
            points[: count // 4] = self._uniform.in_box(count // 4 + 1, rng)[1:]
            self._push_to_faces(points, rng)
        if family == Family.CORNERS:
            points[:, [0, 1, -1]] = rng.choice(self._corners, count)
            points[:, 2:-1] = _snapped(points[:, 2:-1], self.space.chart.face_chance, rng)
        if not space.is_cut:
            return points
        if family == Family.FACES:
            return space.boundary.onto_faces(points, rng)
        tips = rng.choice(space.tips, count // 3)
        at_tips = [tips, space.boundary.around(tips, rng)]
        return np.concatenate([*at_tips, space.boundary.onto_faces(points[2 * len(tips) :], rng)])

    def mixture(self, count: float, rng: np.random.Generator) -> Points:
        """Return about `count` points from all the families.

        A cloud keeps the first point in each cell. Edges, corners and faces therefore come first,
        or points just inside would stand in for the region's boundary.
        """
        faces = min(_FACES_PER_DIMENSION * len(self.space.chart.free), _MOST_FACES)
        shares = {Family.CORNERS: _CORNERS, Family.FACES: faces, Family.UNIFORM: _UNIFORM}
        shares[Family.DENSE] = 1 - _EDGES - sum(shares.values())
        drawn = [self._on_edges(math.ceil(_EDGES * count), rng)]
        for family in reversed(self.families):
            drawn.append(self.draw(family, math.ceil(shares[family] * count), rng))
        return np.concatenate([self.space.as_siblings(points) for points in drawn])

    def within(
        self, family: Family, parts: Sequence[Slab], count: int, rng: np.random.Generator
    ) -> Points:
        """Return those of `count` points of a family that lie in these parts of the slab."""
        points = self.draw(family, count, rng)
        scale = self.space.chart.scale(points)
        inside = np.any([(scale >= low) & (scale <= high) for low, high in parts], axis=0)
        return self.space.as_siblings(points[inside])

    def _on_edges(self, count: int, rng: np.random.Generator) -> Points:
        """Return points with all but one or two coordinates at the slab's bounds.

        Its outline is made of these. No family has many, least of all where two slabs meet.
        """
        chart, points = self.space.chart, self._dense(count, rng)
        if not len(chart.free) or not count:
            return points[:0]
        piece, bounded = piece_of(points), points.copy()
        bounded[:, 1:-1] = np.where(chart.periodic[1:], points[:, 1:-1], points[:, 1:-1].round())
        scale = np.clip(chart.scale_range[piece, rng.integers(2, size=count)], *self.space.slab)
        bounded[:, 0] = np.clip(chart.first_coordinate(scale, piece), 0, 1)
        rows, columns = np.arange(count), rng.choice(chart.free, (2, count))
        columns[1, ::2] = columns[0, ::2]
        bounded[rows, columns] = points[rows, columns]
        return self.space.boundary.onto_faces(bounded, rng) if self.space.is_cut else bounded

    def at_corners(self, points: Points) -> Column:
        """Return which points lie at a corner in the masses."""

        def keys(masses: Array) -> Column:
            return masses[:, 0] + 1j * (masses[:, 1] + 2 * masses[:, -1])

        return np.isin(keys(points), keys(self._corners))

    def near(self, parents: Points, rng: np.random.Generator) -> Points:
        """Return points like the parents at other chirp masses.

        A region changes slowly along its length, so points that are drawn near its fringe, which
        the families seldom reach, lie on the fringe too.
        """
        chart, slab = self.space.chart, self.space.slab
        points = parents.copy()
        piece, scale = piece_of(points), chart.scale(points)
        # In a narrow slab, long steps would all end on its two faces.
        shortened = np.minimum((slab.high - slab.low) / scale / _WIDE_SLAB, 1)
        spread = shortened * _log_uniform(_SCALE_SPREAD, len(points), rng)
        scale = np.clip(scale * np.exp(spread * rng.standard_normal(len(points))), *slab)
        points[:, 0] = chart.first_coordinate(scale, piece) * chart.varies[piece, 0]
        jitter = _log_uniform(_JITTER, len(points), rng)
        for column in np.union1d(chart.free, 0):
            x = points[:, column]
            if column:
                x = x + jitter * rng.standard_normal(len(x), np.float32) * ((x > 0) & (x < 1))
            points[:, column] = x % 1 if chart.periodic[column] else np.clip(x, 0, 1)
        if not self.space.is_cut:
            return points
        boundary, outside = self.space.boundary, ~self.space.admits(points)
        axes = boundary.any_axes(points[outside], rng)
        points[outside] = boundary.projected(points[outside], axes, parents[outside])[0]
        return points

    def _dense(self, count: int, rng: np.random.Generator) -> Points:
        """Return points whose density along the chirp scale is that of the survey's templates."""
        # Stratified along the region, so that no stretch is left short of points by chance.
        rows = np.searchsorted(self._cumulative, (np.arange(count) + rng.random(count)) / count)
        rows = rng.permutation(np.minimum(rows, len(self._piece) - 1))
        scale = self._low[rows] + rng.random(count) * (self._high - self._low)[rows]
        return self.space.chart.random(rng, self._piece[rows], scale)

    def _push_to_faces(self, points: Points, rng: np.random.Generator) -> None:
        """Move each point, in place, onto one or more of the box's faces."""
        chart, slab = self.space.chart, self.space.slab
        inner = chart.free[(chart.free > 0) & ~chart.periodic[chart.free]]
        points[:, inner] = _snapped(points[:, inner], chart.face_chance, rng)
        if len(inner):
            points[np.arange(len(points)), rng.choice(inner, len(points))] = rng.integers(
                2, size=len(points)
            )
        # The two ends in chirp mass are faces as well.
        rows = np.flatnonzero(rng.random(len(points)) < 0.04)
        piece = piece_of(points[rows])
        scale = np.clip(chart.scale_range[piece, rng.integers(2, size=len(rows))], *slab)
        points[rows, 0] = np.clip(chart.first_coordinate(scale, piece), 0, 1)
        points[rows, 1] = _snapped(rng.random(len(rows)), 0.2, rng)
        points[:] = points.take(rng.permutation(len(points)), axis=0)


def _log_uniform(bounds: Sequence[float], count: int, rng: np.random.Generator) -> Column:
    return np.exp(rng.uniform(np.log(bounds[0]), np.log(bounds[1]), count))


def _snapped(coordinates: Array, chance: float, rng: np.random.Generator) -> Array:
    """Return the coordinates, each rounded to its nearer bound with this chance."""
    return np.where(rng.random(coordinates.shape) < chance, coordinates.round(), coordinates)


# ------------------------------------------------------------
# Covering a population in place of a region: where its misses go, and the signals of a slab.
#
# Signals that occur are far fewer than those that could. So the misses are left to the slabs where
# a template would serve the fewest sources, and within a slab to the templates that serve the
# fewest.

# A stratum must beat the coverage by so many standard errors. Each round gives chance another try
# at passing it, and a user's check with fewer signals should pass too.
STANDARD_ERRORS = 2.6
_SIZE_EXPONENT = 0.25  # With several harmonics, a cover grows as the misses to minus this power.
_STRICTEST = 1 / 3  # of the bank's share of misses; a slab's audit could not resolve fewer
_UNIFORM_POINTS = 200_000
_HOPELESS = 0.5  # A slab that may miss more than this share of its sources gets no templates.


def may_miss(coverage: float, count: int) -> float:
    """Return the share of so many points that can be missed, if they are to show the coverage."""
    return max(1 - coverage - STANDARD_ERRORS * coverage_error(coverage, count), 0.0)


def population_in(slabs: Sequence[Slab], space: Space, sample: Table | None) -> Column:
    """Return the share of a weighted sample of points, or else of the uniform family,
    in each slab.
    """
    if sample is None:
        points = UniformSampler(space).draw(_UNIFORM_POINTS, np.random.default_rng(0))
        sample = {"points": points, "weight": np.ones(len(points))}
    scale = space.chart.scale(sample["points"])
    order = np.argsort(scale)
    below = np.append(0, np.cumsum(sample["weight"][order])) / sample["weight"].sum()
    return np.diff(below[np.searchsorted(scale[order], np.array(slabs))])[:, 0]


def coverages_of_slabs(work: Column, shares: Column, coverage: float, count: int) -> Column:
    """Return the coverage of each slab with which the fewest templates cover the whole; 0 for none.

    Slabs hold these `shares` of the population, and audits have `count` points. A slab's size goes
    as work * misses^-e, and the sum of those is least when misses go as (work / share)^(1 / (1 +
    e)).
    """
    allowed = may_miss(coverage, count)
    if np.count_nonzero(shares) == 1 or not allowed:
        return np.where(shares > 0, coverage, 0.0)
    dearness = (work / np.maximum(shares, 1e-300)) ** (1 / (1 + _SIZE_EXPONENT))

    def misses_at(log_price: float) -> Column:
        misses = np.maximum(np.exp(log_price) * dearness, _STRICTEST * allowed)
        return np.where(misses > max(_HOPELESS, allowed), 1.0, misses)

    # The misses jump where a slab is given up, so take the price just below the root.
    root = scipy.optimize.bisect(lambda x: shares @ misses_at(x) - allowed, -60, 60, xtol=1e-13)
    misses = misses_at(root - 1e-12)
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
        """Return about `count` points of the population.

        The sample's own rows are among them if they are few, as verify will test just those.
        """
        drawn = self.space.as_siblings(self.draw(self.families[0], int(count) + 1, rng))
        if self._sources and len(self._sources.points) < count:
            return np.concatenate([self._sources.points, drawn])
        return drawn

    def near(self, parents: Points, rng: np.random.Generator) -> Points:
        """Return points like the parents. A sample may be narrower than any step, so it is drawn
        anew.
        """
        if self._sources:
            return self._sources.draw(len(parents), rng)
        return super().near(parents, rng)
