"""The paper's two models in dimensionless chirp times.

2PN without spin: Babak et al., gr-qc/0604037. 2.5PN with one reduced spin: Ajith et al.,
arXiv:1210.6666. Each also comes as a model of masses and spins, which banks use: the metric
density is the same in either set of coordinates.
"""

import math
from functools import partial
from typing import Any

from ...core.parameters import chirp_times, symmetric_mass_ratio
from ..model import Model, Parameters, array_library
from . import taylorf2

PI = math.pi
_ANY_REFERENCE = 20.0  # Hz; the models of masses and spins do not depend on it


def chirp_time_coordinates(parameters: Parameters, reference_frequency: float) -> dict[str, Any]:
    """theta0, theta3 and theta3s of masses and aligned spins, at a frequency in Hz.

    Examples
    --------
    >>> theta = diffbank.chirp_time_coordinates(bank.columns, 40)
    >>> len(theta["theta0"]) == len(bank)
    True
    """
    mass1, mass2 = parameters["mass1"], parameters["mass2"]
    spin1, spin2 = parameters.get("spin1z", 0.0), parameters.get("spin2z", 0.0)
    reduced_spin = (
        (1 - 76 / 113 * symmetric_mass_ratio(mass1, mass2)) * (spin1 + spin2)
        + (mass1 - mass2) / (mass1 + mass2) * (spin1 - spin2)
    ) / 2
    theta0, theta3 = (
        2 * PI * reference_frequency * tau for tau in chirp_times(mass1, mass2, reference_frequency)
    )
    return {"theta0": theta0, "theta3": theta3, "theta3s": 113 / (48 * PI) * reduced_spin * theta3}


def chirp_time_model(reference_frequency: float, *, spinning: bool = False) -> Model:
    """Return the 2PN model of (theta0, theta3), or the 2.5PN one of (theta0, theta3, theta3s).

    For `metric` and `scalar_curvature` in the paper's coordinates. It has no end frequency.

    Parameters
    ----------
    reference_frequency
        That at which the chirp times are defined, in Hz.
    spinning
        Whether it is the 2.5PN model.

    Examples
    --------
    >>> diffbank.chirp_time_model(40).parameters
    ('theta0', 'theta3')
    """
    return Model(
        name="ReducedSpin2p5PN" if spinning else "ChirpTime2PN",
        parameters=("theta0", "theta3", "theta3s")[: 2 + spinning],
        amplitude=lambda f, p: f ** (-7 / 6),
        phase=partial(_phase, reference=reference_frequency, spinning=spinning),
    )


def _phase(f: Any, p: Parameters, reference: float, spinning: bool) -> Any:
    """Return the phase in radians, from the dimensionless chirp times at a reference frequency."""
    xp = array_library(f)
    v_reference_cubed = 5 * p["theta3"] / (32 * PI * p["theta0"])
    eta = PI / (4 * p["theta3"] * v_reference_cubed ** (2 / 3))
    log_v = (xp.log(v_reference_cubed) + xp.log(f / reference)) / 3
    v = xp.exp(log_v)
    full, _ = taylorf2.point_particle_series(eta)
    series = {power: full[power] for power in (0, 2, 3, 4)}
    if spinning:
        spin = 48 * PI / 113 * p["theta3s"] / p["theta3"]
        scale = 76 * eta - 113
        series[3] += 113 / 3 * spin
        series[4] += 63845 / 8 * (4 * eta - 81) * (spin / scale) ** 2
        spin_orbit = 565 / 2268 * (eta * (135856 + 17136 * eta) - 146597) * spin / scale
        series[5] = (full[5] - spin_orbit) * (1 + 3 * log_v)
    return 3 / (128 * eta) * taylorf2.sum_series(series, v) / v**5 - PI / 4


def _phase_of_masses(f: Any, p: Parameters, spinning: bool) -> Any:
    return _phase(f, chirp_time_coordinates(p, _ANY_REFERENCE), _ANY_REFERENCE, spinning)


NON_SPINNING = Model(
    name="ChirpTime2PN",
    parameters=("mass1", "mass2"),
    amplitude=taylorf2.newtonian_amplitude,
    phase=partial(_phase_of_masses, spinning=False),
    end_frequency=taylorf2.isco_frequency,
)
REDUCED_SPIN = Model(
    name="ReducedSpin2p5PN",
    single_spin=True,
    amplitude=taylorf2.newtonian_amplitude,
    phase=partial(_phase_of_masses, spinning=True),
    end_frequency=taylorf2.isco_frequency,
)
