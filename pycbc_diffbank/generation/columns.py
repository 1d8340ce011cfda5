"""The columns that make a search filter, for each row, the waveform that was placed."""

import numpy as np

from ..arrays import Column, Table
from ..bank import physical_columns
from ..matching.checks import depends_on_reference
from ..parameters import SOLAR_MASS_SECONDS, row_count, take
from ..problem.durations import Durations
from ..problem.problem import Problem
from ..waveforms import ripple
from ..waveforms.approximant import NATURAL_END, Approximant
from ..waveforms.lengths import inspiral_durations, merger_durations

_ROWS_AT_ONCE = 2**15
_MOST_POWER_ABOVE = 0.05  # of what lies in the band


def search_columns(problem: Problem, table: Table) -> Table:
    """From a table with `model`, `f_lower` and `approximant`."""
    ends = problem.waveforms.ends(table)
    given = table.get("f_final", np.zeros(row_count(table)))
    ends = np.where(np.isfinite(ends), ends, np.where(given == NATURAL_END, 0.0, problem.f_upper))
    if ends_with_band(problem, table):  # seeds stay as they are
        ends = np.where(table["model"] < 0, ends, np.minimum(ends, problem.f_upper))
    columns = physical_columns(table) | {
        "f_lower": table["f_lower"],
        "f_final": ends,
        "template_duration": _durations(problem, table),
        "approximant": table["approximant"],
    }
    # Searches replace f_lower by their own cutoff, which must not move the reference with it.
    reference = table.get("f_ref", np.zeros(row_count(table))).copy()
    for group in problem.waveforms.groups(table):
        if not reference[group.rows].all() and depends_on_reference(problem, group):
            reference[group.rows] = np.where(
                reference[group.rows] > 0, reference[group.rows], group.values["f_lower"]
            )
    return columns | ({"f_ref": reference} if reference.any() else {})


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


def _durations(problem: Problem, table: Table) -> Column:
    """PyCBC's own estimate where it has one; else the time that the phase's slope gives."""
    durations = np.full(row_count(table), np.nan)
    for model, rows, values, _ in problem.waveforms.groups(table):
        if isinstance(model, Approximant):
            found = model.durations(values)
            durations[rows] = np.nan if found is None else found
        elif model in ripple.MODELS:
            durations[rows] = merger_durations(model.name, values)
        elif model.lal_name == "TaylorF2":
            named = table["approximant"][rows] != "JaxTaylorF2"
            durations[rows] = np.where(named, inspiral_durations(values), np.nan)
    unknown = np.flatnonzero(~(durations > 0))
    for start in range(0, len(unknown), _ROWS_AT_ONCE):
        rows = unknown[start : start + _ROWS_AT_ONCE]
        part = take(table, rows)
        # A seed may start below the band, where durations grow as the Newtonian one does.
        below = np.minimum(part["f_lower"] / problem.f_low, 1) ** (-8 / 3)
        durations[rows] = below * Durations(problem, part).starting_at(part["f_lower"])
    return durations
