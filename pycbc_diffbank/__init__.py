"""Gravitational-wave template banks from differentiable waveforms.

The names in `__all__` are the whole public API. Each is imported on first use, because PyCBC
imports this package in every job.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

_HOMES = {
    "bank": ("Bank",),
    "generation.api": ("cover_signals", "forecast", "generate"),
    "errors": ("InputError", "RunError"),
    "geometry.curvature": ("scalar_curvature",),
    "geometry.metric": ("match", "metric", "metric_function"),
    "problem.problem": ("Problem",),
    "generation.output": ("write_bank",),
    "generation.row_waveform": ("template_waveform",),
    "plugin": ("register_model",),
    "generation.compress": ("compress_bank",),
    "io.banks": ("read_bank",),
    "io.signals": ("read_signals",),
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
    "problem.regions.region": ("Region",),
    "verification.verify": ("verify",),
    "waveforms.models.chirp_times": ("chirp_time_coordinates", "chirp_time_model"),
    "waveforms.model": ("Model",),
    "waveforms.registry": ("get_model",),
}
globals()["__all__"] = ["__version__", *sorted(name for names in _HOMES.values() for name in names)]

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from .bank import Bank as Bank
    from .errors import InputError as InputError
    from .errors import RunError as RunError
    from .generation.api import cover_signals as cover_signals
    from .generation.api import forecast as forecast
    from .generation.api import generate as generate
    from .generation.compress import compress_bank as compress_bank
    from .generation.output import write_bank as write_bank
    from .generation.row_waveform import template_waveform as template_waveform
    from .geometry.curvature import scalar_curvature as scalar_curvature
    from .geometry.metric import match as match
    from .geometry.metric import metric as metric
    from .geometry.metric import metric_function as metric_function
    from .io.banks import read_bank as read_bank
    from .io.signals import read_signals as read_signals
    from .io.spectra import read_spectrum as read_spectrum
    from .noise.models import model_spectrum as model_spectrum
    from .noise.spectrum import Spectrum as Spectrum
    from .noise.spectrum import harmonic_mean as harmonic_mean
    from .placement.paper.measures import covering_probability as covering_probability
    from .placement.paper.measures import proper_volume as proper_volume
    from .placement.paper.measures import sample_metric_density as sample_metric_density
    from .placement.paper.statistics import coverage_error as coverage_error
    from .placement.paper.statistics import coverage_interval as coverage_interval
    from .placement.paper.statistics import expected_mismatch as expected_mismatch
    from .placement.paper.statistics import random_bank_cost as random_bank_cost
    from .placement.paper.statistics import random_bank_size as random_bank_size
    from .placement.paper.statistics import stochastic_bank_cost as stochastic_bank_cost
    from .placement.paper.statistics import stochastic_bank_size as stochastic_bank_size
    from .plugin import register_model as register_model
    from .problem.problem import Problem as Problem
    from .problem.regions.region import Region as Region
    from .verification.verify import verify as verify
    from .waveforms.model import Model as Model
    from .waveforms.models.chirp_times import chirp_time_coordinates as chirp_time_coordinates
    from .waveforms.models.chirp_times import chirp_time_model as chirp_time_model
    from .waveforms.registry import get_model as get_model
else:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return globals()["__all__"]
