"""Hunting for holes: climb from poorly matched points to the bottoms of theirs, and fill them."""

import logging
import math

import numpy as np

from ...arrays import Column, Points
from ...kernels import kernel
from ...parameters import row_values
from .cloud import Cloud, cloud_of, join_clouds
from .filling import plug
from .relaxation import LONGEST_STEP
from .search import search_size, weak_points
from .state import FLOOR_MARGIN, MOST_ROUNDS, Cover, floor_mismatch

_POINTS_PER_TEMPLATE = 6  # A hole is bounded by about so many templates, so each gets a point.
_CLIMBERS_PER_TEMPLATE, _FEWEST_CLIMBERS = 0.125, 250
_STRIDES = 0.15 * 0.9 ** np.arange(32)  # radii; they shrink, as the bottom of a hole is a cusp

# A floor is a promise about every signal. So its hunts draw more points, two in a row must be
# clean, and the first ones move templates, which closes shallow holes without adding any.
_POINTS_FOR_FLOOR, _CLEAN_HUNTS, _MOVING_HUNTS = 24, 2, 16

_ascend = kernel("ascend")
log = logging.getLogger(__name__)


def is_hunted(cover: Cover, unlimited: bool = False) -> bool:
    if cover.signals.neglects_rare:
        return True
    clean, most = _CLEAN_HUNTS, MOST_ROUNDS
    if cover.goal.worst_match is None:
        clean, most = 1, cover.space.most_hunts
    return cover.history.clean_hunts >= clean or (cover.history.hunts >= most and not unlimited)


def hunt(cover: Cover) -> None:
    space, history = cover.space, cover.history
    has_floor = cover.goal.worst_match is not None
    # Holes lie in rows along the region's edges, so those already found point to others.
    earlier = cover.clouds[-1].points if history.hunts else None
    cover.clouds = cover.clouds if has_floor else []  # only moves need them
    count = search_size(cover, _POINTS_FOR_FLOOR if has_floor else _POINTS_PER_TEMPLATE)
    holes, depth = deepest_holes(cover, count, earlier)
    cover.clouds.append(holes.take(has_floor | (depth > (1 + cover.deepest_hole) / 2)))
    history.hunts += 1
    history.points_hunted += count
    history.climbs += holes.size
    found, deepest = (depth > cover.deepest_hole).sum(), depth.max(initial=0)
    log.debug("A hunt found %d holes, to a depth of %.3f.", found, deepest)
    if has_floor:  # filling leaves a margin, so only what lies about at the floor itself counts
        limit = floor_mismatch(space, cover.goal) * math.sqrt(FLOOR_MARGIN)
        clean = not (depth * holes.allowed > limit).any()
        if not clean and history.hunts <= _MOVING_HUNTS:
            _move_towards_clouds(cover)
    else:
        # Holes just past the limit are countless, and would keep the hunts going.
        clean = bool(deepest <= 1 + 1.5 * (cover.deepest_hole - 1))
    plug(cover, holes, np.full(holes.size, cover.deepest_hole))
    history.clean_hunts = history.clean_hunts + 1 if clean else 0
    history.worst = _worst_of(cover, holes)


def deepest_holes(cover: Cover, count: int, earlier: Points | None = None) -> tuple[Cloud, Column]:
    """Search with so many points, and climb from the deepest that are distinct."""
    space = cover.space
    holes, depth = weak_points(cover, count, None, earlier)
    climbers = _CLIMBERS_PER_TEMPLATE * cover.layout.whitened.rows
    climbers += space.affordable(_FEWEST_CLIMBERS)
    order = np.argsort(-depth)
    cells = space.cells(holes.located, 0.3 * math.sqrt(space.mismatch))
    rows = order[np.sort(np.unique(cells[order], return_index=True)[1])[: int(climbers)]]
    return _climbed(cover, holes.take(rows), depth[rows])


def _climbed(cover: Cover, holes: Cloud, depth: Column) -> tuple[Cloud, Column]:
    space, index, radius = cover.space, cover.layout.index, math.sqrt(cover.space.mismatch)
    frames = space.signal_frames(holes.points, holes.located.whitened)
    around = index.candidates(holes.located, _POINTS_PER_TEMPLATE)
    mismatch, centres = frames.pairs(holes.located, around, index.templates)
    steps = np.zeros((holes.size, centres.shape[2]), np.float32)
    strides, longest = _STRIDES * radius, LONGEST_STEP * radius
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
    relaxation.centre(cover.layout.on_lattice, cover.space.margin)
    cover.layout.apply(relaxation)


def _worst_of(cover: Cover, holes: Cloud) -> dict[str, float] | None:
    if not holes.size:
        return None
    problem, table = cover.space.problem, cover.space.chart.parameters(holes.points)
    match = (1 - cover.layout.depths(holes) * holes.allowed) * problem.snr_kept(table)
    match *= 1 - problem.lost_between_samples(table)
    row = int((match - problem.minimal_match(table)).argmin())
    return {"match": float(match[row]), **row_values(table, row)}
