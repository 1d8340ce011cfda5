"""The chart of a region given by bounds.

After the chirp scale come the log mass ratio between its limits at that chirp mass, the two spins
and each extra parameter.
"""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Points, Table
from ...parameters import chirp_mass, chirp_scale, row_count, swapped
from .chart import ROUNDING, Chart, is_full_turn, piece_of
from .conditions import Conditions
from .region import Piece, Region, masses_within, pieces_of, ratio_at_chirp_mass

_Limit = Callable[[Column], Column | float]  # on the mass ratio, by the inverse chirp mass


class BoxChart(Chart):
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
            ratio[rows] = np.exp(low + points[rows, 1] * (high - low))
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
    """The largest of the limits, or with a negative sign the least.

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
