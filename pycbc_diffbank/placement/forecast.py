"""A bank's size, time and memory, predicted from a survey of its region."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..matching.density import metric_density
from ..matching.space import Space
from ..problem.problem import LOWEST_MATCH
from .cover.size import coarser, measure_cover, size_at_coverage
from .cover.state import Goal
from .cover.volume import sources_in_all
from .paper.statistics import JAMMED_THICKNESS
from .survey import Survey

# Templates per ball of the survey in two dimensions: a hexagonal lattice needs 1.2, edges more.
_PLANE_THICKNESS = 1.7
# Waveform evaluations, and seconds of other work, per template on a current processor core.
_COST = {"cover": (150, 2.5e-4), "random": (4, 2e-6), "stochastic": (12, 2e-5)}
_IMPORT_SECONDS = 1.5
_START_UP_BYTES = 6e8
_BYTES_PER_SLAB_TEMPLATE = 8e4
_BYTES_PER_SPENT_TEMPLATE = 4e3  # in the slab that it goes to
_SECONDS_PER_SOURCE = 6e-6  # of a budget, however cheap its waveform
_BYTES_OF_SOURCES = 4e8
_BYTES_PER_TEMPLATE = {"cover": 1.4e2, "random": 6e2, "stochastic": 3e3}


@dataclass(frozen=True)
class Forecast:
    templates: int
    cpu_seconds: float
    memory_bytes: float
    known: bool = True  # If not, nothing was covered at this minimal match, and they are guesses.


def predicted_size(survey: Survey, placement: str, coverage: float) -> float:
    """For "cover" this neglects the region's fringe, which `measure_cover` counts at a cost."""
    if placement == "cover":
        return size_at_coverage(_PLANE_THICKNESS * survey.balls.sum(), coverage)
    weight = survey.measure / survey.measure.sum()
    chance = np.clip(survey.ball / survey.measure.sum(), 1e-300, 1)
    jam = JAMMED_THICKNESS
    low, high = 0.0, 60.0  # bisect for the logarithm of the number of proposals
    for _ in range(40):
        middle = (low + high) / 2
        hits = math.exp(middle) * chance
        # Proposals are accepted where they are uncovered; see stochastic_bank_size for that share.
        missed = (
            np.exp(-hits)
            if placement == "random"
            else (1 + hits * (jam - 1) / jam) ** (jam / (1 - jam))
        )
        low, high = (middle, high) if weight @ missed > 1 - coverage else (low, middle)
    if placement == "random":
        return math.exp(high)
    return max(float(weight @ (jam * (1 - missed ** (1 / jam)) / chance)), 1)


class Size(NamedTuple):
    templates: float  # without a budget's
    largest_slab: float  # its share of them
    extra: float  # that a budget adds


def forecast_of(
    space: Space, placement: str, size: Size, preparing: float, seconds: float | None
) -> Forecast:
    """Unless the `seconds` of placing were measured, they rest on timing the waveform.
    Those of `preparing` always are."""
    if seconds is None:
        seconds = size.templates * _seconds_each(space, placement)
    if size.extra:  # each slab is checked again, and then draws sources
        share = size.largest_slab
        sources = sources_in_all(space, share * size.extra, share * size.templates) / share
        each = max(_SECONDS_PER_SOURCE, 2 * space.seconds)
        seconds += seconds / 2 + sources * each
    return Forecast(
        round(size.templates + size.extra),
        float(_IMPORT_SECONDS + preparing + seconds),
        memory_of(placement, size),
    )


def memory_of(placement: str, size: Size) -> float:
    """Bytes for one process."""
    slab = _BYTES_PER_SLAB_TEMPLATE * size.templates + _BYTES_PER_SPENT_TEMPLATE * size.extra
    bank = (size.templates + size.extra) * _BYTES_PER_TEMPLATE[placement]
    bank += _BYTES_OF_SOURCES * (size.extra > 0)
    return float(_START_UP_BYTES + size.largest_slab * slab * (placement == "cover") + bank)


def _seconds_each(space: Space, placement: str) -> float:
    points, start = space.typical(4096), time.process_time()
    if placement == "cover":
        space.whiten(points)
    else:
        metric_density(space, points)
    evaluations, other = _COST[placement]
    return evaluations * (time.process_time() - start) / len(points) + other


def match_within(space: Space, goal: Goal, size: float, budget: float) -> float:
    """The minimal match at which a cover that now has this size would fit the budget.

    A size goes as a power of the mismatch, which is 1.5 in three dimensions. A measurement at the
    match that this suggests gives the true power.
    """
    mismatch = 1 - min(space.problem.matches.values)
    factor = min(max((size / budget) ** (1 / 1.5), 1.5), (1 - LOWEST_MATCH) / mismatch)
    there = measure_cover(*coarser(space, factor), goal).templates
    power = np.clip(math.log(size / max(there, 1)) / max(math.log(factor), 1e-9), 0.5, 4)
    return 1 - mismatch * (size / budget) ** (1 / power)
