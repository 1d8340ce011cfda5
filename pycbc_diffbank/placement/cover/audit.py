"""Measuring a cover on fresh signals.

`audit` decides after each round whether the cover is done. It tests every stratum, which is one
family of signals in one range of chirp mass. With a sample rate, `counts_at_samples` measures the
finished slab as the search reads it, and `closer_by` says whether it must be laid again.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Column, Points, Table
from ...core.parameters import chirp_mass_at, concatenate, take
from ...matching.full_grid import FullGrid
from ...matching.preparing import rows_at
from ...matching.space import REACH
from ..statistics import coverage_error
from .cloud import Cloud, cloud_of
from .families import Family, may_miss
from .state import Cover, Stratum

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Measuring a layout on fresh effectualness points, by family and by range of chirp mass.

_QUICK_SHARE = 0.3
_SECOND_AUDIT = 2  # times the points of the first
_NEAR_MISS = 1.4  # times the misses that would pass the second; with more it seldom would

Audited = list[tuple[Cloud, Column]]  # each family's points, and their relative mismatches


def audit(cover: Cover, final: bool = False) -> tuple[list[Stratum], Audited]:
    """Return how each stratum did, and the signals that were drawn with their relative mismatches.

    Part of the signals is enough if the cover plainly fails, or if pruning goes on anyway.
    """
    count, families = cover.goal.n_eff, cover.signals.families
    if not final:
        strata, audited = _audit(cover, families, math.ceil(_QUICK_SHARE * count))
        failing = any(one.covered < cover.goal.coverage * one.points for one in strata)
        if failing or cover.history.pruning:
            return strata, audited
    strata, audited = _audit(cover, families, count)
    if final or not (cover.is_large_lattice or cover.space.affordable(1) < 1):
        return strata, audited
    # There, a near miss is cheaper settled by a larger audit than by a round.
    least = 1 - _NEAR_MISS * may_miss(cover.goal.coverage, _SECOND_AUDIT * count)
    doubtful = list(dict.fromkeys(one.family for one in strata if not one.passed))
    if doubtful and all(one.passed or one.covered >= least * one.points for one in strata):
        again, more = _audit(cover, doubtful, _SECOND_AUDIT * count)
        return [one for one in strata if one.family not in doubtful] + again, audited + more
    return strata, audited


def coverage_counts(cover: Cover) -> list[dict[str, Any]]:
    """Return how many fresh signals are covered in each stratum, also of families that are only
    reported.
    """
    return list(map(count_of, _audit(cover, cover.signals.reported, cover.goal.n_eff)[0]))


def critical_mismatch(relative_mismatches: Column, coverage: float, count: int) -> float:
    """Return the relative mismatch that all but the permitted misses stay below.

    If it is at most 1, an audit of `count` signals shows that the coverage is reached.
    """
    return float(
        np.sort(relative_mismatches)[
            -1 - math.floor(may_miss(coverage, count) * len(relative_mismatches))
        ]
    )


def _audit(cover: Cover, families: list[Family], count: int) -> tuple[list[Stratum], Audited]:
    """Return what `audit` does, from `count` new signals in each stratum of these families."""
    space, coverage = cover.space, cover.goal.coverage
    usual_ranges = max(int(space.affordable(cover.signals.ranges)), 1)
    enough = cover.notable_share * min(cover.design_mismatch, 1)
    strata, audited = [], []
    for family in families:
        # The corners are one stratum, which costly waveforms leave to the hole searches.
        ranges = int(usual_ranges > 1) if family == Family.CORNERS else usual_ranges
        if not ranges:
            continue
        cloud = cloud_of(space, cover.signals.draw(family, ranges * count, cover.rng))
        relative, scale = (
            cover.layout.relative_mismatches(cloud, enough),
            space.chart.scale(cloud.points),
        )
        audited.append((cloud, relative))
        for rows in filter(len, np.array_split(np.argsort(scale), ranges)):
            critical = critical_mismatch(relative[rows], coverage, max(count, cover.goal.n_eff))
            low, high = scale[rows[[0, -1]]].tolist()
            strata.append(
                Stratum(family, low, high, int((relative[rows] <= 1).sum()), len(rows), critical)
            )
    counts = ", ".join(f"{stratum.covered}/{stratum.points}" for stratum in strata)
    log.debug("%d templates cover %s.", len(cover.layout.points), counts)
    return strata, audited


def count_of(stratum: Stratum) -> dict[str, Any]:
    """Return a stratum's result as a record holds it."""
    return {
        "family": stratum.family.name.lower(),
        "covered": stratum.covered,
        "points": stratum.points,
        "chirp_mass": [chirp_mass_at(stratum.high), chirp_mass_at(stratum.low)],
    }


# ------------------------------------------------------------
# Auditing a cover at the search's samples, on signals that arrive at any time.
#
# A cover is laid by continuous matches, with some room for what is lost between the samples.
# Whether that room is enough depends on when each neighbouring template peaks, so it is measured
# here. The misses are spread thinly over every cell, so a closer cover mends them with fewer
# templates than adding to this one would.

_NEIGHBOURS = 12  # templates that are tried for a signal
_E_FOLDING = 0.1  # A cover that is closer by this share of its mismatch misses e times fewer.
_AIM = 0.7  # of the misses that would pass
_CORNERS_SHARE = 0.2  # of the signals on the edges, at most


def counts_at_samples(cover: Cover, given: Table) -> list[dict[str, Any]]:
    """Return how many new signals of each family are covered. `given` has the layout's rows."""
    templates, found = concatenate([cover.layout.table(), take(given, cover.layout.given)]), []
    for family in cover.signals.reported:
        count = math.ceil(cover.goal.n_eff * _share_of(family))
        if len(points := cover.signals.draw(family, count, cover.rng)):
            scale, covered = cover.space.chart.scale(points), _covered(cover, points, templates)
            stratum = Stratum(family, scale.min(), scale.max(), int(covered.sum()), len(points), 0)
            found.append(count_of(stratum))
    return found


def closer_by(cover: Cover, coverage_counts: Sequence[dict[str, Any]]) -> float:
    """Return the factor by which the mismatch must shrink for these coverage counts to pass, or
    else 1.
    """
    shares = {family.name.lower(): _share_of(family) for family in cover.signals.families}
    misses = [
        (1 - x["covered"] / x["points"]) * shares[x["family"]]
        for x in coverage_counts
        if x["family"] in shares
    ]
    if not misses:  # a list of signals, which has left room for the worst time of arrival
        return 1.0
    coverage = cover.goal.coverage
    allowed = 1 - coverage - coverage_error(coverage, cover.goal.n_eff)
    excess = max(misses) / max(allowed, (1 - coverage) / 2)
    return (_AIM / excess) ** _E_FOLDING if excess > 1 else 1.0


def _share_of(family: Family) -> float:
    """Return how many signals a family gets at the samples, and how much its misses count, as a
    share.
    """
    return _CORNERS_SHARE if family == Family.CORNERS else 1.0


def _covered(cover: Cover, points: Points, templates: Table) -> Column:
    """Return which signals are covered, each at a random time of arrival."""
    space, problem, arrivals = cover.space, cover.space.problem, cover.rng.random(len(points))
    rows, embedded = rows_at(space, points), space.embed(points)
    least = 1 - problem.allowed_at_samples(rows)
    index = space.index(cover.layout.whitened, REACH * (1 - least.min()) / space.mismatch)
    near = index.candidates(embedded, _NEIGHBOURS)
    matches = 1 - index.mismatches(embedded, near)
    covered = matches.max(axis=1) * (1 - problem.lost_between_samples(rows)) >= least
    # Only the signals whose time of arrival decides are matched at the samples.
    grid, doubtful = FullGrid(problem, rows, templates, 1), np.flatnonzero(~covered)
    for signal in doubtful[np.argsort(space.chart.scale(points[doubtful]))].tolist():
        ranks = np.argsort(-matches[signal])[: (matches[signal] >= least[signal]).sum()]
        covered[signal] = any(
            grid.matches(signal, near[signal, [rank]], arrivals[signal])[0] >= least[signal]
            for rank in ranks
        )
    return covered
