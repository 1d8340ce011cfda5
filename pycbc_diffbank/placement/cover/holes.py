"""Finding the signals that a cover serves worst, and adding templates for them.

`first_cloud` draws the signals that the first cover is laid on, and `weak_points` those for each
later round. `plug` adds templates at uncovered ones. `search_for_holes` ends a cover: it climbs
from poorly matched signals to the worst of their holes, and plugs those.
"""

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
from .state import FLOOR_MARGIN, MOST_ROUNDS, USUAL_COVERAGE, Cover, Stratum, floor_mismatch

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Drawing the points that matter: a first even cloud, then those where a layout is weak.

_FEWEST_POINTS = 8000  # in a cloud or a search; fewer would miss a small bank's rare signals
_POINTS_PER_BALL = 21  # of the survey's count, in the first cloud
_CELL = 0.25  # radii; two points that are closer tell the same, so the first cloud keeps one
# Sparse cells get further points, until a generation of them reaches only this share more cells.
_SETTLED, _MOST_GENERATIONS = 0.03, 12
_LATTICE_INTEREST = 0.2  # A lattice has few surprises, so it draws this share of a search.
_NEAR_HOLES = 0.2  # of a hole search is drawn near the points that its other points found uncovered


def first_cloud(cover: Cover) -> Cloud:
    """Return signals of all the families, with more wherever they lie sparse, thinned to one in
    each small cell.
    """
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
            cells.append(space.cells(cloud.embedded, radius))
            sieve.add(cloud)
        crowd = crowds(np.concatenate(cells))
        before, reached = reached, (1 / crowd).sum()
        lacking = cover.rng.poisson(np.maximum(space.points_per_cell - crowd, 0) / crowd / 2)
        if not lacking.any() or reached < (1 + _SETTLED) * before:
            break
        points = signals.near(np.repeat(np.concatenate(drawn), lacking, axis=0), cover.rng)
    return sieve.cloud()


def search_size(cover: Cover, per_template: float) -> int:
    """Return how many points a round draws.

    A template on its lattice site needs fewer than others.
    """
    irregular = np.count_nonzero(~cover.layout.on_lattice)
    templates = irregular + _LATTICE_INTEREST * (cover.layout.whitened.rows - irregular)
    return _sized(cover, per_template * templates)


def _sized(cover: Cover, count: float) -> int:
    """Return `count`, reduced for a low coverage of a population, but not below a least number."""
    if cover.signals.neglects_rare:
        count *= min(math.sqrt((1 - USUAL_COVERAGE) / (1 - cover.goal.coverage)), 1)
    return int(max(count, cover.space.affordable(_FEWEST_POINTS)))


def _fresh_points(cover: Cover, count: int) -> Points:
    """Return new points: of all the families, or only of the strata that still fail."""
    failed = cover.history.failures[-1] if cover.history.failures else []
    if cover.history.relaxed or cover.history.searching or not failed:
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
    """Draw `count` points. Return those whose relative mismatch is above `least`, and those
    mismatches.

    If `least` is None, they are the worst fifth. Some are drawn near any `earlier` holes, in place
    of points of the families.
    """
    layout, signals, rng, found, relative_mismatches = (
        cover.layout,
        cover.signals,
        cover.rng,
        [],
        [],
    )

    def screen(points: Points) -> None:
        for cloud in in_chunks(cover.space, points):
            relative = layout.relative_mismatches(
                cloud, least or cover.notable_share * cover.design_mismatch
            )
            rows = (
                np.argsort(-relative)[: cloud.size // 5 + 1] if least is None else relative > least
            )
            found.append(cloud.take(rows))
            relative_mismatches.append(relative[rows])

    near = int((_NEAR_HOLES if least is None else cover.space.near_holes) * count)
    if earlier is not None and len(earlier):
        screen(signals.near(rng.choice(earlier, near), rng))
        count -= near
    screen(points := _fresh_points(cover, count - near))
    near = near * len(points) // (count - near)
    excess = np.clip(np.concatenate(relative_mismatches) / cover.design_mismatch - 0.99, 1e-4, 1)
    if near and len(excess):
        missed = np.concatenate([cloud.points for cloud in found])
        screen(signals.near(rng.choice(missed, near, p=excess / excess.sum()), rng))
    return join_clouds(found), np.concatenate(relative_mismatches)


# ------------------------------------------------------------
# Adding templates at uncovered points.

_GRAPH_NEIGHBOURS = 64  # Each point is offered to so many others as their template.


def plug(cover: Cover, holes: Cloud, highest: Column) -> None:
    """Add templates at some of the holes, until none has a relative mismatch above its entry in
    `highest`.
    """
    holes_left = cover.layout.relative_mismatches(holes, highest) > highest
    holes, highest = holes.take(holes_left), highest[holes_left]
    if holes.size:
        chosen = _greedy_cover(cover, holes, holes.allowed * np.minimum(highest, 1))
        cover.layout.add(holes.points[chosen], holes.embedded.whitened.take(chosen))


def _greedy_cover(cover: Cover, holes: Cloud, reach: Column) -> Indices:
    """Return the rows of a greedy set cover: each time, the point that covers most
    of those left.
    """
    from scipy import sparse

    index, count = cover.space.index(holes.embedded.whitened, 1.0), holes.size
    near = index.screening(holes.embedded, _GRAPH_NEIGHBOURS)
    point, rank = np.nonzero(index.mismatches(holes.embedded, near) <= reach[:, None])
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
# The hole search: climb from poorly matched points to the worst of their holes, and fill those.

_POINTS_PER_TEMPLATE = 6  # A hole is bounded by about so many templates, so each gets a point.
_CLIMBERS_PER_TEMPLATE, _FEWEST_CLIMBERS = 0.125, 250
_STRIDES = 0.15 * 0.9 ** np.arange(32)  # radii; they shrink, as the bottom of a hole is a cusp

# A floor is a promise about every signal. So its hole searches draw more points, two in a row must
# be clean, and the first ones move templates, which closes shallow holes without adding any.
_POINTS_FOR_FLOOR, _CLEAN_SEARCHES, _MOVING_SEARCHES = 24, 2, 16

_SHALLOWER = 0.6  # Each filling lowers by this factor how far past its mismatch a hole may lie.
_ascend = kernel("ascend")


def is_searched_enough(cover: Cover, unlimited: bool = False) -> bool:
    """Return whether the hole searches have come up clean or, unless `unlimited`, reached their
    limit.
    """
    if cover.signals.neglects_rare:
        return True
    clean, most = _CLEAN_SEARCHES, MOST_ROUNDS
    if cover.goal.worst_match is None:
        clean, most = 1, cover.space.most_hole_searches
    return cover.history.clean_searches >= clean or (
        cover.history.hole_searches >= most and not unlimited
    )


def search_for_holes(cover: Cover) -> None:
    """Do one hole search, and fill the holes that are past the cover's limit."""
    space, history = cover.space, cover.history
    has_floor = cover.goal.worst_match is not None
    # Holes lie in rows along the region's edges, so those already found point to others.
    earlier = cover.clouds[-1].points if history.hole_searches else None
    if history.relaxed and not has_floor:  # only moves need them
        cover.clouds = []
    count = search_size(cover, _POINTS_FOR_FLOOR if has_floor else _POINTS_PER_TEMPLATE)
    holes, relative = worst_holes(cover, count, earlier)
    cover.clouds.append(holes.take(has_floor | (relative > (1 + cover.hole_limit) / 2)))
    history.hole_searches += 1
    history.points_searched += count
    history.climbs += holes.size
    found, highest = (relative > cover.hole_limit).sum(), relative.max(initial=0)
    log.debug("A search found %d holes, to a relative mismatch of %.3f.", found, highest)
    if has_floor:  # filling leaves a margin, so only what lies about at the floor itself counts
        limit = floor_mismatch(space, cover.goal) * math.sqrt(FLOOR_MARGIN)
        clean = not (relative * holes.allowed > limit).any()
        if not clean and history.hole_searches <= _MOVING_SEARCHES:
            _move_towards_clouds(cover)
    else:
        # Holes just past the limit are countless, and would keep the hole searches going.
        clean = bool(highest <= 1 + 1.5 * (cover.hole_limit - 1))
    plug(cover, holes, np.full(holes.size, cover.hole_limit))
    history.clean_searches = history.clean_searches + 1 if clean else 0
    history.worst = _worst_of(cover, holes)


def fill_shallower_holes(cover: Cover, failed: list[Stratum]) -> None:
    """Search the strata that have failed, and fill shallower holes than the time before."""
    history = cover.history
    history.failures.append(failed)
    history.rounds, history.fillings = history.rounds + 1, history.fillings + 1
    holes = worst_holes(cover, search_size(cover, _POINTS_PER_TEMPLATE))[0]
    plug(
        cover, holes, np.full(holes.size, 1 + (cover.hole_limit - 1) * _SHALLOWER**history.fillings)
    )


def worst_holes(cover: Cover, count: int, earlier: Points | None = None) -> tuple[Cloud, Column]:
    """Search with `count` points. Return the worst places found, and their relative mismatches."""
    space = cover.space
    holes, relative = weak_points(cover, count, None, earlier)
    climbers = _CLIMBERS_PER_TEMPLATE * cover.layout.whitened.rows
    climbers += space.affordable(_FEWEST_CLIMBERS)
    order = np.argsort(-relative)
    cells = space.cells(holes.embedded, 0.3 * math.sqrt(space.mismatch))
    rows = order[np.sort(np.unique(cells[order], return_index=True)[1])[: int(climbers)]]
    return _climbed(cover, holes.take(rows), relative[rows])


def _climbed(cover: Cover, holes: Cloud, relative: Column) -> tuple[Cloud, Column]:
    """Return the holes after moving each away from all its templates, and their relative
    mismatches.
    """
    space, index, radius = cover.space, cover.layout.index, math.sqrt(cover.space.mismatch)
    frames = space.signal_frames(holes.points, holes.embedded.whitened)
    around = index.candidates(holes.embedded, _POINTS_PER_TEMPLATE)
    mismatch, centres = frames.pairs(holes.embedded, around, index.templates)
    steps = np.zeros((holes.size, centres.shape[2]), np.float32)
    strides, longest = _STRIDES * radius, LONGEST_STEP * radius
    _ascend(mismatch, centres, frames.start, frames.to_chart, strides, longest, steps)
    rows, points, whitened = frames.move(steps.astype(float))
    climbed = cloud_of(space, points, space.embedded(whitened))
    scale, worse = space.chart.scale(points), cover.layout.relative_mismatches(climbed)
    # Beyond the slab there are holes without end, and they are the next slab's to fill.
    leeway = np.minimum(1e-4 * scale, 1e-3 * (space.slab.high - space.slab.low))
    better = (np.abs(scale - np.clip(scale, *space.slab)) <= leeway) & (worse > relative[rows])
    stayed = ~np.isin(np.arange(holes.size), rows[better])
    return (
        join_clouds([holes.take(stayed), climbed.take(better)]),
        np.append(relative[stayed], worse[better]),
    )


def _move_towards_clouds(cover: Cover) -> None:
    """Move templates towards the holes found so far, which closes many small ones without adding
    any.
    """
    allowed = cover.design_mismatch * np.concatenate([cloud.allowed for cloud in cover.clouds])
    relaxation = cover.layout.relaxation(cover.clouds, allowed)
    relaxation.centre(cover.layout.on_lattice, cover.space.margin)
    cover.layout.apply(relaxation)


def _worst_of(cover: Cover, holes: Cloud) -> dict[str, float] | None:
    """Return the match and the parameters of the hole that is furthest below its minimal match."""
    if not holes.size:
        return None
    problem, table = cover.space.problem, cover.space.chart.parameters(holes.points)
    match = (1 - cover.layout.relative_mismatches(holes) * holes.allowed) * problem.snr_kept(table)
    match *= 1 - problem.lost_between_samples(table)
    row = int((match - problem.minimal_match(table)).argmin())
    return {"match": float(match[row]), **row_values(table, row)}
