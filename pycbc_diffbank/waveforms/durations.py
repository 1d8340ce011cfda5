"""How long templates last, by other programs' estimates, in seconds from each row's f_lower.

PyCBC's go into a bank's `template_duration`, and sbank's decide its cuts on duration. The true time
to merger is in searches/rows.py.
"""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Column
from ..core.errors import InputError
from ..core.parameters import (
    SOLAR_MASS_SECONDS,
    chirp_times,
    effective_spin,
    symmetric_mass_ratio,
    take,
)
from ..core.processes import captured_stderr
from .models import phenomd
from .models.taylorf2 import sum_series

# ------------------------------------------------------------
# The durations that PyCBC gives templates of the models that we share with it.
#
# They are computed here because importing pycbc.waveform takes longer than building a small bank.

_MARGIN = 1.1  # pycbc.pnutils.get_imr_duration's


def inspiral_durations(table: Mapping[str, Column]) -> Column:
    """Return the 3.5PN chirp time without spins (Blanchet, arXiv:1310.1528), as TaylorF2 has it in
    PyCBC.

    There the 3PN term in eta cubed counts twice, and so it does here.
    """
    eta = symmetric_mass_ratio(table["mass1"], table["mass2"])
    v = np.cbrt(np.pi * SOLAR_MASS_SECONDS * (table["mass1"] + table["mass2"]) * table["f_lower"])
    series = {
        0: 1.0,
        2: 743 / 252 + 11 / 3 * eta,
        3: -32 / 5 * np.pi,
        4: 3058673 / 508032 + eta * (5429 / 504 + 617 / 72 * eta),
        5: np.pi * (13 / 3 * eta - 7729 / 252),
        6: 6848 / 105 * (np.euler_gamma + np.log(4 * v))
        - 10052469856691 / 23471078400
        + 128 / 3 * np.pi**2
        + eta
        * (3147553127 / 3048192 - 451 / 12 * np.pi**2 + eta * (25565 / 648 * eta - 15211 / 1728)),
        7: np.pi * (eta * (14809 / 378 * eta - 75703 / 756) - 15419335 / 127008),
    }
    return chirp_times(table["mass1"], table["mass2"], table["f_lower"])[0] * sum_series(series, v)


def phenomd_durations(table: Mapping[str, Column]) -> Column:
    """Return LALSuite's chirp time of IMRPhenomD, with PyCBC's margin."""
    return _MARGIN * phenomd.chirp_time(table["f_lower"], table)


def phenomxas_durations(table: Mapping[str, Column]) -> Column:
    import lal
    import lalsimulation

    kilograms = table["mass1"] * lal.MSUN_SI, table["mass2"] * lal.MSUN_SI
    columns = *kilograms, table["spin1z"], table["spin2z"], table["f_lower"].astype(float)
    with captured_stderr():  # it warns of every heavy binary that peaks below f_lower
        return _MARGIN * np.array(
            list(
                map(lalsimulation.SimIMRPhenomXASDuration, *(column.tolist() for column in columns))
            )
        )


# ------------------------------------------------------------
# sbank's estimates of duration, on which its --duration-min and --duration-max cut.

_SBANK_MARGIN = 1.1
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
    """Return sbank's estimate for each row, in seconds. `names` are the rows' approximants."""
    durations = np.empty(len(names))
    for name in np.unique(names).tolist():
        durations[names == name] = _estimated(ESTIMATES[name], take(table, names == name))
    return np.maximum(durations, 1e-9)  # past a series' reach, it may be negative


def _estimated(kind: str, table: Mapping[str, Column]) -> Column:
    """Return one kind of sbank's estimates in seconds, by the LALSuite function that it calls."""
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
            if kind == "SEOBNRv2" and lacks_seobnrv2_data():
                raise RuntimeError
            seconds = np.vectorize(getattr(lalsimulation, function), [float])(*arguments)
        except RuntimeError:
            raise InputError(
                f"sbank's estimate of duration, {function}, fails in this region, or lacks its "
                "data on LAL_DATA_PATH. Cut with --min-duration and --max-duration instead."
            ) from None
    return (
        seconds
        if kind in ("inspiral", "precessing inspiral")
        else _SBANK_MARGIN * seconds + (kind.startswith("padded"))
    )


def lacks_seobnrv2_data() -> bool:
    """Return whether the table of SEOBNRv2's chirp times is absent. LALSuite would then crash."""
    import lal

    return not lal.FileResolvePath("SEOBNRv2ChirpTimeSS.dat")
