"""Options of other generators that are not ours too: noted and skipped, or refused."""

import logging
from argparse import SUPPRESS, Namespace

from ...errors import InputError
from . import brute_bank, sbank, tmpltbank
from .parsing import Parser, option

TUNING = (*tmpltbank.TUNING, *sbank.TUNING, *brute_bank.TUNING)
REFUSED = tmpltbank.REFUSED | sbank.REFUSED

log = logging.getLogger(__name__)


def add_other_tools_options(parser: Parser) -> None:
    for name in (*TUNING, *REFUSED):
        option(parser, name, nargs="*", dest=f"other{name.replace('-', '_')}", help=SUPPRESS)
    for tool in (tmpltbank, sbank, brute_bank):
        tool.add_options(parser)
    # What only their options can say, in our terms.
    parser.set_defaults(
        untranslated=True,
        usual={},
        region_changes=(),
        ns_spin=None,
        bh_spin=None,
        highest_f_upper=None,
        duration_estimate=None,
    )


def translate(arguments: Namespace) -> None:
    """Into our terms, in place and once."""
    if vars(arguments).pop("untranslated", False):
        _review(arguments)
        sbank.translate(arguments)


def _review(arguments: Namespace) -> None:
    spellings = dict.fromkeys(given.spelling for given in arguments.given)
    for name in spellings:
        if name in REFUSED:
            raise InputError(f"{name} is not supported: {REFUSED[name]}.")
    tmpltbank.review(arguments)
    if ignored := [name for name in spellings if name in TUNING]:
        log.warning("Not needed here, and ignored: %s.", ", ".join(ignored))
