"""One round of relaxing: learn from new points where the layout is weak, then move, remove and add
templates. relaxation.py does the moving."""

import math

import numpy as np

from ...arrays import Column
from .audit import Audited
from .cloud import Cloud, Sieve, join_clouds
from .filling import plug
from .relaxation import FIRST_LEVEL, REACH, Relaxation
from .search import search_size, weak_points
from .signals import Family
from .state import Cover, Stratum

_FRUITFUL_PRUNING = 0.03  # of the templates; a round that removes fewer is not worth its time
# A failed stratum's depth shrinks by the factor that it failed by, within these bounds. A few rare
# signals can make that factor large, and a small one would take many rounds.
_TIGHTENING = 0.95, 0.98
_RARE = 3  # e-foldings past the depth demanded, beyond which moves seldom serve a point


def relax(cover: Cover, strata: list[Stratum], audited: Audited) -> None:
    space, layout, history, size = (
        cover.space,
        cover.layout,
        cover.history,
        len(cover.layout.points),
    )
    if not history.pruning:
        history.failures.append([stratum for stratum in strata if not stratum.passed])
    history.rounds += 1
    cover.clouds.append(newest := notable_points(cover, audited))
    demanded = np.concatenate([demanded_depths(cover, cloud) for cloud in cover.clouds])
    design, last = min(cover.design_depth, 1), slice(len(demanded) - newest.size, None)
    limit = np.maximum(demanded, design)
    # A point that is deeper than this gets a template of its own. A lattice has a shallow cusp in
    # every cell, where one would serve next to nothing, so there a point must be twice as rare.
    rare = _RARE * space.e_folding * (1 + layout.on_lattice.any())
    deepest = np.clip(demanded * (1 + rare), design, cover.deepest_hole)
    if space.lloyd_steps:  # These draw a new template in from its hole, where it may spare others.
        plug(cover, newest, deepest[last])
    relaxation = layout.relaxation(
        cover.clouds,
        limit * np.concatenate([cloud.allowed for cloud in cover.clouds]),
        _unsettled(cover, demanded[last]),
    )
    # A move that the frames promise may never arrive, as at a corner of equal masses. So where a
    # stratum has failed, its deep points are looked at again whatever the frames promise.
    holes = (demanded < cover.design_depth) & (relaxation.depths()[0] * limit > deepest)
    _centre(cover, relaxation, len(limit))
    if history.pruning or len(layout.points) > size:
        relaxation.prune(layout.removable, 1 - space.margin)
        _centre(cover, relaxation, len(limit))
        fruitful = (~relaxation.alive).sum() > _FRUITFUL_PRUNING * layout.removable + 1
        history.pruning &= bool(fruitful) and not layout.mostly_lattice
    holes |= relaxation.depths()[0] * limit > deepest
    layout.apply(relaxation)
    parts = np.split(holes, np.cumsum([cloud.size for cloud in cover.clouds])[:-1])
    plug(cover, join_clouds(list(map(Cloud.take, cover.clouds, parts))), deepest[holes])
    history.pruning &= len(layout.points) <= size


def notable_points(cover: Cover, audited: Audited) -> Cloud:
    """The deepest in each small cell: a corner's neighbour must not stand in for it."""
    least = cover.notable_share * min(cover.design_depth, 1)
    found = [(cloud.take(depth > least), depth[depth > least]) for cloud, depth in audited]
    count = search_size(cover, cover.space.points_per_template)
    clouds, depths = zip(
        *found, weak_points(cover, count, cover.notable_share * cover.design_depth)
    )
    sieve = Sieve(cover.space, 0.1 * math.sqrt(cover.space.mismatch))
    sieve.add(join_clouds(clouds).take(np.argsort(-np.concatenate(depths))))
    return sieve.cloud()


def _centre(cover: Cover, relaxation: Relaxation, points: int) -> None:
    """Lloyd's steps heed no limit on a point's depth, as limits would jam them."""
    steps = cover.space.lloyd_steps
    relaxation.gather(np.ones(points), len(cover.layout.points), REACH, steps, sharpness=4)
    relaxation.centre(cover.layout.on_lattice, cover.space.margin)


def demanded_depths(cover: Cover, cloud: Cloud) -> Column:
    """The design depth, less wherever a stratum has failed."""
    depth, scale = np.full(cloud.size, cover.design_depth), cover.space.chart.scale(cloud.points)
    for strata in cover.history.failures:
        factor = np.ones(cloud.size)  # the families overlap, so only the worst counts
        for stratum in strata:
            affected = (scale >= stratum.low) & (scale <= stratum.high)
            kept = np.clip(1 / stratum.depth, *_TIGHTENING)
            if stratum.family == Family.CORNERS:  # They are few, so each miss gets a template now.
                affected, kept = cover.signals.at_corners(cloud.points), 1 - cover.space.margin
            factor[affected] = np.minimum(factor[affected], kept)
        depth *= factor
    return depth


def _unsettled(cover: Cover, demanded: Column) -> Column | None:
    """Amid a lattice, the templates that have reason to move, by the newest points and the depths
    demanded of them. Most have none."""
    layout = cover.layout
    if not layout.mostly_lattice:
        return None
    unsettled = np.arange(layout.whitened.rows) < layout.removable
    unsettled[: len(layout.points)] = ~layout.on_lattice
    newest, level = cover.clouds[-1], FIRST_LEVEL * demanded
    near = layout.index.candidates(newest.located.take(layout.depths(newest, level) > level), 1)
    unsettled[near[near >= 0]] = True
    return unsettled
