"""Banks in PyCBC's HDF layout."""

import hashlib
from typing import Annotated

import h5py
import numpy as np

from ..arrays import Array, Column
from ..bank import Bank, parameters_in_use
from ..errors import InputError
from ..parameters import MASSES_AND_SPINS, WHOLE_NUMBERS
from . import provenance
from .atomic import PathLike
from .hdf5 import reading_hdf, text_of, writing_hdf
from .reading import MEGABYTE, damaged

SIZE_LIMIT = 16384 * MEGABYTE
_NAME_LENGTH = 32  # a tighter type would truncate an approximant that a search sets


def template_hashes(bank: Bank) -> Column:
    """PyCBC's hash of the masses and spins, followed by any other parameter that is in use.

    Hashes that the bank has are kept. A repeated one gets the row's number hashed in.
    """
    names = [
        *MASSES_AND_SPINS,
        *(name for name in parameters_in_use(bank.columns) if name not in MASSES_AND_SPINS),
    ]
    rows = np.column_stack([bank[name] for name in names]).astype(float)
    hashes = (
        bank["template_hash"].astype(np.int64) if "template_hash" in bank.columns else _hashed(rows)
    )
    repeated = np.setdiff1d(np.arange(len(bank)), np.unique(hashes, return_index=True)[1])
    hashes[repeated] = _hashed(np.column_stack([rows[repeated], repeated]))
    return hashes


def _hashed(rows: Annotated[Array, "rows parameters"]) -> Column:
    content, size = rows.tobytes(), rows.shape[1] * 8
    digests = (
        hashlib.blake2b(content[start : start + size], digest_size=8).digest()
        for start in range(0, len(content), size)
    )
    return np.frombuffer(b"".join(digests), np.int64).copy()


def write_hdf(bank: Bank, path: PathLike) -> None:
    columns = {**bank.columns, "template_hash": template_hashes(bank)}
    with writing_hdf(path) as file:
        for name, column in columns.items():
            if column.dtype.kind in "US":
                column = np.char.encode(column.astype(str))
                column = column.astype(f"S{max(_NAME_LENGTH, column.itemsize)}")
            elif column.dtype.kind == "f":
                column = column.astype(
                    np.int64 if name in WHOLE_NUMBERS and name != "mode_array" else float
                )
            file.create_dataset(
                name,
                data=column,
                fletcher32=len(column) > 0,
            )
        file.attrs["parameters"] = list(columns)
        file.attrs["format_version"] = provenance.FORMAT_VERSION
        file.attrs["provenance"] = provenance.encode(bank.provenance)


def read_hdf(path: PathLike) -> Bank:
    with reading_hdf(path, SIZE_LIMIT) as reader:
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
        names = [text_of(name) for name in attributes.get("parameters", [])] or [
            name
            for name in reader.file
            if isinstance(reader.member(name), h5py.Dataset)
            and reader.member(name).shape == reader.member("mass1").shape
        ]
        if "template_hash" in reader.file:
            names.append("template_hash")
        columns = {name: reader.array(name) for name in dict.fromkeys(names)}
        record = {}
        if "provenance" in attributes and "format_version" in attributes:
            record = provenance.decode(
                path, attributes["format_version"], text_of(attributes["provenance"])
            )
    try:
        return Bank(columns, record)
    except InputError as error:
        raise damaged(path, error) from None
