"""The spelling of PyCBC's metric generators: pycbc_geom_aligned_bank, pycbc_geom_nonspinbank and
pycbc_aligned_stoch_bank.
"""

import logging
from argparse import SUPPRESS, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from ....core.errors import InputError, nearest_names
from ..parsing import Parser, number, option

if TYPE_CHECKING:
    from ....problem.priors.prior import PriorRegion
    from ....problem.regions.region import Region

log = logging.getLogger(__name__)


# They tune those programs' algorithms or workflows, or ask for what we always do.
TUNING = (
    "--f0",
    "--delta-f",
    "--write-metric",
    "--num-seeds",
    "--num-failed-cutoff",
    "-n",
    "--vary-fupper",
    "-V",
    "--bank-fupper-step",
    "--psd-file-xml-root-name",
    "--delta-bh-spin",
    "--delta-ns-mass",
    "--stack-distance",
    "-s",
    "--threed-lattice",
    "--split-bank-num",
    "-S",
    "--filter-points",
    "-F",
    "--print-chi-points",
    "--intermediate-data-file",
    "--metadata-file",
    "--storage-path-base",
    "--supplement-config-file",
    "--workflow-name",
    "--tags",
    "--cache-file",
    "--submit-now",
    "--dax-file",
    "--dax-file-directory",
    "--output-map",
    "--log-path",
)
_ORDERS = {
    "zeroPN": 0,
    "onePN": 2,
    "onePointFivePN": 3,
    "twoPN": 4,
    "twoPointFivePN": 5,
    "threePN": 6,
    "threePointFivePN": 7,
}
_SPIN_ORBIT_ORDER = 3
_FROM_DATA = (
    "a spectrum cannot be estimated from data here; make it with pycbc_calculate_psd and "
    "give it as --psd-file"
)
REFUSED = {
    **dict.fromkeys(
        (
            "--calculate-time-metric-components",
            "--calculate-ethinca-metric",
            "--ethinca-pn-order",
            "--ethinca-frequency-step",
        ),
        "ethinca metrics are not computed; drop it",
    ),
    **dict.fromkeys(
        (
            "--psd-estimation",
            "--psd-segment-length",
            "--psd-segment-stride",
            "--psd-num-segments",
            "--psdvar-segment",
            "--psdvar-short-segment",
            "--psdvar-long-segment",
            "--psdvar-psd-duration",
            "--psdvar-psd-stride",
            "--psdvar-low-freq",
            "--psdvar-high-freq",
            "--gps-start-time",
            "--gps-end-time",
            "--strain-high-pass",
            "--pad-data",
            "--channel-name",
            "--frame-cache",
            "--frame-files",
            "--frame-type",
            "--hdf-store",
            "--fake-strain",
            "--fake-strain-seed",
            "--gating-file",
        ),
        _FROM_DATA,
    ),
}


def add_options(parser: Parser) -> None:
    for name in ("--nsbh-flag", "--use-eos-max-ns-mass"):
        option(parser, name, nargs=0, help=SUPPRESS)
    for name in ("--pn-order", "--bank-fupper-formula", "--filter-cutoff", "--ns-eos"):
        option(parser, name, help=SUPPRESS)
    option(parser, "--remnant-mass-threshold", type=number, help=SUPPRESS)


def review(arguments: Namespace) -> None:
    """Refuse any formula for the upper frequency but the one that we follow."""
    for name in ("bank_fupper_formula", "filter_cutoff"):
        if getattr(arguments, name) not in (None, "SchwarzISCO"):
            raise InputError(
                f"--{name.replace('_', '-')} {getattr(arguments, name)} is not "
                "supported: inspirals end at SchwarzISCO. Drop it, or use a model "
                "with a merger, such as IMRPhenomD."
            )


def em_bright_constraints(arguments: Namespace, heaviest_mass2: float) -> list[str]:
    """Return --remnant-mass-threshold as a constraint, if it is given."""
    threshold, eos = arguments.remnant_mass_threshold, arguments.ns_eos or "2H"
    if threshold is None:
        if arguments.ns_eos or arguments.use_eos_max_ns_mass:
            log.warning("The equation of state has no effect without --remnant-mass-threshold.")
        return []
    from ....problem.regions.region import em_bright, heaviest_star

    if arguments.use_eos_max_ns_mass and heaviest_mass2 > heaviest_star(eos):
        raise InputError(
            f"The heaviest neutron star of {eos} has {heaviest_star(eos):.6f} solar masses. Lower "
            "--max-mass2 to that, or drop --use-eos-max-ns-mass."
        )
    return [em_bright(threshold, eos, arguments.ns_bh_boundary_mass or 3.0)]


def at_its_order(
    arguments: Namespace, region: "Region | PriorRegion"
) -> tuple[list[str] | None, "Region | PriorRegion"]:
    """Return the approximant, if the options name one, and the region with any phase_order."""
    from ....problem.regions.region import Region, further_parameters

    name, given = arguments.pn_order, arguments.approximant
    if name is None:
        return given, region
    if name not in _ORDERS:
        raise InputError(
            f"There is no --pn-order {name}{nearest_names(name, _ORDERS)}. Choose one of "
            f"{', '.join(_ORDERS)}."
        )
    order = float(_ORDERS[name])
    if name == "threePointFivePN":
        return given or ["TaylorF2"], region
    if name == "twoPN" and not given and not further_parameters(region):
        log.warning("--pn-order twoPN selects the model ChirpTime2PN.")
        return ["ChirpTime2PN"], region
    if further_parameters(region).get("phase_order", (order, order)) != (order, order):
        raise InputError(f"--pn-order {name} is phase_order {order:g}, and another is given too.")
    if isinstance(region, Region):
        if order < _SPIN_ORBIT_ORDER and further_parameters(region).keys() & {"spin1z", "spin2z"}:
            log.warning("Spins first enter at 1.5PN, so the templates of %s have none.", name)
            region = replace(region, spin1z=None, spin2z=None, ns_spin=None, bh_spin=None)
        region = replace(region, extra={**region.extra, "phase_order": (order, order)})
    else:
        columns = sorted({*region.columns, "phase_order"})
        region = replace(region, static={**region.static, "phase_order": order}, columns=columns)
    return given or ["TaylorF2"], region
