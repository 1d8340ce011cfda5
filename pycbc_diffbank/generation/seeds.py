"""The templates that a job starts from."""

import logging
from collections.abc import Sequence

import numpy as np

from ..arrays import Indices, Table
from ..bank import Bank, physical_columns
from ..errors import InputError
from ..io.checkpoint import table_digest
from ..matching.checks import depends_on_reference, same_waveforms
from ..matching.starts import Starts
from ..parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    concatenate,
    is_set,
    reference_frequencies,
    row_count,
    take,
)
from ..problem.problem import Problem
from ..problem.rows.foreign import templates_of
from ..tables import first_of_each
from ..waveforms.models.taylorf2 import MATTER_LIMITS

# The models that release 1.0 numbered after the problem's own, and the columns that it kept.
_MODELS_OF_1_0 = (
    "TaylorF2",
    "TaylorF2Ecc",
    "ChirpTime2PN",
    "ReducedSpin2p5PN",
    "IMRPhenomD",
    "IMRPhenomXAS",
    "IMRPhenomD_NRTidalv2",
)
_COLUMNS_OF_1_0 = (*MASSES_AND_SPINS, *MATTER_LIMITS, "eccentricity", "f_lower", "approximant")

log = logging.getLogger(__name__)


def seed_templates(
    problem: Problem, banks: Sequence[Bank], restart: bool = False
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


def _restarted(problem: Problem, seeds: Table) -> Table:
    """A row stays the same binary, so its spins still hold where it used to start."""
    reference = seeds.get("f_ref", np.zeros(row_count(seeds))).copy()
    for group in problem.waveforms.groups(seeds):
        if depends_on_reference(problem, group):
            reference[group.rows] = reference_frequencies(group.values)
    seeds = seeds | ({"f_ref": reference} if reference.any() else {})
    unstarted = {name: column for name, column in seeds.items() if name != "f_lower"}
    return seeds | {"f_lower": Starts(problem).frequencies(unstarted)}


def _with_modes_in_every_row(problem: Problem, seeds: Table) -> Table:
    """No number stands for all of a model's modes, so a bank has a mode_array in all rows or none.

    A seed that lacks one gets the region's, if that leaves its waveform as it is.
    """
    modes, lacking = problem.region.parameters().get("mode_array"), ~is_set(seeds, "mode_array")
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


def stored_seeds(problem: Problem, table: Table) -> Table:
    """The seeds of a shard. Release 1.0 stored a number for each model, and no end frequency."""
    return table if "f_final" in table else seed_templates(problem, [Bank(table)])[0]


def seed_digest(problem: Problem, seeds: Table) -> str:
    """The digest as release 1.0 took it, so that its checkpoints still know their seeds."""
    known = {
        *_COLUMNS_OF_1_0,
        *problem.region.parameters(),
        *(name for model in problem.formulas for name in model.parameters),
    }
    table = {name: column for name, column in seeds.items() if name in known}
    numbered = [(one.name, one.search_name) for one in problem.models.values]
    numbered += [(name, name) for name in _MODELS_OF_1_0]
    table["model"] = problem.models.choose(seeds)
    for index, (name, searched) in reversed(list(enumerate(numbered))):
        names = [name, "Jax" + name, searched, *["SPAtmplt"] * (searched == "TaylorF2")]
        table["model"][np.isin(seeds["approximant"], names)] = index
    return table_digest(table)


def _may_shape_a_waveform(problem: Problem, table: Table, name: str) -> bool:
    if name in PYCBC_PARAMETERS:
        return True
    return any(
        problem.waveforms.heeds(group, name)
        for group in problem.waveforms.groups(take(table, is_set(table, name)))
    )
