"""IMRPhenomXAS: Pratten et al., arXiv:2001.11412.

Each stage's slope of the phase passes through fitted values at a few frequencies. Until the last
step, phases here are the paper's: ours times -eta.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from ...core.parameters import MASSES_AND_SPINS
from ..model import Model, Parameters, array_library
from . import phenom
from .phenom import TINY, Binary, Ringdown, Stage, added, in_stages, lorentzian
from .phenomxas_fits import inspiral_fits, merger_fits, ringdown
from .taylorf2 import PI, cube_root, newtonian_amplitude, phase_series

_FIRST_FIT = 0.0026  # the lowest x at which the inspiral's phase is fitted
_CHEBYSHEV = [(1 - math.cos(PI * k / 4)) / 2 for k in range(5)]


def amplitude(f: Any, p: Parameters) -> Any:
    """Return the amplitude at 1 Mpc: the inspiral's series, a quartic, and the ringdown."""
    xp, binary = array_library(f), Binary(p)
    fit, ring, innermost = _fits(xp, binary)
    join = fit["least_energy"] + (innermost - fit["least_energy"]) / 4
    series = phenom.amplitude_series(binary, _amplitude_spins_at_3pn(binary))
    for share, spin, _ in binary.bodies:
        series[5] = series[5] + share**3 * spin * (1 / 8 + 3 / 8 * spin**2)
    nodes = [cube_root(xp, share * join) for share in (0.5, 0.75, 1)]
    fitted = [fit[f"rho{index}"] / node**7 for index, node in enumerate(nodes, 1)]
    inspiral = phenom.amplitude_stage(series, _through(nodes, fitted))
    # The intermediate stage's quartic is x^(7/6) over the amplitude.
    x, span, start = f * binary.seconds, ring.peak - join, inspiral.value(xp, join)
    low, high = join ** (7 / 6) / start, ring.peak ** (7 / 6) / fit["peak_amplitude"]
    inverse = phenom.quartic(
        (x - join) / span,
        low,
        low * span * (7 / 6 / join - inspiral.slope(xp, join) / start),
        1 / fit["middle_amplitude"],
        high,
        high * span * (7 / 6 / ring.peak - ring.logarithmic_slope(ring.peak)),
    )
    last = fit["peak_amplitude"] / ring.shape(ring.peak) * ring.shape(x)
    stages = inspiral.value(xp, x), x * xp.sqrt(cube_root(xp, x)) / inverse, last
    return newtonian_amplitude(f, p) * in_stages(xp, x, (join, ring.peak), stages)


def phase(f: Any, p: Parameters) -> Any:
    """Return the phase in radians, with the strain's peak at time zero and its phase fixed at
    f_ref.
    """
    xp, binary = array_library(f), Binary(p)
    fit, ring, innermost = _fits(xp, binary)
    early, late = fit["least_energy"], 0.3 * ring.frequency + 0.6 * innermost
    joins = early - 0.03 * (late - early), late + 0.015 * (late - early)
    inspiral, merger = _inspiral(xp, p, fit), _merger(xp, fit, ring, late)
    intermediate = _intermediate(fit, joins, inspiral.slope(xp, joins[0]), merger)
    intermediate = intermediate.joined_to(inspiral, xp, joins[0])
    merger = merger.joined_to(intermediate, xp, joins[1])
    # As in LALSuite, the slope at this frequency puts the peak of the strain at time zero.
    x = ring.frequency - ring.damping
    delay = binary.eta * (fit["peak_slope"] - 2 * PI * (500 + fit["peak_delay"]))
    delay = delay - xp.where(x < joins[1], intermediate.slope(xp, x), merger.slope(xp, x))

    def at(x: Any) -> Any:
        stages = [stage.plus_line(0.0, delay) for stage in (inspiral, intermediate, merger)]
        return in_stages(xp, x, joins, [stage.value(xp, x) for stage in stages]) / -binary.eta

    return at(f * binary.seconds) - at(p["f_ref"] * binary.seconds) + 3 / 4 * PI


def _fits(xp: Any, binary: Binary) -> tuple[Parameters, Ringdown, Any]:
    """Return the fitted values, the ringdown, and the x of the remnant's innermost stable orbit."""
    eta, unequal = binary.eta, (2 * binary.odd_spin, 4 * binary.half_difference**2)
    fit = inspiral_fits(xp, eta, binary.reduced_spin / (1 - 76 / 113 * eta), *unequal)
    fit |= merger_fits(xp, eta, binary.total_spin / (1 - 2 * eta), *unequal)
    spin = fit["final_spin"] + binary.total_spin
    # Bardeen, Press and Teukolsky 1972, Eq. 2.21.
    above, below = cube_root(xp, 1 + spin), cube_root(xp, xp.maximum(1 - spin, TINY))
    z1 = xp.minimum(1 + above * below * (above + below), 3)
    z2 = xp.sqrt(3 * spin**2 + z1**2)
    radius = 3 + z2 - xp.sign(spin) * xp.sqrt(xp.maximum((3 - z1) * (3 + z1 + 2 * z2), TINY))
    ring = Ringdown(xp, *ringdown(xp, spin, fit["radiated"]), fit)
    return fit, ring, 1 / (PI * (radius * xp.sqrt(radius) + spin))


def _inspiral(xp: Any, p: Parameters, fit: Parameters) -> Stage:
    """Return the phase's first stage: TaylorF2, more spin terms at 3.5PN and 4PN, and four fitted
    terms.
    """
    binary = Binary(p)
    eta, even, odd = binary.eta, binary.mean_spin, binary.odd_spin
    series, logarithmic = phase_series({name: p[name] for name in MASSES_AND_SPINS})
    for share, spin, other in binary.bodies:
        own = 29170 * share - eta * (29170 + 29850 * share - 680 * eta)
        series[7] = series[7] + spin * (
            spin**2 * own / 48
            + eta * spin * other * (84390 * share + 120 * eta) / 48
            - PI * (570 * share**2 * spin + 550 * eta * other)
        )
    tail = (1263141 + eta * (94344 * eta - 1588150)) * even + (1263141 - 357066 * eta) * odd
    series[8] = 5 * PI / 4536 * tail
    logarithmic[8] = -3 * series[8]
    stage = phenom.inspiral_stage(-1.0, series, logarithmic)
    span = 1.02 * fit["least_energy"] - _FIRST_FIT
    nodes = [cube_root(xp, _FIRST_FIT + share * span) for share in (0, 0.25, 0.75, 1)]
    values = [fit["inspiral3"] + (k != 3) * fit[f"inspiral{k}"] for k in range(1, 5)]
    terms = enumerate(_through(nodes, values), 3)
    fitted = {k: 15 / (128 * k) * PI ** (-5 / 3) * term for k, term in terms}
    return stage._replace(powers=added(stage.powers, fitted))


def _intermediate(fit: Parameters, joins: Sequence[Any], first_slope: Any, merger: Stage) -> Stage:
    """Return the phase's middle stage, whose slope takes fitted values at five Chebyshev nodes."""
    assert merger.arc is not None
    height, centre, width = 2 * merger.arc[0], merger.arc[1], 2 * merger.arc[2]
    nodes = [joins[0] + share * (joins[1] - joins[0]) for share in _CHEBYSHEV]
    third = fit["middle3"] + fit["merger4"]
    slopes = [
        first_slope,
        0.75 * (fit["middle2"] + fit["merger4"]) + 0.25 * fit["middle2_alone"],
        third,
        third + fit["middle4"],
        fit["merger1"] + fit["merger2"] + fit["merger4"],
    ]
    linear, logarithm, *inverse = _through(
        [1 / node for node in nodes],
        [slope - height * lorentzian(node, centre, width) for slope, node in zip(slopes, nodes)],
    )
    powers = {3: linear} | {-3 * k: term / -k for k, term in enumerate(inverse, 1)}
    return Stage(powers, {0: logarithm}, (height, centre, width))


def _merger(xp: Any, fit: Parameters, ring: Ringdown, start: Any) -> Stage:
    """Return the phase's last stage, without the line that joins it to the middle one.

    So each slope is fitted less that at the ringdown's own frequency. The elimination is written
    out, as the tracer has no linear algebra.
    """

    def basis(x: Any) -> list[Any]:
        arc = lorentzian(x, ring.frequency, ring.damping)
        return [2 / 3 / cube_root(xp, x), -1 / x**2, -3 / x**4, arc]

    span = ring.frequency + 1.25 * ring.damping - start
    slopes = fit["merger1"] + fit["merger2"], fit["merger2"], fit["merger3"], fit["merger5"]
    rows = [
        [a - b for a, b in zip(basis(start + _CHEBYSHEV[k] * span), basis(ring.frequency))]
        + [slope]
        for k, slope in zip((0, 1, 2, 4), slopes)
    ]
    for k in range(len(rows)):  # Gauss-Jordan elimination
        pivot = [x / rows[k][k] for x in rows[k]]
        rows = [[x - row[k] * y for x, y in zip(row, pivot)] for row in rows]
        rows[k] = pivot
    *terms, height = (row[-1] for row in rows)
    return Stage(dict(zip((2, -3, -9), terms)), {}, (height, ring.frequency, ring.damping))


def _amplitude_spins_at_3pn(binary: Binary) -> Any:
    eta, total = binary.eta, 0.0
    for share, spin, other in binary.bodies:
        own = eta * (441351 - 565436 * share + 652796 * eta) - 441351 * share
        mutual = eta * (319321 + 532996 * eta)
        linear = PI * (10 * eta - 17 * share) / 6
        total = total + spin * ((own * spin - mutual * other) / 64512 + linear)
    return total


def _through(nodes: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Return the terms of the polynomial with those values, by divided differences."""
    terms, count = list(values), len(values)
    for order in range(1, count):
        for k in range(count - 1, order - 1, -1):
            terms[k] = (terms[k] - terms[k - 1]) / (nodes[k] - nodes[k - order])
    for order in range(count - 2, -1, -1):
        for k in range(order, count - 1):
            terms[k] = terms[k] - nodes[order] * terms[k + 1]
    return terms


MODEL = Model(
    name="IMRPhenomXAS",
    lal_name="IMRPhenomXAS",
    amplitude=amplitude,
    phase=phase,
    end_frequency=partial(phenom.cutoff_frequency, cutoff=0.3),
    limits={"mass_ratio": (1, 1000)},
)
