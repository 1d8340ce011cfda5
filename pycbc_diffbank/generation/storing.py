"""Writing a bank, or its sub-banks, with the waveforms stored."""

import hashlib
import logging
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..arrays import Table
from ..bank import Bank
from ..compression.rows import Waveforms, compressed, least_segments, rows_at_once
from ..compression.settings import Storing
from ..errors import InputError, RunError
from ..io.atomic import remove_leftovers
from ..io.bank_hdf import SIZE_LIMIT, write_rows
from ..io.checkpoint import table_digest
from ..io.hdf5 import reading_hdf, text_of, writing_hdf
from ..io.stored_waveforms import WaveformWriter
from ..problem.prepared import PreparedProblem
from ..problem.rows.foreign import templates_of
from ..problem.rows.models import model_files
from .output_set import clear
from .read_back import check_read_back
from .workers import Resources, results_of

_TRIED_ROWS = 8  # of each approximant, before the long work
_BYTES_PER_GROUP = 1400
_USUAL_SEGMENT = 256.0  # seconds, for the compression factor

log = logging.getLogger(__name__)
Files = dict[str, Callable[[], Bank]]  # what makes the bank of each


@dataclass
class Written:
    paths: list[str]
    kept_files: int = 0  # that an earlier run had finished
    waveforms: int = 0
    largest_mismatch: float = 0.0
    segment: float = 0.0  # the shortest that a search may have, in seconds
    left_out: list[int] = field(default_factory=list)  # rows that would miss the tolerance


class Compression:
    """The bank has every column that a search reads."""

    def __init__(self, bank: Bank, problem: PreparedProblem, storing: Storing) -> None:
        self.bank, self._problem, self._storing = bank, problem, storing

    def is_done(self, path: str, part: Bank) -> bool:
        """Return whether the file holds just these rows, stored in just this way."""
        with suppress(InputError), reading_hdf(path, SIZE_LIMIT) as reader:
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
        self, rows: Bank, waveforms: Waveforms, writer: WaveformWriter, written: Written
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
        problem, columns = self._problem, dict(part.columns)
        models = [path.read_bytes() for path in model_files(problem.approximant)]
        settings = table_digest(columns), problem.sensitivity.digest, self._storing, models
        return hashlib.sha256(repr(settings).encode()).hexdigest()


def _compressed(shared: tuple[PreparedProblem, Storing], table: Table) -> Waveforms:
    with threadpool_limits(1):
        return compressed(shared[0], table, shared[1])
