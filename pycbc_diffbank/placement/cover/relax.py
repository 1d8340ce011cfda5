"""One round of relaxing: learn from new points where the layout is weak, then move, remove and add
templates. relaxation.py does the moving."""

import math

import numpy as np

from ...arrays import Column
from .audit import Audited
from .cloud import Cloud, Sieve, join_clouds
from .filling import plug
from .relaxation import FIRST_LEVEL, Relaxation
from .search import search_size, weak_points
from .signals import Family
from .state import ORPHAN_EXCESS, Cover, Stratum, most_missed

_SEARCH_PER_TEMPLATE = 25  # points
_NOTABLE_DEPTH = 0.8  # a shallower point tells the relaxation nothing
_PRUNING_MARGIN = 0.13  # of depth, that removing a template must leave
_MARGIN_CUT, _LEAST_MARGIN = 0.045, 0.035  # it shrinks by steps while coverage can be spared,
_SPARE_COVERAGE = 0.3  # which is while no stratum misses this share of what it may
_FRUITFUL_PRUNING = 0.03  # of the templates: a round that removes fewer ends the pruning
_TRUSTING_ROUNDS = 10  # with no care; in these a move that the frames promise is taken as made
_TIGHTENING = 0.95, 0.98  # the least and the most of its depth that a failed stratum keeps,
_HASTY_TIGHTENING = 0.92, 0.96  # and where rounds are costly; this would plug a lattice's cusps
_LLOYD_STEPS = 16  # if waveforms were so costly that arithmetic were free


def is_relaxed(cover: Cover, strata: list[Stratum]) -> bool:
    """Whether nothing is left to gain or mend. Coverage to spare starts the pruning again."""
    history = cover.history
    spare = most_missed(strata) < _SPARE_COVERAGE * (1 - cover.demands.coverage)
    room = _pruning_margin(cover) - _MARGIN_CUT > _LEAST_MARGIN and not cover.layout.mostly_lattice
    if spare and room and not history.pruning:
        history.pruning, history.cuts_of_margin = True, history.cuts_of_margin + 1
    return not history.pruning and all(stratum.passed for stratum in strata)


def _pruning_margin(cover: Cover) -> float:
    return _PRUNING_MARGIN * cover.care - _MARGIN_CUT * cover.history.cuts_of_margin


def relax(cover: Cover, strata: list[Stratum], audited: Audited) -> None:
    layout, history, size = cover.layout, cover.history, len(cover.layout.points)
    if not history.pruning:
        history.failures.append([stratum for stratum in strata if not stratum.passed])
    history.rounds, history.clean_hunts = history.rounds + 1, 0  # moves can open holes
    cover.clouds.append(notable_points(cover, audited))
    demanded = np.concatenate([_demanded_depths(cover, cloud) for cloud in cover.clouds])
    design = min(cover.design_depth, 1)
    limit = np.maximum(demanded, design)
    relaxation = layout.relaxation(
        cover.clouds,
        limit * np.concatenate([cloud.allowed for cloud in cover.clouds]),
        _unsettled(cover, demanded[len(demanded) - cover.clouds[-1].size :]),
    )
    orphan = (1 + ORPHAN_EXCESS * cover.space.effort) * demanded
    orphan = np.clip(orphan, design, cover.deepest_hole)
    # A move that the frames promise may never arrive, as at a corner of equal masses. So where a
    # stratum keeps failing, its deep points are looked at again whatever the frames promise.
    stranded = np.zeros(len(limit), bool)
    if history.rounds > _TRUSTING_ROUNDS * (1 - cover.care):
        stranded = (demanded < cover.design_depth) & (relaxation.depths()[0] * limit > orphan)
    _centre(cover, relaxation, len(limit))
    if history.pruning:
        relaxation.prune(layout.removable, 1 - _pruning_margin(cover))
        _centre(cover, relaxation, len(limit))
        fruitful = (~relaxation.alive).sum() > _FRUITFUL_PRUNING * layout.removable + 1
        history.pruning = bool(fruitful) and not layout.mostly_lattice
    stranded |= relaxation.depths()[0] * limit > orphan
    layout.apply(relaxation)
    parts = np.split(stranded, np.cumsum([cloud.size for cloud in cover.clouds])[:-1])
    orphans = join_clouds([cloud.take(rows) for cloud, rows in zip(cover.clouds, parts)])
    plug(cover, orphans, orphan[stranded])
    history.pruning &= len(layout.points) <= size


def notable_points(cover: Cover, audited: Audited) -> Cloud:
    """The deepest in each small cell: a corner's neighbour must not stand in for it."""
    least = _NOTABLE_DEPTH * min(cover.design_depth, 1)
    found = [(cloud.take(depth > least), depth[depth > least]) for cloud, depth in audited]
    count = search_size(cover, _SEARCH_PER_TEMPLATE)
    clouds, depths = zip(*found, weak_points(cover, count, _NOTABLE_DEPTH * cover.design_depth))
    sieve = Sieve(cover.space, 0.1 * math.sqrt(cover.space.mismatch))
    sieve.add(join_clouds(clouds).take(np.argsort(-np.concatenate(depths))))
    return sieve.cloud()


def _centre(cover: Cover, relaxation: Relaxation, points: int) -> None:
    """With few points, a cell's centre is better told by them all than by the deepest alone."""
    steps = round(_LLOYD_STEPS * min(1 - cover.space.effort, 0.5))
    relaxation.gather(np.ones(points), len(cover.layout.points), 1.0, steps, sharpness=4)
    relaxation.centre(cover.layout.on_lattice, cover.care)


def _demanded_depths(cover: Cover, cloud: Cloud) -> Column:
    """The design depth, less wherever a stratum has failed."""
    depth, scale = np.full(cloud.size, cover.design_depth), cover.space.chart.scale(cloud.points)
    kept = _TIGHTENING if cover.space.embedded else _HASTY_TIGHTENING
    for strata in cover.history.failures:
        factor = np.ones(cloud.size)  # the families overlap, so only the worst counts
        for stratum in strata:
            affected = (scale >= stratum.low) & (scale <= stratum.high)
            if stratum.family == Family.CORNERS:
                affected = cover.signals.at_corners(cloud.points)
            factor[affected] = np.minimum(factor[affected], np.clip(1 / stratum.depth, *kept))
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
