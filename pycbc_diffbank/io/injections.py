"""Signals from a PyCBC injection file: a sim_inspiral table, or HDF."""

from collections.abc import Collection

import h5py
import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    TEXT_PARAMETERS,
    default_value,
    is_set,
    row_count,
)
from .atomic import PathLike
from .hdf5 import reading_hdf, text_of
from .ligolw import read_document
from .reading import MEGABYTE, kind_of

SIZE_LIMIT = 2048 * MEGABYTE
_NUMBERS = (*sorted(PYCBC_PARAMETERS), "polarization", "weight")
_TAPERS = {"": 0, "NONE": 0, "START": 1, "END": 2, "STARTEND": 3}
# What lalapps_inspinj appends to a name, by phase_order.
_ORDERS = (
    "newtonian",
    "oneHalfPN",
    "onePN",
    "onePointFivePN",
    "twoPN",
    "twoPointFivePN",
    "threePN",
    "threePointFivePN",
    "pseudoFourPN",
)


def read_injections(path: PathLike, extra: Collection[str] = ()) -> Table:
    """The columns that shape the waveform, as PyCBC reads them, and any `weight`."""
    wanted = tuple(dict.fromkeys((*_NUMBERS, *extra, *TEXT_PARAMETERS)))
    if kind_of(path, SIZE_LIMIT) == "hdf":
        table = _from_hdf(path, (*wanted, "approximant"))
    else:
        document = read_document(path, SIZE_LIMIT, {"sim_inspiral": (*wanted, "waveform")})
        table = next(
            (element.columns for element in document.descendants("Table", "sim_inspiral")), {}
        )
        if len(table.get("waveform", ())):
            table["approximant"], table["phase_order"] = map(
                np.array, zip(*map(_name_and_order, table.pop("waveform")))
            )
    if not ({"mass1", "mass2"} <= set(table) and row_count(table)):
        raise InputError(
            f"{path} holds no injections with mass1 and mass2. Give a sim_inspiral "
            "table or the output of pycbc_create_injections."
        )
    if "taper" in table and table["taper"].dtype.kind == "U":
        kinds = [_TAPERS.get(text.upper().removeprefix("TAPER_"), -1) for text in table["taper"]]
        if min(kinds) < 0:
            raise InputError(
                f"The taper {table['taper'][np.argmin(kinds)]!s} of {path} is unknown. Use start, "
                "end or startend."
            )
        table["taper"] = np.array(kinds)
    numbers = {
        name: column.astype(float) for name, column in table.items() if column.dtype.kind != "U"
    }
    for name, column in numbers.items():
        if (
            name in ("mass1", "mass2", "weight")
            and not (column >= (name != "weight") * 1e-300).all()
        ):
            raise InputError(
                f"A row of {path} has a {name} that is not a positive number. Correct it."
            )
        column[np.isnan(column)] = default_value(name)  # an empty cell
    return (
        {name: np.zeros(row_count(table)) for name in MASSES_AND_SPINS}
        | {
            name: column
            for name, column in numbers.items()
            if name == "weight" or is_set(numbers, name).any()
        }
        | {
            name: column
            for name, column in table.items()
            if name not in numbers and column.astype(bool).any()
        }
    )


def _from_hdf(path: PathLike, wanted: tuple[str, ...]) -> Table:
    with reading_hdf(path, SIZE_LIMIT) as reader:
        table = {
            name: reader.array(name)
            for name in wanted
            if isinstance(reader.member(name), h5py.Dataset)
        }
        count = max((column.size for column in table.values()), default=1)
        for name in set(wanted) & set(reader.file.attrs) - set(table):
            value = reader.file.attrs[name]
            is_number = np.ndim(value) == 0 and not isinstance(value, str | bytes)
            table[name] = np.full(count, float(value) if is_number else text_of(value))
    if any(column.shape != (count,) for column in table.values()):
        raise InputError(f"The columns of {path} differ in length; each needs one value a row.")
    return table


def _name_and_order(text: str) -> tuple[str, int]:
    for order, suffix in enumerate(_ORDERS):
        if text.endswith(suffix):
            return text.removesuffix(suffix), order
    return text, -1
