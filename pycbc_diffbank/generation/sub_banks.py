"""Writing a bank, or the sub-banks that a search's jobs read, with the waveforms stored."""

import glob
import hashlib
import logging
import os
import pickle
import shutil
import sys
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..arrays import Table
from ..bank import Bank
from ..compression.rows import Waveforms, compressed, rows_at_once
from ..compression.settings import Storing
from ..errors import InputError, SystemFault
from ..io.atomic import PathLike
from ..io.bank_hdf import SIZE_LIMIT, write_hdf, write_rows
from ..io.banks import check_format, is_xml
from ..io.checkpoint import table_digest
from ..io.hdf5 import reading_hdf, text_of, writing_hdf
from ..io.stored_waveforms import WaveformReader, WaveformWriter, sub_bank_paths
from ..problem.problem import Problem
from ..problem.rows.foreign import templates_of
from ..problem.rows.models import model_files
from .read_back import check_read_back
from .runner import Resources, pickled, workers_for

_TRIED_ROWS = 8  # of each approximant, before the long work
_BYTES_PER_GROUP = 1400
_USUAL_SEGMENT = 256.0  # seconds, for the compression factor

log = logging.getLogger(__name__)
Parts = dict[str, slice]  # each file's rows


@dataclass
class Written:
    paths: list[str]
    kept_files: int = 0  # that an earlier run had finished
    waveforms: int = 0
    reused: int = 0
    in_double: int = 0
    largest_mismatch: float = 0.0
    too_coarse: list[int] = field(default_factory=list)  # rows


def check_cuts(paths: Sequence[PathLike], split: int | None, each: int | None) -> None:
    if split is not None and each is not None:
        raise InputError("Give --split or --templates-per-bank, not both.")
    if any(count is not None and count < 1 for count in (split, each)):
        raise InputError("--split and --templates-per-bank take a number of 1 or more.")
    for path in paths:
        if is_xml(path):
            raise InputError(
                f"{path} is XML, which holds no stored waveforms and is not split here. Write .hdf."
            )
        check_format(path)


def parts_of(path: PathLike, size: int, split: int | None, each: int | None) -> Parts:
    """Cut as pycbc_hdf5_splitbank cuts them."""
    if split is None and each is None:
        return {str(path): slice(0, size)}
    count = split or max(round(size / (each or 1)), 1)
    if count > size:
        raise InputError(f"{size:,} templates cannot fill {count:,} sub-banks. Ask for fewer.")
    edges = [*(int(index * (size / count)) for index in range(count)), size]
    return dict(zip(sub_bank_paths(path, count), map(slice, edges, edges[1:])))


def write_parts(bank: Bank, parts: Parts) -> None:
    for path, rows in parts.items():
        write_hdf(_part(bank, rows), path)


def _part(bank: Bank, rows: slice) -> Bank:
    record = {name: value for name, value in bank.provenance.items() if name != "sub_banks"}
    if rows != slice(0, len(bank)):
        record["rows_of_whole"] = [rows.start, rows.stop]
    return replace(bank[rows], provenance=record)


class Compression:
    """The bank has every column that a search reads, and `former` files may hold its waveforms."""

    def __init__(
        self, bank: Bank, problem: Problem, storing: Storing, former: Sequence[PathLike]
    ) -> None:
        self._bank, self._problem, self._storing = bank, problem, storing
        self._former = WaveformReader(former)

    def is_done(self, path: str, rows: slice) -> bool:
        with suppress(InputError), reading_hdf(path, SIZE_LIMIT) as reader:
            return text_of(reader.file.attrs.get("compression_digest")) == self._digest(rows)
        return False

    def write(self, parts: Parts, resources: Resources) -> Written:
        left = {path: rows for path, rows in parts.items() if not self.is_done(path, rows)}
        written = Written(list(parts), len(parts) - len(left))
        count = sum(rows.stop - rows.start for rows in left.values())
        size = self._try(count, Path(next(iter(parts))).parent) if count else 1
        batches = {
            path: [
                slice(start, min(start + size, rows.stop))
                for start in range(rows.start, rows.stop, size)
            ]
            for path, rows in left.items()
        }
        pause = 0.2 if sys.stderr.isatty() else 15
        with (
            closing(self._made([x for own in batches.values() for x in own], resources)) as made,
            tqdm(
                total=count, unit=" waveforms", disable=not resources.progress, mininterval=pause
            ) as bar,
        ):
            for path, rows in left.items():
                _remove_leftovers(path)
                with writing_hdf(path, small_groups=True) as file:
                    write_rows(_part(self._bank, rows), file)
                    writer = WaveformWriter(
                        file, self._storing.top * (self._storing.segment or _USUAL_SEGMENT)
                    )
                    for batch, (former, waveforms) in zip(batches[path], made):
                        self._store(batch, former, waveforms, writer, written)
                        bar.update(len(waveforms))
                    file.attrs["compression_digest"] = self._digest(rows)
        return written

    def _store(
        self,
        batch: slice,
        former: Waveforms,
        waveforms: Waveforms,
        writer: WaveformWriter,
        written: Written,
    ) -> None:
        hashes = self._bank["template_hash"][batch].tolist()
        for row, (name, old, new) in enumerate(zip(hashes, former, waveforms), batch.start):
            if new is not None:
                writer.write(name, new)
                written.waveforms += 1
                written.reused += old is not None and np.array_equal(old.phase, new.phase)
                written.in_double += new.precision == "double"
                written.largest_mismatch = max(written.largest_mismatch, new.mismatch)
                if new.mismatch > new.tolerance:
                    written.too_coarse.append(row)

    def _try(self, count: int, folder: Path) -> int:
        """Check some rows against PyCBC, and say how large the output will be. Returns how many
        rows make a task."""
        bank, size, batch = self._bank, 0.0, 256
        log.info("Trying some of the waveforms.")
        for name in set(np.unique(bank["approximant"]).tolist()) - set(self._storing.skipped):
            rows = np.flatnonzero(bank["approximant"] == name)
            rows = rows[np.argsort(bank["template_duration"][rows])]
            places = np.append((np.arange(_TRIED_ROWS) + 0.5) / _TRIED_ROWS * len(rows), -1)
            some = bank[rows[places.astype(int)]]
            table = templates_of(some, self._problem)
            with threadpool_limits(1):
                found = [
                    x
                    for x in compressed(self._problem, table, self._storing, [None] * len(some))
                    if x
                ]
            check_read_back(self._problem, some[-1:], found[-1], self._storing.top)
            each = _BYTES_PER_GROUP + 3 * np.mean([one.phase.nbytes for one in found[:-1]])
            size += each * len(rows) * count / len(bank)
            batch = min(batch, rows_at_once(self._problem, table))
        log.warning("Storing %s waveforms, in about %.3g MB.", f"{count:,}", size / 1e6)
        if size > (free := shutil.disk_usage(folder).free):
            raise SystemFault(
                f"The waveforms need about {size / 1e6:,.0f} MB, and {folder} has "
                f"{free / 1e6:,.0f} MB free. Free some space, or choose another place."
            )
        return batch

    def _made(
        self, batches: list[slice], resources: Resources
    ) -> Generator[tuple[Waveforms, Waveforms], None, None]:
        """Each batch's former and new waveforms, in order. Only a few are held at a time."""

        def task(rows: slice) -> tuple[Table, Waveforms]:
            some = self._bank[rows]
            return templates_of(some, self._problem), self._former.read(some["template_hash"])

        if not resources.scheduler and min(resources.processes, len(batches)) < 2:
            for table, former in map(task, batches):
                with threadpool_limits(1):
                    found = compressed(self._problem, table, self._storing, former)
                yield former, found
            return
        packed, waiting = pickled(self._problem, self._storing), deque(batches)
        running: deque[tuple[Waveforms, Future[Waveforms]]] = deque()
        with workers_for(resources, len(batches)) as workers:
            while waiting or running:
                places = workers.watch()
                while waiting and len(running) < 2 * places:
                    table, former = task(waiting.popleft())
                    running.append(
                        (former, workers.submit(partial(_on_worker, packed, table, former)))
                    )
                if wait([running[0][1]], timeout=1).done:
                    former, future = running.popleft()
                    yield former, future.result()

    def _digest(self, rows: slice) -> str:
        problem, columns = self._problem, dict(self._bank[rows].columns)
        models = [path.read_bytes() for path in model_files(problem.approximant)]
        settings = table_digest(columns), problem.sensitivity.digest, self._storing, models
        return hashlib.sha256(repr(settings).encode()).hexdigest()


def _on_worker(packed: bytes, table: Table, former: Waveforms) -> Waveforms:
    problem, storing = _unpacked(packed)
    with threadpool_limits(1):
        return compressed(problem, table, storing, former)


# The same objects for every task, so that a worker compiles each model once.
_unpacked = lru_cache(maxsize=1)(pickle.loads)


def _remove_leftovers(path: str) -> None:
    """Those of a run that was killed while it wrote this file."""
    target = Path(os.path.realpath(path))
    for leftover in target.parent.glob(f".{glob.escape(target.name[:100])}.*.part"):
        leftover.unlink(missing_ok=True)
