"""Allocating a budget of templates: on top of a cover, or in place of one that it cannot afford.

This module decides which, and adds the tasks to the plan. placement/cover/volume.py places them.
"""

import logging
import math
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.arrays import Table
from ..core.errors import InputError
from ..core.files import PathLike
from ..core.parameters import chirp_scale, take
from ..core.provenance import table_digest
from ..matching.snr import optimal_snrs
from ..placement.cover.volume import shares_of_budget
from ..placement.forecast import match_within
from ..placement.samplers import UniformSampler
from ..problem.population import NoSourcesError, sources_in
from ..request.request import Request
from ..request.signal_sets import served_count
from ..request.target import Target
from .assembly import size_so_far
from .checkpoints import RunState
from .plan import allocation_plan, plan_without_cover
from .tasks import left_out

log = logging.getLogger(__name__)


_WORTH_FORECASTING = 20_000  # templates; a smaller cover is sooner made than measured
_PLAINLY_MORE = 1.5  # times the budget; a nearer call is left to the cover itself
_NO_COVER = {"coverage_promised": False}  # in the record of a budget that is less than a cover


def populations_of(request: Request) -> dict[int, Table | None]:
    """Return the sources on which the budget is allocated, by the number of each target that has
    some.

    They are weighted points of its whole chart, or None if they are uniform in its region.
    """
    found: dict[int, Table | None] = {}
    for number, target in enumerate(request.targets):
        if request.budget and target.signals.count == math.inf:
            population = target.signals.weighted or request.budget.population
            most = served_count(target.problem)
            with suppress(NoSourcesError) if len(request.targets) > 1 else nullcontext():
                found[number] = population and sources_in(
                    target.problem.whole_chart, population, most
                )
    if request.budget and not found:
        raise NoSourcesError("No source of the population lies in any region. Check its masses.")
    return found


def budget_settings(request: Request, populations: Mapping[int, Table | None]) -> dict[str, Any]:
    """Return what a checkpoint's allocating must have been for, to be of use."""
    if request.budget is None:
        return {}
    first = next(iter(populations.values()))
    digest = None if first is None else table_digest(first)
    return {"num_templates": request.budget.templates, "population_digest": digest}


def has_cover(state: RunState) -> bool:
    """Return whether a run's plan has a cover, and not a budget in its place."""
    return not _NO_COVER.items() <= state.budget.items()


def is_reusable(state: RunState, budget: dict[str, Any]) -> bool:
    """Return whether a checkpoint can resume: one with a full cover under any budget, others under
    the same.
    """
    return has_cover(state) or state.budget == budget | _NO_COVER


def weighted_sources(
    targets: Mapping[int, Target], populations: Mapping[int, Table | None]
) -> dict[int, Table]:
    """Return each target's sources as points, weighted by the volume in which each is seen."""
    found = {}
    for index, target in targets.items():
        space, sources = target.space, populations[target.number]
        if sources is None:
            count = served_count(target.problem)
            points = UniformSampler(space).draw(count, np.random.default_rng(0))
            sources = {"points": points, "weight": np.ones(len(points))}
            if len(targets) > 1:  # each region is taken to hold as many
                sources["weight"] /= len(points)
        else:
            points, within = space.chart.from_whole(sources["points"])
            sources = take(sources | {"points": points}, within & space.admits(points))
        if len(sources["weight"]):
            table = space.starts.completed(space.chart.parameters(sources["points"]))
            found[index] = sources, optimal_snrs(space.problem, table)
    if not found:
        raise InputError("The cuts on duration leave no source of the population. Loosen them.")
    loudest = max(snr.max() for _, snr in found.values())
    return {
        index: sources | {"weight": sources["weight"] * (snr / loudest) ** 3}
        for index, (sources, snr) in found.items()
    }


def replaces_cover(request: Request, size: float) -> bool:
    """Return whether the budget would take the place of a cover of this size.

    It may only if it holds the seeds that must stay, and breaks no promise to another target.
    """
    return (
        request.budget is not None
        and request.targets[0].signals.coverage_of == "population"
        and len(request.all_targets) == 1
        and _kept_seeds(request) <= request.budget.templates < size
    )


def check_budget(request: Request, first: Target) -> None:
    """Refuse a budget that is plainly too small for the cover that must come first."""
    most = _templates(request)
    if not replaces_cover(request, math.inf) and (
        _kept_seeds(request) > most or _is_forecast_to_exceed(first, most)
    ):
        raise too_small(request, first, f"about {first.size:,.0f}", first.size)


def forgoes_cover(request: Request, first: Target, state: RunState) -> bool:
    """Return whether the budget is so plainly less than a cover that none is tried."""
    if not (may := replaces_cover(request, math.inf)) or not has_cover(state):
        return may
    if first.signals.weighted:  # It may fill little of what the survey counts.
        return _is_forecast_to_exceed(first, _templates(request))
    share = sum(task.work * (task.coverage or 0) for task in state.plan if not task.extra)
    return replaces_cover(request, share * first.survey.balls.sum() / _PLAINLY_MORE)


def plan_on_cover(
    request: Request, targets: Mapping[int, Target], sources: Mapping[int, Table], state: RunState
) -> None:
    """Add the tasks that allocate what the cover leaves of the budget."""
    extra = _templates(request) - size_so_far(request.seeds, state)
    seeds = chirp_scale(request.seeds.rows)[: _kept_seeds(request)]  # They serve sources too.
    # The targets are laid end to end in chirp scale, so that one division serves them all.
    length = 2 * max(task.high for task in state.plan)
    starts = {index: place * length for place, index in enumerate(sources)}
    scales = {
        index: starts[task.target]
        + np.append(chirp_scale(one.templates), seeds[(seeds >= task.low) & (seeds < task.high)])
        for index, (task, one) in enumerate(zip(state.plan, state.final_outcomes()))
        if task.target in sources
    }
    at = [starts[x] + targets[x].space.chart.scale(sources[x]["points"]) for x in sources]
    weights = np.concatenate([one["weight"] for one in sources.values()])
    shares = shares_of_budget(
        np.concatenate([*scales.values()]), np.concatenate(at), weights, extra
    )
    by_slab = np.split(shares, np.cumsum([len(x) for x in scales.values()])[:-1])
    state.plan += allocation_plan(state.plan, dict(zip(scales, by_slab)), extra)


def plan_in_place_of_cover(
    request: Request, target: Target, sources: Table, state: RunState, budget: dict[str, Any]
) -> None:
    """Replace the plan by one that allocates the whole budget, and promises no coverage."""
    log.warning("--num-templates is less than a cover, so it is all spent on detection volume.")
    if _templates(request) == _kept_seeds(request):
        log.warning("The seed fills the budget; --prune-seed would swap rows for better ones.")
    state.plan = plan_without_cover(target, sources, _templates(request) - _kept_seeds(request))
    state.budget = budget | _NO_COVER
    state.outcomes = {
        index: left_out(target, request.seeds, task)
        for index, task in enumerate(state.plan)
        if not task.extra
    }


def too_small(
    request: Request, first: Target, needed: str, size: float, checkpoint: PathLike | None = None
) -> InputError:
    """Return the refusal of a budget, where the cover has this size and a checkpoint may hold
    it."""
    most = _templates(request)
    if _kept_seeds(request) > most:
        return InputError(
            f"The seed alone has {request.seeds.count:,} templates, more than --num-templates "
            f"{most:,}. Raise that, or give --prune-seed."
        )
    with threadpool_limits(1):
        match = match_within(first.space, first.trial_goal, size, most)
    reached = f"about {match:.3f}" if match > 0.5 else "less than 0.5"
    hint = "With --coverage-of population, it may be less than a cover."
    if first.signals.coverage_of == "population":
        hint = "It may be less than a cover only without further targets."
    if _kept_seeds(request):
        hint = f"--prune-seed makes room, and --num-templates inf gives up the budget. {hint}"
    if checkpoint:
        hint += (
            f" The checkpoint {checkpoint} keeps the cover for a larger budget; delete it for any "
            "other change."
        )
    return InputError(
        f"The cover alone needs {needed} templates, more than --num-templates {most:,}, which "
        f"would reach a minimal match of {reached}. Raise the budget, or lower --min-match. {hint}"
    )


def _templates(request: Request) -> int:
    assert request.budget is not None
    return request.budget.templates


def _kept_seeds(request: Request) -> int:
    """Return how many are kept whatever the cover needs."""
    return 0 if request.seeds.prune else request.seeds.count


def _is_forecast_to_exceed(target: Target, most: int) -> bool:
    """Return whether a large cover is predicted to need plainly more than `most` templates."""
    return target.rough_size > max(most, _WORTH_FORECASTING) and target.size > _PLAINLY_MORE * most
