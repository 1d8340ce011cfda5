"""One waveform on any frequencies, as a search wants it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Frequencies
from ..parameters import MASSES_AND_SPINS, SOLAR_MASS_SECONDS, chirp_times
from . import ripple
from .approximant import Approximant, Bins
from .lengths import merger_durations
from .model import Model, Parameters, end_frequency_of
from .registry import BUILT_IN
from .runtime import double_precision

_CHUNK = 8192  # one array shape, so that a search compiles once
_OPEN_END = 0.3  # total mass times frequency at which a model with no end of its own stops


def last_frequency(model: Model, values: Parameters) -> Any:
    if model.end_frequency is None:
        return _OPEN_END / ((values["mass1"] + values["mass2"]) * SOLAR_MASS_SECONDS)
    return end_frequency_of(model, values)


def complex_strain(
    model: Model, values: Parameters, f: Frequencies, reference: float
) -> Frequencies:
    """h+ face on at 1 Mpc, with LALSuite's sign, and its phase fixed at `reference` if not 0."""
    amplitude, phase = _amplitude_and_phase(model, values, np.append(f, reference or 1.0))
    if model in ripple.MODELS:
        # LALSuite ends these whatever is asked for; ripple has applied the reference already.
        return (amplitude * np.exp(-1j * phase))[:-1] * (f < last_frequency(model, values))
    offset = phase[-1] + np.pi / 4 if reference else 0.0
    return -(amplitude * np.exp(-1j * (phase - offset)))[:-1]


def filter_length(model: Model, values: Parameters, f_lower: float) -> float:
    """Seconds from `f_lower` to the waveform's end, erring long for merger models."""
    if model in ripple.MODELS:  # without JAX: searches ask for this before they fork
        row = {name: np.array([values[name]]) for name in MASSES_AND_SPINS}
        return float(merger_durations(model.name, row | {"f_lower": np.array([f_lower])})[0])
    step = 1e-6 * f_lower
    _, phase = _amplitude_and_phase(model, values, np.array([f_lower, f_lower + step]))
    newtonian = chirp_times(values["mass1"], values["mass2"], f_lower)[0]
    return float(max((phase[0] - phase[1]) / (2 * np.pi * step), newtonian / 10))


def _amplitude_and_phase(
    model: Model, values: Parameters, f: Frequencies
) -> tuple[Frequencies, Frequencies]:
    if model in BUILT_IN.values() and model not in ripple.MODELS:
        return model.amplitude(f, values), model.phase(f, values)
    padded = np.pad(f, (0, -len(f) % _CHUNK), mode="edge").reshape(-1, _CHUNK)
    with double_precision():
        parts = [_compiled(model)(chunk, values) for chunk in padded]
    amplitude, phase = (np.concatenate(part)[: len(f)] for part in zip(*parts))
    return amplitude, phase


@cache
def _compiled(model: Model) -> Callable[..., Any]:
    import jax

    return jax.jit(lambda f, p: (model.amplitude(f, p), model.phase(f, p)))


def single_strain(model: Model, values: dict[str, float], f: Frequencies) -> Frequencies:
    """On a long grid, where LALSuite is quicker than compiling its equal would be."""
    if model not in ripple.MODELS:
        return complex_strain(model, dict.fromkeys(model.parameters, 0.0) | values, f, 0.0)
    step = float(f[1] - f[0])
    row = {
        name: np.array([value])
        for name, value in (values | {"f_lower": f[0], "f_ref": 0.0, "f_final": 0.0}).items()
    }
    return Approximant(model.name).strains(row, Bins(step, np.rint(f / step).astype(int)))[0]
