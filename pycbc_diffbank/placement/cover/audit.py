"""Measuring a layout on fresh effectualness points, by family and by range of chirp mass."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Column
from ..paper.statistics import coverage_error
from .cloud import Cloud, cloud_of
from .layout import Layout
from .signals import Family, Signals


@dataclass(frozen=True)
class Stratum:
    family: Family
    low: float  # chirp scale
    high: float
    covered: int
    points: int
    passed: bool
    depth: float  # that which as many points exceed as may be missed
    sound: bool  # whether it reaches the coverage, with no margin

    @property
    def tally(self) -> dict[str, Any]:
        return {
            "family": self.family.name.lower(),
            "covered": self.covered,
            "points": self.points,
            "chirp_mass": [self.high**-0.6, self.low**-0.6],
        }


def _missed_share(coverage: float, n_eff: int, standard_errors: float) -> float:
    """The share of points that may be missed, if the true coverage is still to reach the target."""
    return max(1 - coverage - standard_errors * coverage_error(coverage, n_eff), 0.0)


def audit(
    layout: Layout,
    signals: Signals,
    coverage: float,
    n_eff: int,
    rng: np.random.Generator,
    margin: float,
) -> tuple[list[Stratum], list[tuple[Cloud, Column]]]:
    """The strata, and each family's points with their depths."""
    strata, drawn = [], []
    for family in signals.families:
        if family == Family.CORNERS and not layout.tuning.audit_corners:
            continue
        ranges = 1 if family == Family.CORNERS else layout.tuning.ranges
        cloud = cloud_of(layout.space, signals.draw_admitted(family, ranges * n_eff, rng))
        depth, scale = layout.depths(cloud, 0.7), layout.space.chart.scale(cloud.points)
        drawn.append((cloud, depth))
        # As a whole, a family should also pass a user's check with a thousand signals.
        overall = 1 - coverage - margin * layout.tuning.user_errors * coverage_error(coverage, 1000)
        share = _missed_share(coverage, n_eff, margin * layout.tuning.standard_errors)
        if (depth > 1).sum() > max(overall, share / 2) * len(depth):
            share = min(share, max(overall, share / 2))
        for rows in np.array_split(np.argsort(scale), ranges):
            if len(rows):
                spare = math.floor(share * len(rows))
                critical = float(np.sort(depth[rows])[-1 - spare])
                strata.append(
                    Stratum(
                        family,
                        float(scale[rows[0]]),
                        float(scale[rows[-1]]),
                        int((depth[rows] <= 1).sum()),
                        len(rows),
                        critical <= 1,
                        critical,
                        bool(np.mean(depth[rows] <= 1) >= coverage),
                    )
                )
    return strata, drawn
