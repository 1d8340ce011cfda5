"""TaylorF2 with a small eccentricity: Moore et al., arXiv:1605.00304, equation 6.26.

As in LALSuite, `eccentricity` is its value at the reference frequency.
"""

import math
from typing import Any

import numpy as np

from ...core.parameters import MASSES_AND_SPINS, symmetric_mass_ratio
from ..model import Model, Parameters, array_library
from . import taylorf2

PI = math.pi


def phase(f: Any, p: Parameters) -> Any:
    xp = array_library(f)
    eta = symmetric_mass_ratio(p["mass1"], p["mass2"])
    v, log_v = taylorf2.orbital_velocity(f, p)
    v0, log_v0 = taylorf2.orbital_velocity(0 * f + p["f_ref"], p)
    running, initial = _running_series(eta, log_v), _initial_series(eta, log_v0)
    # Equation 6.26 is the product of a series in v and one in v0, cut at 3PN.
    product = sum(
        term * v**power * start * v0**start_power
        for power, term in running.items()
        for start_power, start in initial.items()
        if power + start_power <= 6
    )
    leading = -2355 / 1462 * p.get("eccentricity", 0.0) ** 2 * xp.exp(19 / 3 * (log_v0 - log_v))
    return taylorf2.phase(f, p) + 3 / (128 * eta * v**5) * leading * product


def _running_series(eta: Any, log_v: Any) -> taylorf2.Series:
    """Return the coefficients of equation 6.26 in the orbital velocity v."""
    return {
        0: 1.0,
        2: 299076223 / 81976608 + 18766963 / 2927736 * eta,
        3: -2819123 / 282600 * PI,
        4: (
            16237683263 / 3330429696 + eta * (24133060753 / 971375328 + 1562608261 / 69383952 * eta)
        ),
        5: -PI * (2831492681 / 118395270 + 11552066831 / 270617760 * eta),
        6: (
            -43603153867072577087 / 132658535116800000
            + 15722503703 / 325555200 * PI**2
            + 536803271 / 19782000 * (np.euler_gamma + math.log(4) + log_v)
            + 3843505163 / 59346000 * math.log(2)
            - 1121397129 / 17584000 * math.log(3)
            + eta
            * (
                299172861614477 / 689135247360
                - 15075413 / 1446912 * PI**2
                + eta * (3455209264991 / 41019955200 + 50612671711 / 878999040 * eta)
            )
        ),
    }


def _initial_series(eta: Any, log_v0: Any) -> taylorf2.Series:
    """Return its coefficients in v0, the velocity at the reference frequency."""
    return {
        0: 1.0,
        2: 2833 / 1008 - 197 / 36 * eta,
        3: 377 / 72 * PI,
        4: -1193251 / 3048192 + eta * (-66317 / 9072 + 18155 / 1296 * eta),
        5: PI * (764881 / 90720 - 949457 / 22680 * eta),
        6: (
            26531900578691 / 168991764480
            + 122833 / 10368 * PI**2
            - 3317 / 126 * (np.euler_gamma + math.log(4) + log_v0)
            + 87419 / 1890 * math.log(2)
            - 26001 / 560 * math.log(3)
            + eta
            * (
                9155185261 / 548674560
                - 3977 / 1152 * PI**2
                - eta * (5732473 / 1306368 + 3090307 / 139968 * eta)
            )
        ),
    }


MODEL = Model(
    name="TaylorF2Ecc",
    lal_name="TaylorF2Ecc",
    amplitude=taylorf2.newtonian_amplitude,
    phase=phase,
    end_frequency=taylorf2.isco_frequency,
    parameters=(*MASSES_AND_SPINS, "eccentricity"),
    limits={"eccentricity": (0.0, 0.5)},
)
