"""Finding a model: built in, in a user's file, or behind an entry point."""

import runpy
from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

from ..arrays import Column
from ..errors import InputError
from ..parameters import is_set
from . import chirp_times, eccentric, ripple, taylorf2
from .approximant import Approximant
from .model import Model

ENTRY_POINT_GROUP = "pycbc_diffbank.models"
USER_MODEL = "JaxUserModel"  # PyCBC's name for a model that no package registers
PYCBC_PREFIX = "pycbc."
BUILT_IN = {
    model.name: model
    for model in (
        taylorf2.MODEL,
        eccentric.MODEL,
        chirp_times.NON_SPINNING,
        chirp_times.REDUCED_SPIN,
        *ripple.MODELS,
    )
}
_INSPIRAL_ORDERS = {"phase_order": (7,), "spin_order": (7,), "amplitude_order": (0,)}
_ANY_ORDER = {"phase_order": range(9), "amplitude_order": range(9)}
# PN orders, besides the default, at which LALSuite's waveform is the one that we have.
SAME_ORDERS: dict[str, Mapping[str, Collection[int]]] = {
    "TaylorF2": _INSPIRAL_ORDERS,
    "TaylorF2Ecc": _INSPIRAL_ORDERS | {"eccentricity_order": (6,)},
    "ChirpTime2PN": {"phase_order": (4,), "amplitude_order": (0,)},
    "ReducedSpin2p5PN": {"phase_order": (5,), "amplitude_order": (0,)},
    "IMRPhenomD": _ANY_ORDER,
    "IMRPhenomXAS": _ANY_ORDER,
    "IMRPhenomD_NRTidalv2": _ANY_ORDER,
}


def get_model(name: str) -> Model:
    """The model called `name` (with or without "Jax" in front), or in "FILE.py:VARIABLE"."""
    if names_a_file(name):
        return _from_file(*file_and_variable(name))
    model = find_model(name)
    if model is None:
        known = [*BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names]
        raise InputError(
            f"There is no model {name!r}. Choose one of {', '.join(known)}, or give "
            "your own as FILE.py:VARIABLE."
        )
    return model


@cache
def find_model(name: str) -> Model | None:
    """A registered model, or None. It never runs a file, so a bank may supply the name."""
    name = name.removeprefix("Jax")
    if name in BUILT_IN:
        return BUILT_IN[name]
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        return _checked(entry.load(), f"The entry point {name}")
    return None


def model_or_approximant(name: str) -> Model | Approximant:
    """Ours if we have one of that name, else PyCBC's. "pycbc.NAME" is always PyCBC's."""
    if names_a_file(name) or find_model(name):
        return get_model(name)
    return Approximant(name.removeprefix(PYCBC_PREFIX))


def search_name(model: Model | Approximant) -> str:
    """The approximant under which a search generates this model."""
    if isinstance(model, Approximant):
        return model.name
    if model.lal_name:
        return model.lal_name
    return "Jax" + model.name if find_model(model.name) is model else USER_MODEL


def names_a_file(name: str) -> bool:
    return ".py:" in name or name.endswith(".py")


def file_and_variable(name: str) -> tuple[Path, str]:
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
    return _checked(contents[variable], f"{variable} in {path}")


def _checked(candidate: object, description: str) -> Model:
    if not isinstance(candidate, Model):
        raise InputError(
            f"{description} is not a model. Build it with pycbc_diffbank.Model("
            "name=..., amplitude=..., phase=...)."
        )
    return candidate


def unobeyed(model: Model, table: Mapping[str, Column], name: str) -> Column:
    """Which rows give one of PyCBC's parameters a value that the model cannot follow."""
    same = SAME_ORDERS.get(model.name, {}).get(name, ()) if model in BUILT_IN.values() else ()
    return is_set(table, name) & ~np.isin(table[name], list(same)) & (name not in model.parameters)
