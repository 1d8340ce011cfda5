"""A region that is the support of a prior: a box of variables, transformed and constrained."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ..arrays import Array, Column, Table
from ..bank import physical_columns
from ..errors import InputError
from ..parameters import (
    EXTRINSIC,
    FREQUENCIES,
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    chirp_mass,
    default_value,
    is_set,
    row_count,
    swapped,
    take,
)
from .expressions import meets, names_in
from .region import Range, Region
from .transforms import Sections, Transforms

_POOL = 4096
_FITTING_STEPS = 40


@dataclass(frozen=True, kw_only=True)
class PriorRegion:
    """`columns` are the names, among variables, static values and outputs, that a bank gets."""

    variables: Mapping[str, Range]
    static: Mapping[str, float] = field(default_factory=dict)
    transforms: Sections = field(default_factory=dict)
    constraints: Sequence[str] = ()
    chirp_mass: Range = (0.0, math.inf)
    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, (low, high) in self.variables.items():
            if not -math.inf < low <= high < math.inf:
                raise InputError(
                    f"The prior of {name} spans {low:g} to {high:g}. A bank needs finite bounds; "
                    f"give min-{name} and max-{name}."
                )
        # In one order, whether they come from a file or from a record.
        object.__setattr__(self, "variables", dict(sorted(self.variables.items())))
        values = self.values(self.random(_POOL))
        if not {"mass1", "mass2"} <= values.keys():
            raise InputError(
                "The prior gives no mass1 and mass2. Make them variables, or add a section "
                "[waveform_transforms-mass1+mass2]."
            )
        if not self.columns:
            spent = self._transforms.inputs | {
                name for text in self.constraints for name in names_in(text)
            }
            own = (
                physical_columns(dict.fromkeys(MASSES_AND_SPINS, values["mass1"]) | values).keys()
                - spent
                - set(EXTRINSIC)
            )
            object.__setattr__(
                self,
                "columns",
                sorted(name for name in values if name in PYCBC_PARAMETERS or name in own),
            )

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @cached_property
    def _transforms(self) -> Transforms:
        return Transforms(self.transforms)

    def random(self, count: int) -> Annotated[Array, "rows variables"]:
        """Points of the unit box, many on its faces; always the same ones."""
        return np.clip(
            np.random.default_rng(0).uniform(-0.1, 1.1, (count, len(self.variables))), 0, 1
        )

    def values(
        self, unit: Annotated[Array, "rows variables"], wanted: Collection[str] | None = None
    ) -> Table:
        """Everything that the prior names, at points of the unit box."""
        table = {
            name: np.minimum(low + x * (high - low), high)
            for (name, (low, high)), x in zip(self.variables.items(), unit.T)
        }
        return self.completed(table, len(unit), wanted)

    def completed(
        self, variables: Table, count: int, wanted: Collection[str] | None = None
    ) -> Table:
        static = {name: np.full(count, value) for name, value in self.static.items()}
        return self._transforms(variables | static, wanted)

    def bank_columns(self, values: Table) -> Table:
        zero = np.zeros(row_count(values))
        return dict.fromkeys(MASSES_AND_SPINS, zero) | {name: values[name] for name in self.columns}

    def parameters(self) -> dict[str, Range]:
        """The range of each parameter in use, the masses apart."""
        values = self.values(self.random(_POOL))
        return {
            name: (float(np.nanmin(values[name])), float(np.nanmax(values[name])))
            for name in self.columns
            if name not in ("mass1", "mass2") and is_set(values, name).any()
        }

    def contains(self, table: Mapping[str, Column], tolerance: float = 1e-6) -> Column:
        """Which rows some values of the variables lead to, with the bodies in either order."""
        inside = self._reaches(table, tolerance)
        if not inside.all():
            inside[~inside] = self._reaches(swapped(take(table, ~inside), True), tolerance)
        return inside

    def record(self) -> dict[str, Any]:
        low, high = self.chirp_mass
        record = asdict(self) | {"chirp_mass": [low, None if high == math.inf else high]}
        return json.loads(json.dumps(record))

    def _reaches(self, table: Mapping[str, Column], tolerance: float) -> Column:
        unit, exact = self.inverted(table, tolerance)
        chirp = chirp_mass(table["mass1"], table["mass2"])
        return (
            exact
            & meets(self.constraints, self.values(unit), tolerance)
            & (chirp >= self.chirp_mass[0] * (1 - tolerance))
            & (chirp <= self.chirp_mass[1] * (1 + tolerance))
        )

    def inverted(
        self, table: Mapping[str, Column], tolerance: float
    ) -> tuple[Annotated[Array, "rows variables"], Column]:
        """The points of the unit box that come nearest to the rows, and which reach them.

        They are found by damped Gauss-Newton steps, from the nearest of some samples.
        """
        from scipy.spatial import cKDTree

        names = [
            name
            for name in dict.fromkeys([*MASSES_AND_SPINS, *self.columns])
            if name not in FREQUENCIES
        ]
        count, pool = row_count(table), self.random(_POOL)

        def outputs(unit: Annotated[Array, "rows variables"]) -> Annotated[Array, "rows columns"]:
            columns = self.bank_columns(self.values(unit))
            return np.nan_to_num(np.column_stack([columns[name] for name in names]))

        known = outputs(pool)
        target = np.column_stack(
            [table.get(name, np.full(count, default_value(name))) for name in names]
        )
        size = np.maximum(np.abs(known).max(axis=0), 1e-3)
        spread = np.maximum(np.ptp(known, axis=0), 1e-3 * size)
        spread[np.ptp(known, axis=0) == 0] = np.inf  # no variable can mend these
        unit = pool[cKDTree(known / spread).query(target / spread)[1]]
        rows, allowed = np.arange(count), 3 * max(tolerance, 1e-9) * size
        for _ in range(_FITTING_STEPS if unit.size else 0):
            here = outputs(unit[rows])
            still_off = (np.abs(target[rows] - here) > allowed / 30).any(axis=1)
            rows, here = rows[still_off], here[still_off]
            if not len(rows):
                break
            steps = np.where(unit[rows] > 0.5, -1e-7, 1e-7)
            slopes = np.stack(
                [
                    (outputs(unit[rows] + steps * axis) - here) / spread / (steps @ axis)[:, None]
                    for axis in np.eye(unit.shape[1])
                ],
                axis=1,
            )
            normal = slopes @ slopes.transpose(0, 2, 1) + 1e-9 * np.eye(unit.shape[1])
            change = np.linalg.solve(normal, slopes @ ((target[rows] - here) / spread)[:, :, None])
            unit[rows] = np.clip(unit[rows] + np.clip(change[:, :, 0], -0.2, 0.2), 0, 1)
        return unit, (np.abs(outputs(unit) - target) <= allowed).all(axis=1)


def region_from_record(record: Mapping[str, Any]) -> Region | PriorRegion:
    given: dict[str, Any] = {
        name: tuple(math.inf if bound is None else bound for bound in value)
        if isinstance(value, list)
        else value
        for name, value in record.items()
    }
    return (PriorRegion if "variables" in given else Region)(**given)
