"""The thinnest lattice coverings of two and three dimensions, snapped to physical points."""

from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import Array, Column, Embedded, Indices, Points, Stretch
from ...matching.harmonic.space import HarmonicSpace
from ...matching.harmonic.whitening import Harmonics
from .ball import CUBE_SIDE
from .cloud import Cloud
from .sheet import Sheet

# Each lattice is a box with these sides, in covering radii, plus the box's centre.
_HEXAGONAL = np.array([3**0.5, 3], np.float32)
_CUBIC = np.full(3, CUBE_SIDE, np.float32)

_WIDE_MOVE_COST = 0.1  # A point reaches its site more surely along the wide axes than the thin.
_FARTHEST_SNAP = {2: 0.5, 3: 0.7}  # radii, by dimension; a farther site is outside the region

InBoxes = Annotated[Array, "rows lattice_dimensions"]


class Sites(NamedTuple):
    rows: Indices  # a point near each site
    coordinates: Embedded
    dimensions: int
    left_out: Column  # for each point, whether the lattice does not try to cover it


def hexagonal_sites(x: Embedded, depth: float) -> Sites:
    """Coordinates are in radii, and `depth` is the squared radius that the lattice is made for."""
    sheet = Sheet(x, depth)
    rows = np.flatnonzero(~sheet.too_thick)
    boxes, cell, member = _cells(sheet.counted.take(rows, axis=0) / (1, 2), _HEXAGONAL)
    targets = sheet.coordinates(boxes * (1, 2), x[rows[member]])
    nearest, inside = _snapped(x.take(rows, axis=0), targets, cell, 2)
    return Sites(rows[nearest[inside]], targets[inside], 2, sheet.too_thick)


def cubic_sites(x: Embedded) -> Sites:
    """The same, body-centred. In the thin axes, each site lies at the mean of its cell's points."""
    boxes, cell, _ = _cells(x[:, :3] / _CUBIC, _CUBIC)
    targets = (
        np.column_stack([np.bincount(cell, axis) for axis in x.T]) / np.bincount(cell)[:, None]
    )
    targets[:, :3] = boxes * _CUBIC
    targets = targets.astype(np.float32)
    nearest, inside = _snapped(x, targets, cell, 3)
    return Sites(nearest[inside], targets[inside], 3, np.zeros(len(x), bool))


def _cells(scaled: InBoxes, sides: Column) -> tuple[InBoxes, Column, Indices]:
    """The sites that have points, each point's site, and a point of each site."""
    corner, centre = np.rint(scaled), np.floor(scaled) + 0.5
    nearer = ((scaled - corner) ** 2 - (scaled - centre) ** 2) @ sides**2 < 0
    site = np.where(nearer[:, None], corner, centre)
    keys = (2 * site).astype(np.int64) @ (1 << 20 * np.arange(len(sides))[::-1])
    distinct, cell = np.unique(keys, return_inverse=True)
    member = np.empty(len(distinct), np.intp)
    member[cell] = np.arange(len(cell))
    return site[member], cell, member


def _snapped(
    x: Embedded, targets: Embedded, cell: Column, dimensions: int
) -> tuple[Indices, Column]:
    """The point to move to each site, and whether the site lies in or near the region."""
    squares = (x - targets.take(cell, axis=0)) ** 2
    wide = np.arange(x.shape[1]) < dimensions
    in_plane = squares @ wide.astype(np.float32)
    cost = squares @ np.where(wide, _WIDE_MOVE_COST, 1).astype(np.float32)
    closest, least = np.full((2, len(targets)), np.inf, np.float32)
    np.minimum.at(closest, cell, in_plane)
    np.minimum.at(least, cell, cost)
    rows, best = np.empty(len(targets), int), np.flatnonzero(cost == least[cell])
    rows[cell[best]] = best
    return rows, np.maximum(closest, least) < _FARTHEST_SNAP[dimensions] ** 2


def project_onto_region(
    space: HarmonicSpace, start: Cloud, sites: Sites, patch: int, stretch: Stretch
) -> tuple[Points, Harmonics]:
    """Move points to their sites by two steps of Gauss-Newton, as far as the region lets them."""
    points, whitened, size = start.points.copy(), start.located.whitened, sites.dimensions
    to_sites = (space.embedding.linear_part(patch) @ stretch[:, :size]).astype(np.float32)
    for _ in range(2):
        missing = (sites.coordinates - space.embedding.embed(whitened, patch) @ stretch)[:, :size]
        frames = space.frames(points, whitened)
        jacobian = frames.axes.reshape(-1, len(to_sites)) @ to_sites
        jacobian = jacobian.reshape(*frames.axes.shape[:2], size)
        normal = jacobian.transpose(0, 2, 1) @ jacobian + 0.01 * np.eye(size)
        steps = jacobian @ np.linalg.solve(normal, missing[:, :, None])
        rows, arrived, moved = frames.move(steps[:, :, 0])
        points[rows] = arrived
        whitened.assign(rows, moved)
    return points, whitened
