"""sbank's options, in our terms."""

import itertools
import logging
import math
from argparse import SUPPRESS, Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from ....core.errors import InputError
from ..parsing import Parser, number, option, spelled

log = logging.getLogger(__name__)


TUNING = (
    "--use-metric",
    "--convergence-threshold",
    "--cache-waveforms",
    "--coarse-match-df",
    "--iterative-match-df-max",
    "--neighborhood-size",
    "--neighborhood-param",
    "--checkpoint",
)
REFUSED = {
    **dict.fromkeys(
        ("--mchirp-boundaries-file", "--mchirp-boundaries-index"),
        "use --shard, or --min-chirp-mass and --max-chirp-mass",
    ),
    "--trial-waveforms": "templates cannot be chosen from a list; try --seed-bank --prune-seed",
}
_DEFAULTS = {"min_match": 0.95, "noise": {"psd_model": ["aLIGOZeroDetHighPower"]}}
_RANGES = {
    "mass1": "mass1",
    "mass2": "mass2",
    "total_mass": "mtotal",
    "chirp_mass": "mchirp",
    "mass_ratio": "mratio",
    "spin1z": "spin1",
    "spin2z": "spin2",
    "duration": "duration",
}
_SPIN_FLAGS = ("--spin1-min", "--spin1-max", "--spin2-min", "--spin2-max")
_ALIGNED_FORMS = {"IMRPhenomPv2": "IMRPhenomD", "SEOBNRv3": "SEOBNRv2"}
# sbank gives these spins in any direction, even with --aligned-spin.
_ALWAYS_PRECESSING = (
    "SpinTaylorF2",
    "SpinTaylorT5Fourier",
    "SpinTaylorT4",
    "SpinTaylorT5",
    "IMRPhenomP",
)
_ALIGNED_IN_SBANK = ("SEOBNRv4", "SEOBNRv5", "SEOBNRv4_ROM", "SEOBNRv5_ROM", "EOBNRv2")
_HIGHER_MODES = {"EOBNRv2HM_ROM": "hom", "EOBNRv2HM_ROM_PhaseMax": "precessing"}  # its statistics
_PHENOMB_HOLDS = "(q <= 4) | ((-0.5 <= spin1z <= 0.75) & (-0.5 <= spin2z <= 0.75))"
_LARGEST_SPINS = {"IMRPhenomB": 0.85, "IMRPhenomC": 0.9}


def add_options(parser: Parser) -> None:
    for name in (
        "--bh-spin-min",
        "--bh-spin-max",
        "--ns-spin-min",
        "--ns-spin-max",
        "--max-new-templates",
    ):
        option(parser, name, type=number, help=SUPPRESS)
    option(parser, "--aligned-spin", nargs=0, help=SUPPRESS)
    for (ours, theirs), side in itertools.product(_RANGES.items(), ("min", "max")):
        option(parser, f"--{theirs}-{side}", dest=f"{side}_{ours}", type=number, help=SUPPRESS)


def translate(found: Namespace) -> None:
    """Change the options, in place, to what sbank would do with them.

    Its defaults go into `usual`, and its way of completing a region into `region_changes`.
    """
    _translate_band_and_durations(found)
    _translate_spins_by_kind(found)
    if whole_region := spelled(found, "--mass1-min", "--mass1-max"):
        found.usual = _DEFAULTS
        found.min_mass2 = found.min_mass1 if found.min_mass2 is None else found.min_mass2
        if found.max_mass1 is not None:
            found.max_mass2 = min(found.max_mass1, found.max_mass2 or math.inf)
    if whole_region or spelled(found, *_SPIN_FLAGS):
        _translate_model(found)
        by_kind = (
            found.ns_spin
            or found.bh_spin
            or (found.max_ns_spin_mag, found.max_bh_spin_mag) != (None, None)
        )
        if (spelled(found, *_SPIN_FLAGS) or not by_kind) and not spelled(
            found, "--min-spin1z", "--max-spin1z"
        ):
            _translate_spins(found, whole_region)


def _translate_band_and_durations(found: Namespace) -> None:
    if spelled(found, "--reference-psd") and spelled(found, "--noise-model"):
        log.warning("As in sbank, --reference-psd is used and --noise-model is not.")
        found.psd_model = None
    if spelled(found, "--fhigh-max") and 0 < found.f_upper < math.inf:
        found.highest_f_upper = 2.0 ** math.ceil(math.log2(found.f_upper))
        if found.highest_f_upper != found.f_upper:
            log.warning(
                "As in sbank, --fhigh-max rises to a power of two, %g Hz.", found.highest_f_upper
            )
        found.f_upper = None
    if spelled(found, "--duration-min", "--duration-max"):
        if spelled(found, "--min-duration", "--max-duration"):
            raise InputError(
                "--duration-min and --duration-max cut on sbank's estimate, and --min-duration and "
                "--max-duration on the time to merger. Use one pair."
            )
        found.duration_estimate = "sbank"


def _translate_spins_by_kind(found: Namespace) -> None:
    for kind in ("ns", "bh"):
        low, high = getattr(found, f"{kind}_spin_min"), getattr(found, f"{kind}_spin_max")
        if (low, high) == (None, None):
            continue
        if None in (low, high) or getattr(found, f"max_{kind}_spin_mag") is not None:
            raise InputError(
                f"Give either --max-{kind}-spin-mag, or both --{kind}-spin-min and "
                f"--{kind}-spin-max."
            )
        if found.ns_bh_boundary_mass is None:
            raise InputError("--ns-spin-max and --bh-spin-max need --ns-bh-boundary-mass; give it.")
        setattr(found, f"{kind}_spin", (low, high))
    if found.ns_spin:  # to sbank, a body of exactly that mass is still a neutron star
        found.ns_bh_boundary_mass *= 1 + 1e-6


def _translate_model(found: Namespace) -> None:
    """Change the approximant, the spins and the statistic to those that sbank would use."""
    from ....problem.rules import split_approximant

    names = [split_approximant(entry)[0] for entry in found.approximant or ()]
    name = names[0] if len(names) == 1 else None
    if found.aligned_spin and name in _ALWAYS_PRECESSING:
        log.warning(
            "As in sbank, --aligned-spin has no effect on %s. For aligned spins, give the bounds "
            "as --min-mass1, --min-spin1z and so on.",
            name,
        )
        found.aligned_spin = None
    if method := _sky_maximization(found, names):
        found.sky_maximization_method = found.sky_maximization_method or method
        found.region_changes = [
            partial(_in_any_orientation, names[0], found.sky_maximization_method)
        ]
    if found.aligned_spin and name in _ALIGNED_FORMS:
        found.approximant = [_ALIGNED_FORMS[name]]
        log.warning("As in sbank, %s with --aligned-spin is %s.", name, *found.approximant)
    if name in _HIGHER_MODES:
        found.approximant = ["EOBNRv2HM_ROM"]
    if name == "EOBNRv2":
        log.warning("As in sbank, EOBNRv2 has no spins, whatever their bounds.")
        found.min_spin1z = found.max_spin1z = found.min_spin2z = found.max_spin2z = 0.0


def _translate_spins(found: Namespace, whole_region: bool) -> None:
    """Fill in sbank's spins: body 2 defaults to body 1, and two old models are narrowed to where
    they hold.
    """
    name = found.approximant[0] if found.approximant and whole_region else ""
    usual, most = (-1.0, 1.0), _LARGEST_SPINS.get(name, math.inf)
    for spin in ("spin1z", "spin2z"):
        given = getattr(found, f"min_{spin}"), getattr(found, f"max_{spin}")
        if not (name == "IMRPhenomB" and spin == "spin2z"):
            low, high = (other if one is None else one for one, other in zip(given, usual))
            usual = max(low, -most), min(high, most)
        vars(found).update({f"min_{spin}": usual[0], f"max_{spin}": usual[1]})
        if usual != given:
            log.warning("As in sbank, %s spans %g to %g.", spin, *usual)
    if name == "IMRPhenomB":
        found.constraint = [_PHENOMB_HOLDS, *(found.constraint or ())]


def _in_any_orientation(name: str, method: str, box: Any) -> Any:
    """Return a box as sbank reads it for a precessing or higher-mode model."""
    from ....problem.priors.prior import with_free_spins
    from ....problem.regions.region import Region

    if not isinstance(box, Region):
        return box
    if box.ns_spin or box.bh_spin:
        log.warning("As in sbank, spins in any direction ignore the bounds by kind, and reach 0.9.")
        box = replace(box, spin1z=(0, 0.9), spin2z=(0, 0.9), ns_spin=None, bh_spin=None)
    if name in _HIGHER_MODES or name == "SpinTaylorF2":
        box = replace(box, spin1z=None if name in _HIGHER_MODES else box.spin1z, spin2z=None)
    region = with_free_spins(box, with_phase=name != "SpinTaylorF2")
    lengths = [region.variables.get(f"spin{body}_a", (0, 0)) for body in "12"]
    log.warning(
        "As in sbank, binaries have any orientation, with spins of %g to %g and %g to %g in any "
        "direction, and the statistic is %s.",
        *sum(lengths, ()),
        method,
    )
    return region


def _sky_maximization(arguments: Namespace, names: list[str]) -> str | None:
    """Return sbank's statistic for the approximant if that is maximised over the sky, else None."""
    from ....problem.rules import waveform_named

    if "EOBNRv2HM_ROM_AmpMax" in names:
        raise InputError(
            "sbank matches EOBNRv2HM_ROM_AmpMax at one polarisation with no phase, which no search "
            "does. Give EOBNRv2HM_ROM or EOBNRv2HM_ROM_PhaseMax."
        )
    if names and names[0] in _HIGHER_MODES:
        return _HIGHER_MODES[names[0]]
    own = {"spin1x", "spin1y", "spin2x", "spin2y"}.intersection(arguments.parameter or ())
    bounds = [getattr(arguments, f"{side}_spin{n}z") for n in "12" for side in ("min", "max")]
    if arguments.aligned_spin or own or (bounds[:2] == [0, 0] and not any(bounds)):
        return None
    precessing = (
        name not in _ALIGNED_IN_SBANK and waveform_named(name).precesses() for name in names
    )
    return "precessing" if any(precessing) else None
