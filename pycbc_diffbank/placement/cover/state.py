"""What the steps of a cover hand to each other.

A point's depth is its mismatch with the bank over what the minimal match allows it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...matching.space import Space
from ..survey import Survey
from .calibration import Calibration
from .cloud import Cloud
from .layout import Layout
from .signals import Family, Signals

USUAL_COVERAGE = 0.99  # that for which a design depth of 1 is right
ORPHAN_EXCESS = 0.15  # over the design depth at full effort: a deeper point gets a template
_LEAST_CARE = 0.3
FLOOR_MARGIN = 0.98  # of the floor's mismatch, to which holes are filled
_FLOOR_OVER_DESIGN = 1.04  # so that moving, not only filling, works towards a floor
_DEEPEST_HOLE = 1.33  # over the design depth
_HOLE_BELOW_MATCH = (
    0.01  # at the usual coverage or more, whichever is less; up to twice this if costly
)


@dataclass(frozen=True)
class Demands:
    coverage: float
    n_eff: int
    worst_match: float | None = None
    thoroughness: float = 1.0  # the share of the usual points that searches draw


class Stratum(NamedTuple):
    """How one family did in an audit, in one range of the chirp scale."""

    family: Family
    low: float
    high: float
    covered: int
    points: int
    depth: float  # that which as many points exceed as may be missed

    @property
    def passed(self) -> bool:
        return self.depth <= 1


def most_missed(strata: list[Stratum]) -> float:
    """The share of its points that the worst stratum misses."""
    return max((1 - one.covered / one.points for one in strata), default=1)


@dataclass
class History:
    rounds: int = 0  # of relaxing
    pruning: bool = True  # whether that still pays
    cuts_of_margin: int = 0  # that pruning leaves
    failures: list[list[Stratum]] = field(default_factory=list)  # by round
    relaxed: bool = False
    hunts: int = 0
    clean_hunts: int = 0  # the last so many found no hole worth another
    points_hunted: int = 0
    climbs: int = 0
    worst: dict[str, float] | None = None  # the deepest point that the last hunt left


@dataclass(eq=False)
class Cover:
    space: Space
    signals: Signals
    demands: Demands
    rng: np.random.Generator
    design_depth: float  # that which templates are laid out to reach
    deepest_hole: float  # that which a hunt leaves
    layout: Layout
    clouds: list[Cloud] = field(default_factory=list)  # the first, then each round's weak points
    calibrations: dict[int, Calibration] = field(default_factory=dict)  # by patch
    history: History = field(default_factory=History)

    @property
    def care(self) -> float:
        """The share of the usual margins and searches for rare signals. Costly waveforms have so
        many dimensions and so few points that these would cost more templates than they save."""
        return max(self.space.effort**2, _LEAST_CARE)


def empty_cover(space: Space, survey: Survey, demands: Demands, entropy: Sequence[int]) -> Cover:
    design = design_depth_for(demands.coverage)
    deepest = _DEEPEST_HOLE * max(design, 1)
    if demands.coverage >= USUAL_COVERAGE:
        deepest = min(deepest, 1 + _HOLE_BELOW_MATCH * (2 - space.effort) / space.mismatch)
        design = min(design, deepest / (1 + ORPHAN_EXCESS * space.effort))
    if demands.worst_match is not None:
        deepest = min(deepest, FLOOR_MARGIN * floor_mismatch(space, demands) / space.mismatch)
        design = min(design, deepest / _FLOOR_OVER_DESIGN)
    layout = Layout(space, space.whiten(np.empty((0, space.chart.width))))
    rng = np.random.default_rng(entropy)
    return Cover(space, Signals(space, survey), demands, rng, design, deepest, layout)


def audit_size(coverage: float, effort: float, misses: int = 40) -> int:
    """Points enough to resolve the share that is missed; somewhat fewer if they are costly."""
    share = round(20 * effort * (2 - effort)) / 20
    return round(share * max(1000, math.ceil(misses / (1 - coverage) - 1e-6)))


def design_depth_for(coverage: float) -> float:
    """The share of a lattice's cell that lies beyond the allowed mismatch grows as the square of
    the excess."""
    return 1 + 1.2 * (math.sqrt(1 - coverage) - math.sqrt(1 - USUAL_COVERAGE))


def floor_mismatch(space: Space, demands: Demands) -> float:
    return space.problem.mismatch_at(demands.worst_match or 0)
