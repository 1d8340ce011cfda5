"""The first cover of the first cloud: patch by patch, by a sweep or, if thinner, by a lattice."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Column, Indices, Stretch, Table
from ...matching.harmonic.grid import grid_of, nearest_within
from ...matching.harmonic.space import HarmonicSpace
from ...parameters import concatenate, row_count, take
from .audit import audit
from .calibration import calibrate, lattice_bend
from .cloud import Cloud, by_patch
from .filling import fill
from .lattice import Sites, cubic_sites, hexagonal_sites, project_onto_region
from .layout import Layout
from .signals import Family
from .state import USUAL_COVERAGE, Cover
from .sweep import Sweeper

_SWEEP_MARGIN = 0.13  # of depth, as a sweep sees only the cloud
_LATTICE_DEPTH = 1.07  # a hexagonal lattice needs none
_LATTICE_MISSES = 0.25  # of those that the coverage allows, which a body-centred one may have
_LATTICE_GAP = 1.15  # depth that its gaps may have: they are shallow cusps
_USUAL_TRUST, _MOST_MENDING = 0.9, 1.25  # below that trust a sweep grows, by up to this factor
# By dimension, how many sites end in as many templates as each of a sweep's first choices does.
_LATTICE_WORTH = {2: 1.15, 3: 0.95}
_GAP_COST = 2.5  # sites; where a lattice fits badly it must be mended too
_FEWEST_SITES = 200
_MOST_LEFT_OUT = 0.8  # of the cloud, as too thick for one layer
_GIVEN_REACH = 5.0  # mismatches; a given template that is farther from the cloud is left out
_ROWS_AT_ONCE = 2**15


def first_cover(cover: Cover, fixed: Table, optional: Table) -> None:
    given = concatenate([optional, fixed])
    near = near_cloud(cover, given)
    whitened = cover.space.whiten_rows(take(given, near))
    cover.layout = Layout(cover.space, whitened, near, row_count(optional))
    _cover_cloud(cover)
    if cover.demands.coverage < USUAL_COVERAGE and len(cover.layout.points):
        # What design depth a low coverage allows depends on the region's shape, so measure it.
        depths = [one.depth for one in audit(cover, final=True)[0] if one.family != Family.CORNERS]
        cover.design_depth *= float(np.clip(1 / max([*depths, 0.5]), 0.7, 1.1))
        cover.layout = Layout(cover.space, whitened, near, row_count(optional))
        _cover_cloud(cover)


def near_cloud(cover: Cover, templates: Table) -> Indices:
    space, near = cover.space, np.zeros(row_count(templates), bool)
    if len(near):
        sample = cover.clouds[0].located.whitened.take(slice(None, None, 3))
        index = space.index(sample, _GIVEN_REACH)
        for start in range(0, len(near), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            located = space.located(space.whiten_rows(take(templates, rows)))
            near[rows] = index.candidates(located, 1)[:, 0] >= 0
    return np.flatnonzero(near)


def _cover_cloud(cover: Cover) -> None:
    cloud, design = cover.clouds[0], cover.design_depth
    if cover.space.embedded:
        for patch, _, part in by_patch(cloud):
            _cover_patch(cover, patch, part)
    else:
        holes = cloud.take(cover.layout.depths(cloud, design) > design)
        fill(cover, holes, np.full(holes.size, design * (1 - _SWEEP_MARGIN * cover.care)), 1.0)


def _cover_patch(cover: Cover, patch: int, cloud: Cloud) -> None:
    space, layout, design = cover.space, cover.layout, cover.design_depth
    assert isinstance(space, HarmonicSpace)
    if patch not in cover.calibrations:
        cover.calibrations[patch] = calibrate(space, cloud, cover.rng)
    stretch, trusted = cover.calibrations[patch]
    sweeper = Sweeper(cloud.located.coordinates @ stretch, np.sqrt(design * cloud.allowed))
    uncovered = layout.depths(cloud, design) > design
    chosen = sweeper.sweep(uncovered, 1 - _SWEEP_MARGIN)
    missed = _LATTICE_MISSES * min(1 - cover.demands.coverage, 1 - USUAL_COVERAGE)
    bend = partial(lattice_bend, space, cloud, stretch, missed, cover.rng)
    if (sites := _better_lattice(sweeper, uncovered, trusted, bend, len(chosen))) is not None:
        placed = project_onto_region(space, cloud.take(sites.rows), sites, patch, stretch)
        layout.add(*placed, on_lattice=True)
        gap = design * np.where(sites.left_out, 1, _LATTICE_GAP)
        chosen = _sweep_gaps(sweeper, layout.depths(cloud, gap) > gap, sites)
    layout.add(cloud.points[chosen], cloud.located.whitened.take(chosen))


def _better_lattice(
    sweeper: Sweeper, uncovered: Column, trusted: float, fitted: Callable[[], Stretch], swept: int
) -> Sites | None:
    if swept < _FEWEST_SITES:
        return None
    x, best, fewest = sweeper.coordinates, None, float(swept)
    rows, radius = np.flatnonzero(uncovered), float(sweeper.radii.min())
    scaled = x.take(rows, axis=0) / np.float32(radius)
    for dimensions in (2, 3):
        if scaled[::16, dimensions - 1].std() < 0.5:
            break
        bend = np.eye(x.shape[1], dtype=np.float32)
        if dimensions == 2:
            sites = hexagonal_sites(scaled, _LATTICE_DEPTH * min(trusted, 1))
        else:
            sites = cubic_sites(scaled @ (bend := fitted()))
        worth = _LATTICE_WORTH[dimensions]
        if dimensions == 3:  # it fits the true ball, and a sweep must mend what it misjudges
            worth *= np.clip(_USUAL_TRUST / trusted, 1, _MOST_MENDING)
        if not 0 < len(sites.rows) < worth * fewest or sites.left_out.mean() > _MOST_LEFT_OUT:
            continue
        left_out = np.zeros(len(x), bool)
        left_out[rows] = sites.left_out
        reach, bent = radius * np.sqrt(_LATTICE_GAP), sites.coordinates * radius
        missed = nearest_within(grid_of(bent, reach), x @ bend, reach, 1)[:, 0] < 0
        sites = Sites(rows[sites.rows], bent @ np.linalg.inv(bend), dimensions, left_out)
        count = len(sites.rows) + _GAP_COST * len(_sweep_gaps(sweeper, uncovered & missed, sites))
        if count < worth * fewest:
            best, fewest = sites, count / worth
    return best


def _sweep_gaps(sweeper: Sweeper, uncovered: Column, sites: Sites) -> Indices:
    """What a lattice leaves out needs a sweep's margin; the gaps at its edges do not."""
    return sweeper.sweep(uncovered, 1 - _SWEEP_MARGIN * sites.left_out)
