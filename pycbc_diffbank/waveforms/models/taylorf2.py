"""TaylorF2 at 3.5PN with aligned spins, spin-induced quadrupoles and tides, as in LALSuite.

Point-particle terms: Buonanno et al., arXiv:0907.0700. Spin terms: Bohe et al., arXiv:1303.7412
and 1501.01529. Tides: Vines et al., arXiv:1101.1673, and Henry et al., arXiv:2005.13367.
"""

import math
from typing import Any

import numpy as np

from ...core.parameters import (
    MASSES_AND_SPINS,
    MEGAPARSEC_SECONDS,
    SOLAR_MASS_SECONDS,
    symmetric_mass_ratio,
)
from ..model import Model, Parameters, array_library

PI = math.pi
Series = dict[int, Any]  # power of the orbital velocity -> its coefficient


def isco_frequency(p: Parameters) -> Any:
    """Return the gravitational-wave frequency at the Schwarzschild innermost stable
    circular orbit.
    """
    return 6**-1.5 / (PI * (p["mass1"] + p["mass2"]) * SOLAR_MASS_SECONDS)


def end_frequency(p: Parameters) -> Any:
    """Return the ISCO or, if it comes first, where two stars with tides touch
    (arXiv:1608.02582).
    """
    if "lambda1" not in p and "lambda2" not in p:
        return isco_frequency(p)
    radii = 0.0
    for body in "12":
        x = np.log(np.maximum(p.get("lambda" + body, 0.0), 1e-15))
        compactness = np.minimum(0.371 + x * (-0.0391 + 0.001056 * x), 0.5)
        radii = radii + p["mass" + body] / compactness
    contact = np.sqrt((p["mass1"] + p["mass2"]) / radii**3) / (PI * SOLAR_MASS_SECONDS)
    return np.minimum(isco_frequency(p), contact)


def newtonian_amplitude(f: Any, p: Parameters) -> Any:
    """Return the leading-order amplitude, face on at 1 Mpc, in strain per Hz."""
    xp = array_library(f)
    mass1, mass2 = p["mass1"], p["mass2"]
    scale = math.sqrt(5 / 24) * PI ** (-2 / 3) * SOLAR_MASS_SECONDS ** (5 / 6) / MEGAPARSEC_SECONDS
    return scale * xp.sqrt(mass1 * mass2 / cube_root(xp, mass1 + mass2)) * f ** (-7 / 6)


def orbital_velocity(f: Any, p: Parameters) -> tuple[Any, Any]:
    """Return v = (pi M f)^(1/3) and its logarithm, factored so that a batch shares the
    costly part.
    """
    xp = array_library(f)
    total = PI * SOLAR_MASS_SECONDS * (p["mass1"] + p["mass2"])
    return cube_root(xp, total) * cube_root(xp, f), (xp.log(total) + xp.log(f)) / 3


def point_particle_series(eta: Any) -> tuple[Series, Series]:
    """Return the phase over its Newtonian term: coefficients of v^k, and of v^k log v."""
    fifth = PI * (38645 / 756 - 65 / 9 * eta)
    return {
        0: 1.0,
        2: 3715 / 756 + 55 / 9 * eta,
        3: -16 * PI,
        4: 15293365 / 508032 + eta * (27145 / 504 + 3085 / 72 * eta),
        5: fifth,
        6: (
            11583231236531 / 4694215680
            - 640 / 3 * PI**2
            - 6848 / 21 * (np.euler_gamma + math.log(4))
            + eta
            * (
                2255 / 12 * PI**2
                - 15737765635 / 3048192
                + eta * (76055 / 1728 - 127825 / 1296 * eta)
            )
        ),
        7: PI * (77096675 / 254016 + eta * (378515 / 1512 - 74045 / 756 * eta)),
    }, {5: 3 * fifth, 6: -6848 / 21}


def sum_series(series: Series, v: Any) -> Any:
    """Return the sum of coefficient * v^power by Horner's rule. Powers may be negative."""
    rising = falling = 0.0
    for power in range(max(series, default=0), 0, -1):
        rising = (rising + series.get(power, 0.0)) * v
    for power in range(min(series, default=0), 0):
        falling = (falling + series.get(power, 0.0)) / v
    return falling + series.get(0, 0.0) + rising


def phase(f: Any, p: Parameters) -> Any:
    series, logarithmic = phase_series(p)
    v, log_v = orbital_velocity(f, p)
    return (
        3
        / (128 * symmetric_mass_ratio(p["mass1"], p["mass2"]))
        * (sum_series(series, v) / v**5 + (logarithmic[5] + logarithmic[6] * v) * log_v)
        - PI / 4
    )


def phase_series(p: Parameters, squared_spins_at_3pn: bool = True) -> tuple[Series, Series]:
    """Return the coefficients of `point_particle_series`, with spins and matter added."""
    total_mass = p["mass1"] + p["mass2"]
    eta = symmetric_mass_ratio(p["mass1"], p["mass2"])
    series, logarithmic = point_particle_series(eta)
    for body in "12":
        terms = _one_body_series(
            p["mass" + body] / total_mass,
            p[f"spin{body}z"],
            p.get("lambda" + body, 0.0),
            p.get("dquad_mon" + body, 0.0),
            squared_spins_at_3pn,
        )
        for power, term in terms.items():
            series[power] = series.get(power, 0.0) + term
    logarithmic[5] = 3 * series[5]
    spin_product = eta * p["spin1z"] * p["spin2z"]
    series[4] = series[4] - 395 / 4 * spin_product
    if squared_spins_at_3pn:
        series[6] = series[6] + (32675 / 112 + 5575 / 18 * eta) * spin_product
    return series, logarithmic


def quadrupole_of_neutron_star(xp: Any, tidal: Any) -> Any:
    """Return dquad_mon from lambda, by the universal relation of Yagi and Yunes,
    arXiv:1608.02582.
    """
    x = xp.log(xp.maximum(tidal, 0.5))
    fit = xp.exp(0.194 + x * (0.0936 + x * (0.0474 + x * (-0.00421 + 0.000123 * x))))
    return xp.where(tidal < 0.5, 0.0, fit - 1)


def quadrupole_terms(x: Any, spin: Any) -> Series:
    """Return the phase's terms per unit quadrupole parameter, of a body whose share of the mass is
    x.
    """
    squared = (x * spin) ** 2
    return {4: -50 * squared, 6: squared * (4703.5 / 8.4 + x * (2935 / 6 - 120 * x))}


def _phase_with_universal_quadrupoles(f: Any, p: Parameters) -> Any:
    """Return the phase, with any missing quadrupole filled in.

    LALSuite gives a star with tides and a zero dquad_mon the quadrupole of a neutron star.
    """
    xp, filled = array_library(f), dict(p)
    for body in "12":
        given = p.get("dquad_mon" + body, 0.0)
        universal = quadrupole_of_neutron_star(xp, p.get("lambda" + body, 0.0))
        filled["dquad_mon" + body] = given + xp.where(given == 0, universal, 0.0)
    return phase(f, filled)


def _one_body_series(
    x: Any, spin: Any, tidal: Any, excess_quadrupole: Any, squared_spin_at_3pn: bool
) -> Series:
    """Return the terms of one body, whose share of the total mass is x."""
    squared, quadrupole = (x * spin) ** 2, quadrupole_terms(x, spin)
    terms = {
        3: spin * x * (25 + 38 / 3 * x),
        4: (1 + excess_quadrupole) * quadrupole[4] - 5 / 8 * squared,
        5: -spin
        * x
        * (1391.5 / 8.4 - 10 / 3 * x * (1 - x) + x * (1276 / 8.1 + 170 / 9 * x * (1 - x))),
        6: PI * spin * x * (1490 / 3 + 260 * x) + excess_quadrupole * quadrupole[6],
        7: spin * x * _spin_orbit_at_3p5pn(x, x * (1 - x)),
    }
    if squared_spin_at_3pn:
        terms[6] = (
            terms[6]
            + quadrupole[6]
            + squared * (-4108.25 / 6.72 + x * (-108.5 / 1.2 + 125.5 / 3.6 * x))
        )
    if isinstance(tidal, float) and tidal == 0:
        return terms
    tide = tidal * x**4
    return terms | {
        10: tide * (264 * x - 288),
        12: tide * (-15895 / 28 + x * (4595 / 28 + x * (5715 / 14 - 325 / 7 * x))),
        13: tide * 24 * PI * (12 - 11 * x),
        14: -5
        * tide
        * (
            193986935 / 571536
            + x
            * (
                -14415613 / 381024
                + x * (-57859 / 378 + x * (-209495 / 1512 + x * (965 / 54 - 4 * x)))
            )
        ),
    }


def _spin_orbit_at_3p5pn(x: Any, eta: Any) -> Any:
    return (
        -17097.8035 / 4.8384
        + eta * (28764.25 / 6.72 + 47.35 / 1.44 * eta)
        + x * (-7189.233785 / 1.524096 + eta * (458.555 / 3.024 - 534.5 / 7.2 * eta))
    )


def cube_root(xp: Any, value: Any) -> Any:
    # XLA vectorises exp and log, but not cbrt.
    return xp.exp(xp.log(value) / 3)


MATTER_LIMITS = {
    "lambda1": (0.0, math.inf),
    "lambda2": (0.0, math.inf),
    "dquad_mon1": (-1000.0, 1000.0),
    "dquad_mon2": (-1000.0, 1000.0),
}

MODEL = Model(
    name="TaylorF2",
    lal_name="TaylorF2",
    amplitude=newtonian_amplitude,
    phase=_phase_with_universal_quadrupoles,
    end_frequency=end_frequency,
    parameters=(*MASSES_AND_SPINS, *MATTER_LIMITS),
    limits=MATTER_LIMITS,
)
