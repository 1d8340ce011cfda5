"""Covering one slab. `cover_slab` has the steps, in the order of docs/reference/method.md.

It lays a first cover, and then audits and `relax`es it until every stratum passes. Hole searches
follow. For a population, `trim` last drops the templates that its coverage can spare.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Column, Neighbours, Points, Table
from ...core.parameters import concatenate, take
from ..outcome import Outcome, Progress
from .audit import Audited, audit, counts_at_samples, coverage_counts
from .cloud import Cloud, Sieve, in_chunks, join_clouds
from .families import BOUNDARY, Family, may_miss
from .first_cover import first_cover, lattice_keeps_failing, lay_closer
from .holes import (
    fill_shallower_holes,
    first_cloud,
    is_searched_enough,
    plug,
    search_for_holes,
    search_size,
    weak_points,
)
from .relaxation import FIRST_LEVEL, MOVING_REACH, Relaxation
from .state import MOST_ROUNDS, Cover, Stratum

# ------------------------------------------------------------
# Covering one slab, step by step. docs/reference/method.md explains them in this order.


_NEARLY = 2.0  # times the misses that the coverage allows
_MOST_MOVING_ROUNDS = 20  # the usual number is below ten


def cover_slab(
    cover: Cover, fixed: Table, optional: Table, progress: Progress, save: Callable[[Cover], None]
) -> Outcome:
    """Add to the `fixed` templates, keeping those of `optional` that are needed.

    `save` gets the state after each step, and a cover in any such state can be given to go on.
    """
    history = cover.history
    if not cover.clouds and not history.relaxed:
        cover.clouds = [first_cloud(cover)]
        first_cover(cover, fixed, optional)
        save(cover)
    covered = points = 0
    while not (history.relaxed and is_searched_enough(cover)):
        if (history.relaxed or history.searching) and not is_searched_enough(cover):
            search_for_holes(cover)
        else:
            strata, audited = audit(cover)
            covered, points = sum(one.covered for one in strata), sum(one.points for one in strata)
            history.relaxed = not history.pruning and all(stratum.passed for stratum in strata)
            if not history.relaxed:
                _mend(cover, strata, audited, fixed, optional)
        progress(covered, points, len(cover.layout.points))
        save(cover)
    if cover.signals.neglects_rare:
        trim(cover)
    return report(cover, take(optional, cover.layout.kept), concatenate([optional, fixed]))


def _mend(
    cover: Cover, strata: list[Stratum], audited: Audited, fixed: Table, optional: Table
) -> None:
    """Take the next step with a cover that has failed its audit, or is still being pruned."""
    history = cover.history
    history.searching = False
    if history.rounds >= MOST_ROUNDS:
        history.relaxed = history.fell_short = True
    elif _is_wedged(cover, strata):
        history.searching = not is_searched_enough(cover)  # They must come anyway.
        if not history.searching:
            fill_shallower_holes(cover, [one for one in strata if not one.passed])
    else:
        # Moves may open holes, so one more search follows any that came early.
        history.hole_searches = min(history.hole_searches, cover.space.most_hole_searches - 1)
        history.clean_searches = 0
        if lattice_keeps_failing(cover, strata):
            lay_closer(cover, fixed, optional)
        else:
            relax(cover, strata, audited)


def _is_wedged(cover: Cover, strata: list[Stratum]) -> bool:
    """Return whether moves have stopped gaining, so that only filling holes can help.

    That soon happens to a large lattice. Once it nearly passes, it misses most on its boundary,
    where the templates have no room. Any other cover gets many rounds first, as moves add nothing.
    """
    if cover.history.pruning or cover.signals.neglects_rare or cover.goal.worst_match:
        return False
    if cover.history.rounds >= _MOST_MOVING_ROUNDS:
        return True
    inside, on_boundary = (
        max((1 - x.covered / x.points for x in strata if (x.family in BOUNDARY) == side), default=0)
        for side in (False, True)
    )
    allowed = 1 - cover.goal.coverage
    is_near = inside <= allowed and inside <= on_boundary <= _NEARLY * allowed
    return is_near and cover.is_large_lattice


def report(cover: Cover, kept: Table, given: Table) -> Outcome:
    """Return the templates with their coverage on new signals. Those that ended the rounds would
    flatter it.
    """
    history = cover.history
    return Outcome(
        concatenate([cover.layout.table(), kept]),
        counts_at_samples(cover, given)
        if cover.space.problem.sample_rate
        else coverage_counts(cover),
        history.worst,
        search={
            "hunts": history.hole_searches,
            "points": history.points_searched,
            "climbs": history.climbs,
            "short_slabs": int(history.fell_short),
            "unfinished": int(
                history.hole_searches > 0 and not is_searched_enough(cover, unlimited=True)
            ),
        },
    )


# ------------------------------------------------------------
# One round of relaxing: learn from new points where the layout is weak, then move, remove and add
# templates. relaxation.py does the moving.

_FRUITFUL_PRUNING = 0.03  # of the templates; a round that removes fewer is not worth its time
# A failed stratum's relative mismatch shrinks by the factor that it failed by, within these bounds.
# A few rare signals can make that factor large, and a small one would take many rounds.
_TIGHTENING = 0.95, 0.98
_RARE = 3  # e-foldings past the required mismatch, beyond which moves seldom serve a point


def relax(cover: Cover, strata: list[Stratum], audited: Audited) -> None:
    """Do one round: draw poorly matched signals, then move, remove and add templates
    to serve them.
    """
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
    required = np.concatenate([required_mismatches(cover, cloud) for cloud in cover.clouds])
    design, last = min(cover.design_mismatch, 1), slice(len(required) - newest.size, None)
    limit = np.maximum(required, design)
    # A point that is worse than this gets a template of its own. A lattice has a shallow cusp in
    # every cell, where one would serve next to nothing, so there a point must be twice as rare.
    rare = _RARE * space.e_folding * (1 + layout.on_lattice.any())
    highest = np.clip(required * (1 + rare), design, cover.hole_limit)
    if space.lloyd_steps:  # These draw a new template in from its hole, where it may spare others.
        plug(cover, newest, highest[last])
    relaxation = layout.relaxation(
        cover.clouds,
        limit * np.concatenate([cloud.allowed for cloud in cover.clouds]),
        _unsettled(cover, required[last]),
    )
    # A move that the frames promise may never arrive, as at a corner of equal masses. So where a
    # stratum has failed, its poorly matched points are looked at again whatever the frames promise.
    holes = (required < cover.design_mismatch) & (
        relaxation.relative_mismatches()[0] * limit > highest
    )
    _centre(cover, relaxation, len(limit))
    if history.pruning or len(layout.points) > size:
        relaxation.prune(layout.removable, 1 - space.margin)
        _centre(cover, relaxation, len(limit))
        fruitful = (~relaxation.alive).sum() > _FRUITFUL_PRUNING * layout.removable + 1
        history.pruning &= bool(fruitful) and not layout.mostly_lattice
    holes |= relaxation.relative_mismatches()[0] * limit > highest
    layout.apply(relaxation)
    parts = np.split(holes, np.cumsum([cloud.size for cloud in cover.clouds])[:-1])
    plug(cover, join_clouds(list(map(Cloud.take, cover.clouds, parts))), highest[holes])
    history.pruning &= len(layout.points) <= size


def notable_points(cover: Cover, audited: Audited) -> Cloud:
    """Return the worst-matched of the audit's signals and of new ones, one in each small cell."""
    least = cover.notable_share * min(cover.design_mismatch, 1)
    found = [
        (cloud.take(relative > least), relative[relative > least]) for cloud, relative in audited
    ]
    count = search_size(cover, cover.space.points_per_template)
    clouds, relative_mismatches = zip(
        *found, weak_points(cover, count, cover.notable_share * cover.design_mismatch)
    )
    cloud, relative = join_clouds(clouds), np.concatenate(relative_mismatches)
    # A missed corner goes before any worse point beside it. That one is held to its own stratum,
    # which may pass, and then the corner would be left as it is in every round.
    is_missed_corner = relative > 1
    is_missed_corner[is_missed_corner] = cover.signals.at_corners(cloud.points[is_missed_corner])
    sieve = Sieve(cover.space, 0.1 * math.sqrt(cover.space.mismatch))
    sieve.add(cloud.take(np.lexsort((-relative, ~is_missed_corner))))
    return sieve.cloud()


def _centre(cover: Cover, relaxation: Relaxation, points: int) -> None:
    """Centre the templates on their points. Lloyd's steps obey no limit on a mismatch, as limits
    would jam them.
    """
    steps = cover.space.lloyd_steps
    relaxation.gather(np.ones(points), len(cover.layout.points), MOVING_REACH, steps, sharpness=4)
    relaxation.centre(cover.layout.on_lattice, cover.space.margin)


def required_mismatches(cover: Cover, cloud: Cloud) -> Column:
    """Return the relative mismatch to aim at for each point: the design one, less where a stratum
    has failed.
    """
    relative, scale = (
        np.full(cloud.size, cover.design_mismatch),
        cover.space.chart.scale(cloud.points),
    )
    for strata in cover.history.failures:
        factor = np.ones(cloud.size)  # the families overlap, so only the worst counts
        for stratum in strata:
            affected = (scale >= stratum.low) & (scale <= stratum.high)
            kept = np.clip(1 / stratum.relative, *_TIGHTENING)
            if stratum.family == Family.CORNERS:  # They are few, so each miss gets a template now.
                affected, kept = cover.signals.at_corners(cloud.points), 1 - cover.space.margin
            factor[affected] = np.minimum(factor[affected], kept)
        relative *= factor
    return relative


def _unsettled(cover: Cover, required: Column) -> Column | None:
    """Return which templates of a lattice have reason to move; None if there is no lattice, so all
    may.
    """
    layout = cover.layout
    if not layout.mostly_lattice:
        return None
    unsettled = np.arange(layout.whitened.rows) < layout.removable
    unsettled[: len(layout.points)] = ~layout.on_lattice
    newest, level = cover.clouds[-1], FIRST_LEVEL * required
    near = layout.index.candidates(
        newest.embedded.take(layout.relative_mismatches(newest, level) > level), 1
    )
    unsettled[near[near >= 0]] = True
    return unsettled


# ------------------------------------------------------------
# Dropping the templates that serve a population least, as far as its coverage allows.

_POINTS_PER_TEMPLATE = 25  # that put the templates in order
_AUDITS = 4  # So many times an audit's points then tell how far to go.
_SERVERS = 6  # A point with more templates than these hardly needs any one.


def trim(cover: Cover) -> None:
    """Drop the templates that serve fewest sources, as far as the coverage allows.

    One set of sources orders the templates. It would flatter that order, so another says how many
    can go.
    """
    layout, signals, goal = cover.layout, cover.signals, cover.goal
    count = layout.whitened.rows
    servers = _servers(cover, signals.mixture(search_size(cover, _POINTS_PER_TEMPLATE), cover.rng))
    point, rank = np.nonzero(servers >= 0)
    need = np.bincount(servers[point, rank], 1 / np.bincount(point)[point] ** 2, count)
    turn = np.append(np.full(count, layout.removable), -1)  # the last takes the -1s
    turn[np.argsort(need[: layout.removable], kind="stable")] = np.arange(layout.removable)

    fresh = signals.draw(signals.families[0], _AUDITS * goal.n_eff, cover.rng)
    lost_in_turn = np.sort(turn[_servers(cover, fresh)].max(axis=1))
    if len(fresh):
        spared = lost_in_turn[int(may_miss(goal.coverage, goal.n_eff) * len(fresh))]
        layout.keep(turn[:-1] >= spared)


def _servers(cover: Cover, points: Points) -> Neighbours:
    """Return the templates that cover each point, and -1 in place of others."""
    index, parts = cover.layout.index, []
    for cloud in in_chunks(cover.space, points):
        near = index.candidates(cloud.embedded, _SERVERS)
        covers = index.mismatches(cloud.embedded, near) <= cloud.allowed[:, None]
        parts.append(np.where(covers, near, -1))
    return np.concatenate(parts)
