"""Adding templates over uncovered points: by a lattice where that is thinner, else by a sweep."""

import numpy as np

from ...geometry.neighbours import grid_of, nearest_within
from ...parameters import Array
from .calibration import UNCALIBRATED, Calibration, calibrate
from .cloud import Cloud
from .lattice import Sites, lattice_sites, project_onto_region
from .layout import Layout
from .sweep import sweep

# In units of the mismatch that a point is allowed. The sweep sees only the cloud, so it needs a
# margin for what lies between the points; a lattice does not, and its gaps are shallow cusps.
_SWEEP_DEPTH = 0.87
_LATTICE_DEPTH = 1.05
_LATTICE_GAP = 1.15
_LATTICE_ADVANTAGE = 0.95  # relaxation saves about this much more on a sweep than on a lattice
_FEWEST_SITES = 200


class Filler:
    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self._layout, self._rng = layout, rng
        self._calibrations: dict[int, Calibration] = {}

    def cover(self, cloud: Cloud, slack: float) -> None:
        """The first cover of a cloud, patch by patch, with mismatches `slack` times the allowed."""
        layout, space = self._layout, self._layout.space
        for patch, rows in space.atlas.groups(cloud.located.patches):
            part = cloud.take(rows)
            if patch not in self._calibrations:
                self._calibrations[patch] = calibrate(space, part, self._rng)
            stretch, trusted = self._calibrations[patch]
            x, radii = part.located.coordinates @ stretch, np.sqrt(slack * part.allowed)
            uncovered = layout.depths(part, slack) > slack
            chosen = sweep(x, radii * np.sqrt(_SWEEP_DEPTH), uncovered)
            sites = _better_lattice(x, radii, uncovered, trusted, len(chosen))
            if sites is not None:
                layout.add(
                    *project_onto_region(space, part.take(sites.rows), sites, patch, stretch),
                    on_lattice=True,
                )
                gap = slack * _LATTICE_GAP
                chosen = sweep(x, radii, layout.depths(part, gap) > gap)
            layout.add(part.points[chosen], part.located.tracks.take(chosen))

    def plug(self, holes: Cloud, deepest: Array) -> int:
        """Add templates at those points until none is deeper than its entry in `deepest`."""
        layout, added, share = self._layout, 0, 1.0
        while (open_rows := layout.depths(holes, deepest) > deepest).any():
            holes, deepest = holes.take(open_rows), deepest[open_rows]
            for patch, rows in layout.space.atlas.groups(holes.located.patches):
                part, limit = holes.take(rows), deepest[rows]
                x = part.located.coordinates @ self._calibrations.get(patch, UNCALIBRATED).stretch
                chosen = sweep(
                    x,
                    np.sqrt(share * part.allowed * np.minimum(limit, 1)),
                    layout.depths(part, limit) > limit,
                )
                layout.add(part.points[chosen], part.located.tracks.take(chosen))
                added += len(chosen)
            share /= 2  # the embedding misjudged these; in the end each gets its own template
            if share < 1e-3:
                break
        return added


def _better_lattice(
    x: Array, radii: Array, uncovered: Array, trusted: float, swept: int
) -> Sites | None:
    best, fewest = None, _LATTICE_ADVANTAGE * swept
    if swept < _FEWEST_SITES:
        return None
    rows, radius = np.flatnonzero(uncovered), float(radii.min())
    for dimensions in (2, 3):
        if x[rows[::16], dimensions - 1].std() < 0.5 * radius:
            break
        sites = lattice_sites(
            x[rows], radius * np.sqrt(_LATTICE_DEPTH * min(trusted, 1)), dimensions
        )
        if not 0 < len(sites.rows) < fewest:
            continue
        reach = radius * np.sqrt(_LATTICE_GAP)
        missed = nearest_within(grid_of(sites.coordinates, reach), x, reach, 1)[:, 0] < 0
        count = len(sites.rows) + len(sweep(x, radii, uncovered & missed))
        if count < fewest:
            best, fewest = sites._replace(rows=rows[sites.rows]), count
    return best
