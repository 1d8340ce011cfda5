"""Checkpoints and shards: a JSON record and named tables, under one checksum."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, Table
from ..errors import InputError
from ..tables import compacted
from .provenance import decode, encode
from .atomic import PathLike
from .bank_hdf import SIZE_LIMIT
from .hdf5 import HdfReader, reading_hdf, text_of, writing_hdf
from .reading import damaged


def write_checkpoint(
    path: PathLike, record: Mapping[str, Any], tables: Mapping[str, Table]
) -> None:
    text = encode(
        {**record, "tables": {name: list(table) for name, table in tables.items()}}
    )
    with writing_hdf(path) as file:
        group = file.create_group("slabs")
        for name, table in tables.items():
            for key, column in table.items():
                group[f"{name}/{key}"] = column.astype("S") if column.dtype.kind == "U" else column
        # A dataset of bytes: HDF5 can hang on a damaged variable-length attribute.
        file["record"] = np.frombuffer(text.encode(), np.uint8)
        file.attrs["format_version"] = CHECKPOINT_VERSION
        file.attrs["checksum"] = np.bytes_(_checksum(text, tables))


def read_checkpoint(path: PathLike) -> tuple[dict[str, Any], dict[str, Table]]:
    with reading_hdf(path, SIZE_LIMIT) as reader:
        if "mass1" in reader.file:
            raise InputError(
                f"{path} is a finished bank, not a shard or a checkpoint. Check that "
                "it is the right file."
            )
        text = reader.array("record").tobytes().decode()
        version = reader.file.attrs["format_version"]
        record = decode(path, version, text, CHECKPOINT_VERSION)
        tables = {
            name: {key: _column(reader, name, key) for key in keys}
            for name, keys in record.pop("tables").items()
        }
        if text_of(reader.file.attrs["checksum"]) != _checksum(text, tables):
            raise damaged(path, "its checksum does not match")
    return record | {"format_version": int(version)}, tables


def _column(reader: HdfReader, table: str, name: str) -> Array:
    values = reader.array(f"slabs/{table}/{name}")
    return compacted(values) if table.startswith("templates") else values


def table_digest(table: Table) -> str:
    digest = hashlib.sha256()
    for key in sorted(table):
        column = table[key]
        digest.update(
            key.encode()
            + (
                "\n".join(column.tolist()).encode()
                if column.dtype.kind == "U"
                else column.tobytes()
            )
        )
    return digest.hexdigest()


def _checksum(text: str, tables: Mapping[str, Table]) -> str:
    digests = [table_digest(tables[name]) for name in sorted(tables)]
    return hashlib.sha256("".join([text, *digests]).encode()).hexdigest()
