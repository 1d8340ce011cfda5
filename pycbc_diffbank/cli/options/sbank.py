"""sbank's spelling. Its names for ranges are aliases of ours."""

import logging
from argparse import SUPPRESS, Namespace
from dataclasses import replace
from typing import Any

from ...errors import InputError
from .parsing import Parser, number, option, spelled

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
NOISE = {"psd_model": ["aLIGOZeroDetHighPower"]}
DEFAULTS: dict[str, Any] = {"min_match": 0.95, "noise": NOISE}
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
_LARGEST_SPINS = {"IMRPhenomB": 0.85, "IMRPhenomC": 0.9}

log = logging.getLogger(__name__)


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


def in_sbank_spelling(arguments: Namespace) -> bool:
    return spelled(arguments, "--mass1-min", "--mass1-max")


def with_its_meaning(arguments: Namespace) -> Namespace:
    """The options as sbank would act on them, which depends on the approximant."""
    from ...problem.models import split_approximant

    if not (in_sbank_spelling(arguments) or spelled(arguments, *_SPIN_FLAGS)):
        return arguments
    changed: dict[str, Any] = {}
    names = [split_approximant(entry)[0] for entry in arguments.approximant or ()]
    if arguments.aligned_spin and len(names) == 1 and names[0] in _ALWAYS_PRECESSING:
        log.warning(
            "As in sbank, --aligned-spin has no effect on %s. For aligned spins, give the bounds "
            "as --min-mass1, --min-spin1z and so on.",
            names[0],
        )
        arguments = Namespace(**vars(arguments) | {"aligned_spin": None})
    if arguments.aligned_spin and len(names) == 1 and names[0] in _ALIGNED_FORMS:
        changed["approximant"] = [_ALIGNED_FORMS[names[0]]]
        log.warning("As in sbank, %s with --aligned-spin is %s.", names[0], *changed["approximant"])
    elif (method := _sky_maximization(arguments)) and not arguments.sky_maximization_method:
        changed["sky_maximization_method"] = method
    if len(names) == 1 and names[0] in _HIGHER_MODES:
        changed["approximant"] = ["EOBNRv2HM_ROM"]
    if names == ["EOBNRv2"]:
        log.warning("As in sbank, EOBNRv2 has no spins, whatever their bounds.")
        changed |= {f"{side}_spin{body}z": 0.0 for side in ("min", "max") for body in "12"}
    if in_sbank_spelling(arguments) and None not in (arguments.max_mass1, arguments.max_mass2):
        changed["max_mass2"] = min(arguments.max_mass1, arguments.max_mass2)
    return Namespace(
        **vars(arguments) | changed | {"any_orientation": _sky_maximization(arguments)}
    )


def within_its_spins(arguments: Namespace, spins: dict[str, Any]) -> dict[str, Any]:
    """sbank narrows the spins of two old models to where those hold. Returns a region's bounds."""
    name = arguments.approximant[0] if arguments.approximant else None
    if name not in _LARGEST_SPINS or not in_sbank_spelling(arguments) or "spin2z" not in spins:
        return spins
    most, first = _LARGEST_SPINS[name], spins["spin1z"]
    second = first if name == "IMRPhenomB" else spins["spin2z"]
    spins = {
        key: (max(low, -most), min(high, most))
        for key, (low, high) in (("spin1z", first), ("spin2z", second))
    }
    log.warning(
        "As in sbank, the spins of %s span %g to %g and %g to %g.", name, *sum(spins.values(), ())
    )
    if name == "IMRPhenomB":
        spins["constraints"] = ["(q <= 4) | ((-0.5 <= spin1z <= 0.75) & (-0.5 <= spin2z <= 0.75))"]
    return spins


def duration_estimate(arguments: Namespace, usual: str) -> str:
    """What the cuts on duration mean."""
    ours = spelled(arguments, "--min-duration", "--max-duration")
    theirs = spelled(arguments, "--duration-min", "--duration-max")
    if ours and theirs:
        raise InputError(
            "--duration-min and --duration-max cut on sbank's estimate, and --min-duration and "
            "--max-duration on the time to merger. Use one pair."
        )
    return "sbank" if theirs else "merger" if ours else usual


def in_any_orientation(arguments: Namespace, box: Any) -> Any:
    """The region, if sbank would give its binaries any orientation, and spins in any direction."""
    from ...problem.free_spins import with_free_spins
    from ...problem.region import Region

    if not (getattr(arguments, "any_orientation", None) and isinstance(box, Region)):
        return box
    name = arguments.approximant[0]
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
        arguments.sky_maximization_method,
    )
    return region


def _sky_maximization(arguments: Namespace) -> str | None:
    """sbank's statistic for the approximant, if that is maximised over the sky."""
    from ...problem.models import split_approximant, waveform_named

    names = [split_approximant(entry)[0] for entry in arguments.approximant or ()]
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
