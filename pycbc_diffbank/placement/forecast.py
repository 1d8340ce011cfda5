"""Predicting a bank's size, time and memory.

`predicted_size` is a formula on the survey, and takes no time. `measure_cover` is closer, as it
covers parts of the region. `forecast_of` adds the time and the memory.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from ..core.arrays import Column, Table
from ..core.parameters import concatenate
from ..matching.density import metric_density
from ..matching.space import Space
from ..problem.problem import LOWEST_MATCH
from ..problem.regions.chart import Slab
from .cover.audit import audit
from .cover.families import coverages_of_slabs, population_in
from .cover.state import Cover, Goal, design_mismatch_for, empty_cover
from .cover.steps import cover_slab
from .cover.volume import sources_in_all
from .statistics import JAMMED_THICKNESS
from .survey import Survey, Work
from .survey import survey as survey_of

# ------------------------------------------------------------
# The size and cost of a cover, measured by covering parts of the region.
#
# A small region is covered whole. A large one gets a few patches, each laid after the patch before
# it: what that one covers of it then makes up for what it covers beyond its own far side. Where
# templates reach too far for patches, the same is done at lower minimal matches.

_ENTROPY = (0, 2**20)
_SHARE, _MOST_SLABS = 0.1, 5  # The patches take this share of the work, up to so many slabs.
_MOST_BALLS = 5e5  # in a region that is covered whole, at a lower minimal match
_PATCHES = 4
_WIDEST_PATCH = 0.15  # of the work; the survey tells badly what share a wider one is
_COARSENING, _COARSEST = 1.6, 0.2  # the factor from one mismatch to the next, and the last


SeedsInSlab = Callable[[Slab], tuple[Table, Table]]  # those of a slab that are fixed, and optional


class Measurement(NamedTuple):
    """A whole cover's size and time. It is `extrapolated` if from lower minimal matches."""

    templates: float
    cpu_seconds: float
    extrapolated: bool = False  # from covers at lower minimal matches


def is_measurable(space: Space, survey: Survey) -> bool:
    """Return whether the narrowest patches that tell anything can be covered in a few minutes."""
    work = Work(survey, True)
    share = sum(width for _, width in _patches(space, work))
    most = _MOST_BALLS if share == 1 else 2 * _MOST_SLABS * space.balls_per_slab
    return work.total * share <= most


def measure_cover(
    space: Space, survey: Survey, goal: Goal, seeds: SeedsInSlab | None = None
) -> Measurement:
    """Return a cover's size and time.

    With `seeds`, those of the templates that are added to them.
    """
    wanted = empty_cover(space, survey, goal, _ENTROPY)
    found, factor = (space, survey), 1.0
    while (
        not seeds and _takes_long(*found) and factor * _COARSENING**2 * space.mismatch <= _COARSEST
    ):
        factor *= _COARSENING
        found = coarser(space, factor)
    measured = _on_patches(*found, wanted, seeds)
    if factor == 1:
        return measured
    # A size goes as a power of the mismatch, which a still coarser cover tells.
    fewer = _on_patches(*coarser(space, factor * _COARSENING), wanted)
    power = math.log(max(measured.templates / fewer.templates, 1), _COARSENING)
    growth = factor**power
    return Measurement(growth * measured.templates, growth * measured.cpu_seconds, True)


def coarser(space: Space, factor: float) -> tuple[Space, Survey]:
    """Return the space and its survey with `factor` times the mismatch allowed."""
    match = 1 - factor * (1 - min(space.problem.matches.values))
    found = type(space)(space.problem.at_match(match), space.slab)
    return found, survey_of(found)


def size_at_coverage(size: float, coverage: float) -> float:
    """Return a cover's size at any coverage, from its size at the default one."""
    return max(size / design_mismatch_for(coverage) ** 1.3, 1)


def _takes_long(space: Space, survey: Survey) -> bool:
    work = Work(survey, True)
    return _patches(space, work)[0][1] == 1 and work.total > space.affordable(space.balls_per_slab)


def _on_patches(
    space: Space, survey: Survey, wanted: Cover, seeds: SeedsInSlab | None = None
) -> Measurement:
    """Return the whole region's size and time from some patches, covered as closely as the `wanted`
    cover.
    """
    work = Work(survey, True)

    def covered(
        start: float, width: float, goal: Goal, before: Table
    ) -> tuple[Cover, Table, float]:
        slab = Slab(work.scale_at(start, 12), work.scale_at(start + width, 12))
        part = space if width >= 1 else type(space)(space.problem, slab)
        cover = empty_cover(part, survey, goal, _ENTROPY)
        if goal.coverage == wanted.goal.coverage:
            cover.design_mismatch, cover.hole_limit = wanted.design_mismatch, wanted.hole_limit
        fixed, optional = seeds(part.slab) if seeds else (nothing, nothing)
        began, fixed = time.process_time(), concatenate([before, fixed])
        outcome = cover_slab(cover, fixed, optional, lambda *_: None, lambda _: None)
        return cover, outcome.templates, time.process_time() - began

    found, nothing = [], wanted.layout.table()
    patches, share = _where_templates_go(space, work, wanted.goal)
    for middle, width, goal in patches:
        before = nothing
        if width < 1 and middle >= 1.5 * width:
            before = covered(middle - 1.5 * width, width, goal, nothing)[1]
        cover, _, seconds = covered(middle - width / 2, width, goal, before)
        if width < 1:  # A slab's audits take as long as a patch's, however much larger it is.
            start = time.process_time()
            audit(cover, final=True)
            audits = min((time.process_time() - start) * (cover.history.rounds + 1), 0.8 * seconds)
            slabs = max(2 * work.total / space.balls_per_slab, 1)
            seconds = (seconds - audits) / width + audits * slabs
        found.append((max(cover.layout.removable, not seeds) / width, seconds))
    templates, seconds = share * np.mean(found, axis=0)
    return Measurement(templates, seconds)


def _where_templates_go(
    space: Space, work: Work, goal: Goal
) -> tuple[list[tuple[float, float, Goal]], float]:
    """Return patches with their goals, and the share of the work that they stand for. A population
    is covered less closely where it is sparse, and in places not at all.
    """
    patches = _patches(space, work)
    if goal.coverage_of == "region" or patches[0][1] == 1:
        return [(middle, width, goal) for middle, width in patches], 1.0
    count = math.ceil(work.total / space.balls_per_slab)
    edges = [work.scale_at(share, 12) for share in np.linspace(0, 1, count + 1)]
    shares = population_in([Slab(*pair) for pair in pairwise(edges)], space, goal.sample)
    coverages = coverages_of_slabs(np.ones(count), shares, goal.coverage, goal.n_eff)
    kept, found = np.flatnonzero(coverages), []
    for middle, _ in patches:
        slab, within = divmod(middle * len(kept), 1)
        middle = (kept[int(slab)] + within) / count
        least = _MOST_SLABS / count / (2 * _PATCHES)
        width = min(max(float(work.reach_at(np.array(middle))), least), 2 * middle, 2 - 2 * middle)
        found.append((middle, width, replace(goal, coverage=coverages[kept[int(slab)]])))
    return found, len(kept) / count


def _patches(space: Space, work: Work) -> list[tuple[float, float]]:
    """Return the middles and widths of patches, in shares of the work; the whole if that costs
    little more.
    """
    slab = space.balls_per_slab
    if work.total <= slab:
        return [(0.5, 1.0)]
    share = np.clip(_SHARE * work.total, slab, _MOST_SLABS * slab) / work.total
    for places in range(_PATCHES, 0, -1):
        middles = (np.arange(places) + 0.5) / places
        widths = np.maximum(work.reach_at(middles), share / (2 * _PATCHES))
        if widths.sum() <= share * (0.51 if places > 2 else 1):
            break
    return [(0.5, 1.0)] if widths.max() > _WIDEST_PATCH else list(zip(middles, widths))


# ------------------------------------------------------------
# A bank's size, time and memory, predicted from a survey of its region.

# Templates per ball of the survey in two dimensions: a hexagonal lattice needs 1.2, edges more.
_PLANE_THICKNESS = 1.7
# Waveform evaluations, and seconds of other work, per template on a current processor core.
_COST = {"cover": (150, 2.5e-4), "random": (4, 2e-6), "stochastic": (12, 2e-5)}
_MOST_LOG_PROPOSALS = 60.0
_IMPORT_SECONDS = 1.5
_START_UP_BYTES = 6e8
_BYTES_PER_SLAB_TEMPLATE = 8e4
_BYTES_PER_EXTRA_TEMPLATE = 4e3  # in the slab that it goes to
_SECONDS_PER_SOURCE = 6e-6  # of a budget, however cheap its waveform
_BYTES_OF_SOURCES = 4e8
_BYTES_PER_TEMPLATE = {"cover": 1.4e2, "random": 6e2, "stochastic": 3e3}


@dataclass(frozen=True)
class Forecast:
    """A prediction. It is not `known` if no part of the region could be covered at its own minimal
    match.
    """

    templates: int
    cpu_seconds: float
    memory_bytes: float
    known: bool = True  # If not, nothing was covered at this minimal match, and they are guesses.


def predicted_size(survey: Survey, placement: str, coverage: float) -> float:
    """Return a bank's size by the survey alone.

    For "cover" this neglects the region's fringe, which `measure_cover` counts at a cost.
    """
    if placement == "cover":
        return size_at_coverage(_PLANE_THICKNESS * survey.balls.sum(), coverage)
    weight = survey.measure / survey.measure.sum()
    chance = np.clip(survey.ball / survey.measure.sum(), 1e-300, 1)
    jam = JAMMED_THICKNESS

    def missed_after(log_proposals: float) -> Column:
        hits = math.exp(log_proposals) * chance
        if placement == "random":
            return np.exp(-hits)
        # Proposals are accepted where they are uncovered; see stochastic_bank_size for that share.
        return (1 + hits * (jam - 1) / jam) ** (jam / (1 - jam))

    def excess(log_proposals: float) -> float:
        return float(weight @ missed_after(log_proposals)) - (1 - coverage)

    if excess(0) * excess(_MOST_LOG_PROPOSALS) < 0:
        log_proposals = scipy.optimize.brentq(excess, 0, _MOST_LOG_PROPOSALS)
    else:  # one proposal is enough, or no number is
        log_proposals = _MOST_LOG_PROPOSALS * (excess(0) > 0)
    if placement == "random":
        return math.exp(log_proposals)
    missed = missed_after(log_proposals)
    return max(float(weight @ (jam * (1 - missed ** (1 / jam)) / chance)), 1)


class Size(NamedTuple):
    """A cover's templates, the largest slab's share of those, and the templates that a
    budget adds.
    """

    templates: float  # without a budget's
    largest_slab: float  # its share of them
    extra: float  # that a budget adds


def forecast_of(
    space: Space, placement: str, size: Size, preparing: float, seconds: float | None
) -> Forecast:
    """Return the forecast for a size, after `preparing` seconds that were measured.

    Unless the `seconds` of placing were measured too, they rest on timing the waveform.
    """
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
    """Return the bytes that one process needs."""
    slab = _BYTES_PER_SLAB_TEMPLATE * size.templates + _BYTES_PER_EXTRA_TEMPLATE * size.extra
    bank = (size.templates + size.extra) * _BYTES_PER_TEMPLATE[placement]
    bank += _BYTES_OF_SOURCES * (size.extra > 0)
    return float(_START_UP_BYTES + size.largest_slab * slab * (placement == "cover") + bank)


def _seconds_each(space: Space, placement: str) -> float:
    """Return the seconds for each template, from timing some waveforms."""
    points, start = space.typical(4096), time.process_time()
    if placement == "cover":
        space.whiten(points)
    else:
        metric_density(space, points)
    evaluations, other = _COST[placement]
    return evaluations * (time.process_time() - start) / len(points) + other


def match_within(space: Space, goal: Goal, size: float, budget: float) -> float:
    """Return the minimal match at which a cover that now has this size would fit the budget.

    A size goes as a power of the mismatch, which is 1.5 in three dimensions. A measurement at the
    match that this suggests gives the true power.
    """
    mismatch = 1 - min(space.problem.matches.values)
    factor = min(max((size / budget) ** (1 / 1.5), 1.5), (1 - LOWEST_MATCH) / mismatch)
    there = measure_cover(*coarser(space, factor), goal).templates
    power = np.clip(math.log(size / max(there, 1)) / max(math.log(factor), 1e-9), 0.5, 4)
    return 1 - mismatch * (size / budget) ** (1 / power)
