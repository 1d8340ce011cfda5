"""One curve of a file, and choosing it among several."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..arrays import Frequencies
from ..errors import InputError
from .atomic import PathLike


class Curve(NamedTuple):
    frequencies: Frequencies
    values: Frequencies
    label: str = ""  # what the file says the values are


def choose_column(path: PathLike, names: Mapping[int, str], wanted: str | None) -> int:
    """`names` maps the number of each curve to its name, which may be empty."""
    if wanted is None and len(names) == 1:
        return next(iter(names))
    if wanted is not None:
        if wanted.isdecimal() and int(wanted) in names:
            return int(wanted)
        for form in (str, lambda text: re.sub(r"[(\[].*|[\s_-]", "", text).lower()):
            found = [
                number for number, name in names.items() if name and form(name) == form(wanted)
            ]
            if len(found) == 1:
                return found[0]
    listed = ", ".join(
        f"{number} ({name})" if name else str(number) for number, name in names.items()
    )
    cause = (
        f"has {len(names)} columns of values, so it is unclear which is the spectrum"
        if wanted is None
        else f"has no curve {wanted!r}"
    )
    raise InputError(
        f"{path} {cause}. Choose with --psd-column, by name or number: {listed[:600]}."
    )


def select_detectors(
    path: PathLike, present: Sequence[str], wanted: Sequence[str]
) -> Sequence[str]:
    if not present:
        raise InputError(f"{path} holds no spectrum. Check that it is the right file.")
    if (len(present) > 1 and not wanted) or not set(wanted) <= set(present):
        raise InputError(
            f"{path} holds spectra for {', '.join(present)}"
            + (f", not for {', '.join(sorted(set(wanted) - set(present)))}" if wanted else "")
            + ". Choose with --psd-file-xml-ifo-string; several give their harmonic mean."
        )
    return wanted or present
