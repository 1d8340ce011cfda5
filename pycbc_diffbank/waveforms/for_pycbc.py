"""One binary's waveform at a time, with LALSuite's conventions, as plugin.py gives it
to a search.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ..core.arrays import Frequencies
from ..core.parameters import MASSES_AND_SPINS, SOLAR_MASS_SECONDS, chirp_times
from .model import Model, Parameters, complex_polarisations, has_one_harmonic, modulus_and_argument
from .registry import conventions_of
from .under_jax import compiled, double_precision

_FEWEST_FREQUENCIES = 8192
_OPEN_END = 0.3  # total mass times frequency at which a model with no end of its own stops


def last_frequency(model: Model, values: Parameters) -> Any:
    """Return where a model ends, in Hz. One that never does is ended well past any ringdown."""
    if model.end_frequency is None:
        return _OPEN_END / ((values["mass1"] + values["mass2"]) * SOLAR_MASS_SECONDS)
    return model.end_frequency(values)


def complex_strain(
    model: Model, values: Parameters, f: Frequencies, reference: float
) -> Frequencies:
    """Return h+ face on at 1 Mpc, with LALSuite's sign, and its phase fixed at `reference` if not
    0.
    """
    if conventions_of(model).rings_down:
        # LALSuite ends these whatever is asked for, and their phase has the reference already.
        amplitude, phase = amplitude_and_phase(model, values, f)
        return amplitude * np.exp(-1j * phase) * (f < last_frequency(model, values))
    middle = np.full(int(bool(reference)), len(f) // 2)  # A model may read the two ends.
    amplitude, phase = amplitude_and_phase(model, values, np.insert(f, middle, reference))
    offset = phase[middle[0]] + np.pi / 4 if reference else 0.0
    return -np.delete(amplitude * np.exp(-1j * (phase - offset)), middle)


def filter_length(model: Model, values: Parameters, f_lower: float) -> float:
    """Return the seconds from `f_lower` to the waveform's end, erring long for merger models."""
    conventions = conventions_of(model)
    if conventions.rings_down and conventions.durations is not None:
        row = {name: np.array([values[name]]) for name in MASSES_AND_SPINS}
        return float(conventions.durations(row | {"f_lower": np.array([f_lower])})[0])
    step = 1e-6 * f_lower
    _, phase = amplitude_and_phase(model, values, np.array([f_lower, f_lower + step]))
    newtonian = chirp_times(values["mass1"], values["mass2"], f_lower)[0]
    if not has_one_harmonic(model):  # As in PyCBC, that of the quadrupole, erring long.
        return float(1.2 * newtonian + 0.1)
    return float(max((phase[0] - phase[1]) / (2 * np.pi * step), newtonian / 10))


def amplitude_and_phase(
    model: Model, values: Parameters, f: Frequencies
) -> tuple[Frequencies, Frequencies]:
    if not conventions_of(model).needs_jax:
        return model.amplitude(f, values), model.phase(f, values)
    return _whole(modulus_and_argument, model, values, f)


def both_polarisations(
    model: Model, values: Parameters, f: Frequencies
) -> tuple[Frequencies, Frequencies]:
    """Return plus and cross at 1 Mpc, of a model with several harmonics."""
    return _whole(complex_polarisations, model, values, f)


def _whole(
    function: Callable[..., Any], model: Model, values: Parameters, f: Frequencies
) -> tuple[Frequencies, Frequencies]:
    """Return a compiled function's values at all the frequencies, from one call.

    A model may take its time origin from the frequencies that it is given, so they are never split.
    """
    if not len(f):
        return f, f
    with double_precision():
        first, second = _compiled(model, function)(to_power_of_two(f, _FEWEST_FREQUENCIES), values)
    return np.asarray(first)[: len(f)], np.asarray(second)[: len(f)]


def to_power_of_two(f: Frequencies, fewest: int) -> Frequencies:
    """Return the frequencies with the last repeated, so that JAX compiles for few lengths."""
    return np.pad(f, (0, max(1 << (len(f) - 1).bit_length(), fewest) - len(f)), mode="edge")


@cache
def _compiled(model: Model, function: Callable[..., Any]) -> Callable[..., Any]:
    return compiled(partial(function, model))
