"""The metric density at points of a chart."""

from functools import singledispatch
from typing import Annotated

import numpy as np

from ..arrays import Array, Column, Points
from ..errors import InputError
from ..geometry.density import root_of_determinant, volume_of
from ..waveforms.under_jax import BATCH
from .harmonic.space import HarmonicSpace
from .space import Space

_STEP = 1e-5


def metric_density(space: Space, points: Points, by_differences: bool = False) -> Column:
    """The density in the chart's free coordinates; zero where a constraint or cut applies.

    Differences spare the minute that compiling a merger model's derivatives takes.
    """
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
        density[part] = _density(space, points[part], by_differences)
    return density


@singledispatch
def _density(space: Space, points: Points, by_differences: bool) -> Column:
    """Any kind's frames are orthonormal in the metric, but for their damping."""
    frames = space.frames(points, space.whiten(points))
    return np.sqrt(np.abs(np.linalg.det(frames.metric())))


@_density.register
def _at_nodes(space: HarmonicSpace, points: Points, by_differences: bool) -> Column:
    if by_differences:
        return _by_differences(space, points)
    table, whitener = space.chart.parameters(points), space.whitener
    return root_of_determinant(
        space.problem,
        table,
        space.chart.tangents(points),
        whitener(table).amplitude,
        whitener.quadrature.frequencies,
    )


def _by_differences(space: HarmonicSpace, points: Points) -> Column:
    chart, f = space.chart, space.whitener.quadrature.frequencies
    table = chart.parameters(points)
    model = space.problem.models.choose(table)

    def sampled(at: Points) -> Annotated[Array, "2 rows nodes"]:
        amplitude, phase, _ = space.problem.waveforms.sampled(
            chart.parameters(at) | {"model": model}, f
        )
        return np.array([phase, np.log(np.maximum(np.abs(amplitude), 1e-300))])

    here, slopes = sampled(points), []
    for column in chart.free:  # one-sided, of second order
        near, step = chart.stepped(points, column, _STEP)
        slopes.append(
            (4 * sampled(near) - sampled(2 * near - points) - 3 * here) / (2 * step[:, None])
        )
    of_phase, of_log_amplitude = np.stack(slopes, axis=2)
    return np.nan_to_num(volume_of(of_phase, of_log_amplitude, space.whitener(table).amplitude, f))
