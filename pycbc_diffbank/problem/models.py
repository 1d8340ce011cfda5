"""Waveform models by region."""

from collections.abc import Collection, Sequence
from pathlib import Path

from ..errors import InputError
from ..parameters import FREQUENCIES, PYCBC_PARAMETERS
from ..waveforms.approximant import Approximant
from ..waveforms.model import Model
from ..waveforms.registry import file_and_variable, model_or_approximant, names_a_file
from .rules import Rules, split_rule

ModelChoice = str | Model | Sequence[str | tuple[Model, str]]


def model_rules(
    approximant: ModelChoice, parameters: Collection[str] = ()
) -> Rules[Model | Approximant]:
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
    models = [model_or_approximant(item) if isinstance(item, str) else item for item in given]
    taken = {name for model in models if isinstance(model, Model) for name in model.parameters}
    if PYCBC_PARAMETERS.intersection(parameters) - taken - set(FREQUENCIES):
        models = [
            Approximant(item) if isinstance(model, Model) and item == model.lal_name else model
            for item, model in zip(given, models)
        ]
    return Rules(tuple(models), conditions)


def split_approximant(entry: str) -> tuple[str, str]:
    """The model and the condition of 'NAME:CONDITION' or 'FILE.py:VARIABLE:CONDITION'."""
    return split_rule(entry, entry.partition(".py:")[0].count(":") + 2 if ".py:" in entry else 1)


def model_files(approximant: ModelChoice) -> list[Path]:
    """The users' files that these models come from."""
    entries = [approximant] if isinstance(approximant, str | Model) else approximant
    names = [split_approximant(entry)[0] for entry in entries if isinstance(entry, str)]
    return [file_and_variable(name)[0] for name in names if names_a_file(name)]
