"""The work of pycbc_diffbank_compare."""

import logging
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..bank import Bank
from ..distributed.job import make_job
from ..errors import InputError, RunError
from ..files.atomic import check_outputs, write_bytes
from ..io.banks import read_bank, write_bank
from ..peers import sbank
from ..peers.process import Cost, run_measured
from ..peers.rewrite import searchable
from ..report import tables
from ..verification.verify import Verification, judge
from . import generate
from .command import FAILED
from .judging import signals_from, write_json
from .parsing import Given, as_words
from .problem_options import input_files, noise_record, problem_from, write_psd_output

_NOT_PASSED_ON = ("placement", "config_file", "config_section", "quiet", "psd_output")
_SBANK_CONVERGENCE = 1000

log = logging.getLogger(__name__)


class Comparison:
    """Everything is checked on construction, before any generator runs."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._folder = arguments, Path(arguments.output_dir)
        self._convergence = _convergence(arguments)
        self._problem = problem_from(arguments)
        self._generators: dict[str, Callable[[], tuple[Path, Cost]]] = {}
        for placement in arguments.placement:
            make_job(
                self._problem,
                placement,
                arguments.coverage,
                arguments.n_eff,
                arguments.random_seed,
                (),
                False,
            )
            self._generators[placement] = partial(self._run_ours, placement)
        if not arguments.no_sbank:
            sbank.sbank_options(self._problem)
            self._generators["sbank"] = self._run_sbank
        self._given = self._given_banks()
        self._banks = {label: read_bank(path) for label, path in self._given.items()}
        self._check_outputs()
        self._signals = signals_from(arguments, self._problem)
        self._entries: list[dict[str, Any]] = []
        self._results: dict[str, tuple[Bank, Verification]] = {}
        self._failures: dict[str, str] = {}

    def run(self) -> int:
        write_psd_output(self._arguments, self._problem)
        for label, given in self._given.items():
            self._judge(label, given, self._banks[label], None)
        try:
            for label, generator in self._generators.items():
                log.warning("Running %s.", label)
                try:
                    path, cost = generator()
                    self._judge(label, str(path), read_bank(path), cost)
                except (RunError, InputError) as error:
                    self._failures[label] = f"{label} made no bank: {str(error).rstrip('.')}."
                    log.error("%s The other results are kept.", self._failures[label])
        finally:  # also when interrupted, hours into sbank
            self._report()
        return FAILED if self._failures else 0

    def _given_banks(self) -> dict[str, str]:
        given: dict[str, str] = {}
        for entry in self._arguments.with_bank or ():
            label, _, path = entry.partition("=")
            if not (label and path) or label in given or label in self._generators:
                raise InputError(
                    f"--with-bank {entry}: give LABEL=FILE, with a label that no other "
                    "bank in the comparison has."
                )
            given[label] = path
        if not (given or self._generators):
            raise InputError("There is nothing to compare; name a placement or a bank.")
        return given

    def _check_outputs(self) -> None:
        arguments = self._arguments
        try:
            if self._generators:
                self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {self._folder}: {error.strerror}. Choose "
                "another --output-dir."
            ) from None
        kept = [
            self._folder / f"{label}{ending}"
            for label in self._generators
            for ending in (".hdf", ".xml.gz", ".log")
        ]
        if "sbank" in self._generators:
            kept += [self._folder / "sbank_raw.hdf", self._folder / "sbank_psd.xml.gz"]
        check_outputs(
            filter(
                None, [arguments.output_json, arguments.output_html, arguments.psd_output, *kept]
            ),
            filter(
                None, [arguments.injection_file, *self._given.values(), *input_files(arguments)]
            ),
        )

    def _bank_paths(self, label: str) -> list[Path]:
        endings = (".hdf",) if self._problem.region.extra else (".hdf", ".xml.gz")
        return [self._folder.absolute() / f"{label}{ending}" for ending in endings]

    def _run_ours(self, placement: str) -> tuple[Path, Cost]:
        known = generate.parser().options
        shared: list[Given] = [
            given
            for given in self._arguments.given
            if given.spelling in known and given.dest not in _NOT_PASSED_ON
        ]
        paths = self._bank_paths(placement)
        Path(f"{paths[0]}.checkpoint").unlink(missing_ok=True)  # resuming would falsify the time
        command = [
            sys.executable,
            "-m",
            generate.__name__,
            *as_words(shared),
            "--placement",
            placement,
            "--output-file",
            *map(str, paths),
        ]
        return paths[0], run_measured(command, self._folder / f"{placement}.log")

    def _run_sbank(self) -> tuple[Path, Cost]:
        arguments, executable = self._arguments, sbank.find_sbank(self._arguments.sbank_executable)
        psd, raw = self._folder / "sbank_psd.xml.gz", self._folder / "sbank_raw.hdf"
        sbank.write_psd(self._problem, psd)
        raw.unlink(missing_ok=True)
        command = sbank.sbank_command(
            executable, self._problem, psd, raw, self._convergence, arguments.random_seed
        )
        cost = run_measured(command, self._folder / "sbank.log", arguments.sbank_timeout)
        bank = searchable(read_bank(raw), self._problem, "sbank", shlex.join(command))
        paths = self._bank_paths("sbank")
        write_bank(
            replace(bank, provenance={**bank.provenance, "noise": noise_record(arguments)}), *paths
        )
        return paths[0], cost

    def _judge(self, label: str, path: str, bank: Bank, cost: Cost | None) -> None:
        result = judge(bank, self._problem, self._signals)
        self._results[label] = bank, result
        self._entries.append(
            {"label": label, "bank_file": path, **(asdict(cost) if cost else {}), **result.summary}
        )

    def _report(self) -> None:
        arguments = self._arguments
        entries = sorted(self._entries, key=lambda entry: entry["label"] in self._given)
        write_json(arguments, self._problem, {"banks": entries, "failures": self._failures})
        if not entries:
            return
        rows, verdict = tables.comparison_rows(entries), _verdict(entries)
        if arguments.output_html:
            from ..report.page import render_page

            write_bytes(
                arguments.output_html,
                render_page(
                    "Comparison of template banks",
                    [verdict, *self._failures.values()],
                    None,
                    rows,
                    {entry["label"]: self._results[entry["label"]] for entry in entries},
                    self._problem,
                    arguments.command,
                ),
            )
        print(tables.as_text(rows), verdict, sep="\n\n")


def _convergence(arguments: Namespace) -> int:
    """sbank's own spelling counts here too, so it must not be reported as ignored."""
    theirs = [given for given in arguments.given if given.spelling == "--convergence-threshold"]
    arguments.given = tuple(given for given in arguments.given if given not in theirs)
    threshold = arguments.sbank_convergence_threshold
    if threshold is None:
        text = " ".join(theirs[-1].values) if theirs else str(_SBANK_CONVERGENCE)
        threshold = int(text) if text.isdecimal() else 0
    if threshold < 1 or not (arguments.sbank_timeout is None or arguments.sbank_timeout > 0):
        raise InputError("sbank's convergence threshold and timeout must be positive numbers.")
    return int(threshold)


def _verdict(entries: list[dict[str, Any]]) -> str:
    def lowest(entry: dict[str, Any]) -> float:
        return min(family["coverage"] for family in entry["families"].values())

    best, smallest = max(entries, key=lowest), min(entries, key=lambda entry: entry["templates"])
    return (
        f"Best covered: {best['label']}, at least {lowest(best):.2%} of each family, with "
        f"{best['templates']:,} templates. "
        + (
            "It is also the smallest."
            if smallest["templates"] == best["templates"]
            else f"Smallest: {smallest['label']}, {smallest['templates']:,} templates, at least "
            f"{lowest(smallest):.2%}."
        )
    )
