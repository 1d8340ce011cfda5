"""Which of its seeds' targets a new bank must still meet: all that no other one makes needless."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..parameters import FREQUENCIES
from ..placement.cover.state import USUAL_COVERAGE
from ..problem.prepared import PreparedProblem
from ..problem.regions.boundary import admitted_points
from ..problem.regions.region import Range, region_record
from .record import Record
from .target import Target

_PROBES = 2048  # points of an earlier region


def with_inherited(asked: list[Target], records: Sequence[Record], restart: bool) -> list[Target]:
    """Return the new targets, and after them those of the seeds, in their spectrum."""
    new = asked[0]
    targets, band = list(asked), {"f_low": new.problem.f_low} if restart else {}
    for record in (one for one in records if one.is_promised):
        for index in range(len(record)):
            try:
                old = record.target(index, record.problem(index, new.problem, **band)).posed()
            except InputError as error:
                raise InputError(
                    f"The seed's targets are kept, and one cannot be. {error} Or give "
                    "--replace-region, to forget them."
                ) from None
            if old.placement != "cover":  # The paper's placements promise nothing at the edges.
                old = replace(old, placement=new.placement, coverage=_coverage_by(new, old))
            if not any(_makes_needless(kept, old) for kept in targets):
                targets.append(old)
    return targets


def _coverage_by(new: Target, old: Target) -> float:
    return old.coverage if old.placement == new.placement else min(new.coverage, USUAL_COVERAGE)


def _makes_needless(new: Target, old: Target) -> bool:
    """Whether a bank that meets the new target meets the old."""
    problem, earlier = new.problem, old.problem
    same_region = region_record(problem.region) == region_record(earlier.region)
    same_signals = same_region and new.signals.digest == old.signals.digest
    ends_alike = problem.f_upper == earlier.f_upper
    same_estimate = problem.duration_estimate == earlier.duration_estimate
    if not (
        (same_signals or new.signals.includes(old.signals))
        and new.coverage >= old.coverage
        and (new.placement == "cover" or old.placement != "cover")
        and (new.worst_match or 0) >= (old.worst_match or 0)
        and problem.f_low <= earlier.f_low
        and (problem.sample_rate or math.inf) <= (earlier.sample_rate or math.inf)
        and (ends_alike or (problem.f_upper > earlier.f_upper and not old.early_warning))
        and (same_estimate or not (problem.min_duration or problem.max_duration))
        and (problem.min_duration or 0) <= (earlier.min_duration or 0)
        and (problem.max_duration or math.inf) >= (earlier.max_duration or math.inf)
        and (problem.cap_duration or math.inf) >= (earlier.cap_duration or math.inf)
    ):
        return False
    table = _probes(earlier)
    if not same_region and not (
        earlier.parameters.keys() <= problem.parameters.keys()
        and all(
            _within(earlier.parameters.get(name), problem.parameters.get(name))
            for name in FREQUENCIES
        )
        and problem.region.contains(table).all()
    ):
        return False
    return bool(
        (problem.minimal_match(table) >= earlier.minimal_match(table)).all()
        and (problem.waveforms.names(table) == earlier.waveforms.names(table)).all()
    )


def _within(inner: Range | None, outer: Range | None) -> bool:
    if inner is None or outer is None:
        return inner == outer
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def _probes(problem: PreparedProblem) -> Table:
    """Binaries from all over the region, and at its corners."""
    points = admitted_points(problem.chart, _PROBES)
    corners = points.copy()
    corners[:, :-1] = corners[:, :-1].round()
    return problem.chart.parameters(np.vstack([points, corners[problem.chart.admits(corners)]]))
