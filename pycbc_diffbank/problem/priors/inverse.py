"""Finding the values of a prior's variables that lead to given rows."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Protocol

import numpy as np

from ...arrays import Array, Column, Table
from ...parameters import FREQUENCIES, MASSES_AND_SPINS, default_value, row_count
from ..regions.chart import is_full_turn
from ..regions.conditions import Conditions
from ..regions.expressions import meets
from ..regions.region import Range

Unit = Annotated[Array, "rows variables"]  # points of the unit box
Outputs = Annotated[Array, "rows columns"]

_POOL = 4096
_STARTS = (1, 2, 3, 5, 9, 17, 40, 100, 300, 1000)  # which of the nearest samples, in turn
_STEPS = 40
_LONGEST_STEP = 0.2
_DIFFERENCE = 1e-7


class Prior(Protocol):
    @property
    def variables(self) -> Mapping[str, Range]: ...
    @property
    def constraints(self) -> Sequence[str]: ...
    @property
    def columns(self) -> Sequence[str]: ...
    def random(self, count: int) -> Unit: ...
    def values(self, unit: Unit) -> Table: ...
    def bank_columns(self, values: Table) -> Table: ...


class PriorInverse:
    """By Levenberg-Marquardt steps. Transforms may fold, and several values of the variables may
    give one row while only some meet the constraints. So a fit that fails starts again elsewhere,
    and the constraints' shortfall is one of its residuals."""

    def __init__(self, region: Prior, tolerance: float) -> None:
        from scipy.spatial import cKDTree

        self._region, self._tolerance = region, max(tolerance, 1e-9)
        self._conditions = Conditions(region.constraints)
        names = dict.fromkeys([*MASSES_AND_SPINS, *region.columns])
        self._names = [name for name in names if name not in FREQUENCIES]
        self._turns = np.array([is_full_turn(*item) for item in region.variables.items()], bool)
        self._pool = region.random(_POOL)
        margins = np.nan_to_num(self._conditions.margins(region.values(self._pool)))
        self._margin_spread = np.maximum(np.ptp(margins, axis=0), 1e-300)
        known = self._outputs(self._pool)[:, :-1]
        self._size = np.maximum(np.abs(known).max(axis=0), 1e-3)
        self._spread = np.maximum(np.ptp(known, axis=0), 1e-3 * self._size)
        self._spread[np.ptp(known, axis=0) == 0] = np.inf  # no variable can mend these
        self._tree = cKDTree(known / self._spread)

    def __call__(self, table: Mapping[str, Column], thorough: bool = True) -> tuple[Unit, Column]:
        """The points that come nearest to the rows, and which reach them within the constraints."""
        count = row_count(table)
        target = np.column_stack(
            [table.get(name, np.full(count, default_value(name))) for name in self._names]
        )
        allowed = 3 * self._tolerance * np.maximum(np.abs(target), np.minimum(self._size, 1))
        found, reached = np.empty((count, self._pool.shape[1])), np.zeros(count, bool)
        rows = np.arange(count)
        for rank in _STARTS if thorough else _STARTS[:3]:
            start = self._pool[self._tree.query(target[rows] / self._spread, [rank])[1][:, 0]]
            unit = self._fitted(start, target[rows], allowed[rows] / 30, 8 * (rank % 2 == 0))
            good = (np.abs(self._outputs(unit)[:, :-1] - target[rows]) <= allowed[rows]).all(axis=1)
            good &= meets(self._region.constraints, self._region.values(unit), self._tolerance)
            kept = good | (rank == 1)
            found[rows[kept]], reached[rows[good]] = unit[kept], True
            if not len(rows := rows[~good]):
                break
        return found, reached

    def _outputs(self, unit: Unit) -> Outputs:
        """The columns, and last by how much the constraints are missed."""
        values = self._region.values(unit)
        columns, shortfall = self._region.bank_columns(values), np.zeros(len(unit))
        if len(self._conditions):
            margins = self._conditions.margins(values) / self._margin_spread
            shortfall = np.clip(self._conditions.nearest_way(margins)[0], -1, 0)
        return np.nan_to_num(np.column_stack([*(columns[name] for name in self._names), shortfall]))

    def _fitted(self, unit: Unit, target: Outputs, enough: Outputs, wary_steps: int) -> Unit:
        target, enough = np.pad(target, ((0, 0), (0, 1))), np.pad(enough, ((0, 0), (0, 1)))
        enough[:, -1] = 1e-3 * self._tolerance
        spread, eye = np.append(self._spread, 1), np.eye(unit.shape[1])
        rows, here, damping = np.arange(len(unit)), self._outputs(unit), np.full(len(unit), 1e-10)
        for step in range(_STEPS if unit.size else 0):
            going = (np.abs(target[rows] - here) > enough[rows]).any(axis=1) & (damping < 1e3)
            rows, here, damping = rows[going], here[going], damping[going]
            if not len(rows):
                break
            x, missing = unit[rows], (target[rows] - here) / spread
            steps = np.where(x > 0.5, -_DIFFERENCE, _DIFFERENCE)
            slopes = np.stack([self._outputs(x + steps * axis) - here for axis in eye], axis=1)
            slopes /= spread * steps[:, :, None]
            pull = (slopes @ missing[:, :, None])[:, :, 0]
            held = ~self._turns & np.where(pull > 0, x == 1, x == 0)  # against a bound
            slopes[held], pull[held] = 0, 0
            normal = slopes @ slopes.transpose(0, 2, 1) + damping[:, None, None] * eye
            change = np.linalg.solve(normal, pull[:, :, None])[:, :, 0]
            x = x + change / np.maximum(np.abs(change).max(axis=1) / _LONGEST_STEP, 1)[:, None]
            # At a bound, as of a spin's length, other variables may have no effect to go by.
            room = 0.3 * (step < wary_steps)
            x = np.where(
                self._turns, x % 1, np.clip(x, room * unit[rows], 1 - room * (1 - unit[rows]))
            )
            there = self._outputs(x)
            left = (((target[rows] - there) / spread) ** 2).sum(axis=1)
            better = left < (1 - 1e-4) * (missing**2).sum(axis=1)
            unit[rows[better]], here[better] = x[better], there[better]
            damping = np.where(
                better, np.maximum(damping / 30, 1e-12), np.maximum(30 * damping, 1e-4)
            )
        return unit
