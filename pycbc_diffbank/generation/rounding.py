"""Masses and spins that stay in the region, and distinct, in single precision."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Column, Indices, Table
from ..bank import Bank
from ..parameters import IN_PLANE_SPINS, MASSES_AND_SPINS, physical_columns, take
from ..problem.priors.prior import PriorRegion
from ..problem.regions.region import Region, further_parameters
from ..request.record import record_of
from ..tables import by_pieces, row_keys, sharing

# Single-precision steps of the masses and spins, the least first.
_NUDGES = sorted(
    itertools.product(range(-2, 3), range(-2, 3), range(-1, 2), range(-1, 2)),
    key=lambda steps: sum(map(abs, steps)),
)[1:]


def single_precision(bank: Bank) -> Table:
    """Masses and spins rounded to float32, towards the region where the nearest is outside it."""
    exact = {name: bank[name].astype(float) for name in MASSES_AND_SPINS}
    table = _rounded(exact)
    record = record_of(bank)
    # No float32 meets a prior's ties exactly.
    if not (regions := [x for x in (record.regions if record else ()) if isinstance(x, Region)]):
        return table

    def inside(rows: Table, tolerance: float) -> Column:
        return np.any([region.contains(rows, tolerance) for region in regions], axis=0)

    others = {
        name: column for name, column in physical_columns(bank.columns).items() if name not in exact
    }
    rows = np.flatnonzero(~inside(others | table, 1e-12))
    rows = rows[inside(take(others | exact, rows), 1e-9)]
    for steps in _NUDGES:
        if not len(rows):
            break
        trial = _nudged(take(table, rows), steps)
        mended = inside(take(others, rows) | trial, 1e-12)
        for name in table:
            table[name][rows[mended]] = trial[name][mended]
        rows = rows[~mended]
    return table


def keep_apart(table: Table, fixed: int, *regions: Region | PriorRegion) -> None:
    """Nudge any template after the first `fixed` that has the masses and spins of an earlier one.

    PyCBC Live, and any search of an XML bank, know a template by those alone. A few parts in ten
    million change no match. Single precision has room to part only a few dozen templates, but
    more share their masses only if they have a further parameter, and then the bank is HDF.
    """
    for region in regions:
        if not further_parameters(region).keys() & {*IN_PLANE_SPINS, "inclination"}:
            _part_in_single_precision(table, fixed, region)
    rng = np.random.default_rng(0)
    while len(rows := _twins(table, fixed, np.float64)[1]):
        step = rng.integers(1, 100 * len(rows), len(rows)) * np.finfo(float).eps
        table["mass1"][rows] *= 1 + step


def _twins(table: Table, fixed: int, precision: type) -> tuple[Column, Indices]:
    """Each row's key, and the rows after the first `fixed` whose key an earlier one has."""
    keys = by_pieces(lambda rows: {"": row_keys(_rounded(rows, precision))}, table)[""]
    shared = sharing(keys)
    rows = np.delete(shared, np.unique(keys[shared], return_index=True)[1])
    for name in ("mass1", "mass2") if len(rows) else ():
        table[name] = np.require(table[name], requirements="W")
    return keys, rows[rows >= fixed]


def _part_in_single_precision(table: Table, fixed: int, region: Region | PriorRegion) -> None:
    keys, rows = _twins(table, fixed, np.float32)
    if not len(rows):
        return
    keys.sort()
    taken: set[int] = set()
    for steps in [
        (a, b, 0, 0)
        for size in range(3, 16, 3)
        for a, b in ((size, 0), (0, -size), (-size, -size), (size, size), (-size, 0), (0, size))
    ]:
        # The others stay exact: rounded, one that is fixed or at a bound could leave the region.
        nudged = _nudged(take(table, rows), steps)
        trial = take(table, rows) | {
            name: nudged[name] for name in itertools.compress(nudged, steps)
        }
        usable = (
            region.contains(trial, 1e-12)
            if isinstance(region, Region)
            else region.found_inside(trial, 3e-7)
        )
        wanted = row_keys(nudged)
        usable &= keys.take(np.searchsorted(keys, wanted), mode="clip") != wanted
        for place, key in enumerate(wanted.tolist()):
            usable[place] &= key not in taken
            taken.add(key)
        for name in ("mass1", "mass2"):
            table[name][rows[usable]] = trial[name][usable]
        if not len(rows := rows[~usable]):
            break


def _rounded(table: Table, precision: type = np.float32) -> Table:
    return {name: table[name].astype(precision).astype(float) for name in MASSES_AND_SPINS}


def _nudged(table: Table, steps: Sequence[int]) -> Table:
    nudged = {}
    for name, count in zip(MASSES_AND_SPINS, steps):
        values = table[name].astype(np.float32)
        for _ in range(abs(count)):
            values = np.nextafter(values, np.float32(count * np.inf))
        nudged[name] = values.astype(float)
    return nudged
