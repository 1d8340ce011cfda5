"""The region that a prior allows, for pycbc_brute_bank's files and sbank's precessing spins.

A `PriorRegion` is a box of variables, which `Transforms` turn into waveform parameters and
constraints cut. `PriorInverse` goes the other way, to tell whether a row lies inside.
`with_free_spins` writes sbank's regions of any orientation as such a prior.
"""

import itertools
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Annotated, Any, Protocol

import numpy as np

from ...core.arrays import Array, Column, Table
from ...core.errors import InputError, nearest_names
from ...core.ini import pycbc_parser
from ...core.parameters import (
    EXTRINSIC,
    FREQUENCIES,
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    chirp_mass,
    default_value,
    is_set,
    physical_columns,
    row_count,
    swapped,
    take,
)
from ..regions.chart import is_full_turn
from ..regions.expressions import Conditions, evaluate, meets, names_in
from ..regions.region import Range, Region, region_record

# ------------------------------------------------------------
# A prior's waveform transforms: PyCBC's own, except that custom ones are parsed and not run.

Sections = Mapping[str, Mapping[str, str]]
AS_DRAWN = "_as_drawn"  # after a name: its value before a transform replaced it
POSITION = "position"  # an option of ours, where the order of the sections matters
_PREFIX = "waveform_transforms-"


class _Custom:
    """A transform of PyCBC's kind "custom", whose formulas are parsed and not run."""

    def __init__(self, outputs: Sequence[str], options: Mapping[str, str]) -> None:
        self.outputs, self._formulas = set(outputs), {name: options[name] for name in outputs}
        self.inputs = {name.strip() for name in options["inputs"].split(",")}

    def transform(self, table: Table) -> Table:
        return table | {
            name: evaluate(text, table).astype(float) for name, text in self._formulas.items()
        }


class Transforms:
    """A prior's waveform transforms, in an order in which each has its inputs."""

    def __init__(self, sections: Sections) -> None:
        """`sections` maps the outputs of each, as in "mass1+mass2", to its options."""
        tags = sorted(sections, key=lambda tag: (sections[tag].get(POSITION, ""), tag))
        waiting = [_transform(tag, sections[tag]) for tag in tags]
        self._steps: list[Any] = []
        while waiting:
            pending = {name for step in waiting for name in step.outputs - step.inputs}
            ready = []
            for step in waiting:
                if pending.isdisjoint(step.inputs):
                    ready.append(step)
                    pending -= step.outputs
            if not ready:
                raise InputError(
                    "The prior's transforms need each other's outputs. Break the circle."
                )
            self._steps += ready
            waiting = [step for step in waiting if step not in ready]
        self.inputs = {name for step in self._steps for name in step.inputs}

    def leading_to(self, wanted: Collection[str]) -> tuple[list[Any], set[str]]:
        """Return the steps that these names take, and all the names on the way."""
        steps, needed = [], set(wanted)
        for step in reversed(self._steps):
            if needed & step.outputs:
                steps.append(step)
                needed |= step.inputs
        return steps[::-1], needed

    def __call__(self, table: Table, wanted: Collection[str] | None = None) -> Table:
        """Return the table with all outputs, or just with those that lead to the `wanted` ones."""
        replaced = table.keys() & {name for step in self._steps for name in step.outputs}
        table = table | {name + AS_DRAWN: table[name] for name in replaced}
        for step in self._steps if wanted is None else self.leading_to(wanted)[0]:
            if missing := step.inputs - table.keys():
                raise InputError(
                    f"A transform of the prior needs {', '.join(sorted(missing))}, which nothing "
                    "gives. Make it a variable or a static parameter."
                )
            with np.errstate(all="ignore"):
                table = step.transform(table)
        return table


def _transform(tag: str, options: Mapping[str, str]) -> Any:
    """Return the transform of one section.

    A custom one is parsed by us, and never run as Python.
    """
    try:
        if options["name"] == "custom":
            return _Custom(tag.split("+"), options)
        from pycbc import transforms

        if (name := options["name"]) not in transforms.transforms:
            raise ValueError(f"PyCBC has no {name}{nearest_names(name, transforms.transforms)}")
        kind = transforms.transforms[name]
        options = {key: text for key, text in options.items() if key != POSITION}
        if issubclass(kind, transforms.CustomTransform):
            raise ValueError("it would run Python; write one custom formula for each output")
        return kind.from_config(pycbc_parser({_PREFIX + tag: options}), _PREFIX[:-1], tag)
    except Exception as error:  # PyCBC's readers fail in many ways
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot use [{_PREFIX}{tag}] of the prior: {cause}. Correct it."
        ) from None


# ------------------------------------------------------------
# Finding the values of a prior's variables that lead to given rows.

Unit = Annotated[Array, "rows variables"]  # points of the unit box
Residuals = Annotated[Array, "rows columns"]

_POOL = 4096
_STARTS = (1, 2, 3, 5, 9, 17, 40, 100, 300, 1000)  # which of the nearest samples, in turn
_STEPS = 40
_LONGEST_STEP = 0.2
_DIFFERENCE = 1e-7


class Prior(Protocol):
    """What `PriorInverse` needs of a `PriorRegion`."""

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
    """Finds the variables that lead to given rows, by Levenberg-Marquardt steps.

    Transforms may fold, and several values of the variables may give one row while only some meet
    the constraints. So a fit that fails starts again elsewhere, and the constraints' shortfall is
    one of its residuals.
    """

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
        """Return the points that come nearest to the rows, and which reach them within the
        constraints.
        """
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

    def _outputs(self, unit: Unit) -> Residuals:
        """Return the columns, and last by how much the constraints are missed."""
        values = self._region.values(unit)
        columns, shortfall = self._region.bank_columns(values), np.zeros(len(unit))
        if len(self._conditions):
            margins = self._conditions.margins(values) / self._margin_spread
            shortfall = np.clip(self._conditions.nearest_way(margins)[0], -1, 0)
        return np.nan_to_num(np.column_stack([*(columns[name] for name in self._names), shortfall]))

    def _fitted(self, unit: Unit, target: Residuals, enough: Residuals, wary_steps: int) -> Unit:
        """Return the points after steps towards the targets, until each is within `enough`.

        The first `wary_steps` keep clear of the bounds.
        """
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


# ------------------------------------------------------------
# A region that is the support of a prior: a box of variables, transformed and constrained.


@dataclass(frozen=True, kw_only=True)
class PriorRegion:
    """The support of a prior.

    `columns` are the names, among its variables, static values and outputs, that a bank gets.
    """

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
        """Return the places of the two masses among the variables, if both are drawn
        as they are.
        """
        masses, names = ("mass1", "mass2"), list(self.variables)
        if self._transforms.leading_to(masses)[0] or not set(masses) <= set(names):
            return []
        return [names.index(name) for name in masses]

    def random(self, count: int) -> Annotated[Array, "rows variables"]:
        """Return points of the unit box, many on its faces; always the same ones."""
        return np.clip(
            np.random.default_rng(0).uniform(-0.1, 1.1, (count, len(self.variables))), 0, 1
        )

    def values(
        self, unit: Annotated[Array, "rows variables"], wanted: Collection[str] | None = None
    ) -> Table:
        """Return everything that the prior names at points of the unit box, or at least the
        `wanted`.
        """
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
        """Return which rows some values of the variables lead to, with the bodies in
        either order.
        """
        return self.found_inside(table, tolerance, (False, True))

    def found_inside(
        self, table: Mapping[str, Column], tolerance: float, thoroughly: Sequence[bool] = (False,)
    ) -> Column:
        """Return which rows are found inside, by a quick search that may overlook some."""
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
    """Return the region that `region_record` made this JSON of."""
    given: dict[str, Any] = {
        name: tuple(math.inf if bound is None else bound for bound in value)
        if isinstance(value, list)
        else value
        for name, value in record.items()
    }
    return (PriorRegion if "variables" in given else Region)(**given)


# ------------------------------------------------------------
# sbank's regions of any orientation, whose spins point anywhere, as priors.

_TURN = (0.0, 2 * math.pi)
# The bounds on these are static values of the prior, from which `box_of` reads them back.
_CUTS = {"total_mass": "mass1 + mass2", "mass_ratio": "mass1 / mass2", "eta": "eta"}
_COMPONENTS = {
    "x": "{0}_a * sin({0}_polar) * cos({0}_azimuthal)",
    "y": "{0}_a * sin({0}_polar) * sin({0}_azimuthal)",
    "z": "{0}_a * cos({0}_polar)",
}


def with_free_spins(box: Region, with_phase: bool = True) -> PriorRegion:
    """Return a box's binaries at any orientation, with spins in any direction.

    The box's bounds on each aligned spin become bounds on its signed length, as in sbank.
    """
    variables = {"mass1": box.mass1, "mass2": box.mass2, "inclination": (0.0, math.pi)}
    variables |= {"coa_phase": _TURN} if with_phase else {}
    transforms, static, constraints = {}, {}, []
    for spin, bounds in (("spin1", box.spin1z), ("spin2", box.spin2z)):
        if (lengths := _lengths(bounds or (0.0, 0.0)))[1]:
            own = {
                f"{spin}_a": lengths,
                f"{spin}_polar": (0.0, math.pi),
                f"{spin}_azimuthal": _TURN,
            }
            variables |= own
            for axis, formula in _COMPONENTS.items():
                options = {"name": "custom", "inputs": ", ".join(own)}
                transforms[spin + axis] = options | {spin + axis: formula.format(spin)}
    usual = Region(mass1=box.mass1, mass2=box.mass2)
    for name, quantity in _CUTS.items():
        for side, (bound, sign) in enumerate(zip(getattr(box, name), (">=", "<="))):
            if bound != getattr(usual, name)[side] or (name, side) == ("mass_ratio", 0):
                static[key := f"{('least', 'most')[side]}_{name}"] = bound
                constraints.append(f"{quantity} {sign} {key}")
    return PriorRegion(
        variables=variables | dict(box.extra),
        static=static,
        transforms=transforms,
        constraints=(*constraints, *box.constraints),
        chirp_mass=box.chirp_mass,
    )


def box_of(prior: PriorRegion) -> Region | None:
    """Return the box from which `with_free_spins` made this prior; None if it did not."""
    if not {"mass1", "mass2"} <= prior.variables.keys() or "least_mass_ratio" not in prior.static:
        return None
    box = Region(mass1=prior.variables["mass1"], mass2=prior.variables["mass2"])
    cuts = {
        name: tuple(
            prior.static.get(f"{side}_{name}", usual)
            for side, usual in zip(("least", "most"), getattr(box, name))
        )
        for name in _CUTS
    }
    spins = {f"spin{n}z": prior.variables.get(f"spin{n}_a", (0.0, 0.0)) for n in "12"}
    box = replace(box, chirp_mass=prior.chirp_mass, **cuts, **spins)  # type: ignore[arg-type]
    same = region_record(with_free_spins(box, "coa_phase" in prior.variables)) == region_record(
        prior
    )
    return box if same else None


def _lengths(signed: Range) -> Range:
    low, high = signed
    return max(low, -high, 0.0), max(-low, high)
