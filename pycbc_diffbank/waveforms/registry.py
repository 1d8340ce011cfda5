"""Finding a model: built in, in a user's file, or behind an entry point."""

import runpy
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from ..errors import InputError
from . import chirp_times, eccentric, ripple, taylorf2
from .model import Model

ENTRY_POINT_GROUP = "pycbc_diffbank.models"
USER_MODEL = "JaxUserModel"  # PyCBC's name for a model that no package registers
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


def search_name(model: Model) -> str:
    """The approximant under which a search generates this model."""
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
