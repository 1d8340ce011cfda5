"""Writing a bank so that a search makes of each row what was placed."""

import logging
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Column
from ..bank import Bank, without_false_claims
from ..errors import InputError, described
from ..io.atomic import PathLike, together
from ..io.bank_hdf import write_hdf
from ..io.bank_xml import write_xml
from ..io.banks import check_format, is_xml
from ..parameters import (
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    default_value,
    parameters_in_use,
    physical_columns,
    row_count,
    take,
)
from ..problem.prepared import PreparedProblem
from ..problem.rows.foreign import usual_durations, usual_ends
from ..request.record import record_of, settings_of
from ..sub_banks import files_with_waveforms
from ..tables import distinct, first_of_each, repeated_rows
from ..waveforms.approximants.approximant import Approximant, approximant_names
from ..waveforms.registry import find_model
from .columns import without_needless_ends
from .rounding import single_precision
from .search_options import gstlal_differences, search_advice

log = logging.getLogger(__name__)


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
    """XML has no way to leave them open."""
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
    for_gstlal = gstlal_differences(bank, settings_of(bank).get("f_upper", 0)) if any(map(is_xml, paths)) else ()
    return [*search_advice(bank), *_losses(bank, paths), *for_gstlal]


def _losses(bank: Bank, paths: Sequence[PathLike]) -> Iterator[str]:
    """What a format, or a program that reads it, would lose of these rows."""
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
    """Those of the region that need a column of their own."""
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
