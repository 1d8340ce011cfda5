"""Allocating further templates on a covered slab, wherever they gain the most detection volume.

At the optimum every template's cell loses about the same volume (Gersho, IEEE Trans. Inf. Theory
25, 373, 1979). So the cells that lose most are split, round by round, and Lloyd's iteration centres
each template on what it serves. Every round draws new sources. A refresh starts from its seeds: it
adds more templates than the budget allows, and then drops the least useful of old and new.
"""

import heapq
import logging
import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Column, Table
from ...core.parameters import chirp_scale, concatenate, row_count, take
from ...matching.space import Space
from ..outcome import Outcome, Progress
from ..samplers import Sources
from .audit import audit
from .cloud import Cloud, in_chunks, join_clouds
from .first_cover import near_cloud
from .holes import first_cloud, is_searched_enough, search_for_holes
from .relaxation import Layout
from .state import Cover, History
from .steps import notable_points, report

log = logging.getLogger(__name__)


_FAR = 3.0  # mismatches; a source only draws templates, and sets them no limit
_SOURCES_PER_TEMPLATE = 100  # in each round, which finds a cell's centre to a tenth of its radius
_SOURCES = 30_000, 200_000  # in a round: at least, and at most
# A cell in d dimensions is best split into its loss to the power d / (d + 2), and d is 2 to 3.
_SPLITTING_EXPONENT = 0.55
_GROWTH_ROUNDS, _SETTLING_ROUNDS, _LLOYD_STEPS = 6, 10, 8
_GUARDED_MISMATCH = 0.82  # No move for volume may raise a relative mismatch past this.
# In each round of a refresh, this share of new templates competes with the others.
_SWAPPING_ROUNDS, _CHALLENGERS = 5, 0.12
_SEED_WORTH = 2.0  # A search has triggers and fits for a seed, so a new row must be so much better.
_STAND_INS = 8  # templates that are weighed for each source
_RESERVE = 0.04  # of the budget is held back, for mending holes that the moves open


def shares_of_budget(
    template_scales: Column, source_scales: Column, weights: Column, extra: int
) -> Column:
    """Return about how many of the extra templates belong near each of the cover's."""
    edges = np.quantile(
        template_scales, np.linspace(0, 1, min(len(template_scales) // 20, 200) + 2)[1:-1]
    )
    bins = np.searchsorted(edges, template_scales)
    counts = np.bincount(bins, minlength=len(edges) + 1)
    volume = np.bincount(np.searchsorted(edges, source_scales), weights, len(counts))
    return _splits((volume / np.maximum(counts, 1))[bins], extra)


def sources_in_all(space: Space, extra: float, movable: float) -> float:
    """Return how many sources one slab's extra templates take to place, which decides the time."""
    return (_GROWTH_ROUNDS + _settling_rounds(space) + 3) * _sources_in_round(space, extra, movable)


def allocate_in_slab(
    cover: Cover,
    own: Table,
    movable: Column,
    others: Table,
    spare: Table,
    sources: Sources,
    extra: int,
    progress: Progress,
) -> Outcome:
    """Return the slab's `own` templates and up to `extra` more, for which `spare` seeds may serve.

    Those that are `movable` move, unless mending the holes which that opens would overrun the
    budget.
    """
    space = cover.space
    if movable.any():  # far from any new template there is no room to move
        scales = space.chart.scale(sources.points)
        movable = movable & (shares_of_budget(chirp_scale(own), scales, sources.weights, extra) > 0)
    cover.clouds, pinned = [first_cloud(cover)], take(own, ~movable)
    fixed = concatenate([pinned, others])
    fixed = concatenate([spare, take(fixed, near_cloud(cover, fixed))])
    cover.layout = layout = Layout(space, space.whiten_rows(fixed), optional=row_count(spare))
    points = space.chart.nearest_points(take(own, movable))[0]
    layout.add(points, space.whiten(points))
    most, allocator = len(points) + extra, _Allocator(cover, sources, extra, progress)
    if not len(points):  # a cover that stays as it is needs no guarding
        cover.clouds = []
        if row_count(spare):
            allocator.swap(most)
        else:
            allocator.grow(most, _GROWTH_ROUNDS, _settling_rounds(space))
        return report(cover, concatenate([pinned, take(spare, layout.kept)]), fixed)
    cover.clouds.append(notable_points(cover, audit(cover, final=True)[1]))
    cover.clouds = [layout.near_movable(cloud) for cloud in cover.clouds]
    reserve = min(math.ceil(_RESERVE * extra) + 4, extra)
    allocator.grow(most - reserve, _GROWTH_ROUNDS, _settling_rounds(space))
    while not is_searched_enough(cover):
        search_for_holes(cover)
    allocator.fixed, cover.clouds = len(layout.points), []
    allocator.grow(most, 2, 1)
    outcome, coverage = report(cover, pinned, fixed), cover.goal.coverage
    promised = [family.name.lower() for family in cover.signals.families]
    if len(layout.points) <= most and all(
        x["covered"] >= coverage * x["points"]
        for x in outcome.coverage_counts
        if x["family"] in promised
    ):
        return outcome
    log.info("Moving the cover's templates opened holes; starting again with them fixed.")
    again = replace(cover, history=History())
    return allocate_in_slab(
        again, own, np.zeros(len(movable), bool), others, spare, sources, extra, progress
    )


def _settling_rounds(space: Space) -> int:
    return math.ceil(space.affordable(_SETTLING_ROUNDS))


def _sources_in_round(space: Space, extra: float, movable: float) -> int:
    fewest = min(_SOURCES[0], _SOURCES_PER_TEMPLATE * (extra + movable))
    return math.ceil(space.affordable(np.clip(_SOURCES_PER_TEMPLATE * extra, fewest, _SOURCES[1])))


class _Allocator:
    """Adds and centres the extra templates of one slab. The last `fixed` of its own do not move."""

    def __init__(self, cover: Cover, sources: Sources, extra: int, progress: Progress) -> None:
        self._cover, self._sources, self._progress = cover, sources, progress
        self._count = _sources_in_round(cover.space, extra, len(cover.layout.points))
        self.fixed = 0  # of the layout's points, the last

    def grow(self, most: int, growing: int, settling: int) -> None:
        """Reach `most` templates in some `growing` rounds, then centre them in some `settling`
        ones.
        """
        layout = self._cover.layout
        for rounds_left in range(growing, -settling, -1):
            sources, missing = self._draw(), most - layout.removable
            if not sources.size:
                return
            if missing > 0:
                self._split(
                    sources, missing, missing if rounds_left <= 1 else math.ceil(0.4 * missing)
                )
            if len(layout.points) > self.fixed:
                self._gather(sources)
            self._progress(0, 0, len(layout.points))

    def swap(self, most: int) -> None:
        """End with `most` of the optional seeds and new templates, whichever serve better."""
        layout = self._cover.layout
        self._count = _sources_in_round(self._cover.space, most, 0)
        if layout.removable < most:
            self.grow(most, _GROWTH_ROUNDS, 0)
        for _ in range(_SWAPPING_ROUNDS):
            self._drop(most)
            self.grow(most + math.ceil(_CHALLENGERS * most), 1, 1)
        self._drop(most)
        self.grow(most, 0, 2)

    def _drop(self, most: int) -> None:
        """Drop templates until `most` are left: each time, the one whose sources lose least."""
        from scipy import sparse

        layout = self._cover.layout
        if (excess := layout.removable - most) <= 0:
            return
        sources, alive = self._draw(), np.ones(layout.whitened.rows + 1, bool)
        near = layout.index.candidates(sources.embedded, _STAND_INS)
        far = _FAR * layout.space.mismatch
        losses = np.where(
            near < 0, far, layout.index.mismatches(sources.embedded, near).clip(0, far)
        )
        source, rank = np.nonzero(near >= 0)
        shape = layout.whitened.rows, sources.size
        served = sparse.csr_array((np.ones(len(rank)), (near[source, rank], source)), shape)

        def use_of(row: int) -> float:
            own = served.indices[served.indptr[row] : served.indptr[row + 1]]
            left = np.where(alive[near[own]], losses[own], far)
            without = np.where(near[own] == row, far, left)
            lost = (without.min(axis=1) - left.min(axis=1)).sum()
            return lost * (1 if row < len(layout.points) else _SEED_WORTH)

        uses = [(use_of(row), row) for row in range(layout.removable)]
        heapq.heapify(uses)
        while excess:  # Uses only rise, so each is brought up to date when it comes up.
            former, row = heapq.heappop(uses)
            if (use := use_of(row)) > former:
                heapq.heappush(uses, (use, row))
            else:
                alive[row], excess = False, excess - 1
        layout.keep(alive[:-1])

    def _draw(self) -> Cloud:
        space, points = self._cover.space, self._sources.draw(self._count, self._cover.rng)
        return join_clouds(list(in_chunks(space, space.as_siblings(points))))

    def _split(self, sources: Cloud, missing: int, count: int) -> None:
        """Add `count` templates, on the way to `missing` more."""
        layout, rng = self._cover.layout, self._cover.rng
        cell, loss = layout.cells(sources)
        loss = np.minimum(loss, _FAR * layout.space.mismatch)
        wanted = _splits(np.bincount(cell + 1, loss), missing)[cell + 1]
        # Each cell offers its sources in turn, the worse matched more likely first.
        order = np.lexsort((rng.exponential(size=len(loss)) / np.maximum(loss, 1e-12) ** 2, cell))
        turn = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
        offered = order[np.argsort((turn + 0.5) / (wanted[order] + 1e-9), kind="stable")]
        offered = offered[loss[offered] > 1e-5][: 2 * count]
        distinct = np.unique(
            layout.space.cells(sources.embedded.take(offered), 2e-3), return_index=True
        )[1]
        chosen = offered[np.sort(distinct)[:count]]
        layout.add(sources.points[chosen], sources.embedded.whitened.take(chosen))

    def _gather(self, sources: Cloud) -> None:
        """Move each template towards the middle of its sources, without uncovering the cover's
        clouds.
        """
        layout, guards = self._cover.layout, self._cover.clouds
        if not len(layout.space.chart.free):
            return
        far = np.full(sources.size, _FAR * layout.space.mismatch / _GUARDED_MISMATCH)
        allowed = np.concatenate([*(cloud.allowed for cloud in guards), far])
        relaxation = layout.relaxation([*guards, sources], allowed)
        is_source = np.arange(len(allowed)) >= len(allowed) - sources.size
        relaxation.gather(
            is_source, len(layout.points) - self.fixed, _GUARDED_MISMATCH, _LLOYD_STEPS
        )
        layout.apply(relaxation)


def _splits(losses: Column, extra: int) -> Column:
    """Return the templates to add to each cell so that those which are split all lose alike."""
    strength = losses**_SPLITTING_EXPONENT
    ranked = -np.sort(-strength)
    # The factor that allocates the budget if the first so many are split; the right one is the
    # least.
    factor = ((extra + np.arange(1, len(ranked) + 1)) / np.maximum(np.cumsum(ranked), 1e-300)).min()
    return np.maximum(factor * strength - 1, 0)
