"""Covering one slab: a first cover, rounds of refinement until it passes, then the hole hunt."""

import math
from collections.abc import Sequence

import numpy as np

from ...geometry.neighbours import locate
from ...geometry.problem import minimal_match
from ...geometry.space import Space
from ...geometry.tracks import Tracks, join_tracks
from ...parameters import Array, Table, concatenate, row_count, row_values, take
from ..outcome import Outcome, Progress
from ..survey import Survey
from .audit import Stratum, audit
from .cloud import Cloud, cloud_of, in_chunks, join_clouds
from .filling import Filler
from .holes import climb
from .layout import Layout
from .signals import Family, Signals
from .tune import K

# Depths are mismatches in units of what the minimal match allows; lengths are in template radii.
_MIXTURE = {Family.CORNERS: 0.02, Family.FACES: 0.33, Family.UNIFORM: 0.08, Family.DENSE: 0.57}
_FEWEST_POINTS = 12_000
_RELATIVES = 0.3  # of every draw
_NOTABLE_DEPTH = 0.8  # shallower fresh points tell the relaxation nothing
_ORPHAN_DEPTH = 1.15  # a point still deeper after the relaxation gets a new template
_MOST_ROUNDS = 60
_MOST_HUNTS = 6
_DEFAULT_COVERAGE = 0.99


def cover_slab(space: Space, survey: Survey, fixed: Table, optional: Table, *, coverage: float,
               n_eff: int, entropy: Sequence[int], progress: Progress) -> Outcome:
    """Add to the `fixed` templates, keeping those of `optional` that are needed."""
    run = _Run(space, survey, coverage, n_eff, np.random.default_rng(entropy))
    given = run.start(fixed, optional)
    for round_number in range(_MOST_ROUNDS):
        strata = run.audit()
        covered, points = (sum(getattr(s, name) for s in strata) for name in ("covered", "points"))
        progress(covered, points, len(run.layout.points))
        if K.log: print(round_number, len(run.layout.points), round(run.slack,3), ' '.join(f'{100*(1-s.covered/s.points):.1f}' for s in strata), flush=True)
        if run.worth_pruning or not all(stratum.passed for stratum in strata):
            run.refine(strata if round_number >= K.grace else [])
        else:
            break
    worst = run.hunt()
    layout = run.layout
    kept = take(given, layout.given[:layout.removable - len(layout.points)])
    placed = space.tracker.completed(space.chart.parameters(layout.points))
    run.audit()  # once more: points that decided when to stop would flatter the result
    return Outcome(concatenate([placed, kept]), [stratum.tally for stratum in run.strata], worst)


def slack_for(coverage: float) -> float:
    """The depth to design for. The share of a lattice's cell that lies beyond the allowed mismatch
    grows as the square of the excess."""
    return 1 + 1.2 * (math.sqrt(1 - coverage) - math.sqrt(1 - _DEFAULT_COVERAGE))


class _Run:
    def __init__(self, space: Space, survey: Survey, coverage: float, n_eff: int,
                 rng: np.random.Generator) -> None:
        self.space, self.coverage, self.n_eff, self.rng = space, coverage, n_eff, rng
        self.signals = Signals(space, survey)
        self.radius = math.sqrt(space.mismatch)
        self.slack = slack_for(coverage)
        self.deepest_hole = 1.33 * max(self.slack, 1)
        if coverage >= _DEFAULT_COVERAGE:
            self.deepest_hole = min(self.deepest_hole, 1 + 0.01 / space.mismatch)
            self.slack = min(self.slack, self.deepest_hole / _ORPHAN_DEPTH)
        self.worth_pruning = True
        self._rounds = 0
        self._failures: list[Stratum] = []

    def start(self, fixed: Table, optional: Table) -> Table:
        """Make the first cover. Returns the given templates that lie near enough to count."""
        self.clouds = [self._first_cloud()]
        (optional, first), (fixed, second) = self._near_cloud(optional), self._near_cloud(fixed)
        for attempt in range(2):
            self.layout = Layout(self.space, join_tracks([first, second]), first.rows)
            self.filler = Filler(self.layout, self.rng)
            self.filler.cover(self.clouds[0], self.slack)
            if attempt or self.coverage >= _DEFAULT_COVERAGE or not len(self.layout.points):
                break
            # How much slack a low coverage leaves depends on the region's shape, so measure it.
            depths = [s.depth for s in self.audit() if s.family != Family.CORNERS]
            self.slack *= float(np.clip(1 / max(depths, default=1), 0.7, 1.1))
        return concatenate([optional, fixed])

    def audit(self) -> list[Stratum]:
        self.strata, self._audited = audit(self.layout, self.signals, self.coverage, self.n_eff,
                                           self.rng)
        return self.strata

    def refine(self, strata: list[Stratum]) -> None:
        """Learn from new points where the layout is weak, and move, remove and add templates."""
        layout = self.layout
        self._failures += [stratum for stratum in strata if not stratum.passed]
        notable = _NOTABLE_DEPTH * min(self.slack, 1)
        found = [cloud.take(depth > notable) for cloud, depth in self._audited.values()]
        if self._rounds:
            found.append(self._search(K.fresh, _NOTABLE_DEPTH * self.slack)[0])
        self.clouds.append(join_clouds(found).thinned(0.1 * self.radius))
        demanded = np.concatenate([self._slack_at(cloud) for cloud in self.clouds])
        slack = np.maximum(demanded, min(self.slack, 1))
        allowed = slack * np.concatenate([cloud.allowed for cloud in self.clouds])
        frames, relaxation = layout.linearise(self.clouds, allowed)
        relaxation.centre(layout.on_lattice)
        if self.worth_pruning:
            before = relaxation.alive.sum()
            relaxation.prune(layout.removable)
            relaxation.centre(layout.on_lattice)
            self.worth_pruning = before - relaxation.alive.sum() > K.worth * layout.removable + 1
        orphan = np.clip(_ORPHAN_DEPTH * demanded, 0.95 * min(self.slack, 1), self.deepest_hole)
        stranded = relaxation.depths()[0] * slack > orphan
        layout.apply(frames, relaxation)
        parts = np.split(stranded, np.cumsum([cloud.size for cloud in self.clouds])[:-1])
        self.filler.plug(join_clouds([c.take(rows) for c, rows in zip(self.clouds, parts)]),
                         orphan[stranded])
        self._rounds += 1

    def hunt(self) -> dict[str, float] | None:
        """Climb into the deepest holes and fill them, until a search finds none too deep."""
        space, layout = self.space, self.layout
        for _ in range(_MOST_HUNTS):
            holes, depth = self._search(K.hunt, 0.0, most=len(layout.points) // 8 + 500)
            for _ in range(2):
                rows, points, tracks = climb(space, layout.index, holes.points, holes.located)
                climbed = cloud_of(space, points, locate(space.atlas, tracks))
                scale = space.chart.scale(points)
                own = np.isclose(scale, np.clip(scale, *space.slab), rtol=1e-4, atol=0)
                deeper = layout.depths(climbed)
                better = own & (deeper > depth[rows])
                stayed = ~np.isin(np.arange(holes.size), rows[better])
                holes = join_clouds([holes.take(stayed), climbed.take(better)])
                depth = np.append(depth[stayed], deeper[better])
            added = self.filler.plug(holes, np.full(holes.size, self.deepest_hole))
            if K.log>1: np.set_printoptions(suppress=True,precision=3); o=np.argsort(-depth)[:5]; print(np.column_stack([space.chart.scale(holes.points[o]),holes.points[o,1:4],depth[o]]))
            if K.log: print('  hunt',added, depth.max().round(2))
            # A last few, found among thousands of climbs, are too small for a signal to fall in.
            if added <= holes.size // 1000:
                break
        if not holes.size:
            return None
        mismatch = layout.depths(holes) * holes.allowed
        table = space.chart.parameters(holes.points)
        match = (1 - mismatch) * (space.problem.keep_snr or 1.0)
        row = int((match - minimal_match(space.problem, table)).argmin())
        return {"match": float(match[row]), **row_values(table, row)}

    def _draw(self, per_ball: float) -> tuple[Array, int]:
        """Points of all families, and how many relatives should go with them."""
        count = max(per_ball * self.signals.balls, _FEWEST_POINTS * per_ball / K.density)
        points = [self.signals.draw(family, math.ceil(share * (1 - _RELATIVES) * count), self.rng)
                  for family, share in _MIXTURE.items() if family in self.signals.families]
        return np.concatenate(points), int(_RELATIVES * count)

    def _first_cloud(self) -> Cloud:
        """The families, then generations of relatives that fill in where points are sparse."""
        parts = [cloud_of(self.space, self._draw(K.density)[0])]
        for _ in range(K.gens):
            cells = np.concatenate([part.cells(self.radius) for part in parts])
            _, cell, crowd = np.unique(cells, return_inverse=True, return_counts=True)
            wanted = np.maximum(K.crowd - crowd, 0)
            children = self.rng.poisson(K.breed * (wanted / crowd)[cell])
            parents = np.repeat(np.concatenate([part.points for part in parts]), children, axis=0)
            parts.append(cloud_of(self.space, self.signals.relatives(parents, self.rng)))
        cloud = join_clouds(parts).thinned(K.cell * self.radius)
        if K.log: print('cloud', [round(p.size/self.signals.balls) for p in parts], round(cloud.size/self.signals.balls))
        return cloud

    def _search(self, per_ball: float, floor: float, most: int | None = None
                ) -> tuple[Cloud, Array]:
        """New points deeper than `floor`, or the `most` deepest, and their depths."""
        found, depths = [], []

        def screen(points: Array) -> None:
            for cloud in in_chunks(self.space, points):
                depth = self.layout.depths(cloud, max(floor, 0.7 * self.slack))
                least = floor if most is None or cloud.size < 100 else np.quantile(depth, 0.8)
                found.append(cloud.take(depth >= least))
                depths.append(depth[depth >= least])

        points, relatives = self._draw(per_ball)
        if len(self.layout.points):
            parents = self.rng.choice(self.layout.points, int(K.trel * relatives))
            points = np.concatenate([points[self.rng.random(len(points)) > K.trel*.43], self.signals.relatives(parents, self.rng)])
        screen(points)
        excess = np.clip(np.concatenate(depths) / self.slack - 0.99, 1e-4, 1)
        if len(excess):
            parents = np.concatenate([cloud.points for cloud in found])
            screen(self.signals.relatives(
                self.rng.choice(parents, relatives, p=excess / excess.sum()), self.rng))
        cloud, depth = join_clouds(found), np.concatenate(depths)
        if most is None:
            return cloud, depth
        order = np.argsort(-depth)
        distinct = np.unique(cloud.cells(0.3 * self.radius)[order], return_index=True)[1]
        rows = order[np.sort(distinct)[:most]]
        return cloud.take(rows), depth[rows]

    def _slack_at(self, cloud: Cloud) -> Array:
        """The slack, less wherever a stratum has failed."""
        slack, scale = np.full(cloud.size, self.slack), self.space.chart.scale(cloud.points)
        for stratum in self._failures:
            if stratum.family == Family.CORNERS:
                affected = self.signals.at_corners(cloud.points)
            else:
                affected = (scale >= stratum.low) & (scale <= stratum.high)
            slack[affected] *= np.clip(1 / stratum.depth, 0.95, K.tight)
        return slack

    def _near_cloud(self, templates: Table) -> tuple[Table, Tracks]:
        index = self.space.index(self.clouds[0].located.tracks.take(slice(None, None, 3)), 5.0)
        near = np.zeros(row_count(templates), bool)
        for start in range(0, len(near), 2**15):
            rows = slice(start, start + 2**15)
            located = locate(self.space.atlas, self.space.tracker(take(templates, rows)))
            near[rows] = index.candidates(located, 1)[:, 0] >= 0
        return take(templates, near), self.space.tracker(take(templates, near))
