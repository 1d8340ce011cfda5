"""Coordinates in which every piece of a region is a unit box.

A point is a row: the chirp scale (chirp mass to the power -5/3), the log mass ratio between its
limits at that chirp mass, the two spins, each extra parameter, and last the index of the piece.
The region's faces are then the box's, and the phase is nearly linear along the long first axis.
"""

import math
from typing import Annotated

import numpy as np

from ..arrays import Array, Column, Points, Table
from ..parameters import chirp_mass, chirp_scale
from .region import Piece, Region, ratio_at_chirp_mass

_SLACK = 1e-9


class Chart:
    def __init__(self, region: Region, single_spin: bool = False) -> None:
        """With `single_spin`, both spins follow one coordinate from their minima to maxima."""
        self.region = region
        self.pieces = region.pieces()
        self.names = ("spin1z", "spin2z", *region.extra)
        self.width = 3 + len(self.names)
        self._columns = [2, 2 if single_spin else 3, *range(4, self.width - 1)]
        self._bounds = np.array(
            [[piece.spin1z, piece.spin2z, *region.extra.values()] for piece in self.pieces]
        )
        self._corners = [piece.mass_corners() for piece in self.pieces]
        scales = [chirp_mass(*corners.T) ** (-5 / 3) for corners in self._corners]
        self.scale_range = np.array([(scale.min(), scale.max()) for scale in scales])
        varies = np.zeros((len(self.pieces), self.width - 1), bool)
        varies[:, 0] = np.ptp(self.scale_range, axis=1) > _SLACK * self.scale_range[:, 0]
        for index, piece in enumerate(self.pieces):
            first, last = self.scale_range[index]
            low, high = _log_ratio_limits(piece, np.linspace(first, last, 9))
            varies[index, 1] = (high - low).max() > 1e-6
        for column, spans in zip(self._columns, np.ptp(self._bounds, axis=2).T):
            varies[:, column] |= spans > 0
        self.varies = varies
        self.free = np.flatnonzero(varies.any(axis=0))

    def parameters(self, points: Points) -> Table:
        piece = piece_of(points)
        scale = self.scale(points)
        ratio = np.empty(len(points))
        for index, part in enumerate(self.pieces):
            rows = slice(None) if len(self.pieces) == 1 else piece == index
            low, high = _log_ratio_limits(part, scale[rows])
            ratio[rows] = np.exp(low + points[rows, 1] * (high - low))
        mass2 = np.exp(0.2 * np.log((1 + ratio) / (ratio * scale) ** 3))
        which = 0 if len(self.pieces) == 1 else piece
        # Rounding must not carry a mass past a bound, or across the neutron-star boundary.
        limits = np.array([(*part.mass1, *part.mass2) for part in self.pieces]).T[:, which]
        mass1 = np.clip(ratio * mass2, limits[0], limits[1])
        table = {"mass1": mass1, "mass2": np.minimum(np.clip(mass2, limits[2], limits[3]), mass1)}
        for index, (name, column) in enumerate(zip(self.names, self._columns)):
            low, high = self._bounds[which, index, 0], self._bounds[which, index, 1]
            table[name] = np.minimum(low + points[:, column] * (high - low), high)
        return table

    def scale(self, points: Points) -> Column:
        low, high = self.scale_range.T[:, 0 if len(self.pieces) == 1 else piece_of(points)]
        return low + points[:, 0] * (high - low)

    def first_coordinate(self, scale: Column, piece: Column) -> Column:
        """The inverse of `scale`; outside [0, 1] where the piece does not reach."""
        low, high = self.scale_range[piece].T
        return (scale - low) / np.maximum(high - low, _SLACK * low)

    def random(self, rng: np.random.Generator, piece: Column, scale: Column) -> Points:
        """Points of the given pieces and chirp scales, uniform in the other coordinates."""
        points = rng.random((len(piece), self.width))
        points[:, 0] = np.clip(self.first_coordinate(scale, piece), 0, 1)
        points[:, -1] = piece
        return points

    def mass_corners(self) -> Annotated[Array, "corners 3"]:
        """Rows of (first coordinate, second coordinate, piece) for every corner in the masses."""
        rows = []
        for index, (mass1, mass2) in enumerate(corners.T for corners in self._corners):
            scale, piece = chirp_scale({"mass1": mass1, "mass2": mass2}), np.full(len(mass1), index)
            low, high = _log_ratio_limits(self.pieces[index], scale)
            second = (np.log(mass1 / mass2) - low) / np.maximum(high - low, _SLACK)
            rows.append(np.column_stack([self.first_coordinate(scale, piece), second, piece]))
        corners = np.concatenate(rows)
        corners[:, :2] = np.clip(corners[:, :2], 0, 1)
        return corners

    def stepped(self, points: Points, column: int, size: float) -> tuple[Points, Column]:
        """The points moved along one coordinate, towards the box's inside, and the steps."""
        step = np.where(points[:, column] > 0.5, -size, size)
        moved = points.copy()
        moved[:, column] += step
        return moved, step

    def tangents(self, points: Points) -> Table:
        """Each parameter's derivatives along the free coordinates, shape (points, free)."""
        here = self.parameters(points)
        tangents = {name: np.empty((len(points), len(self.free))) for name in here}
        for index, column in enumerate(self.free):
            near, step = self.stepped(points, column, 1e-6)
            first, second = self.parameters(near), self.parameters(2 * near - points)
            for name, value in here.items():  # one-sided, of second order
                tangents[name][:, index] = (4 * first[name] - second[name] - 3 * value) / (2 * step)
        return tangents

    def parameter_volume(self, points: Points) -> Column:
        """The density, in these coordinates, of points uniform in masses, spins and extras."""
        piece, scale = piece_of(points), self.scale(points)
        table = self.parameters(points)
        mass1, mass2 = table["mass1"], table["mass2"]
        volume = np.ones(len(points))
        for index, part in enumerate(self.pieces):
            rows = piece == index
            if self.varies[index, 0]:
                volume[rows] *= np.ptp(self.scale_range[index]) * mass1[rows] / scale[rows]
            if self.varies[index, 1]:
                low, high = _log_ratio_limits(part, scale[rows])
                volume[rows] *= (high - low) * mass2[rows]
        # Spins are uniform within each body's own limits, so they weigh every piece alike.
        return volume


def piece_of(points: Points) -> Column:
    return points[:, -1].astype(np.intp)


def _log_ratio_limits(piece: Piece, scale: Column) -> tuple[Column, Column]:
    low, high = (np.full(len(scale), bound) for bound in piece.mass_ratio)
    per_chirp_mass = np.exp(0.6 * np.log(scale))
    for kind in ("mass1", "mass2", "total_mass"):
        bounds = getattr(piece, kind)
        at_equal_mass = 2**1.2 if kind == "total_mass" else 2**0.2
        raises, lowers = bounds[::-1] if kind == "mass2" else bounds
        if 0 < lowers < math.inf:
            high = np.minimum(high, ratio_at_chirp_mass(kind, lowers * per_chirp_mass))
        if 0 < raises < math.inf:
            relative = raises * per_chirp_mass
            rows = relative < at_equal_mass if kind == "mass2" else relative > at_equal_mass
            if rows.any():
                low[rows] = np.maximum(low[rows], ratio_at_chirp_mass(kind, relative[rows]))
    return np.log(low), np.log(np.maximum(high, low))
