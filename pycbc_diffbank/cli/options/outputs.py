"""Checking a run's outputs beforehand, and writing and summarising its bank afterwards."""

import time
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...bank import Bank
from ...errors import InputError, described
from ...generation.dask_workers import Credentials
from ...generation.output import check_rows, stored_parameters, write_for_search
from ...generation.run import Generation
from ...generation.runner import Resources
from ...generation.state import Checkpoint
from ...io.atomic import PathLike, check_outputs
from ...io.bank_xml import MOST_TEMPLATES, SPARE_COLUMNS
from ...io.banks import check_format, is_xml
from ...report.summary import closing_summary


class Outputs:
    def __init__(
        self, arguments: Namespace, inputs: Iterable[PathLike], others: Iterable[PathLike] = ()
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
        self.resources = Resources(
            arguments.nprocesses,
            arguments.scheduler,
            not arguments.quiet,
            arguments.scheduler_timeout,
            Credentials(arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key),
        )

    def check_formats(self, run: Generation) -> None:
        for path in self.paths:
            size = run.size_near(MOST_TEMPLATES) if is_xml(path) else 0
            size = max(size, run.job.budget.templates if run.job.budget else 0)
            check_format(path, stored_parameters(run.job.problem), size)
            check_rows(path, run.job.seed_templates)

    def write(self, bank: Bank, notes: dict[str, Any]) -> None:
        if notes.get("only_new_templates"):
            bank = bank[bank.provenance["seed_templates"] :]
        bank = replace(bank, provenance={**bank.provenance, **notes})
        if self._arguments.output_f_final:
            ends = np.minimum(bank["f_final"], bank.provenance["f_upper"])
            columns, record = {**bank.columns, "f_final": ends}, {"ends_with_band": True}
            bank = replace(bank, columns=columns, provenance={**bank.provenance, **record})
        write_for_search(bank, self.paths, self._column)
        written = f"{len(bank):,} templates written to {', '.join(self.paths)}"
        self.finish(described(lambda: closing_summary(bank, self.paths), written))

    def finish(self, summary: str) -> None:
        Path(self._checkpoint_path).unlink(missing_ok=True)
        print(f"{summary}\nTime: {time.monotonic() - self._start:.1f} s")
