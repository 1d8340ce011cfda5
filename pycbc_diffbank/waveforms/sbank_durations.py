"""sbank's estimates of duration, on which its --duration-min and --duration-max cut."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Column
from ..errors import InputError
from ..parameters import effective_spin, take
from .lengths import phenomd_durations, phenomxas_durations
from .runtime import captured_stderr

_MARGIN = 1.1
# The kind of estimate that sbank 1.0.6 has for each of its approximants.
ESTIMATES = {
    **dict.fromkeys(("TaylorF2", "SPAtmplt", "TaylorF2RedSpin"), "inspiral"),
    **dict.fromkeys(("SpinTaylorF2", "SpinTaylorT5Fourier"), "precessing inspiral"),
    **dict.fromkeys(
        ("IMRPhenomP", "IMRPhenomPv2", "SEOBNRv3", "EOBNRv2HM_ROM"), "padded precessing inspiral"
    ),
    **dict.fromkeys(("IMRPhenomB", "IMRPhenomC"), "padded inspiral"),
    **dict.fromkeys(
        ("EOBNRv2", "SEOBNRv2", "SEOBNRv2_ROM_DoubleSpin", "SEOBNRv2_ROM_DoubleSpin_HI"), "SEOBNRv2"
    ),
    **dict.fromkeys(("SEOBNRv4", "SEOBNRv4_ROM"), "SEOBNRv4"),
    **dict.fromkeys(("SEOBNRv5", "SEOBNRv5_ROM"), "SEOBNRv5"),
    "IMRPhenomD": "IMRPhenomD",
    "IMRPhenomXAS": "IMRPhenomXAS",
}


def sbank_durations(names: Column, table: Mapping[str, Column]) -> Column:
    """Seconds from each row's `f_lower`; `names` are the rows' approximants."""
    durations = np.empty(len(names))
    for name in np.unique(names).tolist():
        durations[names == name] = _estimated(ESTIMATES[name], take(table, names == name))
    return np.maximum(durations, 1e-9)  # past a series' reach, it may be negative


def _estimated(kind: str, table: Mapping[str, Column]) -> Column:
    if kind.startswith("IMRPhenom"):
        return (phenomd_durations if kind == "IMRPhenomD" else phenomxas_durations)(table)
    import lal
    import lalsimulation

    masses = table["mass1"] * lal.MSUN_SI, table["mass2"] * lal.MSUN_SI
    f, spin = table["f_lower"], table["spin1z"] if "precessing" in kind else effective_spin(table)
    arguments: tuple[Column | int, ...]
    if kind.endswith("inspiral"):
        function, arguments = "SimInspiralTaylorF2ReducedSpinChirpTime", (f, *masses, spin, 7)
    elif kind == "SEOBNRv2":
        function, arguments = "SimIMRSEOBNRv2ChirpTimeSingleSpin", (*masses, spin, f)
    else:
        function = f"SimIMR{kind}ROMTimeOfFrequency"
        arguments = f, *masses, table["spin1z"], table["spin2z"]
    with captured_stderr():
        try:
            if kind == "SEOBNRv2" and not lal.FileResolvePath("SEOBNRv2ChirpTimeSS.dat"):
                raise RuntimeError  # LALSuite would crash
            seconds = np.vectorize(getattr(lalsimulation, function), [float])(*arguments)
        except RuntimeError:
            raise InputError(
                f"sbank's estimate of duration, {function}, fails in this region, or lacks its "
                "data on LAL_DATA_PATH. Cut with --min-duration and --max-duration instead."
            ) from None
    return (
        seconds
        if kind in ("inspiral", "precessing inspiral")
        else _MARGIN * seconds + (kind.startswith("padded"))
    )
