"""Signals from a PyCBC injection file: a sim_inspiral table, or HDF."""

import h5py
import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..parameters import IN_PLANE_SPINS, MASSES_AND_SPINS, row_count
from .atomic import PathLike
from .hdf5 import reading_hdf, text_of
from .ligolw import read_document
from .reading import MEGABYTE, damaged, kind_of

SIZE_LIMIT = 2048 * MEGABYTE
_NUMBERS = (
    *MASSES_AND_SPINS,
    *IN_PLANE_SPINS,
    "lambda1",
    "lambda2",
    "dquad_mon1",
    "dquad_mon2",
    "eccentricity",
    "inclination",
    "coa_phase",
    "polarization",
    "f_ref",
)


def read_injections(path: PathLike, extra: tuple[str, ...] = ()) -> Table:
    """The parameters that shape the waveform, and `approximant` if the file names one."""
    wanted = _NUMBERS + extra
    if kind_of(path, SIZE_LIMIT) == "hdf":
        table = _from_hdf(path, (*wanted, "approximant"))
    else:
        document = read_document(path, SIZE_LIMIT, {"sim_inspiral": (*wanted, "waveform")})
        table = next(
            (element.columns for element in document.descendants("Table", "sim_inspiral")), {}
        )
        if "waveform" in table:  # lalapps_inspinj appends the post-Newtonian order
            table["approximant"] = np.array(
                [_without_order(name) for name in table.pop("waveform")]
            )
    if not ({"mass1", "mass2"} <= set(table) and row_count(table)):
        raise InputError(
            f"{path} holds no injections with mass1 and mass2. Give a sim_inspiral "
            "table or the output of pycbc_create_injections."
        )
    names = table.pop("approximant", None)
    table = {name: np.zeros(row_count(table)) for name in MASSES_AND_SPINS} | {
        name: np.nan_to_num(column.astype(float))
        for name, column in table.items()
        if np.nan_to_num(column).any()
    }
    if not ((table["mass1"] > 0) & (table["mass2"] > 0)).all():
        raise damaged(path, "an injection has no positive mass")
    return table if names is None else table | {"approximant": names}


def _from_hdf(path: PathLike, wanted: tuple[str, ...]) -> Table:
    with reading_hdf(path, SIZE_LIMIT) as reader:
        table = {
            name: reader.array(name)
            for name in wanted
            if isinstance(reader.member(name), h5py.Dataset)
        }
        count = max((len(column) for column in table.values()), default=1)
        for name in set(wanted) & set(reader.file.attrs) - set(table):
            value = reader.file.attrs[name]
            table[name] = np.full(count, text_of(value) if name == "approximant" else float(value))
        if any(column.shape != (count,) for column in table.values()):
            raise ValueError("its columns differ in length")
    return table


def _without_order(name: str) -> str:
    for order in ("pseudoFourPN", "threePointFivePN", "threePN", "twoPointFivePN", "twoPN"):
        name = name.removesuffix(order)
    return name
