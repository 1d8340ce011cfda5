"""Spending a budget: on top of a cover, or in place of one that it cannot afford."""

import logging
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Table
from ..errors import InputError
from ..matching.trial import seconds_for_point
from ..parameters import chirp_scale, row_count
from ..placement.cover.volume import shares_of_budget
from ..placement.forecast import match_within
from .assembly import size_so_far
from .budget import Budget
from .job import Job
from .placing import Placing
from .plan import plan_without_cover, spending_plan
from .runner import Resources, run_tasks
from .state import Checkpoint, RunState
from .tasks import left_out

_WORTH_FORECASTING = 20_000  # templates; a smaller cover is sooner made than measured
_PLAINLY_MORE = 1.5  # times the budget; a nearer call is left to the cover itself
_NO_COVER = {"coverage_promised": False}  # in the record of a budget that is less than a cover

log = logging.getLogger(__name__)


def is_reusable(state: RunState, budget: Budget | None) -> bool:
    """A cover serves any budget, but a run that has none serves only its own."""
    return _has_cover(state) or (budget is not None and state.budget == budget.settings | _NO_COVER)


def _has_cover(state: RunState) -> bool:
    return not _NO_COVER.items() <= state.budget.items()


class Spending:
    def __init__(self, job: Job, first: Placing, demands: int) -> None:
        """`first` is the demand that it is spent on, of so many."""
        assert job.budget is not None
        self._job, self._budget, self._first = job, job.budget, first
        self._seeds = 0 if job.prune_seed else row_count(job.seed_templates)
        # No seed may be lost, and no other demand's promise broken.
        self._may_replace_cover = (
            job.promise.of == "population"
            and demands == 1
            and not job.prune_seed
            and self._seeds < job.budget.templates
        )

    def check(self, most: float) -> None:
        if self._budget.templates > most:
            raise InputError(
                f"--num-templates is over the limit of {most:,.0f}. Lower it, or raise "
                "--max-templates."
            )
        if not self._may_replace_cover and (
            self._seeds > self._budget.templates or self._is_forecast_to_exceed()
        ):
            raise self._too_small(self._first.size, "needs about")

    def replaces(self, size: float) -> bool:
        """Whether the budget would take the place of a cover of this size."""
        return self._may_replace_cover and size > self._budget.templates

    def forgoes_cover(self, state: RunState) -> bool:
        """Whether the budget is so plainly less than a cover that none is tried."""
        if not self._may_replace_cover or not _has_cover(state):
            return self._may_replace_cover
        if self._job.promise.population:  # It may fill little of what the survey counts.
            return self._is_forecast_to_exceed()
        share = sum(task.work * (task.coverage or 0) for task in state.plan if not task.extra)
        return self.replaces(share * self._first.survey.balls.sum() / _PLAINLY_MORE)

    def run(
        self, state: RunState, has_cover: bool, resources: Resources, checkpoint: Checkpoint
    ) -> None:
        first = self._first
        with threadpool_limits(1):
            sources = self._budget.detections(first.space, seconds_for_point(self._job.problem))
        if not any(task.extra for task in state.plan):
            if has_cover and not self.replaces(size := size_so_far(self._job, state)):
                self._plan_on_cover(state, sources, size)
            else:
                self._plan_without_cover(state, sources)
        indices = [index for index, task in enumerate(state.plan) if task.extra]
        job = replace(first.job, budget=replace(self._budget, sources=sources))
        run_tasks(job, first.survey, state, indices, resources, checkpoint)

    def _is_forecast_to_exceed(self) -> bool:
        first, most = self._first, self._budget.templates
        return (
            first.rough_size > max(most, _WORTH_FORECASTING) and first.size > _PLAINLY_MORE * most
        )

    def _plan_on_cover(self, state: RunState, sources: Table, size: int) -> None:
        if (extra := self._budget.templates - size) < 0:
            raise self._too_small(size, "needs")
        own = [task for task in state.plan if not task.demand]
        seeds = chirp_scale(self._job.seed_templates)[: self._seeds]  # They serve sources too.
        scales = [
            np.append(chirp_scale(one.templates), seeds[(seeds >= task.low) & (seeds < task.high)])
            for task, one in zip(own, state.final_outcomes())
        ]
        at = self._first.space.chart.scale(sources["points"])
        shares = shares_of_budget(np.concatenate(scales), at, sources["weight"], extra)
        by_slab = np.split(shares, np.cumsum([len(x) for x in scales])[:-1])
        state.plan += spending_plan(own, by_slab, extra)

    def _plan_without_cover(self, state: RunState, sources: Table) -> None:
        log.warning("--num-templates is less than a cover, so it is all spent on detection volume.")
        first, extra = self._first, self._budget.templates - self._seeds
        state.plan = plan_without_cover(first.job, first.space, first.survey, sources, extra)
        state.budget = self._budget.settings | _NO_COVER
        state.outcomes = {
            index: left_out(first.job, task)
            for index, task in enumerate(state.plan)
            if not task.extra
        }

    def _too_small(self, size: float, verb: str) -> InputError:
        most = self._budget.templates
        if self._seeds > most:
            return InputError(
                f"The seed alone has {self._seeds:,} templates, more than --num-templates "
                f"{most:,}. Raise that, or give --prune-seed."
            )
        with threadpool_limits(1):
            match = match_within(self._first.space, self._first.demands, size, most)
        reached = f"about {match:.3f}" if match > 0.5 else "less than 0.5"
        hint = "With --coverage-of population, it may be less than a cover."
        if self._job.promise.of == "population":
            hint = "It may be less than a cover only without --prune-seed and further demands."
        return InputError(
            f"The cover alone {verb} {size:,.0f} templates, more than --num-templates {most:,}, "
            f"which would reach a minimal match of {reached}. Raise the budget, or lower "
            f"--min-match. {hint}"
        )
