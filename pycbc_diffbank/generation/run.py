"""Making a bank, start to finish."""

import itertools
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Column
from ..bank import Bank
from ..errors import InputError
from ..io.atomic import PathLike, check_outputs
from ..matching.resolution import Agreement, resolved, unresolved
from ..matching.trial import interpolated, seconds_for_point, space_of
from ..matching.tried import Resolution, with_findings
from ..noise.roll_off import warn_of_roll_off
from ..parameters import chirp_scale, row_count
from ..placement.cover.size import Measurement, is_measurable, measure_cover
from ..placement.cover.volume import shares_of_budget
from ..placement.forecast import (
    Forecast,
    Size,
    forecast_of,
    match_within,
    memory_of,
    predicted_size,
)
from ..placement.paper.sampling import NoDensityError
from ..problem.priors.population import read_population
from ..problem.problem import Problem
from .assembly import assemble, kept_seeds, new_count
from .budget import Budget
from .final_check import final_agreement, record_of
from .job import Job, make_job
from .memory import memory_limit
from .plan import make_plan, spending_plan, survey_for
from .runner import SCHEDULER_TIMEOUT, Resources, run_tasks
from .state import Checkpoint, RunState

MAX_TEMPLATES = 50_000_000
_WORTH_FORECASTING = 20_000
_MARGIN_SCATTER = 0.04  # between two samples of pairs; it would double the misses
_MOST_ATTEMPTS = 4
_ROUGHNESS = 10  # the survey alone counts a few times too few templates in six dimensions

log = logging.getLogger(__name__)


def generate(
    problem: Problem,
    *,
    placement: str = "cover",
    coverage: float | None = None,
    n_eff: int | None = None,
    seed: int = 0,
    seed_banks: Sequence[Bank] = (),
    prune_seed: bool = False,
    processes: int = 1,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_interval: float = 60.0,
    max_templates: float = MAX_TEMPLATES,
    progress: bool = False,
    scheduler_timeout: float = SCHEDULER_TIMEOUT,
    worst_match: float | None = None,
    num_templates: int | None = None,
    population: Mapping[str, Column] | PathLike | None = None,
) -> Bank:
    """Build a bank.

    Parameters
    ----------
    placement
        "cover", or the paper's "random" or "stochastic".
    coverage, n_eff
        The share of signals that must reach the minimal match (0.99 for "cover", else 0.9), and
        the number of effectualness points that measure it (enough to resolve it).
    seed
        One random seed gives one bank, whatever the number of workers.
    seed_banks, prune_seed
        Templates to start from, and whether to drop those of them that are not needed.
    processes, scheduler
        How many processes place slabs, or the address of a Dask scheduler whose workers do.
    checkpoint, checkpoint_interval
        A file to resume from if it exists, and to save to every so many seconds and at the end.
        Delete it once the bank is written.
    max_templates
        A request that is predicted to need more is refused.
    progress
        Whether to show a progress bar.
    scheduler_timeout
        The seconds for which the scheduler may have no worker.
    worst_match
        Hunt and fill until no point below this match is found.
    num_templates, population
        A budget, and the sources on which what the cover leaves of it is spent: columns with an
        optional `weight`, or a file. By default they are uniform in the region.

    Examples
    --------
    >>> stricter = diffbank.generate(problem, worst_match=0.97, seed=1)
    >>> stricter.provenance["worst_match"]["match"] >= 0.97
    True
    """
    check_outputs([] if checkpoint is None else [checkpoint])
    parameters = problem.region.parameters()
    resources = Resources(processes, scheduler, progress, scheduler_timeout)
    warn_of_roll_off(problem.spectrum, problem.f_low, problem.f_upper)
    run = Generation(
        make_job(
            problem,
            placement,
            coverage,
            n_eff,
            seed,
            seed_banks,
            prune_seed,
            worst_match=worst_match,
            num_templates=num_templates,
            population=None if population is None else read_population(population, parameters),
        ),
        Checkpoint(checkpoint, checkpoint_interval),
    )
    run.check_size(max_templates)
    run.check_memory(resources)
    return run.bank(resources)


def forecast(
    problem: Problem, *, placement: str = "cover", coverage: float | None = None
) -> Forecast:
    """Predict a bank's `templates`, `cpu_seconds` and `memory_bytes` without placing any.

    Parameters
    ----------
    problem
        What the bank is for.
    placement, coverage
        As for `generate`.

    Examples
    --------
    >>> 0.7 < diffbank.forecast(problem).templates / len(bank) < 1.3
    True
    """
    return forecast_job(make_job(problem, placement, coverage, None, 0, (), False))


def forecast_job(job: Job) -> Forecast:
    return Generation(job, Checkpoint(None, 0), rough=True).forecast()


class Generation:
    """A job that is checked, surveyed and planned, with whatever its checkpoint holds."""

    def __init__(
        self,
        job: Job,
        checkpoint: Checkpoint,
        shard: int | None = None,
        start: RunState | None = None,
        rough: bool = False,
    ) -> None:
        began = time.process_time()
        settings = job.settings | ({} if shard is None else {"shard": shard})
        resumed = checkpoint.resume(settings) or start
        with threadpool_limits(1):
            problem, spared = interpolated(job.problem, rough)
            if resumed and resumed.resolution:
                problem = with_findings(problem, resolution=Resolution(**resumed.resolution))
            else:
                problem = resolved(problem)
            self._prepare(replace(job, problem=problem))
        self._checkpoint, self._resumed, self._settings = checkpoint, resumed, settings
        self._preparing_seconds = time.process_time() - began + spared

    def _prepare(self, job: Job) -> None:
        if job.problem.resolution.frequencies and (
            job.placement != "cover" or job.problem.keep_snr
        ):
            raise InputError(
                "These waveforms change too sharply with frequency for the metric and for "
                "--keep-snr. Use --placement cover, and no share of SNR."
            )
        self.job, self._space = job, space_of(job.problem)
        log.info("Surveying the region.")
        self._survey = survey_for(job, self._space)
        if not self._survey.measure.any():
            raise NoDensityError
        self._rough_size = predicted_size(self._survey, job.placement, job.coverage)

    @cached_property
    def state(self) -> RunState:
        return self._resumed or self._fresh_state()

    def _fresh_state(self) -> RunState:
        plan = make_plan(self.job, self._space, self._survey)
        return RunState(self._settings, plan, resolution=self.job.problem.resolution._asdict())

    @cached_property
    def _measured(self) -> Measurement | None:
        if self.job.placement != "cover" or not is_measurable(self._space, self._survey):
            return None
        log.info("Covering parts of the region, to measure its size.")
        with threadpool_limits(1):
            return measure_cover(self._space, self._survey, self.job.coverage)

    @property
    def size(self) -> float:
        return self._rough_size if self._measured is None else max(self._measured.templates, 1)

    def size_near(self, limit: float) -> float:
        """The predicted size; only a rough one, which is free, if it lies far from the limit."""
        near = limit / _ROUGHNESS <= self._rough_size <= max(limit * _ROUGHNESS, MAX_TEMPLATES)
        return self.size if near else self._rough_size

    def check_size(self, most: float) -> None:
        if (budget := self.job.budget) is not None:
            if budget.templates > most:
                raise InputError(
                    f"--num-templates is over the limit of {most:,.0f}. Lower it, or raise "
                    "--max-templates."
                )
            seeds = 0 if self.job.prune_seed else row_count(self.job.seed_templates)
            # A near call is left to the cover itself, which a larger budget can then resume from.
            if seeds > budget.templates or (
                self._rough_size > max(budget.templates, _WORTH_FORECASTING)
                and self.size > 1.5 * budget.templates
            ):
                raise self._over_budget(self.size, "needs about")
        if not (size := self.size_near(most)) <= most:
            raise InputError(
                f"This bank would have about {size:,.0f} templates, over the limit of "
                f"{most:,.0f}. Narrow the region, raise f_low, lower the minimal match, or raise "
                "--max-templates."
            )

    def check_memory(self, resources: Resources) -> None:
        if resources.scheduler:  # its workers' limits are not known here
            return
        limit, rough = memory_limit(resources.processes), self._rough_size
        # Measuring takes time, so it is only done if the survey leaves a doubt.
        doubt, placement = _ROUGHNESS, self.job.placement
        if memory_of(placement, self._with_plan(doubt * rough)) <= limit.bytes_each:
            return
        if (needed := memory_of(placement, self._with_plan(self.size))) > limit.bytes_each:
            log.warning(
                "This run will need about %.1f GB for each process, and %s allows %.1f GB. Ask "
                "for more, use fewer processes, or split the job with --shard.",
                needed / 1e9,
                limit.source,
                limit.bytes_each / 1e9,
            )

    def _with_plan(self, size: float) -> Size:
        # Planning takes time in proportion to the size, and slabs are all alike in a vast bank.
        largest = max(task.work for task in self.state.plan) if size < 1e7 else 2e4 / size
        extra = 0 if self.job.budget is None else max(self.job.budget.templates - size, 0)
        return Size(size, largest, extra)

    def forecast(self) -> Forecast:
        size, seconds = self._with_plan(self.size), self._measured and self._measured.cpu_seconds
        return forecast_of(self._space, self.job.placement, size, self._preparing_seconds, seconds)

    def run(self, resources: Resources, shard: int | None = None) -> None:
        """Finish one shard's tasks, or all."""
        indices = [
            index
            for index, task in enumerate(self.state.plan)
            if shard in (None, task.shard) and not task.extra
        ]
        log.info("The region is cut into %d slabs.", len(self.state.plan))
        if resources.processes > len(indices):
            log.warning("This job has work for only %d of the processes.", max(len(indices), 1))
        run_tasks(self.job, self._survey, self.state, indices, resources, self._checkpoint)

    def bank(self, resources: Resources) -> Bank:
        agreement = self._placed(resources)
        for attempt in itertools.count(1):
            margin = self.job.problem.resolution.margin
            if agreement is None or agreement.margin <= margin + _MARGIN_SCATTER:
                break
            if attempt == _MOST_ATTEMPTS:
                raise unresolved(agreement)
            log.warning(
                "The fast match overstates the finished bank's matches by up to %.4f. Placing it "
                "again, at the resolution that those take.",
                (agreement.fast - agreement.pairs.matches).max(),
            )
            with threadpool_limits(1):
                self._prepare(
                    replace(self.job, problem=resolved(self.job.problem, agreement.pairs))
                )
            self.state = self._fresh_state()
            agreement = self._placed(resources)
        log.info("Assembling the bank.")
        return assemble(self.job, self.state, record_of(self.job, agreement))

    def _placed(self, resources: Resources) -> Agreement | None:
        budget = self.job.budget
        self.state.plan_for({} if budget is None else budget.settings)
        self.run(resources)
        if budget is not None:
            self._spend(budget, resources)
        log.info("Checking the bank against the reference match.")
        with threadpool_limits(1):
            return final_agreement(self.job, self._survey, self.state)

    def _spend(self, budget: Budget, resources: Resources) -> None:
        state = self.state
        with threadpool_limits(1):
            sources = budget.detections(self._space, seconds_for_point(self.job.problem))
        if not any(task.extra for task in state.plan):
            outcomes = state.final_outcomes()
            size = row_count(kept_seeds(self.job, outcomes)) + new_count(outcomes)
            if size > budget.templates:
                raise self._over_budget(size, "needs")
            scales = [chirp_scale(outcome.templates) for outcome in outcomes]
            seeds = chirp_scale(self.job.seed_templates)
            for index, task in enumerate(state.plan):  # seeds serve sources too
                scales[index] = np.append(
                    scales[index],
                    seeds[(seeds >= task.low) & (seeds < task.high) & (not self.job.prune_seed)],
                )
            extra = budget.templates - size
            shares = shares_of_budget(
                np.concatenate(scales),
                self._space.chart.scale(sources["points"]),
                sources["weight"],
                extra,
            )
            state.plan += spending_plan(
                state.plan, np.split(shares, np.cumsum([len(x) for x in scales])[:-1]), extra
            )
        indices = [index for index, task in enumerate(state.plan) if task.extra]
        job = replace(self.job, budget=replace(budget, sources=sources))
        run_tasks(job, self._survey, state, indices, resources, self._checkpoint)

    def _over_budget(self, size: float, verb: str) -> InputError:
        assert self.job.budget is not None
        most, seeds = self.job.budget.templates, row_count(self.job.seed_templates)
        if seeds > most and not self.job.prune_seed:
            return InputError(
                f"The seed alone has {seeds:,} templates, more than --num-templates {most:,}. "
                "Raise that, or give --prune-seed."
            )
        with threadpool_limits(1):
            match = match_within(self._space, self.job.coverage, size, most)
        reached = f"about {match:.3f}" if match > 0.5 else "less than 0.5"
        return InputError(
            f"The cover alone {verb} {size:,.0f} templates, more than --num-templates {most:,}, "
            "which would "
            f"reach a minimal match of {reached}. Raise the budget, or lower --min-match."
        )
