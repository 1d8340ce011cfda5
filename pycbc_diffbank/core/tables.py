"""Tables of named columns: working on vast ones, taking users', and showing them as HTML.

A bank may have tens of millions of rows. So the first functions work a `PIECE` at a time, and keep
a constant column as one value (`compacted`). `as_columns` makes such a table of a DataFrame or any
of its kin.
"""

from collections.abc import Callable, Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from .arrays import Column, Indices, Table
from .errors import InputError
from .parameters import row_count, take

# ------------------------------------------------------------
# Working on tables of tens of millions of rows, in little more memory than they take.

PIECE = 2**18  # rows
VAST = 2**23  # rows, from which a bank's constant columns are kept as one value
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def pieces(count: int) -> Iterator[slice]:
    """Return slices that cut so many rows into pieces; one even if there are no rows."""
    return (slice(start, start + PIECE) for start in range(0, max(count, 1), PIECE))


def is_compact(column: Column) -> bool:
    """Return whether a column is one value, repeated by a stride of zero."""
    return len(column) > 1 and column.strides == (0,)


def compacted(column: Column) -> Column:
    """Return a constant column as a read-only view of one value."""
    if len(column) < 2 or is_compact(column) or column[0] != column[-1]:
        return column
    constant = all((column[rows] == column[0]).all() for rows in pieces(len(column)))
    return np.broadcast_to(column[:1].copy(), column.shape) if constant else column


def gathered(parts: Iterator[Mapping[str, Column]], count: int) -> Table:
    """Join tables with the same columns as they come. They have so many rows in all."""
    found: Table = {}
    start = 0
    for part in parts:
        rows = slice(start, start := start + len(next(iter(part.values()))))
        for name, column in part.items():
            known = found.setdefault(name, column[:0])
            if not len(column):
                continue
            known = known if len(known) else np.broadcast_to(column[:1].copy(), count)
            if not is_compact(known) or count < VAST or (column != known[0]).any():
                kind = np.result_type(known, column)
                known = (
                    known if known.flags.writeable and known.dtype == kind else known.astype(kind)
                )
                known[rows] = column
            found[name] = known
    return found


def by_pieces(function: Callable[[Table], Table], table: Mapping[str, Column]) -> Table:
    """Return `function(table)`, found a piece at a time. It must treat each row by itself."""
    count = row_count(table)
    return gathered((function(take(table, rows)) for rows in pieces(count)), count)


def distinct(column: Column) -> Column:
    """Return a column's distinct values, sorted. It is quick if they are few."""
    column = column[:1] if is_compact(column) else column
    changes = [
        column[rows][1:][column[rows][1:] != column[rows][:-1]] for rows in pieces(len(column))
    ]
    return np.unique(np.concatenate([column[::PIECE], *changes]))


def row_keys(table: Mapping[str, Column]) -> Column:
    """Return a hash of each row's numbers. Zeros of either sign are alike."""
    keys = np.zeros(len(next(iter(table.values()))), np.uint64)
    for rows in pieces(len(keys)):
        part = keys[rows]
        for column in table.values():
            if column.dtype.kind in "fiu":
                part ^= np.add(column[rows], 0, dtype=float).view(np.uint64)
                part ^= part >> np.uint64(32)
                part *= _MIXER
    return keys


def sharing(keys: Column) -> Indices:
    """Return the rows whose key some other row has too."""
    ordered = np.sort(keys)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    found = [rows.start + np.flatnonzero(np.isin(keys[rows], shared)) for rows in pieces(len(keys))]
    return np.concatenate(found)


def repeated_rows(table: Mapping[str, Column]) -> Indices:
    """Return the rows that equal an earlier one, in order."""
    doubtful = sharing(row_keys(table))
    values = np.column_stack(
        [
            np.unique(column, return_inverse=True)[1] if column.dtype.kind == "U" else column + 0.0
            for column in take(table, doubtful).values()
        ]
    ).astype(float, order="C")
    first = np.unique(values.view(f"V{8 * values.shape[1]}"), return_index=True)[1]
    return np.delete(doubtful, first)


def first_of_each(table: Mapping[str, Column]) -> Indices:
    """Return the rows that repeat no earlier one, in order."""
    return np.delete(np.arange(len(next(iter(table.values())))), repeated_rows(table))


# ------------------------------------------------------------
# Named columns from whichever kind of table a user holds. No library of tables is imported.

_UNITS = {"mass": "solMass", "angle": "rad", "frequency": "Hz"}


def is_table(given: Any) -> bool:
    return isinstance(given, Mapping) or _names(given) is not None


def as_columns(given: Any) -> Table:
    """Return the columns of a mapping, bank, DataFrame, Astropy table or record array, or of one
    row of those.

    A scalar stands for every row. Quantities with units become solar masses, radians and Hz.
    """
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


# ------------------------------------------------------------
# Tables as HTML, for the report's page and for notebooks.

Rows = list[list[str]]  # the first has the headings


def html_table(rows: Rows) -> str:
    """Return rows of text as an HTML table, escaped. The first row is the heading."""
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows)
    ]
    return f'<div class="table"><table>{"".join(lines)}</table></div>'
