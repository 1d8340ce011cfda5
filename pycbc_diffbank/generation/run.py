"""Making a bank, start to finish."""

import itertools
import logging
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank import Bank
from ..errors import InputError, described
from ..matching.resolution import Agreement, unresolved
from ..matching.tried import Resolution
from ..parameters import chirp_scale, row_count, take
from ..placement.forecast import Forecast, Size, forecast_of, memory_of
from ..placement.outcome import Outcome
from .assembly import assemble, kept_seeds, new_count, size_so_far
from .final_check import final_agreement, record_of
from .job import Job, jobs_of
from .memory import memory_limit
from .placing import Placing
from .plan import Task, following, make_plan, with_coverages
from .runner import Resources, run_tasks
from .spending import Spending, is_reusable
from .state import Checkpoint, RunState

MAX_TEMPLATES = 50_000_000
_MARGIN_SCATTER = 0.04  # between two samples of pairs; it would double the misses
_MOST_ATTEMPTS = 4
_ROUGHNESS = 10  # the survey alone counts a few times too few templates in six dimensions

log = logging.getLogger(__name__)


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
        if resumed and not is_reusable(resumed, job.budget):
            resumed = start
        self.job, self._checkpoint, self._resumed, self._settings = (
            job,
            checkpoint,
            resumed,
            settings,
        )
        self._placings = [Placing(one, rough) for one in jobs_of(job)]
        if job.detectors:  # The densest bank serves the other detectors with the fewest additions.
            own = [one for one in self._placings if not one.asked.earlier]
            densest = max(own, key=lambda one: one.survey.balls.sum())
            self._placings.sort(key=lambda one: one is not densest)
        self._first = self._placings[0]
        if resumed and resumed.resolution:
            self._first.resolve(Resolution(**resumed.resolution))
        self._spending = Spending(job, self._first, len(self._placings)) if job.budget else None
        self._rough_size = self._first.rough_size
        self._preparing_seconds = time.process_time() - began + self._first.spared_seconds

    @cached_property
    def state(self) -> RunState:
        return self._resumed or self._fresh_state()

    def _fresh_state(self) -> RunState:
        first = self._first
        state = RunState(self._settings, [], resolution=first.job.problem.resolution._asdict())
        self._plan(state, 0)
        return state

    def _plan(self, state: RunState, demand: int) -> None:
        """Add a demand's tasks. If the seeds meet it, those are done already."""
        placing = self._placings[demand]
        is_met = not self.job.prune_seed and placing.met_by_seeds
        tasks = [Task(0.0, 0.0, 1.0, (), None)]
        if not (demand and is_met):
            tasks = make_plan(
                replace(placing.job, shards=1) if demand else placing.job,
                placing.space,
                placing.survey,
            )
            tasks = with_coverages(placing.job, placing.space, tasks)
        state.plan += following(state.plan, tasks, demand) if demand else tasks
        if is_met:
            self._leave_to_seeds(state, demand)

    def _leave_to_seeds(self, state: RunState, demand: int) -> None:
        indices = [index for index, task in enumerate(state.plan) if task.demand == demand]
        indices.sort(key=lambda index: state.plan[index].low)
        seeds = self.job.seed_templates
        seeds = seeds | {"seed_number": np.arange(1.0, row_count(seeds) + 1)}
        lows = [state.plan[index].low for index in indices[1:]]
        home = np.searchsorted(lows, chirp_scale(seeds), "right")
        for place, index in enumerate(indices):
            # Outcomes list seeds only where pruning has kept them.
            kept = take(seeds, (home == place) & (self.job.prune_seed and not demand))
            tallies = [] if place else self._placings[demand].met_by_seeds
            state.outcomes[index] = Outcome(kept, tallies)

    def size_near(self, limit: float) -> float:
        """The predicted size; only a rough one, which is free, if it lies far from the limit."""
        near = limit / _ROUGHNESS <= self._rough_size <= max(limit * _ROUGHNESS, MAX_TEMPLATES)
        return self._first.size if near else self._rough_size

    def check_size(self, most: float) -> None:
        if self._spending:
            self._spending.check(most)
        elif not (size := self.size_near(most)) <= most:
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
        placement = self.job.placement
        if memory_of(placement, self._with_plan(_ROUGHNESS * rough)) <= limit.bytes_each:
            return
        if (needed := memory_of(placement, self._with_plan(self._first.size))) > limit.bytes_each:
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
        job, seeds = self.job, row_count(self.job.seed_templates)
        templates, seconds = 0.0 if job.prune_seed else float(seeds), None
        known = True
        # Other detectors add little to the densest, so each region is counted once.
        for placing in self._placings[: 1 + len(job.other_regions) + bool(job.detectors)]:
            if placing is not self._first and not placing.asked.earlier:
                continue
            if placing.met_by_seeds and not job.prune_seed:
                seconds = seconds or 0.0
            elif measured := placing.measure(with_seeds=bool(seeds)):
                templates += measured.templates
                known &= not measured.extrapolated
                seconds = (seconds or 0.0) + measured.cpu_seconds * (1 + len(job.detectors) / 2)
            else:
                templates += placing.rough_size
                known &= job.placement != "cover"
        if job.prune_seed and all(placing.met_by_seeds for placing in self._placings):
            templates = min(templates, seeds)
        if self._spending and self._spending.replaces(templates):
            templates, seconds = seeds, 0.0 if self._forgoes_cover() else seconds
        size = self._with_plan(max(templates, 1))
        found = forecast_of(
            self._first.space, job.placement, size, self._preparing_seconds, seconds
        )
        return replace(found, known=known)

    def run(self, resources: Resources, shard: int | None = None, demand: int = 0) -> None:
        """Finish one shard's tasks, or all of a demand's."""
        indices = [
            index
            for index, task in enumerate(self.state.plan)
            if shard in (None, task.shard) and not task.extra and task.demand == demand
        ]
        if shard is not None and self._forgoes_cover():
            raise InputError(
                "--num-templates is less than a cover, so shards would have nothing to place. Drop "
                "--shard, and give --nprocesses or --scheduler."
            )
        if demand and all(map(self.state.finished, indices)):
            return
        log.info("The region is cut into %d slabs.", len(indices))
        if resources.processes > len(indices) and not demand:
            log.warning("This job has work for only %d of the processes.", max(len(indices), 1))
        placing = self._placings[demand]
        run_tasks(placing.job, placing.survey, self.state, indices, resources, self._checkpoint)

    def bank(self, resources: Resources) -> Bank:
        first, agreement = self._first, self._placed(resources)
        for attempt in itertools.count(1):
            margin = first.job.problem.resolution.margin
            if agreement is None or agreement.margin <= margin + _MARGIN_SCATTER:
                break
            if attempt == _MOST_ATTEMPTS:
                raise unresolved(agreement)
            log.warning(
                "The fast match overstates the finished bank's matches by up to %.4f. Placing it "
                "again, at the resolution that those take.",
                (agreement.fast - agreement.pairs.matches).max(),
            )
            first.resolve(agreement.pairs)
            self.state = self._fresh_state()
            agreement = self._placed(resources)

        log.info("Assembling the bank.")
        findings = {"reference_check": record_of(first.job, agreement)} | self._seed_record()
        bank = assemble(replace(first.job, label=""), self.state, findings)
        if not self.job.given:
            return bank
        own = next(one for one in self._placings if one.asked is self.job)
        covered = sum(tally["covered"] for tally in own.tallies_of(bank))
        return replace(bank, provenance={**bank.provenance, "signals_covered": covered})

    def _seed_record(self) -> dict[str, Any]:
        if not row_count(self.job.seed_templates):
            return {}
        outcomes = self.state.final_outcomes()
        rows = len(self.job.lineage.get("distinct", self.job.seed_templates["mass1"]))
        kept = len(kept_seeds(self.job, outcomes))
        record = {"rows": rows, "kept": kept, "added": new_count(outcomes), "dropped": rows - kept}
        fresh = None if self.job.given else described(lambda: round(self._first.size), None)
        return {"seed": record | {"fresh_size": fresh}}

    def _placed(self, resources: Resources) -> Agreement | None:
        if has_cover := not self._forgoes_cover():
            self._cover(resources)
        if self._spending:
            self._spending.run(self.state, has_cover, resources, self._checkpoint)
        if self.job.given:  # it is verified on all its signals instead
            return None
        log.info("Checking the bank against the reference match.")
        with threadpool_limits(1):
            return final_agreement(self._first.job, self._first.survey, self.state)

    def _forgoes_cover(self) -> bool:
        return self._spending is not None and self._spending.forgoes_cover(self.state)

    def _cover(self, resources: Resources) -> None:
        budget, state = self.job.budget, self.state
        planned = 1 + max(task.demand for task in state.plan)
        if planned < len(self._placings):  # Further demands come before any spending.
            state.plan_for({})
        state.plan_for({} if budget is None else budget.settings)
        for demand in range(len(self._placings)):
            if demand >= planned:
                self._plan(state, demand)
            self.run(resources, demand=demand)
        if self.job.prune_seed and not any(task.extra for task in state.plan):
            self._undo_fruitless_pruning()

    def _undo_fruitless_pruning(self) -> None:
        if size_so_far(self.job, self.state) >= row_count(self.job.seed_templates) and all(
            placing.met_by_seeds for placing in self._placings
        ):
            for demand in range(len(self._placings)):
                self._leave_to_seeds(self.state, demand)
