"""What a waveform model is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..parameters import MASSES_AND_SPINS

Parameters = Mapping[str, Any]
FrequencyFunction = Callable[[Any, Parameters], Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A frequency-domain waveform, h(f) = amplitude(f, p) * exp(-1j * phase(f, p)).

    Parameters
    ----------
    name
        The model's name. PyCBC knows a registered model as ``"Jax" + name``.
    amplitude, phase
        Functions, traceable by JAX, of an array of frequencies in Hz and a mapping from parameter
        names to scalars. The amplitude is that of the plus polarisation, face on, at 1 Mpc. The
        phase is unwrapped, in radians, and puts the merger near time zero.
    parameters
        The names that the functions read. One that a region does not bound is zero. The mapping
        also holds ``f_ref``: the reference frequency, by default where the waveform starts.
    end_frequency
        Where the waveform stops, in Hz, from a mapping of scalars or arrays. None: it never does.
    lal_name
        The LALSuite approximant that the model equals, if any. Banks then carry that name.
    limits
        (minimum, maximum) of each parameter, or of ``mass_ratio``, within which the model holds.
    single_spin
        Whether the spins enter only through one combination that grows with each of them.

    Examples
    --------
    >>> newtonian = diffbank.Model(
    ...     name="Newtonian",
    ...     parameters=("mass1", "mass2"),
    ...     amplitude=lambda f, p: f ** (-7 / 6),
    ...     phase=lambda f, p: 2.4e6 * (p["mass1"] + p["mass2"]) ** (1 / 3)
    ...     / (p["mass1"] * p["mass2"] * f ** (5 / 3)),
    ... )
    """

    name: str
    amplitude: FrequencyFunction
    phase: FrequencyFunction
    parameters: tuple[str, ...] = MASSES_AND_SPINS
    end_frequency: Callable[[Parameters], Any] | None = None
    lal_name: str | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    single_spin: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(self.parameters))
        if not (callable(self.amplitude) and callable(self.phase)):
            raise InputError(
                f"The amplitude and phase of {self.name} must be functions of "
                "(frequencies, parameters)."
            )


def end_frequency_of(model: Model, values: Parameters) -> Any:
    return float("inf") if model.end_frequency is None else model.end_frequency(values)


def array_library(frequencies: Any) -> Any:
    """NumPy or jax.numpy, whichever holds the frequencies.

    Our models run on NumPy inside a search, which forks and would hang after using JAX.
    """
    return frequencies.__array_namespace__()
