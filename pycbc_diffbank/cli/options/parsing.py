"""An argument parser that fails in one message and remembers how each option was spelled."""

import argparse
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from ...errors import InputError, nearest_names
from ...version import __version__

_WIDTH = 100


class Given(NamedTuple):
    """One option as it was written."""

    spelling: str
    dest: str
    values: tuple[str, ...]


class Parser(argparse.ArgumentParser):
    def __init__(
        self, prog: str, description: str, usage: str, example: str, epilog: str | None = None
    ) -> None:
        """`example` has the arguments of a first run, in lines."""
        lines = " \\\n    ".join(example.splitlines())
        super().__init__(
            prog=prog,
            description=f"{textwrap.fill(description, _WIDTH)}\n\nA first run:\n  {prog} {lines}",
            usage=f"%(prog)s {usage}",
            epilog=epilog and textwrap.fill(epilog, _WIDTH),
            allow_abbrev=False,
            formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 34, _WIDTH),
        )
        self._negative_number_matcher = re.compile(r"^-(\.?\d|inf$|nan$)")  # -1e-3 is a value
        self.set_defaults(given=())
        self.add_argument("--version", action="version", version=f"pycbc_diffbank {__version__}")
        self.add_argument("-v", "--verbose", action="count", default=0, help="say more")
        option(self, "--quiet", nargs=0, help="no progress bar and no notes")

    @property
    def options(self) -> dict[str, argparse.Action]:
        return self._option_string_actions

    def error(self, message: str) -> NoReturn:
        if unknown := re.match(r"unrecognized arguments: (--[\w-]+)", message):
            message += nearest_names(unknown[1], self.options)
        raise InputError(f"{message}. See {self.prog} --help.")


class _Recorded(argparse.Action):
    def __init__(self, *arguments: Any, repeated: bool = False, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._repeated = repeated

    def __call__(
        self,
        parser: Any,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        listed = values if isinstance(values, list) else [values]
        namespace.given += (Given(option_string or "", self.dest, tuple(map(str, listed))),)
        # GstLAL's splitter takes an --approximant MCHIRP:MCHIRP:NAME for each range.
        if self._repeated or (
            self.dest == "approximant" and re.match(r"[\d.][^:/]*:.*:", listed[0])
        ):
            values = [*(getattr(namespace, self.dest) or ()), *listed]
        setattr(namespace, self.dest, True if self.nargs == 0 else values)


def option(group: Any, name: str, *, aliases: Sequence[str] = (), **settings: Any) -> None:
    """Add an option. Its aliases, other programs' spellings, are left out of --help."""
    action = group.add_argument(name, action=_Recorded, **settings)
    for alias in aliases:
        group.add_argument(
            alias, action=_Recorded, **settings | {"dest": action.dest, "help": argparse.SUPPRESS}
        )


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def integer(text: str) -> int:
    if text.isdecimal():
        return int(text)
    value = number(text)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)


def spelled(arguments: argparse.Namespace, *spellings: str) -> bool:
    return any(given.spelling in spellings for given in arguments.given)


def as_words(options: Sequence[Given]) -> list[str]:
    return [word for given in options for word in (given.spelling, *given.values)]
