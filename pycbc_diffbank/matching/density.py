"""The metric density at points of a chart."""

import numpy as np

from ..arrays import Column, Points
from ..errors import InputError
from ..geometry.density import root_of_determinant
from ..waveforms.batches import BATCH
from .space import Space


def metric_density(space: Space, points: Points) -> Column:
    """The density in the chart's free coordinates; zero where a constraint or cut applies."""
    if not space.problem.differentiable:
        raise InputError(
            "The metric density needs derivatives, which PyCBC's approximants do not have. Use "
            "the cover placement, and other families of signals."
        )
    if not len(space.chart.free):
        return space.admits(points).astype(float)
    density, rows = np.zeros(len(points)), np.flatnonzero(space.admits(points))
    for start in range(0, len(rows), 8 * BATCH):
        part = rows[start : start + 8 * BATCH]
        density[part] = _density(space, points[part])
    return density


def _density(space: Space, points: Points) -> Column:
    table, tracker = space.chart.parameters(points), space.tracker
    return root_of_determinant(
        space.problem,
        table,
        space.chart.tangents(points),
        tracker(table).amplitude,
        tracker.quadrature.frequencies,
    )
