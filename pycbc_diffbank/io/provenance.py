"""The version of our file formats, and the record that each file carries."""

import json
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .atomic import PathLike
from .reading import damaged

FORMAT_VERSION = 1


def encode(record: Mapping[str, Any]) -> str:
    """JSON in plain ASCII, which is safe in HDF attributes and XML whatever the record holds."""
    strict = json.loads(json.dumps(record), parse_constant=lambda _: None)  # NaN becomes null
    return json.dumps(strict, sort_keys=True)


def decode(path: PathLike, version: Any, text: str) -> dict[str, Any]:
    try:
        newer = int(version) > FORMAT_VERSION
        record = {} if newer else dict(json.loads(text))
    except (TypeError, ValueError, RecursionError) as error:
        raise damaged(path, f"its provenance is unreadable: {error}") from None
    if newer:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pycbc_diffbank."
        )
    return record
