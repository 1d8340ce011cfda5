"""A template bank: named columns and the record of how they were made."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .arrays import Column, Table
from .columns import as_columns
from .errors import InputError
from .markup import html_table
from .parameters import MASSES_AND_SPINS, PYCBC_PARAMETERS, is_set, row_count, row_values, take

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 5  # at either end of a long bank
# Columns that record a template, or follow from its masses and spins.
BOOKKEEPING = (
    "approximant",
    "f_lower",
    "f_final",
    "template_duration",
    "template_hash",
    "template_id",
    "mchirp",
    "mtotal",
    "eta",
    "q",
    "chi",
    "chi_eff",
    "tau0",
    "tau3",
    "max_matches",
    "model",
    "model_fingerprint",
    "seed_number",
    "distance",
    "weight",
)


class Stored(NamedTuple):
    """What a bank's file holds, or will hold, besides its columns."""

    unlisted: Table  # of one value a row, which no search passes to a waveform
    listed: Table  # the file's own columns, before any bodies were swapped
    path: str | None = None
    is_xml: bool = False

    def take(self, rows: Any) -> "Stored":
        return self._replace(unlisted=take(self.unlisted, rows), listed=take(self.listed, rows))


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates as columns under PyCBC's names: ``len(bank)``, ``bank["mass1"]``.

    ``bank[0]`` is a row as a dictionary. A slice, a mask or a list of rows gives a smaller bank.
    `provenance` is empty for a bank from another generator.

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
    stored: Stored = Stored({}, {})  # noqa: RUF009

    def __post_init__(self) -> None:
        columns = as_columns(self.columns)
        for home in ("attrs", "meta"):  # where a DataFrame and an Astropy table keep it
            if not self.provenance and isinstance(kept := getattr(self.columns, home, None), dict):
                object.__setattr__(self, "provenance", kept.get("provenance", {}))
        unlisted = {name: columns.pop(name) for name in ["seed_row"] if name in columns}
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
        object.__setattr__(self, "columns", columns)
        known = (*self.stored.unlisted.values(), *self.stored.listed.values())
        stored = self.stored if all(len(x) == len(self) for x in known) else Stored({}, {})
        object.__setattr__(self, "stored", stored._replace(unlisted=stored.unlisted | unlisted))

    def __len__(self) -> int:
        return row_count(self.columns)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._all_columns()[key]
        if isinstance(key, int | np.integer):
            return row_values(self._all_columns(), int(key))
        rows = key if isinstance(key, slice) else np.asarray(key, None if len(key) else int)
        return Bank(take(self.columns, rows), self.provenance, self.stored.take(rows))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in self._all_columns()

    def __repr__(self) -> str:
        return f"<Bank of {len(self):,} templates: {', '.join(self.columns)}>"

    def to_records(self) -> np.recarray:
        """The rows as a NumPy record array."""
        table = self._exported()
        return np.rec.fromarrays(list(table.values()), [(x, table[x].dtype) for x in table])

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, with the provenance in its `attrs`."""
        import pandas

        frame = pandas.DataFrame(self._exported())
        frame.attrs["provenance"] = dict(self.provenance)
        return frame

    def to_astropy(self) -> Any:
        """The rows as an Astropy table, with the provenance in its `meta`."""
        from astropy.table import Table

        return Table(self._exported(), meta={"provenance": dict(self.provenance)})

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
        return {**self.columns, **kept, **self.columns}


def physical_columns(columns: Mapping[str, Column]) -> Table:
    """The columns that are waveform parameters: masses and spins, then the rest by name."""
    extra = sorted(
        name
        for name, column in columns.items()
        if column.dtype.kind == "f" and name not in MASSES_AND_SPINS + BOOKKEEPING
    )
    return {name: columns[name] for name in (*MASSES_AND_SPINS, *extra)}


def parameters_in_use(columns: Mapping[str, Column]) -> list[str]:
    return [name for name in physical_columns(columns) if is_set(columns, name).any()]
