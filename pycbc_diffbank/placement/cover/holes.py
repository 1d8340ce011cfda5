"""Drawing the points that matter: a first even cloud, then those where a layout is weak."""

import heapq
import logging
import math

import numpy as np

from ...core.arrays import Column, Indices, Points
from ...core.parameters import row_values
from ...kernels import kernel
from ...problem.regions.chart import Slab
from .cloud import Cloud, Sieve, cloud_of, crowds, in_chunks, join_clouds
from .families import Family
from .relaxation import LONGEST_STEP
from .state import FLOOR_MARGIN, MOST_ROUNDS, USUAL_COVERAGE, Cover, floor_mismatch

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Drawing the points that matter: a first even cloud, then those where a layout is weak.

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


# ------------------------------------------------------------
# Adding templates at uncovered points.

_GRAPH_NEIGHBOURS = 64  # Each point is offered to so many others as their template.


def plug(cover: Cover, holes: Cloud, deepest: Column) -> None:
    """Add templates at those points until none is deeper than its entry in `deepest`."""
    holes_left = cover.layout.depths(holes, deepest) > deepest
    holes, deepest = holes.take(holes_left), deepest[holes_left]
    if holes.size:
        chosen = _greedy_cover(cover, holes, holes.allowed * np.minimum(deepest, 1))
        cover.layout.add(holes.points[chosen], holes.located.whitened.take(chosen))


def _greedy_cover(cover: Cover, holes: Cloud, reach: Column) -> Indices:
    """Time and again, the point that truly covers most of those left."""
    from scipy import sparse

    index, count = cover.space.index(holes.located.whitened, 1.0), holes.size
    near = index.screening(holes.located, _GRAPH_NEIGHBOURS)
    point, rank = np.nonzero(index.mismatches(holes.located, near) <= reach[:, None])
    links = sparse.coo_array((np.ones(len(point)), (near[point, rank], point)), (count, count))
    covers = (links + sparse.eye_array(count)).tocsr()
    gains = [(-gain, row) for row, gain in enumerate(np.diff(covers.indptr).tolist())]
    heapq.heapify(gains)
    still_open, chosen = np.ones(count, bool), []
    while gains:
        former, row = heapq.heappop(gains)
        covered = covers.indices[covers.indptr[row] : covers.indptr[row + 1]]
        gain = np.count_nonzero(still_open[covered])
        if gain == -former:
            still_open[covered] = False
            chosen.append(row)
        elif gain:  # gains only fall, so each is brought up to date when it comes up
            heapq.heappush(gains, (-gain, row))
    return np.array(chosen, int)


# ------------------------------------------------------------
# Hunting for holes: climb from poorly matched points to the bottoms of theirs, and fill them.

_POINTS_PER_TEMPLATE = 6  # A hole is bounded by about so many templates, so each gets a point.
_CLIMBERS_PER_TEMPLATE, _FEWEST_CLIMBERS = 0.125, 250
_STRIDES = 0.15 * 0.9 ** np.arange(32)  # radii; they shrink, as the bottom of a hole is a cusp

# A floor is a promise about every signal. So its hunts draw more points, two in a row must be
# clean, and the first ones move templates, which closes shallow holes without adding any.
_POINTS_FOR_FLOOR, _CLEAN_HUNTS, _MOVING_HUNTS = 24, 2, 16

_ascend = kernel("ascend")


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
