"""IMRPhenomD_NRTidalv2: Dietrich et al., arXiv:1905.06011, as searches generate it."""

import math
from typing import Any

from ...core.parameters import MASSES_AND_SPINS, MEGAPARSEC_SECONDS
from ..model import Model, Parameters, array_library
from . import phenomd
from .phenom import Binary
from .taylorf2 import PI, orbital_velocity, quadrupole_of_neutron_star, sum_series

# The Pade approximant of the tidal phase, in the orbital velocity.
_NUMERATOR = {
    0: 1.0,
    2: -12.615214237993088,
    3: 19.0537346970349,
    4: -21.166863146081035,
    5: 90.55082156324926,
    6: -60.25357801943598,
}
_DIVISOR = {0: 1.0, 2: -15.111207827736678, 3: 22.195327350624694, 4: 8.064109635305156}
_TAPER = 0.2  # its width, over the merger's frequency


def amplitude(f: Any, p: Parameters) -> Any:
    xp, seconds, tides = array_library(f), Binary(p).seconds, _tidal_constant(p)
    v, log_v = orbital_velocity(f, p)
    growth = 1 + 449 / 108 * v**2 + 22672 / 9 * xp.exp(5.78 * log_v)
    tidal = -9 * tides * v**6 * xp.sqrt(v) * growth / (1 + 13477.8073677 * v**8)
    whole = phenomd.amplitude(f, p) + tidal * seconds**2 / (2 * MEGAPARSEC_SECONDS)
    # Planck's taper, from the merger on.
    t = (f / _merger_frequency(xp, p, tides) - 1) / _TAPER
    held = xp.minimum(xp.maximum(t, 0.004), 0.996)
    taper = 1 / (1 + xp.exp(1 / (1 - held) - 1 / held))
    return whole * xp.where(t < 0, 1.0, xp.where(t < 1, taper, 0.0))


def phase(f: Any, p: Parameters) -> Any:
    xp, binary, v = array_library(f), Binary(p), orbital_velocity(f, p)[0]
    excess = {body: _quadrupole(xp, p["lambda" + body]) - 1 for body in "12"}
    at_3p5pn = 0.0
    for (x, spin, other), quadrupole in zip(binary.bodies, excess.values()):
        orbit = x * (x + 308 / 3) * spin + (1 - x) * (1 - x - 89 / 3) * other
        octupole = 440 * x * spin * (_octupole(xp, quadrupole + 1) - 1)
        at_3p5pn = at_3p5pn + (x * spin) ** 2 * (quadrupole * (10 * orbit - 400 * PI) - octupole)
    tidal = (
        -39 / 16 * _tidal_constant(p) * v**5 * sum_series(_NUMERATOR, v) / sum_series(_DIVISOR, v)
    )
    without = phenomd.phase(f, p, {"dquad_mon" + body: value for body, value in excess.items()})
    return without + (tidal + 3 / 128 * at_3p5pn * v**2) / binary.eta


def _tidal_constant(p: Parameters) -> Any:
    """Return the paper's effective tidal coupling constant, kappa."""
    shares = [share for share, _, _ in Binary(p).bodies]
    return sum(3 / 13 * (12 - 11 * x) * x**4 * p["lambda" + body] for x, body in zip(shares, "12"))


def _merger_frequency(xp: Any, p: Parameters, tides: Any) -> Any:
    """Return the paper's fit of the merger frequency, in Hz."""
    ratio = xp.minimum(p["mass1"], p["mass2"]) / xp.maximum(p["mass1"], p["mass2"])
    fit = (1 + tides * (3.35411203e-2 + 4.31460284e-5 * tides)) / (
        1 + tides * (7.54224145e-2 + 2.23626859e-4 * tides)
    )
    return 0.3586 * xp.sqrt(ratio) * fit / (2 * PI * Binary(p).seconds)


def _quadrupole(xp: Any, tidal: Any) -> Any:
    """Return a star's spin-induced quadrupole parameter, from its tidal deformability.

    LALSuite sets TaylorF2's fit first, and uses the paper's own only below that one's range.
    """
    own = 1 + tidal * (0.427688866723244 + tidal * (0.1107439432180572 * tidal - 0.324336526985068))
    return xp.where(tidal < 0.5, own, 1 + quadrupole_of_neutron_star(xp, tidal))


def _octupole(xp: Any, quadrupole: Any) -> Any:
    """Return the spin-induced octupole parameter, by the paper's fit to the quadrupole one."""
    x = xp.log(quadrupole)
    return xp.exp(0.003131 + x * (2.071 + x * (-0.7152 + x * (0.2458 - 0.03309 * x))))


MODEL = Model(
    name="IMRPhenomD_NRTidalv2",
    lal_name="IMRPhenomD_NRTidalv2",
    amplitude=amplitude,
    phase=phase,
    parameters=(*MASSES_AND_SPINS, "lambda1", "lambda2"),
    end_frequency=phenomd.MODEL.end_frequency,
    limits={"mass_ratio": (1, 100), "lambda1": (0, math.inf), "lambda2": (0, math.inf)},
)
