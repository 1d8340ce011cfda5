"""The waveform objects of ripple (ripplegw) as models. That package is never imported here."""

import copy
import math
from functools import cache
from typing import Any

from ..errors import InputError
from ..parameters import SOLAR_MASS_SECONDS, chirp_mass, symmetric_mass_ratio
from .model import Model, Parameters

_NAMES = {f"s{body}_{axis}": f"spin{body}{axis}" for body in "12" for axis in "xyz"}
_NAMES |= {"lambda_1": "lambda1", "lambda_2": "lambda2"}
_ANGLES = {"iota": "inclination", "phase_c": "coa_phase"}
_PAST_MERGER, _STEP = 0.15, 1e-6  # total mass times frequency; and a share of that
_ISCO = 6**-1.5 / math.pi  # likewise, where a search ends TaylorF2
_PHENOMD_END = 0.2  # total mass times frequency, past which its phase means nothing


def is_ripples(candidate: object) -> bool:
    return any(kind.__module__.startswith("ripplegw.") for kind in type(candidate).__mro__)


@cache
def ripple_model(waveform: Any) -> Model:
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
