"""Storing the waveforms of any bank."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..bank import Bank
from ..compression.settings import USUAL_TOLERANCE, Storing, check_storing
from ..errors import InputError
from ..io.atomic import PathLike, check_outputs
from ..io.bank_hdf import known_hashes
from ..io.stored_waveforms import files_with_waveforms
from ..noise.spectrum import Spectrum, usable_range
from ..problem.problem import Problem
from ..problem.rows.foreign import row_names, templates_of
from ..problem.rows.guessing import ANY_REGION
from ..problem.rows.models import ModelChoice, model_files, model_rules
from ..tables import by_pieces, sharing
from ..waveforms.registry import USER_MODEL
from .columns import durations_of
from .output import without_needless_ends
from .runner import Resources
from .sub_banks import Compression, Written, check_cuts, parts_of

_USUAL_TOP = 2048.0  # Hz; hardly a search samples faster than twice this

log = logging.getLogger(__name__)


def compress_bank(
    bank: Bank,
    path: PathLike,
    *,
    spectrum: Spectrum,
    tolerance: float = USUAL_TOLERANCE,
    split: int | None = None,
    templates_per_bank: int | None = None,
    approximant: ModelChoice | None = None,
    f_lower: float | None = None,
    sample_rate: float | None = None,
    segment_length: float | None = None,
    precision: str | None = None,
    processes: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[str]:
    """Write any bank with its waveforms, for ``pycbc_inspiral --use-compressed-waveforms``.

    Returns the files' names. Those that an earlier call finished are kept.

    Parameters
    ----------
    bank, path
        The templates, and an HDF file. Sub-banks of "bank.hdf" are "bank0.hdf" and so on.
    spectrum, tolerance
        The noise in which each waveform's mismatch is measured, and the most that it may be.
    split, templates_per_bank
        How many sub-banks to write, or about how many templates each has.
    approximant, f_lower
        In place of the rows' own. A bank of your own model needs that model here.
    sample_rate, segment_length
        The highest rate and the shortest segment of any search that will read it. By default they
        are 4096 Hz, and about 128 s or twice a template's duration.
    precision
        "single" or "double"; by default single wherever that holds a waveform's phase.
    processes, scheduler, progress
        As for `generate`.

    Examples
    --------
    >>> diffbank.compress_bank(bank, "stored.hdf", spectrum=spectrum, split=2)
    ['stored0.hdf', 'stored1.hdf']
    """
    check_cuts([path], split, templates_per_bank)
    parts = parts_of(path, len(bank), split, templates_per_bank)
    former, resources = files_with_waveforms(bank), Resources(processes, scheduler, progress)
    check_outputs(parts, filter(None, [bank.stored.path, *former]))
    bank = as_searched(bank, approximant, f_lower)
    work = compression_of(
        bank, spectrum, approximant, former, tolerance, sample_rate, precision, (), segment_length
    )
    warn_of(work.write(parts, resources))
    return list(parts)


def as_searched(bank: Bank, approximant: ModelChoice | None, f_lower: float | None) -> Bank:
    """The rows as their file has them, with a search's options in place of their own."""
    if "template_hash" in bank and len(shared := sharing(bank["template_hash"])):
        raise InputError(
            f"The rows {', '.join(map(str, shared[:6]))} share a template_hash, by which a search "
            "finds a stored waveform. Drop the repeats, or that column."
        )
    listed = bank.stored.listed
    columns = {**without_needless_ends(bank).columns} if not bank.stored.path else {**bank.columns}
    columns |= {
        name: listed[name].astype(columns[name].dtype) for name in listed.keys() & columns.keys()
    }
    columns["template_hash"] = known_hashes(bank)
    if approximant is not None or f_lower is not None:
        columns.pop("template_duration", None)
    if f_lower is not None:
        columns["f_lower"] = np.full(len(bank), float(f_lower))
    if approximant is not None:
        columns.pop("approximant", None)
    names = columns.get("approximant", np.array([""] * len(bank)))
    if np.isin(names, ["", "None"]).any():
        if not (rules := approximant or bank.provenance.get("approximant")) or (
            approximant is None and model_files(rules)
        ):
            raise InputError("Some rows name no approximant. Give --approximant, as to the search.")
        columns["approximant"] = row_names(columns, model_rules(rules))
    if not (columns.get("f_lower", np.zeros(len(bank))) > 0).all():
        raise InputError("Some rows have no f_lower. Give the search's --low-frequency-cutoff.")
    return replace(bank, columns=columns)


def compression_of(
    bank: Bank,
    spectrum: Spectrum,
    approximant: ModelChoice | None,
    former: Sequence[PathLike],
    tolerance: float,
    sample_rate: float | None = None,
    precision: str | None = None,
    skipped: Collection[str] = (),
    segment: float | None = None,
) -> Compression:
    """Of a bank whose rows have a hash, an approximant and an f_lower."""
    check_storing(bank.provenance, tolerance)
    if precision not in (None, "single", "double"):
        raise InputError(f"The precision is {precision!r}; give single or double.")
    for name, value in (("sample rate", sample_rate), ("segment length", segment)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"The {name} is {value:g}; give a positive number.")
    if segment is not None and np.frexp(segment)[0] != 0.5:
        raise InputError(f"The segment length is {segment:g} s; give a power of two.")
    if not len(bank):
        raise InputError("The bank is empty, so there is nothing to store.")
    start, (first, last) = float(bank["f_lower"].min()), usable_range(spectrum)
    usual = max(_USUAL_TOP * min(start, 1), bank.provenance.get("f_upper", 0))
    top = usual if sample_rate is None else sample_rate / 2
    settings: dict[str, Any] = {"f_low": max(start, first), "f_upper": min(top, last)}
    problem = Problem(
        region=ANY_REGION,
        spectrum=spectrum,
        min_match=0.97,
        approximant=approximant or "TaylorF2",
        **settings,
    )
    has_model = any(one.search_name == USER_MODEL for one in problem.models.values)
    if not has_model and USER_MODEL in bank["approximant"] and USER_MODEL not in skipped:
        raise InputError(
            "The bank was made with a model of your own, and opening a bank never runs code. Name "
            "it, as in --approximant FILE.py:VARIABLE."
        )
    if not (bank.columns.get("template_duration", np.zeros(1)) > 0).all():
        found = by_pieces(
            lambda rows: {"": durations_of(problem, templates_of(Bank(rows), problem))},
            bank.columns,
        )
        bank = replace(bank, columns={**bank.columns, "template_duration": found[""]})
    storing = Storing(float(tolerance), float(top), precision, tuple(sorted(skipped)), segment)
    return Compression(bank, problem, storing, former)


def warn_of(written: Written) -> None:
    if rows := written.too_coarse:
        log.warning(
            "%d waveforms miss the tolerance, by up to a mismatch of %.2g: they change too sharply "
            "with frequency for any affordable number of points. They are in the rows %s.",
            len(rows),
            written.largest_mismatch,
            ", ".join(map(str, rows)),
        )
    if written.in_double:
        log.warning(
            "%d waveforms are in double precision. A search that filters in single precision "
            "rounds them as it reads, and may lose more than their stored mismatch.",
            written.in_double,
        )
