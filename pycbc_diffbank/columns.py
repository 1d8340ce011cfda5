"""Named columns from whichever kind of table a user holds. No library of tables is imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Column, Table
from .errors import InputError

_UNITS = {"mass": "solMass", "angle": "rad", "frequency": "Hz"}


def is_table(given: Any) -> bool:
    return isinstance(given, Mapping) or _names(given) is not None


def as_columns(given: Any) -> Table:
    """From a mapping, bank, DataFrame, Astropy table or record array, or from one row of those.
    A scalar stands for every row."""
    names = list(given) if isinstance(given, Mapping) else _names(given)
    if names is None:
        raise InputError(
            f"A {type(given).__name__} has no named columns. Give a mapping, a DataFrame, an "
            "Astropy table or a record array."
        )
    columns = {str(name): _column(str(name), given[name]) for name in names}
    count = next((len(column) for column in columns.values() if column.ndim), 1)
    return {
        name: column if column.ndim else np.full(count, column) for name, column in columns.items()
    }


def _names(given: Any) -> list[Any] | None:
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return list(fields)
    if hasattr(given, "columns"):
        return list(given.columns)
    return list(given.keys()) if hasattr(given, "keys") else None


def _column(name: str, values: Any) -> Column:
    if np.ma.is_masked(values):
        raise InputError(f"The column {name} has masked entries. Fill them, or drop those rows.")
    unit = getattr(values, "unit", None)
    if wanted := _UNITS.get(str(getattr(unit, "physical_type", ""))):
        return np.asarray(values, float) * unit.to(wanted)  # type: ignore[union-attr]
    column = np.asarray(values)
    if column.dtype.kind == "O":
        column = np.array(column.tolist())
    return column.astype(str) if column.dtype.kind == "S" else column
