"""Settings that vary over the region, such as 'TaylorF2:mtotal<4' 'IMRPhenomD:else'.

`Rules` serves models and minimal matches alike. `model_rules` turns any way of naming models into
one.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from ..core import parameters
from ..core.arrays import Column
from ..core.errors import InputError
from ..core.parameters import FREQUENCIES, PYCBC_PARAMETERS
from ..waveforms.approximant import Approximant
from ..waveforms.closed_form import waveform_of
from ..waveforms.interface import Waveform
from ..waveforms.model import Model
from ..waveforms.registry import (
    IN_MEMORY,
    as_model,
    file_and_variable,
    find_model,
    get_model,
    name_in_memory,
    names_a_file,
)
from .regions.expressions import holds

# ------------------------------------------------------------
# Settings that vary over the region, in PyCBC's syntax: 'TaylorF2:mtotal<4' 'IMRPhenomD:else'.

Value = TypeVar("Value")


@dataclass(frozen=True)
class Rules(Generic[Value]):
    """Values and the conditions under which they apply; the first that holds wins."""

    values: tuple[Value, ...]
    conditions: tuple[str, ...]

    def __post_init__(self) -> None:
        if "else" in self.conditions[:-1]:
            later = self.conditions[self.conditions.index("else") + 1]
            raise InputError(
                f"The rule for {later!r} can never apply: one before it has no condition, and the "
                "first that holds wins. Put the entry without a condition last."
            )

    def choose(self, table: Mapping[str, Column]) -> Column:
        """Return the index of each row's value."""
        if self.conditions[0] == "else":
            return np.zeros(parameters.row_count(table), int)
        chosen = np.full(parameters.row_count(table), -1)
        for index, condition in enumerate(self.conditions):
            chosen[(chosen < 0) & (condition == "else" or holds(condition, table))] = index
        if (chosen < 0).any():
            point = parameters.describe(parameters.row_values(table, int(chosen.argmin())))
            raise InputError(
                f"None of the conditions {', '.join(self.conditions)} holds at "
                f"{point}. End the list with an entry 'VALUE:else'."
            )
        return chosen


def split_rule(text: str, value_fields: int = 1) -> tuple[str, str]:
    """Split 'VALUE:CONDITION', where the value itself has `value_fields` colon-separated parts."""
    fields = text.split(":")
    value, condition = ":".join(fields[:value_fields]), ":".join(fields[value_fields:])
    return value.strip(), condition.strip() or "else"


# ------------------------------------------------------------
# Waveform models by region.

ModelChoice = str | Model | Sequence[str | tuple[Model, str]]
SPLITTER_RULE = re.compile(r"([\d.][\d.eE+-]*):([\d.][\d.eE+-]*|inf):([\w.]+)")


def waveform_named(name: str) -> Waveform:
    """Return our waveform of that name, or else PyCBC's. "pycbc.NAME" is always PyCBC's."""
    if names_a_file(name) or find_model(name):
        return waveform_of(get_model(name))
    return Approximant(name.removeprefix("pycbc."))


def name_for_signals(approximant: str | Model) -> str:
    """Return the name that signals of this model carry in a table.

    A user's model gets one of its own, as the bank's rows may be another user's model.
    """
    if not isinstance(approximant, str):
        return name_in_memory(as_model(approximant))
    if names_a_file(approximant) or find_model(approximant) in IN_MEMORY.values():
        return name_in_memory(get_model(approximant))
    return waveform_named(approximant).search_name


def entries_of(approximant: ModelChoice) -> list[Any]:
    return list(approximant) if isinstance(approximant, list | tuple) else [approximant]


def parameters_of(approximant: ModelChoice | None) -> set[str]:
    """Return the parameters that any users' models among these add to PyCBC's."""
    models = [one.formulas for one in model_rules(approximant).values] if approximant else []
    return {name for model in models if model for name in model.parameters} - PYCBC_PARAMETERS


def model_rules(approximant: ModelChoice, parameters: Collection[str] = ()) -> Rules[Waveform]:
    """Return models by region, from one model or a list such as ['TaylorF2:mtotal<4',
    'IMRPhenomD'].

    A name of LALSuite's selects our equal of it, unless only LALSuite's takes the `parameters`.
    """
    entries = entries_of(approximant)
    if not entries:
        raise InputError("No waveform model is given; name one, such as TaylorF2.")
    given, conditions = zip(
        *(
            split_approximant(entry)
            if isinstance(entry, str)
            else entry
            if isinstance(entry, tuple | list)
            else (entry, "else")
            for entry in entries
        )
    )
    found = [
        waveform_named(item) if isinstance(item, str) else waveform_of(as_model(item))
        for item in given
    ]
    taken = {name for one in found if one.formulas for name in one.formulas.parameters}
    if PYCBC_PARAMETERS.intersection(parameters) - taken - set(FREQUENCIES):
        found = [
            Approximant(item) if one.formulas and item == one.formulas.lal_name else one
            for item, one in zip(given, found)
        ]
    return Rules(tuple(found), conditions)


def split_approximant(entry: str) -> tuple[str, str]:
    """Return the model and the condition of 'NAME:CONDITION', 'FILE.py:VARIABLE:CONDITION' or, as
    GstLAL's splitter has it, 'MCHIRP:MCHIRP:NAME'.
    """
    if found := SPLITTER_RULE.fullmatch(entry):
        return found[3], f"{found[1]} <= mchirp < {found[2]}"
    return split_rule(entry, entry.partition(".py:")[0].count(":") + 2 if ".py:" in entry else 1)


def model_files(approximant: ModelChoice) -> list[Path]:
    """Return the users' files that these models come from."""
    entries = entries_of(approximant)
    names = [split_approximant(entry)[0] for entry in entries if isinstance(entry, str)]
    return [file_and_variable(name)[0] for name in names if names_a_file(name)]
