"""pycbc_diffbank_compare: run sbank and our placements on one problem, and judge all alike."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from . import generate
from .command import run_command
from .config import parse_with_config
from .options import add_problem_options, add_report_options
from .parsing import Parser, integer, number, option

NAME = "pycbc_diffbank_compare"


def parser() -> Parser:
    result = Parser(
        NAME,
        "Run sbank and our placements on one problem, one at a time, and judge "
        "every bank on the same fresh signals.",
        "REGION --f-low HZ --min-match X NOISE [options]",
    )
    add_problem_options(result)
    group = result.add_argument_group("generators")
    option(
        group,
        "--placement",
        nargs="*",
        metavar="NAME",
        aliases=["--placements"],
        choices=["cover", "random", "stochastic"],
        default=["cover", "random", "stochastic"],
        help="which of ours to run (default: cover random stochastic)",
    )
    option(group, "--coverage", type=number, metavar="X", help="for our placements")
    option(group, "--n-eff", type=integer, metavar="N", help="for our placements")
    option(
        group,
        "--with-bank",
        nargs="+",
        repeated=True,
        metavar="LABEL=FILE",
        help="also judge these banks",
    )
    option(group, "--no-sbank", nargs=0, help="leave sbank out")
    option(
        group,
        "--sbank-executable",
        metavar="PATH",
        help="default: sbank, or lalapps_cbc_sbank, from the PATH",
    )
    option(
        group,
        "--sbank-convergence-threshold",
        type=integer,
        metavar="N",
        help="sbank's rejections per acceptance (default 1000)",
    )
    option(group, "--sbank-timeout", type=number, metavar="S", help="stop sbank after this long")
    option(
        group,
        "--output-dir",
        default="comparison",
        metavar="FOLDER",
        help="where the banks and logs are kept (default: comparison)",
    )
    add_report_options(result, 2000)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(
        NAME,
        lambda words: parse_with_config(parser(), words, generate.parser().options),
        _work,
        argv,
    )


def _work(arguments: Namespace) -> int:
    from .comparison import Comparison

    return Comparison(arguments).run()


if __name__ == "__main__":
    sys.exit(main())
