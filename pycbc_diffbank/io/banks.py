"""Reading and writing a bank in whichever format its file has."""

from collections.abc import Collection

import numpy as np

from ..bank import Bank, physical_columns
from ..errors import InputError
from ..files.atomic import PathLike
from ..files.reading import damaged, kind_of
from ..parameters import MASSES_AND_SPINS, describe, heavier_first, row_values
from . import hdf, xml

HDF_EXTENSIONS = (".hdf", ".h5", ".hdf5")
XML_EXTENSIONS = (".xml", ".xml.gz")


def read_bank(path: PathLike) -> Bank:
    """Read a PyCBC HDF or LIGO_LW XML bank from any generator, with the heavier body first."""
    kind = kind_of(path, hdf.SIZE_LIMIT)
    if kind not in ("hdf", "xml"):
        raise InputError(
            f"{path} is neither HDF5 nor LIGO_LW XML: it is not a bank, or it is "
            "damaged. Check that it is the right file."
        )
    bank = hdf.read_hdf(path) if kind == "hdf" else xml.read_xml(path)
    if any(bank[name].dtype.kind not in "fiu" for name in MASSES_AND_SPINS):
        raise damaged(path, "its masses or spins are not numbers")
    columns = {
        name: column.astype(float)
        if column.dtype.kind == "f" or name in MASSES_AND_SPINS
        else column
        for name, column in bank.columns.items()
    }
    physical = physical_columns(columns)
    sound = (
        np.isfinite([columns[name] for name in MASSES_AND_SPINS]).all(axis=0)
        & (np.minimum(columns["mass1"], columns["mass2"]) > 0)
        & (np.maximum(np.abs(columns["spin1z"]), np.abs(columns["spin2z"])) <= 1)
    )
    if not sound.all():
        row = int(sound.argmin())
        raise damaged(path, f"row {row} is not a binary: {describe(row_values(physical, row))}")
    return Bank(heavier_first(columns), bank.provenance)


def write_bank(bank: Bank, *paths: PathLike) -> None:
    """Write a bank to each path, atomically, in the format that the extension names."""
    for path in paths:
        check_format(
            path,
            [name for name, column in physical_columns(bank.columns).items() if column.any()],
            len(bank),
        )
    for path in paths:
        (xml.write_xml if is_xml(path) else hdf.write_hdf)(bank, path)


def is_xml(path: PathLike) -> bool:
    return str(path).lower().endswith(XML_EXTENSIONS)


def check_format(path: PathLike, parameters: Collection[str] = (), templates: float = 0) -> None:
    if is_xml(path):
        xml.check_storable(path, parameters, templates)
    elif not str(path).lower().endswith(HDF_EXTENSIONS):
        raise InputError(
            f"The format of {path} is unknown. End its name with one of "
            f"{' '.join(HDF_EXTENSIONS + XML_EXTENSIONS)}."
        )
