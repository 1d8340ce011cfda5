"""Gravitational-wave template banks from differentiable waveforms.

The names in `__all__` are the whole public API. Each is imported on first use, because PyCBC
imports this package in every job.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

_HOMES = {
    "bank.bank": ("Bank",),
    "bank.formats": ("read_bank",),
    "compression.storing": ("compress_bank",),
    "core.errors": ("InputError", "RunError"),
    "matching.metric": ("match", "metric", "metric_function", "scalar_curvature"),
    "noise.psd_options": ("model_spectrum",),
    "noise.spectrum": ("Spectrum", "harmonic_mean"),
    "noise.spectrum_files": ("read_spectrum",),
    "outputs.writing": ("template_waveform", "write_bank"),
    "placement.paper": ("covering_probability", "proper_volume", "sample_metric_density"),
    "placement.statistics": (
        "coverage_error",
        "coverage_interval",
        "expected_mismatch",
        "random_bank_cost",
        "random_bank_size",
        "stochastic_bank_cost",
        "stochastic_bank_size",
    ),
    "plugin": ("register_model",),
    "problem.problem": ("Problem",),
    "problem.regions.region": ("Region",),
    "run.api": ("cover_signals", "forecast", "generate"),
    "signals.reading": ("read_signals",),
    "verification.series": ("fitting_factor",),
    "verification.verify": ("verify",),
    "verification.weights": ("template_weights",),
    "waveforms.model": ("Model",),
    "waveforms.models.chirp_times": ("chirp_time_coordinates", "chirp_time_model"),
    "waveforms.registry": ("get_model",),
}
globals()["__all__"] = ["__version__", *sorted(name for names in _HOMES.values() for name in names)]

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from .bank.bank import Bank as Bank
    from .bank.formats import read_bank as read_bank
    from .compression.storing import compress_bank as compress_bank
    from .core.errors import InputError as InputError
    from .core.errors import RunError as RunError
    from .matching.metric import match as match
    from .matching.metric import metric as metric
    from .matching.metric import metric_function as metric_function
    from .matching.metric import scalar_curvature as scalar_curvature
    from .noise.psd_options import model_spectrum as model_spectrum
    from .noise.spectrum import Spectrum as Spectrum
    from .noise.spectrum import harmonic_mean as harmonic_mean
    from .noise.spectrum_files import read_spectrum as read_spectrum
    from .outputs.writing import template_waveform as template_waveform
    from .outputs.writing import write_bank as write_bank
    from .placement.paper import covering_probability as covering_probability
    from .placement.paper import proper_volume as proper_volume
    from .placement.paper import sample_metric_density as sample_metric_density
    from .placement.statistics import coverage_error as coverage_error
    from .placement.statistics import coverage_interval as coverage_interval
    from .placement.statistics import expected_mismatch as expected_mismatch
    from .placement.statistics import random_bank_cost as random_bank_cost
    from .placement.statistics import random_bank_size as random_bank_size
    from .placement.statistics import stochastic_bank_cost as stochastic_bank_cost
    from .placement.statistics import stochastic_bank_size as stochastic_bank_size
    from .plugin import register_model as register_model
    from .problem.problem import Problem as Problem
    from .problem.regions.region import Region as Region
    from .run.api import cover_signals as cover_signals
    from .run.api import forecast as forecast
    from .run.api import generate as generate
    from .signals.reading import read_signals as read_signals
    from .verification.series import fitting_factor as fitting_factor
    from .verification.verify import verify as verify
    from .verification.weights import template_weights as template_weights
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
