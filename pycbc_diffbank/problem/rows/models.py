"""Waveform models by region."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ...errors import InputError
from ...parameters import FREQUENCIES, PYCBC_PARAMETERS
from ...waveforms.approximants.approximant import Approximant
from ...waveforms.closed_form import ClosedForm
from ...waveforms.interface import Waveform
from ...waveforms.model import Model
from ...waveforms.registry import file_and_variable, find_model, get_model, names_a_file
from .rules import Rules, split_rule

ModelChoice = str | Model | Sequence[str | tuple[Model, str]]
SPLITTER_RULE = re.compile(r"([\d.][\d.eE+-]*):([\d.][\d.eE+-]*|inf):([\w.]+)")


def waveform_named(name: str) -> Waveform:
    """Ours if we have one of that name, else PyCBC's. "pycbc.NAME" is always PyCBC's."""
    if names_a_file(name) or find_model(name):
        return ClosedForm(get_model(name))
    return Approximant(name.removeprefix("pycbc."))


def model_rules(approximant: ModelChoice, parameters: Collection[str] = ()) -> Rules[Waveform]:
    """Models by region, from one model or a list such as ['TaylorF2:mtotal<4', 'IMRPhenomD'].

    A name of LALSuite's selects our equal of it, unless only LALSuite's takes the `parameters`.
    """
    entries = [approximant] if isinstance(approximant, str | Model) else list(approximant)
    if not entries:
        raise InputError("No waveform model is given; name one, such as TaylorF2.")
    given, conditions = zip(
        *(
            split_approximant(entry)
            if isinstance(entry, str)
            else (entry, "else")
            if isinstance(entry, Model)
            else entry
            for entry in entries
        )
    )
    found = [waveform_named(item) if isinstance(item, str) else ClosedForm(item) for item in given]
    taken = {name for one in found if one.formulas for name in one.formulas.parameters}
    if PYCBC_PARAMETERS.intersection(parameters) - taken - set(FREQUENCIES):
        found = [
            Approximant(item) if one.formulas and item == one.formulas.lal_name else one
            for item, one in zip(given, found)
        ]
    return Rules(tuple(found), conditions)


def split_approximant(entry: str) -> tuple[str, str]:
    """The model and the condition of 'NAME:CONDITION', 'FILE.py:VARIABLE:CONDITION' or, as GstLAL's
    splitter has it, 'MCHIRP:MCHIRP:NAME'."""
    if found := SPLITTER_RULE.fullmatch(entry):
        return found[3], f"{found[1]} <= mchirp < {found[2]}"
    return split_rule(entry, entry.partition(".py:")[0].count(":") + 2 if ".py:" in entry else 1)


def model_files(approximant: ModelChoice) -> list[Path]:
    """The users' files that these models come from."""
    entries = [approximant] if isinstance(approximant, str | Model) else approximant
    names = [split_approximant(entry)[0] for entry in entries if isinstance(entry, str)]
    return [file_and_variable(name)[0] for name in names if names_a_file(name)]
