"""Each verified signal's parameters and fitting factor, as HDF."""

from collections.abc import Mapping
from typing import Any

from ..arrays import Table
from . import provenance
from .atomic import PathLike
from .hdf5 import writing_hdf


def write_results(path: PathLike, signals: Table, record: Mapping[str, Any]) -> None:
    with writing_hdf(path) as file:
        for name, column in signals.items():
            file[name] = column.astype("S") if column.dtype.kind == "U" else column
        file.attrs["format_version"] = provenance.FORMAT_VERSION
        file.attrs["provenance"] = provenance.encode(record)
