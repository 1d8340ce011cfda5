"""The metric density, the root of det g, by forward-mode automatic differentiation."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ..parameters import Array, take
from ..waveforms.model import Model
from .evaluation import BATCH, by_model, in_batches, not_finite, single_waveform
from .jacobian import orthonormalise
from .powers import with_shared_logarithms
from .quadrature import NODES
from .space import Space


def metric_density(space: Space, points: Array) -> Array:
    """The density in the chart's free coordinates; zero where a duration cut applies."""
    if not len(space.chart.free):
        return space.admits(points).astype(float)
    step = 8 * BATCH
    parts = [_density(space, points[start : start + step]) for start in range(0, len(points), step)]
    return np.concatenate([np.zeros(0), *parts]) * space.admits(points)


def _density(space: Space, points: Array) -> Array:
    table, tangents = space.chart.parameters(points), space.chart.tangents(points)
    amplitude, f = space.tracker(table).amplitude, space.tracker.quadrature.frequencies
    density = np.empty(len(points))
    for model, rows, values in by_model(space.problem, table):
        rows = np.arange(len(points))[rows]
        directions = take({name: tangents[name] for name in values if name in tangents}, rows)
        for part, (of_phase, of_log_amplitude) in in_batches(
            model, _jacobian(model), f, values, directions
        ):
            unit = amplitude[rows[part]].astype(float)
            power = unit**2
            derivatives = np.concatenate([of_phase, of_log_amplitude], axis=2)
            if not power.all():  # past a waveform's end, derivatives may be anything
                derivatives = np.where(np.tile(power > 0, 2)[:, None], derivatives, 0.0)
            relative = derivatives[:, :, NODES:]
            relative -= relative @ (power / power.sum(axis=1)[:, None])[:, :, None]
            relative *= unit[:, None]
            density[rows[part]] = orthonormalise(derivatives, power, f)[1]
    if not np.isfinite(density).all():
        raise not_finite(
            space.problem,
            table,
            int(np.isfinite(density).argmin()),
            "a derivative that is NaN or infinite",
        )
    return density


@cache
def _jacobian(model: Model) -> Callable[..., Any]:
    import jax

    def at_one_point(f: Any, values: Mapping[str, Any], directions: Mapping[str, Any]) -> Any:
        def along(direction: Mapping[str, Any]) -> tuple[Any, Any]:
            (amplitude, _), (of_amplitude, of_phase) = jax.jvp(
                lambda varied: single_waveform(model, f, {**values, **varied}),
                ({name: values[name] for name in direction},),
                (direction,),
            )
            return of_phase, of_amplitude / amplitude

        return jax.vmap(along)(directions)

    return jax.jit(jax.vmap(with_shared_logarithms(at_one_point), (None, 0, 0)))
