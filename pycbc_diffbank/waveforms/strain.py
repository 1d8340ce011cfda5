"""One waveform on any frequencies, as a search wants it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Frequencies
from ..parameters import SOLAR_MASS_SECONDS, chirp_times
from . import ripple
from .model import Model, Parameters, end_frequency_of
from .registry import BUILT_IN
from .runtime import double_precision

_CHUNK = 8192  # one array shape, so that a search compiles once
_OPEN_END = 0.3  # total mass times frequency at which a model with no end of its own stops


def last_frequency(model: Model, values: Parameters) -> float:
    if model.end_frequency is None:
        return _OPEN_END / ((values["mass1"] + values["mass2"]) * SOLAR_MASS_SECONDS)
    return float(end_frequency_of(model, values))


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
    total_mass = (values["mass1"] + values["mass2"]) * SOLAR_MASS_SECONDS
    if model in ripple.MODELS:
        import lalsimulation  # a bound that needs no JAX: searches ask for it before they fork

        kilograms = [values[name] * lalsimulation.lal.MSUN_SI for name in ("mass1", "mass2")]
        inspiral = lalsimulation.SimInspiralChirpTimeBound(
            f_lower, *kilograms, values["spin1z"], values["spin2z"]
        )
        return float(inspiral + 500 * total_mass)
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
