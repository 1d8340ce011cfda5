"""Checking a run's outputs beforehand, and writing and summarising its bank afterwards."""

import logging
import time
from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...bank import Bank
from ...compression.settings import USUAL_TOLERANCE
from ...errors import InputError, described
from ...generation.compress import compression_of, warn_of
from ...generation.dask_workers import Credentials
from ...generation.output import (
    advise,
    check_rows,
    stored_parameters,
    without_needless_ends,
    write_for_search,
)
from ...generation.run import Generation
from ...generation.runner import Resources
from ...generation.state import Checkpoint
from ...generation.sub_banks import check_cuts, parts_of, write_parts
from ...io.atomic import PathLike, check_outputs
from ...io.bank_hdf import template_hashes
from ...io.bank_xml import MOST_TEMPLATES, SPARE_COLUMNS
from ...io.banks import check_format, is_xml
from ...io.stored_waveforms import sub_bank_paths
from ...problem.problem import Problem
from ...report.summary import closing_summary, storing_summary

log = logging.getLogger(__name__)


def resources_from(arguments: Namespace) -> Resources:
    return Resources(
        arguments.nprocesses,
        arguments.scheduler,
        not arguments.quiet,
        arguments.scheduler_timeout,
        Credentials(arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key),
    )


def tolerance_from(arguments: Namespace) -> float | None:
    """That of compression, if there is to be any."""
    tolerance = arguments.compression_tolerance
    if tolerance is not None and not arguments.compress:
        raise InputError("--compression-tolerance needs --compress; give that, or drop it.")
    return (USUAL_TOLERANCE if tolerance is None else tolerance) if arguments.compress else None


class Outputs:
    def __init__(
        self, arguments: Namespace, inputs: Sequence[PathLike], others: Iterable[PathLike] = ()
    ) -> None:
        if not arguments.output_file:
            raise InputError("--output-file is missing; name the bank to write.")
        self._arguments, self.paths, self._start = (
            arguments,
            arguments.output_file,
            time.monotonic(),
        )
        self._column = arguments.f_low_column or "alpha6"
        if self._column not in SPARE_COLUMNS:
            raise InputError(
                f"f_lower cannot go in the column {self._column}; searches read that. "
                f"Choose one of {', '.join(SPARE_COLUMNS)}."
            )
        for path in self.paths:
            check_format(path)
        self._checkpoint_path = arguments.checkpoint_file or f"{self.paths[0]}.checkpoint"
        check_outputs([*self.paths, self._checkpoint_path, *others], inputs)
        self.checkpoint = Checkpoint(self._checkpoint_path, arguments.checkpoint_interval)
        self.resources = resources_from(arguments)
        self._cuts, self._inputs = (arguments.split, arguments.templates_per_bank), inputs
        if arguments.compress or self._cuts != (None, None):
            check_cuts(self.paths, *self._cuts)
            if len(self.paths) > 1:
                raise InputError("A bank that is compressed or split takes one --output-file.")
        if arguments.split:
            check_outputs(sub_bank_paths(self.paths[0], arguments.split), inputs)

    def check_formats(self, run: Generation) -> None:
        for path in self.paths:
            size = run.size_near(MOST_TEMPLATES) if is_xml(path) else 0
            size = max(size, run.job.budget.templates if run.job.budget else 0)
            check_format(path, stored_parameters(run.job.problem), size)
            check_rows(path, run.job.seed_templates)

    def write(self, bank: Bank, notes: dict[str, Any], problem: Problem) -> None:
        if notes.get("only_new_templates"):
            bank = bank[bank.provenance["seed_templates"] :]
        bank = replace(bank, provenance={**bank.provenance, **notes})
        if self._arguments.output_f_final:
            ends = np.minimum(bank["f_final"], bank.provenance["f_upper"])
            columns, record = {**bank.columns, "f_final": ends}, {"ends_with_band": True}
            bank = replace(bank, columns=columns, provenance={**bank.provenance, **record})
        stored = ""
        if self._arguments.compress or self._cuts != (None, None):
            stored = self._write_for_jobs(bank, problem)
        else:
            write_for_search(bank, self.paths, self._column)
        written = f"{len(bank):,} templates written to {', '.join(self.paths)}"
        self.finish(described(lambda: closing_summary(bank, self.paths), written) + stored)

    def _write_for_jobs(self, bank: Bank, problem: Problem) -> str:
        """A search needs the whole bank's rows too, so those are written beside any sub-banks."""
        parts = parts_of(self.paths[0], len(bank), *self._cuts)
        check_outputs(parts, self._inputs)
        bank = replace(bank, columns={**bank.columns, "template_hash": template_hashes(bank)})
        if self._cuts != (None, None):
            bank = replace(bank, provenance={**bank.provenance, "sub_banks": len(parts)})
            write_for_search(bank, self.paths)
        else:
            advise(bank, self.paths)
        bank = without_needless_ends(bank)
        if not self._arguments.compress:
            write_parts(bank, parts)
            return f"\nSplit into {len(parts)} sub-banks, {next(iter(parts))} and so on"
        room = bank.provenance.get("compression_tolerance", 0.0)
        tolerance = self._arguments.compression_tolerance or room or USUAL_TOLERANCE
        if tolerance > room:
            log.warning("The shards left no room for that compression, so verify the bank.")
        former = [path for path in bank.provenance.get("seed_waveforms", ()) if Path(path).exists()]
        check_outputs(parts, former)
        work = compression_of(bank, problem.spectrum, problem.approximant, former, tolerance)
        warn_of(written := work.write(parts, self.resources))
        return f"\n{storing_summary(written)}"

    def finish(self, summary: str) -> None:
        Path(self._checkpoint_path).unlink(missing_ok=True)
        print(f"{summary}\nTime: {time.monotonic() - self._start:.1f} s")
