"""A template bank: named columns and the record of how they were made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Column, Table
from .errors import InputError
from .parameters import MASSES_AND_SPINS, PYCBC_PARAMETERS, is_set, row_count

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


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates as columns under PyCBC's names: ``len(bank)``, ``bank["mass1"]``.

    `provenance` is empty for a bank from another generator.

    Parameters
    ----------
    columns
        One array for each parameter: masses in solar masses, and frequencies in Hz.
    provenance
        The record of how it was made.

    Examples
    --------
    >>> diffbank.Bank({"mass1": [10.0, 12.0], "mass2": [5.0, 5.0]})["spin1z"]
    array([0., 0.])
    """

    columns: Mapping[str, Column]
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        columns = {name: np.asarray(column) for name, column in self.columns.items()}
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

    def __len__(self) -> int:
        return row_count(self.columns)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]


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
