"""`Bank`: templates as columns, with the record of how they were made.

Users slice and edit banks, which can make a hash, a duration or the measured coverage untrue. So
the first half of this module lets those columns remember the rows that they were found for, and
`without_false_claims` drops or renews whatever no longer holds.
"""

import base64
import hashlib
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Column, Table
from ..core.errors import InputError, nearest_names
from ..core.parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    chirp_times,
    default_value,
    parameters_in_use,
    physical_columns,
    row_count,
    row_values,
    take,
)
from ..core.tables import as_columns, distinct, html_table, pieces, row_keys, sharing
from ..problem.regions.expressions import DERIVED, evaluate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# ------------------------------------------------------------
# What tells one template from another: PyCBC's hash, and a memory of a bank's rows.
#
# A row's hash and duration, and a bank's measured coverage, hold only for the rows that they were
# found for. Users edit rows in many ways: in place, in a DataFrame, or by copying the columns into
# a new bank. So the hashes and durations themselves remember their rows, and go wherever they are
# copied.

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
    """Return the first 8 bytes of each row's BLAKE2b, which is PyCBC's `template_hash`."""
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


# ------------------------------------------------------------
# A template bank: named columns and the record of how they were made.

_ROWS_SHOWN = 5  # at either end of a long bank
_UNLISTED = ("seed_row", "sub_bank")
_CHIRP_TIMES = ("tau0", "tau3")
# What a record says of the rows as a whole. It is not true of a part of them, or of edited ones.
_CLAIMS = (
    "measured_coverage",
    "worst_match",
    "hole_search",
    "reference_check",
    "signals_covered",
    "volume",
    "warning",
    "seed_templates",
    "sub_banks",
    "sub_bank_files",
    "part_of",
    "rows_of_whole",
)


class Stored(NamedTuple):
    """What a bank's file holds, or will hold, besides the bank's columns.

    `listed` are the parameters just as they were read, before any bodies were swapped. `unlisted`
    are further datasets, which a search does not read.
    """

    unlisted: Table  # of one value a row, which no search passes to a waveform
    listed: Table  # the file's own columns, before any bodies were swapped
    path: str | None = None
    is_xml: bool = False
    minimal_match: float | None = None  # as pycbc_brute_bank records it

    def take(self, rows: Any) -> "Stored":
        return self._replace(unlisted=take(self.unlisted, rows), listed=take(self.listed, rows))


_NOTHING_STORED = Stored({}, {})


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates as columns under PyCBC's names: ``len(bank)``, ``bank["mass1"]``.

    ``bank[0]`` is a row as a dictionary. A slice, a mask or a list of rows gives a smaller bank.
    `provenance` is empty for a bank from another generator. "mchirp", "mtotal", "eta", "q",
    "chi_eff" and "chi_p" are worked out when asked for, as are "tau0" and "tau3" from the band's
    start.

    A bank that is sliced or edited still records what it was made for, but not the coverage that
    was measured. An edited row gets a new hash, and its duration is NaN until the bank is written.

    Parameters
    ----------
    columns
        One array for each parameter: masses in solar masses, and frequencies in Hz. A DataFrame,
        an Astropy table or a record array serves too.
    provenance
        The record of how it was made.
    stored
        For the package's own use.

    Examples
    --------
    >>> diffbank.Bank({"mass1": [10.0, 12.0], "mass2": [5.0, 5.0]})["spin1z"]
    array([0., 0.])
    >>> len(bank[bank["mass1"] > 5]) + len(bank[bank["mass1"] <= 5]) == len(bank)
    True
    >>> diffbank.Bank(bank.to_records())[0] == bank[0]
    True
    """

    columns: Mapping[str, Column]
    provenance: Mapping[str, Any] = field(default_factory=dict)
    stored: Stored = _NOTHING_STORED

    def __post_init__(self) -> None:
        columns, known = as_columns(self.columns), known_rows(self.columns)
        for home in ("attrs", "meta"):  # where a DataFrame and an Astropy table keep these
            if isinstance(kept := getattr(self.columns, home, None), dict):
                object.__setattr__(
                    self, "provenance", self.provenance or kept.get("provenance", {})
                )
                known = KnownRows.from_text(kept["rows"]) if "rows" in kept else None
        unlisted = {name: columns.pop(name) for name in _UNLISTED if name in columns}
        for name in ("mass1", "mass2"):
            if name not in columns:
                raise InputError(f"A bank needs a {name} column; add one.")
        for name in PYCBC_PARAMETERS.intersection(columns):
            if columns[name].dtype.kind in "iu":
                columns[name] = columns[name].astype(float)
        for name in ("spin1z", "spin2z"):
            columns.setdefault(name, np.zeros(columns["mass1"].shape))
        for name, column in columns.items():
            if column.ndim != 1 or column.shape != columns["mass1"].shape:
                raise InputError(
                    f"The bank's column {name} has shape {column.shape} but mass1 has "
                    f"{columns['mass1'].shape}; every column needs one value a row."
                )
        object.__setattr__(self, "columns", with_memory(columns, known) if known else columns)
        is_users = self.stored is _NOTHING_STORED
        of_rows = (*self.stored.unlisted.values(), *self.stored.listed.values())
        stored = self.stored if all(len(x) == len(self) for x in of_rows) else _NOTHING_STORED
        object.__setattr__(self, "stored", stored._replace(unlisted=stored.unlisted | unlisted))
        if is_users and (known or self.provenance):
            vars(self).update(vars(without_false_claims(self)))

    def __len__(self) -> int:
        return row_count(self.columns)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._column(key)
        if isinstance(key, int | np.integer):
            return row_values(self._all_columns(), int(key))
        rows = key if isinstance(key, slice) else np.asarray(key, None if len(key) else int)
        columns = take(self.columns, rows)
        is_whole = row_count(columns) == len(self) and not len(sharing(np.arange(len(self))[rows]))
        record = self.provenance if is_whole else without_claims(self.provenance)
        return Bank(columns, record, self.stored.take(rows))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in self._all_columns()

    def __repr__(self) -> str:
        return f"<Bank of {len(self):,} templates: {', '.join(self.columns)}>"

    def to_records(self) -> np.recarray:
        """Return the rows as a NumPy record array."""
        table = self._exported()
        records: Any = np.rec.fromarrays(list(table.values()), [(x, table[x].dtype) for x in table])
        records.meta = {"rows": self._notes()["rows"]} if known_rows(self.columns) else {}
        return records

    def to_pandas(self) -> Any:
        """Return the rows as a DataFrame, with the provenance in its `attrs`."""
        import pandas

        frame = pandas.DataFrame(self._exported())
        frame.attrs = self._notes()
        return frame

    def to_astropy(self) -> Any:
        """Return the rows as an Astropy table, with the provenance in its `meta`."""
        from astropy.table import Table

        return Table(self._exported(), meta=self._notes())

    def plot(self, x: str | None = None, y: str | None = None) -> "Figure":
        """Return a Matplotlib figure of the templates: in masses and in chirp times, or in two
        columns of your choice, as in ``bank.plot("mchirp", "chi_eff")``."""
        from ..core.plots import columns_plot, templates_plot

        if x is None and y is None:
            return templates_plot(self.columns, self._f_low())
        x, y = x or "mass1", y or "mass2"
        return columns_plot(self[x], self[y], (x, y))

    def _repr_html_(self) -> str:
        shown: list[int | None] = [*range(min(len(self), 2 * _ROWS_SHOWN + 1))]
        if len(shown) < len(self):
            shown[_ROWS_SHOWN:] = [None, *range(len(self) - _ROWS_SHOWN, len(self))]
        rows = [["row", *self._all_columns()]]
        for row in shown:
            values = ["…"] * len(rows[0]) if row is None else [row, *self[row].values()]
            rows.append([f"{x:.6g}" if isinstance(x, float) else str(x) for x in values])
        return f"<p>A bank of {len(self):,} templates</p>{html_table(rows)}"

    def _column(self, name: str) -> Column:
        """Return a column, or a quantity that follows from the columns."""
        if name in (columns := self._all_columns()):
            return columns[name]
        if name in _CHIRP_TIMES:
            return chirp_times(self["mass1"], self["mass2"], self._f_low())[
                _CHIRP_TIMES.index(name)
            ]
        if name in DERIVED:
            return np.array(evaluate(name, self.columns))
        known = [*columns, *DERIVED, *_CHIRP_TIMES]
        raise KeyError(f"The bank has no column {name}{nearest_names(name, known)}.")

    def _f_low(self) -> float:
        """Return the frequency in Hz from which chirp times are counted."""
        starts = self.columns.get("f_lower", np.zeros(0))
        return self.provenance.get("f_low", starts.max(initial=0) or 30)

    def _all_columns(self) -> Table:
        return {**self.columns, **self.stored.unlisted, **self.columns}

    def _exported(self) -> Table:
        """Return the columns for another kind of table.

        Unlisted numbers are left out, as they would come back as parameters of the waveform.
        """
        kept = {x: column for x, column in self.stored.unlisted.items() if column.dtype.kind != "f"}
        return as_columns({**self.columns, **kept, **self.columns})

    def _notes(self) -> dict[str, Any]:
        """Return what another kind of table must carry to become this bank again."""
        known = known_rows(self.columns)
        return {"provenance": dict(self.provenance)} | ({"rows": known.as_text()} if known else {})


def without_claims(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of what the rows were made for, without what was found of them all."""
    record = {name: value for name, value in provenance.items() if name not in _CLAIMS}
    if "seed" in record:  # new ids must still follow those of all the seed's rows
        record["seed"] = {"rows": record["seed"]["rows"]}
    if "other_regions" in record:
        record["other_regions"] = [without_claims(one) for one in record["other_regions"]]
    return record


def without_false_claims(bank: Bank) -> Bank:
    """Return the bank without whatever has stopped being true since it was made or read."""
    columns, stored, known = dict(bank.columns), bank.stored, known_rows(bank.columns)
    if known is None:
        if stored.listed or "measured_coverage" not in bank.provenance:
            return bank
        # A record of ours beside rows that may be any. Unless a seed gave them, the hashes and
        # durations follow from the rows, and come out the same for those that are unchanged.
        for name in () if bank.provenance.get("seed") else ("template_hash", "template_duration"):
            if name in columns:
                columns[name] = _anew(name, columns)
        return Bank(columns, without_claims(bank.provenance), stored)
    keys = waveform_keys(columns, known.names)
    if np.array_equal(keys, known.keys) or np.array_equal(np.sort(keys), np.sort(known.keys)):
        return bank
    if (edited := ~np.isin(keys, known.keys)).any():
        for name in columns.keys() & {"template_hash", "template_duration", "model_fingerprint"}:
            columns[name] = np.where(edited, _anew(name, columns), columns[name])
        stored = Stored(stored.unlisted, {})
    return Bank(with_memory(columns), without_claims(bank.provenance), stored)


def _anew(name: str, columns: Table) -> Column:
    """Return the column for rows of which nothing is known but their parameters."""
    if name == "template_hash":
        return template_hashes(physical_columns(columns))
    return np.full(row_count(columns), np.nan if name == "template_duration" else 0.0)
