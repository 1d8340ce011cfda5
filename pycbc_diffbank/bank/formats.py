"""Reading a bank in whichever format its file has, and the format that a name asks for."""

from collections.abc import Collection

import numpy as np

from ..core.arrays import Column
from ..core.errors import InputError
from ..core.files import PathLike, kind_of
from ..core.hdf5 import HDF_SIZE_LIMIT
from ..core.parameters import (
    MASSES_AND_SPINS,
    describe,
    heavier_first,
    physical_columns,
    row_values,
)
from . import hdf_banks, xml_banks
from .bank import Bank, with_memory

HDF_EXTENSIONS = (".hdf", ".h5", ".hdf5")
XML_EXTENSIONS = (".xml", ".xml.gz")


def read_bank(path: PathLike) -> Bank:
    """Read a PyCBC HDF or LIGO_LW XML bank from any generator, with the heavier body first.

    Examples
    --------
    >>> diffbank.write_bank(bank, "bank.hdf")
    >>> diffbank.read_bank("bank.hdf").provenance["min_match"]
    0.97
    """
    kind = kind_of(path, HDF_SIZE_LIMIT)
    if kind not in ("hdf", "xml"):
        raise InputError(
            f"{path} is neither HDF5 nor LIGO_LW XML, so it is not a bank. "
            "Check that it is the right file."
        )
    bank = hdf_banks.read_hdf(path) if kind == "hdf" else xml_banks.read_xml(path)
    if any(bank[name].dtype.kind not in "fiu" for name in MASSES_AND_SPINS):
        raise InputError(f"The masses or spins of {path} are not numbers. Correct them.")
    columns = {
        name: column.astype(float, copy=False)
        if column.dtype.kind == "f" or name in MASSES_AND_SPINS
        else column
        for name, column in bank.columns.items()
    }
    physical, sound = physical_columns(columns), np.ones(len(bank), bool)
    for body in "12":
        mass, spin = columns[f"mass{body}"], columns[f"spin{body}z"]
        sound &= (mass > 0) & (mass < np.inf) & (spin >= -1) & (spin <= 1)
    if not sound.all():
        row = int(sound.argmin())
        raise InputError(
            f"In {path}, row {row} is not a binary: {describe(row_values(physical, row))}. "
            "Correct or remove it."
        )
    return Bank(with_memory(heavier_first(columns)), bank.provenance, bank.stored)


def is_xml(path: PathLike) -> bool:
    return str(path).lower().endswith(XML_EXTENSIONS)


def check_format(path: PathLike, parameters: Collection[str] = (), templates: float = 0) -> None:
    """Refuse a name of no known format, or an XML one that cannot hold such a bank."""
    if is_xml(path):
        xml_banks.check_fits_xml(path, parameters, templates)
    elif not str(path).lower().endswith(HDF_EXTENSIONS):
        raise InputError(
            f"The format of {path} is unknown. End its name with one of "
            f"{' '.join(HDF_EXTENSIONS + XML_EXTENSIONS)}."
        )


def template_ids(path: PathLike, bank: Bank) -> Column:
    """Return what a search calls each row: Gamma0 in XML; in HDF, `template_id` or the row's
    number.
    """
    ids = bank.columns.get("template_id", np.arange(len(bank)))
    if kind_of(path, HDF_SIZE_LIMIT) == "xml":
        ids = xml_banks.read_ids(path)
    if len(np.unique(ids)) < len(bank):
        raise InputError(
            f"The template ids of {path} repeat, so a search could not tell its templates apart. "
            "Write it again with pycbc_diffbank.write_bank, which numbers them."
        )
    return ids.astype(np.int64)
