"""The first cover of a slab's cloud, which later rounds improve.

`first_cover`, at the end, is the way in. Strains get a plain greedy cover. Waveforms of one
harmonic do better, in each patch of their embedding: `calibrate` stretches it until distances are
true, a `Sweeper` covers it greedily from one end, and a lattice takes the sweep's place if it needs
fewer templates.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial, singledispatch
from typing import NamedTuple

import numpy as np

from ...core.arrays import DIMENSIONS, LANES, Column, Coordinates, Indices, Stretch, Table
from ...core.parameters import concatenate, row_count, take
from ...kernels import kernel
from ...matching.harmonic.harmonic_space import HarmonicSpace
from ...matching.harmonic.neighbours import Grid, grid_of, mismatches_of_pairs, nearest_within
from ...matching.space import Space, patch_rows
from .audit import audit
from .cloud import Cloud
from .families import BOUNDARY, Family
from .holes import plug
from .lattice import (
    Sites,
    ball_through,
    cubic_sites,
    hexagonal_sites,
    project_onto_region,
    thinnest_lattice,
)
from .relaxation import Layout
from .state import USUAL_COVERAGE, Cover, Stratum

# ------------------------------------------------------------
# Greedy cover of a cloud of embedded points by balls centred on points of the cloud.

_MOST_TRIED = 96  # places for one template
_MOST_OPEN = 2048  # uncovered points that a choice weighs
_FRONT_PREFERENCE = 1.7  # e-foldings of a point's worth per radius behind the front
_sweep = kernel("sweep")


class Sweeper:
    """Along the long axis, the first uncovered point gets the neighbour that covers most of what is
    still uncovered. Points near the front count most, or slivers would be left behind it."""

    def __init__(self, coordinates: Coordinates, radii: Column) -> None:
        self.coordinates, self.radii = coordinates, radii

    @cached_property
    def _grid(self) -> Grid:
        return grid_of(self.coordinates, float(self.radii.max()))

    def sweep(self, uncovered: Column, relative: float | Column = 1.0) -> Indices:
        """Return the rows to place at, so that no uncovered point's relative mismatch stays above
        `relative`.
        """
        if not uncovered.any():
            return np.empty(0, np.int64)
        grid = self._grid
        still_open = uncovered[grid.rows] & (grid.rows >= 0)
        anchors = np.flatnonzero(still_open)
        anchors = anchors[np.argsort(grid.blocks[:, 0].ravel()[anchors])]
        chosen = np.empty(len(anchors), np.int64)
        count = _sweep(
            grid,
            (relative * self.radii**2).astype(np.float32)[grid.rows],
            np.packbits(still_open, bitorder="little").view(np.uint16),
            anchors,
            _MOST_TRIED,
            _MOST_OPEN,
            _FRONT_PREFERENCE,
            *np.empty((2, len(grid.rows) + LANES), np.int32),
            chosen,
        )
        return grid.rows[chosen[:count]].astype(np.int64)


# ------------------------------------------------------------
# Stretching an embedding until its distances equal true mismatches at a template's radius.
#
# The embedding is a quadratic approximation. At the minimal match it is off by 10 to 30%, by a
# different amount in each direction, and a lattice would lose as much.

_ANCHORS, _PAIRS_PER_ANCHOR = 1500, 6  # With fewer, a thin sheet's lattice changes by chance.
_NEIGHBOURS, _MOST_POINTS = 256, 100_000  # An anchor's partners are found among so many.
_NEAREST_SKIPPED = 0.35  # of those neighbours, which lie too far inside the ball to tell its edge
# A ball's shape takes more pairs of each anchor, and nearer ones, as its waists lie nearer.
_ANCHORS_FOR_SHAPE, _PAIRS_FOR_SHAPE, _SKIPPED_FOR_SHAPE = 300, 64, 0.25
_SURFACE = (
    0.07  # A pair tells the shape if the logarithm of its relative mismatch is within this of zero.
)
_UNTRUSTED = 0.04  # of the pairs may match worse than a lattice is designed for


class Calibration(NamedTuple):
    """The matrix that corrects an embedding, and the share of a squared radius that can then be
    trusted.
    """

    stretch: Stretch  # coordinates @ stretch are the new ones, again the longest axis first
    trusted: float  # nearly all pairs have a mismatch below their squared distance over this


def calibrate(space: HarmonicSpace, cloud: Cloud, rng: np.random.Generator) -> Calibration:
    """Return the quadratic form that best gives the mismatches of pairs in a cloud of one patch."""
    x, stride = cloud.embedded.coordinates, cloud.size // _MOST_POINTS + 1
    offsets, mismatch = _pairs(space, cloud, (_ANCHORS, _PAIRS_PER_ANCHOR), _NEAREST_SKIPPED, rng)
    useful = (mismatch > 0.6 * space.mismatch) & (mismatch < 1.5 * space.mismatch)
    if useful.sum() < 100:
        return Calibration(np.eye(DIMENSIONS, dtype=np.float32), 1.0)
    units = offsets[useful] / np.sqrt(mismatch[useful, None])  # each should have length one
    typical = 1 / np.median((units**2).sum(axis=1))
    products = (units[:, :, None] * units[:, None]).reshape(len(units), -1)
    prior = 1e-4 * len(units)  # towards a plain rescaling, in directions that no pair spans
    form = np.linalg.solve(
        products.T @ products + prior * np.eye(DIMENSIONS**2),
        products.sum(axis=0) + prior * typical * np.eye(DIMENSIONS).ravel(),
    )
    values, axes = np.linalg.eigh(form.reshape(DIMENSIONS, DIMENSIONS))
    stretch = axes * np.sqrt(np.clip(values, 0.3 * typical, 3 * typical))
    stretch = stretch @ np.linalg.eigh(np.cov((x[:: 4 * stride] @ stretch).T))[1][:, ::-1]
    return Calibration(
        stretch.astype(np.float32),
        float(np.quantile(((units @ stretch) ** 2).sum(axis=1), _UNTRUSTED)),
    )


def lattice_bend(
    space: HarmonicSpace, cloud: Cloud, stretch: Stretch, missed: float, rng: np.random.Generator
) -> Stretch:
    """Return the further stretch under which the body-centred lattice of unit balls suits the true
    ones, and leaves that share of the space `missed`.
    """
    counts = _ANCHORS_FOR_SHAPE, _PAIRS_FOR_SHAPE
    offsets, mismatch = _pairs(space, cloud, counts, _SKIPPED_FOR_SHAPE, rng)
    relative, bend = mismatch / space.mismatch, np.eye(DIMENSIONS, dtype=np.float32)
    on_surface = np.abs(np.log(np.maximum(relative, 1e-9))) < _SURFACE
    if on_surface.sum() >= _ANCHORS_FOR_SHAPE:
        offsets = offsets[on_surface] @ stretch[:, :3] / np.sqrt(space.mismatch)
        ball = ball_through(offsets, relative[on_surface])
        errors = relative[on_surface] / ball.relative_mismatches(offsets)
        bend[:3, :3] = np.linalg.inv(thinnest_lattice(ball, errors, missed, rng))
    return bend


def _pairs(
    space: HarmonicSpace,
    cloud: Cloud,
    counts: tuple[int, int],
    skipped: float,
    rng: np.random.Generator,
) -> tuple[Coordinates, Column]:
    """Return the offsets and mismatches of pairs that lie about a radius apart. `counts` are those
    of anchors, and of the partners of each.
    """
    x = cloud.embedded.coordinates
    anchors = rng.choice(cloud.size, min(cloud.size, counts[0]), replace=False)
    stride, radius = cloud.size // _MOST_POINTS + 1, np.sqrt(1.6 * space.mismatch)
    near = nearest_within(grid_of(x[::stride], radius), x[anchors], radius, _NEIGHBOURS)
    rank = (near >= 0).sum(axis=1)[:, None] * rng.uniform(skipped, 1, (len(near), counts[1]))
    others = np.take_along_axis(near, rank.astype(int), axis=1) * stride
    first = cloud.embedded.take(anchors)
    mismatch = mismatches_of_pairs(
        first.whitened, first.patches, cloud.embedded.whitened, others, space.embedding.fits
    )
    return (x[others] - x[anchors, None]).reshape(-1, DIMENSIONS).astype(float), mismatch.ravel()


# ------------------------------------------------------------
# The first cover where waveforms have a flat embedding: by a sweep or, if thinner, a lattice.

# A lattice's worst points are cusps of little area, so they may exceed the design mismatch: by the
# first factor as it is laid out, and by the second before a template is added there.
_LATTICE_MISMATCH, _LATTICE_GAP = 1.07, 1.15
# By a lattice's dimensions, how many of its sites cost as much as one of a sweep's choices.
_LATTICE_WORTH = {2: 1.15, 3: 0.95}
# Where the embedding is trusted less than usual, mending a sweep enlarges it by up to this factor.
_USUAL_TRUST, _MOST_MENDING = 0.9, 1.25
_LATTICE_MISSES = 0.25  # A body-centred lattice may have this share of the misses allowed.
_GAP_COST = 2.5  # sites for each gap, whose neighbours then leave the lattice as well
_FEWEST_SITES = 200  # A smaller patch is mostly edge.


def cover_patches(space: HarmonicSpace, cover: Cover) -> None:
    """Cover the first cloud, one patch of the embedding after another."""
    cloud = cover.clouds[0]
    for patch, rows in patch_rows(cloud.embedded.patches):
        _cover_patch(space, cover, patch, cloud if len(rows) == cloud.size else cloud.take(rows))


def _cover_patch(space: HarmonicSpace, cover: Cover, patch: int, cloud: Cloud) -> None:
    """Add templates for one patch's part of the cloud: a sweep's, or a lattice's if that needs
    fewer.
    """
    layout, design = cover.layout, cover.design_mismatch
    stretch, trusted = calibrate(space, cloud, cover.rng)
    sweeper = Sweeper(cloud.embedded.coordinates @ stretch, np.sqrt(design * cloud.allowed))
    uncovered = layout.relative_mismatches(cloud, design) > design
    chosen = sweeper.sweep(uncovered, 1 - space.margin)
    # Under a floor every cusp would need a template of its own.
    if len(chosen) >= _FEWEST_SITES and cover.goal.worst_match is None:
        missed = _LATTICE_MISSES * (1 - max(cover.goal.coverage, USUAL_COVERAGE))
        bend = partial(lattice_bend, space, cloud, stretch, missed, cover.rng)
        radius = math.sqrt(design * space.allowed(cloud.points, as_inside=True).min())
        if sites := _better_lattice(
            sweeper, radius, uncovered, trusted, bend, len(chosen), space.margin
        ):
            placed = project_onto_region(space, cloud.take(sites.rows), sites, patch, stretch)
            layout.add(*placed, on_lattice=True)
            gap = design * np.where(sites.left_out, 1, _LATTICE_GAP)
            chosen = _sweep_gaps(
                sweeper, layout.relative_mismatches(cloud, gap) > gap, sites, space.margin
            )
    layout.add(cloud.points[chosen], cloud.embedded.whitened.take(chosen))


def _better_lattice(
    sweeper: Sweeper,
    radius: float,
    uncovered: Column,
    trusted: float,
    fitted_bend: Callable[[], Stretch],
    swept: float,
    margin: float,
) -> Sites | None:
    """Return sites over the uncovered points, if any are expected to take fewer templates than a
    sweep.
    """
    x, rows = sweeper.coordinates, np.flatnonzero(uncovered)
    scaled, reach, best = x[rows] / np.float32(radius), radius * np.sqrt(_LATTICE_GAP), None
    for dimensions, worth in _LATTICE_WORTH.items():
        if dimensions == 2:
            bend = np.eye(x.shape[1], dtype=np.float32)
            found = hexagonal_sites(scaled, _LATTICE_MISMATCH * min(trusted, 1))
        elif scaled[:, 2].std() > 0.5:  # A thinner region would not hold two layers.
            found = cubic_sites(scaled @ (bend := fitted_bend()))
            worth *= np.clip(_USUAL_TRUST / trusted, 1, _MOST_MENDING)
        else:
            break
        if not 0 < len(found.rows) < worth * swept or found.left_out.mean() > 1 / _LATTICE_WORTH[2]:
            continue
        left_out, bent = np.zeros(len(x), bool), found.coordinates * radius
        left_out[rows] = found.left_out
        sites = Sites(rows[found.rows], bent @ np.linalg.inv(bend), dimensions, left_out)
        missed = nearest_within(grid_of(bent, reach), x @ bend, reach, 1)[:, 0] < 0
        missed |= sweeper.radii < radius * (1 - margin)  # as on faces, with a sample rate
        gaps = _sweep_gaps(sweeper, uncovered & missed, sites, margin)
        if (cost := (len(sites.rows) + _GAP_COST * len(gaps)) / worth) < swept:
            best, swept = sites, cost
    return best


def _sweep_gaps(sweeper: Sweeper, uncovered: Column, sites: Sites, margin: float) -> Indices:
    """Return the rows that fill a lattice's gaps.

    What the lattice leaves out needs a sweep's margin, and the gaps at its edges do not.
    """
    return sweeper.sweep(uncovered, 1 - margin * sites.left_out)


# ------------------------------------------------------------
# The first cover of the first cloud, around any templates that are given.

_CLOSER = 0.96  # of the relative mismatch; this about halves the share that a lattice misses
_GIVEN_REACH = 5.0  # mismatches; a given template that is farther from the cloud is left out
_ROWS_AT_ONCE = 2**15
# A greedy choice costs far more than a match. So thin samples of the cloud are covered first, and
# only what those leave open is chosen from.
_STRIDES = 16, 4, 1


def first_cover(cover: Cover, fixed: Table, optional: Table) -> None:
    """Cover the first cloud around the `fixed` templates and the `optional` ones, which may later
    go.
    """
    lay_given(cover, fixed, optional)
    _cover_cloud(cover.space, cover)
    if (
        cover.goal.coverage < USUAL_COVERAGE
        and len(cover.layout.points)
        and not cover.signals.neglects_rare
    ):
        # What design mismatch a low coverage allows depends on the region's shape, so measure it.
        # It errs on the safe side, as a lattice that fails an audit needs a template in each cusp.
        relative_mismatches = [
            one.relative for one in audit(cover, final=True)[0] if one.family != Family.CORNERS
        ]
        cover.design_mismatch *= float(
            np.clip(_CLOSER / max([*relative_mismatches, 0.5]), 0.7, 1.1)
        )
        lay_given(cover, fixed, optional)
        _cover_cloud(cover.space, cover)


def lattice_keeps_failing(cover: Cover, strata: list[Stratum]) -> bool:
    """Return whether three audits in a row have failed inside it. Relaxing mends a lattice's edges,
    but inside it could only put a template in each cusp.
    """
    audits = [*cover.history.failures[-2:], [one for one in strata if not one.passed]]
    inside = [any(one.family not in BOUNDARY for one in x) for x in audits]
    return sum(inside) == 3 and bool(4 * cover.layout.on_lattice.sum() > cover.layout.removable)


def lay_closer(cover: Cover, fixed: Table, optional: Table) -> None:
    """Start the cover again with a smaller design mismatch."""
    cover.design_mismatch *= _CLOSER
    cover.clouds, cover.history.failures, cover.history.pruning = cover.clouds[:1], [], True
    first_cover(cover, fixed, optional)


def lay_given(cover: Cover, fixed: Table, optional: Table) -> None:
    """Start a layout with those of the given templates that lie near the cloud."""
    given = concatenate([optional, fixed])
    near = near_cloud(cover, given)
    whitened = cover.space.whiten_rows(take(given, near))
    cover.layout = Layout(cover.space, whitened, near, row_count(optional))


def near_cloud(cover: Cover, templates: Table) -> Indices:
    """Return the rows of the templates that could serve any point of the first cloud."""
    space, near = cover.space, np.zeros(row_count(templates), bool)
    if len(near):
        sample = cover.clouds[0].embedded.whitened.take(
            slice(None, None, 3 if cover.clouds[0].size > 3000 else 1)
        )
        index = space.index(sample, _GIVEN_REACH)
        for start in range(0, len(near), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            embedded = space.embedded(space.whiten_rows(take(templates, rows)))
            near[rows] = index.candidates(embedded, 1)[:, 0] >= 0
    return np.flatnonzero(near)


@singledispatch
def _cover_cloud(space: Space, cover: Cover) -> None:
    """A greedy cover serves every kind. One that knows a better way registers it below."""
    for stride in _STRIDES:
        cloud = cover.clouds[0].take(slice(None, None, stride))
        holes = cloud.take(
            cover.layout.relative_mismatches(cloud, cover.design_mismatch) > cover.design_mismatch
        )
        plug(cover, holes, np.full(holes.size, cover.design_mismatch * (1 - space.margin)))


_cover_cloud.register(HarmonicSpace, cover_patches)
