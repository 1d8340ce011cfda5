"""Auditing a cover at the search's samples, on signals that arrive at any time.

A cover is laid by continuous matches, with some room for what is lost between the samples. Whether
that room is enough depends on when each neighbouring template peaks, so it is measured here. The
misses are spread thinly over every cell, so a closer cover mends them with fewer templates than
adding to this one would.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Column, Points, Table
from ...matching.domain import REACH
from ...matching.full_grid import FullGrid
from ...matching.resolution import rows_at
from ...parameters import concatenate, take
from ..paper.statistics import coverage_error
from .audit import tally_of
from .signals import Family
from .state import Cover, Stratum

_NEIGHBOURS = 12  # templates that are tried for a signal
_E_FOLDING = 0.1  # A cover that is closer by this share of its mismatch misses e times fewer.
_AIM = 0.7  # of the misses that would pass
_CORNERS_SHARE = 0.2  # of the signals on the edges, at most


def tallies_at_samples(cover: Cover, given: Table) -> list[dict[str, Any]]:
    """Return how many new signals of each family are covered. `given` has the layout's rows."""
    templates, found = concatenate([cover.layout.table(), take(given, cover.layout.given)]), []
    for family in cover.signals.reported:
        count = math.ceil(cover.goal.n_eff * _share_of(family))
        if len(points := cover.signals.draw(family, count, cover.rng)):
            scale, covered = cover.space.chart.scale(points), _covered(cover, points, templates)
            stratum = Stratum(family, scale.min(), scale.max(), int(covered.sum()), len(points), 0)
            found.append(tally_of(stratum))
    return found


def closer_by(cover: Cover, tallies: Sequence[dict[str, Any]]) -> float:
    """Return the factor by which the mismatch must shrink for these tallies to pass, or else 1."""
    shares = {family.name.lower(): _share_of(family) for family in cover.signals.families}
    misses = [
        (1 - x["covered"] / x["points"]) * shares[x["family"]]
        for x in tallies
        if x["family"] in shares
    ]
    coverage = cover.goal.coverage
    allowed = 1 - coverage - coverage_error(coverage, cover.goal.n_eff)
    excess = max(misses, default=0) / max(allowed, (1 - coverage) / 2)
    return (_AIM / excess) ** _E_FOLDING if excess > 1 else 1.0


def _share_of(family: Family) -> float:
    return _CORNERS_SHARE if family == Family.CORNERS else 1.0


def _covered(cover: Cover, points: Points, templates: Table) -> Column:
    """Return which signals are covered, each at a random time of arrival."""
    space, problem, arrivals = cover.space, cover.space.problem, cover.rng.random(len(points))
    rows, located = rows_at(space, points), space.locate(points)
    least = 1 - problem.allowed_at_samples(rows)
    index = space.index(cover.layout.whitened, REACH * (1 - least.min()) / space.mismatch)
    near = index.candidates(located, _NEIGHBOURS)
    matches = 1 - index.mismatches(located, near)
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
