"""Covering one slab: a first cover, rounds of refinement until it passes, then the hole hunt.

A point's depth is its mismatch with the bank over what the minimal match allows it.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Column, Table
from ...matching.space import Space
from ...matching.tracks import join_tracks
from ...parameters import concatenate, row_count, row_values, take
from ..outcome import Outcome, Progress
from ..survey import Survey
from .audit import Stratum, audit
from .cloud import Cloud, Sieve, join_clouds
from .explorer import Explorer
from .filling import filler_for
from .layout import Layout
from .signals import Family, Signals
from .tuning import Tuning

log = logging.getLogger(__name__)


def cover_slab(
    space: Space,
    survey: Survey,
    fixed: Table,
    optional: Table,
    *,
    coverage: float,
    n_eff: int,
    entropy: Sequence[int],
    progress: Progress,
    tuning: Tuning,
) -> Outcome:
    """Add to the `fixed` templates, keeping those of `optional` that are needed."""
    run = _Run(space, survey, coverage, n_eff, np.random.default_rng(entropy), tuning)
    given = run.start(fixed, optional)
    for _ in range(tuning.most_rounds):
        strata = run.audit()
        progress(
            sum(stratum.covered for stratum in strata),
            sum(stratum.points for stratum in strata),
            len(run.layout.points),
        )
        if not run.wants_pruning(strata) and all(stratum.passed for stratum in strata):
            break
        run.refine(strata)
    else:
        log.warning(
            "Part of the region has not reached the coverage after %d rounds; the summary "
            "shows which. Give this bank as --seed-bank to go on.",
            tuning.most_rounds,
        )
    worst, layout = run.hunt(), run.layout
    kept = take(given, layout.given[: layout.removable - len(layout.points)])
    placed = space.tracker.completed(space.chart.parameters(layout.points))
    # New points once more: those that decided when to stop would flatter the result.
    return Outcome(concatenate([placed, kept]), [stratum.tally for stratum in run.audit()], worst)


def slack_for(coverage: float, tuning: Tuning) -> float:
    """The depth to design for. The share of a lattice's cell that lies beyond the allowed mismatch
    grows as the square of the excess."""
    return 1 + 1.2 * (math.sqrt(1 - coverage) - math.sqrt(1 - tuning.usual_coverage))


class _Run:
    def __init__(
        self,
        space: Space,
        survey: Survey,
        coverage: float,
        n_eff: int,
        rng: np.random.Generator,
        tuning: Tuning,
    ) -> None:
        self._tuning = tuning
        self._space, self._coverage, self._n_eff, self._rng = space, coverage, n_eff, rng
        self._signals = Signals(space, survey, tuning)
        self._explorer = Explorer(self._signals, rng)
        self._slack = slack_for(coverage, tuning)
        self._deepest_hole = 1.33 * max(self._slack, 1)
        if coverage >= tuning.usual_coverage:
            self._deepest_hole = min(self._deepest_hole, 1 + 0.01 / space.mismatch)
            self._slack = min(self._slack, self._deepest_hole / tuning.orphan_depth)
        self._pruning, self._pruning_stage, self._rounds = True, 0, 0
        self._failures: list[list[Stratum]] = []  # by round

    def start(self, fixed: Table, optional: Table) -> Table:
        """Make the first cover. Returns the given templates that lie near enough to count."""
        self._clouds = [self._explorer.first_cloud()]
        (optional, first), (fixed, second) = self._near_cloud(optional), self._near_cloud(fixed)
        for attempt in range(2):
            self.layout = Layout(
                self._space, join_tracks([first, second]), first.rows, self._tuning
            )
            self._filler = filler_for(self.layout, self._rng)
            self._filler.cover(self._clouds[0], self._slack)
            if (
                attempt
                or self._coverage >= self._tuning.usual_coverage
                or not len(self.layout.points)
            ):
                break
            # How much slack a low coverage leaves depends on the region's shape, so measure it.
            depths = [stratum.depth for stratum in self.audit() if stratum.family != Family.CORNERS]
            self._slack *= float(np.clip(1 / max([*depths, 0.5]), 0.7, 1.1))
        return concatenate([optional, fixed])

    def audit(self) -> list[Stratum]:
        strata, self._audited = audit(
            self.layout, self._signals, self._coverage, self._n_eff, self._rng
        )
        return strata

    def wants_pruning(self, strata: list[Stratum]) -> bool:
        missed = max((1 - stratum.covered / stratum.points for stratum in strata), default=1)
        if (
            not self._pruning
            and missed < (1 - self._coverage) / 4
            and self._pruning_stage + 1 < len(self._tuning.pruning_depths)
        ):
            self._pruning, self._pruning_stage = True, self._pruning_stage + 1
        return self._pruning

    def refine(self, strata: list[Stratum]) -> None:
        """Learn from new points where the layout is weak, and move, remove and add templates."""
        layout = self.layout
        if self._rounds:
            patient = self._rounds < self._tuning.rounds_of_moving and self._slack <= 1
            worst = self._tuning.hopeless_depth if patient else 1
            self._failures.append([stratum for stratum in strata if stratum.depth > worst])
        self._rounds += 1
        self._clouds.append(self._notable_points())
        demanded = np.concatenate([self._demanded_depth(cloud) for cloud in self._clouds])
        slack = np.maximum(demanded, min(self._slack, 1))
        frames, relaxation = layout.linearise(
            self._clouds, slack * np.concatenate([cloud.allowed for cloud in self._clouds])
        )
        orphan = np.clip(
            self._tuning.orphan_depth * demanded, 0.95 * min(self._slack, 1), self._deepest_hole
        )
        # A move that the frames promise may never arrive, as at a corner of equal masses. So where
        # a stratum has failed, the filler looks at the deep points again whatever they promise.
        stranded = (demanded < self._slack) & (relaxation.depths()[0] * slack > orphan)
        relaxation.centre(layout.on_lattice)
        if self._pruning:
            relaxation.prune(layout.removable, self._tuning.pruning_depths[self._pruning_stage])
            relaxation.centre(layout.on_lattice)
            self._pruning = (
                ~relaxation.alive
            ).sum() > self._tuning.fruitful_pruning * layout.removable + 1
        stranded |= relaxation.depths()[0] * slack > orphan
        layout.apply(frames, relaxation)
        parts = np.split(stranded, np.cumsum([cloud.size for cloud in self._clouds])[:-1])
        self._filler.plug(
            join_clouds([cloud.take(rows) for cloud, rows in zip(self._clouds, parts)]),
            orphan[stranded],
        )

    def hunt(self) -> dict[str, float] | None:
        """Fill holes until a search finds none far too deep. Returns the worst point left."""
        self._clouds = []
        for _ in range(self._tuning.most_hunts):
            holes, depth = self._explorer.deepest_holes(
                self.layout, self._tuning.hunt_per_template, self._slack
            )
            self._filler.plug(holes, np.full(holes.size, self._deepest_hole))
            if depth.max(initial=0) <= 1 + 1.5 * (self._deepest_hole - 1):
                break
        if not holes.size:
            return None
        problem, table = self._space.problem, self._space.chart.parameters(holes.points)
        match = (1 - self.layout.depths(holes) * holes.allowed) * (problem.keep_snr or 1.0)
        row = int((match - problem.minimal_match(table)).argmin())
        return {"match": float(match[row]), **row_values(table, row)}

    def _notable_points(self) -> Cloud:
        sieve = Sieve(self._space, 0.1 * math.sqrt(self._space.mismatch))
        for cloud, depth in self._audited:
            sieve.add(cloud.take(depth > self._tuning.notable_depth * min(self._slack, 1)))
        sieve.add(
            self._explorer.search(
                self.layout,
                self._tuning.search_per_template,
                self._slack,
                self._tuning.notable_depth * self._slack,
            )[0]
        )
        return sieve.cloud()

    def _demanded_depth(self, cloud: Cloud) -> Column:
        """The slack, less wherever a stratum has failed."""
        depth, scale = np.full(cloud.size, self._slack), self._space.chart.scale(cloud.points)
        for strata in self._failures:
            factor = np.ones(cloud.size)  # the families overlap, so only the worst counts
            for stratum in strata:
                if stratum.family == Family.CORNERS:
                    affected = self._signals.at_corners(cloud.points)
                else:
                    affected = (scale >= stratum.low) & (scale <= stratum.high)
                cut = np.clip(1 / stratum.depth, 0.95, 0.98)
                factor[affected] = np.minimum(factor[affected], cut)
            depth *= factor
        return depth

    def _near_cloud(self, templates: Table) -> tuple[Table, Any]:
        space, near = self._space, np.zeros(row_count(templates), bool)
        if len(near):
            index = space.index(self._clouds[0].located.tracks.take(slice(None, None, 3)), 5.0)
            for start in range(0, len(near), 2**15):
                rows = slice(start, start + 2**15)
                located = space.located(space.tracks_of(take(templates, rows)))
                near[rows] = index.candidates(located, 1)[:, 0] >= 0
        return take(templates, near), space.tracks_of(take(templates, near))
