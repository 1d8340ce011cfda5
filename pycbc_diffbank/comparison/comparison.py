"""Running generators one at a time, and judging every bank on the same signals."""

import logging
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..arrays import Table
from ..bank import Bank
from ..errors import InputError, RunError
from ..generation.output import stored_parameters, write_bank
from ..io.banks import read_bank
from ..parameters import MASSES_AND_SPINS
from ..problem.prepared import PreparedProblem
from ..request.asking import PLACEMENTS
from ..request.signals import WholeRegion
from ..request.target import Target
from ..verification.verify import Verification, judge
from . import brute_bank, sbank
from .process import Cost, run_measured
from .rewrite import searchable
from .volume_curve import budgets_to_try, size_at_volume, volume_figures

log = logging.getLogger(__name__)


class Comparison:
    """Add generators and banks, which checks them; then `run`."""

    def __init__(
        self, problem: PreparedProblem, folder: Path, noise: Mapping[str, Any], seed: int
    ) -> None:
        self._problem, self._folder, self._noise, self._seed = problem, folder, noise, seed
        self._generators: dict[str, Callable[[], tuple[Path, Cost]]] = {}
        self._given: dict[str, tuple[str, Bank]] = {}
        self._entries: list[dict[str, Any]] = []
        self.results: dict[str, tuple[Bank, Verification]] = {}
        self.failures: dict[str, str] = {}
        self.outputs: list[Path] = []
        self.curve: list[dict[str, Any]] = []  # of cover's volume against its size
        self._spending: Sequence[str] = ()

    @property
    def entries(self) -> list[dict[str, Any]]:
        """The figures of each bank judged so far, those that were given last."""
        return sorted(self._entries, key=lambda entry: entry["label"] in self._given)

    @property
    def given_banks(self) -> list[Bank]:
        return [bank for _, bank in self._given.values()]

    def add_ours(self, placement: str, command: Sequence[str]) -> None:
        """`command` runs our generator on the problem, and lacks the placement and the outputs."""
        self._add(placement, partial(self._run_ours, placement, command))

    def add_sbank(self, executable: str | None, convergence: int, timeout: float | None) -> None:
        sbank.sbank_options(self._problem)
        self._add(
            "sbank",
            partial(self._run_sbank, executable, convergence, timeout),
            "_raw.hdf",
            "_psd.xml.gz",
        )

    def add_brute_bank(self, tolerance: float, timeout: float | None) -> None:
        brute_bank.configuration(self._problem)
        self._add(
            brute_bank.PROGRAM,
            partial(self._run_brute_bank, tolerance, timeout),
            "_raw.hdf",
            "_psd.txt",
            ".ini",
        )

    def add_bank(self, label: str, path: str) -> None:
        if not (label and path) or label in self._given or label in self._generators:
            raise InputError(
                f"--with-bank {label}={path}: give LABEL=FILE, with a label that no other "
                "bank in the comparison has."
            )
        self._given[label] = path, read_bank(path)

    def make_folder(self) -> None:
        if not (self._given or self._generators):
            raise InputError("There is nothing to compare; name a placement or a bank.")
        try:
            if self._generators:
                self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {self._folder}: {error.strerror}. Choose "
                "another --output-dir."
            ) from None

    def add_curve(self, command: Sequence[str]) -> None:
        """`command` is as for `add_ours`, with any population."""
        self._spending = command
        self.outputs += [self._folder / f"budget{ending}" for ending in (".hdf", ".log")]

    def run(self, signals: Table, sources: Table | None) -> None:
        self._signals = {Target(self._problem, WholeRegion(), placement="other"): signals}
        self._sources = sources
        for label, (given, bank) in self._given.items():
            self._judge(label, given, bank, None)
        for label, generator in self._generators.items():
            log.warning("Running %s.", label)
            log.info("Waiting for %s.", label)
            try:
                path, cost = generator()
                self._judge(label, str(path), read_bank(path), cost)
            except (RunError, InputError) as error:
                self.failures[label] = f"{label} made no bank: {str(error).rstrip('.')}."
                log.error("%s The other results are kept.", self.failures[label])
        if self._spending and "cover" in self.results:
            try:
                self._trace_curve()
            except (RunError, InputError) as error:
                self.failures["budget"] = f"A run with a budget failed: {str(error).rstrip('.')}."
                log.error(self.failures["budget"])

    def _trace_curve(self) -> None:
        def add(summary: Mapping[str, Any]) -> None:
            figures = volume_figures(summary)
            self.curve.append(
                {"templates": summary["templates"]}
                | {key: figures[key] for key in ("volume_kept", "volume_kept_error")}
            )

        cover = self.results["cover"][1].summary
        peers = [entry for entry in self._entries if entry["label"] not in PLACEMENTS]
        add(cover)
        path = self._folder.absolute() / "budget.hdf"
        for size in budgets_to_try(cover["templates"], [entry["templates"] for entry in peers]):
            log.warning("Running cover with a budget of %d templates.", size)
            command = [*self._spending, f"--num-templates={size}", f"--output-file={path}"]
            run_measured(command, self._folder / "budget.log")
            add(judge(read_bank(path), self._signals, self._sources).summary)
        for entry in peers:
            entry["our_size_at_its_volume"] = size_at_volume(
                self.curve, volume_figures(entry)["volume_kept"]
            )

    def _add(self, label: str, generator: Callable[[], tuple[Path, Cost]], *endings: str) -> None:
        self._generators[label] = generator
        self.outputs += [
            self._folder / f"{label}{ending}" for ending in (".hdf", ".xml.gz", ".log", *endings)
        ]

    def _bank_paths(self, label: str) -> list[Path]:
        further = set(stored_parameters(self._problem)) - set(MASSES_AND_SPINS)
        endings = (".hdf",) if further else (".hdf", ".xml.gz")
        return [self._folder.absolute() / f"{label}{ending}" for ending in endings]

    def _run_ours(self, placement: str, command: Sequence[str]) -> tuple[Path, Cost]:
        paths = self._bank_paths(placement)
        Path(f"{paths[0]}.checkpoint").unlink(missing_ok=True)  # resuming would falsify the time
        command = [*command, "--placement", placement, "--output-file", *map(str, paths)]
        return paths[0], run_measured(command, self._folder / f"{placement}.log")

    def _run_sbank(
        self, executable: str | None, convergence: int, timeout: float | None
    ) -> tuple[Path, Cost]:
        psd, raw = self._folder / "sbank_psd.xml.gz", self._folder / "sbank_raw.hdf"
        command = sbank.sbank_command(
            sbank.find_sbank(executable), self._problem, psd, raw, convergence, self._seed
        )
        sbank.write_psd(self._problem, psd)
        return self._run_peer("sbank", command, raw, timeout)

    def _run_brute_bank(self, tolerance: float, timeout: float | None) -> tuple[Path, Cost]:
        raw = self._folder / f"{brute_bank.PROGRAM}_raw.hdf"
        command = brute_bank.command(self._problem, self._folder, raw, tolerance, self._seed)
        return self._run_peer(brute_bank.PROGRAM, command, raw, timeout)

    def _run_peer(
        self, label: str, command: Sequence[str], raw: Path, timeout: float | None
    ) -> tuple[Path, Cost]:
        raw.unlink(missing_ok=True)
        cost = run_measured(command, self._folder / f"{label}.log", timeout)
        bank = searchable(read_bank(raw), self._problem, label, shlex.join(command))
        paths = self._bank_paths(label)
        write_bank(replace(bank, provenance={**bank.provenance, "noise": self._noise}), *paths)
        return paths[0], cost

    def _judge(self, label: str, path: str, bank: Bank, cost: Cost | None) -> None:
        result = judge(bank, self._signals, self._sources)
        self.results[label] = bank, result
        self._entries.append(
            {"label": label, "bank_file": path, **(asdict(cost) if cost else {}), **result.summary}
        )
