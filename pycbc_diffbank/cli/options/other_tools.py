"""Options of pycbc_aligned_stoch_bank, pycbc_geom_nonspinbank and sbank that are not ours too."""

import logging
from argparse import SUPPRESS, Namespace

from ...errors import InputError
from .parsing import Parser, number, option

# They tune those programs' algorithms, or ask for what we always do.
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
    "--use-metric",
    "--convergence-threshold",
    "--cache-waveforms",
    "--coarse-match-df",
    "--iterative-match-df-max",
    "--neighborhood-size",
    "--neighborhood-param",
    "--checkpoint",
    "--psd-file-xml-root-name",
)

_FROM_DATA = (
    "a spectrum cannot be estimated from data here; make it with pycbc_calculate_psd and "
    "give it as --psd-file"
)
REFUSED = {
    **dict.fromkeys(
        (
            "--ns-eos",
            "--remnant-mass-threshold",
            "--use-eos-max-ns-mass",
            "--delta-bh-spin",
            "--delta-ns-mass",
        ),
        "there is no cut on remnant mass; bound the masses and spins instead",
    ),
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
        ("--mchirp-boundaries-file", "--mchirp-boundaries-index"),
        "use --shard, or --min-chirp-mass and --max-chirp-mass",
    ),
    "--trial-waveforms": "templates cannot be chosen from a list; try --seed-bank --prune-seed",
    "--max-new-templates": "stopping early would leave holes; --max-templates refuses beforehand",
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
            "--sample-rate",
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

log = logging.getLogger(__name__)


def add_other_tools_options(parser: Parser) -> None:
    for name in (*TUNING, *REFUSED):
        option(parser, name, nargs="*", dest=f"other{name.replace('-', '_')}", help=SUPPRESS)
    for name in ("--bh-spin-min", "--bh-spin-max", "--ns-spin-min", "--ns-spin-max"):
        option(parser, name, type=number, help=SUPPRESS)
    for name in ("--nsbh-flag", "--aligned-spin"):
        option(parser, name, nargs=0, help=SUPPRESS)
    for name in ("--pn-order", "--bank-fupper-formula", "--filter-cutoff"):
        option(parser, name, help=SUPPRESS)


def review_other_tools_options(arguments: Namespace) -> None:
    spellings = dict.fromkeys(given.spelling for given in arguments.given)
    for name in spellings:
        if name in REFUSED:
            raise InputError(f"{name} is not supported: {REFUSED[name]}.")
    for name in ("bank_fupper_formula", "filter_cutoff"):
        if getattr(arguments, name) not in (None, "SchwarzISCO"):
            raise InputError(
                f"--{name.replace('_', '-')} {getattr(arguments, name)} is not "
                "supported: inspirals end at SchwarzISCO. Drop it, or use a model "
                "with a merger, such as IMRPhenomD."
            )
    if ignored := [name for name in spellings if name in TUNING]:
        log.warning("Not needed here, and ignored: %s.", ", ".join(ignored))
