"""The size and cost of a cover, measured on parts of it.

After a first cover and a round of pruning, the size hardly changes. So a small region gets
those whole. A large one gets a few patches, each laid after the patch before it: what
that one covers of it then makes up for what it covers beyond its own far side.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Table
from ...matching.space import Space
from ...problem.regions.slabs import Slab
from ..survey import Survey, Work
from ..survey import survey as survey_of
from .audit import audit
from .first_cover import first_cover
from .relax import relax
from .search import first_cloud
from .state import Cover, Demands, audit_size, design_depth_for, empty_cover
from .steps import cover_slab

_ENTROPY = (0, 2**20)
_BALLS = 4500  # of the survey's count, that may be covered at full effort
_SHARE, _MOST_SHARES = 0.1, 10  # or this share of that count, up to so many times as much
_MOST_BALLS = 5e5
_PATCHES, _WIDEST_PATCH = 4, 0.15  # of the work
_ROUNDS = 3  # of pruning, while that takes away much
_AUDITED_POINTS, _THOROUGHNESS = 2000, 0.25
_REFINING_COST = 3.0  # of all rounds and hunts, over that of the rounds here
# With several harmonics:
_COSTLY_BALLS = 3000  # a thinner patch is mostly faces, and so has too many templates
_COARSENINGS, _COARSEST = (6.5, 4.0, 2.5, 1.6, 1.0), 0.2  # factors on the mismatch, and its limit
_ENOUGH_TEMPLATES = 700  # in a coarser cover, for its power law to hold


class Measurement(NamedTuple):
    templates: float
    cpu_seconds: float


def is_measurable(survey: Survey) -> bool:
    """Whether the narrowest patches that tell anything can be covered in a few minutes."""
    work = Work(survey, True)
    return work.total * sum(width for _, width in _patches(work)) <= _MOST_BALLS


def measure_cover(space: Space, survey: Survey, coverage: float) -> Measurement:
    if not space.embedded:
        return _by_coarser_covers(space, survey, coverage)
    demands = Demands(coverage, _AUDITED_POINTS, None, _THOROUGHNESS)
    return _on_patches(space, survey, demands, _pruned)[0]


def _on_patches(
    space: Space,
    survey: Survey,
    demands: Demands,
    measure: Callable[[Cover, Table | None], Measurement],
) -> tuple[Measurement, float]:
    """For the whole region; and how many templates the patches had."""
    work = Work(survey, True)

    def cover_of(start: float, width: float) -> Cover:
        slab = Slab(work.scale_at(start, 12), work.scale_at(start + width, 12))
        part = space if width >= 1 else type(space)(space.problem, slab)
        return empty_cover(part, survey, demands, _ENTROPY)

    patches = _patches(work, _BALLS if space.embedded else _COSTLY_BALLS)
    found, placed = np.zeros(2), 0.0
    for middle, width in patches:
        before = None
        if width < 1:
            earlier = cover_of(middle - 1.5 * width, width)
            (_started if space.embedded else measure)(earlier, None)
            before = earlier.layout.table()
        measured = measure(cover_of(middle - width / 2, width), before)
        found, placed = found + np.array(measured) / width, placed + measured.templates
    return Measurement(*found / len(patches)), placed


def size_at_coverage(size: float, coverage: float) -> float:
    """A cover's size at any coverage, from its size at the default one."""
    return max(size / design_depth_for(coverage) ** 1.3, 1)


def _patches(work: Work, balls: float = _BALLS) -> list[tuple[float, float]]:
    """Middles and widths, in shares of the work; the whole if that costs little more."""
    if work.total <= balls:
        return [(0.5, 1.0)]
    affordable = np.clip(_SHARE * work.total, balls, _MOST_SHARES * balls) / work.total
    for places in range(_PATCHES, 0, -1):
        middles = (np.arange(places) + 0.5) / places
        widths = np.maximum(work.reach_at(middles), affordable / (2 * _PATCHES))
        if 2 * widths.sum() <= affordable * (1.01 if places > 2 else 2):
            break
    # Where templates reach far, the survey also tells badly what share a patch is.
    return [(0.5, 1.0)] if widths.max() > _WIDEST_PATCH else list(zip(middles, widths))


def _started(cover: Cover, before: Table | None) -> None:
    nothing, cover.clouds = cover.layout.table(), [first_cloud(cover)]
    first_cover(cover, nothing if before is None else before, nothing)


def _pruned(cover: Cover, before: Table | None) -> Measurement:
    """The templates, and the seconds that finishing the cover would take in all."""
    start = time.process_time()
    _started(cover, before)
    seconds = time.process_time() - start
    for _ in range(_ROUNDS):
        size, audited = len(cover.layout.points), audit(cover)  # its cost does not grow with a slab
        start = time.process_time()
        relax(cover, *audited)
        seconds += _REFINING_COST * (time.process_time() - start)
        if len(cover.layout.points) > 0.88 * size:
            break
    return Measurement(len(cover.layout.points), seconds)


def _by_coarser_covers(space: Space, survey: Survey, coverage: float) -> Measurement:
    """With several harmonics a cover grows for as long as it meets rare signals, so only a finished
    one tells its size. Finish some at lower minimal matches, which take fewer templates, and carry
    the power law of the last two on to the match that is asked for."""
    demands = Demands(coverage, audit_size(coverage, space.effort))
    wanted = empty_cover(space, survey, demands, _ENTROPY)
    factors = [one for one in _COARSENINGS if one * space.mismatch <= _COARSEST] or [1.0]
    known: list[tuple[float, Measurement]] = []
    for factor in factors:
        coarse, its_survey = space, survey
        if factor > 1:
            problem = replace(space.problem, min_match=1 - factor * space.mismatch)
            coarse = type(space)(problem, space.slab)
            its_survey = survey_of(coarse)
        found, placed = _on_patches(coarse, its_survey, demands, partial(_finished, wanted))
        known.append((factor, found))
        if len(known) > 1 and placed > _ENOUGH_TEMPLATES:
            break
    (wider, fewer), (factor, found) = known[-2 if len(known) > 1 else -1], known[-1]
    if factor == 1:
        return found
    power = math.log(max(found.templates / fewer.templates, 1)) / math.log(wider / factor)
    return Measurement(*(factor**power * np.array(found)))


def _finished(wanted: Cover, cover: Cover, before: Table | None) -> Measurement:
    cover.design_depth, cover.deepest_hole = wanted.design_depth, wanted.deepest_hole
    start, nothing = time.process_time(), cover.layout.table()
    cover_slab(
        cover, nothing if before is None else before, nothing, lambda *_: None, lambda _: None
    )
    return Measurement(max(len(cover.layout.points), 1), time.process_time() - start)
