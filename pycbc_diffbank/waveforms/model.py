"""`Model`, the formulas of a waveform, and the adapter that makes one of a ripple waveform."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from ..core.errors import InputError
from ..core.parameters import MASSES_AND_SPINS, SOLAR_MASS_SECONDS, chirp_mass, symmetric_mass_ratio

# ------------------------------------------------------------
# What a waveform model is.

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
    """Return plus and cross, under JAX, of a model that has `harmonics` or a `strain`."""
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
    """Return any model's plus polarisation as an amplitude and a phase.

    With several harmonics that phase is wrapped, which changes none of its derivatives.
    """
    if has_one_harmonic(model):
        return model.amplitude(f, values), model.phase(f, values)
    import jax.numpy as jnp

    plus = complex_polarisations(model, f, values)[0]
    # Scaled, as the squares in the derivatives would underflow.
    in_band = jnp.where(plus == 0, 1, 1e20 * plus)
    return jnp.where(plus == 0, 0, 1e-20 * jnp.abs(in_band)), -jnp.angle(in_band)


def end_frequency_of(model: Model, values: Parameters) -> Any:
    return float("inf") if model.end_frequency is None else model.end_frequency(values)


def array_library(frequencies: Any) -> Any:
    """Return the module whose functions a formula must call.

    NumPy or jax.numpy, whichever holds the frequencies.

    Our models run on NumPy inside a search, which forks and would hang after using JAX.
    """
    return frequencies.__array_namespace__()


# ------------------------------------------------------------
# The waveform objects of ripple (ripplegw) as models. That package is never imported here.

_NAMES = {f"s{body}_{axis}": f"spin{body}{axis}" for body in "12" for axis in "xyz"}
_NAMES |= {"lambda_1": "lambda1", "lambda_2": "lambda2"}
_ANGLES = {"iota": "inclination", "phase_c": "coa_phase"}
_PAST_MERGER, _STEP = 0.15, 1e-6  # total mass times frequency; and a share of that
_ISCO = 6**-1.5 / math.pi  # likewise, where a search ends TaylorF2
_PHENOMD_END = 0.2  # total mass times frequency, past which its phase means nothing


def is_ripples(candidate: object) -> bool:
    """Return whether an object is one of ripple's waveforms, without importing ripple."""
    return any(kind.__module__.startswith("ripplegw.") for kind in type(candidate).__mro__)


@cache
def ripple_model(waveform: Any) -> Model:
    """Return a ripple waveform as a `Model` of PyCBC's parameters."""
    name, theirs = type(waveform).__name__, waveform.parameter_names
    if not {"M_c", "eta"} <= set(theirs):
        raise InputError(f"ripple's {name} is no binary's waveform in frequency. Choose another.")
    one_harmonic = hasattr(waveform, "amplitude") and hasattr(waveform, "phase")
    names = {x: _NAMES.get(x, x) for x in theirs if x not in ("M_c", "eta", "d_L", *_ANGLES)}
    names |= {} if one_harmonic else _ANGLES

    def call(method: str, f: Any, p: Parameters) -> Any:
        import jax
        import jax.numpy as jnp

        # ripple knows only the chirp mass and eta, and takes body 1 to be the heavier.
        lighter = p["mass1"] < p["mass2"]
        values: dict[str, Any] = {"d_L": 1.0, "iota": 0.0, "phase_c": 0.0}
        for key, ours in names.items():
            other = ours.translate(str.maketrans("12", "21"))
            sign = -1 if ours.startswith("spin") and ours[-1] in "xy" else 1
            turn = jnp.pi * (ours == "coa_phase")
            values[key] = jnp.where(lighter, sign * p.get(other, 0.0) + turn, p[ours])
        values["M_c"] = chirp_mass(p["mass1"], p["mass2"])
        values["eta"] = jnp.minimum(symmetric_mass_ratio(p["mass1"], p["mass2"]), 0.25)
        own = copy.copy(waveform)
        if name != "TaylorF2":  # JAX cannot trace its f_ref, which only turns the phase.
            own.f_ref = p.get("f_ref", waveform.f_ref)
        # Some models read a step from the first two frequencies, and their time origin from the
        # last. These are always the same here, so that any frequencies give one waveform.
        top = _PAST_MERGER / ((p["mass1"] + p["mass2"]) * SOLAR_MASS_SECONDS)
        whole = jnp.concatenate([top * jnp.array([1 - _STEP, 1]), f, top * jnp.ones(1)])
        return jax.tree.map(lambda part: part[2:-1], getattr(own, method)(whole, values))

    def end(p: Parameters) -> Any:
        last = _ISCO if name == "TaylorF2" else _PHENOMD_END
        return last / ((p["mass1"] + p["mass2"]) * SOLAR_MASS_SECONDS)

    def strain(f: Any, p: Parameters) -> Any:
        found = call("__call__", f, p)
        return found["p"], found["c"]

    forms: dict[str, Any] = {"strain": strain}
    if one_harmonic:
        forms = {
            "amplitude": lambda f, p: call("amplitude", f, p),
            "phase": lambda f, p: -call("phase", f, p),
        }
    return Model(
        name="Ripple" + name,
        parameters=("mass1", "mass2", *names.values()),
        end_frequency=end if name.startswith(("IMRPhenomD", "TaylorF2")) else None,
        reference_frequency=float(waveform.f_ref),
        **forms,
    )
