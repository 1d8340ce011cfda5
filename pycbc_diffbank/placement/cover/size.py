"""The size and cost of a cover, measured by covering parts of the region.

A small region is covered whole. A large one gets a few patches, each laid after the patch before
it: what that one covers of it then makes up for what it covers beyond its own far side. Where
templates reach too far for patches, the same is done at lower minimal matches.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Table
from ...matching.space import Space
from ...parameters import concatenate
from ...problem.regions.slabs import Slab
from ..survey import Survey, Work
from ..survey import survey as survey_of
from .audit import audit
from .population import coverages_of_slabs, population_in
from .state import Cover, Goal, design_depth_for, empty_cover
from .steps import cover_slab

_ENTROPY = (0, 2**20)
_SHARE, _MOST_SLABS = 0.1, 5  # The patches take this share of the work, up to so many slabs.
_MOST_BALLS = 5e5  # in a region that is covered whole, at a lower minimal match
_PATCHES = 4
_WIDEST_PATCH = 0.15  # of the work; the survey tells badly what share a wider one is
_COARSENING, _COARSEST = 1.6, 0.2  # the factor from one mismatch to the next, and the last


Seeds = Callable[[Slab], tuple[Table, Table]]  # those of a slab that are fixed, and optional


class Measurement(NamedTuple):
    templates: float
    cpu_seconds: float
    extrapolated: bool = False  # from covers at lower minimal matches


def is_measurable(space: Space, survey: Survey) -> bool:
    """Whether the narrowest patches that tell anything can be covered in a few minutes."""
    work = Work(survey, True)
    share = sum(width for _, width in _patches(space, work))
    most = _MOST_BALLS if share == 1 else 2 * _MOST_SLABS * space.balls_per_slab
    return work.total * share <= most


def measure_cover(
    space: Space, survey: Survey, goal: Goal, seeds: Seeds | None = None
) -> Measurement:
    """With `seeds`, of the templates that are added to the fixed ones."""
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
    """With so many times the mismatch allowed."""
    match = 1 - factor * (1 - min(space.problem.matches.values))
    found = type(space)(space.problem.at_match(match), space.slab)
    return found, survey_of(found)


def size_at_coverage(size: float, coverage: float) -> float:
    """A cover's size at any coverage, from its size at the default one."""
    return max(size / design_depth_for(coverage) ** 1.3, 1)


def _takes_long(space: Space, survey: Survey) -> bool:
    work = Work(survey, True)
    return _patches(space, work)[0][1] == 1 and work.total > space.affordable(space.balls_per_slab)


def _on_patches(
    space: Space, survey: Survey, wanted: Cover, seeds: Seeds | None = None
) -> Measurement:
    """For the whole region, at the depths of the cover that is `wanted`."""
    work = Work(survey, True)

    def covered(
        start: float, width: float, goal: Goal, before: Table
    ) -> tuple[Cover, Table, float]:
        slab = Slab(work.scale_at(start, 12), work.scale_at(start + width, 12))
        part = space if width >= 1 else type(space)(space.problem, slab)
        cover = empty_cover(part, survey, goal, _ENTROPY)
        if goal.coverage == wanted.goal.coverage:
            cover.design_depth, cover.deepest_hole = wanted.design_depth, wanted.deepest_hole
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
    """Patches with their goals, and the share of the work that they stand for. A population is
    covered less closely where it is sparse, and in places not at all."""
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
    """Middles and widths, in shares of the work; the whole if that costs little more."""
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
