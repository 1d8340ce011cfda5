"""The banks that a run starts from.

`seed_templates` gives the rows that placing sees. `seed_metadata` sets aside all else that the
seeds hold, such as hashes and ids, and `with_seed_metadata` puts it back into the finished bank.
"""

import logging
from collections.abc import Sequence

import numpy as np

from ..bank.bank import Bank, Stored, template_hashes
from ..bank.earlier import with_sub_banks_named
from ..bank.hdf_banks import known_hashes
from ..core.arrays import Column, Indices, Table
from ..core.errors import InputError
from ..core.parameters import (
    PYCBC_PARAMETERS,
    TEXT_PARAMETERS,
    chirp_mass,
    chirp_times,
    concatenate,
    default_value,
    effective_spin,
    is_set,
    physical_columns,
    reference_frequencies,
    row_count,
    swapped,
    symmetric_mass_ratio,
    take,
)
from ..core.tables import first_of_each
from ..matching.checks import depends_on_reference, same_waveforms
from ..matching.quadrature import Starts
from ..problem.prepared import PreparedProblem
from ..searches.rows import templates_of

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# The templates that a run starts from.


def seed_templates(
    problem: PreparedProblem, banks: Sequence[Bank], restart: bool = False
) -> tuple[Table, Indices]:
    """Return the banks' distinct rows with the columns that shape a waveform, and which rows those
    are.
    """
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
    """Return the seeds with the problem's lower frequency.

    A row must stay the same binary, so its f_ref is set to where it used to start.
    """
    reference = seeds.get("f_ref", np.zeros(row_count(seeds))).copy()
    for group in problem.waveforms.groups(seeds):
        if depends_on_reference(problem, group):
            reference[group.rows] = reference_frequencies(group.values)
    seeds = seeds | ({"f_ref": reference} if reference.any() else {})
    unstarted = {name: column for name, column in seeds.items() if name != "f_lower"}
    return seeds | {"f_lower": Starts(problem).frequencies(unstarted)}


def _with_modes_in_every_row(problem: PreparedProblem, seeds: Table) -> Table:
    """Return the seeds with a mode_array in every row, or in none.

    No number stands for all of a model's modes, so a bank has a mode_array in all rows or none.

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
        problem.waveforms.depends_on(group, name)
        for group in problem.waveforms.groups(take(table, is_set(table, name)))
    )


# ------------------------------------------------------------
# What a seed's rows hold besides their waveforms, and how that comes through to the new bank.
#
# A search's triggers, fits and background refer to a template by its hash or its id. So a kept row
# keeps both, and a new row takes none that any seed had, not even a dropped one's.

_IDS = ("template_id", "Gamma0", "event_id")
# The new bank says these anew, or they would change a waveform that was matched without them.
_NOT_CARRIED = {*TEXT_PARAMETERS, "approximant", "f_lower", "f_final", "model_fingerprint"}
_NOT_CARRIED |= {"template_hash", "template_duration", "seed_row"}
_LISTED, _UNLISTED = "listed.", "unlisted."
_SUB_BANK = _UNLISTED + "sub_bank"


def seed_metadata(banks: Sequence[Bank], distinct: Indices, seeds: Table, restart: bool) -> Table:
    """Return a row of metadata for each row of the banks. The `distinct` ones have become the
    `seeds`.
    """
    parts = [_of_bank(bank, seeds, restart) for bank in map(with_sub_banks_named, banks)]
    if not parts:
        return {}
    taken = 0  # numbers of sub-banks, which run on from one seed to the next
    for part in (one for one in parts if _SUB_BANK in one):
        part[_SUB_BANK] = np.where(part[_SUB_BANK] < 0, -1, part[_SUB_BANK] + taken)
        taken = part[_SUB_BANK].max(initial=taken - 1) + 1
    examples = {name: column for part in parts for name, column in part.items()}
    metadata = {
        name: np.concatenate(
            [part.get(name, _blank(name, example, len(bank))) for part, bank in zip(parts, banks)]
        )
        for name, example in examples.items()
    }
    return metadata | {"distinct": np.isin(np.arange(len(metadata["swapped"])), distinct)}


def _of_bank(bank: Bank, seeds: Table, restart: bool) -> Table:
    """Return one bank's metadata: hashes, durations, which bodies were swapped, and its other
    columns.
    """
    listed = bank.stored.listed
    own = listed.get("mass1", bank["mass1"]), listed.get("mass2", bank["mass2"])
    if not np.array_equal(np.maximum(*own), np.maximum(bank["mass1"], bank["mass2"])):
        bank, own = Bank(bank.columns), (bank["mass1"], bank["mass2"])  # changed since it was read
    found = {
        "swapped": own[0] < own[1],
        "hash": known_hashes(bank),
        "duration": bank.columns.get("template_duration", np.zeros(len(bank))) * (not restart),
    }
    for name, column in {**bank.stored.unlisted, **bank.columns}.items():
        is_listed = name in bank.columns and (name in PYCBC_PARAMETERS or name == "template_id")
        in_use = name in seeds or (name in PYCBC_PARAMETERS and not is_listed)
        if name not in _NOT_CARRIED and not in_use:
            found[(_LISTED if is_listed else _UNLISTED) + name] = column
    return found


def with_seed_metadata(bank: Bank, metadata: Table, kept: Indices) -> Bank:
    """Return the bank with its seeds' metadata.

    It begins with the distinct seeds that were `kept`.
    """
    if not metadata:
        return bank
    rows, columns = np.flatnonzero(metadata["distinct"])[kept], dict(bank.columns)
    added = len(bank) - len(rows)
    was_swapped = metadata["swapped"][rows] & (bank["mass1"] > bank["mass2"])[: len(rows)]
    columns = swapped(columns, np.append(was_swapped, np.zeros(added, bool)))
    durations = np.append(metadata["duration"][rows], np.zeros(added))
    columns["template_duration"] = np.where(durations > 0, durations, columns["template_duration"])
    new_hashes = template_hashes(bank[len(rows) :].columns, metadata["hash"])
    columns["template_hash"] = np.append(metadata["hash"][rows], new_hashes)

    unlisted, derived = {"seed_row": np.append(rows, np.full(added, -1))}, _derived(columns)
    for key, old in metadata.items():
        kind, _, name = key.partition(".")
        if not name or name in columns:
            continue
        new = derived[name][len(rows) :] if name in derived else _blank(key, old, added)
        if name in _IDS and old.dtype.kind != "U":
            old, new = np.split(_numbered(np.append(old, np.full(added, -1))), [len(old)])
        (columns if f"{kind}." == _LISTED else unlisted)[name] = np.append(old[rows], new)
    return Bank(columns, bank.provenance, Stored(unlisted, {}))


def _blank(key: str, example: Column, count: int) -> Column:
    """Return what new rows get in a seed's column."""
    name, kind = key.partition(".")[2], example.dtype.kind
    if name in PYCBC_PARAMETERS:
        return np.full(count, default_value(name))
    return np.full(count, {"f": np.nan, "U": "", "b": False}.get(kind, -1))


def _numbered(ids: Column) -> Column:
    """Return ids in which a row that had none, or an earlier row's, gets one past
    all the others.
    """
    ids = np.nan_to_num(ids, nan=-1).astype(np.int64)
    lacking = np.ones(len(ids), bool)
    lacking[np.unique(ids, return_index=True)[1]] = False
    lacking |= ids < 0
    ids[lacking] = ids.max(initial=-1) + 1 + np.arange(lacking.sum())
    return ids


def _derived(table: Table) -> Table:
    """Return the columns that other generators derive from masses and spins."""
    mass1, mass2 = table["mass1"], table["mass2"]
    if not row_count(table):
        return {}
    return {
        "mchirp": chirp_mass(mass1, mass2),
        "mtotal": mass1 + mass2,
        "eta": symmetric_mass_ratio(mass1, mass2),
        "q": mass1 / mass2,
        **dict.fromkeys(("chi", "chi_eff"), effective_spin(table)),
        **dict(zip(("tau0", "tau3"), chirp_times(mass1, mass2, table["f_lower"]))),
    }
