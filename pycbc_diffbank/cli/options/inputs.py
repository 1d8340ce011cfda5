"""The files that a command reads, none of which it may replace."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress

from ...bank import Bank
from ...errors import InputError
from ...io.ini import Ini
from ...problem.priors.population import is_a_prior
from ...request.record import files_behind

_OUTPUTS = re.compile(r"output.*|psd_output|checkpoint_file|split_dir")


def input_files(arguments: Namespace, *banks: Bank) -> list[str]:
    """Return every file that an option names, that a prior among those names, or that belongs with
    one of the banks. The options are not told apart, so that a new one cannot be overlooked."""
    words = [
        x for given in arguments.given if not _OUTPUTS.fullmatch(given.dest) for x in given.values
    ]
    files = [path for word in words for path in _files_in(word)]
    for prior in filter(
        None, (getattr(arguments, x, None) for x in ("input_config", "population"))
    ):
        with suppress(InputError):  # which reading it will report
            ini = Ini([prior]) if is_a_prior(prior) else None
            for section in ini.sections if ini else ():
                files += filter(os.path.isfile, ini.options(section).values())  # type: ignore[union-attr]
    return [*files, *(path for bank in banks for path in files_behind(bank))]


def _files_in(word: str) -> Iterator[str]:
    """As in FILE, FILE:LABEL and LABEL=FILE."""
    heads = (word[: found.start()] for found in re.finditer(":", word))
    return filter(os.path.isfile, [word, word.partition("=")[2], *heads])
