"""The version of our file formats, and the record that each file carries."""

import base64
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Table
from ..errors import InputError
from .atomic import PathLike
from .reading import MEGABYTE, damaged

FORMAT_VERSION = 1  # of banks and reports, whose records have only gained keys
CHECKPOINT_VERSION = 2  # of checkpoints and shards
_MOST_UNPACKED = 4096 * MEGABYTE


def encode(record: Mapping[str, Any]) -> str:
    """JSON in plain ASCII, which is safe in HDF attributes and XML whatever the record holds."""
    strict = json.loads(json.dumps(record), parse_constant=lambda _: None)  # NaN becomes null
    return json.dumps(strict, sort_keys=True)


def decode(path: PathLike, version: Any, text: str, newest: int = FORMAT_VERSION) -> dict[str, Any]:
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
