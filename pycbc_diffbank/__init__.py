"""Gravitational-wave template banks from differentiable waveforms.

The names in `__all__` are the whole public API. Each is imported on first use, because PyCBC
imports this package in every job.
"""

from importlib import import_module
from typing import Any

from .version import __version__

_HOMES = {
    "bank": ("Bank",),
    "generation.run": ("forecast", "generate"),
    "errors": ("InputError", "RunError"),
    "geometry.curvature": ("scalar_curvature",),
    "geometry.metric": ("match", "metric", "metric_function"),
    "problem.problem": ("Problem",),
    "generation.output": ("write_bank",),
    "io.banks": ("read_bank",),
    "io.spectra": ("read_spectrum",),
    "noise.models": ("model_spectrum",),
    "noise.spectrum": ("Spectrum", "harmonic_mean"),
    "placement.paper.measures": ("covering_probability", "proper_volume", "sample_metric_density"),
    "placement.paper.statistics": (
        "coverage_error",
        "coverage_interval",
        "expected_mismatch",
        "random_bank_cost",
        "random_bank_size",
        "stochastic_bank_cost",
        "stochastic_bank_size",
    ),
    "problem.region": ("Region",),
    "verification.verify": ("verify",),
    "waveforms.chirp_times": ("chirp_time_coordinates", "chirp_time_model"),
    "waveforms.model": ("Model",),
    "waveforms.registry": ("get_model",),
}
__all__ = ["__version__"]
__all__ += sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
