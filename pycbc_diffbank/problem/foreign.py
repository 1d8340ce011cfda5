"""The templates of any bank, in the terms of a problem."""

import numpy as np

from ..arrays import Column, Table
from ..bank import Bank, physical_columns
from ..parameters import heavier_first
from ..waveforms.registry import search_name
from .problem import Problem
from .rows import candidate_models

_UNNAMED = ("", "None")  # sbank writes None for TaylorF2
_SYNONYMS = {"SPAtmplt": "TaylorF2"}


def templates_of(bank: Bank, problem: Problem) -> Table:
    """The bank's parameters with `model`, `f_lower` and `approximant`.

    A template that names no model gets the problem's. One that names a model which we lack keeps
    that name, and the problem's model stands in for it.
    """
    table = heavier_first(physical_columns(bank.columns))
    known: dict[str, int] = {}
    for index, model in reversed(list(enumerate(candidate_models(problem)))):
        known |= {model.name: index, "Jax" + model.name: index, search_name(model): index}
    names = bank.columns.get("approximant", np.full(len(bank), "")).astype(str)
    distinct, which = np.unique(names, return_inverse=True)
    named = [known.get(_SYNONYMS.get(name, name), -1) for name in map(str, distinct)]
    indices = np.array(named, np.intp)[which]
    if (indices < 0).any():
        indices = np.where(indices < 0, problem.models.choose(table), indices)
    table["model"] = indices
    given = bank.columns.get("f_lower", np.zeros(len(bank)))
    table["f_lower"] = np.where(given > 0, given, problem.f_low)
    table["approximant"] = np.where(np.isin(names, _UNNAMED), search_names(problem, indices), names)
    return table


def search_names(problem: Problem, model_indices: Column) -> Column:
    return np.array([search_name(model) for model in candidate_models(problem)])[model_indices]


def stood_in_for(problem: Problem, table: Table) -> Column:
    """Which rows name a model other than the one that they are evaluated with."""
    ours = search_names(problem, table["model"])
    names = table["approximant"]
    return (names != ours) & (names != np.char.add("Jax", ours)) & ~np.isin(names, list(_SYNONYMS))
