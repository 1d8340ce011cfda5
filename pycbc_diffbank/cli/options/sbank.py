"""sbank's spelling. Its names for ranges are aliases of ours."""

from argparse import SUPPRESS, Namespace
from typing import Any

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
