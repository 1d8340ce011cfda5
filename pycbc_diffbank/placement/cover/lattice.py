"""The hexagonal lattice, which is the thinnest covering of a plane, snapped to physical points."""

from typing import NamedTuple

import numpy as np

from ...arrays import Column, Embedded, Indices, Pairs, Points, Stretch
from ...matching.harmonic.space import HarmonicSpace
from ...matching.harmonic.whitening import Harmonics
from .cloud import Cloud
from .sheet import Sheet

_WIDE_MOVE_COST = 0.1  # A point reaches its site more surely along the wide axes than the thin.
_FARTHEST_SNAP = 0.5  # radii; a site that is farther from every point lies outside the region


class Sites(NamedTuple):
    rows: Indices  # a point near each site
    coordinates: Embedded
    left_out: Column  # for each point, whether the lattice does not try to cover it


def hexagonal_sites(x: Embedded, depth: float) -> Sites:
    """Coordinates are in radii, and `depth` is the squared radius that the lattice is made for."""
    sheet = Sheet(x, depth)
    rows = np.flatnonzero(~sheet.too_thick)
    boxes, cell, member = _cells(sheet.counted.take(rows, axis=0) / (1, 2))
    targets = sheet.coordinates(boxes * (1, 2), x[rows[member]])
    nearest, inside = _snapped(x.take(rows, axis=0), targets, cell)
    return Sites(rows[nearest[inside]], targets[inside], sheet.too_thick)


def _cells(scaled: Pairs) -> tuple[Pairs, Column, Indices]:
    """The sites that have points, each point's site, and a point of each site.

    The sites are the corners and centres of boxes whose squared sides are as 1 to 3.
    """
    corner, centre = np.rint(scaled), np.floor(scaled) + 0.5
    nearer = ((scaled - corner) ** 2 - (scaled - centre) ** 2) @ (1, 3) < 0
    site = np.where(nearer[:, None], corner, centre)
    distinct, cell = np.unique((2 * site).astype(np.int64) @ (1 << 20, 1), return_inverse=True)
    member = np.empty(len(distinct), np.intp)
    member[cell] = np.arange(len(cell))
    return site[member], cell, member


def _snapped(x: Embedded, targets: Embedded, cell: Column) -> tuple[Indices, Column]:
    """The point to move to each site, and whether the site lies in or near the region."""
    squares = (x - targets.take(cell, axis=0)) ** 2
    wide = np.arange(x.shape[1]) < 2
    in_plane = squares @ wide.astype(np.float32)
    cost = squares @ np.where(wide, _WIDE_MOVE_COST, 1).astype(np.float32)
    closest, least = np.full((2, len(targets)), np.inf, np.float32)
    np.minimum.at(closest, cell, in_plane)
    np.minimum.at(least, cell, cost)
    rows, best = np.empty(len(targets), int), np.flatnonzero(cost == least[cell])
    rows[cell[best]] = best
    return rows, np.maximum(closest, least) < _FARTHEST_SNAP**2


def project_onto_region(
    space: HarmonicSpace, start: Cloud, sites: Sites, patch: int, stretch: Stretch
) -> tuple[Points, Harmonics]:
    """Move points to their sites by two steps of Gauss-Newton, as far as the region lets them."""
    points, whitened = start.points.copy(), start.located.whitened
    to_sites = (space.embedding.linear_part(patch) @ stretch[:, :2]).astype(np.float32)
    for _ in range(2):
        missing = (sites.coordinates - space.embedding.embed(whitened, patch) @ stretch)[:, :2]
        frames = space.frames(points, whitened)
        jacobian = frames.axes.reshape(-1, len(to_sites)) @ to_sites
        jacobian = jacobian.reshape(*frames.axes.shape[:2], 2)
        normal = jacobian.transpose(0, 2, 1) @ jacobian + 0.01 * np.eye(2)
        steps = jacobian @ np.linalg.solve(normal, missing[:, :, None])
        rows, arrived, moved = frames.move(steps[:, :, 0])
        points[rows] = arrived
        whitened.assign(rows, moved)
    return points, whitened
