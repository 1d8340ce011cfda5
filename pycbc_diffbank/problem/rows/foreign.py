"""The rows of any bank or list of signals, with all that they leave unsaid made explicit."""

from collections.abc import Callable, Mapping

import numpy as np

from ...arrays import Column, Table
from ...bank import Bank
from ...errors import InputError
from ...parameters import (
    PYCBC_PARAMETERS,
    TEXT_PARAMETERS,
    heavier_first,
    physical_columns,
    row_count,
    row_values,
    take,
)
from ...tables import distinct
from ...waveforms.approximants.approximant import NATURAL_END, Approximant, approximant_names
from ...waveforms.closed_form import ClosedForm
from ...waveforms.fingerprint import FINGERPRINT, has_fingerprint
from ...waveforms.interface import Waveform
from ...waveforms.models.taylorf2 import isco_frequency
from ...waveforms.registry import USER_MODEL, find_model, search_name
from ...waveforms.under_jax import read_by, with_defaults
from .. import gstlal
from ..prepared import PreparedProblem
from .rules import Rules

_TRIED_ROWS = 8
_UNNAMED = ("", "None")  # sbank writes None for TaylorF2


def templates_of(bank: Bank, problem: PreparedProblem) -> Table:
    """The bank's parameters with `model`, `approximant`, `f_lower` and `f_final`.

    A template that names no model gets the problem's, as from a search's --approximant.
    """
    table = _named_rows(bank, problem)
    table.pop("polarization", None)  # FilterBank takes the plus polarisation
    _check_users_model(bank, table, problem)
    if problem.search == "gstlal":
        return gstlal.as_filtered(table, problem)
    if "f_final" not in bank.columns:
        table["f_final"] = filter_bank_ends(table)
    return table


def signals_of(columns: Mapping[str, Column], problem: PreparedProblem) -> Table:
    """Like `templates_of`, but with no `f_final` a signal ends where its own waveform does."""
    table = _named_rows(Bank(columns), problem)
    table.setdefault("f_final", np.full(row_count(table), NATURAL_END))
    return table


def filter_bank_ends(table: Mapping[str, Column]) -> Column:
    """The `f_final` that FilterBank gives rows which have none; 0 if that is the model's own."""
    names = table["approximant"]
    return np.where(
        names == "TaylorF2", isco_frequency(table), np.where(names == "TaylorF2Ecc", np.inf, 0.0)
    )


def row_names(columns: Mapping[str, Column], rules: Rules[Waveform]) -> Column:
    """Each row's approximant: its own, or else the one that the rules give it."""
    names = columns.get("approximant", np.full(row_count(columns), "")).astype(str)
    unnamed = np.isin(names, _UNNAMED)
    if unnamed.any():
        chosen = np.array([waveform.search_name for waveform in rules.values])[
            rules.choose(take(columns, unnamed))
        ]
        names = names.astype(np.result_type(names, chosen))
        names[unnamed] = chosen
    return names


def _check_users_model(bank: Bank, table: Table, problem: PreparedProblem) -> None:
    stored = bank.columns.get(FINGERPRINT, np.zeros(0))
    rows = np.flatnonzero((stored > 0) & (table["approximant"][: len(stored)] == USER_MODEL))
    for model in (one for one in problem.formulas if search_name(one) == USER_MODEL and len(rows)):
        for row in rows[np.linspace(0, len(rows) - 1, _TRIED_ROWS).astype(int)]:
            values = with_defaults(model, row_values(read_by(model, table), row))
            if not has_fingerprint(model, values, stored[row]):
                raise InputError(
                    f"The bank was placed with another model than {model.name}, and a search "
                    "would refuse to filter it so. Give its own as the approximant."
                )


def _named_rows(bank: Bank, problem: PreparedProblem) -> Table:
    columns, count = heavier_first(bank.columns), len(bank)
    for name in TEXT_PARAMETERS:
        if (
            name in columns
            and columns[name].dtype.kind in "US"
            and columns[name].astype(bool).any()
        ):
            raise InputError(
                f"The column {name} changes the waveform, and cannot be obeyed here. Remove it, "
                "or state its effect in numeric columns such as f_final."
            )
    table = physical_columns(columns)
    names = row_names(columns, problem.models)
    start = columns.get("f_lower", np.zeros(count))
    table |= {
        "model": np.full(count, -1),
        "approximant": names,
        "f_lower": np.where(start > 0, start, problem.f_low),
    }
    if "f_final" in columns:
        table["f_final"] = np.where(columns["f_final"] > 0, columns["f_final"], NATURAL_END)
    for name, column in table.items():
        if column.dtype.kind == "f" and name in PYCBC_PARAMETERS and np.isnan(column).any():
            raise InputError(
                f"The column {name} is NaN in row {np.isnan(column).argmax()}. Correct it."
            )
    return table


def usual_ends(columns: Mapping[str, Column]) -> Column:
    """Where FilterBank would end each row if it had no `f_final`; NaN if that is not known here."""

    def ends(waveform: Waveform, values: Table) -> Column:
        if waveform.formulas is not None:
            values = values | {"f_final": filter_bank_ends(values)}
        return waveform.ends({name: values[name] for name in values if name != "approximant"})

    return _by_name(columns, ends)


def usual_durations(columns: Mapping[str, Column]) -> Column:
    """PyCBC's estimate of each row's duration in seconds; NaN if that is not known here."""

    def durations(waveform: Waveform, values: Table) -> Column:
        return waveform.durations(waveform.given(values | {"f_final": 0 * values["f_lower"]}))

    return _by_name(columns, durations)


def _by_name(
    columns: Mapping[str, Column], function: Callable[[Waveform, Table], Column]
) -> Column:
    """A function of the rows that name a waveform which can be found without a problem."""
    found = np.full(row_count(columns), np.nan)
    names = columns.get("approximant", np.full(len(found), "")).astype(str)
    given = {"f_lower": columns.get("f_lower", 0 * found), "approximant": names}
    for name in set(distinct(names).tolist()) - {*_UNNAMED, USER_MODEL}:
        rows, model = names == name, find_model(name)
        if model is not None or name in approximant_names():
            waveform = Approximant(name) if model is None else ClosedForm(model)
            found[rows] = function(waveform, take(physical_columns(columns) | given, rows))
    return found
