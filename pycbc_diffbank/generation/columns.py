"""The columns that make a search filter, for each row, the waveform that was placed."""

from functools import partial

import numpy as np

from ..arrays import Column, Table
from ..bank import physical_columns
from ..matching.checks import depends_on_reference
from ..parameters import SOLAR_MASS_SECONDS, is_set, reference_frequencies, row_count, take
from ..problem.problem import Problem
from ..problem.rows.durations import Durations
from ..tables import PIECE, by_pieces
from ..waveforms.approximants.approximant import NATURAL_END
from ..waveforms.fingerprint import FINGERPRINT, fingerprints
from ..waveforms.registry import USER_MODEL, search_name

_ROWS_AT_ONCE = 2**15
_MOST_POWER_ABOVE = 0.05  # of what lies in the band


def search_columns(problem: Problem, table: Table) -> Table:
    """From a table with `model`, `f_lower` and `approximant`."""
    in_band, sample = ends_with_band(problem, table), representative(table)
    # Searches replace f_lower by their own cutoff, which must not move the reference with it.
    referring = {
        group.waveform.name
        for group in problem.waveforms.groups(sample)
        if not is_set(sample, "f_ref")[group.rows].all() and depends_on_reference(problem, group)
    }

    def derived(rows: Table) -> Table:
        ends = problem.waveforms.ends(rows)
        given = rows.get("f_final", np.zeros(row_count(rows)))
        ends = np.where(np.isfinite(ends), ends, (given != NATURAL_END) * problem.f_upper)
        if in_band:  # seeds stay as they are
            ends = np.where(rows["model"] < 0, ends, np.minimum(ends, problem.f_upper))
        reference = rows.get("f_ref", np.zeros(row_count(rows))).copy()
        for waveform, own, values, _ in problem.waveforms.groups(rows):
            if waveform.name in referring:
                reference[own] = reference_frequencies(values)
        return {
            "f_final": ends,
            "template_duration": durations_of(problem, rows),
            "f_ref": reference,
        }

    found = by_pieces(derived, table)
    reference = found.pop("f_ref")
    columns = physical_columns(table) | {"f_lower": table["f_lower"]} | found
    columns["approximant"] = table["approximant"]
    if any(search_name(model) == USER_MODEL for model in problem.formulas):
        columns |= by_pieces(partial(_fingerprints, problem), table)
    return columns | ({"f_ref": reference} if reference.any() else {})


def _fingerprints(problem: Problem, table: Table) -> Table:
    found = np.zeros(row_count(table))
    for waveform, rows, values, _ in problem.waveforms.groups(table):
        if waveform.formulas and waveform.search_name == USER_MODEL:
            found[rows] = fingerprints(waveform.formulas, values)
    return {FINGERPRINT: found}


def representative(table: Table) -> Table:
    """All the rows of a modest bank. Of a larger, rows from all over it, and the lightest."""
    if (count := row_count(table)) <= PIECE:
        return table
    changes = np.flatnonzero(table["model"][1:] != table["model"][:-1])[:PIECE] + 1
    lightest = (table["mass1"] + table["mass2"]).argmin()
    return take(table, np.union1d(np.arange(0, count, count // PIECE), [*changes, lightest]))


def ends_with_band(problem: Problem, table: Table) -> bool:
    """Whether templates that ran on past the band would be other ones, as in early warning."""
    if not row_count(table):
        return False
    lightest = take(table, [int((table["mass1"] + table["mass2"]).argmin())])
    top = min(
        problem.waveforms.ends(lightest)[0],
        0.1 / (SOLAR_MASS_SECONDS * (lightest["mass1"] + lightest["mass2"])[0]),
    )
    f = np.geomspace(problem.f_low, max(top, problem.f_upper), 4096)
    power = f ** (-4 / 3) / problem.spectrum(f)
    return bool(
        power[f > problem.f_upper].sum() > _MOST_POWER_ABOVE * power[f <= problem.f_upper].sum()
    )


def durations_of(problem: Problem, table: Table) -> Column:
    """PyCBC's own estimate where it has one; else the time that the phase's slope gives."""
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


def as_written(problem: Problem, templates: Table) -> Table:
    """The rows as any other problem reads them: by name, and not by the number of a rule."""
    if not row_count(templates):
        return {**templates, "approximant": np.empty(0, str)}
    table = {name: column for name, column in templates.items() if name != "polarization"}
    table["approximant"] = problem.waveforms.names(table)
    numbers = {name: table[name] for name in ["seed_number"] if name in table}
    return search_columns(problem, table) | numbers | {"model": np.full(row_count(table), -1)}
