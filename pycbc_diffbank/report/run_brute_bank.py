"""Asking pycbc_brute_bank for the same bank."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, RunError
from ..core.files import write_bytes
from ..core.parameters import MASSES_AND_SPINS, PYCBC_PARAMETERS, tau0_per_scale
from ..core.processes import find_program
from ..matching.preparing import prepare
from ..noise.spectrum import usable_range
from ..problem.prepared import PreparedProblem
from ..problem.priors.prior import AS_DRAWN, POSITION, PriorRegion
from ..problem.regions.region import Range, Region, further_parameters, pieces_of
from ..searches.filter_bank import is_time_series

PROGRAM = "pycbc_brute_bank"
_TAU0_FREQUENCY = 15.0
_DEAF = 1e20  # times the quietest PSD
_FOR_ECCENTRIC_HARMONICS = 4  # They pass a frequency far apart in time, and would wrap around.
_TIME_TO_SPARE = 1.5  # times the Newtonian chirp time, which spins and the ringdown lengthen
# Its constraints know only the prior's own names.
_DERIVED = {
    "mtotal": "(mass1 + mass2)",
    "mchirp": "mchirp_from_mass1_mass2(mass1, mass2)",
    "eta": "eta_from_mass1_mass2(mass1, mass2)",
    "q": "(mass1 / mass2)",
    "chi_eff": "((mass1 * spin1z + mass2 * spin2z) / (mass1 + mass2))",
}


def configuration(problem: PreparedProblem) -> str:
    """Return the problem as a prior's .ini text, uniform in its variables. Refuse what that cannot
    express.
    """
    for refused, setting in (
        (len(problem.models.values) > 1, "models by region (--approximant)"),
        (len(problem.matches.values) > 1, "a minimal match by region (--min-match)"),
        (problem.min_duration or problem.max_duration, "cuts on duration"),
        (problem.keep_snr, "--keep-snr"),
        (problem.sky_maximization_method, "--sky-maximization-method"),
    ):
        if refused:
            raise InputError(
                f"{PROGRAM} cannot express {setting}. Change that, or drop --with-brute-bank."
            )
    prior = problem.region if isinstance(problem.region, PriorRegion) else _as_prior(problem.region)
    fixed = {name: low for name, (low, high) in prior.variables.items() if low == high}
    variables = {name: bounds for name, bounds in prior.variables.items() if name not in fixed}
    known = prior.values(prior.random(1)).keys()
    sections: dict[str, Mapping[str, Any]] = {
        "variable_params": dict.fromkeys(variables, ""),
        "static_params": {
            "approximant": problem.models.values[0].search_name,
            **prior.static,
            **fixed,
        },
    }
    for name, (low, high) in variables.items():
        sections[f"prior-{name}"] = {"name": "uniform", f"min-{name}": low, f"max-{name}": high}
    for tag, options in prior.transforms.items():
        sections[f"waveform_transforms-{tag}"] = {
            key: text for key, text in options.items() if key != POSITION
        }
    for index, text in enumerate(prior.constraints):
        for name in _DERIVED.keys() - known:
            text = re.sub(rf"\b{name}\b(?!\s*\()", _DERIVED[name], text)
        for name in PYCBC_PARAMETERS - known:
            text = re.sub(rf"\b{name}\b(?!=)", "(0 * mass1)", text)
        sections[f"constraint-{index}"] = {
            "name": "custom",
            "constraint_arg": " ".join(text.replace(AS_DRAWN, "").split()),
        }
    return "".join(
        f"[{title}]\n" + "".join(f"{key} = {value}\n" for key, value in options.items())
        for title, options in sections.items()
    )


def command(
    problem: PreparedProblem, folder: Path, output: Path, tolerance: float, seed: int
) -> list[str]:
    """Return the command line, after writing its prior and its spectrum into the folder."""
    program = find_program(PROGRAM)
    if program is None:
        raise RunError(f"{PROGRAM} was not found; it comes with PyCBC")
    prior, psd = folder / f"{PROGRAM}.ini", folder / f"{PROGRAM}_psd.txt"
    write_bytes(prior, configuration(problem).encode())
    # The shortest buffer that resolves the product of two neighbours is its fastest.
    seconds = 1 / problem.waveforms.band.bins.step
    if "eccentricity" in problem.parameters and not prepare(problem).one_harmonic:
        seconds *= _FOR_ECCENTRIC_HARMONICS
    rate = problem.sample_rate or 2 * problem.f_upper
    f = np.arange(1, round(rate / 2 * seconds) + 2) / seconds
    values = problem.spectrum(np.clip(f, *usable_range(problem.spectrum)))
    values[f > problem.f_upper + 1 / seconds] = np.inf  # Its band always ends at half the rate.
    rows = zip(f.tolist(), np.minimum(values, _DEAF * values.min()).tolist())
    write_bytes(psd, "".join(f"{x} {y}\n" for x, y in rows).encode())
    scales = problem.chart.scale_range
    start, end = tau0_per_scale(_TAU0_FREQUENCY) * np.array(
        [scales.min() * (1 - 1e-6), scales.max() * (1 + 1e-6)]
    )
    options = {
        "input-config": prior,
        "psd-file": psd,
        "minimal-match": problem.matches.values[0],
        "low-frequency-cutoff": problem.f_low,
        "sample-rate": rate,
        "buffer-length": seconds,
        "full-resolution-buffer-length": _whole_buffer(problem, seconds),
        "max-signal-length": problem.cap_duration,
        "tau0-start": start,
        "tau0-end": end,
        "tau0-crawl": 2 * (end - start),
        "tau0-threshold": max(0.5, (end - start) / 100),
        "tolerance": tolerance,
        "seed": seed,
        "output-file": output,
    }
    return [program, *(f"--{key}={value}" for key, value in options.items() if value is not None)]


def _whole_buffer(problem: PreparedProblem, least: float) -> float | None:
    """Return the seconds that hold the longest time series, or None if the model is not one.

    With fewer, the program drops every proposal that does not fit, and says so only in its log.
    """
    if not is_time_series({"approximant": problem.models.values[0].search_name}):
        return None
    chirp_time = tau0_per_scale(problem.f_low) * problem.chart.scale_range.max()
    return least * 2 ** max(math.ceil(math.log2(_TIME_TO_SPARE * chirp_time / least)), 0)


def _as_prior(region: Region) -> PriorRegion:
    """Return a region as a box of variables with constraints."""

    def between(quantity: str, bounds: Range) -> list[str]:
        signs = zip((">=", "<="), bounds)
        return [f"({quantity} {sign} {bound!r})" for sign, bound in signs if math.isfinite(bound)]

    pieces = pieces_of(region)
    cuts = (
        between("mtotal", region.total_mass)
        + between("mchirp", region.chirp_mass)
        + between("q", pieces[0].mass_ratio)
    )
    kinds = [
        " & ".join(
            text for name in MASSES_AND_SPINS for text in between(name, getattr(piece, name))
        )
        for piece in pieces
    ]
    return PriorRegion(
        variables={"mass1": region.mass1, "mass2": region.mass2, **further_parameters(region)},
        constraints=[
            " & ".join(cuts),
            *[" | ".join(f"({kind})" for kind in kinds)] * (len(pieces) > 1),
            *region.constraints,
        ],
    )
