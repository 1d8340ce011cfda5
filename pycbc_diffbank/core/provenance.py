"""The record that each of our files carries, its format version, and the checkpoint container.

A record is JSON; `packed` lets it hold tables. A checkpoint or a shard is a record and named tables
under one checksum. What the keys mean is for request/record.py and run/checkpoints.py to say.
"""

import base64
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array, Table
from .errors import InputError
from .files import MEGABYTE, PathLike, damaged
from .hdf5 import HDF_SIZE_LIMIT, HdfReader, reading_hdf, text_of, writing_hdf
from .tables import compacted

# ------------------------------------------------------------
# The version of our file formats, and the record that each file carries.

FORMAT_VERSION = 1  # of banks and reports, whose records have only gained keys
CHECKPOINT_VERSION = 2  # of checkpoints and shards
_MOST_UNPACKED = 4096 * MEGABYTE


def encode(record: Mapping[str, Any]) -> str:
    """Return JSON in plain ASCII, which is safe in HDF attributes and XML whatever the record
    holds.
    """
    strict = json.loads(json.dumps(record), parse_constant=lambda _: None)  # NaN becomes null
    return json.dumps(strict, sort_keys=True)


def decode(path: PathLike, version: Any, text: str, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """Return the record in `text`. A file of a newer format version is refused."""
    try:
        newer = int(version) > newest
        record = {} if newer else dict(json.loads(text))
    except (TypeError, ValueError, RecursionError) as error:
        raise damaged(path, f"its provenance is unreadable: {error}") from None
    if newer:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{newest}. Upgrade pycbc_diffbank."
        )
    return record


def packed(table: Table) -> str:
    """Return a table as text that a record can hold: a NumPy .npz file in base 64."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, column in table.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, column, allow_pickle=False)
    return base64.b64encode(content.getvalue()).decode()


def unpacked(text: str, origin: PathLike) -> Table:
    """Return the table that `packed` made this text of."""
    try:
        with np.load(io.BytesIO(base64.b64decode(text))) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > _MOST_UNPACKED:
                raise ValueError("a table of its record is too large")
            return dict(archive)
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(origin, error) from None


# ------------------------------------------------------------
# Checkpoints and shards: a JSON record and named tables, under one checksum.


def write_checkpoint(
    path: PathLike, record: Mapping[str, Any], tables: Mapping[str, Table]
) -> None:
    text = encode({**record, "tables": {name: list(table) for name, table in tables.items()}})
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
    """Return a checkpoint's record and its tables, after checking their checksum."""
    with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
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
    """Return a SHA-256 of a table's names and values, whatever the order of its columns."""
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
