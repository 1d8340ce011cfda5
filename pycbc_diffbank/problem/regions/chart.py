"""Coordinates in which every piece of a region is a unit box.

A point is a row: the chirp scale (chirp mass to the power -5/3), the other coordinates, and last
the index of the piece. The region's faces are then the box's, but for those that constraints cut,
and the phase is nearly linear along the long first axis.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Indices, Points, Table
from .conditions import Conditions, Margins

ROUNDING = 1e-9


class Chart(ABC):
    width: int  # of a point
    scale_range: Annotated[Array, "pieces 2"]
    varies: Annotated[Array, "pieces coordinates"]
    periodic: Annotated[Array, "coordinates"]
    conditions: Conditions  # the constraints

    @abstractmethod
    def parameters(self, points: Points) -> Table:
        """The waveform parameters."""

    @abstractmethod
    def nearest_points(self, table: Mapping[str, Column]) -> tuple[Points, Column]:
        """Points with about these parameters, and which of them have just these masses."""

    @abstractmethod
    def constrained_values(self, points: Points, wanted: Collection[str] | None = None) -> Table:
        """Whatever the constraints may name, or at least the `wanted`."""

    @abstractmethod
    def mass_corners(self) -> Annotated[Array, "corners 3"]:
        """Rows of (first coordinate, second coordinate, piece) for every corner in the masses."""

    @abstractmethod
    def parameter_volume(self, points: Points) -> Column:
        """The density, in these coordinates, of points uniform in what the user bounded."""

    @property
    def constrained(self) -> bool:
        return bool(len(self.conditions))

    def admits(self, points: Points) -> Column:
        """Which points meet the constraints."""
        if not self.constrained:
            return np.ones(len(points), bool)
        return self.conditions.hold(self.constrained_values(points, self.conditions.reads))

    def margins(self, points: Points) -> Margins:
        return self.conditions.margins(self.constrained_values(points, self.conditions.reads))

    def from_whole(self, points: Points) -> tuple[Points, Column]:
        """Points of the chart that this one narrows down, and which of them lie in this one."""
        return points, np.ones(len(points), bool)

    @property
    def face_chance(self) -> float:
        """That of each coordinate of a point on the faces lying at a bound: two or so do."""
        return 1 / max(len(self.free) - 2, 2)

    @cached_property
    def free(self) -> Indices:
        return np.flatnonzero(self.varies.any(axis=0))

    def scale(self, points: Points) -> Column:
        low, high = self._scale_limits(points[:, -1])
        return low + points[:, 0] * (high - low)

    def first_coordinate(self, scale: Column, piece: Column) -> Column:
        """The inverse of `scale`; outside [0, 1] where the piece does not reach."""
        low, high = self._scale_limits(piece)
        return (scale - low) / np.maximum(high - low, ROUNDING * low)

    def _scale_limits(self, piece: Column) -> Annotated[Array, "2 ..."]:
        if len(self.scale_range) == 1:
            return self.scale_range[0]
        return self.scale_range.T.take(piece.astype(np.intp, copy=False), axis=1)

    def random(self, rng: np.random.Generator, piece: Column, scale: Column) -> Points:
        """Points of the given pieces and chirp scales, uniform in the other coordinates."""
        points = rng.random((len(piece), self.width))
        points[:, 0] = np.clip(self.first_coordinate(scale, piece), 0, 1)
        points[:, -1] = piece
        return points

    def stepped(self, points: Points, column: int, size: float) -> tuple[Points, Column]:
        """The points moved along one coordinate, towards the box's inside, and the steps."""
        step = np.where(points[:, column] > 0.5, -size, size)
        moved = points.copy()
        moved[:, column] += step
        if self.constrained:  # a model need not hold beyond a constraint, so try the other way
            back = points.copy()
            back[:, column] -= step
            turn = ~self.admits(moved) & (back[:, column] >= 0) & (back[:, column] <= 1)
            moved[turn], step[turn] = back[turn], -step[turn]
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


def piece_of(points: Points) -> Column:
    return points[:, -1].astype(np.intp)


def is_full_turn(name: str, bounds: Sequence[float]) -> bool:
    """Whether a variable is an angle whose two bounds are the same."""
    is_angle = re.search("coa_phase|long_asc_nodes|mean_per_ano|azimuthal|^phi", name)
    return bool(is_angle) and math.isclose(bounds[1] - bounds[0], 2 * math.pi, rel_tol=1e-4)
