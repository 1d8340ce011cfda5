"""Checking a run's outputs beforehand, and writing and summarising its bank afterwards."""

import math
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...bank.bank import Bank, template_hashes
from ...bank.formats import check_format, is_xml
from ...bank.hdf_banks import write_hdf
from ...bank.xml_banks import MOST_TEMPLATES, SPARE_COLUMNS
from ...compression.stored import USUAL_TOLERANCE, check_segment
from ...compression.storing import Files, Written, check_is_hdf, compression_of, warn_of
from ...core.dask_workers import Credentials
from ...core.errors import InputError, described
from ...core.files import PathLike, remove_leftovers, together
from ...core.workers import Resources
from ...outputs.output_set import OutputSet, Split, check_model_files, clear, write_model_files
from ...outputs.writing import advise, check_rows, stored_parameters, write_for_search
from ...report.summary import closing_summary, storing_summary
from ...request.request import Request
from ...run.assembly import shortfall
from ...run.run import TooManyTemplatesError
from ...searches.gstlal import rows_by_model, splitters_name


def resources_from(arguments: Namespace) -> Resources:
    return Resources(
        arguments.nprocesses,
        arguments.scheduler,
        not arguments.quiet,
        arguments.scheduler_timeout,
        Credentials(arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key),
    )


def split_from(arguments: Namespace, random_seed: int) -> Split:
    if arguments.mchirp_sort and arguments.random_sort:
        raise InputError("Give --mchirp-sort or --random-sort, not both.")
    sort = "mchirp" if arguments.mchirp_sort else "random" if arguments.random_sort else None
    return Split(
        arguments.split, arguments.templates_per_bank, arguments.split_dir, sort, random_seed
    )


def tolerance_from(arguments: Namespace, usual: float = 0.0) -> float | None:
    """Return the tolerance of compression; None if there is to be none."""
    tolerance = arguments.compression_tolerance
    if tolerance is not None and not arguments.compress:
        raise InputError("--compression-tolerance needs --compress; give that, or drop it.")
    if not arguments.compress:
        return None
    return usual or USUAL_TOLERANCE if tolerance is None else tolerance


def checkpoint_path(arguments: Namespace) -> str:
    return arguments.checkpoint_file or f"{(arguments.output_file or [''])[0]}.checkpoint"


class Outputs:
    """The files of generate or merge."""

    def __init__(
        self,
        arguments: Namespace,
        request: Request,
        inputs: Sequence[PathLike],
        others: Iterable[PathLike] = (),
    ) -> None:
        if not arguments.output_file:
            raise InputError("--output-file is missing; name the bank to write.")
        self._arguments, self._request, self.paths = arguments, request, arguments.output_file
        self._column = arguments.f_low_column or "alpha6"
        if self._column not in SPARE_COLUMNS:
            raise InputError(
                f"f_lower cannot go in the column {self._column}; searches read that. "
                f"Choose one of {', '.join(SPARE_COLUMNS)}."
            )
        for path in self.paths:
            check_storable(path, request)
        if arguments.segment_length is not None and not arguments.compress:
            raise InputError("--segment-length needs --compress; give that, or drop it.")
        check_segment(arguments.segment_length)
        if (tolerance := tolerance_from(arguments, request.stored_loss) or 0) > request.stored_loss:
            raise InputError(
                f"The shards left no room for a compression tolerance of {tolerance:g}. Make them "
                "with --compress; or merge without it, run pycbc_diffbank_compress and verify."
            )
        split = split_from(arguments, request.random_seed)
        self._hdf = sorted(self.paths, key=is_xml)[0]
        if arguments.compress or split:
            check_is_hdf(self._hdf)
            if sum(not is_xml(path) for path in self.paths) > 1:
                raise InputError("A bank that is compressed or split takes one HDF --output-file.")
        self.checkpoint_path = checkpoint_path(arguments)
        named = [*self.paths, self.checkpoint_path, *others]
        self._set = OutputSet(self._hdf, split, inputs, named, may_grow=bool(request.seeds.count))
        self.resources = resources_from(arguments)
        is_gstlal = request.targets[0].problem.search == "gstlal"
        self._for_gstlal = [path for path in self.paths if is_gstlal and is_xml(path)]
        for path in self._for_gstlal:
            if len(models := _models_of(request)) > 1:
                check_model_files(path, models, inputs)

    @contextmanager
    def size_limit(self, most: float) -> Iterator[float]:
        """Give the most templates that the formats and `most` allow, and explain a refusal by
        it."""
        try:
            yield min(most, MOST_TEMPLATES if any(map(is_xml, self.paths)) else math.inf)
        except TooManyTemplatesError as error:
            for path in self.paths if error.size <= most else ():
                check_format(path, (), error.size)
            raise

    def write(self, bank: Bank) -> str:
        """Write the whole set, and return its summary."""
        arguments, outputs = self._arguments, self._set
        if self._request.notes.get("only_new_templates"):
            bank = replace(bank[bank.provenance["seed_templates"] :], provenance=bank.provenance)
        if arguments.compress or outputs.split:  # a row's hash may depend on all the others
            bank = replace(
                bank, columns={**bank.columns, "template_hash": template_hashes(bank.columns)}
            )
        parts = outputs.parts(bank, bank.stored.unlisted.get("sub_bank"))
        whole, earlier = outputs.whole(bank, parts), outputs.earlier()
        files = outputs.sub_banks(bank, parts, self._hdf)
        remove_leftovers([*self.paths, self.checkpoint_path])
        stored: Written | None
        if arguments.compress and not parts:
            with together():
                write_for_search(whole, [x for x in self.paths if x != self._hdf], self._column)
                stored = self._store(whole, {self._hdf: lambda: whole}, ())
            clear(earlier)
        else:  # A search needs all the rows beside any sub-banks.
            write_for_search(whole, self.paths, self._column)
            stored = self._store(bank, files, earlier) if arguments.compress else None
        for path in self._for_gstlal:
            if len(models := rows_by_model(bank)) > 1:
                write_model_files(path, models, self._column)
        advise(bank, self.paths)
        written = f"{len(bank):,} templates written to {', '.join(self.paths)}"
        lines = [described(lambda: closing_summary(bank, self.paths), written)]
        if stored:
            lines.append(storing_summary(stored))
        else:
            clear(earlier)
            for path, make in files.items():
                write_hdf(make(), path)
            lines += (
                [f"Split into {len(files)} sub-banks, {next(iter(files))} and so on"]
                if files
                else []
            )
        former = bank.stored.unlisted.get("sub_bank", np.zeros(0)).max(initial=-1)
        if parts and former >= 0 and (further := [outputs.path(x) for x in parts if x > former]):
            lines.append(
                f"The seed's rows stay in their sub-banks; the new ones are in {', '.join(further)}"
            )
        return "\n".join(lines)

    def _store(self, bank: Bank, files: Files, earlier: Iterable[Path]) -> Written:
        request, problem = self._request, self._request.targets[0].problem
        tolerance = tolerance_from(self._arguments, request.stored_loss) or USUAL_TOLERANCE
        work = compression_of(
            bank,
            problem.spectrum,
            problem.approximant,
            tolerance,
            segment=self._arguments.segment_length,
        )
        warn_of(written := work.write(files, self.resources, earlier))
        return written

    def finish(self, summary: str) -> None:
        """Delete the checkpoint, and print the summary."""
        Path(self.checkpoint_path).unlink(missing_ok=True)
        print(f"{summary}\nTime: {time.monotonic() - self._arguments.started:.1f} s")


def check_storable(path: PathLike, request: Request) -> None:
    """Refuse a format that would lose something of the seeds or of any target's templates."""
    names = [name for target in request.targets for name in stored_parameters(target.problem)]
    check_format(
        path, list(dict.fromkeys(names)), request.budget.templates if request.budget else 0
    )
    check_rows(path, request.seeds.rows)


def _models_of(request: Request) -> set[str]:
    """Return GstLAL's names of the approximants that the bank may have."""
    own = {splitters_name(x) for target in request.targets for x in target.problem.models.values}
    return own.union(rows_by_model(Bank(request.seeds.rows)) if request.seeds.count else ())


def exit_status(bank: Bank) -> int:
    """Return 3 for a bank that has missed its coverage, as verify would; else 0."""
    return 3 if shortfall(bank.provenance) else 0
