"""From options to a region, a spectrum and a problem. `problem_from` is the way in."""

import logging
import math
import os
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from ...core.errors import InputError
from ...core.files import write_bytes
from ...matching.checks import as_read
from ...noise.psd_options import (
    NOISE_FILES,
    NOISE_OPTIONS,
    NOISE_SOURCES,
    detector_spectra,
    spectra_of,
    truncated,
)
from ...noise.spectrum import Spectrum, below_roll_off, harmonic_mean, usable_range
from ...problem.prepared import PreparedProblem
from ...problem.priors.prior import PriorRegion, region_from_record
from ...problem.problem import PLAIN_SETTINGS, Problem
from ...problem.regions.expressions import unquoted
from ...problem.regions.region import Range, Region, further_parameters
from ...problem.rules import name_for_signals
from ...request.record import Record
from .foreign import brute_bank, tmpltbank
from .foreign.brute_bank import chirp_mass_cut, constraints_of
from .foreign.tmpltbank import em_bright_constraints
from .foreign.translating import ALL_TUNING, translate_foreign
from .parsing import number, spelled

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# From options to a region.

_OPEN = {
    "total_mass": (0.0, math.inf),
    "chirp_mass": (0.0, math.inf),
    "mass_ratio": (1.0, math.inf),
    "eta": (0.0, 0.25),
}
_QUANTITIES = {name: name for name in ("mass1", "mass2", "spin1z", "spin2z")} | {
    "total_mass": "mass1 + mass2",
    "mass_ratio": "maximum(mass1 / mass2, mass2 / mass1)",
    "eta": "mass1 * mass2 / (mass1 + mass2) ** 2",
}


def region_from(
    arguments: Namespace, base: Region | PriorRegion | None = None
) -> Region | PriorRegion:
    """Return the options' region.

    They replace the bounds of `base`, or narrow it if it is a prior.
    """
    if isinstance(base, PriorRegion):
        return _narrowed(arguments, base)
    values: dict[str, Any] = (
        {} if base is None else {item.name: getattr(base, item.name) for item in fields(base)}
    )
    for name in ("mass1", "mass2", *_OPEN):
        default = values.get(name) or _OPEN.get(name, (None, None))
        values[name] = _bounds(arguments, name, default)
        for side, bound in zip(("min", "max"), values[name]):
            if bound is None:
                raise InputError(
                    f"--{side}-{name} is missing; a region needs both bounds on both masses."
                )
    values |= _spins(arguments, values)
    values["extra"] = dict(values.get("extra", {})) | _extra(arguments)
    values["chirp_mass"] = _chirp_mass(arguments, values["chirp_mass"])
    values["constraints"] = _constraints(
        arguments, values.get("constraints", ()), values["mass2"][1]
    )
    return Region(**values)


def _narrowed(arguments: Namespace, prior: PriorRegion) -> PriorRegion:
    """Return a prior with the options' bounds as further constraints."""
    if spins := [
        given.spelling
        for given in arguments.given
        if re.search("(ns|bh)[-_]spin|nsbh", given.dest) and given.spelling not in ALL_TUNING
    ]:
        raise InputError(f"{spins[0]} cannot be combined with a prior. State it as a --constraint.")
    extra = _extra(arguments)
    if clash := extra.keys() & set(prior.columns) - prior.variables.keys():
        raise InputError(
            f"The prior already gives {min(clash)}. Change it there, and drop --parameter."
        )
    cuts = [
        f"{quantity} {sign} {bound!r}"
        for name, quantity in _QUANTITIES.items()
        for sign, bound in zip((">=", "<="), _bounds(arguments, name, (None, None)))
        if bound is not None
    ]
    heaviest = float(prior.values(prior.random(1024))["mass2"].max())
    return replace(
        prior,
        variables={**prior.variables, **extra},
        columns=sorted({*prior.columns, *extra}),
        chirp_mass=_chirp_mass(arguments, _bounds(arguments, "chirp_mass", prior.chirp_mass)),
        constraints=_constraints(arguments, [*prior.constraints, *cuts], heaviest),
    )


def _chirp_mass(arguments: Namespace, bounds: Range) -> Range:
    low, high = chirp_mass_cut(arguments)
    if low > bounds[1] or high < bounds[0]:
        raise InputError(
            "The region is empty: the cuts on chirp mass and chirp time do not overlap. Widen one."
        )
    return max(bounds[0], low), min(bounds[1], high)


def _constraints(
    arguments: Namespace, known: Sequence[str], heaviest_mass2: float
) -> tuple[str, ...]:
    given = [
        *map(unquoted, arguments.constraint or ()),
        *constraints_of(arguments),
        *em_bright_constraints(arguments, heaviest_mass2),
    ]
    return tuple(dict.fromkeys([*known, *given]))


def _bounds(arguments: Namespace, name: str, default: Any) -> Any:
    given = getattr(arguments, f"min_{name}"), getattr(arguments, f"max_{name}")
    return tuple(usual if value is None else value for value, usual in zip(given, default))


def _spins(arguments: Namespace, base: dict[str, Any]) -> dict[str, Any]:
    """Return the options' limits on spins, by body or by kind, as arguments of `Region`."""
    kinds = {name: limits for name in ("ns", "bh") if (limits := _kind_limits(arguments, name))}
    found: dict[str, Any] = {}
    for name in ("spin1z", "spin2z"):
        if _bounds(arguments, name, (None, None)) != (None, None):
            found[name] = _bounds(arguments, name, base.get(name) or ((-1, 1) if kinds else (0, 0)))
    if arguments.nsbh_flag:
        if len(kinds) < 2 or found:
            raise InputError(
                "--nsbh-flag takes its spins from --max-bh-spin-mag and "
                "--max-ns-spin-mag; give both, and no other spin bounds."
            )
        return {"spin1z": kinds["bh"], "spin2z": kinds["ns"], "ns_spin": None, "bh_spin": None}
    if arguments.ns_bh_boundary_mass is not None:
        if not (
            kinds
            or base.get("ns_spin")
            or base.get("bh_spin")
            or arguments.remnant_mass_threshold is not None
        ):
            raise InputError(
                "--ns-bh-boundary-mass has no effect without spin limits for the two "
                "kinds; give --max-ns-spin-mag and --max-bh-spin-mag, or drop it."
            )
        found["ns_bh_boundary_mass"] = arguments.ns_bh_boundary_mass
    return found | {f"{name}_spin": limits for name, limits in kinds.items()}


def _kind_limits(arguments: Namespace, kind: str) -> Range | None:
    magnitude = getattr(arguments, f"max_{kind}_spin_mag")
    if magnitude is not None and magnitude < 0:
        raise InputError(f"--max-{kind}-spin-mag is a magnitude; give one from 0 to 1.")
    return getattr(arguments, f"{kind}_spin") if magnitude is None else (0.0 - magnitude, magnitude)


def _extra(arguments: Namespace) -> dict[str, Range]:
    words, extra = arguments.parameter or [], {}
    for name, low, high in zip(words[::3], words[1::3], words[2::3]):
        if name in extra:
            raise InputError(f"--parameter {name} is given twice; keep one.")
        try:
            extra[name] = number(low), number(high)
        except ArgumentTypeError as error:
            raise InputError(f"--parameter {name}: {error}. Give NAME MIN MAX.") from None
    return extra


# ------------------------------------------------------------
# From options to a problem.

_DEFAULT_F_UPPER = 2048.0


def problem_from(
    arguments: Namespace, defaults: Mapping[str, Any] | None = None, record: Record | None = None
) -> PreparedProblem:
    """Return the problem of the options, over `defaults` that are named as in `Problem`, over those
    of the generator whose spelling they have. A bank's `record` supplies the noise, if none is
    given."""
    translate_foreign(arguments)
    if arguments.sample_rate is not None and not arguments.sample_rate > 0:
        raise InputError(f"--sample-rate is {arguments.sample_rate:g}; give it in Hz.")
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
        for name in (*PLAIN_SETTINGS, "min_match")
    }
    values["search"] = values["search"] or "pycbc"
    for name in ("f_low", "min_match"):
        if values[name] is None:
            raise InputError(f"--{name.replace('_', '-')} is missing; give it.")
    if (arguments.psd_low_frequency_cutoff or 0) > values["f_low"]:
        raise InputError("--psd-low-frequency-cutoff is above --f-low; raise --f-low instead.")
    cuts_to_merger = spelled(arguments, "--min-duration", "--max-duration")
    recorded = "merger" if cuts_to_merger else defaults.get("duration_estimate", "merger")
    values["duration_estimate"] = arguments.duration_estimate or recorded
    parameters = further_parameters(region)
    is_implied = prior and values["search"] == "pycbc"
    rate = defaults.get("sample_rate", brute_bank.SAMPLE_RATE if is_implied else None)
    if arguments.sample_rate is not None:
        rate = None if arguments.sample_rate == math.inf else arguments.sample_rate
    if rate is not None and (arguments.sample_rate is not None or values["f_upper"] is None):
        values["f_upper"] = min(rate / 2, arguments.f_upper or math.inf)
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
    approximant = approximant or defaults.get("approximant")
    f_low = values["f_low"]
    if record and not _given_noise(arguments):
        values["f_upper"] = _f_upper(arguments, values["f_upper"], record.spectra()[0], f_low)
        noise, spectrum = {}, record.spectra((f_low, values["f_upper"]))[0]
    else:
        spectra = spectra_of(noise := noise_settings(arguments, record, usual.get("noise")))
        spectrum = harmonic_mean(spectra)
        if len(spectra) > 1:
            log.warning("Using the harmonic mean of %d spectra.", len(spectra))
        values["f_upper"] = _f_upper(arguments, values["f_upper"], spectrum, f_low)
        for one in spectra:
            end = below_roll_off(one, f_low, values["f_upper"], bool(arguments.f_upper))
            values["f_upper"] = end
    # A rate that was not given yields to a band that was.
    values["sample_rate"] = rate and max(rate, 2 * values["f_upper"])

    def make(region: Region | PriorRegion) -> PreparedProblem:
        return PreparedProblem(
            Problem(region=region, spectrum=spectrum, approximant=approximant, **values)
        )

    if prior and isinstance(region, PriorRegion):
        region = as_read(region, make)
    problem = brute_bank.with_polarisation_and_domain(arguments, make(region), mixed)
    whitening = truncated(spectrum, problem.f_low, problem.f_upper, noise)
    return problem if whitening is spectrum else problem.but(spectrum=whitening)


def detectors_from(
    arguments: Namespace, record: Record | None, problem: PreparedProblem
) -> list[Spectrum]:
    """Return each spectrum of the options by itself, if that is asked for or is how a bank was
    made.

    With no options, a request takes the bank's own.
    """
    had_some = record is not None and record.has_detectors
    if not (_given_noise(arguments) if had_some else arguments.cover_each_detector):
        return []
    noise = noise_settings(arguments, record, arguments.usual.get("noise"))
    spectra = detector_spectra(noise, problem.f_low, problem.f_upper)
    return spectra if arguments.cover_each_detector or len(spectra) > 1 else []


def _given_noise(arguments: Namespace) -> dict[str, Any]:
    values = {name: getattr(arguments, name) for name in NOISE_OPTIONS}
    return {name: value for name, value in values.items() if value is not None}


def noise_settings(
    arguments: Namespace, record: Record | None, usual: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return the noise options. If they name no spectrum, they go over a bank's or the `usual`."""
    given = _given_noise(arguments)
    if given.keys() & set(NOISE_SOURCES):
        return given
    return {**(record.noise_options() if record else usual or {}), **given}


def noise_record(arguments: Namespace, record: Record | None = None) -> dict[str, Any]:
    """Return the noise options as a bank records them, for a reader in another folder."""
    if record and not _given_noise(arguments):
        return record.notes.get("noise", {})
    noise = noise_settings(arguments, record, arguments.usual.get("noise"))
    return {
        name: [os.path.abspath(path) for path in value] if name in NOISE_FILES else value
        for name, value in noise.items()
    }


def write_psd_output(arguments: Namespace, problem: PreparedProblem) -> None:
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


def _f_upper(arguments: Namespace, given: float | None, spectrum: Spectrum, f_low: float) -> float:
    """Return the band's end in Hz: as sbank would take it, as given, or by default."""
    end = usable_range(spectrum)[1]
    if arguments.highest_f_upper:
        if end < arguments.highest_f_upper:
            log.warning("The band ends at %g Hz, where the spectrum does.", end)
        return min(arguments.highest_f_upper, end)
    if given is None:
        given = min(_DEFAULT_F_UPPER * min(max(f_low, 1e-12), 1), end)
        log.warning("No --f-upper is given; the band ends at %g Hz.", given)
    return given


def spectrum_from(arguments: Namespace, record: Record | None, f_low: float) -> Spectrum:
    """Return the options' spectrum, or else the bank's, for a command that has no problem."""
    if record and not _given_noise(arguments):
        return record.spectra()[0]
    spectrum = harmonic_mean(spectra_of(noise := noise_settings(arguments, record)))
    return truncated(spectrum, f_low, min(_DEFAULT_F_UPPER, usable_range(spectrum)[1]), noise)


def signal_model(arguments: Namespace) -> str | None:
    """Return the name that signals get in place of their file's own model, if one is given."""
    return arguments.signal_approximant and name_for_signals(arguments.signal_approximant)
