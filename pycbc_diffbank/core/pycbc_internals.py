"""The names of PyCBC's that it does not promise to keep. No other module uses any.

PyCBC loads this with the plugin, so it is not imported here until a name is asked for.
"""

import sys
from collections.abc import Callable
from functools import cache, reduce
from importlib import import_module
from typing import Any

from .errors import RunError

_WAVEFORM = "pycbc.waveform.waveform"


@cache
def _internal(module: str, name: str) -> Any:
    package = module.partition(".")[0]
    try:
        return reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError):
        version = getattr(import_module(package), "__version__", "of unknown version")
        raise RunError(
            f"This needs {module}.{name}, which {package} {version} lacks. Install "
            "PyCBC 2.10 or 2.11, or a newer pycbc_diffbank."
        ) from None


def generators(domain: str) -> dict[str, Callable[..., Any]]:
    """Return FilterBank's generators by approximant, for the domain "fd", "td" or "filter"."""
    if domain == "filter":
        return _internal(_WAVEFORM, "filter_wav")[_internal("pycbc.scheme", "CPUScheme")]
    return _internal(_WAVEFORM, f"cpu_{domain}")


def duration_estimates() -> dict[str, Callable[..., float]]:
    return _internal(_WAVEFORM, "_filter_time_lengths")


def end_estimates() -> dict[str, Callable[..., float]]:
    return _internal(_WAVEFORM, "_filter_ends")


def default_arguments() -> dict[str, Any]:
    return _internal(_WAVEFORM, "default_args")


def lal_dictionary(row: dict[str, Any]) -> Any:
    return _internal(_WAVEFORM, "_check_lal_pars")(row)


def tables_being_loaded() -> tuple[dict[str, Any], dict[str, Any]]:
    """Return PyCBC's duration estimates and time-domain generators while it loads plugins.

    A failure then would break PyCBC itself, so an empty table stands for any that it lacks.
    """
    module = sys.modules.get(_WAVEFORM)
    return getattr(module, "_filter_time_lengths", {}), getattr(module, "cpu_td", {})
