"""Everything that decides a bank, and nothing that does not, such as the number of workers."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..core.arrays import Indices, Table
from ..core.errors import InputError
from ..core.parameters import row_count, take
from ..core.provenance import packed, table_digest
from ..noise.spectrum import Spectrum, outlined, sensitivity_in_band
from ..problem.prepared import PreparedProblem
from ..problem.rules import model_files
from .record import Record
from .signal_sets import held_for_budget
from .target import Target


@dataclass(frozen=True, eq=False)
class Seeds:
    """The templates that a run starts from, with their hashes and other `metadata`;
    see seeds.py.
    """

    rows: Table  # the distinct ones, with all that shapes their waveforms made explicit
    metadata: Table  # what else the banks' rows hold
    prune: bool = False

    @property
    def count(self) -> int:
        return row_count(self.rows) if self.rows else 0

    def numbered(self, rows: Indices) -> Table:
        """Return these of them, each with a `seed_number` that counts from 1."""
        return take(self.rows, rows) | {"seed_number": rows + 1.0}


class Budget(NamedTuple):
    """A number of templates, and the sources to serve with them; None for those of the targets."""

    templates: int
    population: Table | None  # the sources that they serve; None for the targets' own


@dataclass(frozen=True, eq=False)
class Request:
    """What a bank must meet, and what it starts from.

    Every target must also hold in each of the `detectors`. `stored_loss` is the mismatch left for
    storing waveforms. `notes` are recorded for the reader, and decide nothing.
    """

    targets: Sequence[Target]  # the latest first; all have one spectrum and one search
    detectors: Sequence[Spectrum] = ()  # in each of which every target must hold as well
    seeds: Seeds = Seeds({}, {})
    budget: Budget | None = None
    random_seed: int = 0
    shards: int = 1
    stored_loss: float = 0.0  # the mismatch to leave room for, for storing the waveforms
    notes: Mapping[str, Any] = field(default_factory=dict)  # where things came from

    @cached_property
    def all_targets(self) -> list[Target]:
        """The targets with their labels, and then each of them in each detector."""
        own = [
            replace(target, number=number, label=_label(target, number))
            for number, target in enumerate(self.targets)
        ]
        names = [spectrum.name.removeprefix("the noise model ") for spectrum in self.detectors]
        if len(set(names)) < len(names):
            names = [f"detector {number}" for number in range(1, len(names) + 1)]
        return own + [
            replace(
                target,
                problem=target.problem.but(spectrum=spectrum),
                label=", ".join(filter(None, [target.label, name])),
            )
            for target in own
            for spectrum, name in zip(self.detectors, names)
        ]

    def settings(self, findings: Mapping[int, Mapping[str, Any]] | None = None) -> dict[str, Any]:
        """Return what decides the cover, with any `findings` on each target, by its number.

        A budget is allocated afterwards, so that another can go on from the same checkpoint.
        """
        first, *others = (
            {**target.record(), **(findings or {}).get(number, {})}
            for number, target in enumerate(self.targets)
        )
        problem = self.targets[0].problem
        seeds = table_digest(self.seeds.rows) if self.seeds.count else None
        optional = {
            "other_regions": others,
            "compression_tolerance": self.stored_loss,
            "detector_digests": [
                sensitivity_in_band(one, problem.f_low, problem.f_upper).digest
                for one in self.detectors
            ],
        }
        return (
            first
            | {name: value for name, value in optional.items() if value}
            | {
                "random_seed": self.random_seed,
                "prune_seed": self.seeds.prune,
                "shards": self.shards,
                "seed_bank_digest": seeds,
                "seed_rows_digest": seeds,
                "model_file_digests": [
                    hashlib.sha256(path.read_bytes()).hexdigest()
                    for path in model_files(problem.approximant)
                ],
            }
        )

    def to_record(
        self, findings: Mapping[int, Mapping[str, Any]] | None = None, whole: bool = False
    ) -> dict[str, Any]:
        """Return the request as JSON that needs no other file. Unless it is to be `whole`, as for a
        merge, a large population is thinned."""
        problems = [target.problem for target in self.targets]
        band = min(one.f_low for one in problems), max(one.f_upper for one in problems)
        spectra = {"spectrum": problems[0].spectrum}
        spectra |= {f"detector{index}": one for index, one in enumerate(self.detectors)}
        tables = {}
        for name, spectrum in spectra.items():
            held = outlined(spectrum, *band)
            tables[name] = {"frequencies": held.frequencies, "psd": held.psd}
        for target in self.targets:
            tables |= target.signals.tables(whole)
        sources = self.budget and self.budget.population
        if sources and not whole and not self.targets[0].signals.weighted:  # A shard has its own.
            tables["budget"] = held_for_budget(sources)
        return {
            **self.notes,
            **self.settings(findings),
            **({"num_templates": self.budget.templates} if self.budget else {}),
            **({"detector_names": [one.name for one in self.detectors]} if self.detectors else {}),
            "spectrum_name": problems[0].spectrum.name,
            "inputs": {name: packed(table) for name, table in tables.items()},
        }

    @classmethod
    def from_record(
        cls, record: Record, first: Target | None = None, detectors: Sequence[Spectrum] = ()
    ) -> "Request":
        """Return the request of a bank or a shard, without the seeds and the budget's sources.

        A `first` target takes the place of the record's, and the others are then in its spectrum.
        Unless `detectors` are given, they are the record's if that spectrum is.
        """
        first = first or record.target(0, record.problem(0)).posed()
        try:
            others = [
                record.target(index, record.problem(index, first.problem)).posed()
                for index in range(1, len(record))
            ]
        except InputError as error:
            raise InputError(
                f"The bank was made for other signals too. {error} To test one region alone, give "
                "its bounds; or give the signals."
            ) from None
        templates = record.get("num_templates")
        return cls(
            [first, *others],
            detectors or detectors_of(record, first.problem),
            budget=templates and Budget(templates, None),
            random_seed=record.get("random_seed", 0),
            shards=record.get("shards", 1),
            stored_loss=record.stored_loss,
            notes=record.notes,
        )


def detectors_of(record: Record, problem: PreparedProblem) -> list[Spectrum]:
    """Return the detectors that a bank was made for, if the problem has the bank's spectrum."""
    if not (record.has_detectors and record.has_spectrum(problem.spectrum)):
        return []
    return record.spectra((problem.f_low, problem.f_upper))[1]


def _label(target: Target, number: int) -> str:
    """Return what a summary calls a target; nothing for the first."""
    kind = "region" if target.signals.count == math.inf else "set"
    return f"{kind} {number + 1}" if number else ""
