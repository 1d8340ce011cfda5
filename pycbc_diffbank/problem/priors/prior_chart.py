"""The chart of a prior's support, in which the chirp scale takes the place of one variable.

That variable is then the root of an equation at every point, so `Tabulated` keeps the roots as
cubics.
"""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

import numpy as np

from ...core.arrays import Array, Column, Indices, Points, Table
from ...core.errors import InputError
from ...core.parameters import (
    chirp_mass_at,
    chirp_scale,
    describe,
    row_count,
    row_values,
    swapped,
    take,
)
from ..regions.chart import ROUNDING, Chart, is_full_turn
from ..regions.expressions import Conditions
from ..regions.region import ratio_at_chirp_mass
from .prior import PriorInverse, PriorRegion, Unit

# ------------------------------------------------------------
# A table that spares finding the same roots again and again.

ACCURACY = 1e-11  # of a table
_INTERVALS = 2048
# The cubic through values at -1, 0, 1 and 2, in falling powers.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0, 1, 2]))

Functions = Annotated[Array, "functions rows"]


class Tabulated:
    """Costly functions of one variable, by cubics wherever those are accurate."""

    def __init__(self, exact: Callable[[Column], Functions], low: float, high: float) -> None:
        self._exact, self._low, self._step = exact, low, max(high - low, 1e-9) / _INTERVALS
        places = np.arange(0, _INTERVALS + 0.5, 0.5)
        values = exact(low + self._step * places)
        knots = np.lib.stride_tricks.sliding_window_view(values[:, ::2], 4, axis=1)
        self._cubics = np.einsum("pk,fik->pfi", _CUBIC, knots - knots[:, :, 1:2])
        self._cubics[-1] = knots[:, :, 1]
        errors = self._interpolated(places[1::2]) - values[:, 1::2]
        self._inaccurate = ~(np.abs(errors) < ACCURACY).all(axis=0)

    def __call__(self, x: Column) -> Functions:
        place = (x - self._low) / self._step
        values = self._interpolated(place)
        doubtful = self._inaccurate.take(place.astype(np.intp), mode="clip")
        doubtful |= (place < -0.5) | (place > _INTERVALS + 0.5)
        if doubtful.any():
            values[:, doubtful] = self._exact(x[doubtful])
        return values

    def _interpolated(self, place: Column) -> Functions:
        knot = np.clip(place, 1, _INTERVALS - 2).astype(np.intp)
        offset, (values, *lower) = place - knot, self._cubics.take(knot - 1, axis=2)
        for coefficient in lower:
            values *= offset
            values += coefficient
        return values


# ------------------------------------------------------------
# The chart of a prior's support.
#
# The variable that moves the chirp mass most gives way to the chirp scale. Any other that moves it
# runs between the limits that the chirp scale leaves it.

_TRIALS = 512
_TOLERANCES = {"xatol": ACCURACY / 100, "fatol": ACCURACY / 1000}


class PriorChart(Chart):
    """A `Chart` of a `PriorRegion`.

    Inside it, a "unit" point has each variable between 0 and 1, reversed where need be so that the
    chirp scale rises with all of them. The "moving" variables are those that change the chirp mass.
    """

    def __init__(self, region: PriorRegion) -> None:
        self.region, self.conditions = region, Conditions(region.constraints)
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
                f"The region is empty: the prior's chirp masses, {chirp_mass_at(highest):.4g} to "
                f"{chirp_mass_at(lowest):.4g}, lie outside the cut on chirp mass or chirp time. "
                "Widen it."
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
        self._masses = region.mass_variables()
        self._last: tuple[Points, Unit] = np.empty((0, 0)), np.empty((0, 0))
        # Each variable that moves the chirp mass has limits once those after it are known.
        self._in_turn = [*self._moving[:0:-1], *rest]
        self._by_scale = Tabulated(self._decided_by_scale, *np.log(self.scale_range[0]))

    def parameters(self, points: Points) -> Table:
        return self.region.bank_columns(self.constrained_values(points, self.region.columns))

    def nearest_points(self, table: Mapping[str, Column]) -> tuple[Points, Column]:
        count = row_count(table)
        points, inside = np.zeros((count, self.width)), np.zeros(count, bool)
        for swap in (False, True):
            rows = np.flatnonzero(~inside)
            part = swapped(take(table, rows), swap)
            unit = self._upright(PriorInverse(self.region, 1e-4)(part, thorough=False)[0])
            target = self._log_scale(unit)
            points[rows, 0] = np.clip(self.first_coordinate(np.exp(target), 0 * rows), 0, 1)
            for place, axis in enumerate(self._axes, 1):
                low, high = self._limits(unit, axis, target)
                share = (unit[:, axis] - low) / np.maximum(high - low, ROUNDING)
                points[rows, place] = np.clip(share, 0, 1)
            found = self.parameters(points[rows])
            inside[rows] = np.isclose(found["mass1"], part["mass1"], 1e-2) & np.isclose(
                found["mass2"], part["mass2"], 1e-2
            )
            if inside.all():
                break
        return points, inside

    def constrained_values(self, points: Points, wanted: Collection[str] | None = None) -> Table:
        last = self._last  # constraints, waveforms and matches all ask for the same points
        if not np.array_equal(points, last[0]):
            last = self._last = points.copy(), self._upright(self._unit(points)[0])
        return self.region.values(last[1], wanted and {"mass1", "mass2", *wanted})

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

    def _unit(self, points: Points) -> tuple[Unit, Column]:
        """Return the variables at points of the chart, and the product of the ranges
        that they had.
        """
        unit = np.full((len(points), len(self._falls)), 0.5, order="F")
        target, volume = np.log(self.scale(points)), np.ones(len(points))
        for axis in self._in_turn:
            low, high = self._limits(unit, axis, target)
            unit[:, axis] = low + points[:, 1 + self._axes.index(axis)] * (high - low)
            volume *= high - low
        if len(self._moving) > 1:
            unit[:, self._moving[0]] = self._solved(unit, self._moving[0], target)
        elif self._moving:
            unit[:, self._moving[0]] = np.clip(self._by_scale(target)[0], 0, 1)
        return unit, volume

    def _limits(self, unit: Unit, axis: int, target: Column) -> Any:
        """Return the range in which a variable can give the `target` log chirp scale."""
        if axis not in self._moving:
            return 0.0, 1.0
        if axis == self._in_turn[0]:
            return np.clip(self._by_scale(target), 0, 1)
        return self._exact_limits(unit, axis, target)

    def _decided_by_scale(self, target: Column) -> Functions:
        """Return the variable that gave way, if no other moves the chirp mass; or else the limits
        of the first in turn.
        """
        unit = np.full((len(target), len(self._falls)), 0.5, order="F")
        if len(self._moving) > 1:
            return self._exact_limits(unit, self._in_turn[0], target)
        return np.array([self._solved(unit, axis, target) for axis in self._moving] or [target])

    def _exact_limits(self, unit: Unit, axis: int, target: Column) -> Functions:
        """Return that range by solving for it, with the variables before it at their extremes."""
        trials = unit.copy("F"), unit.copy("F")
        for trial, extreme in zip(trials, (1.0, 0.0)):
            trial[:, self._moving[: self._moving.index(axis)]] = extreme
        return np.array([self._solved(trial, axis, target) for trial in trials])

    def _solved(self, unit: Unit, axis: int, target: Column) -> Column:
        """Return the value of one variable at which the log chirp scale is the target, or the
        nearer bound.
        """
        if axis in self._masses:  # A formula takes a twentieth of the time of a search.
            return self._mass_at(unit, axis, target)
        from scipy.optimize.elementwise import find_root

        def excess(x: Column, rows: Indices) -> Column:
            trial = unit.T.take(rows.astype(np.intp), axis=1).T  # its columns stay contiguous
            trial[:, axis] = x
            return self._log_scale(trial) - target[rows.astype(np.intp)]

        if not len(unit):
            return np.empty(0)
        found = find_root(excess, (0.0, 1.0), args=(np.arange(len(unit)),), tolerances=_TOLERANCES)
        return np.where(found.success, found.x, found.f_bracket[1] < 0)

    def _mass_at(self, unit: Unit, axis: int, target: Column) -> Column:
        """Return the same for a variable that is a mass, in closed form."""
        bounds, other = list(self.region.variables.values()), sum(self._masses) - axis
        (low, high), (least, most) = bounds[axis], bounds[other]
        known = most - unit[:, other] * (most - least)  # A heavier body lowers the chirp scale.
        mass = known / ratio_at_chirp_mass("mass1", known * np.exp(0.6 * target))
        return np.clip((high - mass) / (high - low), 0, 1)

    def _upright(self, unit: Unit) -> Unit:
        """Return the points with those variables reversed that lower the chirp scale."""
        unit = unit.copy("F")
        for axis in np.flatnonzero(self._falls):
            unit[:, axis] = 1 - unit[:, axis]
        return unit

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
        """Return how much a variable raises the log scale; whether it moves a mass; whether it
        matters.
        """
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
        margins = self.conditions.margins(before), self.conditions.margins(after)
        constrained = not np.array_equal(*margins, equal_nan=True)
        return (
            float(change.mean()) * (np.abs(change).max() > 1e-12),
            bool(moved & {"mass1", "mass2"}),
            bool(moved & set(region.columns) or constrained),
        )
