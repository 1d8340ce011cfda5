"""Reading an inference-style prior, as pycbc_brute_bank takes it, through pycbc.distributions."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Table
from ...core.errors import InputError, nearest_names
from ...core.files import PathLike
from ...core.ini import Ini, pycbc_parser
from ...core.parameters import EXTRINSIC, take
from ..regions.boundary import NothingLeftError
from ..regions.expressions import meets, names_in, unquoted
from .prior import AS_DRAWN, POSITION, PriorRegion, Sections, Transforms

# These import Python or are no box of variables.
_REFUSED = ("external", "external_func_fromfile", "fixed_samples", "uniform_f0_tau")
# What independent_chip_chieff demands besides its bounds.
# PyCBC tests this too. Its transform then gives spin2y the value of spin2x.
_DRAWN_SPIN = "chi_perp_from_mass1_mass2_xi2(mass1, mass2, xi2)**2 + spin2z**2 < 1"
_PHYSICAL_SPINS = tuple(f"spin{n}x**2 + spin{n}y**2 + spin{n}z**2 <= 1" for n in "12")
_MOST_BATCHES = 50


@dataclass(frozen=True, eq=False)
class PriorFile:
    """A prior as it was read: its `region` serves for placing, and `draw` as a population."""

    path: PathLike
    ini: Ini
    bounds: Mapping[str, tuple[float, float]]  # of each variable
    static: Mapping[str, float]
    texts: Mapping[str, str]  # the static parameters that are no numbers
    transforms: Sections
    constraints: Sequence[str]

    @property
    def approximant(self) -> str | None:
        return self.texts.get("approximant")

    @cached_property
    def region(self) -> PriorRegion:
        """The prior's support."""
        for name in self.texts.keys() - {"approximant"}:
            raise InputError(
                f"The static parameter {name} = {self.texts[name]!r} of {self.path} is not a "
                "number, so a bank cannot carry it to the search. Correct it, or leave it out."
            )
        named = Transforms(self.transforms).inputs.union(*map(names_in, self.constraints))
        # No template depends on where a source is, so that needs no bounds.
        variables = {
            name: (low, high)
            for name, (low, high) in self.bounds.items()
            if math.isfinite(high - low) or name in named or name not in EXTRINSIC
        }
        return PriorRegion(
            variables=variables,
            static=self.static,
            transforms=self.transforms,
            constraints=self.constraints,
        )

    @cached_property
    def distributions(self) -> list[Any]:
        return _distributions(self.path, self.ini)

    def draw(self, count: int, seed: int) -> Table:
        """Return all that the prior names, for up to so many binaries that meet the constraints."""
        former = np.random.get_state()  # PyCBC draws from the global generator
        np.random.seed(seed)
        try:
            batches = [self._batch(count)]
            while _size(batches) < count / 10 and len(batches) < _MOST_BATCHES:
                batches.append(self._batch(count))
        finally:
            np.random.set_state(former)
        if not (size := _size(batches)):
            raise NothingLeftError
        table = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        return table | {name: np.full(size, text) for name, text in self.texts.items()}

    def _batch(self, count: int) -> Table:
        drawn = [(item.params, item.rvs(size=count)) for item in self.distributions]
        values = {
            name: np.array(samples[name], float) for names, samples in drawn for name in names
        }
        values |= {name: np.full(count, value) for name, value in self.static.items()}
        values = Transforms(self.transforms)(values)
        return take(values, meets(self.constraints, values))


def _size(batches: Sequence[Table]) -> int:
    return sum(len(next(iter(batch.values()))) for batch in batches)


def read_prior(path: PathLike) -> PriorFile:
    """Return the prior of an .ini file, refusing what PyCBC would run as Python or apply twice."""
    ini = Ini([path])
    if "variable_params" not in ini.sections:
        raise InputError(
            f"{path} has no [variable_params], so it is not a prior. Options go in --config-file."
        )
    bounds = _plain_bounds(ini) or {
        name: _floats(getattr(item, "bounds", {}).get(name, (-math.inf, math.inf)))
        for item in _distributions(path, ini)
        for name in item.params
    }
    given = ini.options("static_params")
    static = {name: float(text) for name, text in given.items() if _is_number(text)}
    texts = {name: unquoted(text) for name, text in given.items() if name not in static}
    transforms = _tagged(ini, "waveform_transforms")
    outputs = {name for tag in transforms for name in tag.split("+")}
    for name in outputs & given.keys():
        raise InputError(
            f"{path} gives {name} both as a static parameter and by a transform. Keep one."
        )
    variables = set(bounds)
    if outputs & variables:  # then their order matters, and PyCBC's is the file's
        for position, options in enumerate(transforms.values()):
            options[POSITION] = f"{position:03}"
    constraints = [_as_pycbc_applies(text, variables, outputs) for text in _constraints(path, ini)]
    formulas = {name for tag in transforms for name in tag.split("+") if name in transforms[tag]}
    for text, name in itertools.product(constraints, sorted(formulas & variables)):
        if names_in(text) & (outputs - variables):
            raise InputError(
                f"A transform of {path} replaces {name}, and the constraint {text!r} needs the "
                "transforms, so PyCBC would apply them twice. Draw it under another name."
            )
    if any(one["name"] == "independent_chip_chieff" for one in _tagged(ini, "prior").values()):
        constraints += [*_PHYSICAL_SPINS, _DRAWN_SPIN]
    return PriorFile(path, ini, bounds, static, texts, transforms, tuple(constraints))


def _plain_bounds(ini: Ini) -> dict[str, tuple[float, float]] | None:
    """Return the bounds of a prior that has nothing but ranges; None for any other.

    Importing pycbc.distributions, which reads the others, takes as long as placing a small bank.
    """
    sections, bounds = _tagged(ini, "prior"), {}
    for name, options in sections.items():
        ends = [options.get(f"{end}-{name}", "") for end in ("min", "max")]
        least = {"uniform": -math.inf, "uniform_log10": 0}.get(options.get("name", ""))
        if least is None or len(options) != 3 or not all(map(_is_number, ends)):
            return None
        bounds[name] = _floats(ends)
        if not least < bounds[name][0] < bounds[name][1]:
            return None
    apart = bounds.keys().isdisjoint(ini.options("static_params"))
    return bounds if apart and bounds.keys() == ini.options("variable_params").keys() else None


def _floats(ends: Sequence[Any]) -> tuple[float, float]:
    return float(ends[0]), float(ends[1])


def _tagged(ini: Ini, base: str) -> dict[str, dict[str, str]]:
    """Return the sections BASE-TAG. Each takes its `name` from [BASE] if it has none."""
    shared = {key: text for key, text in ini.options(base).items() if key == "name"}
    return {
        name.partition("-")[2]: shared | ini.options(name)
        for name in ini.sections
        if name.startswith(base + "-")
    }


def _constraints(path: PathLike, ini: Ini) -> list[str]:
    sections = _tagged(ini, "constraint")
    for tag, options in sections.items():
        if options.get("name") != "custom" or "constraint_arg" not in options:
            raise InputError(
                f"[constraint-{tag}] of {path} needs name = custom and a constraint_arg; correct "
                "it."
            )
    return [unquoted(options["constraint_arg"]) for options in sections.values()]


def _as_pycbc_applies(constraint: str, variables: set[str], outputs: set[str]) -> str:
    """Return a constraint, with each variable renamed that it sees before the transforms.

    PyCBC transforms only for a constraint that it cannot otherwise evaluate. So one that names
    variables alone sees them as they were drawn, even if a transform replaces them.
    """
    names = names_in(constraint)
    for name in names & variables & outputs if names.isdisjoint(outputs - variables) else ():
        constraint = re.sub(rf"\b{name}\b(?!\s*(\(|=[^=]))", name + AS_DRAWN, constraint)
    return constraint


def _distributions(path: PathLike, ini: Ini) -> list[Any]:
    """Return the prior's distributions as PyCBC reads them.

    Any that would run Python is refused.
    """
    from pycbc import distributions

    usable = sorted(distributions.distribs.keys() - set(_REFUSED))
    for tag, options in _tagged(ini, "prior").items():
        if (kind := options.get("name", "")) not in usable:
            raise InputError(
                f"[prior-{tag}] of {path} has name = {kind}, which cannot be used"
                f"{nearest_names(kind, usable)}. Choose one of {', '.join(usable)}."
            )
    names = [name for name in ini.sections if re.match(r"prior(-|$)|.*_params$", name)]
    try:
        parser = pycbc_parser({name: ini.options(name) for name in names})
        distributions.read_params_from_config(parser)
        return distributions.read_distributions_from_config(parser)
    except InputError:
        raise
    except Exception as error:  # PyCBC's readers fail in many ways
        raise InputError(f"PyCBC cannot read the prior {path}: {error}. Correct it.") from None


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
