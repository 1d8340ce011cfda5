"""How a bank's waveforms are to be stored."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from ..errors import InputError

USUAL_TOLERANCE = 1e-3


class Storing(NamedTuple):
    tolerance: float
    top: float  # Hz; the Nyquist frequency of the fastest search that they serve
    precision: str | None = None  # None: single wherever that holds the phase
    skipped: Collection[str] = ()  # approximants
    segment: float | None = None  # seconds; the length of the search's


def reads_stored_waveforms(settings: Mapping[str, Any]) -> bool:
    """Return whether the search of a problem with these settings does."""
    return settings.get("search") != "gstlal" and not settings.get("sky_maximization_method")


def check_storing(settings: Mapping[str, Any], tolerance: float) -> None:
    if not 1e-6 <= tolerance <= 0.1:
        raise InputError(f"The compression tolerance is {tolerance:g}; give one from 1e-6 to 0.1.")
    if not reads_stored_waveforms(settings):
        raise InputError(
            "Neither GstLAL nor pycbc_inspiral_skymax reads stored waveforms, and this bank is for "
            "one of them. Leave it uncompressed."
        )


def check_segment(seconds: float | None) -> None:
    if seconds is not None and math.frexp(seconds)[0] != 0.5:
        raise InputError(f"The segment length is {seconds:g} s; give a positive power of two.")
