"""The first cover where waveforms have a flat embedding: by a sweep or, if thinner, a lattice."""

import numpy as np

from ...arrays import Column, Indices
from ...matching.harmonic.grid import grid_of, nearest_within
from ...matching.harmonic.space import HarmonicSpace
from ...matching.index import patch_rows
from .calibration import calibrate
from .cloud import Cloud
from .lattice import Sites, hexagonal_sites, project_onto_region
from .state import Cover
from .sweep import Sweeper

# A lattice's deepest points are cusps of little area, so they may exceed the design depth: by the
# first factor as it is laid out, and by the second before a template is added there.
_LATTICE_DEPTH, _LATTICE_GAP = 1.07, 1.15
_LATTICE_WORTH = 1.15  # A sweep's choices end as this many times more templates than sites do.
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
    if len(chosen) >= _FEWEST_SITES and cover.demands.worst_match is None:
        sites, cost = _lattice(sweeper, uncovered, trusted, space.margin)
        if cost < _LATTICE_WORTH * len(chosen):
            placed = project_onto_region(space, cloud.take(sites.rows), sites, patch, stretch)
            layout.add(*placed, on_lattice=True)
            gap = design * np.where(sites.left_out, 1, _LATTICE_GAP)
            chosen = _sweep_gaps(sweeper, layout.depths(cloud, gap) > gap, sites, space.margin)
    layout.add(cloud.points[chosen], cloud.located.whitened.take(chosen))


def _lattice(
    sweeper: Sweeper, uncovered: Column, trusted: float, margin: float
) -> tuple[Sites, float]:
    """Sites over the uncovered points, and how many templates they are expected to take."""
    x, rows, radius = sweeper.coordinates, np.flatnonzero(uncovered), float(sweeper.radii.min())
    found = hexagonal_sites(x[rows] / np.float32(radius), _LATTICE_DEPTH * min(trusted, 1))
    left_out = np.zeros(len(x), bool)
    left_out[rows] = found.left_out
    sites = Sites(rows[found.rows], found.coordinates * radius, left_out)
    if not len(sites.rows) or found.left_out.mean() > 1 / _LATTICE_WORTH:
        return sites, np.inf
    reach = radius * np.sqrt(_LATTICE_GAP)
    missed = nearest_within(grid_of(sites.coordinates, reach), x, reach, 1)[:, 0] < 0
    gaps = _sweep_gaps(sweeper, uncovered & missed, sites, margin)
    return sites, len(sites.rows) + _GAP_COST * len(gaps)


def _sweep_gaps(sweeper: Sweeper, uncovered: Column, sites: Sites, margin: float) -> Indices:
    """What a lattice leaves out needs a sweep's margin; the gaps at its edges do not."""
    return sweeper.sweep(uncovered, 1 - margin * sites.left_out)
