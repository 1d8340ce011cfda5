"""Banks in PyCBC's HDF layout."""

import os
from typing import Any

import h5py
import numpy as np

from ..core import provenance
from ..core.arrays import Column
from ..core.errors import InputError
from ..core.files import PathLike, damaged
from ..core.hdf5 import HDF_SIZE_LIMIT, HdfReader, reading_hdf, text_of, writing_hdf
from ..core.parameters import MASSES_AND_SPINS, WHOLE_NUMBERS
from ..core.tables import distinct, pieces
from .bank import Bank, Stored, pycbc_hashes, template_hashes

WAVEFORMS_GROUP = "compressed_waveforms"


_HASHED_BY_PYCBC = ("mass1", "mass2", "inclination", *(f"spin{b}{x}" for b in "12" for x in "xyz"))
_NAME_LENGTH = 32  # a tighter type would truncate an approximant that a search sets


def known_hashes(bank: Bank) -> Column:
    """Return the hashes by which a search knows the rows.

    For a file that stores none, PyCBC hashes the file's own values of `_HASHED_BY_PYCBC`, in the
    file's precision.
    """
    listed = bank.stored.listed
    if "template_hash" in bank.columns or not listed or not len(bank):
        return template_hashes(bank.columns)
    absent = np.zeros(len(bank), np.float32)
    names = [name for name in _HASHED_BY_PYCBC if name in listed or bank.stored.is_xml]
    hashes = pycbc_hashes(np.column_stack([listed.get(name, absent) for name in names]))
    return template_hashes({**bank.columns, "template_hash": hashes})


def write_hdf(bank: Bank, path: PathLike) -> None:
    with writing_hdf(path) as file:
        write_rows(bank, file)


def write_rows(bank: Bank, file: h5py.File) -> None:
    """Write a bank's columns and record into an open HDF file."""
    columns = {**bank.columns, "template_hash": template_hashes(bank.columns)}
    if "mode_array" in columns and not columns["mode_array"].astype(bool).any():
        del columns["mode_array"]  # FilterBank fails on a 0
    for name, column in (bank.stored.unlisted | columns).items():
        kind = _stored_type(name, column)
        dataset = file.create_dataset(name, column.shape, kind, fletcher32=len(column) > 0)
        for rows in pieces(len(column)) if len(column) else ():
            part = column[rows]
            if part.dtype.kind == "U":
                names = distinct(part)
                part = np.char.encode(names)[np.searchsorted(names, part)]
            dataset[rows] = part.astype(kind)
    file.attrs["parameters"] = list(columns)
    file.attrs["format_version"] = provenance.FORMAT_VERSION
    file.attrs["provenance"] = provenance.encode(bank.provenance)


def _stored_type(name: str, column: Column) -> Any:
    if column.dtype.kind in "US":
        return f"S{max(_NAME_LENGTH, np.char.encode(distinct(column).astype(str)).itemsize)}"
    if column.dtype.kind == "f":
        return np.int64 if name in WHOLE_NUMBERS and name != "mode_array" else float
    return column.dtype


def read_hdf(path: PathLike) -> Bank:
    """Return the bank in a file of PyCBC's layout. Datasets that `parameters` does not list are
    kept aside.
    """
    with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
        attributes = reader.file.attrs
        if "empty_file" in attributes:  # sbank, when it placed nothing
            return Bank({name: np.empty(0) for name in MASSES_AND_SPINS})
        if "slabs" in reader.file:
            raise InputError(
                f"{path} is a shard or a checkpoint, not a bank. Merge shards with "
                "pycbc_diffbank_merge; finish a checkpoint by running its command."
            )
        if reader.member("mass1") is None:
            raise InputError(
                f"{path} has no mass1 dataset, so it is not a PyCBC bank. "
                "Check that it is the right file."
            )
        of_rows = [
            name
            for name in reader.file
            if isinstance(member := reader.member(name), h5py.Dataset)
            and member.shape == reader.member("mass1").shape
        ]
        names = [text_of(name) for name in attributes.get("parameters", [])] or [*of_rows]
        if "template_hash" in reader.file:
            names.append("template_hash")
        columns = {name: reader.column(name) for name in dict.fromkeys(names)}
        unlisted = {
            name: reader.column(name)
            for name in of_rows
            if name not in columns and reader.member(name).dtype.kind in "biufS"
        }
        record, match = read_record(reader), attributes.get("minimal_match")
    match = float(match) if isinstance(match, np.floating) else None
    try:
        return Bank(
            columns, record, Stored(unlisted, columns, os.path.abspath(path), minimal_match=match)
        )
    except InputError as error:
        raise damaged(path, error) from None


def read_record(reader: HdfReader) -> dict[str, Any]:
    """Return a bank's provenance; empty if another generator wrote it."""
    attributes = reader.file.attrs
    if "provenance" not in attributes or "format_version" not in attributes:
        return {}
    text = text_of(attributes["provenance"])
    return provenance.decode(reader.path, attributes["format_version"], text)
