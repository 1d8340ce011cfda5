"""What a seed's rows hold besides their waveforms, and how that comes through to the new bank.

A search's triggers, fits and background refer to a template by its hash or its id. So a kept row
keeps both, and a new row takes none that any seed had, not even a dropped one's.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Column, Indices, Table
from ..bank import Bank, Stored
from ..earlier import with_sub_banks_named
from ..identities import template_hashes
from ..io.bank_hdf import known_hashes
from ..parameters import (
    PYCBC_PARAMETERS,
    TEXT_PARAMETERS,
    chirp_mass,
    chirp_times,
    default_value,
    effective_spin,
    row_count,
    swapped,
    symmetric_mass_ratio,
)

_IDS = ("template_id", "Gamma0", "event_id")
# The new bank says these anew, or they would change a waveform that was matched without them.
_NOT_CARRIED = {*TEXT_PARAMETERS, "approximant", "f_lower", "f_final", "model_fingerprint"}
_NOT_CARRIED |= {"template_hash", "template_duration", "seed_row"}
_LISTED, _UNLISTED = "listed.", "unlisted."
_SUB_BANK = _UNLISTED + "sub_bank"


def lineage_of(banks: Sequence[Bank], distinct: Indices, seeds: Table, restart: bool) -> Table:
    """A row for each of the banks', of which the `distinct` ones have become the `seeds`."""
    parts = [_of_bank(bank, seeds, restart) for bank in map(with_sub_banks_named, banks)]
    if not parts:
        return {}
    taken = 0  # numbers of sub-banks, which run on from one seed to the next
    for part in (one for one in parts if _SUB_BANK in one):
        part[_SUB_BANK] = np.where(part[_SUB_BANK] < 0, -1, part[_SUB_BANK] + taken)
        taken = part[_SUB_BANK].max(initial=taken - 1) + 1
    examples = {name: column for part in parts for name, column in part.items()}
    lineage = {
        name: np.concatenate(
            [part.get(name, _blank(name, example, len(bank))) for part, bank in zip(parts, banks)]
        )
        for name, example in examples.items()
    }
    return lineage | {"distinct": np.isin(np.arange(len(lineage["swapped"])), distinct)}


def _of_bank(bank: Bank, seeds: Table, restart: bool) -> Table:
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


def with_lineage(bank: Bank, lineage: Table, kept: Indices) -> Bank:
    """The bank begins with those of the distinct seeds that were `kept`."""
    if not lineage:
        return bank
    rows, columns = np.flatnonzero(lineage["distinct"])[kept], dict(bank.columns)
    added = len(bank) - len(rows)
    was_swapped = lineage["swapped"][rows] & (bank["mass1"] > bank["mass2"])[: len(rows)]
    columns = swapped(columns, np.append(was_swapped, np.zeros(added, bool)))
    durations = np.append(lineage["duration"][rows], np.zeros(added))
    columns["template_duration"] = np.where(durations > 0, durations, columns["template_duration"])
    new_hashes = template_hashes(bank[len(rows) :].columns, lineage["hash"])
    columns["template_hash"] = np.append(lineage["hash"][rows], new_hashes)

    unlisted, derived = {"seed_row": np.append(rows, np.full(added, -1))}, _derived(columns)
    for key, old in lineage.items():
        kind, _, name = key.partition(".")
        if not name or name in columns:
            continue
        new = derived[name][len(rows) :] if name in derived else _blank(key, old, added)
        if name in _IDS and old.dtype.kind != "U":
            old, new = np.split(_numbered(np.append(old, np.full(added, -1))), [len(old)])
        (columns if f"{kind}." == _LISTED else unlisted)[name] = np.append(old[rows], new)
    return Bank(columns, bank.provenance, Stored(unlisted, {}))


def _blank(key: str, example: Column, count: int) -> Column:
    name, kind = key.partition(".")[2], example.dtype.kind
    if name in PYCBC_PARAMETERS:
        return np.full(count, default_value(name))
    return np.full(count, {"f": np.nan, "U": "", "b": False}.get(kind, -1))


def _numbered(ids: Column) -> Column:
    """A row that has no id, or an earlier row's, gets one past all the others."""
    ids = np.nan_to_num(ids, nan=-1).astype(np.int64)
    lacking = np.ones(len(ids), bool)
    lacking[np.unique(ids, return_index=True)[1]] = False
    lacking |= ids < 0
    ids[lacking] = ids.max(initial=-1) + 1 + np.arange(lacking.sum())
    return ids


def _derived(table: Table) -> Table:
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
