"""The first cover where waveforms have a flat embedding: by a sweep or, if thinner, a lattice."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Column, Indices, Stretch
from ...matching.harmonic.grid import grid_of, nearest_within
from ...matching.harmonic.space import HarmonicSpace
from ...matching.index import patch_rows
from .calibration import calibrate, lattice_bend
from .cloud import Cloud
from .lattice import Sites, cubic_sites, hexagonal_sites, project_onto_region
from .state import USUAL_COVERAGE, Cover
from .sweep import Sweeper

# A lattice's deepest points are cusps of little area, so they may exceed the design depth: by the
# first factor as it is laid out, and by the second before a template is added there.
_LATTICE_DEPTH, _LATTICE_GAP = 1.07, 1.15
# By a lattice's dimensions, how many of its sites cost as much as one of a sweep's choices.
_LATTICE_WORTH = {2: 1.15, 3: 0.95}
# Where the embedding is trusted less than usual, mending a sweep enlarges it by up to this factor.
_USUAL_TRUST, _MOST_MENDING = 0.9, 1.25
_LATTICE_MISSES = 0.25  # A body-centred lattice may have this share of the misses allowed.
_GAP_COST = 2.5  # sites for each gap, whose neighbours then leave the lattice as well
_FEWEST_SITES = 200  # A smaller patch is mostly edge.


def cover_patches(space: HarmonicSpace, cover: Cover) -> None:
    cloud = cover.clouds[0]
    for patch, rows in patch_rows(cloud.located.patches):
        _cover_patch(space, cover, patch, cloud if len(rows) == cloud.size else cloud.take(rows))


def _cover_patch(space: HarmonicSpace, cover: Cover, patch: int, cloud: Cloud) -> None:
    layout, design = cover.layout, cover.design_depth
    stretch, trusted = calibrate(space, cloud, cover.rng)
    sweeper = Sweeper(cloud.located.coordinates @ stretch, np.sqrt(design * cloud.allowed))
    uncovered = layout.depths(cloud, design) > design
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
            chosen = _sweep_gaps(sweeper, layout.depths(cloud, gap) > gap, sites, space.margin)
    layout.add(cloud.points[chosen], cloud.located.whitened.take(chosen))


def _better_lattice(
    sweeper: Sweeper,
    radius: float,
    uncovered: Column,
    trusted: float,
    fitted_bend: Callable[[], Stretch],
    swept: float,
    margin: float,
) -> Sites | None:
    """Sites over the uncovered points, if any are expected to take fewer templates than a sweep."""
    x, rows = sweeper.coordinates, np.flatnonzero(uncovered)
    scaled, reach, best = x[rows] / np.float32(radius), radius * np.sqrt(_LATTICE_GAP), None
    for dimensions, worth in _LATTICE_WORTH.items():
        if dimensions == 2:
            bend = np.eye(x.shape[1], dtype=np.float32)
            found = hexagonal_sites(scaled, _LATTICE_DEPTH * min(trusted, 1))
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
    """What a lattice leaves out needs a sweep's margin; the gaps at its edges do not."""
    return sweeper.sweep(uncovered, 1 - margin * sites.left_out)
