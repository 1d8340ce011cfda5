"""Adding templates over uncovered points: by a lattice where that is thinner, else by a sweep."""

import numpy as np

from ...arrays import Column, Embedded
from ...matching.neighbours import grid_of, nearest_within
from .calibration import UNCALIBRATED, Calibration, calibrate
from .cloud import Cloud
from .lattice import Sites, lattice_sites, project_onto_region
from .layout import Layout
from .sweep import sweep
from .tuning import Tuning


class Filler:
    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self._layout, self._rng = layout, rng
        self._calibrations: dict[int, Calibration] = {}

    def cover(self, cloud: Cloud, slack: float) -> None:
        """The first cover of a cloud, patch by patch, with mismatches `slack` times the allowed."""
        layout, space, tuning = self._layout, self._layout.space, self._layout.tuning
        for patch, rows in space.embedding.groups(cloud.located.patches):
            part = cloud.take(rows)
            if patch not in self._calibrations:
                self._calibrations[patch] = calibrate(space, part, self._rng, tuning)
            stretch, trusted = self._calibrations[patch]
            x, radii = part.located.coordinates @ stretch, np.sqrt(slack * part.allowed)
            uncovered = layout.depths(part, slack) > slack
            chosen = sweep(x, radii * np.sqrt(tuning.sweep_depth), uncovered, tuning)
            sites = _better_lattice(x, radii, uncovered, trusted, len(chosen), tuning)
            if sites is not None:
                layout.add(
                    *project_onto_region(space, part.take(sites.rows), sites, patch, stretch),
                    on_lattice=True,
                )
                gap = slack * tuning.lattice_gap
                chosen = sweep(x, radii, layout.depths(part, gap) > gap, tuning)
            layout.add(part.points[chosen], part.located.tracks.take(chosen))

    def plug(self, holes: Cloud, deepest: Column) -> int:
        """Add templates at those points until none is deeper than its entry in `deepest`."""
        layout, added, share = self._layout, 0, 1.0
        while (open_rows := layout.depths(holes, deepest) > deepest).any():
            holes, deepest = holes.take(open_rows), deepest[open_rows]
            for patch, rows in layout.space.embedding.groups(holes.located.patches):
                part, limit = holes.take(rows), deepest[rows]
                x = part.located.coordinates @ self._calibrations.get(patch, UNCALIBRATED).stretch
                chosen = sweep(
                    x,
                    np.sqrt(share * part.allowed * np.minimum(limit, 1)),
                    layout.depths(part, limit) > limit,
                    layout.tuning,
                )
                layout.add(part.points[chosen], part.located.tracks.take(chosen))
                added += len(chosen)
            share /= 2  # the embedding misjudged these; in the end each gets its own template
            if share < 1e-3:
                break
        return added


def _better_lattice(
    x: Embedded, radii: Column, uncovered: Column, trusted: float, swept: int, tuning: Tuning
) -> Sites | None:
    best, fewest = None, tuning.lattice_advantage * swept
    if swept < tuning.fewest_sites:
        return None
    rows, radius = np.flatnonzero(uncovered), float(radii.min())
    for dimensions in (2, 3):
        if x[rows[::16], dimensions - 1].std() < 0.5 * radius:
            break
        sites = lattice_sites(
            x[rows], radius * np.sqrt(tuning.lattice_depth * min(trusted, 1)), dimensions, tuning
        )
        if not 0 < len(sites.rows) < fewest:
            continue
        reach = radius * np.sqrt(tuning.lattice_gap)
        missed = nearest_within(grid_of(sites.coordinates, reach), x, reach, 1)[:, 0] < 0
        count = len(sites.rows) + len(sweep(x, radii, uncovered & missed, tuning))
        if count < fewest:
            best, fewest = sites._replace(rows=rows[sites.rows]), count
    return best
