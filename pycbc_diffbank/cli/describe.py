"""pycbc_diffbank_describe: say what a bank is, or how two differ."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from .options.command import run_command
from .options.parsing import Parser

NAME = "pycbc_diffbank_describe"


def parser() -> Parser:
    result = Parser(
        NAME,
        "Print a bank's size and durations, what it was made for, and what it needs of a search. "
        "Of two banks, print what changed.",
        "BANK [LATER]",
        "bank.hdf",
    )
    result.add_argument("bank", metavar="BANK", help="HDF or XML, from any generator")
    result.add_argument("later", nargs="?", metavar="LATER", help="a bank to set against it")
    return result


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(NAME, parser().parse_args, _work, argv)


def _work(arguments: Namespace) -> int:
    from ..bank.formats import read_bank
    from ..report.description import changes_between, description

    bank, paths = read_bank(arguments.bank), [arguments.bank, arguments.later]
    if arguments.later:
        print(*changes_between(bank, read_bank(arguments.later), paths), sep="\n")
    else:
        print(*description(bank, arguments.bank), sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
