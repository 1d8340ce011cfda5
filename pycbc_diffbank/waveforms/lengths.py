"""The durations that PyCBC gives templates of the models that we share with it.

They are computed here because importing pycbc.waveform takes longer than building a small bank.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import Column
from ..parameters import SOLAR_MASS_SECONDS, chirp_times, symmetric_mass_ratio
from .models import phenomd
from .models.taylorf2 import sum_series
from .runtime import captured_stderr

_MARGIN = 1.1  # pycbc.pnutils.get_imr_duration's


def inspiral_durations(table: Mapping[str, Column]) -> Column:
    """The 3.5PN chirp time without spins (Blanchet, arXiv:1310.1528), as TaylorF2 has it in PyCBC.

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
