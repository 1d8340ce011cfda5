"""Measuring a layout on fresh effectualness points, by family and by range of chirp mass."""

import logging
import math
from typing import Any

import numpy as np

from ...arrays import Column
from ...parameters import chirp_mass_at
from .cloud import Cloud, cloud_of
from .population import may_miss
from .signals import Family
from .state import Cover, Stratum

_QUICK_SHARE = 0.3
_SECOND_AUDIT = 2  # times the points of the first
_NEAR_MISS = 1.4  # times the misses that would pass the second; with more it seldom would

Audited = list[tuple[Cloud, Column]]  # each family's points, and their depths

log = logging.getLogger(__name__)


def audit(cover: Cover, final: bool = False) -> tuple[list[Stratum], Audited]:
    """Part of the points is enough if the layout plainly fails, or if pruning goes on anyway."""
    count, families = cover.goal.n_eff, cover.signals.families
    if not final:
        strata, audited = _audit(cover, families, math.ceil(_QUICK_SHARE * count))
        failing = any(one.covered < cover.goal.coverage * one.points for one in strata)
        if failing or cover.history.pruning:
            return strata, audited
    strata, audited = _audit(cover, families, count)
    if final or cover.space.affordable(1) == 1:
        return strata, audited
    # With costly waveforms, a near miss is cheaper settled by a larger audit than by a round.
    least = 1 - _NEAR_MISS * may_miss(cover.goal.coverage, _SECOND_AUDIT * count)
    if all(one.passed or one.covered >= least * one.points for one in strata):
        doubtful = list(dict.fromkeys(one.family for one in strata if not one.passed))
        again, more = _audit(cover, doubtful, _SECOND_AUDIT * count)
        return [one for one in strata if one.family not in doubtful] + again, audited + more
    return strata, audited


def tallies(cover: Cover) -> list[dict[str, Any]]:
    """Also of families that nothing is promised for."""
    return list(map(tally_of, _audit(cover, cover.signals.reported, cover.goal.n_eff)[0]))


def critical_depth(depths: Column, coverage: float, count: int) -> float:
    """If this is at most 1, so many points show that the coverage is reached."""
    return float(np.sort(depths)[-1 - math.floor(may_miss(coverage, count) * len(depths))])


def _audit(cover: Cover, families: list[Family], count: int) -> tuple[list[Stratum], Audited]:
    space, coverage = cover.space, cover.goal.coverage
    usual_ranges = max(int(space.affordable(cover.signals.ranges)), 1)
    enough = cover.notable_share * min(cover.design_depth, 1)
    strata, audited = [], []
    for family in families:
        # The corners are one stratum, which costly waveforms leave to the hunts.
        ranges = int(usual_ranges > 1) if family == Family.CORNERS else usual_ranges
        if not ranges:
            continue
        cloud = cloud_of(space, cover.signals.draw(family, ranges * count, cover.rng))
        depth, scale = cover.layout.depths(cloud, enough), space.chart.scale(cloud.points)
        audited.append((cloud, depth))
        for rows in filter(len, np.array_split(np.argsort(scale), ranges)):
            critical = critical_depth(depth[rows], coverage, max(count, cover.goal.n_eff))
            low, high = scale[rows[[0, -1]]].tolist()
            strata.append(
                Stratum(family, low, high, int((depth[rows] <= 1).sum()), len(rows), critical)
            )
    counts = ", ".join(f"{stratum.covered}/{stratum.points}" for stratum in strata)
    log.debug("%d templates cover %s.", len(cover.layout.points), counts)
    return strata, audited


def tally_of(stratum: Stratum) -> dict[str, Any]:
    return {
        "family": stratum.family.name.lower(),
        "covered": stratum.covered,
        "points": stratum.points,
        "chirp_mass": [chirp_mass_at(stratum.high), chirp_mass_at(stratum.low)],
    }
