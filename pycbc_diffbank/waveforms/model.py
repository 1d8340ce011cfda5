"""What a waveform model is."""

from collections.abc import Callable, Mapping, Sequence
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
    harmonics
        In place of `amplitude` and `phase`, several such pairs. The plus polarisation is their sum.
    strain
        In their place, a function that gives the complex plus polarisation, or plus and cross.
        With this or `harmonics`, list ``inclination`` and ``coa_phase`` if they are to be obeyed.
    reference_frequency
        The ``f_ref`` of rows that give none, in Hz.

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
    amplitude: FrequencyFunction = None  # type: ignore[assignment]
    phase: FrequencyFunction = None  # type: ignore[assignment]
    parameters: tuple[str, ...] = MASSES_AND_SPINS
    end_frequency: Callable[[Parameters], Any] | None = None
    lal_name: str | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    single_spin: bool = False
    harmonics: Sequence[tuple[FrequencyFunction, FrequencyFunction]] = ()
    strain: FrequencyFunction | None = None
    reference_frequency: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(self.parameters))
        object.__setattr__(self, "harmonics", tuple(map(tuple, self.harmonics)))
        forms = [(self.amplitude, self.phase), sum(self.harmonics, ()), (self.strain,)]
        given = [form for form in forms if any(part is not None for part in form)]
        if len(given) != 1 or not all(map(callable, given[0])) or {*map(len, self.harmonics)} - {2}:
            raise InputError(
                f"The amplitude and phase of {self.name} must be functions of (frequencies, "
                "parameters). Give those, or pairs of them as harmonics, or a strain."
            )


def has_one_harmonic(model: Model) -> bool:
    return model.amplitude is not None


def complex_polarisations(model: Model, f: Any, values: Parameters) -> tuple[Any, Any]:
    """Plus and cross, under JAX, of a model that has `harmonics` or a `strain`."""
    import jax.numpy as jnp

    if model.strain is None:
        found = sum(
            size(f, values) * jnp.exp(-1j * phase(f, values)) for size, phase in model.harmonics
        )
    else:
        found = model.strain(f, values)
    plus, cross = found if isinstance(found, tuple | list) else (found, -1j * found)
    return plus + 0j * f, cross + 0j * f


def modulus_and_argument(model: Model, f: Any, values: Parameters) -> tuple[Any, Any]:
    """Any model's plus polarisation as an amplitude and a phase. With several harmonics that phase
    is wrapped, which changes none of its derivatives."""
    if has_one_harmonic(model):
        return model.amplitude(f, values), model.phase(f, values)
    import jax.numpy as jnp

    plus = complex_polarisations(model, f, values)[0]
    # Scaled, as the squares in the derivatives would underflow.
    heard = jnp.where(plus == 0, 1, 1e20 * plus)
    return jnp.where(plus == 0, 0, 1e-20 * jnp.abs(heard)), -jnp.angle(heard)


def end_frequency_of(model: Model, values: Parameters) -> Any:
    return float("inf") if model.end_frequency is None else model.end_frequency(values)


def array_library(frequencies: Any) -> Any:
    """NumPy or jax.numpy, whichever holds the frequencies.

    Our models run on NumPy inside a search, which forks and would hang after using JAX.
    """
    return frequencies.__array_namespace__()
