"""What tells one template from another: PyCBC's hash, and a memory of a bank's rows.

A row's hash and duration, and a bank's measured coverage, hold only for the rows that they were
found for. Users edit rows in many ways: in place, in a DataFrame, or by copying the columns into a
new bank. So the hashes and durations themselves remember their rows, and go wherever they are
copied.
"""

import base64
import hashlib
import zlib
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from .arrays import Array, Column, Table
from .parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    default_value,
    parameters_in_use,
    physical_columns,
    row_count,
)
from .tables import distinct, pieces, row_keys, sharing

_CARRIERS = ("template_hash", "template_duration")


def template_hashes(columns: Mapping[str, Column], taken: Sequence[int] | Column = ()) -> Column:
    """PyCBC's hash of the masses and spins, followed by any other parameter that is in use.

    Hashes that the table has are kept. One that is repeated or `taken` gets the row's number
    hashed in.
    """
    names = [
        *MASSES_AND_SPINS,
        *(name for name in parameters_in_use(columns) if name not in MASSES_AND_SPINS),
    ]

    def values(rows: Any) -> Annotated[Array, "rows parameters"]:
        return np.column_stack([columns[name][rows] for name in names]).astype(float)

    if "template_hash" in columns:
        hashes = columns["template_hash"].astype(np.int64)
    else:
        hashes = np.concatenate([pycbc_hashes(values(rows)) for rows in pieces(row_count(columns))])
    if len(taken):
        used = np.flatnonzero(np.isin(hashes, taken))
        hashes[used] = pycbc_hashes(np.column_stack([values(used), used + len(taken)]))
    shared = sharing(hashes)
    repeated = np.delete(shared, np.unique(hashes[shared], return_index=True)[1])
    hashes[repeated] = pycbc_hashes(np.column_stack([values(repeated), repeated]))
    return hashes


def pycbc_hashes(rows: Annotated[Array, "rows parameters"]) -> Column:
    content, size = rows.tobytes(), rows.shape[1] * rows.itemsize
    digests = (
        hashlib.blake2b(content[start : start + size], digest_size=8).digest()
        for start in range(0, len(content), size)
    )
    return np.frombuffer(b"".join(digests), np.int64).copy()


class KnownRows(NamedTuple):
    """The rows that a bank had when it was made or read."""

    names: Collection[str]  # of its parameters
    keys: Column  # one for each row

    def as_text(self) -> str:
        return " ".join([base64.b64encode(self.keys.tobytes()).decode(), *self.names])

    @classmethod
    def from_text(cls, text: str) -> "KnownRows":
        keys, *names = text.split(" ")
        return cls(names, np.frombuffer(base64.b64decode(keys), np.uint64))


def waveform_keys(columns: Mapping[str, Column], names: Collection[str] = ()) -> Column:
    """Return a number for each row that changes with whatever shapes its waveform.

    `names` are any parameters besides PyCBC's. A column that is absent counts as its default.
    """
    keys = np.zeros(row_count(columns), np.uint64)
    for rows in pieces(len(keys)):
        for name in columns.keys() & {*PYCBC_PARAMETERS, *names, "approximant"}:
            values = np.asarray(columns[name][rows])
            if values.dtype.kind == "U":
                texts = distinct(values)
                codes = np.array([zlib.crc32(text.encode()) for text in texts], float)
                values = codes[np.searchsorted(texts, values)]
            salt = np.broadcast_to(zlib.crc32(name.encode()), len(values))
            mixed = row_keys({"value": values, "name": salt})
            keys[rows] += mixed * (values != default_value(name))
    return keys


class _Remembering(np.ndarray):
    """A column whose copies and slices know the rows that it was found for."""

    known: KnownRows | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.known = getattr(source, "known", None)

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(result)[()] if return_scalar else np.asarray(result)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def known_rows(columns: Any) -> KnownRows | None:
    """Return the rows that these columns remember, if they are a bank's."""
    carriers = (columns.get(name) for name in _CARRIERS) if isinstance(columns, Mapping) else ()
    return next((x.known for x in carriers if isinstance(x, _Remembering) and x.known), None)


def with_memory(columns: Mapping[str, Column], known: KnownRows | None = None) -> Table:
    """Return the columns, remembering the `known` rows; by default, their own."""
    found = dict(columns)
    if carriers := found.keys() & set(_CARRIERS):
        names = list(physical_columns(columns))
        known = known or KnownRows(names, waveform_keys(columns, names))
        for name in carriers:
            found[name] = carrier = found[name].view(_Remembering)
            carrier.known = known
    return found
