"""The templates that a run starts from."""

import logging
from collections.abc import Sequence

import numpy as np

from ..arrays import Indices, Table
from ..bank import Bank
from ..errors import InputError
from ..matching.checks import depends_on_reference, same_waveforms
from ..matching.starts import Starts
from ..parameters import (
    PYCBC_PARAMETERS,
    concatenate,
    is_set,
    physical_columns,
    reference_frequencies,
    row_count,
    take,
)
from ..problem.prepared import PreparedProblem
from ..problem.rows.foreign import templates_of
from ..tables import first_of_each

log = logging.getLogger(__name__)


def seed_templates(
    problem: PreparedProblem, banks: Sequence[Bank], restart: bool = False
) -> tuple[Table, Indices]:
    """Their distinct rows, with the columns that shape a waveform; and which rows those are."""
    nothing = Bank(problem.chart.parameters(np.zeros((0, problem.chart.width))))
    table = concatenate([templates_of(bank, problem) for bank in (nothing, *banks)])
    table["model"] = table["model"].astype(int)
    for name in physical_columns(table).keys() - nothing.columns.keys():
        if not is_set(table, name).any():
            del table[name]
        elif not _may_shape_a_waveform(problem, table, name):
            log.warning("The seed's column %s is no parameter of any model; it is only kept.", name)
            del table[name]
    if restart and row_count(table):
        table = _restarted(problem, table)
    # A search could not tell apart rows that differ only past single precision.
    first = first_of_each(
        {
            name: column.astype(np.float32) if column.dtype.kind == "f" else column
            for name, column in table.items()
        }
    )
    if repeated := row_count(table) - len(first):
        log.warning(
            "Dropping %d repeated seed templates: a search needs each to be unique.", repeated
        )
    table = take(table, first)
    problem.waveforms.one_harmonic(table)  # a model that PyCBC cannot make fails now, not later
    return _with_modes_in_every_row(problem, table), first


def _restarted(problem: PreparedProblem, seeds: Table) -> Table:
    """A row stays the same binary, so its spins still hold where it used to start."""
    reference = seeds.get("f_ref", np.zeros(row_count(seeds))).copy()
    for group in problem.waveforms.groups(seeds):
        if depends_on_reference(problem, group):
            reference[group.rows] = reference_frequencies(group.values)
    seeds = seeds | ({"f_ref": reference} if reference.any() else {})
    unstarted = {name: column for name, column in seeds.items() if name != "f_lower"}
    return seeds | {"f_lower": Starts(problem).frequencies(unstarted)}


def _with_modes_in_every_row(problem: PreparedProblem, seeds: Table) -> Table:
    """No number stands for all of a model's modes, so a bank has a mode_array in all rows or none.

    A seed that lacks one gets the region's, if that leaves its waveform as it is.
    """
    modes, lacking = problem.parameters.get("mode_array"), ~is_set(seeds, "mode_array")
    if lacking.all() if modes is None else not lacking.any():
        return seeds
    if modes is None and same_waveforms(problem, take(seeds, ~lacking), "mode_array", 0.0):
        return {name: column for name, column in seeds.items() if name != "mode_array"}
    if modes is not None and same_waveforms(problem, take(seeds, lacking), "mode_array", modes[0]):
        return seeds | {"mode_array": np.where(lacking, modes[0], seeds["mode_array"])}
    raise InputError(
        f"Only {'the region has' if modes else 'some seeds have'} a mode_array, and FilterBank has "
        "no value of it for a row with all its modes. Give the seeds and the region one each, or "
        "keep them as two banks."
    )


def _may_shape_a_waveform(problem: PreparedProblem, table: Table, name: str) -> bool:
    if name in PYCBC_PARAMETERS:
        return True
    return any(
        problem.waveforms.heeds(group, name)
        for group in problem.waveforms.groups(take(table, is_set(table, name)))
    )
