"""From options to a problem."""

import logging
import math
import os
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

from ...arrays import Table
from ...errors import InputError
from ...io.atomic import write_bytes
from ...io.spectra import read_spectrum
from ...matching.prior_columns import as_read
from ...noise.models import model_spectrum, with_truncated_inverse
from ...noise.roll_off import warn_of_roll_off
from ...noise.spectrum import Spectrum, harmonic_mean, sensitivity_in_band, usable_range
from ...problem.priors.population import read_population
from ...problem.priors.prior import PriorRegion, region_from_record
from ...problem.problem import Problem
from ...problem.rows.models import model_files
from . import brute_bank, tmpltbank
from .other_tools import translate
from .parsing import spelled
from .region import region_from

NOISE_OPTIONS = (
    "psd_model",
    "psd_file",
    "asd_file",
    "psd_file_xml_ifo_string",
    "psd_extra_args",
    "psd_column",
    "psd_inverse_length",
    "invpsd_trunc_method",
    "invpsd_trunc_which_spectrum",
    "invpsd_trunc_low_freq_fill_value",
)
_DEFAULT_F_UPPER = 2048.0

log = logging.getLogger(__name__)


def problem_from(arguments: Namespace, defaults: Mapping[str, Any] | None = None) -> Problem:
    """`defaults` has the keys of a bank's provenance."""
    translate(arguments)
    prior, its_approximant = brute_bank.prior_of(arguments)
    mixed = prior is not None and "fratio" in {*prior.columns, *prior.helpers}
    if prior is not None:  # it is no parameter of a waveform
        prior = replace(prior, columns=[name for name in prior.columns if name != "fratio"])
    usual = brute_bank.DEFAULTS if prior and not defaults else arguments.usual
    defaults = (
        usual | dict(defaults or {}) | ({"approximant": its_approximant} if its_approximant else {})
    )
    region = region_from(
        arguments,
        prior or (region_from_record(defaults["region"]) if "region" in defaults else None),
    )
    for change in arguments.region_changes:
        region = change(region)
    values: dict[str, Any] = {
        name: defaults.get(name) if getattr(arguments, name) is None else getattr(arguments, name)
        for name in (
            "f_low",
            "f_upper",
            "min_match",
            "min_duration",
            "max_duration",
            "cap_duration",
            "keep_snr",
            "sky_maximization_method",
        )
    }
    values["search"] = arguments.search or defaults.get("search", "pycbc")
    for name in ("f_low", "min_match"):
        if values[name] is None:
            raise InputError(f"--{name.replace('_', '-')} is missing; give it.")
    if (arguments.psd_low_frequency_cutoff or 0) > values["f_low"]:
        raise InputError("--psd-low-frequency-cutoff is above --f-low; raise --f-low instead.")
    cuts_to_merger = spelled(arguments, "--min-duration", "--max-duration")
    recorded = "merger" if cuts_to_merger else defaults.get("duration_estimate", "merger")
    values["duration_estimate"] = arguments.duration_estimate or recorded
    parameters = region.parameters()
    if arguments.sample_rate is not None:
        values["f_upper"] = min(arguments.sample_rate / 2, arguments.f_upper or math.inf)
    if arguments.max_signal_length is not None:
        if "f_lower" in parameters:
            log.warning(
                "As in pycbc_brute_bank, the prior's f_lower overrides --max-signal-length."
            )
        else:
            log.warning(
                "--max-signal-length caps the time to merger here; pycbc_brute_bank caps "
                "SPAtmplt's estimate of it, and starts no waveform above 100 Hz."
            )
            values["cap_duration"] = min(
                arguments.max_signal_length, values["cap_duration"] or math.inf
            )
    approximant: Any
    approximant, region = tmpltbank.at_its_order(arguments, region)
    approximant = approximant or defaults.get("approximant") or "TaylorF2"
    noise = noise_settings(arguments, defaults.get("noise", {}))
    spectra = _spectra(noise)
    spectrum = harmonic_mean(spectra)
    if len(spectra) > 1:
        log.warning("Using the harmonic mean of %d spectra.", len(spectra))
    values["f_upper"] = _f_upper(arguments, values["f_upper"], spectrum, values["f_low"])
    for one in spectra:
        warn_of_roll_off(one, values["f_low"], values["f_upper"])
    make = partial(Problem, spectrum=spectrum, **values, approximant=approximant)
    if prior and isinstance(region, PriorRegion):
        region = as_read(region, make)
    problem = brute_bank.with_polarisation_and_domain(arguments, make(region=region), mixed)
    if "psd_inverse_length" not in noise:
        return problem
    return replace(problem, spectrum=_truncated(spectrum, problem.f_low, problem.f_upper, noise))


def detectors_from(
    arguments: Namespace, defaults: Mapping[str, Any], problem: Problem
) -> list[Spectrum]:
    """Each spectrum by itself, if that is asked for or is what a bank was made with."""
    noise = noise_settings(arguments, defaults.get("noise", {}))
    if not (arguments.cover_each_detector or defaults.get("detector_digests")):
        return []
    files = {kind: noise[kind] for kind in ("psd_file", "asd_file") if kind in noise}
    parts = [{**noise, "psd_file": (), "asd_file": ()}] if "psd_model" in noise else []
    for name in noise.get("psd_file_xml_ifo_string", [None]) if files else ():
        parts.append({**noise, "psd_model": (), "psd_file_xml_ifo_string": [name] if name else ()})
    band = problem.f_low, problem.f_upper
    found = {sensitivity_in_band(x, *band).digest: x for part in parts for x in _spectra(part)}
    spectra = list(found.values())
    if "psd_inverse_length" in noise:
        spectra = [_truncated(one, *band, noise) for one in spectra]
    return spectra if arguments.cover_each_detector or len(spectra) > 1 else []


def noise_settings(arguments: Namespace, defaults: Mapping[str, Any]) -> dict[str, Any]:
    given = {
        name: getattr(arguments, name)
        for name in NOISE_OPTIONS
        if getattr(arguments, name) is not None
    }
    return given if given.keys() & set(NOISE_OPTIONS[:3]) else {**defaults, **given}


def noise_record(
    arguments: Namespace, defaults: Mapping[str, Any] = MappingProxyType({})
) -> dict[str, Any]:
    """The noise options for a bank's provenance, which is read from other folders later."""
    noise = noise_settings(arguments, {**arguments.usual, **defaults}.get("noise", {}))
    return {
        name: [os.path.abspath(path) for path in value]
        if name in ("psd_file", "asd_file")
        else value
        for name, value in noise.items()
    }


def input_files(arguments: Namespace) -> list[Any]:
    return [
        *(arguments.psd_file or ()),
        *(arguments.asd_file or ()),
        *(arguments.config_file or ()),
        *filter(None, [arguments.input_config, getattr(arguments, "population", None)]),
        *model_files(arguments.approximant or ()),
    ]


def write_psd_output(arguments: Namespace, problem: Problem) -> None:
    if arguments.psd_output:
        rows = zip(problem.spectrum.frequencies, problem.spectrum.psd)
        write_bytes(
            arguments.psd_output,
            "".join(
                [
                    "# pycbc_diffbank spectrum, format version 1: frequency in Hz, PSD\n",
                    *(f"{f:.17g} {value:.17g}\n" for f, value in rows),
                ]
            ).encode(),
        )


def _spectra(noise: Mapping[str, Any]) -> list[Spectrum]:
    extra: dict[str, Any] = {}
    for entry in noise.get("psd_extra_args", ()):
        name, _, value = entry.partition(":")
        try:
            extra[name] = float(value)
        except ValueError:
            extra[name] = value
    detectors = noise.get("psd_file_xml_ifo_string", ())
    spectra = [model_spectrum(name, **extra) for name in noise.get("psd_model", ())]
    spectra += [
        read_spectrum(
            path, asd=kind == "asd_file", detectors=detectors, column=noise.get("psd_column")
        )
        for kind in ("psd_file", "asd_file")
        for path in noise.get(kind, ())
    ]
    if "psd_column" in noise and not ("psd_file" in noise or "asd_file" in noise):
        raise InputError("--psd-column chooses a curve of a file; give one, or drop it.")
    if not spectra:
        raise InputError("No noise spectrum is given; use --psd-model, --psd-file or --asd-file.")
    return spectra


def _truncated(
    spectrum: Spectrum, f_low: float, f_upper: float, noise: Mapping[str, Any]
) -> Spectrum:
    fill = noise.get("invpsd_trunc_low_freq_fill_value", 0)
    try:
        fill = fill if fill == "fmin" else float(fill)
    except ValueError:
        raise InputError("--invpsd-trunc-low-freq-fill-value takes a number or fmin.") from None
    return with_truncated_inverse(
        spectrum,
        noise["psd_inverse_length"],
        f_low,
        f_upper,
        trunc_method=noise.get("invpsd_trunc_method"),
        low_frequency_fill_value=fill,
        which_spectrum=noise.get("invpsd_trunc_which_spectrum", "invasd"),
    )


def _f_upper(arguments: Namespace, given: float | None, spectrum: Spectrum, f_low: float) -> float:
    end = usable_range(spectrum)[1]
    if arguments.highest_f_upper:
        if end < arguments.highest_f_upper:
            log.warning("The band ends at %g Hz, where the spectrum does.", end)
        return min(arguments.highest_f_upper, end)
    if given is None:
        given = min(_DEFAULT_F_UPPER * min(max(f_low, 1e-12), 1), end)
        log.warning("No --f-upper is given; the band ends at %g Hz.", given)
    return given


def population_from(arguments: Namespace, problem: Problem, stream: int = 0) -> Table | None:
    if arguments.population is None:
        return None
    return read_population(arguments.population, problem.region.parameters(), stream)


def spectrum_from(arguments: Namespace, defaults: Mapping[str, Any], f_low: float) -> Spectrum:
    """For a command that has no problem."""
    noise = noise_settings(arguments, defaults.get("noise", {}))
    spectrum = harmonic_mean(_spectra(noise))
    if "psd_inverse_length" not in noise:
        return spectrum
    return _truncated(spectrum, f_low, min(_DEFAULT_F_UPPER, usable_range(spectrum)[1]), noise)
