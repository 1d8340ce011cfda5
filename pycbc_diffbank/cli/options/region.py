"""From options to a region."""

import logging
import math
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from ...errors import InputError
from ...problem.priors.prior import PriorRegion
from ...problem.regions.expressions import unquoted
from ...problem.regions.region import Range, Region
from .brute_bank import chirp_mass_cut, constraints_of
from .other_tools import TUNING
from .parsing import number
from .tmpltbank import em_bright_constraints

_OPEN = {
    "total_mass": (0.0, math.inf),
    "chirp_mass": (0.0, math.inf),
    "mass_ratio": (1.0, math.inf),
    "eta": (0.0, 0.25),
}
_QUANTITIES = {name: name for name in ("mass1", "mass2", "spin1z", "spin2z")} | {
    "total_mass": "mass1 + mass2",
    "mass_ratio": "maximum(mass1 / mass2, mass2 / mass1)",
    "eta": "mass1 * mass2 / (mass1 + mass2) ** 2",
}

log = logging.getLogger(__name__)


def region_from(
    arguments: Namespace, base: Region | PriorRegion | None = None
) -> Region | PriorRegion:
    """Options that are given replace the bounds of `base`, or narrow it if it is a prior."""
    if isinstance(base, PriorRegion):
        return _narrowed(arguments, base)
    values: dict[str, Any] = (
        {} if base is None else {item.name: getattr(base, item.name) for item in fields(base)}
    )
    for name in ("mass1", "mass2", *_OPEN):
        default = values.get(name) or _OPEN.get(name, (None, None))
        values[name] = _bounds(arguments, name, default)
        for side, bound in zip(("min", "max"), values[name]):
            if bound is None:
                raise InputError(
                    f"--{side}-{name} is missing; a region needs both bounds on both masses."
                )
    values |= _spins(arguments, values)
    values["extra"] = dict(values.get("extra", {})) | _extra(arguments)
    values["chirp_mass"] = _chirp_mass(arguments, values["chirp_mass"])
    values["constraints"] = _constraints(
        arguments, values.get("constraints", ()), values["mass2"][1]
    )
    return Region(**values)


def _narrowed(arguments: Namespace, prior: PriorRegion) -> PriorRegion:
    if spins := [
        given.spelling
        for given in arguments.given
        if re.search("(ns|bh)[-_]spin|nsbh", given.dest) and given.spelling not in TUNING
    ]:
        raise InputError(f"{spins[0]} cannot be combined with a prior. State it as a --constraint.")
    extra = _extra(arguments)
    if clash := extra.keys() & set(prior.columns) - prior.variables.keys():
        raise InputError(
            f"The prior already gives {min(clash)}. Change it there, and drop --parameter."
        )
    cuts = [
        f"{quantity} {sign} {bound!r}"
        for name, quantity in _QUANTITIES.items()
        for sign, bound in zip((">=", "<="), _bounds(arguments, name, (None, None)))
        if bound is not None
    ]
    heaviest = float(prior.values(prior.random(1024))["mass2"].max())
    return replace(
        prior,
        variables={**prior.variables, **extra},
        columns=sorted({*prior.columns, *extra}),
        chirp_mass=_chirp_mass(arguments, _bounds(arguments, "chirp_mass", prior.chirp_mass)),
        constraints=_constraints(arguments, [*prior.constraints, *cuts], heaviest),
    )


def _chirp_mass(arguments: Namespace, bounds: Range) -> Range:
    low, high = chirp_mass_cut(arguments)
    if low > bounds[1] or high < bounds[0]:
        raise InputError(
            "The region is empty: the cuts on chirp mass and chirp time do not overlap. Widen one."
        )
    return max(bounds[0], low), min(bounds[1], high)


def _constraints(
    arguments: Namespace, known: Sequence[str], heaviest_mass2: float
) -> tuple[str, ...]:
    given = [
        *map(unquoted, arguments.constraint or ()),
        *constraints_of(arguments),
        *em_bright_constraints(arguments, heaviest_mass2),
    ]
    return tuple(dict.fromkeys([*known, *given]))


def _bounds(arguments: Namespace, name: str, default: Any) -> Any:
    given = getattr(arguments, f"min_{name}"), getattr(arguments, f"max_{name}")
    return tuple(usual if value is None else value for value, usual in zip(given, default))


def _spins(arguments: Namespace, base: dict[str, Any]) -> dict[str, Any]:
    kinds = {name: limits for name in ("ns", "bh") if (limits := _kind_limits(arguments, name))}
    found: dict[str, Any] = {}
    for name in ("spin1z", "spin2z"):
        if _bounds(arguments, name, (None, None)) != (None, None):
            found[name] = _bounds(arguments, name, base.get(name) or ((-1, 1) if kinds else (0, 0)))
    if arguments.nsbh_flag:
        if len(kinds) < 2 or found:
            raise InputError(
                "--nsbh-flag takes its spins from --max-bh-spin-mag and "
                "--max-ns-spin-mag; give both, and no other spin bounds."
            )
        return {"spin1z": kinds["bh"], "spin2z": kinds["ns"], "ns_spin": None, "bh_spin": None}
    if arguments.ns_bh_boundary_mass is not None:
        if not (
            kinds
            or base.get("ns_spin")
            or base.get("bh_spin")
            or arguments.remnant_mass_threshold is not None
        ):
            raise InputError(
                "--ns-bh-boundary-mass has no effect without spin limits for the two "
                "kinds; give --max-ns-spin-mag and --max-bh-spin-mag, or drop it."
            )
        found["ns_bh_boundary_mass"] = arguments.ns_bh_boundary_mass
    return found | {f"{name}_spin": limits for name, limits in kinds.items()}


def _kind_limits(arguments: Namespace, kind: str) -> Range | None:
    magnitude = getattr(arguments, f"max_{kind}_spin_mag")
    if magnitude is not None and magnitude < 0:
        raise InputError(f"--max-{kind}-spin-mag is a magnitude; give one from 0 to 1.")
    return getattr(arguments, f"{kind}_spin") if magnitude is None else (0.0 - magnitude, magnitude)


def _extra(arguments: Namespace) -> dict[str, Range]:
    words, extra = arguments.parameter or [], {}
    for name, low, high in zip(words[::3], words[1::3], words[2::3]):
        if name in extra:
            raise InputError(f"--parameter {name} is given twice; keep one.")
        try:
            extra[name] = number(low), number(high)
        except ArgumentTypeError as error:
            raise InputError(f"--parameter {name}: {error}. Give NAME MIN MAX.") from None
    return extra
