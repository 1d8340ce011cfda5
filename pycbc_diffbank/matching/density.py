"""The metric density at points of a chart."""

import numpy as np

from ..arrays import Column, Points
from ..geometry.density import root_of_determinant
from ..waveforms.batches import BATCH
from .space import Space


def metric_density(space: Space, points: Points) -> Column:
    """The density in the chart's free coordinates; zero where a duration cut applies."""
    if not len(space.chart.free):
        return space.admits(points).astype(float)
    step = 8 * BATCH
    parts = [_density(space, points[start : start + step]) for start in range(0, len(points), step)]
    return np.concatenate([np.zeros(0), *parts]) * space.admits(points)


def _density(space: Space, points: Points) -> Column:
    table, tracker = space.chart.parameters(points), space.tracker
    return root_of_determinant(
        space.problem,
        table,
        space.chart.tangents(points),
        tracker(table).amplitude,
        tracker.quadrature.frequencies,
    )
