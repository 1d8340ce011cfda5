"""Choosing among the detectors of a file of several spectra."""

from collections.abc import Sequence

from ..errors import InputError
from .atomic import PathLike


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
