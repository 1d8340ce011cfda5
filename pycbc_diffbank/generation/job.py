"""Everything that decides a bank, and nothing that does not (such as the number of workers)."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..arrays import Table
from ..bank import Bank, physical_columns
from ..compression.settings import check_storing
from ..errors import InputError
from ..io.atomic import PathLike
from ..io.checkpoint import table_digest
from ..matching.given_signals import problem_around
from ..matching.trial import TriedProblem, seconds_for_point, tried, with_filter_loss
from ..matching.tried import with_findings
from ..noise.spectrum import Spectrum, sensitivity_in_band
from ..parameters import row_count
from ..placement.cover.state import audit_size
from ..problem import gstlal
from ..problem.problem import LOWEST_MATCH, Problem
from ..problem.rows.models import model_files
from ..verification.demands import (
    Demand,
    Record,
    further_demands,
    inherited,
    regions_of,
    signals_record,
)
from ..verification.promises import Promise, make_promise
from .budget import Budget, make_budget
from .lineage import lineage_of
from .seeds import seed_digest, seed_templates

PLACEMENTS = ("cover", "random", "stochastic")
_MOST_POINTS = 10**6
# Settings that files of earlier releases lack, and that their other settings imply.
_ADDED_SETTINGS = {"seed_rows_digest", "other_regions"}
# Those that files of earlier releases lack, with the one value that they had.
_FORMER_SETTINGS = {"duration_estimate": "merger", "search": "pycbc", "coverage_of": "region"}

log = logging.getLogger(__name__)


class GivenSignals(NamedTuple):
    signals: Table
    templates: Table  # for each, the one that equals it
    share: float  # that must be covered
    record: Record


@dataclass(frozen=True, eq=False)
class Job:
    problem: TriedProblem
    placement: str
    coverage: float
    n_eff: int
    seed: int
    seed_templates: Table
    prune_seed: bool
    shards: int = 1
    worst_match: float | None = None
    budget: Budget | None = None
    lineage: Table = field(default_factory=dict)
    other_regions: Sequence[Record] = ()  # that the seeds were made for
    detectors: Sequence[Spectrum] = ()
    given: GivenSignals | None = None
    promise: Promise = Promise()  # noqa: RUF009
    # A further demand is met by a job of its own. That has a label, and if its region is another
    # one, it knows the problem by whose rules the earlier templates name their models.
    label: str = ""
    earlier: TriedProblem | None = None

    @property
    def share(self) -> float:
        """That of this demand's signals which must be covered."""
        return self.given.share if self.given else self.coverage

    @cached_property
    def sample(self) -> Table | None:
        """The population that is promised, as weighted points; None if it is uniform."""
        if (population := self.promise.population) is None:
            return None
        points = self.problem.chart.nearest_points(physical_columns(population))[0]
        return {"points": points, "weight": population["weight"]}

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the cover. A budget is spent afterwards, so another can reuse the same cover."""
        seeded = row_count(self.seed_templates) > 0
        demands = {
            "compression_tolerance": self.problem.stored_loss,
            "other_regions": list(self.other_regions),
            "detector_digests": [
                sensitivity_in_band(one, self.problem.f_low, self.problem.f_upper).digest
                for one in self.detectors
            ],
            "cover_signals": self.given and self.given.record,
        }
        return {
            **self.problem.record(),
            **{name: value for name, value in demands.items() if value},
            **self.promise.settings,
            "placement": self.placement,
            "coverage": self.coverage,
            "n_eff": self.n_eff,
            "random_seed": self.seed,
            "prune_seed": self.prune_seed,
            "shards": self.shards,
            "worst_match_floor": self.worst_match,
            "seed_bank_digest": seed_digest(self.problem, self.seed_templates) if seeded else None,
            "seed_rows_digest": table_digest(self.seed_templates) if seeded else None,
            "model_file_digests": [
                hashlib.sha256(path.read_bytes()).hexdigest()
                for path in model_files(self.problem.approximant)
            ],
        }


def make_job(
    problem: Problem,
    placement: str,
    coverage: float | None,
    n_eff: int | None,
    seed: int,
    seed_banks: Sequence[Bank],
    prune_seed: bool,
    shards: int = 1,
    *,
    worst_match: float | None = None,
    num_templates: int | None = None,
    population: Table | None = None,
    replace_region: bool = False,
    restart_seed: bool = False,
    detectors: Sequence[Spectrum] = (),
    signals: Table | None = None,
    signals_file: PathLike | None = None,
    compression_tolerance: float | None = None,
    coverage_of: str = "region",
) -> Job:
    if placement not in PLACEMENTS:
        raise InputError(f"There is no placement {placement!r}; choose {', '.join(PLACEMENTS)}.")
    if placement != "cover" and not problem.differentiable:
        name = next(one.name for one in problem.models.values if one.formulas is None)
        raise InputError(
            f"The {placement} placement needs derivatives, and PyCBC's {name} has none. Use "
            "--placement cover, which needs none."
        )
    if (replace_region or restart_seed) and not seed_banks:
        raise InputError(
            "--replace-region and --restart-seed need a seed bank; give one, or drop them."
        )
    if len(detectors) == 1:
        raise InputError("--cover-each-detector needs several spectra; give them, or drop it.")
    if coverage_of == "population" and (
        placement != "cover" or worst_match is not None or signals is not None
    ):
        raise InputError(
            "--coverage-of population leaves rare signals uncovered, by the cover placement. Drop "
            "it, or drop --placement, --worst-match and --cover-signals."
        )
    promise, given = make_promise(problem, coverage_of, population), None
    if signals is not None:
        if placement != "cover" or shards > 1 or worst_match or num_templates:
            raise InputError(
                "--cover-signals makes the smallest cover in one task. Drop --placement, --shard, "
                "--worst-match and --num-templates."
            )
        problem, templates = problem_around(problem, signals)
        share, coverage = (1.0, None) if coverage in (None, 1) else (float(coverage), coverage)  # type: ignore[arg-type]
        given = GivenSignals(signals, templates, share, signals_record(signals, signals_file))
    if coverage is None:
        coverage = 0.99 if placement == "cover" else 0.9
    if not 0 < coverage <= 0.9999:
        raise InputError(f"The coverage is {coverage:g}; give a share above 0 and up to 0.9999.")
    if n_eff is not None and not 2 <= n_eff <= _MOST_POINTS:
        raise InputError(f"n_eff is {n_eff}; give a number of points from 2 to {_MOST_POINTS}.")
    if seed < 0:
        raise InputError(f"The random seed is {seed}; give one that is not negative.")
    if prune_seed and (placement != "cover" or not seed_banks):
        raise InputError(
            "Pruning needs a seed bank and the cover placement; give both, or drop --prune-seed."
        )
    if placement != "cover" and not (worst_match is None and num_templates is None):
        raise InputError(
            "--worst-match and --num-templates need the cover placement; choose it, or drop them."
        )
    if (
        worst_match is not None
        and not LOWEST_MATCH <= worst_match <= 0.9999 * (problem.keep_snr or 1) ** 1.5
    ):
        raise InputError(
            f"The worst match is {worst_match:g}; give one from {LOWEST_MATCH} to 0.9999, and "
            "well below any share of SNR to keep."
        )
    if problem.search == "gstlal":
        gstlal.warn_of_differences(problem)
    with threadpool_limits(1):
        problem = with_filter_loss(tried(problem))
    if compression_tolerance is not None:
        check_storing(problem.record(), compression_tolerance)
        if compression_tolerance > (room := problem.mismatch_at(max(problem.matches.values)) / 3):
            raise InputError(
                f"The compression tolerance takes too much of the mismatch allowed. Give one "
                f"below {room:.2g}."
            )
        problem = with_findings(problem, stored_loss=float(compression_tolerance))
    if n_eff is None:
        n_eff = audit_size(coverage, 0, 10)
        if placement == "cover":
            n_eff = audit_size(coverage, seconds_for_point(problem))
    seeds, distinct = seed_templates(problem, seed_banks, restart_seed)
    records = (
        [] if replace_region else [x for bank in seed_banks for x in regions_of(bank.provenance)]
    )
    return Job(
        problem,
        placement,
        float(coverage),
        int(n_eff),
        int(seed),
        seeds,
        bool(prune_seed),
        shards,
        None if worst_match is None else float(worst_match),
        make_budget(problem, num_templates, population, promise),
        lineage_of(seed_banks, distinct, seeds, restart_seed),
        records if given else inherited(problem.untried, records, restart_seed, promise),
        tuple(detectors),
        given,
        promise,
    )


def jobs_of(job: Job) -> list[Job]:
    """One for each demand, the job's own first."""
    own = Demand(job.problem.untried, "", job.given and job.given.signals, job.promise)
    remedy = "Give --replace-region to forget them."
    jobs = [job]
    further = further_demands(own, job.other_regions, job.detectors, remedy)
    for problem, label, signals, promise in further:
        is_own, given = problem.region is own.problem.region, None
        if signals is not None:
            share = job.given.share if job.given and is_own else 1.0
            problem, templates = problem_around(problem, signals)
            given = GivenSignals(signals, templates, share, {})
        with threadpool_limits(1):
            problem = with_filter_loss(tried(problem))
        problem = with_findings(problem, stored_loss=job.problem.stored_loss)
        earlier = None if is_own else job.problem
        jobs.append(
            replace(
                job, problem=problem, given=given, promise=promise, label=label, earlier=earlier
            )
        )
    return jobs


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    """The settings in which a stored record and another differ, by name; empty if they agree."""
    found = []
    for name in sorted((first.keys() | second.keys()) - (_ADDED_SETTINGS - first.keys())):
        one, other = (record.get(name, _FORMER_SETTINGS.get(name)) for record in (first, second))
        if isinstance(one, Mapping) and isinstance(other, Mapping):
            found.append(differences(one, other))
        elif _plain(one) != _plain(other):
            found.append(
                f"the {name.partition('_digest')[0].replace('_', ' ')}"
                if "_digest" in name
                else f"{name} ({one}, not {other})"
            )
    return ", ".join(filter(None, found))


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value))
