"""Writing a bank to HDF and XML, so that a search makes of each row what was placed.

`write_for_search` refuses rows that a format cannot hold, and `advise` warns of what a reader would
lose. XML has single precision, so the rounding keeps rows distinct and inside the region.
`template_waveform` shows what PyCBC makes of a written row.
"""

import itertools
import logging
import shlex
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..bank.bank import Bank, without_false_claims
from ..bank.formats import check_format, is_xml
from ..bank.hdf_banks import write_hdf
from ..bank.sub_banks import files_with_waveforms
from ..bank.xml_banks import write_xml
from ..core.arrays import Column, Indices, Table
from ..core.errors import InputError, described
from ..core.files import PathLike, together
from ..core.parameters import (
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    default_value,
    parameters_in_use,
    physical_columns,
    row_count,
    take,
)
from ..core.tables import by_pieces, distinct, first_of_each, repeated_rows, row_keys, sharing
from ..plugin import register_model
from ..problem.prepared import PreparedProblem
from ..problem.priors.prior import PriorRegion
from ..problem.regions.region import Region, further_parameters
from ..request.record import record_of, settings_of
from ..searches.gstlal import gstlal_differences
from ..searches.rows import usual_durations, usual_ends
from ..waveforms.approximant import Approximant, approximant_names
from ..waveforms.model import Model
from ..waveforms.registry import find_model
from .columns import search_advice, without_needless_ends

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Writing a bank so that a search makes of each row what was placed.


def write_bank(bank: Bank, *paths: PathLike) -> None:
    """Write a bank to each path, atomically, in the format that the extension names.

    Examples
    --------
    >>> diffbank.write_bank(bank, "bank.hdf", "bank.xml.gz")
    """
    if files_with_waveforms(bank):
        log.warning("The stored waveforms are left behind; compress_bank would store them again.")
    bank = unsplit(with_durations(without_false_claims(bank)))
    write_for_search(bank, paths)
    advise(bank, paths)


def with_durations(bank: Bank) -> Bank:
    """Return the bank with a duration for each edited row, or with none if those are not known."""
    durations = np.array(bank.columns.get("template_duration", ()))
    if durations.dtype.kind != "f" or not (unknown := np.isnan(durations)).any():
        return bank
    if "f_lower" in bank.columns:
        durations[unknown] = usual_durations(take(bank.columns, unknown))
    columns = {**bank.columns, "template_duration": durations}
    if np.isnan(durations).any():
        del columns["template_duration"]
    return replace(bank, columns=columns)


def unsplit(bank: Bank) -> Bank:
    """Return the bank without any word of sub-banks, which lie beside another file."""
    of_sets = ("sub_banks", "sub_bank_files", "part_of", "rows_of_whole")
    record = {name: value for name, value in bank.provenance.items() if name not in of_sets}
    unlisted = {name: column for name, column in bank.stored.unlisted.items() if name != "sub_bank"}
    return Bank(bank.columns, record, bank.stored._replace(unlisted=unlisted))


def write_for_search(bank: Bank, paths: Sequence[PathLike], f_lower_column: str = "alpha6") -> None:
    """Write all the files or none."""
    for path in paths:
        check_rows(path, bank.columns)
    with together():
        for path in paths:
            log.info("Writing %s.", path)
            if is_xml(path):
                columns = {**bank.columns, **single_precision(bank), "f_final": _ends(bank, path)}
                write_xml(replace(unsplit(bank), columns=columns), path, f_lower_column)
            else:
                write_hdf(for_hdf(bank), path)


def advise(bank: Bank, paths: Sequence[PathLike]) -> None:
    """Log what a search must be told of these files, and what their formats lose."""
    for warning in described(lambda: _warnings(bank, paths), []):
        log.warning(warning)


def check_rows(path: PathLike, columns: Mapping[str, Column]) -> None:
    """Refuse rows that the file's format cannot hold."""
    used = parameters_in_use(columns)
    if (
        "f_ref" in used
        and ((columns["f_ref"] == 0) | (columns["f_ref"] == columns.get("f_lower"))).all()
    ):
        used.remove("f_ref")
    if "phase_order" in used and not np.ptp(columns["phase_order"]):
        used.remove("phase_order")  # a search takes it as an option
    if "mode_array" in used and not columns["mode_array"].all():
        raise InputError(
            f"Some rows for {path} have a mode_array of 0, on which FilterBank fails. Give every "
            "row its modes, or write those that have all of them as another bank."
        )
    check_format(path, used, row_count(columns))
    if is_xml(path):
        exact = physical_columns(columns) | {
            name: columns[name] for name in ("f_lower", "approximant") if name in columns
        }
        known = {
            name: exact[name].astype(np.float32)
            for name in (*MASSES_AND_SPINS, *IN_PLANE_SPINS, "inclination")
            if name in exact
        }
        if len(first_of_each(known)) < len(first_of_each(exact)):
            raise InputError(
                f"Some templates would be identical in {path}, where a search knows them by their "
                "masses, spins and inclination in single precision. Write the bank as .hdf."
            )


def for_hdf(bank: Bank) -> Bank:
    """Return the bank without an `f_final` that it has only because our XML must."""
    record = record_of(bank) if bank.stored.is_xml else None
    if record is None or record.band_ends:
        return bank
    return replace(bank, columns=without_needless_ends(bank.columns))


def _ends(bank: Bank, path: PathLike) -> Column:
    """Return each row's f_final for XML, which has no way to leave one open."""
    if not len(bank):
        return np.empty(0)
    ends = bank["f_final"] if "f_final" in bank.columns else usual_ends(bank.columns)
    record = record_of(bank)
    ends = np.where(np.isfinite(ends), ends, record.band[1] if record else np.nan)
    if np.isnan(ends).any():
        raise InputError(
            f"{path} needs the frequency at which each template ends. Add an "
            "f_final column, or an approximant column that names a known model."
        )
    return ends


def _warnings(bank: Bank, paths: Sequence[PathLike]) -> list[str]:
    if settings_of(bank).get("search") == "gstlal":
        return [] if any(map(is_xml, paths)) else ["GstLAL reads only XML; write the bank so too."]
    for_gstlal = (
        gstlal_differences(bank, settings_of(bank).get("f_upper", 0))
        if any(map(is_xml, paths))
        else ()
    )
    return [*search_advice(bank), *_losses(bank, paths), *for_gstlal]


def _losses(bank: Bank, paths: Sequence[PathLike]) -> Iterator[str]:
    """Yield a sentence on each thing that a format, or a program that reads it, would lose."""
    names = distinct(bank.columns.get("approximant", np.empty(0))).astype(str).tolist()
    further = [name for name in parameters_in_use(bank.columns) if name not in MASSES_AND_SPINS]
    if len(names) > 1 or further or any(name.startswith("Jax") for name in names):
        yield (
            f"sbank --bank-seed drops the column{'s' * bool(further)} "
            f"{', '.join(['approximant', *further])}, and would make other waveforms of these "
            "rows. Extend this bank with --seed-bank instead."
        )
    if names and any(map(is_xml, paths)):
        rules = shlex.join(settings_of(bank).get("approximant", names))
        reference = " Start it at the bank's f_lower, as XML has no f_ref." * ("f_ref" in further)
        yield f"XML names no approximant, so give the search those of the bank: {rules}.{reference}"
    if further and len(repeated_rows({name: bank[name] for name in MASSES_AND_SPINS})):
        yield "Some templates share masses and aligned spins, which PyCBC Live does not accept."
    if (record := record_of(bank)) and record.band_ends:
        ends = " and ".join(f"{end:g}" for end in record.band_ends)
        yield f"f_final ends the templates with the band, at {ends} Hz."
    for name in names if bank.provenance else ():
        if (
            find_model(name) is None
            and name in approximant_names()
            and not Approximant(name).has_duration
        ):
            yield (
                f"PyCBC has no duration for {name}. The bank holds our estimate, but a search's "
                "triggers get NaN, and pycbc_compress_bank and PyCBC Live cannot use it."
            )


def stored_parameters(problem: PreparedProblem) -> list[str]:
    """Return the region's parameters that need a column of their own."""
    ranges = problem.template_parameters
    implied = {"f_lower", "f_final", "phase_order"}
    if ranges.get("f_ref") == ranges.get("f_lower", (problem.f_low,) * 2) and not (
        problem.cap_duration or problem.keep_snr
    ):
        implied.add("f_ref")
    return [
        name
        for name, bounds in ranges.items()
        if name not in implied and bounds != (default_value(name),) * 2
    ]


# ------------------------------------------------------------
# Masses and spins that stay in the region, and distinct, in single precision.

# Single-precision steps of the masses and spins, the least first.
_NUDGES = sorted(
    itertools.product(range(-2, 3), range(-2, 3), range(-1, 2), range(-1, 2)),
    key=lambda steps: sum(map(abs, steps)),
)[1:]


def single_precision(bank: Bank) -> Table:
    """Return masses and spins rounded to float32, towards the region where the nearest lies
    outside.
    """
    exact = {name: bank[name].astype(float) for name in MASSES_AND_SPINS}
    table = _rounded(exact)
    record = record_of(bank)
    # No float32 meets a prior's ties exactly.
    if not (regions := [x for x in (record.regions if record else ()) if isinstance(x, Region)]):
        return table

    def inside(rows: Table, tolerance: float) -> Column:
        return np.any([region.contains(rows, tolerance) for region in regions], axis=0)

    others = {
        name: column for name, column in physical_columns(bank.columns).items() if name not in exact
    }
    rows = np.flatnonzero(~inside(others | table, 1e-12))
    rows = rows[inside(take(others | exact, rows), 1e-9)]
    for steps in _NUDGES:
        if not len(rows):
            break
        trial = _nudged(take(table, rows), steps)
        mended = inside(take(others, rows) | trial, 1e-12)
        for name in table:
            table[name][rows[mended]] = trial[name][mended]
        rows = rows[~mended]
    return table


def keep_apart(table: Table, fixed: int, *regions: Region | PriorRegion) -> None:
    """Nudge any template after the first `fixed` that has the masses and spins of an earlier one.

    PyCBC Live, and any search of an XML bank, know a template by those alone. A few parts in ten
    million change no match. Single precision has room to part only a few dozen templates, but
    more share their masses only if they have a further parameter, and then the bank is HDF.
    """
    for region in regions:
        if not further_parameters(region).keys() & {*IN_PLANE_SPINS, "inclination"}:
            _part_in_single_precision(table, fixed, region)
    rng = np.random.default_rng(0)
    while len(rows := _twins(table, fixed, np.float64)[1]):
        step = rng.integers(1, 100 * len(rows), len(rows)) * np.finfo(float).eps
        table["mass1"][rows] *= 1 + step


def _twins(table: Table, fixed: int, precision: type) -> tuple[Column, Indices]:
    """Return each row's key, and the rows after the first `fixed` whose key an earlier one has."""
    keys = by_pieces(lambda rows: {"": row_keys(_rounded(rows, precision))}, table)[""]
    shared = sharing(keys)
    rows = np.delete(shared, np.unique(keys[shared], return_index=True)[1])
    for name in ("mass1", "mass2") if len(rows) else ():
        table[name] = np.require(table[name], requirements="W")
    return keys, rows[rows >= fixed]


def _part_in_single_precision(table: Table, fixed: int, region: Region | PriorRegion) -> None:
    """Nudge, in place, the masses of rows that equal an earlier one in float32."""
    keys, rows = _twins(table, fixed, np.float32)
    if not len(rows):
        return
    keys.sort()
    taken: set[int] = set()
    for steps in [
        (a, b, 0, 0)
        for size in range(3, 16, 3)
        for a, b in ((size, 0), (0, -size), (-size, -size), (size, size), (-size, 0), (0, size))
    ]:
        # The others stay exact: rounded, one that is fixed or at a bound could leave the region.
        nudged = _nudged(take(table, rows), steps)
        trial = take(table, rows) | {
            name: nudged[name] for name in itertools.compress(nudged, steps)
        }
        usable = (
            region.contains(trial, 1e-12)
            if isinstance(region, Region)
            else region.found_inside(trial, 3e-7)
        )
        wanted = row_keys(nudged)
        usable &= keys.take(np.searchsorted(keys, wanted), mode="clip") != wanted
        for place, key in enumerate(wanted.tolist()):
            usable[place] &= key not in taken
            taken.add(key)
        for name in ("mass1", "mass2"):
            table[name][rows[usable]] = trial[name][usable]
        if not len(rows := rows[~usable]):
            break


def _rounded(table: Table, precision: type = np.float32) -> Table:
    return {name: table[name].astype(precision).astype(float) for name in MASSES_AND_SPINS}


def _nudged(table: Table, steps: Sequence[int]) -> Table:
    """Return the masses and spins moved by so many steps of single precision."""
    nudged = {}
    for name, count in zip(MASSES_AND_SPINS, steps):
        values = table[name].astype(np.float32)
        for _ in range(abs(count)):
            values = np.nextafter(values, np.float32(count * np.inf))
        nudged[name] = values.astype(float)
    return nudged


# ------------------------------------------------------------
# One row's waveform, from the search's own class.


def template_waveform(
    bank: Bank,
    row: int,
    *,
    delta_f: float = 1 / 256,
    sample_rate: float = 2048,
    approximant: str | Model | None = None,
    f_lower: float | None = None,
) -> Any:
    """Return a row's waveform as PyCBC's `FilterBank` makes it: a FrequencySeries, times
    DYN_RANGE_FAC.

    Parameters
    ----------
    bank, row
        The template.
    delta_f, sample_rate
        Those of the search, in Hz.
    approximant, f_lower
        In place of the row's own, as a search's options give them. A `Model` is registered.

    Examples
    --------
    >>> diffbank.template_waveform(bank, 0, delta_f=0.25).delta_f
    0.25
    """
    from pycbc.waveform import FilterBank

    if settings_of(bank).get("search") == "gstlal":
        raise InputError(
            "This bank is for GstLAL, whose filters its SVD builder makes. For PyCBC's waveform "
            "of the row, give Bank(bank.columns)."
        )
    one = for_hdf(bank[[row]])
    if approximant is not None:
        name = approximant if isinstance(approximant, str) else register_model(approximant)
        one = replace(one, columns={**one.columns, "approximant": np.array([name])})
    for name, given in (("approximant", approximant), ("f_lower", f_lower)):
        if name not in one and given is None:
            raise InputError(f"The bank has no {name} column; give {name}.")
    with tempfile.TemporaryDirectory() as folder:
        write_hdf(one, path := Path(folder, "row.hdf"))
        length = round(sample_rate / 2 / delta_f) + 1
        filters = FilterBank(str(path), length, delta_f, np.complex64, low_frequency_cutoff=f_lower)
        with filters.filehandler:
            return filters[0]
