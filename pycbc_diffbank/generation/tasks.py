"""Placing the templates of one slab; this is what a worker runs."""

import pickle
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Table
from ..matching.space import Space
from ..matching.tracks import audible
from ..parameters import chirp_scale, concatenate, row_count, take
from ..placement.cover.slab import cover_slab
from ..placement.cover.tuning import Tuning
from ..placement.outcome import Outcome, Progress
from ..placement.paper.placing import place_by_density
from ..placement.survey import Survey
from .job import Job
from .plan import Task

# Seeds farther from a slab than this many places, in order of chirp mass, cannot serve it.
_SEED_WINDOW = 100_000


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
    # One thread: more would only spin on such small matrices, and could change the rounding.
    with threadpool_limits(1):
        space = Space(job.problem, task.slab)
        seeds = _seeds_near(job, task)
        nothing = take(seeds, slice(0))
        if job.placement != "cover":
            return place_by_density(
                space,
                seeds,
                stochastic=job.placement == "stochastic",
                coverage=job.coverage,
                n_eff=job.n_eff,
                entropy=(job.seed, index),
                progress=progress,
                save=save,
                resume=resume,
            )
        fixed = concatenate([nothing if job.prune_seed else seeds, *neighbours])
        return cover_slab(
            space,
            survey,
            fixed,
            seeds if job.prune_seed else nothing,
            coverage=job.coverage,
            n_eff=job.n_eff,
            entropy=(job.seed, index),
            progress=progress,
            tuning=Tuning(),
        )


def run_packed_task(packed: bytes, index: int, task: Task, neighbours: list[Table]) -> Outcome:
    """`run_task`, from a pickle of the job and the survey."""
    return run_task(*_unpacked(packed), index, task, neighbours)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> tuple[Job, Survey]:
    # The same objects for every task, so that a worker compiles each model once.
    job, survey = pickle.loads(packed)
    return job, survey


def _seeds_near(job: Job, task: Task) -> Table:
    """When pruning, a slab sees only its own seeds: another slab might drop the others."""
    seeds = {name: column for name, column in job.seed_templates.items() if name != "approximant"}
    seeds["seed_number"] = np.arange(1.0, row_count(seeds) + 1)
    scale = chirp_scale(seeds)
    order = np.argsort(scale)
    first, last = np.searchsorted(scale[order], [task.low, task.high])
    margin = 0 if job.prune_seed else _SEED_WINDOW
    seeds = take(seeds, order[max(first - margin, 0) : last + margin])
    return take(seeds, audible(job.problem, seeds))
