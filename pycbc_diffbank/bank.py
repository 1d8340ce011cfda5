"""A template bank: named columns and the record of how they were made."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .arrays import Column, Table
from .columns import as_columns
from .errors import InputError
from .identities import KnownRows, known_rows, template_hashes, waveform_keys, with_memory
from .markup import html_table
from .parameters import (
    PYCBC_PARAMETERS,
    physical_columns,
    row_count,
    row_values,
    take,
)
from .tables import sharing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 5  # at either end of a long bank
_UNLISTED = ("seed_row", "sub_bank")
# What a record says of the rows as a whole. It is not true of a part of them, or of edited ones.
_CLAIMS = (
    "measured_coverage",
    "worst_match",
    "hole_search",
    "reference_check",
    "signals_covered",
    "seed_templates",
    "sub_banks",
    "sub_bank_files",
    "part_of",
    "rows_of_whole",
)


class Stored(NamedTuple):
    """What a bank's file holds, or will hold, besides its columns."""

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
    `provenance` is empty for a bank from another generator.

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
            return self._all_columns()[key]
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
        """The rows as a NumPy record array."""
        table = self._exported()
        records: Any = np.rec.fromarrays(list(table.values()), [(x, table[x].dtype) for x in table])
        records.meta = {"rows": self._notes()["rows"]} if known_rows(self.columns) else {}
        return records

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, with the provenance in its `attrs`."""
        import pandas

        frame = pandas.DataFrame(self._exported())
        frame.attrs = self._notes()
        return frame

    def to_astropy(self) -> Any:
        """The rows as an Astropy table, with the provenance in its `meta`."""
        from astropy.table import Table

        return Table(self._exported(), meta=self._notes())

    def plot(self) -> "Figure":
        """A Matplotlib figure of the templates, in masses and in chirp times."""
        from .plots import templates_plot

        starts = self.columns.get("f_lower", np.zeros(0))
        return templates_plot(
            self.columns, self.provenance.get("f_low", starts.max(initial=0) or 30)
        )

    def _repr_html_(self) -> str:
        shown: list[int | None] = [*range(min(len(self), 2 * _ROWS_SHOWN + 1))]
        if len(shown) < len(self):
            shown[_ROWS_SHOWN:] = [None, *range(len(self) - _ROWS_SHOWN, len(self))]
        rows = [["row", *self._all_columns()]]
        for row in shown:
            values = ["…"] * len(rows[0]) if row is None else [row, *self[row].values()]
            rows.append([f"{x:.6g}" if isinstance(x, float) else str(x) for x in values])
        return f"<p>A bank of {len(self):,} templates</p>{html_table(rows)}"

    def _all_columns(self) -> Table:
        return {**self.columns, **self.stored.unlisted, **self.columns}

    def _exported(self) -> Table:
        """An unlisted number would come back as a parameter of the waveform."""
        kept = {x: column for x, column in self.stored.unlisted.items() if column.dtype.kind != "f"}
        return as_columns({**self.columns, **kept, **self.columns})

    def _notes(self) -> dict[str, Any]:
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
