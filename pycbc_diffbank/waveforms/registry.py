"""Finding a model: built in, in a user's file, or behind an entry point."""

import itertools
import runpy
from collections.abc import Callable, Collection, Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.arrays import Column, Frequencies
from ..core.errors import InputError, nearest_names
from ..core.parameters import is_set
from .durations import inspiral_durations, phenomd_durations, phenomxas_durations
from .model import Model, is_ripples, ripple_model
from .models import chirp_times, eccentric, nrtidal, phenomd, phenomxas, post_circular, taylorf2
from .sampled import Polarisations

ENTRY_POINT_GROUP = "pycbc_diffbank.models"
USER_MODEL = "JaxUserModel"  # PyCBC's name for a model that no package registers


class Conventions(NamedTuple):
    """How a model is used, besides its formulas.

    `durations` is PyCBC's estimate, if it has one. A model that `rings_down` ends by itself,
    whatever f_final says. One that `needs_jax` is a user's, and may not run on NumPy.
    """

    # PN orders, besides the default, at which LALSuite's waveform is the one that we have.
    same_orders: Mapping[str, Collection[int]]
    durations: Callable[[Mapping[str, Column]], Column] | None = None  # PyCBC's estimate
    rings_down: bool = False  # then no f_final lengthens it, and f_ref only turns its phase
    needs_jax: bool = False


_INSPIRAL_ORDERS = {"phase_order": (7,), "spin_order": (7,), "amplitude_order": (0,)}
_ANY_ORDER = {"phase_order": range(9), "amplitude_order": range(9)}
_CONVENTIONS = {
    taylorf2.MODEL: Conventions(_INSPIRAL_ORDERS, inspiral_durations),
    eccentric.MODEL: Conventions(_INSPIRAL_ORDERS | {"eccentricity_order": (6,)}),
    chirp_times.NON_SPINNING: Conventions({"phase_order": (4,), "amplitude_order": (0,)}),
    chirp_times.REDUCED_SPIN: Conventions({"phase_order": (5,), "amplitude_order": (0,)}),
    phenomd.MODEL: Conventions(_ANY_ORDER, phenomd_durations, rings_down=True),
    phenomxas.MODEL: Conventions(_ANY_ORDER, phenomxas_durations, rings_down=True),
    nrtidal.MODEL: Conventions(_ANY_ORDER, phenomd_durations, rings_down=True),
}
# Models of this process alone, by the names under which its tables and PyCBC know them.
IN_MEMORY: dict[str, Model] = {}
REGISTERED: list[Model] = []  # those that PyCBC in this process takes for JaxUserModel
BUILT_IN = {model.name: model for model in _CONVENTIONS}


class Polarised(NamedTuple):
    """Formulas for one of PyCBC's approximants. They are used only after agreeing with it."""

    polarisations: Callable[[Mapping[str, Column], Frequencies], Polarisations]
    parameters: set[str]


SEVERAL_HARMONICS = {
    "EccentricFD": Polarised(post_circular.polarisations, post_circular.PARAMETERS)
}


def conventions_of(model: Model) -> Conventions:
    return _CONVENTIONS.get(model, Conventions({}, needs_jax=True))


def get_model(name: str) -> Model:
    """Return the model called `name` (with or without "Jax" in front), or in "FILE.py:VARIABLE".

    Examples
    --------
    >>> diffbank.get_model("IMRPhenomD").lal_name
    'IMRPhenomD'
    """
    if names_a_file(name):
        return _from_file(*file_and_variable(name))
    model = find_model(name)
    if model is None:
        known = [*BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names]
        raise InputError(
            f"There is no model {name!r}{nearest_names(name, known)}. Choose one of "
            f"{', '.join(known)}, or give your own as FILE.py:VARIABLE."
        )
    return model


def find_model(name: str) -> Model | None:
    """Return a registered model, or None. It never runs a file, so a bank may supply the name."""
    return _installed(name.removeprefix("Jax")) or IN_MEMORY.get("Jax" + name.removeprefix("Jax"))


def name_in_memory(model: Model) -> str:
    """Return a name by which `find_model` gives just this model, for as long as the
    process lives.
    """
    for number in itertools.count(1):
        name = "Jax" + model.name + (f"_{number}" if number > 1 else "")
        if name != USER_MODEL and find_model(name) in (None, model):
            IN_MEMORY[name] = model
            break
    return name


def as_model(candidate: object, description: str = "The approximant") -> Model:
    if is_ripples(candidate):
        return ripple_model(candidate)
    if not isinstance(candidate, Model):
        raise InputError(
            f"{description} is not a model. Build it with pycbc_diffbank.Model("
            "name=..., amplitude=..., phase=...), or give a waveform of ripple's."
        )
    return candidate


@cache
def _installed(name: str) -> Model | None:
    """Return the model that is built in or behind an entry point; None if there is none."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        return as_model(entry.load(), f"The entry point {name}")
    return None


def search_name(model: Model) -> str:
    """Return the approximant under which a search generates this model."""
    if model.lal_name:
        return model.lal_name
    return "Jax" + model.name if _installed(model.name) is model else USER_MODEL


def names_a_file(name: str) -> bool:
    return ".py:" in name or name.endswith(".py")


def file_and_variable(name: str) -> tuple[Path, str]:
    """Return the two parts of "FILE.py:VARIABLE". The variable is `model` by default."""
    path, _, variable = name.rpartition(".py")
    return Path(path + ".py").resolve(), variable.lstrip(":") or "model"


@cache
def _from_file(path: Path, variable: str) -> Model:
    if not path.is_file():
        raise InputError(f"The model file {path} does not exist; check the path.")
    try:
        contents = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(
            f"The model file {path} fails with {type(error).__name__}: {error}. "
            "Run it with python to see where."
        ) from error
    if variable not in contents:
        raise InputError(
            f"{path} defines no {variable!r}. Name the variable that holds the "
            "Model, as FILE.py:VARIABLE."
        )
    return as_model(contents[variable], f"{variable} in {path}")


def unobeyed(model: Model, table: Mapping[str, Column], name: str) -> Column:
    """Return which rows give one of PyCBC's parameters a value that the model cannot follow."""
    same = conventions_of(model).same_orders.get(name, ())
    return is_set(table, name) & ~np.isin(table[name], list(same)) & (name not in model.parameters)
