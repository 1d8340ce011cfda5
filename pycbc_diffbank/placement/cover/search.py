"""Drawing the points that matter: a first even cloud, then those where a layout is weak."""

import math

import numpy as np

from ...arrays import Column, Points
from ...problem.regions.slabs import Slab
from .cloud import Cloud, Sieve, crowds, in_chunks, join_clouds
from .signals import Family
from .state import USUAL_COVERAGE, Cover

_FEWEST_POINTS = 8000  # in a cloud or a search; fewer would miss a small bank's rare signals
_POINTS_PER_BALL = 21  # of the survey's count, in the first cloud
_CELL = 0.25  # radii; two points that are closer tell the same, so the first cloud keeps one
# Sparse cells get further points, until a generation of them reaches only this share more cells.
_SETTLED, _MOST_GENERATIONS = 0.03, 12
_LATTICE_INTEREST = 0.2  # A lattice has few surprises, so it draws this share of a search.
_NEAR_HOLES = 0.2  # of a hunt is drawn near the points that its other points found uncovered


def first_cloud(cover: Cover) -> Cloud:
    """The families of signals, and further points wherever those lie sparse."""
    space, signals, radius = cover.space, cover.signals, math.sqrt(cover.space.mismatch)
    sieve = Sieve(space, _CELL * radius)
    count = _sized(cover, _POINTS_PER_BALL * signals.balls)
    points = signals.mixture(count, cover.rng)
    drawn: list[Points] = []
    cells: list[Column] = []
    reached = 0.0
    for _ in range(_MOST_GENERATIONS):
        drawn.append(points)
        for cloud in in_chunks(space, points):
            cells.append(space.cells(cloud.located, radius))
            sieve.add(cloud)
        crowd = crowds(np.concatenate(cells))
        before, reached = reached, (1 / crowd).sum()
        lacking = cover.rng.poisson(np.maximum(space.points_per_cell - crowd, 0) / crowd / 2)
        if not lacking.any() or reached < (1 + _SETTLED) * before:
            break
        points = signals.near(np.repeat(np.concatenate(drawn), lacking, axis=0), cover.rng)
    return sieve.cloud()


def search_size(cover: Cover, per_template: float) -> int:
    irregular = np.count_nonzero(~cover.layout.on_lattice)
    templates = irregular + _LATTICE_INTEREST * (cover.layout.whitened.rows - irregular)
    return _sized(cover, per_template * templates)


def _sized(cover: Cover, count: float) -> int:
    """A cover misses fewer signals the more points it has seen, so a low coverage needs fewer."""
    if cover.signals.neglects_rare:
        count *= min(math.sqrt((1 - USUAL_COVERAGE) / (1 - cover.goal.coverage)), 1)
    return int(max(count, cover.space.affordable(_FEWEST_POINTS)))


def _fresh_points(cover: Cover, count: int) -> Points:
    """Once only some strata still fail, points of the others would be drawn in vain."""
    failed = cover.history.failures[-1] if cover.history.failures else []
    if cover.history.relaxed or not failed:
        return cover.signals.mixture(count, cover.rng)
    parts: dict[Family, list[Slab]] = {}
    for one in failed:
        parts.setdefault(one.family, []).append(Slab(one.low, one.high))
    return np.concatenate(
        [
            cover.signals.within(family, its, count // len(parts), cover.rng)
            for family, its in parts.items()
        ]
    )


def weak_points(
    cover: Cover, count: int, least: float | None, earlier: Points | None = None
) -> tuple[Cloud, Column]:
    """Of so many new points, those deeper than `least` (None: the deepest fifth), with depths.

    Some are drawn near any `earlier` holes, in place of points of the families.
    """
    layout, signals, rng, found, depths = cover.layout, cover.signals, cover.rng, [], []

    def screen(points: Points) -> None:
        for cloud in in_chunks(cover.space, points):
            depth = layout.depths(cloud, least or cover.notable_share * cover.design_depth)
            rows = np.argsort(-depth)[: cloud.size // 5 + 1] if least is None else depth > least
            found.append(cloud.take(rows))
            depths.append(depth[rows])

    near = int((_NEAR_HOLES if least is None else cover.space.near_holes) * count)
    if earlier is not None and len(earlier):
        screen(signals.near(rng.choice(earlier, near), rng))
        count -= near
    screen(points := _fresh_points(cover, count - near))
    near = near * len(points) // (count - near)
    excess = np.clip(np.concatenate(depths) / cover.design_depth - 0.99, 1e-4, 1)
    if near and len(excess):
        missed = np.concatenate([cloud.points for cloud in found])
        screen(signals.near(rng.choice(missed, near, p=excess / excess.sum()), rng))
    return join_clouds(found), np.concatenate(depths)
