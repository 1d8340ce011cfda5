"""A region that is the support of a prior: a box of variables, transformed and constrained."""

import itertools
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ...arrays import Array, Column, Table
from ...errors import InputError
from ...parameters import (
    EXTRINSIC,
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    chirp_mass,
    is_set,
    physical_columns,
    row_count,
    swapped,
    take,
)
from ..regions.expressions import names_in
from ..regions.region import Range, Region
from .inverse import PriorInverse
from .transforms import AS_DRAWN, Sections, Transforms

_POOL = 4096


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
            own = (
                physical_columns(dict.fromkeys(MASSES_AND_SPINS, values["mass1"]) | values).keys()
                - self.helpers
                - {name for name in values if name in EXTRINSIC or name.endswith(AS_DRAWN)}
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

    @property
    def helpers(self) -> set[str]:
        """The names that transforms and constraints read. Unless a model takes them too, they are
        no columns."""
        named = self._transforms.inputs.union(*map(names_in, self.constraints))
        return named & self.values(self.random(1)).keys()

    def mass_variables(self) -> list[int]:
        """The places of the two masses among the variables, if both are drawn as they are."""
        masses, names = ("mass1", "mass2"), list(self.variables)
        if self._transforms.leading_to(masses)[0] or not set(masses) <= set(names):
            return []
        return [names.index(name) for name in masses]

    def random(self, count: int) -> Annotated[Array, "rows variables"]:
        """Points of the unit box, many on its faces; always the same ones."""
        return np.clip(
            np.random.default_rng(0).uniform(-0.1, 1.1, (count, len(self.variables))), 0, 1
        )

    def values(
        self, unit: Annotated[Array, "rows variables"], wanted: Collection[str] | None = None
    ) -> Table:
        """Everything that the prior names at points of the unit box, or at least the `wanted`."""
        wanted = [name.removesuffix(AS_DRAWN) for name in wanted] if wanted else None
        needed = self._transforms.leading_to(wanted)[1] if wanted else None
        table = {
            name: np.minimum(low + x * (high - low), high)
            for (name, (low, high)), x in zip(self.variables.items(), unit.T)
            if needed is None or name in needed
        }
        for name, value in self.static.items():
            if needed is None or name in needed:
                table[name] = np.full(len(unit), value)
        return self._transforms(table, wanted)

    def bank_columns(self, values: Table) -> Table:
        zero = np.zeros(row_count(values))
        return dict.fromkeys(MASSES_AND_SPINS, zero) | {name: values[name] for name in self.columns}

    def _parameters(self) -> dict[str, Range]:
        values = self.values(self.random(_POOL))
        return {
            name: (float(np.nanmin(values[name])), float(np.nanmax(values[name])))
            for name in self.columns
            if name not in ("mass1", "mass2") and is_set(values, name).any()
        }

    def contains(self, table: Mapping[str, Column], tolerance: float = 1e-6) -> Column:
        """Which rows some values of the variables lead to, with the bodies in either order."""
        return self.found_inside(table, tolerance, (False, True))

    def found_inside(
        self, table: Mapping[str, Column], tolerance: float, thoroughly: Sequence[bool] = (False,)
    ) -> Column:
        """The same by a search that may overlook some, and soon gives up on a row outside."""
        inverse, inside = PriorInverse(self, tolerance), np.zeros(row_count(table), bool)
        chirp, (lightest, heaviest) = chirp_mass(table["mass1"], table["mass2"]), self.chirp_mass
        within = (chirp >= lightest * (1 - tolerance)) & (chirp <= heaviest * (1 + tolerance))
        for thorough, swap in itertools.product(thoroughly, (False, True)):
            if (rows := within & ~inside).any():
                inside[rows] = inverse(swapped(take(table, rows), swap), thorough)[1]
        return inside

    def _record(self) -> dict[str, Any]:
        low, high = self.chirp_mass
        record = asdict(self) | {"chirp_mass": [low, None if high == math.inf else high]}
        return json.loads(json.dumps(record))


def region_from_record(record: Mapping[str, Any]) -> Region | PriorRegion:
    given: dict[str, Any] = {
        name: tuple(math.inf if bound is None else bound for bound in value)
        if isinstance(value, list)
        else value
        for name, value in record.items()
    }
    return (PriorRegion if "variables" in given else Region)(**given)
