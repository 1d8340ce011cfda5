"""IMRPhenomD: Khan et al., arXiv:1508.07253, whose equations the comments name."""

from functools import partial
from typing import Any

import numpy as np

from ...core.parameters import MASSES_AND_SPINS
from ..model import Model, Parameters, array_library
from . import phenom
from .phenom import Binary, Ringdown, Stage, added, in_stages
from .phenomd_fits import fitted_coefficients, ringdown
from .taylorf2 import PI, newtonian_amplitude, phase_series

_PHASE_JOIN, _AMPLITUDE_JOIN = 0.018, 0.014  # the x at which the inspiral ends


def amplitude(f: Any, p: Parameters) -> Any:
    """Return the amplitude at 1 Mpc; Eqs. 19, 21 and 30."""
    xp, binary = array_library(f), Binary(p)
    fit, ring = _fits(xp, binary)
    inspiral = phenom.amplitude_stage(
        phenom.amplitude_series(binary, _amplitude_spins_at_3pn(binary)),
        [fit["rho1"], fit["rho2"], fit["rho3"]],
    )
    x, span, height = f * binary.seconds, ring.peak - _AMPLITUDE_JOIN, fit["gamma1"] * ring.width
    at_peak = height * ring.shape(ring.peak)
    intermediate = phenom.quartic(
        (x - _AMPLITUDE_JOIN) / span,
        inspiral.value(xp, _AMPLITUDE_JOIN),
        inspiral.slope(xp, _AMPLITUDE_JOIN) * span,
        fit["v2"],
        at_peak,
        at_peak * ring.logarithmic_slope(ring.peak) * span,
    )
    stages = inspiral.value(xp, x), intermediate, height * ring.shape(x)
    return newtonian_amplitude(f, p) * in_stages(xp, x, (_AMPLITUDE_JOIN, ring.peak), stages)


def phase(f: Any, p: Parameters, quadrupoles: Parameters | None = None) -> Any:
    """Return the phase in radians, which is zero at the reference frequency.

    `quadrupoles` are dquad_mon1 and dquad_mon2, for neutron stars.
    """
    xp, binary = array_library(f), Binary(p)
    stages, ring = _phase_stages(xp, p, quadrupoles or {})

    def at(x: Any) -> Any:
        joins = _PHASE_JOIN, ring.frequency / 2
        return in_stages(xp, x, joins, [stage.value(xp, x) for stage in stages])

    return at(f * binary.seconds) - at(p["f_ref"] * binary.seconds)


def chirp_time(f: Any, p: Parameters) -> Any:
    """Return LALSuite's chirp time in seconds from a frequency.

    LALSuite divides the peak's frequency by the mass where it should multiply, so the time runs to
    far past the peak. PyCBC's durations rest on that, so it is repeated here.
    """
    (stages, ring), seconds = _phase_stages(np, p, {}), Binary(p).seconds
    slopes = [stage.slope(np, f * seconds) for stage in stages]
    start = in_stages(np, f * seconds, (_PHASE_JOIN, ring.frequency / 2), slopes)
    return (stages[2].slope(np, ring.peak / seconds**2) - start) * seconds / (2 * PI)


def _fits(xp: Any, binary: Binary) -> tuple[Parameters, Ringdown]:
    fit = fitted_coefficients(xp, binary.eta, binary.reduced_spin)
    return fit, Ringdown(xp, *ringdown(xp, binary.eta, binary.total_spin), fit)


def _phase_stages(xp: Any, p: Parameters, quadrupoles: Parameters) -> tuple[list[Stage], Ringdown]:
    """Return the phase's three stages and the ringdown; Eqs. 14, 16 and 28.

    They join smoothly, and are shifted so that the strain peaks at time zero.
    """
    binary = Binary(p)
    fit, ring = _fits(xp, binary)
    over_eta = {name: value / binary.eta for name, value in fit.items()}
    merger = Stage(
        {-3: -over_eta["alpha2"], 3: over_eta["alpha1"]},
        {},
        (over_eta["alpha4"], fit["alpha5"] * ring.frequency, ring.damping),
        4 / 3 * over_eta["alpha3"],
    )
    black_holes = {name: p[name] for name in MASSES_AND_SPINS}
    inspiral = phenom.inspiral_stage(
        binary.eta, *phase_series(black_holes | dict(quadrupoles), squared_spins_at_3pn=False)
    )
    fitted = {k: 3 / k * over_eta[f"sigma{k - 2}"] for k in range(3, 7)}
    inspiral = inspiral._replace(powers=added(inspiral.powers, fitted))
    inspiral = inspiral.plus_line(0.0, -merger.slope(xp, ring.peak))
    intermediate = Stage({-9: over_eta["beta3"] / -3}, {0: over_eta["beta2"]})
    intermediate = intermediate.joined_to(inspiral, xp, _PHASE_JOIN)
    return [inspiral, intermediate, merger.joined_to(intermediate, xp, ring.frequency / 2)], ring


def _amplitude_spins_at_3pn(binary: Binary) -> Any:
    eta, even, odd = binary.eta, binary.mean_spin, binary.odd_spin
    return (
        (1614569 / 64512 + eta * (2167 / 42 * eta - 1873643 / 16128)) * binary.half_difference**2
        + (31 / 12 * PI - 7 / 3 * PI * eta) * even
        + (1614569 / 64512 + eta * (57451 / 4032 * eta - 61391 / 1344)) * even**2
        + (31 / 12 * PI + (1614569 / 32256 - 165961 / 2688 * eta) * even) * odd
    )


MODEL = Model(
    name="IMRPhenomD",
    lal_name="IMRPhenomD",
    amplitude=amplitude,
    phase=phase,
    end_frequency=partial(phenom.cutoff_frequency, cutoff=0.2),
    limits={"mass_ratio": (1, 1000)},
)
