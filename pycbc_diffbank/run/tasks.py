"""Placing the templates of one slab; this is what a worker runs."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.arrays import Column, Table
from ..core.parameters import chirp_mass_at, chirp_scale, concatenate, row_count, take
from ..matching.preparing import as_strains, space_of
from ..matching.quadrature import reaches_band
from ..matching.space import Space
from ..placement.cover.audit import closer_by
from ..placement.cover.state import Goal, Saver, empty_cover
from ..placement.cover.volume import allocate_in_slab
from ..placement.outcome import Outcome, Progress
from ..placement.paper import place_by_density
from ..placement.samplers import Sources
from ..placement.survey import Survey
from ..problem.prepared import PreparedProblem
from ..problem.regions.chart import Slab
from ..request.request import Seeds
from ..request.target import Target
from .plan import Task

log = logging.getLogger(__name__)


# Seeds farther from a slab than this many places, in order of chirp mass, cannot serve it.
_SEED_WINDOW = 100_000
# Up to this size, seeds with several harmonics are worth matching with signals that have one.
_MOST_BALLS_WITH_STRAINS = 2000
_MOST_COVERS = 8  # of one slab after the first


class Shared(NamedTuple):
    """What all the tasks of one target need."""

    target: Target
    survey: Survey
    seeds: Seeds
    random_seed: int
    sources: Table | None = None  # of a budget, as weighted points
    may_move: bool = True  # whether a budget may move templates, which guards only this target


def run_task(
    shared: Shared,
    index: int,
    task: Task,
    neighbours: list[Table],
    resume: Outcome | None = None,
    progress: Progress = lambda *_: None,
    save: Callable[[Outcome], None] = lambda _: None,
) -> Outcome:
    """Return a slab's templates, given those of the `neighbours` that it needs.

    The outcome's `seed_number` column counts the seeds from 1, and is 0 for a new template.
    """
    target, survey, entropy = shared.target, shared.survey, (shared.random_seed, index)
    if task.is_left_out:
        return left_out(target, shared.seeds, task)
    # One thread: more would only spin on such small matrices, and could change the rounding.
    with threadpool_limits(1):
        problem, seeds = usable_seeds(target, survey, shared.seeds, task.slab)
        space = space_of(problem, task.slab)
        tables = [_serving(target, _with_whole_seeds(shared.seeds, x)) for x in neighbours]
        nothing = take(seeds, slice(0))
        kept, optional = (nothing, seeds) if shared.seeds.prune else (seeds, nothing)
        if target.placement != "cover":
            outcome = place_by_density(
                space,
                concatenate([seeds, *tables]),
                stochastic=target.placement == "stochastic",
                coverage=target.coverage,
                n_eff=target.n_eff,
                entropy=entropy,
                progress=progress,
                save=save,
                resume=resume,
            )
            return _finished(target, task, outcome)
        goal = Goal(
            task.coverage or target.coverage,
            target.n_eff,
            target.worst_match,
            target.signals.coverage_of,
            target.sample if task.population else None,
        )
        cover = empty_cover(space, survey, goal, entropy)
        if not task.extra:
            fixed = concatenate([kept, *tables])
            optional = take(optional, ~np.isin(optional["seed_number"], fixed["seed_number"]))
            saver = Saver(cover, save, resume)
            outcome = target.signals.cover(cover, fixed, optional, progress, saver)
            for _ in range(_MOST_COVERS if problem.sample_rate else 0):
                if (factor := closer_by(cover, outcome.coverage_counts)) == 1:
                    break
                log.info("Too much is lost between the samples; laying this slab closer.")
                problem = replace(problem, closer=problem.closer * factor)
                cover = empty_cover(space_of(problem, task.slab), survey, goal, entropy)
                unsaved = Saver(cover, lambda _: None, None)  # A checkpoint is of the first.
                outcome = target.signals.cover(cover, fixed, optional, progress, unsaved)
            if problem.sample_rate and closer_by(cover, outcome.coverage_counts) < 1:
                outcome.search["short_slabs"] = 1
            return _finished(target, task, outcome)
        sources = Sources(space, shared.sources or {})
        if not len(sources.points):
            return Outcome(tables[0])
        spare = take(
            optional, ~np.isin(optional["seed_number"], concatenate(tables)["seed_number"])
        )
        # A move might lean on a spare seed, which may then be dropped.
        may_move = shared.may_move and not row_count(spare)
        movable = _far_from_borders(space, survey, tables[0]) & may_move
        others = concatenate([kept, *tables[1:]])
        allocated = allocate_in_slab(
            cover, tables[0], movable, others, spare, sources, task.extra, progress
        )
        return _finished(target, task, allocated)


def left_out(target: Target, seeds: Seeds, task: Task) -> Outcome:
    """Return the outcome of a slab whose few sources are given up.

    All its signals count as missed.
    """
    whole = target.problem.chart.scale_range
    scales = np.clip(task.slab, whole.min(), whole.max())
    counted = {"covered": 0, "points": 0, "chirp_mass": chirp_mass_at(scales[::-1]).tolist()}
    coverage_counts = [counted | {"family": family} for family in (target.signals.family, "faces")]
    nothing = take(seeds.rows, slice(0)) | {"seed_number": np.empty(0)}
    return _finished(target, task, Outcome(nothing, coverage_counts))


def usable_seeds(
    target: Target, survey: Survey, seeds: Seeds, slab: Slab
) -> tuple[PreparedProblem, Table]:
    """Return the problem at a resolution that can match the seeds, and the seeds that can serve a
    slab.
    """
    problem, near = target.problem, _serving(target, _seeds_near(seeds, slab))
    near = take(near, reaches_band(problem, near))
    if problem.resolution.frequencies or problem.waveforms.one_harmonic(near):
        return problem, near
    if target.placement == "cover" and survey.balls.sum() < _MOST_BALLS_WITH_STRAINS:
        return as_strains(problem), near
    return problem, _with_one_harmonic(problem, near)


def _serving(target: Target, templates: Table) -> Table:
    """Return the templates without those of other banks and targets that end too late
    for this one.
    """
    if target.last_end == math.inf:
        return templates
    in_time = target.problem.waveforms.ends(templates) <= target.last_end
    return take(templates, in_time | (templates["model"] >= 0))


def _finished(target: Target, task: Task, outcome: Outcome) -> Outcome:
    """Return the outcome with coverage counts that can be summed over the whole bank."""
    if task.population is not None:  # Slabs are audited alike, whatever share of signals they hold.
        weights = {target.signals.family: task.population, "faces": task.work}
        outcome.coverage_counts = [
            x | {"weight": weights[x["family"]]}
            for x in outcome.coverage_counts
            if x["family"] in weights
        ]
    outcome.coverage_counts = [
        x | {"family": target.named(x["family"])} for x in outcome.coverage_counts
    ]
    return outcome


def _far_from_borders(space: Space, survey: Survey, templates: Table) -> Column:
    """Return which of a slab's new templates serve no other slab, and so can move
    unseen by them.
    """
    scale, (low, high) = chirp_scale(templates), space.slab
    reach = np.quantile(survey.reach[survey.share_in(space.slab) > 0], 0.7)
    lowest, highest = space.chart.scale_range.min(), space.chart.scale_range.max()
    return (
        (templates["model"] >= 0)
        & ((scale > low + reach) | (low <= lowest))
        & ((scale < high - reach) | (high >= highest))
    )


class _Paused(Exception):
    """Leaves a task from within its `save`, with the state to go on from."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def run_task_awhile(
    interval: float,
    shared: Shared,
    index: int,
    task: Task,
    neighbours: list[Table],
    resume: Outcome | None,
) -> Outcome:
    """Return what `run_task` does, or an unfinished outcome after about `interval` seconds, to be
    saved.
    """
    start, resuming = time.monotonic(), None if resume else 0.0

    def pause(outcome: Outcome) -> None:
        nonlocal resuming
        gone = time.monotonic() - start
        resuming = gone if resuming is None else resuming
        if gone >= max(interval, 3 * resuming):  # or slow waveforms would do little but resume
            raise _Paused(outcome)

    try:
        return run_task(shared, index, task, neighbours, resume, save=pause)
    except _Paused as paused:
        return paused.outcome


def _seeds_near(seeds: Seeds, slab: Slab) -> Table:
    """Return the seeds near a slab. When pruning, they are only its own, as another slab might drop
    the rest.
    """
    scale = chirp_scale(seeds.rows)
    order = np.argsort(scale)
    first, last = np.searchsorted(scale[order], slab)
    margin = 0 if seeds.prune else _SEED_WINDOW
    return seeds.numbered(order[max(first - margin, 0) : last + margin])


def _with_whole_seeds(seeds: Seeds, templates: Table) -> Table:
    """Return a slab's templates, with the seeds among them as the request has them."""
    numbers = templates.get("seed_number", np.zeros(row_count(templates))).astype(int)
    return concatenate([take(templates, numbers == 0), seeds.numbered(numbers[numbers > 0] - 1)])


def _with_one_harmonic(problem: PreparedProblem, seeds: Table) -> Table:
    """Return the seeds that have one harmonic, and warn of the others."""
    usable = np.ones(row_count(seeds), bool)
    for group in problem.waveforms.groups(seeds):
        usable[group.rows] = problem.waveforms.one_harmonic(take(seeds, group.rows))
    log.warning(
        "%d seed templates have several harmonics, and are not counted on.", (~usable).sum()
    )
    return take(seeds, usable)
