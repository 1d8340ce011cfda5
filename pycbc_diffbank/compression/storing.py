"""Writing a bank, or its sub-banks, with the waveforms stored.

`compress_bank` and the command both call `store`. That fills in what the rows lack, and hands the
files to a `Compression`, which generate and merge use directly.
"""

import hashlib
import logging
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..bank.bank import Bank, without_claims, without_false_claims
from ..bank.formats import check_format, is_xml
from ..bank.hdf_banks import known_hashes, write_rows
from ..core.arrays import Table
from ..core.errors import InputError, RunError
from ..core.files import PathLike, remove_leftovers
from ..core.hdf5 import HDF_SIZE_LIMIT, reading_hdf, text_of, writing_hdf
from ..core.provenance import table_digest
from ..core.tables import as_columns, by_pieces, sharing
from ..core.workers import Resources, results_of
from ..noise.spectrum import Spectrum, as_spectrum, usable_range
from ..outputs.columns import durations_of
from ..outputs.output_set import OutputSet, Split, clear
from ..outputs.writing import unsplit
from ..problem.prepared import PreparedProblem
from ..problem.problem import Problem
from ..problem.rules import ModelChoice, model_files, model_rules
from ..request.record import files_behind, record_of, settings_of
from ..searches.filter_bank import check_storing
from ..searches.rows import ANY_REGION, row_names, templates_of
from ..waveforms.registry import USER_MODEL
from .checking import check_read_back
from .points import StoredWaveforms, compressed, least_segments, rows_at_once
from .stored import USUAL_TOLERANCE, Storing, WaveformWriter, check_segment

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Writing a bank, or its sub-banks, with the waveforms stored.

_TRIED_ROWS = 8  # of each approximant, before the long work
_BYTES_PER_GROUP = 1400
_USUAL_SEGMENT = 256.0  # seconds, for the compression factor
Files = dict[str, Callable[[], Bank]]  # what makes the bank of each


@dataclass
class Written:
    """What a compression wrote. `left_out` are the rows that could not be stored within the
    tolerance.
    """

    paths: list[str]
    kept_files: int = 0  # that an earlier run had finished
    waveforms: int = 0
    largest_mismatch: float = 0.0
    segment: float = 0.0  # the shortest that a search may have, in seconds
    left_out: list[int] = field(default_factory=list)  # rows that would miss the tolerance


class Compression:
    """Stores the waveforms of a bank that has every column which a search reads."""

    def __init__(self, bank: Bank, problem: PreparedProblem, storing: Storing) -> None:
        self.bank, self._problem, self._storing = bank, problem, storing

    def is_done(self, path: str, part: Bank) -> bool:
        """Return whether the file holds just these rows, stored in just this way."""
        with suppress(InputError), reading_hdf(path, HDF_SIZE_LIMIT) as reader:
            return text_of(reader.file.attrs.get("compression_digest")) == self._digest(part)
        return False

    def write(self, files: Files, resources: Resources, earlier: Iterable[Path] = ()) -> Written:
        """Write the files that are not done, in place of the `earlier` sub-banks."""
        sizes = {
            path: len(part)
            for path, make in files.items()
            if not self.is_done(path, part := make())
        }
        written, count = Written(list(files), len(files) - len(sizes)), sum(sizes.values())
        written.segment = least_segments(self.bank.columns, self._storing.segment).max()
        size = self._try(count, Path(next(iter(files))).parent) if count else 1
        clear(earlier, files.keys() - sizes.keys())
        remove_leftovers(sizes)
        batches = (
            (templates_of(some, self._problem),)
            for part in (files[path]() for path in sizes)
            for some in (part[start : start + size] for start in range(0, len(part), size))
        )
        shared, ready = (self._problem, self._storing), partial(next, batches, None)
        results = results_of(
            _compressed, shared, ready, -(-count // size), resources, in_order=True
        )
        pause = 0.2 if sys.stderr.isatty() else 15
        bar = tqdm(
            total=count, unit=" waveforms", disable=not resources.progress, mininterval=pause
        )
        with closing(results), bar:
            for path in sizes:
                with writing_hdf(path, small_groups=True) as file:
                    write_rows(part := files[path](), file)
                    segment = self._storing.segment or _USUAL_SEGMENT
                    writer = WaveformWriter(file, self._storing.top * segment)
                    for start, (_, waveforms) in zip(range(0, len(part), size), results):
                        self._store(part[start : start + size], waveforms, writer, written)
                        bar.update(len(waveforms))
                    file.attrs["compression_digest"] = self._digest(part)
        return written

    def _store(
        self, rows: Bank, waveforms: StoredWaveforms, writer: WaveformWriter, written: Written
    ) -> None:
        for name, model, one in zip(rows["template_hash"].tolist(), rows["approximant"], waveforms):
            if one is not None:
                writer.write(name, one)
                written.waveforms += 1
                written.largest_mismatch = max(written.largest_mismatch, one.mismatch)
            elif model not in self._storing.skipped:
                written.left_out.append(int((self.bank["template_hash"] == name).argmax()))

    def _try(self, count: int, folder: Path) -> int:
        """Check some rows against PyCBC, and say how large the output will be. Returns how many
        rows make a task."""
        bank, size, batch = self.bank, 0.0, 256
        log.info("Trying some of the waveforms.")
        for name in set(np.unique(bank["approximant"]).tolist()) - set(self._storing.skipped):
            rows = np.flatnonzero(bank["approximant"] == name)
            rows = rows[np.argsort(bank["template_duration"][rows])]
            places = np.append((np.arange(_TRIED_ROWS) + 0.5) / _TRIED_ROWS * len(rows), -1)
            some = bank[rows[places.astype(int)]]
            table = templates_of(some, self._problem)
            with threadpool_limits(1):
                found = compressed(self._problem, table, self._storing)
            for row, one in [(row, one) for row, one in enumerate(found) if one][-1:]:
                check_read_back(self._problem, some[[row]], one, self._storing.top)
            each = np.mean([_BYTES_PER_GROUP + 3 * x.phase.nbytes if x else 0 for x in found[:-1]])
            size += each * len(rows) * count / len(bank)
            batch = min(batch, rows_at_once(self._problem, table))
        log.warning("Storing %s waveforms, in about %.3g MB.", f"{count:,}", size / 1e6)
        if size > (free := shutil.disk_usage(folder).free):
            raise RunError(
                f"The waveforms need about {size / 1e6:,.0f} MB, and {folder} has "
                f"{free / 1e6:,.0f} MB free. Free some space, or choose another place."
            )
        return batch

    def _digest(self, part: Bank) -> str:
        """Return a hash of all that decides a file, by which a later run knows it to be done."""
        problem, columns = self._problem, dict(part.columns)
        models = [path.read_bytes() for path in model_files(problem.approximant)]
        settings = table_digest(columns), problem.sensitivity.digest, self._storing, models
        return hashlib.sha256(repr(settings).encode()).hexdigest()


def _compressed(shared: tuple[PreparedProblem, Storing], table: Table) -> StoredWaveforms:
    with threadpool_limits(1):
        return compressed(shared[0], table, shared[1])


# ------------------------------------------------------------
# Storing the waveforms of any bank.

_LISTED = 20  # rows
_USUAL_TOP = 2048.0  # Hz; hardly a search samples faster than twice this


def compress_bank(
    bank: Bank,
    path: PathLike,
    *,
    spectrum: Spectrum | None = None,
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
    split_dir: PathLike | None = None,
    sort: str | None = None,
    seed: int = 0,
) -> list[str]:
    """Write any bank with its waveforms, for ``pycbc_inspiral --use-compressed-waveforms``.

    Returns the files' names. Those that an earlier call finished are kept.

    Parameters
    ----------
    bank, path
        The templates, and an HDF file. Sub-banks of "bank.hdf" are "bank0.hdf" and so on.
    spectrum, tolerance
        The noise in which each waveform's mismatch is measured, by default the bank's own; and the
        most that it may be.
    split, templates_per_bank
        How many sub-banks to write, or about how many templates each has.
    split_dir
        A folder for the sub-banks, which then holds each template once.
    sort, seed
        "mchirp" or "random", to order the rows before they are cut; and the random seed.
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
    if spectrum is None:
        if (record := record_of(bank)) is None:
            raise InputError("The bank records no spectrum; give one.")
        spectrum = record.spectra()[0]
    written = store(
        bank,
        path,
        Split(split, templates_per_bank, split_dir, sort, seed),
        Resources(processes, scheduler, progress),
        spectrum=as_spectrum(spectrum),
        tolerance=tolerance,
        approximant=approximant,
        f_lower=f_lower,
        sample_rate=sample_rate,
        segment=segment_length,
        precision=precision,
    )
    return written.paths


def store(
    bank: Bank,
    path: PathLike,
    split: Split,
    resources: Resources,
    *,
    approximant: ModelChoice | None,
    f_lower: float | None,
    rows: slice = slice(None),
    inputs: Iterable[PathLike] = (),
    replaces: bool = True,
    **storing: Any,
) -> Written:
    """Write these rows as `compress_bank` does. Unless it `replaces` files, any is refused that
    exists and is not done."""
    check_is_hdf(path)
    bank = without_false_claims(bank)
    whole = bank.stored.path
    outputs = OutputSet(path, split, [*inputs, *files_behind(bank)], [] if split else [path])
    bank = unsplit(as_searched(bank, approximant, f_lower)[rows])
    work = compression_of(bank, approximant=approximant, **storing)
    files = outputs.sub_banks(work.bank, outputs.parts(work.bank), whole)
    files, earlier = files or {str(path): lambda: work.bank}, outputs.earlier()
    if not replaces:
        done = {Path(x).resolve() for x, make in files.items() if work.is_done(x, make())}
        for name in (*files, *map(str, earlier)):
            if os.path.exists(name) and Path(name).resolve() not in done:
                raise InputError(
                    f"{name} exists, and is not this command's. Give --force to replace it."
                )
    warn_of(written := work.write(files, resources, earlier))
    return written


def check_is_hdf(path: PathLike) -> None:
    if is_xml(path):
        raise InputError(
            f"{path} is XML, which holds no stored waveforms and is not split here. Write .hdf."
        )
    check_format(path)


def as_searched(bank: Bank, approximant: ModelChoice | None, f_lower: float | None) -> Bank:
    """Return the rows as their file has them, with a search's options in place of their own."""
    if "template_hash" in bank and len(shared := sharing(bank["template_hash"])):
        raise InputError(
            f"The rows {', '.join(map(str, shared[:6]))} share a template_hash, by which a search "
            "finds a stored waveform. Drop the repeats, or that column."
        )
    listed = bank.stored.listed
    columns = dict(bank.columns)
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
        if not (rules := approximant or settings_of(bank).get("approximant")) or (
            approximant is None and model_files(rules)
        ):
            raise InputError("Some rows name no approximant. Give --approximant, as to the search.")
        columns["approximant"] = row_names(columns, model_rules(rules))
    if not (columns.get("f_lower", np.zeros(len(bank))) > 0).all():
        raise InputError("Some rows have no f_lower. Give the search's --low-frequency-cutoff.")
    changed = approximant is not None or f_lower is not None
    return Bank(
        columns, without_claims(bank.provenance) if changed else bank.provenance, bank.stored
    )


def compression_of(
    bank: Bank,
    spectrum: Spectrum,
    approximant: ModelChoice | None,
    tolerance: float,
    sample_rate: float | None = None,
    precision: str | None = None,
    skipped: Collection[str] = (),
    segment: float | None = None,
) -> Compression:
    """Return the checked `Compression` of a bank whose rows have a hash, an approximant and an
    f_lower.
    """
    check_storing(settings_of(bank), tolerance)
    if precision not in (None, "single", "double"):
        raise InputError(f"The precision is {precision!r}; give single or double.")
    if sample_rate is not None and not 0 < sample_rate < np.inf:
        raise InputError(f"The sample rate is {sample_rate:g}; give a positive number.")
    check_segment(segment)
    if not len(bank):
        raise InputError("The bank is empty, so there is nothing to store.")
    start, (first, last) = float(bank["f_lower"].min()), usable_range(spectrum)
    record = record_of(bank)
    usual = max(_USUAL_TOP * min(start, 1), record.band[1] if record else 0)
    top = usual if sample_rate is None else sample_rate / 2
    settings: dict[str, Any] = {"f_low": max(start, first), "f_upper": min(top, last)}
    settings |= {"min_match": 0.97, "approximant": approximant or "TaylorF2"}
    problem = PreparedProblem(Problem(region=ANY_REGION, spectrum=spectrum, **settings))
    has_model = any(one.search_name == USER_MODEL for one in problem.models.values)
    if not has_model and USER_MODEL in bank["approximant"] and USER_MODEL not in skipped:
        raise InputError(
            "The bank was made with a model of your own, and opening a bank never runs code. Name "
            "it, as in --approximant FILE.py:VARIABLE."
        )
    if not (bank.columns.get("template_duration", np.zeros(1)) > 0).all():
        found = by_pieces(
            lambda rows: {"": durations_of(problem, templates_of(Bank(rows), problem))},
            as_columns(bank.columns),
        )
        bank = replace(bank, columns={**bank.columns, "template_duration": found[""]})
    storing = Storing(float(tolerance), float(top), precision, tuple(sorted(skipped)), segment)
    return Compression(bank, problem, storing)


def warn_of(written: Written) -> None:
    """Name any rows that were left out."""
    if rows := written.left_out:
        log.warning(
            "%d waveforms cannot be stored within the tolerance, as they change too sharply or are "
            "too long for single precision. A search makes those from their rows: %s.",
            len(rows),
            ", ".join(map(str, rows[:_LISTED])) + " and others" * (len(rows) > _LISTED),
        )
