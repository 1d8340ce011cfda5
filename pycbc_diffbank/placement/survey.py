"""How many templates each part of a region needs, before any is placed.

Counting by proper volume fails where a direction is thinner than a template. So the survey
measures, around sample points, the share of the region that one template really covers.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from itertools import pairwise
from typing import Annotated

import numpy as np

from ..core.arrays import Array, Column, Points
from ..matching.space import Space
from ..problem.regions.chart import Slab, piece_of

_SLICES_PER_E_FOLDING = 2  # of the chirp scale, besides those that the kind asks for
_ANCHORS = 192  # points of a slice whose balls are measured
_FEWEST_LINES, _MOST_LINES = 1024, 65536
_ENOUGH_NEIGHBOURS = 6  # lines through a ball, for its size to be known within a half
_BINS, _EVEN_SHARE = 8, 0.2  # of each coordinate, and of the lines, when those are drawn again


@dataclass(frozen=True, eq=False)
class Survey:
    """One row per anchor point. `measure` is the part of the region that the anchor stands for,
    `ball` the part within the minimal match of it, and `reach` how far in chirp scale that goes."""

    piece: Column
    low: Column
    high: Column
    measure: Column
    ball: Column
    reach: Column

    @property
    def balls(self) -> Column:
        """How many templates would fill each anchor's part if they could do so with no overlap."""
        return self.measure / np.maximum(self.ball, 1e-300)

    def share_in(self, slab: Slab) -> Column:
        """Return the part of each anchor's range of chirp scale that lies in a slab."""
        inside = np.minimum(self.high, slab.high) - np.maximum(self.low, slab.low)
        flat = self.high == self.low
        return np.where(
            flat, inside == 0, np.maximum(inside, 0) / np.where(flat, 1, self.high - self.low)
        )


def survey(space: Space, density: Callable[[Points], Column] | None = None) -> Survey:
    """Survey the region under a density on the chart; by default a flat one."""
    ranges = space.chart.scale_range
    counts = space.affordable(space.slices) + _SLICES_PER_E_FOLDING * np.ptp(np.log(ranges), axis=1)
    cuts = np.unique(
        np.concatenate(
            [np.geomspace(a, b, max(int(n), 1) + 1) for (a, b), n in zip(ranges, counts)]
        )
    )
    cuts = cuts[np.append(True, np.diff(cuts) > 1e-9 * cuts[1:])]
    cuts[-1] = ranges.max()
    slabs = [Slab(low, high) for low, high in pairwise(cuts)]
    rng = np.random.default_rng(0)
    slices = []
    for slab in slabs:
        middle = (slab.low + slab.high) / 2
        pieces = np.flatnonzero((ranges[:, 0] < middle) & (middle < ranges[:, 1]))
        if len(pieces):
            slices.append(_slice(space, slab, pieces, density, rng))
    for piece in np.flatnonzero(~space.chart.varies[:, 0]):  # of one chirp mass
        slab = Slab(ranges[piece, 0], ranges[piece, 0])
        slices.append(_slice(space, slab, np.array([piece]), density, rng))
    return Survey(*(np.concatenate(column) for column in zip(*slices)))


def _slice(
    space: Space,
    slab: Slab,
    pieces: Column,
    density: Callable[[Points], Column] | None,
    rng: np.random.Generator,
) -> tuple[Column, ...]:
    """Return the columns of a `Survey` for one range of chirp scale."""
    chart = space.chart
    count = int(np.clip(space.affordable(2 * _FEWEST_LINES), _ANCHORS, _FEWEST_LINES))
    middle = (slab.low + slab.high) / 2
    shares = None
    while True:
        points = chart.random(rng, rng.choice(pieces, count), np.full(count, middle))
        importance = 1.0 if shares is None else _concentrate(points[:, 1:-1], shares)
        admitted = space.admits(points)
        if density is None and space.is_cut:
            # A thin part needs templates by its length. Any spread of the points can count them.
            outside = np.flatnonzero(~admitted)
            # Lines are compared at one chirp scale, unless the region has nothing at that one.
            for part in (Slab(middle, middle), slab):
                found_inside = replace(space.boundary, slab=part).into_region(points[outside], rng)
                if len(found_inside):
                    break
            rows = outside[: len(found_inside)]
            points[rows], admitted[rows] = found_inside, True
        if chart.constrained:  # the model need not hold beyond a constraint
            points[~admitted] = points[admitted.argmax()] if admitted.any() else space.typical(1)
        lines = space.lines(points, rng)
        first, chords = lines.chords(slice(_ANCHORS))
        piece = piece_of(points)
        low, high = chart.scale_range[piece].T
        weight = (np.maximum(high - low, 1e-9 * low) if density is None else density(points)) * (
            admitted * importance * len(pieces)
        )
        extent = (slab.high - slab.low) / (high - low) if slab.high > slab.low else 1.0
        found = Survey(
            piece[:_ANCHORS],
            np.full(_ANCHORS, slab.low),
            np.full(_ANCHORS, slab.high),
            (weight * extent)[:_ANCHORS] / _ANCHORS,
            chords @ weight / count,
            lines.reaches(first, chords),
        )
        # An anchor that meets few lines but its own needs more templates than that tells.
        lonely = np.count_nonzero(chords, axis=1) < _ENOUGH_NEIGHBOURS
        # More lines are worth their cost only while they are fewer than the templates.
        most = min(_MOST_LINES, space.affordable(found.balls.sum()) / 4)
        if count >= most or found.balls @ lonely <= found.balls.sum() / 2:
            return astuple(found)
        count *= 1 if shares is None else 4
        shares = _shares(points[:_ANCHORS, 1:-1], found.balls)


def _shares(
    coordinates: Annotated[Array, "rows coordinates"], balls: Column
) -> Annotated[Array, "coordinates bins"]:
    """Return for each coordinate the share of lines to draw in each bin: most where templates will
    be.
    """
    counts = np.array([np.histogram(x, _BINS, (0, 1), weights=balls)[0] for x in coordinates.T])
    return (1 - _EVEN_SHARE) * counts / balls.sum() + _EVEN_SHARE / _BINS


def _concentrate(
    coordinates: Annotated[Array, "rows coordinates"], shares: Annotated[Array, "coordinates bins"]
) -> Column:
    """Redistribute uniform coordinates in place. Returns the weights that make up for it."""
    importance = np.ones(len(coordinates))
    for x, share in zip(coordinates.T, shares):
        x[:] = np.interp(x, np.append(0, np.cumsum(share)), np.linspace(0, 1, _BINS + 1))
        importance /= _BINS * share[np.minimum((x * _BINS).astype(int), _BINS - 1)]
    return importance


class Work:
    """The share of all work below each chirp scale, and how far templates reach there."""

    def __init__(self, found: Survey, by_balls: bool) -> None:
        amount = found.balls if by_balls else found.measure
        self.total = float(amount.sum())
        self.scales = np.unique([found.low, found.high])
        below = np.array([amount @ found.share_in(Slab(0, scale)) for scale in self.scales])
        self._below = (below - below[0]) / max(below[-1] - below[0], 1e-300)
        starts, which = np.unique(found.low, return_inverse=True)
        self._middles = np.bincount(which, found.low + found.high) / np.bincount(which) / 2
        self._reach = np.array([np.median(found.reach[which == i]) for i in range(len(starts))])

    def scale_at(self, share: float, digits: int = 6) -> float:
        """Return the chirp scale below which this share of the work lies."""
        if not 0 < share < 1:  # seed templates beyond the region belong to the end slabs
            return 0.0 if share <= 0 else float(1e6 * self.scales[-1])
        # Rounded, so that shards made on unlike processors agree on their borders.
        low, span = self.scales[0], np.ptp(self.scales)
        place = round((np.interp(share, self._below, self.scales) - low) / span, digits)
        return float(f"{low + span * place:.12g}")

    def reach_at(self, shares: Column) -> Column:
        """Return the share of the work that lies within a template's reach of each of these."""
        scale = np.interp(shares, self._below, self.scales)
        half = np.interp(scale, self._middles, self._reach) / 2
        return np.interp(scale + half, self.scales, self._below) - np.interp(
            scale - half, self.scales, self._below
        )
