"""Options of other generators that are not ours too: noted and skipped, or refused."""

import logging
from argparse import SUPPRESS, Namespace

from ....core.errors import InputError
from ..parsing import Parser, option
from . import brute_bank, sbank, tmpltbank

log = logging.getLogger(__name__)


ALL_TUNING = (*tmpltbank.TUNING, *sbank.TUNING, *brute_bank.TUNING)
ALL_REFUSED = tmpltbank.REFUSED | sbank.REFUSED


def add_other_tools_options(parser: Parser) -> None:
    for name in (*ALL_TUNING, *ALL_REFUSED):
        option(parser, name, nargs="*", dest=f"other{name.replace('-', '_')}", help=SUPPRESS)
    for tool in (tmpltbank, sbank, brute_bank):
        tool.add_options(parser)
    # What only their options can say, in our terms.
    parser.set_defaults(
        untranslated=True,
        cutoffs=None,
        usual={},
        region_changes=(),
        ns_spin=None,
        bh_spin=None,
        highest_f_upper=None,
        duration_estimate=None,
    )


def translate_foreign(arguments: Namespace) -> None:
    """Change other generators' options into ours, in place and only once."""
    if vars(arguments).pop("untranslated", False):
        _review(arguments)
        if arguments.f_upper:  # The highest ends the band, and any others are early warning's.
            *arguments.cutoffs, arguments.f_upper = sorted(set(arguments.f_upper))
        sbank.translate(arguments)


def _review(arguments: Namespace) -> None:
    spellings = dict.fromkeys(given.spelling for given in arguments.given)
    for name in spellings:
        if name in ALL_REFUSED:
            raise InputError(f"{name} is not supported: {ALL_REFUSED[name]}.")
    tmpltbank.review(arguments)
    if ignored := [name for name in spellings if name in ALL_TUNING]:
        log.warning("Not needed here, and ignored: %s.", ", ".join(ignored))
