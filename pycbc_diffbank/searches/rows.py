"""The rows of any bank or list of signals, with all that they leave unsaid made explicit.

`templates_of` and `signals_of` give every row its approximant, start and end, as a search would.
`Durations` finds times to merger, and the starts that a cap on them implies. The last functions
guess a model and a region for a bank that records none.
"""

import logging
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import NODES, Array, Column, Frequencies, Sampled, Table
from ..core.errors import InputError
from ..core.parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    TEXT_PARAMETERS,
    chirp_times,
    heavier_first,
    is_set,
    parameters_in_use,
    physical_columns,
    precesses,
    row_count,
    row_values,
    take,
)
from ..core.tables import distinct
from ..problem.prepared import PreparedProblem
from ..problem.problem import model_with_merger, neutron_stars
from ..problem.regions.region import Region
from ..problem.rules import Rules
from ..waveforms.approximant import NATURAL_END, Approximant, approximant_names
from ..waveforms.closed_form import FINGERPRINT, ClosedForm, has_fingerprint
from ..waveforms.interface import Waveform
from ..waveforms.models.taylorf2 import isco_frequency
from ..waveforms.registry import USER_MODEL, find_model, search_name
from ..waveforms.under_jax import read_by, with_defaults
from . import gstlal

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# The rows of any bank or list of signals, with all that they leave unsaid made explicit.

_TRIED_ROWS = 8
_UNNAMED = ("", "None")  # sbank writes None for TaylorF2


def templates_of(bank: Bank, problem: PreparedProblem) -> Table:
    """Return the bank's parameters with `model`, `approximant`, `f_lower` and `f_final`.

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
    """Return what `templates_of` would, except that a signal with no `f_final` ends naturally."""
    table = _named_rows(Bank(columns), problem)
    table.setdefault("f_final", np.full(row_count(table), NATURAL_END))
    return table


def filter_bank_ends(table: Mapping[str, Column]) -> Column:
    """Return the `f_final` that FilterBank gives rows which have none; 0 if that is the model's
    own.
    """
    names = table["approximant"]
    return np.where(
        names == "TaylorF2", isco_frequency(table), np.where(names == "TaylorF2Ecc", np.inf, 0.0)
    )


def row_names(columns: Mapping[str, Column], rules: Rules[Waveform]) -> Column:
    """Return each row's approximant: its own, or else the one that the rules give it."""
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
    """Refuse a user's model whose waveforms are not those that the bank was placed with."""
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
    """Return a bank's parameters with `model`, `approximant`, `f_lower` and any `f_final`."""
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
    """Return where FilterBank would end each row if it had no `f_final`; NaN if that is not known
    here.
    """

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
    """Return a function of each row whose approximant can be found by name; NaN for the others."""
    found = np.full(row_count(columns), np.nan)
    names = columns.get("approximant", np.full(len(found), "")).astype(str)
    given = {"f_lower": columns.get("f_lower", 0 * found), "approximant": names}
    for name in set(distinct(names).tolist()) - {*_UNNAMED, USER_MODEL}:
        rows, model = names == name, find_model(name)
        if model is not None or name in approximant_names():
            waveform = Approximant(name) if model is None else ClosedForm(model)
            found[rows] = function(waveform, take(physical_columns(columns) | given, rows))
    return found


# ------------------------------------------------------------
# How long waveforms last, from the slope of their phase.

_STEP = 1e-6
_LEEWAY = 1.2  # most durations lie within this factor of the Newtonian one

Delays = Annotated[Array, "knots rows"]


class Durations:
    """Seconds from any frequency to the merger, for each row of a table.

    They are interpolated between knots, of which only those that the rows need are evaluated.
    """

    def __init__(
        self,
        problem: PreparedProblem,
        table: Mapping[str, Column],
        known: tuple[Frequencies, Sampled] | None = None,
    ) -> None:
        """With `known` frequencies and the rows' phases there, the knots lie between those."""
        self._problem, self._table, self._known = problem, table, known
        # Closest near f_low, where nearly all waveforms start.
        ramp = np.linspace(0, 1, NODES // 2) ** 2
        self._log_f = np.log(problem.f_low) + ramp * np.log(problem.f_upper / problem.f_low)
        if known:  # where a Newtonian phase has the slope of its chord
            mean = -0.6 * np.diff(known[0] ** (-5 / 3)) / np.diff(known[0])
            self._log_f = -3 / 8 * np.log(mean)
        self._newtonian = chirp_times(table["mass1"], table["mass2"], problem.f_low)[0]

    def starting_at(self, f_lower: Column) -> Column:
        """Return each row's seconds from its own frequency to the merger."""
        place = np.interp(np.log(f_lower), self._log_f, np.arange(len(self._log_f)))
        cell = np.minimum(place.astype(int), len(self._log_f) - 2)
        before, after = _around(self._delays(slice(cell.max(initial=0) + 2)), cell)
        return np.exp(before + (place - cell) * (after - before))

    def start_for(self, duration: float) -> Column:
        """Return the lowest frequency in the band from which each waveform lasts at most
        `duration`.
        """
        target, count = duration * (1 - 1e-9), len(self._log_f)
        if not len(self._newtonian):
            return np.empty(0)
        likely = self._newtonian.min() / _LEEWAY, self._newtonian.max() * _LEEWAY
        first, last = np.searchsorted(
            self._log_f, self._log_f[0] + 3 / 8 * np.log(np.divide(likely, target))
        )
        first = np.clip(first - 1, 0, count - 2)
        knots = slice(first, max(last + 1, first + 2))
        delays = self._delays(knots)
        if (first and (delays[0] <= target).any()) or (delays[-1] > target).any():
            delays = self._delays(knots := slice(None))
        log_f = self._log_f[knots]
        cell = np.clip((delays > target).sum(axis=0) - 1, 0, len(log_f) - 2)
        before, after = _around(delays, cell)
        part = np.minimum((before - np.log(target)) / np.maximum(before - after, 1e-9), 1)
        log_start = log_f[cell] + part * np.diff(log_f)[cell]  # which may lie below the first knot
        return np.exp(np.maximum(log_start, np.log(self._problem.f_low)))

    def _delays(self, knots: slice) -> Delays:
        """Return the seconds to merger from these knots, as -(d phase / df) / (2 pi)."""
        f = np.exp(self._log_f[knots])
        if self._known:
            widths, phase = np.diff(self._known[0])[knots], self._known[1].T
            lower, upper = phase[:-1][knots], phase[1:][knots]
        else:
            pairs, widths = np.outer(f, [1, 1 + _STEP]).ravel(), _STEP * f
            phase = self._problem.waveforms.timing_phases(self._table, pairs).T
            lower, upper = phase[::2], phase[1::2]
        delays = np.subtract(lower, upper, order="C") / (2 * np.pi * widths[:, None])
        # Near the merger the slope says little; the floor keeps durations positive and falling.
        floor = np.outer((f / self._problem.f_low) ** (-8 / 3) / 10, self._newtonian)
        np.fmax(delays, floor, out=delays)
        for earlier, later in pairwise(delays):  # many times as quick as minimum.accumulate
            np.minimum(earlier, later, out=later)
        return delays


def _around(delays: Delays, cell: Column) -> tuple[Column, Column]:
    rows = np.arange(len(cell))
    return np.log(delays[cell, rows]), np.log(delays[cell + 1, rows])


def capped(problem: PreparedProblem, signals: Table) -> Table:
    """Return the signals, started no earlier than the problem's cap on duration allows."""
    if not problem.cap_duration:
        return signals
    start = Durations(problem, signals).start_for(problem.cap_duration)
    return signals | {
        "f_lower": np.where(
            start > problem.f_low, np.maximum(start, signals["f_lower"]), signals["f_lower"]
        )
    }


# ------------------------------------------------------------
# The model and the region that are taken where none is given.

ANY_REGION = Region(mass1=(1, 1), mass2=(1, 1))  # for a problem whose signals will give it one


def likely_model(bank: Bank) -> str:
    """Return the model that most rows name, or else one that has all their parameters."""
    if name := _commonest_name(bank):
        return model.name if (model := find_model(name)) else name
    used = parameters_in_use(bank.columns)
    has_tides = {"lambda1", "lambda2"} & set(used)
    if precesses(bank.columns).any():
        return "IMRPhenomXP_NRTidalv2" if has_tides else "IMRPhenomXP"
    if "eccentricity" in used:
        return "TaylorF2Ecc"
    return "TaylorF2" if neutron_stars(bank.columns).all() else model_with_merger(used)


def box_around(bank: Bank) -> Region:
    """Return the smallest region that holds a bank's templates."""
    if not len(bank):
        raise InputError("The bank is empty, so it suggests no region; give one.")
    known = {*MASSES_AND_SPINS}
    if name := _commonest_name(bank):
        known = (
            {*model.parameters} if (model := find_model(name)) else {*PYCBC_PARAMETERS} - {"f_ref"}
        )
    box: dict[str, Any] = {
        name: (float(column.min()), float(column.max()))
        for name, column in physical_columns(bank.columns).items()
        if name in known and (is_set(bank.columns, name).any() or name in MASSES_AND_SPINS)
    }
    basic = {name: box.pop(name, (0, 0)) for name in MASSES_AND_SPINS}
    basic["mass1"] = basic["mass1"][0], max(basic["mass1"][1], basic["mass2"][1])
    return Region(**basic, extra=box)


def _commonest_name(bank: Bank) -> str:
    """Return the approximant that most rows name; empty if no model can be found by it."""
    names, counts = np.unique(bank.columns.get("approximant", []), return_counts=True)
    commonest = str(names[counts.argmax()]) if len(names) else ""
    return "" if commonest in ("None", USER_MODEL) else commonest


def model_of_signals(signals: Table, usual: Any = None) -> Any:
    """Return the model that all the signals name; else the `usual` one, or a likely one."""
    names = set(signals.get("approximant", np.zeros(0)).tolist()) - {"", USER_MODEL}
    if len(names) == 1:
        return names.pop()
    if usual is None:
        log.warning("No --approximant is given; using %s.", usual := likely_model(Bank(signals)))
    return usual
