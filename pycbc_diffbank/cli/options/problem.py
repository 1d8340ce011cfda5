"""From options to a problem."""

import logging
import math
import os
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ...io.atomic import write_bytes
from ...io.spectra import read_spectrum
from ...noise.models import model_spectrum, with_truncated_inverse
from ...noise.spectrum import Spectrum, harmonic_mean, usable_range
from ...problem.models import model_files
from ...problem.problem import Problem
from ...problem.region import Region, region_from_record
from .other_tools import review_other_tools_options
from .parsing import spelled
from .region import in_sbank_spelling, region_from

NOISE_OPTIONS = (
    "psd_model",
    "psd_file",
    "asd_file",
    "psd_file_xml_ifo_string",
    "psd_extra_args",
    "psd_inverse_length",
    "invpsd_trunc_method",
    "invpsd_trunc_which_spectrum",
    "invpsd_trunc_low_freq_fill_value",
)
_DEFAULT_F_UPPER = 2048.0
_SBANK_NOISE = {"psd_model": ["aLIGOZeroDetHighPower"]}
_SBANK_DEFAULTS: dict[str, Any] = {"min_match": 0.95, "noise": _SBANK_NOISE}

log = logging.getLogger(__name__)


def problem_from(arguments: Namespace, defaults: Mapping[str, Any] | None = None) -> Problem:
    """`defaults` has the keys of a bank's provenance."""
    review_other_tools_options(arguments)
    defaults = (_SBANK_DEFAULTS if in_sbank_spelling(arguments) else {}) | dict(defaults or {})
    region = region_from(
        arguments, region_from_record(defaults["region"]) if "region" in defaults else None
    )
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
        )
    }
    for name in ("f_low", "min_match"):
        if values[name] is None:
            raise InputError(f"--{name.replace('_', '-')} is missing; give it.")
    if (arguments.psd_low_frequency_cutoff or 0) > values["f_low"]:
        raise InputError("--psd-low-frequency-cutoff is above --f-low; raise --f-low instead.")
    noise = noise_settings(arguments, defaults.get("noise", {}))
    spectrum = _spectrum(noise)
    values["f_upper"] = _f_upper(arguments, values["f_upper"], spectrum)
    problem = Problem(
        region=region,
        spectrum=spectrum,
        **values,
        approximant=_approximant(arguments, region) or defaults.get("approximant") or "TaylorF2",
    )
    if "psd_inverse_length" not in noise:
        return problem
    return replace(problem, spectrum=_truncated(problem, noise))


def noise_settings(arguments: Namespace, defaults: Mapping[str, Any]) -> dict[str, Any]:
    given = {
        name: getattr(arguments, name)
        for name in NOISE_OPTIONS
        if getattr(arguments, name) is not None
    }
    if spelled(arguments, "--reference-psd") and spelled(arguments, "--noise-model"):
        log.warning("As in sbank, --reference-psd is used and --noise-model is not.")
        del given["psd_model"]
    return given if given.keys() & set(NOISE_OPTIONS[:3]) else {**defaults, **given}


def noise_record(arguments: Namespace) -> dict[str, Any]:
    """The noise options for a bank's provenance, which is read from other folders later."""
    noise = noise_settings(arguments, _SBANK_NOISE)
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


def _spectrum(noise: Mapping[str, Any]) -> Spectrum:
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
        read_spectrum(path, asd=kind == "asd_file", detectors=detectors)
        for kind in ("psd_file", "asd_file")
        for path in noise.get(kind, ())
    ]
    if not spectra:
        raise InputError("No noise spectrum is given; use --psd-model, --psd-file or --asd-file.")
    if len(spectra) > 1:
        log.warning("Using the harmonic mean of %d spectra.", len(spectra))
    return harmonic_mean(spectra)


def _truncated(problem: Problem, noise: Mapping[str, Any]) -> Spectrum:
    fill = noise.get("invpsd_trunc_low_freq_fill_value", 0)
    try:
        fill = fill if fill == "fmin" else float(fill)
    except ValueError:
        raise InputError("--invpsd-trunc-low-freq-fill-value takes a number or fmin.") from None
    return with_truncated_inverse(
        problem.spectrum,
        noise["psd_inverse_length"],
        problem.f_low,
        problem.f_upper,
        trunc_method=noise.get("invpsd_trunc_method"),
        low_frequency_fill_value=fill,
        which_spectrum=noise.get("invpsd_trunc_which_spectrum", "invasd"),
    )


def _f_upper(arguments: Namespace, given: float | None, spectrum: Spectrum) -> float:
    end = usable_range(spectrum)[1]
    if given is None:
        log.warning("No --f-upper is given; the band ends at %g Hz.", min(_DEFAULT_F_UPPER, end))
        return min(_DEFAULT_F_UPPER, end)
    if not (spelled(arguments, "--fhigh-max") and 0 < given < math.inf):
        return given
    rounded = min(2.0 ** math.ceil(math.log2(given)), end)
    if rounded != given:
        log.warning(
            "As in sbank, --fhigh-max rises to a power of two and stops where the spectrum "
            "does: the band ends at %g Hz.",
            rounded,
        )
    return rounded


def _approximant(arguments: Namespace, region: Region) -> list[str] | None:
    order = arguments.pn_order
    if order is None or (order == "threePointFivePN" and arguments.approximant):
        return arguments.approximant
    if order == "threePointFivePN":
        return ["TaylorF2"]
    spinning = any(piece.spin1z != (0, 0) or piece.spin2z != (0, 0) for piece in region.pieces())
    if order != "twoPN" or spinning or arguments.approximant:
        raise InputError(
            f"--pn-order {order} is not supported here. Use threePointFivePN, or "
            "twoPN with no spins and no --approximant."
        )
    log.warning("--pn-order twoPN selects the model ChirpTime2PN.")
    return ["ChirpTime2PN"]
