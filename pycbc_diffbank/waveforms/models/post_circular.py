"""EccentricFD: the ten harmonics of the enhanced post-circular model, as in LALSuite.

The harmonics are those of a Kepler orbit (Peters and Mathews 1963) that shrinks at leading order
(Yunes et al., arXiv:0906.0313). Their phase is TaylorF2's at a velocity that eccentricity changes
(Huerta et al., arXiv:1408.3406).

Every quantity is a power series in one variable, w. That equals the eccentricity when it is small,
and falls exactly as the frequency to the power -19/18. The series are derived here.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Annotated

import numpy as np
from numpy.polynomial import Polynomial

from ...core.arrays import Array, Column, Frequencies, Sampled
from ...core.parameters import ORIENTATION, symmetric_mass_ratio
from ...kernels import kernel
from ..sampled import Polarisations
from . import taylorf2

PARAMETERS = {"mass1", "mass2", "eccentricity", *ORIENTATION}
_ORDER = 8  # in the eccentricity at f_lower, after which every series is cut
_HARMONICS = np.arange(1, 11)
_E = Polynomial([0, 1])
# The Newtonian phase over that of a circular orbit: from Yunes et al., as a series in w.
_SHORTENING = Polynomial(
    [1, -2355 / 1462, 5222765 / 998944, -75356125 / 3326976, 4537813337273 / 39444627456]
)(_E**2)

_sum_harmonics = kernel("sum_harmonics")

Powers = Annotated[Array, "rows orders"]


def polarisations(p: Mapping[str, Column], f: Frequencies) -> Polarisations:
    """Return plus and cross at 1 Mpc, before `long_asc_nodes` turns them.

    In this model that angle also turns the orbit, which is included.
    """
    zero = np.zeros(len(p["mass1"]))
    binaries = {name: p[name][:, None] for name in ("mass1", "mass2")}
    # The powers of w are products of a factor for each row and one for each frequency.
    decay = -19 / 18 * np.arange(_ORDER + 1)
    of_row = np.vander(p.get("eccentricity", zero), _ORDER + 1, True) @ _powers_of_w().T
    of_row, of_frequency = (
        of_row * (p["f_lower"][:, None] / f[0]) ** -decay,
        (f / f[0]) ** decay[:, None],
    )
    phase = _phase(f, binaries, of_row, of_frequency)
    amplitudes = np.array([_amplitudes(harmonic) for harmonic in _HARMONICS.tolist()])
    terms = np.einsum("prk,hko->rhpo", _orientation(p, zero), amplitudes) * of_row[:, None, None]
    found = np.empty((2, *phase.shape), np.complex64)
    _sum_harmonics(
        f,
        phase,
        (_HARMONICS / 2) ** (8 / 3),
        np.outer(p.get("coa_phase", zero), _HARMONICS) + math.pi / 4,
        taylorf2.isco_frequency(binaries) * _HARMONICS,
        np.stack([terms.real, terms.imag], axis=3).reshape(
            len(zero), len(_HARMONICS), 4, _ORDER + 1
        ),
        of_frequency,
        found.view(np.float32),
    )
    # Only the factor of each row is taken out of single precision, whose range it would leave.
    found *= ((f / f[0]) ** (-7 / 6)).astype(np.float32)
    return found * (taylorf2.newtonian_amplitude(f[:1], binaries) / 4)


def _phase(
    f: Frequencies, binaries: Mapping[str, Sampled], of_row: Powers, of_frequency: Sampled
) -> Sampled:
    """Return the second harmonic's phase in radians, of which the others' are multiples.

    Each term is a factor of the row times one of the frequency, so all are one product of matrices.
    """
    eta = symmetric_mass_ratio(binaries["mass1"], binaries["mass2"])
    plain, logarithmic = taylorf2.point_particle_series(eta)
    plain[5] = plain[5] * (1 + 1.5 * math.log(6))  # which measures its logarithm from the ISCO
    v, log_v = taylorf2.orbital_velocity(f[:1], binaries)
    faster, rows, frequencies = np.cbrt(f / f[0]), [], []  # than the velocity at the first
    for power, term in plain.items():
        factor, with_logarithm = _velocity_factors(power - 5)
        scaled, of_log = 3 / (128 * eta) * v ** (power - 5) * of_row, logarithmic.get(power, 0)
        rows.append(scaled * (term * factor + of_log * (factor * log_v + with_logarithm)))
        frequencies.append(of_frequency * faster ** (power - 5))
        if power in logarithmic:
            rows.append(scaled * of_log * factor)
            frequencies.append(frequencies[-1] * np.log(faster))
    return np.hstack(rows) @ np.vstack(frequencies)


def _orientation(p: Mapping[str, Column], zero: Column) -> Annotated[Array, "2 rows 3"]:
    """Return what each polarisation takes of a harmonic's three amplitudes."""
    tilt, azimuth = np.cos(p.get("inclination", zero)), 2 * p.get("long_asc_nodes", zero)
    cosine, sine = np.cos(azimuth), np.sin(azimuth)
    plus = [(1 + tilt**2) * cosine, 1j * (1 + tilt**2) * sine, 1 - tilt**2]
    cross = [-2 * tilt * sine, 2j * tilt * cosine, zero]
    return -np.array([plus, cross]).transpose(0, 2, 1)


@cache
def _amplitudes(n: int) -> Annotated[Array, "3 orders"]:
    """Return three series in w for harmonic n: the cosine and sine parts of the quadrupole in the
    plane, and its trace.
    """
    j = {k: _bessel(n + k, n * _E) for k in range(-2, 3)}
    parts = (
        n * (j[-2] - 2 * _E * (j[-1] - j[1]) - j[2]) + 2 * j[0],
        n * _power(1 - _E**2, 1 / 2) * (j[-2] - 2 * j[0] + j[2]),
        2 * j[0],
    )
    lingering = _power(1 - _E**2, 7 / 4) * _power(1 + 73 / 24 * _E**2 + 37 / 96 * _E**4, -1 / 2)
    of_e = (_cut(part * lingering) * (n / 2) ** (2 / 3) for part in parts)
    return np.array([_terms(part(_eccentricity())) for part in of_e])


@cache
def _velocity_factors(power: int) -> Annotated[Array, "2 orders"]:
    """Return the series of g^power and of g^power log g, where eccentricity multiplies the velocity
    by g.
    """
    factor = _power(_SHORTENING, -power / 5)
    logarithm = sum((1 - _SHORTENING) ** k / (5 * k) for k in range(1, _ORDER // 2 + 1))
    return np.array([_terms(factor), _terms(factor * logarithm)])


def _w_over_eccentricity() -> Polynomial:
    """Return w / e as a series in e, from the decay of an orbit: Peters 1964, equation 5.11."""
    return _cut(_power(1 - _E**2, -19 / 12) * _power(1 + 121 / 304 * _E**2, 145 / 242))


@cache
def _powers_of_w() -> Annotated[Array, "orders orders"]:
    return np.array([_terms((_E * _w_over_eccentricity()) ** k) for k in range(_ORDER + 1)])


@cache
def _eccentricity() -> Polynomial:
    """Return the eccentricity as a series in w."""
    return Polynomial(np.linalg.inv(_powers_of_w())[1])


def _bessel(order: int, x: Polynomial) -> Polynomial:
    """Return the power series of the Bessel function J of this order."""
    n, sign = abs(order), (-1) ** max(-order, 0)
    return sign * sum(
        (-1) ** k * (x / 2) ** (2 * k + n) / (math.factorial(k) * math.factorial(k + n))
        for k in range(_ORDER // 2 + 1)
    )


def _power(series: Polynomial, exponent: float) -> Polynomial:
    """Return a power of an even series that starts with 1, by the binomial theorem."""
    total = term = Polynomial([1])
    for k in range(_ORDER // 2):
        term = _cut(term * (series - 1) * (exponent - k) / (k + 1))
        total = total + term
    return total


def _cut(series: Polynomial) -> Polynomial:
    return Polynomial(series.coef[: _ORDER + 1])


def _terms(series: Polynomial) -> Annotated[Array, "orders"]:
    return np.pad(series.coef, (0, _ORDER))[: _ORDER + 1]
