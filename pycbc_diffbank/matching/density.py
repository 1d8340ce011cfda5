"""The metric density, the root of det g, from which the paper's placements draw templates.

`metric_density` is the way in. JAX differentiates the amplitude and the phase (Coogan et al.,
arXiv:2202.09380), and `spanned_volume` turns those derivatives into a volume.
"""

from collections.abc import Callable, Mapping
from functools import cache, singledispatch
from typing import Annotated, Any

import numpy as np

from ..core.arrays import NODES, Array, Column, Frequencies, Points, Sampled, Table
from ..core.errors import InputError
from ..core.parameters import take
from ..kernels import kernel
from ..problem.prepared import PreparedProblem
from ..problem.row_waveforms import not_finite
from ..waveforms.model import Model
from ..waveforms.under_jax import BATCH, in_batches, read_by, single_waveform
from .harmonic.harmonic_space import HarmonicSpace
from .space import Space

# ------------------------------------------------------------
# From derivatives of amplitude and phase to the metric's volume.

_spanned_volumes = kernel("spanned_volumes")


def spanned_volume(
    derivatives: Annotated[Array, "points directions 2*nodes"],
    power: Sampled,
    frequencies: Frequencies,
) -> Column:
    """Return the root of the metric's determinant, from the phase's and the unit amplitude's
    derivatives.

    It is the product of the lengths that Gram-Schmidt meets, after projecting out time and phase
    shifts: the determinant itself is too ill-conditioned. `derivatives` may be overwritten.
    """
    volume = np.empty(len(power))
    _spanned_volumes(derivatives, power / power.sum(axis=1)[:, None], frequencies, volume)
    return volume


# ------------------------------------------------------------
# The metric density, the root of det g, by forward-mode automatic differentiation.

Slopes = Annotated[Array, "rows directions nodes"]


def root_of_determinant(
    problem: PreparedProblem, table: Table, tangents: Table, amplitude: Sampled, f: Frequencies
) -> Column:
    """Return the metric density in the coordinates along which `tangents` run.

    `amplitude` is whitened, and of unit length.
    """
    density = np.empty(len(amplitude))
    for waveform, rows, given, _ in problem.waveforms.groups(table):
        model = waveform.formulas
        assert model is not None
        values = read_by(model, given)
        rows = np.arange(len(amplitude))[rows]
        directions = take({name: tangents[name] for name in values if name in tangents}, rows)
        for part, (of_phase, of_log_amplitude) in in_batches(
            model, _jacobian(model), f, values, directions
        ):
            density[rows[part]] = volume_of(of_phase, of_log_amplitude, amplitude[rows[part]], f)
    if not np.isfinite(density).all():
        raise not_finite(
            problem.waveforms,
            table,
            int(np.isfinite(density).argmin()),
            "a derivative that is NaN or infinite",
        )
    return density


def volume_of(
    of_phase: Slopes, of_log_amplitude: Slopes, amplitude: Sampled, f: Frequencies
) -> Column:
    """Return the root of det g, from the derivatives of phase and log amplitude."""
    unit = amplitude.astype(float)
    power = unit**2
    derivatives = np.concatenate([of_phase, of_log_amplitude], axis=2)
    if not power.all():  # past a waveform's end, derivatives may be anything
        derivatives = np.where(np.tile(power > 0, 2)[:, None], derivatives, 0.0)
    relative = derivatives[:, :, NODES:]
    relative -= relative @ (power / power.sum(axis=1)[:, None])[:, :, None]
    relative *= unit[:, None]
    return spanned_volume(derivatives, power, f)


@cache
def _jacobian(model: Model) -> Callable[..., Any]:
    """Return a compiled function for the derivatives of phase and log amplitude along given
    directions.
    """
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

    return jax.jit(jax.vmap(at_one_point, (None, 0, 0)))


# ------------------------------------------------------------
# The metric density at points of a chart.

_STEP = 1e-5


def metric_density(space: Space, points: Points, by_differences: bool = False) -> Column:
    """Return the density in the chart's free coordinates; zero where a constraint or cut applies.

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
    """Return the density of any kind of match, from its frames."""
    frames = space.frames(points, space.whiten(points))
    return np.sqrt(np.abs(np.linalg.det(frames.metric())))


@_density.register
def _at_nodes(space: HarmonicSpace, points: Points, by_differences: bool) -> Column:
    """Return the density of waveforms with one harmonic, from their derivatives at the nodes."""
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
    """Return the density from second-order finite differences."""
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
