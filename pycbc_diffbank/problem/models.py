"""Waveform models by region."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..waveforms.model import Model
from ..waveforms.registry import file_and_variable, get_model, names_a_file
from .rules import Rules, split_rule

Approximant = str | Model | Sequence[str | tuple[Model, str]]


def model_rules(approximant: Approximant) -> Rules[Model]:
    """Models by region, from one model or a list such as ['TaylorF2:mtotal<4', 'IMRPhenomD']."""
    if isinstance(approximant, Model):
        return Rules((approximant,), ("else",))
    models, conditions = [], []
    for entry in [approximant] if isinstance(approximant, str) else approximant:
        model, condition = split_approximant(entry) if isinstance(entry, str) else entry
        models.append(get_model(model) if isinstance(model, str) else model)
        conditions.append(condition)
    if not models:
        raise InputError("No waveform model is given; name one, such as TaylorF2.")
    return Rules(tuple(models), tuple(conditions))


def split_approximant(entry: str) -> tuple[str, str]:
    """The model and the condition of 'NAME:CONDITION' or 'FILE.py:VARIABLE:CONDITION'."""
    return split_rule(entry, entry.partition(".py:")[0].count(":") + 2 if ".py:" in entry else 1)


def model_files(approximant: Approximant) -> list[Path]:
    """The users' files that these models come from."""
    entries = [approximant] if isinstance(approximant, str | Model) else approximant
    names = [split_approximant(entry)[0] for entry in entries if isinstance(entry, str)]
    return [file_and_variable(name)[0] for name in names if names_a_file(name)]
