"""Ranges of chirp mass, and points spread over them."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Column, Points
from .chart import Chart


class Slab(NamedTuple):
    """A range of chirp scale (chirp mass to the power -5/3)."""

    low: float = 0.0
    high: float = math.inf


def ranges_in(chart: Chart, slab: Slab) -> tuple[Column, Column, Column]:
    """The pieces that reach into a slab, and the chirp scales at which each starts and ends."""
    low, high = (
        np.maximum(chart.scale_range[:, 0], slab.low),
        np.minimum(chart.scale_range[:, 1], slab.high),
    )
    present = np.flatnonzero((low < high) | ((low == high) & ~chart.varies[:, 0]))
    return present, low[present], high[present]


def typical_points(chart: Chart, slab: Slab, count: int, rng: np.random.Generator) -> Points:
    """Points spread over a slab, evenly in the logarithm of chirp mass, a few on its faces."""
    pieces, low, high = ranges_in(chart, slab)
    which = rng.integers(len(pieces), size=count)
    points = chart.random(rng, pieces[which], low[which] * (high / low)[which] ** rng.random(count))
    points[:, 1:-1] = np.clip(1.1 * points[:, 1:-1] - 0.05, 0, 1)
    return points
