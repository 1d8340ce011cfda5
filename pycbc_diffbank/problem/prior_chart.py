"""The chart of a prior's support.

The variable that moves the chirp mass most gives way to the chirp scale. Each other one that moves
it runs between its limits at that chirp scale, which root finding gives. The rest are as they are.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from ..arrays import Array, Column, Points, Table
from ..errors import InputError
from ..parameters import chirp_scale, describe, row_count, row_values, swapped, take
from .chart import ROUNDING, Chart, is_full_turn
from .expressions import meets
from .prior import PriorRegion

_TRIALS = 512
_MOST_ITERATIONS = 60
Unit = Annotated[Array, "rows variables"]


class PriorChart(Chart):
    def __init__(self, region: PriorRegion) -> None:
        self.region, self.constrained = region, bool(region.constraints)
        size = len(region.variables)
        self._falls = np.zeros(size, bool)  # which are reversed, so that all raise the chirp scale
        effects = np.array([self._effects(axis) for axis in range(size)]).reshape(size, 3)
        self._falls = effects[:, 0] < 0
        moving = np.argsort(-np.abs(effects[:, 0]), kind="stable")[
            : np.count_nonzero(effects[:, 0])
        ]
        self._moving = moving.tolist()
        rest = [
            axis
            for axis in np.argsort(-effects[:, 1], kind="stable")
            if effects[axis, 2] and axis not in moving
        ]
        self._axes = [*self._moving[1:], *rest]  # the variable of each coordinate after the first
        self.width = 2 + max(len(self._axes), 1)
        lowest, highest = np.exp(self._log_scale(np.array([np.zeros(size), np.ones(size)])))
        lightest, heaviest = region.chirp_mass
        low, high = (
            max(lowest, heaviest ** (-5 / 3)),
            min(highest, lightest ** (-5 / 3) if lightest else math.inf),
        )
        if low > high * (1 + ROUNDING):
            raise InputError(
                f"The region is empty: the prior's chirp masses, {highest**-0.6:.4g} to "
                f"{lowest**-0.6:.4g}, lie outside the cut on chirp mass or chirp time. Widen it."
            )
        self.scale_range = np.array([[low, max(low, high) if self._moving else low]])
        self.varies, self.periodic = (
            np.zeros((1, self.width - 1), bool),
            np.zeros(self.width - 1, bool),
        )
        self.varies[0, : len(self._axes) + 1] = [
            np.ptp(self.scale_range) > ROUNDING * low,
            *[True] * len(self._axes),
        ]
        items = list(region.variables.items())
        self.periodic[1 : len(self._axes) + 1] = [is_full_turn(*items[axis]) for axis in self._axes]
        self._last: tuple[Points, Table] = np.empty((0, 0)), {}

    def parameters(self, points: Points) -> Table:
        return self.region.bank_columns(self._values(points))

    def nearest_points(self, table: Mapping[str, Column]) -> tuple[Points, Column]:
        count = row_count(table)
        points, inside = np.zeros((count, self.width)), np.zeros(count, bool)
        for swap in (False, True):
            rows = np.flatnonzero(~inside)
            part = swapped(take(table, rows), swap)
            unit = self._upright(self.region.inverted(part, 1e-4)[0])
            target = self._log_scale(unit)
            points[rows, 0] = np.clip(self.first_coordinate(np.exp(target), 0 * rows), 0, 1)
            points[rows, 1 : len(self._axes) + 1] = unit[:, self._axes]
            for place in range(1, len(self._moving)):
                low, high = self._limits(unit, place, target)
                points[rows, place] = np.clip(
                    (unit[:, self._moving[place]] - low) / np.maximum(high - low, ROUNDING), 0, 1
                )
            found = self.parameters(points[rows])
            inside[rows] = np.isclose(found["mass1"], part["mass1"], 1e-2) & np.isclose(
                found["mass2"], part["mass2"], 1e-2
            )
            if inside.all():
                break
        return points, inside

    def admits(self, points: Points) -> Column:
        return meets(self.region.constraints, self._values(points))

    def mass_corners(self) -> Annotated[Array, "corners 3"]:
        corners = [[first, second, 0] for first in (0, 1) for second in (0, 1)]
        if len(self._moving) > 1:
            vertices = np.zeros((2 ** len(self._moving), len(self._falls)))
            vertices[:, self._moving] = list(itertools.product((0, 1), repeat=len(self._moving)))
            first = self.first_coordinate(
                np.exp(self._log_scale(vertices)), np.zeros(len(vertices), int)
            )
            corners += [
                [x, y, 0]
                for x, y in zip(first, vertices[:, self._moving[1]])
                if 1e-6 < x < 1 - 1e-6
            ]
        return np.array(corners, float)

    def parameter_volume(self, points: Points) -> Column:
        unit, volume = self._unit(points)
        if not self.varies[0, 0]:
            return volume
        step = np.where(unit[:, self._moving[0]] > 0.5, -1e-6, 1e-6)
        unit[:, self._moving[0]] += step
        return volume * step / (np.exp(self._log_scale(unit)) - self.scale(points))

    def _values(self, points: Points) -> Table:
        last = self._last  # constraints, waveforms and matches all ask for the same points
        if not np.array_equal(points, last[0]):
            last = self._last = (
                points.copy(),
                self.region.values(self._upright(self._unit(points)[0])),
            )
        return {name: column.copy() for name, column in last[1].items()}

    def _unit(self, points: Points) -> tuple[Unit, Column]:
        """The variables, and the product of the ranges that those which move the chirp mass had."""
        unit, volume = np.full((len(points), len(self._falls)), 0.5), np.ones(len(points))
        unit[:, self._axes] = points[:, 1 : len(self._axes) + 1]
        target = np.log(self.scale(points))
        for place in range(len(self._moving) - 1, 0, -1):
            axis, limits = self._moving[place], self._limits(unit, place, target)
            unit[:, axis] = limits[0] + unit[:, axis] * (limits[1] - limits[0])
            volume *= np.maximum(limits[1] - limits[0], 0)
        if self._moving:
            unit[:, self._moving[0]] = self._solved(unit.copy(), self._moving[0], target)
        return unit, volume

    def _limits(self, unit: Unit, place: int, target: Column) -> list[Column]:
        """Between which one moving variable can meet the target, if those before it are free."""
        limits = []
        for extreme in (1.0, 0.0):
            trial = unit.copy()
            trial[:, self._moving[:place]] = extreme
            limits.append(self._solved(trial, self._moving[place], target))
        return limits

    def _solved(self, unit: Unit, axis: int, target: Column) -> Column:
        """Where along an axis the log scale is the target, or the nearer bound.

        This is regula falsi with the rescaling of Anderson and Bjorck (BIT 13, 253, 1973).
        """

        def excess(rows: Any, x: Column | float) -> Column:
            unit[rows, axis] = x
            return self._log_scale(unit[rows]) - target[rows]

        at_far, at_near = excess(slice(None), 0.0), excess(slice(None), 1.0)
        result = (at_near <= 1e-14).astype(float)
        rows = np.flatnonzero((at_far < -1e-14) & (at_near > 1e-14))
        far, near, at_far, at_near = (
            np.zeros(len(rows)),
            np.ones(len(rows)),
            at_far[rows],
            at_near[rows],
        )
        for _ in range(_MOST_ITERATIONS):
            if not len(rows):
                break
            x = result[rows] = (far * at_near - near * at_far) / (at_near - at_far)
            at_x = excess(rows, x)
            crossed, shrink = at_x * at_near < 0, 1 - at_x / at_near
            far, at_far = (
                np.where(crossed, near, far),
                np.where(crossed, at_near, at_far * np.where(shrink > 0, shrink, 0.5)),
            )
            going = np.abs(at_x) > 1e-14
            rows, far, at_far, near, at_near = (
                rows[going],
                far[going],
                at_far[going],
                x[going],
                at_x[going],
            )
        return result

    def _upright(self, unit: Unit) -> Unit:
        return np.where(self._falls, 1 - unit, unit)

    def _log_scale(self, unit: Unit) -> Column:
        values = self.region.values(self._upright(unit), ("mass1", "mass2"))
        sound = (
            (values["mass1"] > 0)
            & (values["mass2"] > 0)
            & np.isfinite(values["mass1"] + values["mass2"])
        )
        if not sound.all():
            point = describe(row_values(values, int(sound.argmin())))
            raise InputError(f"The prior gives no positive masses at {point}. Narrow its bounds.")
        return np.log(chirp_scale(values))

    def _effects(self, axis: int) -> tuple[float, bool, bool]:
        """How much a variable raises the log scale; whether it moves a mass; whether it matters."""
        region, name = self.region, list(self.region.variables)[axis]
        low = region.random(_TRIALS)
        low[:, axis] *= 0.9
        high = low + 0.1 * np.eye(low.shape[1])[axis]
        change = self._log_scale(high) - self._log_scale(low)
        if change.min() < -1e-12 and change.max() > 1e-12:
            raise InputError(
                f"The chirp mass both rises and falls with the prior's {name}. Bound {name} to one "
                "side of the turn; a mass ratio, for one, needs no values below 1."
            )
        before, after = region.values(low), region.values(high)
        moved = {key for key in before if not np.allclose(before[key], after[key], 1e-12, 0, True)}
        constrained = (meets(region.constraints, before) != meets(region.constraints, after)).any()
        return (
            float(change.mean()) * (np.abs(change).max() > 1e-12),
            bool(moved & {"mass1", "mass2"}),
            bool(moved & set(region.columns) or constrained),
        )
