"""The size and cost of a cover, measured on parts of it.

After a first cover and a round of pruning, the size hardly changes. So a small region gets
those whole. A large one gets a few patches, each laid after the patch before it: what
that one covers of it then makes up for what it covers beyond its own far side.
"""

import math
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Table
from ...matching.kinds import space_of
from ...matching.space import Space
from ...parameters import row_count
from ...problem.slabs import Slab
from ..survey import Survey, Work
from .cloud import cloud_of
from .slab import Demands, SlabRun, slack_for
from .tuning import Tuning

_ENTROPY = (0, 2**20)


class Measurement(NamedTuple):
    templates: float
    cpu_seconds: float


def measure_cover(space: Space, survey: Survey, coverage: float, tuning: Tuning) -> Measurement:
    demands, work = Demands(coverage, tuning.forecast_points), Work(survey, True)
    light = replace(tuning, search_per_template=tuning.search_per_template // 4)
    make_run = partial(SlabRun, survey=survey, demands=demands, entropy=_ENTROPY, tuning=light)
    if space.expense:
        return _by_growth(space, survey, work, demands, tuning)
    affordable = max(tuning.forecast_balls, tuning.forecast_share * work.total) / max(work.total, 1)
    _first_cover(
        make_run(space, survey=replace(survey, measure=survey.measure / max(work.total, 1))), None
    )  # compiles
    if affordable >= 1:
        templates, seconds = _first_cover(make_run(space), None, True)
        return Measurement(row_count(templates), tuning.refining_cost * seconds)
    for places in range(tuning.patches, 0, -1):
        middles = (np.arange(places) + 0.5) / places
        widths = np.clip(work.reach_at(middles), affordable / (2 * tuning.patches), 0.45 / places)
        if 2 * widths.sum() <= affordable * (1 if places > 2 else 2):
            break
    found = np.zeros(2)
    for middle, width in zip(middles, widths):
        before = None
        for start in (middle - 1.5 * width, middle - 0.5 * width):
            slab = Slab(work.scale_at(start), work.scale_at(start + width))
            before, seconds = _first_cover(
                make_run(space_of(space.problem, slab)), before, before is not None
            )
        found += np.array([row_count(before or {}), tuning.refining_cost * seconds]) / (
            width * places
        )
    return Measurement(*found)


def size_at_coverage(size: float, coverage: float, tuning: Tuning) -> float:
    """A cover's size at any coverage, from its size at the default one."""
    return max(size / slack_for(coverage, tuning) ** 1.3, 1)


def _first_cover(run: SlabRun, before: Table | None, pruned: bool = False) -> tuple[Table, float]:
    start, chart = time.process_time(), run.space.chart
    nothing = run.space.tracker.completed(chart.parameters(np.zeros((0, chart.width))))
    run.start(nothing if before is None else before, nothing)
    seconds = time.process_time() - start
    for _ in range(run.tuning.forecast_rounds if pruned else 0):
        size = len(run.layout.points)
        run.refine(run.audit())
        if len(run.layout.points) > 0.88 * size:
            break
    return run.space.tracker.completed(chart.parameters(run.layout.points)), seconds


def _by_growth(
    space: Space, survey: Survey, work: Work, demands: Demands, tuning: Tuning
) -> Measurement:
    """With dear waveforms a cover grows for as long as it learns of rare signals. So follow one
    round of that, and extrapolate the size as a power of the share missed."""
    share = min(tuning.forecast_balls / max(work.total, 1), 1)
    if share < 1:
        space = space_of(
            space.problem, Slab(work.scale_at(0.5 - share / 2), work.scale_at(0.5 + share / 2))
        )
    trial = replace(
        tuning,
        points_per_ball=tuning.points_per_ball // 2,
        search_per_template=tuning.search_per_template // 4,
    )
    run = SlabRun(space, survey, demands, _ENTROPY, trial)
    _first_cover(run, None)
    sizes, missed = [], []
    for again in (True, False):
        strata = run.audit(final=True)
        sizes.append(max(len(run.layout.points), 1))
        missed.append(
            1 - sum(part.covered for part in strata) / (1 + sum(part.points for part in strata))
        )
        if again:
            run.refine(strata)
    power = np.clip(
        0.5 * math.log(sizes[1] / sizes[0]) / max(math.log(missed[0] / missed[1]), 0.1),
        *tuning.growth_powers,
    )
    shortfall = max(missed[1] / (0.4 * (1 - demands.coverage)), 1)
    size = sizes[1] * shortfall**power / share
    points, start = space.typical(min(tuning.fewest_points // 8, 1000)), time.process_time()
    run.layout.depths(cloud_of(space, points))
    each = (time.process_time() - start) / len(points)
    rounds = 2 + 2 * math.log(shortfall)
    per_round = max(1.5 * tuning.search_per_template * size, 2 * tuning.fewest_points / share)
    return Measurement(size, each * per_round * (rounds + 1))
