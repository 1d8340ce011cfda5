"""Charts: coordinates in which each piece of a region is a unit box.

Placing draws and moves `Points` of a `Chart`, and asks it for their waveform parameters. `BoxChart`
is the chart of a `Region`; a prior has its own. A `Slab` is the range of the first coordinate that
one task covers.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import Annotated, NamedTuple

import numpy as np

from ...core.arrays import Array, Column, Indices, Points, Table
from ...core.parameters import chirp_mass, chirp_scale, row_count, swapped
from .expressions import Conditions, Margins
from .region import Piece, Region, masses_within, pieces_of, ratio_at_chirp_mass

# ------------------------------------------------------------
# Coordinates in which every piece of a region is a unit box.
#
# A point is a row: the chirp scale (chirp mass to the power -5/3), the other coordinates, and last
# the index of the piece. The region's faces are then the box's, but for those that constraints cut,
# and the phase is nearly linear along the long first axis.

ROUNDING = 1e-9


class Chart(ABC):
    """What every chart offers.

    A point has `width` columns. `scale_range` has each piece's least and greatest chirp scale,
    `varies` which of its coordinates have any extent, and `periodic` which are angles that turn
    fully.
    """

    width: int  # of a point
    scale_range: Annotated[Array, "pieces 2"]
    varies: Annotated[Array, "pieces coordinates"]
    periodic: Annotated[Array, "coordinates"]
    conditions: Conditions  # the constraints

    @abstractmethod
    def parameters(self, points: Points) -> Table:
        """Return the waveform parameters."""

    @abstractmethod
    def nearest_points(self, table: Mapping[str, Column]) -> tuple[Points, Column]:
        """Return points with about these parameters, and which of them have just these masses."""

    @abstractmethod
    def constrained_values(self, points: Points, wanted: Collection[str] | None = None) -> Table:
        """Return whatever the constraints may name, or at least the `wanted`."""

    @abstractmethod
    def mass_corners(self) -> Annotated[Array, "corners 3"]:
        """Return rows of (first coordinate, second coordinate, piece) for every corner in the
        masses.
        """

    @abstractmethod
    def parameter_volume(self, points: Points) -> Column:
        """Return the density, in these coordinates, of points uniform in what the user bounded."""

    @property
    def constrained(self) -> bool:
        return bool(len(self.conditions))

    def admits(self, points: Points) -> Column:
        """Return which points meet the constraints."""
        if not self.constrained:
            return np.ones(len(points), bool)
        return self.conditions.hold(self.constrained_values(points, self.conditions.reads))

    def margins(self, points: Points) -> Margins:
        """Return by how much each point meets each comparison of the constraints."""
        return self.conditions.margins(self.constrained_values(points, self.conditions.reads))

    def from_whole(self, points: Points) -> tuple[Points, Column]:
        """Return points of the chart that this one narrows as its own, and which lie within it."""
        return points, np.ones(len(points), bool)

    @property
    def face_chance(self) -> float:
        """The chance that one coordinate of a point on the faces is at a bound; about two are."""
        return 1 / max(len(self.free) - 2, 2)

    @cached_property
    def free(self) -> Indices:
        """The coordinates that vary in any piece."""
        return np.flatnonzero(self.varies.any(axis=0))

    def scale(self, points: Points) -> Column:
        """Return the points' chirp scales."""
        low, high = self._scale_limits(points[:, -1])
        return low + points[:, 0] * (high - low)

    def first_coordinate(self, scale: Column, piece: Column) -> Column:
        """Return the first coordinate at these chirp scales; outside [0, 1] if the piece ends
        sooner.
        """
        low, high = self._scale_limits(piece)
        return (scale - low) / np.maximum(high - low, ROUNDING * low)

    def _scale_limits(self, piece: Column) -> Annotated[Array, "2 ..."]:
        if len(self.scale_range) == 1:
            return self.scale_range[0]
        return self.scale_range.T.take(piece.astype(np.intp, copy=False), axis=1)

    def random(self, rng: np.random.Generator, piece: Column, scale: Column) -> Points:
        """Return points of the given pieces and chirp scales, uniform in the other coordinates."""
        points = rng.random((len(piece), self.width))
        points[:, 0] = np.clip(self.first_coordinate(scale, piece), 0, 1)
        points[:, -1] = piece
        return points

    def stepped(self, points: Points, column: int, size: float) -> tuple[Points, Column]:
        """Return the points moved along one coordinate, towards the box's inside, and the steps."""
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
        """Return each parameter's derivatives along the free coordinates, shape (points, free)."""
        here = self.parameters(points)
        tangents = {name: np.empty((len(points), len(self.free))) for name in here}
        for index, column in enumerate(self.free):
            near, step = self.stepped(points, column, 1e-6)
            first, second = self.parameters(near), self.parameters(2 * near - points)
            for name, value in here.items():  # one-sided, of second order
                tangents[name][:, index] = (4 * first[name] - second[name] - 3 * value) / (2 * step)
        return tangents


def piece_of(points: Points) -> Column:
    """Return the index of each point's piece."""
    return points[:, -1].astype(np.intp)


def is_full_turn(name: str, bounds: Sequence[float]) -> bool:
    """Return whether a variable is an angle whose two bounds are the same."""
    is_angle = re.search("coa_phase|long_asc_nodes|mean_per_ano|azimuthal|^phi", name)
    return bool(is_angle) and math.isclose(bounds[1] - bounds[0], 2 * math.pi, rel_tol=1e-4)


# ------------------------------------------------------------
# Ranges of chirp mass, and points spread over them.


class Slab(NamedTuple):
    """A range of chirp scale (chirp mass to the power -5/3)."""

    low: float = 0.0
    high: float = math.inf


def ranges_in(chart: Chart, slab: Slab) -> tuple[Column, Column, Column]:
    """Return the pieces that reach into a slab, and the chirp scales at which each
    starts and ends.
    """
    low, high = (
        np.maximum(chart.scale_range[:, 0], slab.low),
        np.minimum(chart.scale_range[:, 1], slab.high),
    )
    present = np.flatnonzero((low < high) | ((low == high) & ~chart.varies[:, 0]))
    return present, low[present], high[present]


def typical_points(chart: Chart, slab: Slab, count: int, rng: np.random.Generator) -> Points:
    """Return points spread over a slab, evenly in the logarithm of chirp mass, a few
    on its faces.
    """
    pieces, low, high = ranges_in(chart, slab)
    which = rng.integers(len(pieces), size=count)
    points = chart.random(rng, pieces[which], low[which] * (high / low)[which] ** rng.random(count))
    points[:, 1:-1] = np.clip(1.1 * points[:, 1:-1] - 0.05, 0, 1)
    return points


# ------------------------------------------------------------
# The chart of a region given by bounds.
#
# After the chirp scale come the log mass ratio between its limits at that chirp mass, the two spins
# and each extra parameter.

_Limit = Callable[[Column], Column | float]  # on the mass ratio, by the inverse chirp mass


# Masses that differ by less are made equal: LALSuite may round their eta past a quarter, and fail.
_EQUAL = 1e-7


class BoxChart(Chart):
    """The chart of a `Region`."""

    def __init__(self, region: Region, single_spin: bool = False) -> None:
        """With `single_spin`, both spins follow one coordinate from their minima to maxima."""
        self.region = region
        self.pieces = pieces_of(region)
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
        varies[:, 0] = np.ptp(self.scale_range, axis=1) > ROUNDING * self.scale_range[:, 0]
        for index, piece in enumerate(self.pieces):
            first, last = self.scale_range[index]
            low, high = _log_ratio_limits(piece, np.linspace(first, last, 9))
            varies[index, 1] = (high - low).max() > 1e-6
        for column, spans in zip(self._columns, np.ptp(self._bounds, axis=2).T):
            varies[:, column] |= spans > 0
        self.varies = varies
        self.periodic = np.array(
            [False] * 4 + [is_full_turn(*item) for item in region.extra.items()]
        )
        self.conditions = Conditions(region.constraints)

    def parameters(self, points: Points) -> Table:
        piece = piece_of(points)
        scale = self.scale(points)
        ratio = np.empty(len(points))
        present = np.flatnonzero(np.bincount(piece))
        for index in present:
            rows = slice(None) if len(present) == 1 else np.flatnonzero(piece == index)
            low, high = _log_ratio_limits(self.pieces[index], scale[rows])
            log_ratio = low + points[rows, 1] * (high - low)
            ratio[rows] = np.exp(log_ratio * (log_ratio > _EQUAL))
        mass2 = np.exp(0.2 * np.log((1 + ratio) / (ratio * scale * (ratio * scale) ** 2)))
        which = present[0] if len(present) == 1 else piece
        # Rounding must not carry a mass past a bound, or across the neutron-star boundary.
        limits = np.array([(*part.mass1, *part.mass2) for part in self.pieces]).T[:, which]
        mass1 = np.clip(ratio * mass2, limits[0], limits[1])
        table = {"mass1": mass1, "mass2": np.minimum(np.clip(mass2, limits[2], limits[3]), mass1)}
        for place, (name, column) in enumerate(zip(self.names, self._columns)):
            low, high = self._bounds[which, place, 0], self._bounds[which, place, 1]
            table[name] = np.minimum(low + points[:, column] * (high - low), high)
        return table

    def nearest_points(self, table: Mapping[str, Column]) -> tuple[Points, Column]:
        table = swapped(table, table["mass1"] < table["mass2"])
        count, scale = row_count(table), chirp_scale(table)
        points, inside = np.zeros((count, self.width)), np.zeros(count, bool)
        for index, piece in enumerate(self.pieces):
            rows = np.flatnonzero(
                masses_within(piece, table["mass1"], table["mass2"], 1e-6) & ~inside
            )
            low, high = _log_ratio_limits(piece, scale[rows])
            points[rows, 0] = self.first_coordinate(scale[rows], np.full(len(rows), index))
            points[rows, 1] = (np.log(table["mass1"] / table["mass2"])[rows] - low) / np.maximum(
                high - low, ROUNDING
            )
            for name, column, (least, most) in zip(self.names, self._columns, self._bounds[index]):
                points[rows, column] = (table.get(name, np.zeros(count))[rows] - least) / max(
                    most - least, ROUNDING
                )
            points[rows, :-1] = np.clip(points[rows, :-1], 0, 1) * self.varies[index]
            points[rows, -1], inside[rows] = index, True
        return points, inside

    def constrained_values(self, points: Points, wanted: Collection[str] | None = None) -> Table:
        return self.parameters(points)

    def mass_corners(self) -> Annotated[Array, "corners 3"]:
        rows = []
        for index, (mass1, mass2) in enumerate(corners.T for corners in self._corners):
            scale, piece = chirp_scale({"mass1": mass1, "mass2": mass2}), np.full(len(mass1), index)
            low, high = _log_ratio_limits(self.pieces[index], scale)
            second = (np.log(mass1 / mass2) - low) / np.maximum(high - low, ROUNDING)
            rows.append(np.column_stack([self.first_coordinate(scale, piece), second, piece]))
        corners = np.concatenate(rows)
        corners[:, :2] = np.clip(corners[:, :2], 0, 1)
        return corners

    def parameter_volume(self, points: Points) -> Column:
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


def _log_ratio_limits(piece: Piece, scale: Column) -> tuple[Column, Column]:
    """Return the least and greatest log mass ratio that a piece has at each chirp scale."""
    per_chirp_mass = np.exp(0.6 * np.log(scale))
    lower: list[_Limit] = [lambda _: piece.mass_ratio[0]]
    upper: list[_Limit] = [lambda _: piece.mass_ratio[1]]
    for kind in ("mass1", "mass2", "total_mass"):
        bounds = getattr(piece, kind)
        for limits, mass in zip((lower, upper), bounds[::-1] if kind == "mass2" else bounds):
            if 0 < mass < math.inf:
                limits.append(partial(_ratio_at_mass, kind, mass))
    low, high = _tightest(lower, per_chirp_mass, 1), _tightest(upper, per_chirp_mass, -1)
    return np.log(low), np.log(np.maximum(high, low))


def _ratio_at_mass(kind: str, mass: float, per_chirp_mass: Column) -> Column:
    return ratio_at_chirp_mass(kind, mass * per_chirp_mass)


def _tightest(limits: list[_Limit], per_chirp_mass: Column, sign: int) -> Column:
    """Return the largest of the limits, or with a negative sign the least.

    Each is monotonic, so its values at the two ends tell whether it can bind at all.
    """
    tightest = np.full(len(per_chirp_mass), -np.inf)
    if len(tightest):
        ends = np.array([per_chirp_mass.min(), per_chirp_mass.max()])
        reached = [np.sort(sign * limit(ends) * np.ones(2)) for limit in limits]
        certain = max(least for least, _ in reached)
        for limit, (_, most) in zip(limits, reached):
            if most >= certain:
                tightest = np.maximum(tightest, sign * limit(per_chirp_mass))
    return sign * tightest
