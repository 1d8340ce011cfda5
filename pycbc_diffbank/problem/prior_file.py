"""Reading an inference-style prior, as pycbc_brute_bank takes it, through pycbc.distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..io.atomic import PathLike
from ..io.ini import Ini
from ..parameters import take
from .expressions import meets
from .prior import PriorRegion
from .transforms import Sections, pycbc_parser

# These import Python or are no box of variables.
_REFUSED = ("external", "external_func_fromfile", "fixed_samples", "uniform_f0_tau")
# What independent_chip_chieff demands besides its bounds.
_PHYSICAL_SPINS = tuple(f"spin{n}x**2 + spin{n}y**2 + spin{n}z**2 <= 1" for n in "12")


@dataclass(frozen=True, eq=False)
class PriorFile:
    region: PriorRegion
    approximant: str | None
    distributions: Sequence[Any]

    def draw(self, count: int, seed: int) -> Table:
        """Binaries from the distributions; those that break a constraint are left out."""
        former = np.random.get_state()  # PyCBC draws from the global generator
        np.random.seed(seed)
        try:
            drawn = [(item.params, item.rvs(size=count)) for item in self.distributions]
        finally:
            np.random.set_state(former)
        variables = {
            name: np.array(samples[name], float) for names, samples in drawn for name in names
        }
        values = self.region.completed(variables, count)
        return take(self.region.bank_columns(values), meets(self.region.constraints, values))


def read_prior(path: PathLike) -> PriorFile:
    ini = Ini([path])

    def tagged(base: str) -> dict[str, dict[str, str]]:
        return {
            name.partition("-")[2]: ini.options(name)
            for name in ini.sections
            if name.startswith(base + "-")
        }

    if "variable_params" not in ini.sections:
        raise InputError(
            f"{path} has no [variable_params], so it is not a prior. Options go in --config-file."
        )
    distributions = _distributions(path, ini, tagged("prior"))
    constraints = []
    for tag, options in tagged("constraint").items():
        if options.get("name") != "custom" or "constraint_arg" not in options:
            raise InputError(
                f"[constraint-{tag}] of {path} needs name = custom and a constraint_arg; correct "
                "it."
            )
        constraints.append(options["constraint_arg"])
    if any(item.name == "independent_chip_chieff" for item in distributions):
        constraints += _PHYSICAL_SPINS
    static = ini.options("static_params")
    approximant = static.pop("approximant", None)
    region = PriorRegion(
        variables={
            name: (float(item.bounds[name][0]), float(item.bounds[name][1]))
            for item in distributions
            for name in item.params
        },
        static={name: _number(path, name, text) for name, text in static.items()},
        transforms=tagged("waveform_transforms"),
        constraints=tuple(constraints),
    )
    return PriorFile(region, approximant and approximant.strip("'\""), distributions)


def _distributions(path: PathLike, ini: Ini, priors: Sections) -> list[Any]:
    from pycbc import distributions

    for tag, options in priors.items():
        kind = options.get("name")
        if kind in _REFUSED or kind not in distributions.distribs:
            usable = sorted(distributions.distribs.keys() - set(_REFUSED))
            raise InputError(
                f"[prior-{tag}] of {path} has name = {kind}, which cannot be used. Choose one of "
                f"{', '.join(usable)}."
            )
    names = [name for name in ini.sections if name.startswith("prior-") or name.endswith("_params")]
    try:
        parser = pycbc_parser({name: ini.options(name) for name in names})
        distributions.read_params_from_config(parser)
        found = distributions.read_distributions_from_config(parser)
        if unbounded := [item.name for item in found if not hasattr(item, "bounds")]:
            raise ValueError(f"{unbounded[0]} states no bounds")
    except InputError:
        raise
    except Exception as error:  # PyCBC's readers fail in many ways
        raise InputError(f"PyCBC cannot read the prior {path}: {error}. Correct it.") from None
    return found


def _number(path: PathLike, name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"The static parameter {name} = {text!r} of {path} is not a number, so a bank cannot "
            "carry it to the search. Correct it, or leave it out."
        )
    return value
