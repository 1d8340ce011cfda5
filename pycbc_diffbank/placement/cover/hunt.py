"""Hunting for holes: climb from poorly matched points to the bottoms of theirs, and fill them."""

import logging
import math

import numpy as np

from ...arrays import Column, Points
from ...kernels import kernel
from ...parameters import row_values
from .cloud import Cloud, cloud_of, join_clouds
from .filling import plug
from .search import search_size, weak_points
from .state import FLOOR_MARGIN, Cover, Stratum, floor_mismatch, most_missed

_POINTS_PER_TEMPLATE = 6
_CLIMBERS_PER_TEMPLATE, _FEWEST_CLIMBERS = 0.125, 500  # the second at full effort
_RIMS = 6  # templates that bound a hole
_STRIDES = 0.15 * 0.9 ** np.arange(32)  # radii
_LONGEST_CLIMB = 0.5  # radii, beyond which a frame does not hold
# With costly waveforms rare signals never stop turning up, and each would take its own template.
_MOST_HUNTS = 12
_TOLERATED_HOLES = 0.008  # per template in the last hunt, at no effort
_NEARLY_PASSED = 1.6  # times the misses that the coverage allows
# With a floor:
_FLOOR_EFFORT = 4  # times the points
_MOVING_HUNTS = 16  # the first, in which templates move before any is added
_CLEAN_HUNTS, _MOST_FLOOR_HUNTS = 2, 60

_ascend = kernel("ascend")
log = logging.getLogger(__name__)


def _most_hunts(cover: Cover) -> int:
    return round(_MOST_HUNTS * cover.care)


def is_hunted(cover: Cover, unlimited: bool = False) -> bool:
    clean, most = _CLEAN_HUNTS, _MOST_FLOOR_HUNTS
    if cover.demands.worst_match is None:
        clean, most = 1, _most_hunts(cover)
    return cover.history.clean_hunts >= clean or (cover.history.hunts >= most and not unlimited)


def hunt_may_do(cover: Cover, strata: list[Stratum]) -> bool:
    """Whether to hunt before the audit has passed. With several harmonics the last misses are rare
    signals, which a hunt fills at a fifth of a round's cost. One hunt is kept for the end."""
    history = cover.history
    return (
        not (cover.space.embedded or history.pruning or cover.demands.worst_match)
        and history.hunts + 1 < _most_hunts(cover)
        and most_missed(strata) < _NEARLY_PASSED * (1 - cover.demands.coverage)
        and not history.clean_hunts
    )


def hunt(cover: Cover) -> None:
    space, layout, history = cover.space, cover.layout, cover.history
    has_floor = cover.demands.worst_match is not None
    # A hole lies where an edge of the region is on its outline, so others lie along that edge.
    leads = cover.clouds[-1].points if history.hunts else None
    cover.clouds = cover.clouds if has_floor or not history.relaxed else []  # only moves need them
    effort = _FLOOR_EFFORT * cover.care if has_floor else 1
    count = search_size(cover, _POINTS_PER_TEMPLATE * effort)
    holes, depth = deepest_holes(cover, count, leads)
    cover.clouds.append(holes.take(has_floor | (depth > (1 + cover.deepest_hole) / 2)))
    history.hunts += 1
    history.points_hunted += count
    history.climbs += holes.size
    found, deepest = (depth > cover.deepest_hole).sum(), depth.max(initial=0)
    log.debug("A hunt found %d holes, to a depth of %.3f.", found, deepest)
    if has_floor:  # filling leaves a margin, so only what lies about at the floor itself counts
        limit = floor_mismatch(space, cover.demands) * math.sqrt(FLOOR_MARGIN)
        clean = not (depth * holes.allowed > limit).any()
        if not clean and history.hunts <= _MOVING_HUNTS:
            _move_towards_clouds(cover)
    else:
        tolerated = _TOLERATED_HOLES * (1 - space.effort) * len(layout.points)
        clean = bool((depth > 1 + 1.5 * (cover.deepest_hole - 1)).sum() <= tolerated)
    plug(cover, holes, np.full(holes.size, cover.deepest_hole))
    history.clean_hunts = history.clean_hunts + 1 if clean else 0
    history.worst = _worst_of(cover, holes)


def deepest_holes(cover: Cover, count: int, leads: Points | None = None) -> tuple[Cloud, Column]:
    """Search with so many points, and climb from the deepest that are distinct."""
    space = cover.space
    holes, depth = weak_points(cover, count, None, leads)
    climbers = _CLIMBERS_PER_TEMPLATE * cover.layout.whitened.rows
    climbers += max(_FEWEST_CLIMBERS * space.effort**2, 20)
    order = np.argsort(-depth)
    cells = space.cells(holes.located, 0.3 * math.sqrt(space.mismatch))
    rows = order[np.sort(np.unique(cells[order], return_index=True)[1])[: int(climbers)]]
    return _climbed(cover, holes.take(rows), depth[rows])


def _climbed(cover: Cover, holes: Cloud, depth: Column) -> tuple[Cloud, Column]:
    space, index, radius = cover.space, cover.layout.index, math.sqrt(cover.space.mismatch)
    frames = space.signal_frames(holes.points, holes.located.whitened)
    rims = index.candidates(holes.located, _RIMS)
    mismatch, centres = frames.pairs(holes.located, rims, index.templates)
    steps = np.zeros((holes.size, centres.shape[2]), np.float32)
    strides, longest = _STRIDES * radius, _LONGEST_CLIMB * radius
    _ascend(mismatch, centres, frames.start, frames.to_chart, strides, longest, steps)
    rows, points, whitened = frames.move(steps.astype(float))
    climbed = cloud_of(space, points, space.located(whitened))
    scale, deeper = space.chart.scale(points), cover.layout.depths(climbed)
    # Beyond the slab there are holes without end, and they are the next slab's to fill.
    leeway = np.minimum(1e-4 * scale, 1e-3 * (space.slab.high - space.slab.low))
    better = (np.abs(scale - np.clip(scale, *space.slab)) <= leeway) & (deeper > depth[rows])
    stayed = ~np.isin(np.arange(holes.size), rows[better])
    return (
        join_clouds([holes.take(stayed), climbed.take(better)]),
        np.append(depth[stayed], deeper[better]),
    )


def _move_towards_clouds(cover: Cover) -> None:
    """Many shallow holes are cheaper closed by moving templates than by adding them."""
    allowed = cover.design_depth * np.concatenate([cloud.allowed for cloud in cover.clouds])
    relaxation = cover.layout.relaxation(cover.clouds, allowed)
    relaxation.centre(cover.layout.on_lattice, cover.care)
    cover.layout.apply(relaxation)


def _worst_of(cover: Cover, holes: Cloud) -> dict[str, float] | None:
    if not holes.size:
        return None
    problem, table = cover.space.problem, cover.space.chart.parameters(holes.points)
    match = (1 - cover.layout.depths(holes) * holes.allowed) * problem.snr_kept(table)
    row = int((match - problem.minimal_match(table)).argmin())
    return {"match": float(match[row]), **row_values(table, row)}
