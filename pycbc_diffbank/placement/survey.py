"""How many templates each part of a region needs, before any is placed.

Counting by proper volume fails where a direction is thinner than a template. So the survey
measures, around sample points, the share of the region that one template really covers. The phase
is nearly linear in the chirp scale, so each sample stands for a whole line through the region,
and the length of that line inside a template's ball is the root of a quadratic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..geometry.atlas import Atlas
from ..geometry.chart import piece_of
from ..geometry.problem import allowed_mismatch
from ..geometry.space import Slab, Space
from ..parameters import Array

_SLICES = 14
_SLICES_PER_PIECE = 5
_ANCHORS = 192
_FEWEST_LINES = 1024
_MOST_LINES = 65536
_ENOUGH_NEIGHBOURS = 6
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Survey:
    """One row per anchor point. `measure` is the part of the region that the anchor stands for,
    `ball` the part within the minimal match of it, and `reach` how far in chirp scale that goes."""

    piece: Array
    low: Array
    high: Array
    measure: Array
    ball: Array
    reach: Array

    @property
    def balls(self) -> Array:
        """How many templates would fill each anchor's part if they could do so with no overlap."""
        return self.measure / np.maximum(self.ball, 1e-300)

    def share_in(self, slab: Slab) -> Array:
        """The part of each anchor's range of chirp scale that lies in a slab."""
        inside = np.minimum(self.high, slab.high) - np.maximum(self.low, slab.low)
        flat = self.high == self.low
        return np.where(
            flat, inside == 0, np.maximum(inside, 0) / np.where(flat, 1, self.high - self.low)
        )


def survey(space: Space, density: Callable[[Array], Array] | None = None) -> Survey:
    """Survey the region under a density on the chart; by default a flat one."""
    ranges = space.chart.scale_range
    cuts = np.unique(
        np.concatenate(
            [
                np.geomspace(ranges.min(), ranges.max(), _SLICES + 1),
                *(np.linspace(low, high, _SLICES_PER_PIECE + 1) for low, high in ranges),
            ]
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
    pieces: Array,
    density: Callable[[Array], Array] | None,
    rng: np.random.Generator,
) -> tuple[Array, ...]:
    chart, count = space.chart, _FEWEST_LINES
    middle = (slab.low + slab.high) / 2
    while True:
        points = chart.random(rng, rng.choice(pieces, count), np.full(count, middle))
        chords, reach = _chords(space, points)
        if (
            count >= _MOST_LINES
            or np.median(np.count_nonzero(chords, axis=1)) >= _ENOUGH_NEIGHBOURS
        ):
            break
        count *= 4
    piece = piece_of(points)
    low, high = chart.scale_range[piece].T
    weight = (
        space.admits(points) * np.maximum(high - low, 1e-9 * low)
        if density is None
        else density(points)
    ) * len(pieces)
    extent = (slab.high - slab.low) / (high - low) if slab.high > slab.low else np.ones(count)
    anchors = slice(_ANCHORS)
    return (
        piece[anchors],
        np.full(_ANCHORS, slab.low),
        np.full(_ANCHORS, slab.high),
        (weight * extent)[anchors] / _ANCHORS,
        chords @ weight / count,
        reach,
    )


def _chords(space: Space, points: Array) -> tuple[Array, Array]:
    """For each anchor, the range of each point's first coordinate that matches, and its reach."""
    chart = space.chart
    low, high = chart.scale_range[piece_of(points)].T
    stretch = chart.scale(points) / np.maximum(high - low, 1e-9 * low)
    ahead = points.copy()
    step = _STEP * np.minimum(stretch, 1) * np.where(points[:, 0] > 0.5, -1, 1)
    ahead[:, 0] += step
    here, there = space.tracks(points), space.tracks(ahead)
    atlas = Atlas(here, space.tracker.quadrature.frequencies, space.mismatch, np.inf)
    x = atlas.embed(here, 0, precision=np.float64)
    velocity = (atlas.embed(there, 0, precision=np.float64) - x) / step[:, None]
    anchors = x[:_ANCHORS]
    speed = np.maximum((velocity**2).sum(axis=1), 1e-12)
    closest = (anchors @ velocity.T - (x * velocity).sum(axis=1)) / speed
    distance = (anchors**2).sum(axis=1)[:, None] + (x**2).sum(axis=1) - 2 * anchors @ x.T
    allowed = allowed_mismatch(space.problem, chart.parameters(points[:_ANCHORS]))
    half = np.sqrt(np.maximum((allowed[:, None] - distance) / speed + closest**2, 0))
    # The lines are straight only over a modest change of chirp scale.
    first = np.maximum(closest - half, np.maximum(-points[:, 0], -0.5 * stretch))
    last = np.minimum(closest + half, np.minimum(1 - points[:, 0], stretch))
    farthest = np.maximum(-first, last) * (high - low) * (last > first)
    return np.maximum(last - first, 0), farthest.max(axis=1)
