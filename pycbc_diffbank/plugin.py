"""PyCBC's entry points: ``waveform.TaylorF2``, ``length.TaylorF2`` and so on.

PyCBC loads this module with `pycbc.waveform`, unguarded, in every job. So it imports the standard
library alone until a waveform is asked for.
"""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

MODEL_VARIABLE = "PYCBC_DIFFBANK_MODEL"
_UNSUPPORTED = ("spin1x", "spin1y", "spin2x", "spin2y")


class _PerModel:
    """Binds a hook to whichever model name an entry point asks for."""

    def __init__(self, hook: Callable[..., Any]) -> None:
        self._hook = hook

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(self._hook, name)


def _model_and_values(name: str, given: dict[str, Any]) -> tuple[Any, dict[str, float]]:
    from .errors import InputError
    from .waveforms.registry import USER_MODEL, get_model

    if "Jax" + name == USER_MODEL:
        name = os.environ.get(MODEL_VARIABLE, "")
        if not name:
            raise InputError(
                f"{USER_MODEL} stands for a model in a file. Set {MODEL_VARIABLE} to "
                "FILE.py:VARIABLE in the job's environment."
            )
    model = get_model(name)
    for key in _UNSUPPORTED:
        if given.get(key) and key not in model.parameters:
            raise InputError(f"{model.name} has aligned spins only; set {key} to zero.")
    values = {key: float(given.get(key) or 0.0) for key in model.parameters}
    return model, values | {"f_ref": float(given.get("f_ref") or given.get("f_lower") or 0.0)}


def _polarisations(
    model: Any, values: dict[str, float], f: Any, given: dict[str, Any]
) -> tuple[Any, Any]:
    import numpy as np

    from .waveforms.strain import complex_strain

    reference = given.get("f_ref") or 0.0
    strain = complex_strain(model, values, f, reference) / (given.get("distance") or 1.0)
    strain *= np.exp(2j * (given.get("coa_phase") or 0.0))
    cosine = math.cos(given.get("inclination") or 0.0)
    plus, cross = strain * (1 + cosine**2) / 2, strain * -1j * cosine
    angle = 2 * (given.get("long_asc_nodes") or 0.0)
    return (
        math.cos(angle) * plus + math.sin(angle) * cross,
        math.cos(angle) * cross - math.sin(angle) * plus,
    )


def _waveform(name: str, /, **given: Any) -> tuple[Any, Any]:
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


def _sequence(name: str, /, **given: Any) -> tuple[Any, Any]:
    import numpy as np
    from pycbc.types import Array

    f = np.array(given["sample_points"], float)
    plus, cross = _polarisations(*_model_and_values(name, given | {"f_lower": f[0]}), f, given)
    return Array(plus), Array(cross)


def _length(name: str, /, **given: Any) -> float:
    from .waveforms.strain import filter_length

    return filter_length(*_model_and_values(name, given), given["f_lower"])


def _end_frequency(name: str, /, **given: Any) -> float:
    from .waveforms.strain import last_frequency

    return last_frequency(*_model_and_values(name, given))


waveform = _PerModel(_waveform)
sequence = _PerModel(_sequence)
length = _PerModel(_length)
end_frequency = _PerModel(_end_frequency)
