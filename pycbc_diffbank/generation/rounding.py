"""Rounding masses and spins to single precision without leaving the region."""

import itertools

import numpy as np

from ..arrays import Column, Table
from ..bank import Bank
from ..errors import InputError
from ..io.atomic import PathLike
from ..parameters import MASSES_AND_SPINS, take
from ..problem.region import region_from_record

# Single-precision steps of the masses and spins, the least first.
_NUDGES = sorted(
    itertools.product(range(-2, 3), range(-2, 3), range(-1, 2), range(-1, 2)),
    key=lambda steps: sum(map(abs, steps)),
)[1:]


def single_precision(bank: Bank, path: PathLike) -> Table:
    """Masses and spins rounded to float32, towards the region where the nearest is outside it."""
    exact = {name: bank[name].astype(float) for name in MASSES_AND_SPINS}
    table = {name: column.astype(np.float32).astype(float) for name, column in exact.items()}
    if "region" in bank.provenance:
        region = region_from_record(bank.provenance["region"])
        rows = np.flatnonzero(~region.contains(table, 1e-12))
        rows = rows[region.contains(take(exact, rows), 1e-9)]
        for steps in _NUDGES:
            if not len(rows):
                break
            trial = {
                name: _stepped(table[name][rows], count)
                for name, count in zip(MASSES_AND_SPINS, steps)
            }
            mended = region.contains(trial, 1e-12)
            for name in table:
                table[name][rows[mended]] = trial[name][mended]
            rows = rows[~mended]
    if _distinct(table) < _distinct(exact):
        raise InputError(
            f"Some templates would be identical in {path}, which stores single "
            "precision. Write the bank as .hdf."
        )
    return table


def _stepped(values: Column, count: int) -> Column:
    """Single-precision values moved by so many of their smallest steps."""
    single = values.astype(np.float32)
    for _ in range(abs(count)):
        single = np.nextafter(single, np.float32(count * np.inf))
    return single.astype(float)


def _distinct(table: Table) -> int:
    rows = np.column_stack(list(table.values()))
    return len(np.unique(rows.view(f"V{rows.itemsize * rows.shape[1]}")))
