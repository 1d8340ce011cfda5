"""Making a search filter the waveforms that were placed.

`search_columns` adds the ends, durations and reference frequencies that a row can carry. What no
column can say is found by `search_needs`, and `search_advice` puts it into words.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import Column, Table
from ..core.parameters import (
    is_set,
    physical_columns,
    reference_frequencies,
    row_count,
    take,
)
from ..core.tables import PIECE, by_pieces, distinct, pieces
from ..matching.checks import depends_on_reference, depends_on_start
from ..plugin import MODEL_VARIABLE
from ..problem.prepared import PreparedProblem
from ..request.record import settings_of
from ..request.target import Target
from ..searches.gstlal import (
    pipeline_band,
    splitter_rules,
)
from ..searches.rows import Durations, usual_ends
from ..waveforms.approximant import NATURAL_END
from ..waveforms.closed_form import FINGERPRINT, fingerprints
from ..waveforms.registry import USER_MODEL, search_name

# ------------------------------------------------------------
# The columns that make a search filter, for each row, the waveform that was placed.

_ROWS_AT_ONCE = 2**15
_SAME_END = 1e-5  # of a frequency; XML rounds them


def search_columns(problem: PreparedProblem, table: Table, ends_with_band: bool = False) -> Table:
    """Return the columns of a table that has `model`, `f_lower` and `approximant`.

    Each row's `f_final` is where the search is to end it: infinite if nowhere, and 0 if that is
    left to its waveform.
    """
    sample = representative(table)
    # Searches replace f_lower by their own cutoff, which must not move the reference with it.
    referring = {
        group.waveform.name
        for group in problem.waveforms.groups(sample)
        if not is_set(sample, "f_ref")[group.rows].all() and depends_on_reference(problem, group)
    }

    def derived(rows: Table) -> Table:
        ends = problem.waveforms.ends(rows)
        given = rows.get("f_final", np.zeros(row_count(rows)))
        ends = np.where(np.isfinite(ends) | (given != NATURAL_END), ends, 0.0)
        if ends_with_band:  # seeds stay as they are
            ends = np.where(rows["model"] < 0, ends, np.minimum(ends, problem.f_upper))
        reference = rows.get("f_ref", np.zeros(row_count(rows))).copy()
        for waveform, own, values, _ in problem.waveforms.groups(rows):
            if waveform.name in referring:
                reference[own] = reference_frequencies(values)
            elif waveform.formulas is None:  # it has one only if `as_placed` has added it
                reference[own] = values.get("f_ref", reference[own])
        return {
            "f_final": ends,
            "template_duration": durations_of(problem, rows),
            "f_ref": reference,
        }

    found = by_pieces(derived, table)
    reference = found.pop("f_ref")
    if not ends_with_band and "f_final" not in problem.parameters and (sample["model"] >= 0).all():
        found["f_final"] = _usual_if_alike(found["f_final"], table, problem.f_upper)
    columns = physical_columns(table) | {"f_lower": table["f_lower"]} | found
    columns["approximant"] = table["approximant"]
    if any(search_name(model) == USER_MODEL for model in problem.formulas):
        columns |= by_pieces(partial(_fingerprints, problem), table)
    return columns | ({"f_ref": reference} if reference.any() else {})


def _fingerprints(problem: PreparedProblem, table: Table) -> Table:
    found = np.zeros(row_count(table))
    for waveform, rows, values, _ in problem.waveforms.groups(table):
        if waveform.formulas and waveform.search_name == USER_MODEL:
            found[rows] = fingerprints(waveform.formulas, values)
    return {FINGERPRINT: found}


def representative(table: Table) -> Table:
    """Return all the rows of a modest bank; of a larger one, rows from all over it and the
    lightest.
    """
    if (count := row_count(table)) <= PIECE:
        return table
    changes = np.flatnonzero(table["model"][1:] != table["model"][:-1])[:PIECE] + 1
    lightest = (table["mass1"] + table["mass2"]).argmin()
    return take(table, np.union1d(np.arange(0, count, count // PIECE), [*changes, lightest]))


def _usual_if_alike(ends: Column, table: Table, f_upper: float) -> Column:
    """Return the ends that a search supplies by itself, if those make the same waveforms in the
    band.
    """
    usual = by_pieces(lambda rows: {"": usual_ends(rows)}, table)[""]
    usual = np.where(np.isnan(usual), ends, usual)
    alike = np.allclose(np.minimum(ends, f_upper), np.minimum(usual, f_upper), _SAME_END, 0)
    return usual if alike else ends


def without_needless_ends(columns: Mapping[str, Column]) -> Table:
    """Return the columns without `f_final`, if a search would end every row there by itself."""
    if "f_final" in columns:
        for rows in pieces(row_count(columns)):
            part = take(columns, rows)
            if not np.allclose(part["f_final"], usual_ends(part), rtol=_SAME_END, atol=0):
                return dict(columns)
    return {name: column for name, column in columns.items() if name != "f_final"}


def durations_of(problem: PreparedProblem, table: Table) -> Column:
    """Return each row's duration in seconds: PyCBC's estimate if it has one, else the time to
    merger.
    """
    durations = np.full(row_count(table), np.nan)
    for waveform, rows, values, _ in problem.waveforms.groups(table):
        durations[rows] = waveform.durations(values)
    durations[table["approximant"] == "JaxTaylorF2"] = np.nan  # the plugin's is by the slope
    unknown = np.flatnonzero(~(durations > 0))
    for start in range(0, len(unknown), _ROWS_AT_ONCE):
        rows = unknown[start : start + _ROWS_AT_ONCE]
        part = take(table, rows)
        # A seed may start below the band, where durations grow as the Newtonian one does.
        below = np.minimum(part["f_lower"] / problem.f_low, 1) ** (-8 / 3)
        durations[rows] = below * Durations(problem, part).starting_at(part["f_lower"])
    return durations


def as_written(target: Target, templates: Table) -> Table:
    """Return the rows as any other problem reads them: by name, and not by the number of a rule."""
    problem = target.problem
    if not row_count(templates):
        return {**templates, "approximant": np.empty(0, str)}
    table = {name: column for name, column in templates.items() if name != "polarization"}
    table["approximant"] = problem.waveforms.names(table)
    numbers = {name: table[name] for name in ["seed_number"] if name in table}
    columns = search_columns(problem, table, target.ends_with_band)
    return columns | numbers | {"model": np.full(row_count(table), -1)}


# ------------------------------------------------------------
# What a search must be told, besides the bank's name, to filter the waveforms that were placed.

_TRIED_ROWS = 100  # the lightest, whose ringdowns lie highest


def search_needs(
    problem: PreparedProblem, table: Table, known: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return what a search must be told besides these rows, added to what is `known` of others."""
    needs = dict(known or {})
    if problem.search == "gstlal":
        band = dict(zip(("f_final", "sample_rate"), pipeline_band(problem)))
        return needs or {"splitter_rules": splitter_rules(problem)} | band
    for group in problem.waveforms.groups(table):
        if depends_on_start(problem, group):
            needs["exact_start"] = True
        lightest = np.argsort(group.values["mass1"] + group.values["mass2"])[:_TRIED_ROWS]
        rate = group.waveform.least_sample_rate(take(group.values, lightest), problem.f_upper)
        if rate > needs.get("sample_rate", 2 * problem.f_upper):
            needs["sample_rate"] = rate
    return needs


def search_advice(bank: Bank) -> Iterator[str]:
    """Yield a sentence for each option that a PyCBC search of this bank needs."""
    columns, needs = bank.columns, bank.provenance.get("search_needs", {})
    settings = settings_of(bank)
    if method := settings.get("sky_maximization_method"):
        yield (
            f"This bank is for pycbc_inspiral_skymax --sky-maximization-method {method}. "
            "A search of one polarisation would lose signals."
        )
    for kind in ("phase", "spin", "amplitude"):
        if not is_set(columns, name := f"{kind}_order").any():
            continue
        orders, flags = np.unique(columns[name]), [f"pycbc_banksim --template-{kind}-order"]
        flags = ["pycbc_inspiral --order"] * (kind == "phase") + flags
        if len(orders) > 1:
            yield (
                f"The rows differ in {name}, and {' and '.join(flags)} will give them all one. "
                "Split the bank by that column, and search each part with its own."
            )
        else:
            given = " and ".join(f"{flag} {orders[0]:g}" for flag in flags)
            yield f"A search overrides the bank's {name} with its own, so run {given}."
    starts = distinct(columns.get("f_lower", np.empty(0)))
    if len(starts) > 1 or (len(starts) and starts[0] != settings.get("f_low", starts[0])):
        yield (
            "The templates have their own f_lower, so run the search with "
            "--enable-bank-start-frequency."
        )
    elif len(starts) and needs.get("exact_start"):
        yield (
            "The waveforms depend on where they start, whatever f_ref says. Run the search with "
            f"--low-frequency-cutoff {starts[0]:g} or --enable-bank-start-frequency, and without "
            "--max-template-length."
        )
    if rate := needs.get("sample_rate"):
        yield f"Search with --sample-rate {rate:g} or more, or some waveforms cannot be made."
    if USER_MODEL in distinct(columns.get("approximant", np.empty(0, str))):
        yield f"A search finds the model by {MODEL_VARIABLE}=FILE.py:VARIABLE in its environment."
