"""PyCBC's entry points: ``waveform.TaylorF2``, ``length.TaylorF2`` and so on.

PyCBC loads this module with `pycbc.waveform`, unguarded, in every job. So it imports the standard
library alone until a waveform is asked for.
"""

import math
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from .core.pycbc_internals import tables_being_loaded

MODEL_VARIABLE = "PYCBC_DIFFBANK_MODEL"
# LALSuite's approximants that our banks name, and for which PyCBC has no duration.
_WITHOUT_DURATION = ("TaylorF2Ecc", "IMRPhenomXAS", "IMRPhenomD_NRTidalv2")
# In these the reference frequency only turns the phase.
_WITHOUT_REFERENCE = (
    "TaylorF2",
    "ChirpTime2PN",
    "ReducedSpin2p5PN",
    "IMRPhenomD",
    "IMRPhenomXAS",
    "IMRPhenomD_NRTidalv2",
)


class _Forks:
    """Keeps JAX out of a process that was forked from one which had imported it."""

    def __init__(self) -> None:
        self._jax_may_hang = False
        self._stand_in: Any = None
        os.register_at_fork(after_in_child=self._forked)

    def _forked(self) -> None:
        self._jax_may_hang, self._stand_in = "jax" in sys.modules, None

    def call(self, hook: Callable[..., Any], name: str, given: dict[str, Any]) -> Any:
        from .core.processes import StandInProcess
        from .waveforms.registry import conventions_of

        if hook is _end_frequency and _is_absent(name):
            return None  # FilterBank asks even for a stored waveform, which needs no model.

        if not (self._jax_may_hang and conventions_of(_model_and_values(name, given)[0]).needs_jax):
            return hook(name, **given)
        self._stand_in = self._stand_in or StandInProcess()
        return self._stand_in.call(partial(hook, name, **given))


_FORKS = _Forks()


def _call(hook: Callable[..., Any], name: str, /, **given: Any) -> Any:
    return _FORKS.call(hook, name, given)


class _PerModel:
    """Binds a hook to whichever model name an entry point asks for."""

    def __init__(self, hook: Callable[..., Any]) -> None:
        self._hook = hook

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(_call, self._hook, name)


def _model_and_values(name: Any, given: dict[str, Any]) -> tuple[Any, dict[str, float]]:
    """Return the model that PyCBC asks for, and the numbers that it reads of PyCBC's keywords."""
    from .core.errors import InputError
    from .waveforms.closed_form import FINGERPRINT, has_fingerprint
    from .waveforms.registry import USER_MODEL, get_model

    if isinstance(name, str) and "Jax" + name == USER_MODEL:
        name = _users_model(given)
    model = get_model(name) if isinstance(name, str) else name
    values = {key: float(given.get(key) or 0.0) for key in model.parameters}
    if (stored := given.get(FINGERPRINT)) and not has_fingerprint(model, values, stored):
        raise InputError(
            f"This template was placed with another model than {model.name}. Set "
            f"{MODEL_VARIABLE} to the one in the bank's provenance. If the rows were changed on "
            f"purpose, remove the column {FINGERPRINT}."
        )
    reference = given.get("f_ref") or model.reference_frequency or given.get("f_lower") or 0.0
    return model, values | {"f_ref": float(reference)}


def _is_absent(name: str) -> bool:
    """Return whether this is a user's model, and none is registered or named."""
    from .waveforms.registry import REGISTERED, USER_MODEL

    return "Jax" + name == USER_MODEL and not (REGISTERED or os.environ.get(MODEL_VARIABLE))


def _users_model(given: dict[str, Any]) -> Any:
    """Return the user's model that placed a row: one that is registered, or the environment's."""
    from .core.errors import InputError
    from .waveforms.closed_form import FINGERPRINT, has_fingerprint
    from .waveforms.registry import REGISTERED, USER_MODEL

    stored = given.get(FINGERPRINT)
    for model in reversed(REGISTERED):
        values = {key: float(given.get(key) or 0.0) for key in model.parameters}
        if stored and has_fingerprint(model, values, stored):
            return model
    if name := os.environ.get(MODEL_VARIABLE) or next(reversed(REGISTERED), None):
        return name
    raise InputError(
        f"{USER_MODEL} stands for a model in a file. Set {MODEL_VARIABLE} to FILE.py:VARIABLE in "
        "the job's environment, or call pycbc_diffbank.register_model."
    )


def register_model(model: Any) -> str:
    """Let PyCBC in this process generate a `Model`, or a waveform of ripple's. Returns its name.

    `FilterBank` then also filters the banks that were placed with it, as ``JaxUserModel``.

    Examples
    --------
    >>> from pycbc.waveform import fd_approximants
    >>> base = diffbank.get_model("TaylorF2")
    >>> mine = diffbank.Model(name="Registered", amplitude=base.amplitude, phase=base.phase)
    >>> diffbank.register_model(mine) in fd_approximants()
    True
    """
    from pycbc.waveform import fd_approximants, plugin

    from .waveforms.registry import REGISTERED, as_model, name_in_memory

    name = name_in_memory(model := as_model(model))
    REGISTERED[:] = [*(one for one in REGISTERED if one is not model), model]
    if name not in fd_approximants():
        plugin.add_custom_waveform(name, partial(polarisations_of, model), "frequency")
        plugin.add_custom_waveform(name, partial(_sequence, model), "frequency", sequence=True)
        plugin.add_length_estimator(name, partial(_length, model))
        plugin.add_end_frequency_estimator(name, partial(_end_frequency, model))
    return name


def _refuse_what_is_not_obeyed(model: Any, given: dict[str, Any]) -> None:
    """Refuse any of PyCBC's keywords that is set, and that the model would ignore."""
    from .core.errors import InputError
    from .core.parameters import FREQUENCIES, ORIENTATION, PYCBC_PARAMETERS, default_value
    from .waveforms.model import has_one_harmonic
    from .waveforms.registry import conventions_of

    if not given.get("distance", 1.0) > 0:
        raise InputError(f"The distance is {given['distance']}; give a positive number of Mpc.")
    obeyed = {*model.parameters, *ORIENTATION, *FREQUENCIES}
    if not has_one_harmonic(model):
        obeyed -= {"inclination", "coa_phase"} - set(model.parameters)
    if "sample_points" in given:  # LALSuite's sequences do not turn the polarisations
        obeyed.remove("long_asc_nodes")
    for key in sorted({*PYCBC_PARAMETERS, "numrel_data"} - obeyed):
        value = given.get(key)
        if value not in (
            None,
            "",
            default_value(key),
            *conventions_of(model).same_orders.get(key, ()),
        ):
            other = f", or use LALSuite's {model.lal_name}" if model.lal_name else ""
            raise InputError(f"Jax{model.name} cannot obey {key}={value}. Leave it out{other}.")


def _polarisations(
    model: Any, values: dict[str, float], f: Any, given: dict[str, Any]
) -> tuple[Any, Any]:
    """Return plus and cross at the frequencies, for the distance and orientation that are given."""
    import numpy as np

    from .waveforms.for_pycbc import both_polarisations, complex_strain
    from .waveforms.model import has_one_harmonic

    _refuse_what_is_not_obeyed(model, given)
    if has_one_harmonic(model):
        strain = complex_strain(model, values, f, given.get("f_ref") or 0.0)
        strain *= np.exp(2j * (given.get("coa_phase") or 0.0))
        cosine = math.cos(given.get("inclination") or 0.0)
        plus, cross = strain * (1 + cosine**2) / 2, strain * -1j * cosine
    else:
        plus, cross = both_polarisations(model, values, f)
    plus, cross = plus / given.get("distance", 1.0), cross / given.get("distance", 1.0)
    angle = 2 * (given.get("long_asc_nodes") or 0.0)
    return (
        math.cos(angle) * plus + math.sin(angle) * cross,
        math.cos(angle) * cross - math.sin(angle) * plus,
    )


def polarisations_of(name: Any, /, **given: Any) -> tuple[Any, Any]:
    """Return plus and cross as `get_fd_waveform` does, of a model or of the one with that name."""
    import numpy as np
    from pycbc.types import FrequencySeries

    model, values = _model_and_values(name, given)
    step = given["delta_f"]
    last = int((given.get("f_final") or _end_frequency(name, **given)) / step)
    first = min(max(math.ceil(given["f_lower"] / step), 1), last + 1)
    parts = _polarisations(model, values, np.arange(first, last + 1) * step, given)
    plus, cross = (
        FrequencySeries(np.pad(part, (first, 0)), delta_f=step, epoch=-1 / step) for part in parts
    )
    return plus, cross


def _sequence(name: Any, /, **given: Any) -> tuple[Any, Any]:
    import numpy as np
    from pycbc.types import Array

    f = np.asarray(given["sample_points"]).astype(float)
    plus, cross = _polarisations(*_model_and_values(name, given | {"f_lower": f[0]}), f, given)
    return Array(plus), Array(cross)


def _length(name: Any, /, **given: Any) -> float:
    from .waveforms.for_pycbc import filter_length

    return filter_length(*_model_and_values(name, given), given["f_lower"])


def _end_frequency(name: Any, /, **given: Any) -> float:
    from .waveforms.for_pycbc import last_frequency

    return float(last_frequency(*_model_and_values(name, given)))


def _time_domain(**given: Any) -> tuple[Any, Any]:
    """Return plus and cross in time, with the reference frequency pinned.

    PyCBC starts lower in order to taper, which would move a reference frequency left at 0.
    """
    from pycbc.waveform import get_td_waveform_from_fd

    return get_td_waveform_from_fd(**given | {"f_ref": given.get("f_ref") or given["f_lower"]})


class _LastHook(_PerModel):
    """The hook that PyCBC loads last, which also fills gaps in PyCBC's own tables.

    An entry point could not do that safely: one for a name of LALSuite's would break PyCBC on the
    day that it, or another plugin, has its own.
    """

    def __getattr__(self, name: str) -> Callable[..., Any]:
        hook, (durations, time_domain) = super().__getattr__(name), tables_being_loaded()
        if name in _WITHOUT_DURATION:
            durations.setdefault(name, partial(_length, name))
        if name not in _WITHOUT_REFERENCE and "Jax" + name in time_domain:
            time_domain["Jax" + name] = _time_domain
        return hook


waveform = _PerModel(polarisations_of)
sequence = _PerModel(_sequence)
length = _PerModel(_length)
end_frequency = _LastHook(_end_frequency)
