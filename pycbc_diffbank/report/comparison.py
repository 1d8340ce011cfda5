"""Comparing generators on one problem.

A `Comparison` runs each as a process of its own, makes its bank `searchable`, and verifies all on
the same signals. It also runs `cover` with some budgets, to tell our size at each peer's detection
volume.
"""

import logging
import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..bank.bank import Bank
from ..bank.formats import read_bank
from ..core.arrays import Table
from ..core.errors import InputError, RunError
from ..core.files import make_folder
from ..core.parameters import MASSES_AND_SPINS
from ..core.processes import Cost, run_measured
from ..outputs.columns import search_columns, without_needless_ends
from ..outputs.writing import stored_parameters, write_bank
from ..problem.prepared import PreparedProblem
from ..request.asking import PLACEMENTS
from ..request.request import Request
from ..request.signal_sets import WholeRegion
from ..request.target import Target
from ..searches.rows import templates_of
from ..verification.verify import Verification, verify_targets
from . import run_brute_bank, run_sbank

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Detection volume against size, and our size at another bank's volume.

_GROWTHS = (1.05, 1.3, 2.0)


def volume_figures(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the figures of the population if there is one, else of the uniform family, else of all
    signals.
    """
    return entry.get("population") or entry["families"].get("uniform", entry)


def budgets_to_try(cover: int, others: Sequence[int]) -> list[int]:
    """Return sizes from just above the cover's to past the largest other bank's."""
    sizes = {math.ceil(growth * cover) for growth in _GROWTHS}
    return sorted(sizes | {size for size in [max(others, default=0)] if size > 1.2 * max(sizes)})


def size_at_volume(curve: Sequence[Mapping[str, Any]], volume: float) -> int | None:
    """Return our size at this volume, by interpolating the logarithm of the loss; None if beyond
    the curve.
    """
    kept = np.maximum.accumulate([point["volume_kept"] for point in curve])
    if volume > kept[-1]:
        return None
    gains = -np.log(np.maximum(1 - np.append(kept, volume), 1e-12))
    return round(np.interp(gains[-1], gains[:-1], [point["templates"] for point in curve]))


# ------------------------------------------------------------
# Making another generator's bank fit for a search.

_SBANK_SKY = ("latitude", "longitude", "polarization")


def searchable(bank: Bank, problem: PreparedProblem, generator: str, command: str) -> Bank:
    """Return a peer's bank with the approximant, durations and end frequencies filled in."""
    if (
        generator == "sbank"
    ):  # it keeps the proposal's place on the sky, and its own name for a phase
        kept = {name: bank[name] for name in bank.columns if name not in _SBANK_SKY}
        bank = Bank({name.replace("orbital_phase", "coa_phase"): kept[name] for name in kept})
    columns = without_needless_ends(search_columns(problem, templates_of(bank, problem)))
    record = Request([Target(problem, WholeRegion(), placement=generator)]).to_record()
    return Bank(columns, record | {"generator": generator, "command": command})


# ------------------------------------------------------------
# Running generators one at a time, and verifying every bank on the same signals.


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
        self._budget_command: Sequence[str] = ()

    @property
    def entries(self) -> list[dict[str, Any]]:
        """The figures of each bank verified so far, those that were given last."""
        return sorted(self._entries, key=lambda entry: entry["label"] in self._given)

    @property
    def given_banks(self) -> list[Bank]:
        return [bank for _, bank in self._given.values()]

    def add_ours(self, placement: str, command: Sequence[str]) -> None:
        """`command` runs our generator on the problem, and lacks the placement and the outputs."""
        self._add(placement, partial(self._run_ours, placement, command))

    def add_sbank(self, executable: str | None, convergence: int, timeout: float | None) -> None:
        run_sbank.sbank_options(self._problem)
        self._add(
            "sbank",
            partial(self._run_sbank, executable, convergence, timeout),
            "_raw.hdf",
            "_psd.xml.gz",
        )

    def add_brute_bank(self, tolerance: float, timeout: float | None) -> None:
        run_brute_bank.configuration(self._problem)
        self._add(
            run_brute_bank.PROGRAM,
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
        if self._generators:
            make_folder(self._folder, "--output-dir")

    def add_curve(self, command: Sequence[str]) -> None:
        """`command` is as for `add_ours`, with any population."""
        self._budget_command = command
        self.outputs += [self._folder / f"budget{ending}" for ending in (".hdf", ".log")]

    def run(self, signals: Table, sources: Table | None) -> None:
        """Run each generator and verify each bank. One that fails is noted, and the rest go on."""
        self._signals = {Target(self._problem, WholeRegion(), placement="other"): signals}
        self._sources = sources
        for label, (given, bank) in self._given.items():
            self._verify(label, given, bank, None)
        for label, generator in self._generators.items():
            log.warning("Running %s.", label)
            log.info("Waiting for %s.", label)
            try:
                path, cost = generator()
                self._verify(label, str(path), read_bank(path), cost)
            except (RunError, InputError) as error:
                self.failures[label] = f"{label} made no bank: {str(error).rstrip('.')}."
                log.error("%s The other results are kept.", self.failures[label])
        if self._budget_command and "cover" in self.results:
            try:
                self._trace_curve()
            except (RunError, InputError) as error:
                self.failures["budget"] = f"A run with a budget failed: {str(error).rstrip('.')}."
                log.error(self.failures["budget"])

    def _trace_curve(self) -> None:
        """Build and verify our bank at several budgets."""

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
            command = [*self._budget_command, f"--num-templates={size}", f"--output-file={path}"]
            run_measured(command, self._folder / "budget.log")
            add(verify_targets(read_bank(path), self._signals, self._sources).summary)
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
        command = run_sbank.sbank_command(
            run_sbank.find_sbank(executable), self._problem, psd, raw, convergence, self._seed
        )
        run_sbank.write_psd(self._problem, psd)
        return self._run_peer("sbank", command, raw, timeout)

    def _run_brute_bank(self, tolerance: float, timeout: float | None) -> tuple[Path, Cost]:
        raw = self._folder / f"{run_brute_bank.PROGRAM}_raw.hdf"
        command = run_brute_bank.command(self._problem, self._folder, raw, tolerance, self._seed)
        return self._run_peer(run_brute_bank.PROGRAM, command, raw, timeout)

    def _run_peer(
        self, label: str, command: Sequence[str], raw: Path, timeout: float | None
    ) -> tuple[Path, Cost]:
        raw.unlink(missing_ok=True)
        cost = run_measured(command, self._folder / f"{label}.log", timeout)
        bank = searchable(read_bank(raw), self._problem, label, shlex.join(command))
        paths = self._bank_paths(label)
        write_bank(replace(bank, provenance={**bank.provenance, "noise": self._noise}), *paths)
        return paths[0], cost

    def _verify(self, label: str, path: str, bank: Bank, cost: Cost | None) -> None:
        result = verify_targets(bank, self._signals, self._sources)
        self.results[label] = bank, result
        self._entries.append(
            {"label": label, "bank_file": path, **(asdict(cost) if cost else {}), **result.summary}
        )
