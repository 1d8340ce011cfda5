"""The metric density, the root of det g, by forward-mode automatic differentiation."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any

import numpy as np

from ..arrays import NODES, Array, Column, Frequencies, Sampled, Table
from ..parameters import take
from ..problem.prepared import PreparedProblem
from ..problem.rows.waveforms import not_finite
from ..waveforms.model import Model
from ..waveforms.under_jax import in_batches, read_by, single_waveform
from .jacobian import spanned_volume

Slopes = Annotated[Array, "rows directions nodes"]


def root_of_determinant(
    problem: PreparedProblem, table: Table, tangents: Table, amplitude: Sampled, f: Frequencies
) -> Column:
    """In the coordinates along which `tangents` run. `amplitude` is whitened, of unit length."""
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
    """The root of det g, from the derivatives of phase and log amplitude."""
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
