"""What ripple's IMRPhenomD_NRTidalv2 lacks to equal the one that searches generate.

A star's spin-induced quadrupole follows from its tidal deformability. ripple takes the fit of the
NRTidalv2 paper (Dietrich et al., arXiv:1905.06011), but LALSuite's SimInspiralChooseFDWaveform
first sets the one that TaylorF2 has. For fast, soft stars the mismatch reaches 3e-4.
"""

import math
from typing import Any

from ..parameters import SOLAR_MASS_SECONDS, symmetric_mass_ratio
from .model import Parameters, array_library
from .taylorf2 import orbital_velocity, quadrupole_of_neutron_star, quadrupole_terms

_END_OF_INSPIRAL = 0.018  # total mass times frequency; IMRPhenomD joins on smoothly there


def phase_correction(f: Any, p: Parameters) -> Any:
    xp, total_mass = array_library(f), p["mass1"] + p["mass2"]
    shares = {body: p["mass" + body] / total_mass for body in "12"}
    at_2pn = at_3pn = at_3p5pn = 0.0
    for body, other in ("12", "21"):
        x, spin, tidal = shares[body], p[f"spin{body}z"], p["lambda" + body]
        wanted, used = 1 + quadrupole_of_neutron_star(xp, tidal), _ripples_quadrupole(xp, tidal)
        wanted = xp.where(wanted == 1, used, wanted)  # LALSuite too, below its own fit's range
        terms = quadrupole_terms(x, spin)
        at_2pn, at_3pn = at_2pn + (wanted - used) * terms[4], at_3pn + (wanted - used) * terms[6]
        orbit = (
            x * (x + 308 / 3) * spin + shares[other] * (shares[other] - 89 / 3) * p[f"spin{other}z"]
        )
        at_3p5pn += (wanted - used) * (x * spin) ** 2 * (10 * orbit - 400 * math.pi) - 440 * (
            x * spin
        ) ** 3 * (_octupole(xp, wanted) - _octupole(xp, used))

    def inspiral(frequency: Any) -> Any:
        joined = xp.minimum(frequency, _END_OF_INSPIRAL / (total_mass * SOLAR_MASS_SECONDS))
        v = orbital_velocity(joined, p)[0]
        return at_2pn / v + at_3pn * v + (at_3pn * v - at_2pn / v) * (frequency / joined - 1) / 3

    return (
        3
        / (128 * symmetric_mass_ratio(p["mass1"], p["mass2"]))
        * (
            inspiral(f)
            - inspiral(xp.asarray(p["f_ref"]))
            + at_3p5pn * orbital_velocity(f, p)[0] ** 2
        )
    )


def _ripples_quadrupole(xp: Any, tidal: Any) -> Any:
    x = xp.log(xp.maximum(tidal, 1.0))
    return xp.where(
        tidal < 1,
        1 + tidal * (0.427688866723244 + tidal * (0.1107439432180572 * tidal - 0.324336526985068)),
        xp.exp(0.194 + x * (0.09163 + x * (0.04812 + x * (1.245e-4 * x - 4.283e-3)))),
    )


def _octupole(xp: Any, quadrupole: Any) -> Any:
    x = xp.log(quadrupole)
    return xp.exp(0.003131 + x * (2.071 + x * (-0.7152 + x * (0.2458 - 0.03309 * x))))
