"""The thinnest lattice coverings of two and three dimensions, snapped to physical points."""

from typing import NamedTuple

import numpy as np

from ...arrays import Embedded, Indices, Points, Stretch
from ...matching.space import TrackSpace
from ...matching.track_frames import TrackFrames
from ...matching.tracks import Tracks
from .cloud import Cloud
from .tuning import Tuning

# Each lattice is a box with these sides, in covering radii, plus the box's centre.
_SIDES = {2: np.array([3, 3**0.5]), 3: np.full(3, 4 / 5**0.5)}


class Sites(NamedTuple):
    rows: Indices  # the point nearest each site
    coordinates: Embedded
    dimensions: int


def lattice_sites(coordinates: Embedded, radius: float, dimensions: int, tuning: Tuning) -> Sites:
    """Sites in the leading axes; in the thin ones, each lies at the mean of its cell's points."""
    sides = (_SIDES[dimensions] * radius).astype(np.float32)
    scaled = coordinates[:, :dimensions] / sides
    corner, centre = np.rint(scaled), np.floor(scaled) + np.float32(0.5)
    nearer = ((scaled - corner) ** 2 - (scaled - centre) ** 2) @ sides**2 < 0
    site = np.where(nearer[:, None], corner, centre)
    keys = (2 * site).astype(np.int64) @ (1 << 20 * np.arange(dimensions)[::-1])
    _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
    targets = np.column_stack([np.bincount(cell, axis) / counts for axis in coordinates.T])
    targets[cell, :dimensions] = site * sides
    targets = targets.astype(np.float32)
    distance = ((coordinates - targets[cell]) ** 2).sum(axis=1)
    least = np.full(len(counts), np.inf, np.float32)
    np.minimum.at(least, cell, distance)
    rows, best = np.empty(len(counts), int), np.flatnonzero(distance == least[cell])
    rows[cell[best]] = best
    inside = least < (tuning.farthest_snap * radius) ** 2
    return Sites(rows[inside], targets[inside], dimensions)


def project_onto_region(
    space: TrackSpace, start: Cloud, sites: Sites, patch: int, stretch: Stretch
) -> tuple[Points, Tracks]:
    """Move points to their sites by Gauss-Newton, as far as the region lets them."""
    points, tracks, size = start.points.copy(), start.located.tracks, sites.dimensions
    frames = TrackFrames(space, start.points, tracks)
    jacobian = frames.axes @ (space.embedding.linear_part(patch) @ stretch[:, :size])
    missing = (sites.coordinates - start.located.coordinates @ stretch)[:, :size, None]
    normal = jacobian.transpose(0, 2, 1) @ jacobian + 0.01 * np.eye(size)
    rows, arrived, moved = frames.move((jacobian @ np.linalg.solve(normal, missing))[:, :, 0])
    points[rows] = arrived
    tracks.assign(rows, moved)
    return points, tracks
