"""Spending further templates on a covered slab, wherever they gain the most detection volume.

At the optimum every template's cell loses about the same volume (Gersho, IEEE Trans. Inf. Theory
25, 373, 1979). So the cells that lose most are split, round by round, and Lloyd's iteration centres
each template on what it serves. Every round draws new sources.
"""

import logging
import math
from collections.abc import Callable

import numpy as np

from ...arrays import Column, Table
from ...parameters import chirp_scale, concatenate, take
from ...problem.population import Smoothed
from ..outcome import Outcome, Progress
from .cloud import Cloud, in_chunks, join_clouds
from .slab import SlabRun
from .tuning import Tuning

_FAR = 3.0  # mismatches; a source only draws templates, and sets them no limit

log = logging.getLogger(__name__)


def shares_of_budget(
    template_scales: Column, source_scales: Column, weights: Column, extra: int, tuning: Tuning
) -> Column:
    """About how many of the extra templates belong near each of the cover's."""
    edges = np.quantile(
        template_scales, np.linspace(0, 1, min(len(template_scales) // 20, 200) + 2)[1:-1]
    )
    bins = np.searchsorted(edges, template_scales)
    counts = np.bincount(bins, minlength=len(edges) + 1)
    volume = np.bincount(np.searchsorted(edges, source_scales), weights, len(counts))
    return _splits((volume / np.maximum(counts, 1))[bins], extra, tuning)


def spend_on_slab(
    make_run: Callable[[], SlabRun],
    own: Table,
    movable: Column,
    others: Table,
    sources: Table,
    extra: int,
    progress: Progress,
) -> Outcome:
    """The slab's `own` templates and up to `extra` more. Those that are `movable` move, unless
    mending the holes which that opens would overrun the budget."""
    run = make_run()
    if movable.any():  # far from any new template there is no room to move
        scales = run.space.chart.scale(sources["points"])
        movable = movable & (
            shares_of_budget(chirp_scale(own), scales, sources["weight"], extra, run.tuning) > 0
        )
    for moving in (movable, np.zeros(len(movable), bool)):
        tuning, pinned = run.tuning, take(own, ~moving)
        points = run.space.chart.nearest_points(take(own, moving))[0]
        run.take_over(points, concatenate([pinned, others]))
        most, spender = len(points) + extra, _Spender(run, sources, extra, progress)
        reserve = min(math.ceil(tuning.reserve * extra) + 4, extra) if len(points) else 0
        if len(points):
            run.learn_weak_points()
            run.clouds = [_near_movable(run, cloud) for cloud in run.clouds]
        else:  # a cover that stays as it is needs no guarding
            run.clouds = []
        spender.grow(most - reserve, tuning.growth_rounds, tuning.settling_rounds)
        worst = run.hunt() if len(points) else None
        if not len(points) or (
            len(run.layout.points) <= most
            and all(stratum.sound for stratum in run.audit(final=True))
        ):
            break
        log.info("Moving the cover's templates opened holes; starting again with them fixed.")
        run = make_run()
    if reserve:
        spender.fixed, run.clouds = len(run.layout.points), []
        spender.grow(most, 2, 1)
    return run.outcome(pinned, worst)


def _near_movable(run: SlabRun, cloud: Cloud) -> Cloud:
    near = run.layout.index.candidates(cloud.located, run.tuning.screened)
    return cloud.take(np.flatnonzero(((near >= 0) & (near < len(run.layout.points))).any(axis=1)))


class _Spender:
    def __init__(self, run: SlabRun, sources: Table, extra: int, progress: Progress) -> None:
        self._run, self._progress, tuning = run, progress, run.tuning
        self._chances = sources["weight"] / sources["weight"].sum()
        self._points = sources["points"]
        self._smoothed = Smoothed(self._points[:, :-1], self._points[:, -1])
        fewest = min(
            tuning.fewest_sources, tuning.sources_per_template * (extra + len(run.layout.points))
        )
        self._count = int(np.clip(tuning.sources_per_template * extra, fewest, tuning.most_sources))
        self.fixed = 0  # of the layout's points, the last

    def grow(self, most: int, growing: int, settling: int) -> None:
        layout = self._run.layout
        for rounds_left in range(growing, -settling, -1):
            sources, missing = self._draw(), most - len(layout.points)
            if not sources.size:
                return
            if missing > 0:
                self._split(
                    sources, missing, missing if rounds_left <= 1 else math.ceil(0.4 * missing)
                )
            if len(layout.points) > self.fixed:
                self._gather(sources)
            self._progress(0, 0, len(layout.points))

    def _draw(self) -> Cloud:
        space, rng = self._run.space, self._run.rng
        rows = np.sort(rng.choice(len(self._chances), self._count, p=self._chances))
        points = self._points[rows]
        points[:, :-1] = np.abs(1 - np.abs(1 - self._smoothed.near(rows, rng))).clip(0, 1)
        return join_clouds(list(in_chunks(space, points[space.admits(points)], self._run.tuning)))

    def _split(self, sources: Cloud, missing: int, count: int) -> None:
        """Add `count` templates, on the way to `missing` more."""
        layout, rng = self._run.layout, self._run.rng
        candidates = layout.index.screening(sources.located, layout.tuning.screened)
        cell, loss = layout.index.best(sources.located, candidates, np.zeros(sources.size))
        loss = np.minimum(loss, _FAR * layout.space.mismatch)
        wanted = _splits(np.bincount(cell + 1, loss), missing, layout.tuning)[cell + 1]
        # Each cell offers its sources in turn, the worse matched more likely first.
        order = np.lexsort((rng.exponential(size=len(loss)) / np.maximum(loss, 1e-12) ** 2, cell))
        turn = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
        offered = order[np.argsort((turn + 0.5) / (wanted[order] + 1e-9), kind="stable")]
        offered = offered[loss[offered] > 1e-5][: 2 * count]
        distinct = np.unique(
            layout.space.cells(sources.located.take(offered), 2e-3), return_index=True
        )[1]
        chosen = offered[np.sort(distinct)[:count]]
        layout.add(sources.points[chosen], sources.located.tracks.take(chosen))

    def _gather(self, sources: Cloud) -> None:
        layout, guards = self._run.layout, self._run.clouds
        allowed = np.concatenate(
            [
                *(cloud.allowed for cloud in guards),
                np.full(sources.size, _FAR * layout.space.mismatch / layout.tuning.guarded_depth),
            ]
        )
        frames, relaxation = layout.linearise([*guards, sources], allowed)
        if frames.axes.shape[1]:
            relaxation.gather(
                np.arange(len(allowed)) >= len(allowed) - sources.size,
                len(layout.points) - self.fixed,
                layout.tuning.guarded_depth,
            )
            layout.apply(frames, relaxation)


def _splits(losses: Column, extra: int, tuning: Tuning) -> Column:
    """The templates to add to each cell so that those which are split all lose alike."""
    strength = losses**tuning.splitting_exponent
    ranked = -np.sort(-strength)
    # The factor that spends the budget if the first so many are split; the right one is the least.
    factor = ((extra + np.arange(1, len(ranked) + 1)) / np.maximum(np.cumsum(ranked), 1e-300)).min()
    return np.maximum(factor * strength - 1, 0)
