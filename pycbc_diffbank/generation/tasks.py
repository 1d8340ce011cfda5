"""Placing the templates of one slab; this is what a worker runs."""

import logging
import pickle
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Column, Table
from ..matching.space import Space
from ..matching.starts import audible
from ..matching.trial import TriedProblem, as_strains, space_of
from ..parameters import chirp_mass_at, chirp_scale, concatenate, row_count, take
from ..placement.cover.samples import cover_samples
from ..placement.cover.saving import Saver
from ..placement.cover.state import Demands, empty_cover
from ..placement.cover.steps import cover_slab
from ..placement.cover.volume import spend_on_slab
from ..placement.outcome import Outcome, Progress
from ..placement.paper.placing import place_by_density
from ..placement.sources import Sources
from ..placement.survey import Survey
from ..problem.regions.slabs import Slab
from ..waveforms.remembering import remembering
from .columns import as_written
from .job import Job
from .plan import Task

# Seeds farther from a slab than this many places, in order of chirp mass, cannot serve it.
_SEED_WINDOW = 100_000
# Up to this size, seeds with several harmonics are worth matching with signals that have one.
_MOST_BALLS_WITH_STRAINS = 2000

log = logging.getLogger(__name__)


def run_task(
    job: Job,
    survey: Survey,
    index: int,
    task: Task,
    neighbours: list[Table],
    progress: Progress = lambda *_: None,
    save: Callable[[Outcome], None] = lambda _: None,
    resume: Outcome | None = None,
) -> Outcome:
    """The outcome's `seed_number` column counts the seeds from 1, and is 0 for a new template."""
    if task.is_left_out:
        return left_out(job, task)
    # One thread: more would only spin on such small matrices, and could change the rounding.
    with threadpool_limits(1):
        problem, seeds = usable_seeds(job, survey, task.slab)
        space = space_of(problem, task.slab)
        tables = [_resolved(job, table) for table in neighbours]
        kept, optional = (
            (take(seeds, slice(0)), seeds) if job.prune_seed else (seeds, take(seeds, slice(0)))
        )
        if job.placement != "cover":
            return _finished(
                job,
                task,
                place_by_density(
                    space,
                    concatenate([seeds, *tables]),
                    stochastic=job.placement == "stochastic",
                    coverage=job.coverage,
                    n_eff=job.n_eff,
                    entropy=(job.seed, index),
                    progress=progress,
                    save=save,
                    resume=resume,
                ),
            )
        sample = job.sample if job.sample is None or task.population else None
        coverage = task.coverage or job.share
        demands = Demands(coverage, job.n_eff, job.worst_match, job.promise.of, sample)
        cover = empty_cover(space, survey, demands, (job.seed, index))
        if not task.extra:
            fixed = concatenate([kept, *tables])
            optional = take(optional, ~np.isin(optional["seed_number"], fixed["seed_number"]))
            if job.given:
                points = space.chart.nearest_points(job.given.templates)[0]
                weights = job.given.signals.get("weight", np.ones(len(points)))
                return _finished(job, task, cover_samples(cover, points, weights, fixed, optional))
            saver = Saver(cover, save, resume)
            with remembering(saver.memory):
                return _finished(job, task, cover_slab(cover, fixed, optional, progress, saver))

        assert job.budget is not None and job.budget.sources is not None
        sources = Sources(space, job.budget.sources)
        if not len(sources.points):
            return Outcome(tables[0])
        movable = _far_from_borders(space, survey, tables[0])
        movable &= not (job.other_regions or job.detectors)  # moves guard only this demand
        others = concatenate([kept, *tables[1:]])
        spent = spend_on_slab(cover, tables[0], movable, others, sources, task.extra, progress)
        return _finished(job, task, spent)


def left_out(job: Job, task: Task) -> Outcome:
    """That of a slab whose few sources are given up. All its signals count as missed."""
    scales = np.clip(
        task.slab, job.problem.chart.scale_range.min(), job.problem.chart.scale_range.max()
    )
    tally = {"covered": 0, "points": 0, "chirp_mass": chirp_mass_at(scales[::-1]).tolist()}
    tallies = [tally | {"family": family} for family in (job.promise.family, "faces")]
    nothing = take(job.seed_templates, slice(0)) | {"seed_number": np.empty(0)}
    return _finished(replace(job, earlier=None), task, Outcome(nothing, tallies))


def usable_seeds(job: Job, survey: Survey, slab: Slab) -> tuple[TriedProblem, Table]:
    """Those that can serve a slab, and the problem at a resolution that can match them."""
    seeds, problem = _seeds_near(job, slab), job.problem
    if problem.resolution.frequencies or problem.waveforms.one_harmonic(seeds):
        return problem, seeds
    if job.placement == "cover" and survey.balls.sum() < _MOST_BALLS_WITH_STRAINS:
        return as_strains(problem), seeds
    return problem, _with_one_harmonic(job, seeds)


def _finished(job: Job, task: Task, outcome: Outcome) -> Outcome:
    """The outcome in terms that the whole bank shares."""
    if task.population is not None:  # Slabs are audited alike, whatever share of signals they hold.
        weights = {job.promise.family: task.population, "faces": task.work}
        outcome.tallies = [
            x | {"weight": weights[x["family"]]} for x in outcome.tallies if x["family"] in weights
        ]
    if job.label:
        outcome.tallies = [x | {"family": f"{x['family']} ({job.label})"} for x in outcome.tallies]
    if job.earlier:
        outcome.templates = as_written(job.problem, outcome.templates)
    return outcome


def _far_from_borders(space: Space, survey: Survey, templates: Table) -> Column:
    """Which of a slab's new templates serve no other slab, and so can move unseen by them."""
    scale, (low, high) = chirp_scale(templates), space.slab
    reach = np.quantile(survey.reach[survey.share_in(space.slab) > 0], 0.7)
    lowest, highest = space.chart.scale_range.min(), space.chart.scale_range.max()
    return (
        (templates["model"] >= 0)
        & ((scale > low + reach) | (low <= lowest))
        & ((scale < high - reach) | (high >= highest))
    )


class _Paused(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def run_packed_task(
    packed: bytes, index: int, task: Task, neighbours: list[Table], resume: Outcome | None
) -> Outcome:
    """`run_task`, from a pickle of the job, the survey and the seconds after which it pauses."""
    job, survey, interval = _unpacked(packed)
    start, resuming = time.monotonic(), None if resume else 0.0

    def pause(outcome: Outcome) -> None:
        nonlocal resuming
        gone = time.monotonic() - start
        resuming = gone if resuming is None else resuming
        if gone >= max(interval, 3 * resuming):  # or slow waveforms would do little but resume
            raise _Paused(outcome)

    try:
        return run_task(job, survey, index, task, neighbours, save=pause, resume=resume)
    except _Paused as paused:
        return paused.outcome


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> tuple[Job, Survey, float]:
    # The same objects for every task, so that a worker compiles each model once.
    return pickle.loads(packed)


def _seeds_near(job: Job, slab: Slab) -> Table:
    """When pruning, a slab sees only its own seeds: another slab might drop the others."""
    seeds = dict(job.seed_templates)
    seeds["seed_number"] = np.arange(1.0, row_count(seeds) + 1)
    scale = chirp_scale(seeds)
    order = np.argsort(scale)
    first, last = np.searchsorted(scale[order], slab)
    margin = 0 if job.prune_seed else _SEED_WINDOW
    seeds = take(seeds, order[max(first - margin, 0) : last + margin])
    return take(seeds, audible(job.problem, seeds))


def _resolved(job: Job, templates: Table) -> Table:
    """A slab's templates, with the seeds among them as the job has them now."""
    numbers = templates.get("seed_number", np.zeros(row_count(templates))).astype(int)
    new = take(templates, numbers == 0)
    if job.earlier and (new["model"] >= 0).any():
        new = as_written(job.earlier, new)
    seeds = take(job.seed_templates, numbers[numbers > 0] - 1) | {
        "seed_number": numbers[numbers > 0].astype(float)
    }
    return concatenate([new, seeds])


def _with_one_harmonic(job: Job, seeds: Table) -> Table:
    usable = np.ones(row_count(seeds), bool)
    for group in job.problem.waveforms.groups(seeds):
        usable[group.rows] = job.problem.waveforms.one_harmonic(take(seeds, group.rows))
    log.warning(
        "%d seed templates have several harmonics, and are not counted on.", (~usable).sum()
    )
    return take(seeds, usable)
