"""Banks as LIGO_LW sngl_inspiral tables, for GstLAL, SGNL and PyCBC."""

import gzip
import io
import itertools
import os
import string
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..core import provenance
from ..core.arrays import Column, Table
from ..core.errors import InputError
from ..core.files import MEGABYTE, PathLike, replacing
from ..core.ligolw import Element, read_document
from ..core.parameters import (
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    chirp_mass,
    chirp_times,
    effective_spin,
    is_set,
    row_count,
    symmetric_mass_ratio,
)
from ..core.tables import sharing
from ..version import __version__
from .bank import Bank, Stored

XML_SIZE_LIMIT = 16384 * MEGABYTE
MOST_TEMPLATES = 2**24  # Gamma0, the template id, is single precision
SPARE_COLUMNS = ("alpha", "alpha1", "alpha2", "alpha4", "alpha5", "alpha6")
_IDS = ("Gamma0", "event_id")
_PROGRAM = "pycbc_diffbank"
# Further parameters, and the columns from which PyCBC takes them.
_FURTHER_COLUMNS = {name: name for name in (*IN_PLANE_SPINS, "coa_phase")} | {
    "inclination": "alpha3"
}
_ROWS_AT_ONCE = 20_000


def check_fits_xml(path: PathLike, parameters: Collection[str], templates: float = 0) -> None:
    """Refuse parameters that sngl_inspiral has no column for, or more templates than it has ids."""
    lost = [name for name in parameters if name not in (*MASSES_AND_SPINS, *_FURTHER_COLUMNS)]
    if lost:
        raise InputError(
            f"{path} would lose {', '.join(lost)}: LIGO_LW XML has no column for that "
            "which a search reads. Write the bank as .hdf only."
        )
    if templates > MOST_TEMPLATES:
        raise InputError(
            f"{path} cannot hold {templates:,.0f} templates: XML template ids stop at "
            f"{MOST_TEMPLATES:,}. Write the bank as .hdf only."
        )


def write_xml(bank: Bank, path: PathLike, f_lower_column: str = "alpha6") -> None:
    columns = _columns(bank, path)
    columns[f_lower_column] = columns["alpha6"]
    if is_set(bank.columns, "phase_order").any():  # one for all rows, which only we read
        bank = replace(
            bank, provenance={**bank.provenance, "phase_order": int(bank["phase_order"][0])}
        )
    head, row_format, order, tail = _skeleton(bank, columns)
    with replacing(path) as temporary, temporary.open("wb") as raw:
        packed = str(path).lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 2, raw, mtime=0) if packed else raw as file:
            for text in itertools.chain([head], _rows(columns, row_format, order), [tail]):
                file.write(text.encode())


def read_xml(path: PathLike) -> Bank:
    """Return the bank in a sngl_inspiral table, without the columns that are zero throughout."""
    renamed = {"alpha6": "f_lower", "f_final": "f_final", "template_duration": "template_duration"}
    renamed |= {column: name for name, column in _FURTHER_COLUMNS.items()}
    document = read_document(
        path,
        XML_SIZE_LIMIT,
        {
            "sngl_inspiral": (*MASSES_AND_SPINS, *renamed, *_IDS),
            "process_params": ("program", "param", "value"),
        },
    )
    tables = list(document.descendants("Table", "sngl_inspiral"))
    if len(tables) != 1 or not {"mass1", "mass2"} <= {c.name for c in tables[0].children}:
        raise InputError(
            f"{path} needs one sngl_inspiral table with masses to be a bank, and has "
            f"{len(tables)}. Check that it is the right file."
        )
    stored = dict(tables[0].columns) or {name: np.empty(0) for name in MASSES_AND_SPINS}
    ids = {name: _as_ids(stored.pop(name)) for name in _IDS if name in stored}
    ids = {name: column for name, column in ids.items() if column is not None}
    # Writers leave the columns that they do not use at zero.
    columns = {
        renamed.get(name, name): column
        for name, column in stored.items()
        if name in MASSES_AND_SPINS or np.nan_to_num(column).any()
    }
    record = _provenance(document, path)
    if isinstance(order := record.pop("phase_order", None), int):
        columns["phase_order"] = np.full(row_count(columns), float(order))
    return Bank(columns, record, Stored(ids, columns, os.path.abspath(path), is_xml=True))


def _as_ids(column: Column) -> Any:
    """Return a column as distinct whole numbers; None if it is not that."""
    if column.dtype.kind == "U":  # as in sngl_inspiral:event_id:7
        column = np.char.rpartition(column, ":")[:, 2]
        if not np.char.isdecimal(column).all():
            return None
    with np.errstate(invalid="ignore"):
        ids = column.astype(np.int64)
    usable = (ids == column.astype(float)).all() and not len(sharing(ids))
    return ids if usable else None


def _ids(bank: Bank, *names: str) -> Column:
    """Return ids from the first of these columns that has some. Otherwise a seed's rows keep their
    numbers.
    """
    for name in names:
        if name in bank and (ids := _as_ids(bank[name])) is not None:
            return ids
    if "seed_row" not in bank:
        return np.arange(len(bank))
    is_new, seeds = bank["seed_row"] < 0, bank.provenance.get("seed", {}).get("rows", 0)
    first = max(seeds, bank["seed_row"].max(initial=-1) + 1)
    ids = np.where(is_new, first + np.cumsum(is_new) - 1, bank["seed_row"])
    return np.arange(len(bank)) if len(sharing(ids)) else ids


def read_ids(path: PathLike) -> Column:
    """Return the Gamma0 column, in which GstLAL looks for a template's id."""
    document = read_document(path, XML_SIZE_LIMIT, {"sngl_inspiral": ("Gamma0",)})
    return next(document.descendants("Table", "sngl_inspiral")).columns.get("Gamma0", np.zeros(0))


def _provenance(document: Element, path: PathLike) -> dict[str, object]:
    ours = [
        (param, value)
        for table in document.descendants("Table", "process_params")
        for program, param, value in zip(
            *(table.columns.get(name, ()) for name in ("program", "param", "value"))
        )
        if program == _PROGRAM
    ]
    if [param for param, _ in ours] != ["--format-version", "--provenance"]:
        return {}  # another generator's, or several banks added together
    return provenance.decode(path, ours[0][1], unquote(ours[1][1].replace("'", '"')))


def _without_escapes(text: str) -> str:
    """Return the text percent-encoded, as igwn-ligolw cuts short long strings with backslashes."""
    plain = "".join(sorted(set(string.punctuation) - set("\\%'"))) + " "
    return quote(text, safe=plain).replace('"', "'")


def _columns(bank: Bank, path: PathLike) -> Table:
    """Return the sngl_inspiral columns that we fill."""
    table = {name: bank[name] for name in MASSES_AND_SPINS}
    mass1, mass2 = table["mass1"], table["mass2"]
    if "f_lower" not in bank.columns and len(bank):
        raise InputError(f"{path} needs each template's f_lower; add that column to the bank.")
    f_lower = bank.columns.get("f_lower", np.empty(0))
    tau0, tau3 = chirp_times(mass1, mass2, f_lower)
    template_ids = _ids(bank, "Gamma0", "template_id")
    check_fits_xml(path, (), template_ids.max(initial=0))
    return (
        table
        | {column: bank[name] for name, column in _FURTHER_COLUMNS.items() if name in bank.columns}
        | {
            "mchirp": chirp_mass(mass1, mass2),
            "mtotal": mass1 + mass2,
            "tau0": tau0,
            "tau3": tau3,
            "eta": symmetric_mass_ratio(mass1, mass2),
            "chi": effective_spin(table),
            "alpha6": f_lower,
            "f_final": bank["f_final"],
            "template_duration": bank.columns.get("template_duration", tau0),
            "Gamma0": template_ids,
            "event_id": _ids(bank, "event_id"),
        }
    )


def _skeleton(bank: Bank, columns: Table) -> tuple[str, str, list[str], str]:
    """Return the text before the rows, a row's format, its columns in order, and the text after.

    igwn-ligolw writes all but the rows, of which it would make an object each.
    """
    from igwn_ligolw import ligolw, lsctables

    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())
    processes = root.appendChild(lsctables.ProcessTable.new())
    blank = {
        ligolw.Column.ColumnName(name): "" if kind == "lstring" else 0
        for name, kind in processes.validcolumns.items()
    }
    processes.append(processes.RowType(**blank | {"program": _PROGRAM, "version": __version__}))
    params = root.appendChild(lsctables.ProcessParamsTable.new())
    for param, value in (
        ("--format-version", str(provenance.FORMAT_VERSION)),
        ("--provenance", _without_escapes(provenance.encode(bank.provenance))),
    ):
        params.append(
            params.RowType(program=_PROGRAM, process_id=0, param=param, type="lstring", value=value)
        )
    templates = root.appendChild(lsctables.SnglInspiralTable.new())
    text = io.StringIO()
    document.write(text)
    head, end, tail = text.getvalue().rpartition("\n\t\t</Stream>")
    fields = [
        ("%.9g" if kind == "real_4" else "%.17g")
        if name in columns
        else '""'
        if kind == "lstring"
        else "0"
        for name, kind in zip(templates.columnnames, templates.columntypes)
    ]
    return (
        head,
        "\n\t\t\t" + ",".join(fields),
        [name for name in templates.columnnames if name in columns],
        end + tail,
    )


def _rows(columns: Table, row_format: str, order: list[str]) -> Iterator[str]:
    for start in range(0, row_count(columns), _ROWS_AT_ONCE):
        values = [columns[name][start : start + _ROWS_AT_ONCE].tolist() for name in order]
        yield "," * bool(start) + ",".join(row_format % row for row in zip(*values))
