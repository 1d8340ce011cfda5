"""What IMRPhenomD and IMRPhenomXAS share.

Amplitude and phase each have three stages in x, the frequency times the total mass.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...core.parameters import SOLAR_MASS_SECONDS
from ..model import Parameters
from .taylorf2 import PI, Series, cube_root, sum_series

TINY = 1e-30  # under a root, where zero would make the derivative infinite


class Binary:
    """The combinations of masses and spins that the fits take."""

    def __init__(self, p: Parameters) -> None:
        total = p["mass1"] + p["mass2"]
        self.seconds = total * SOLAR_MASS_SECONDS
        first, second, spin1, spin2 = (
            p["mass1"] / total,
            p["mass2"] / total,
            p["spin1z"],
            p["spin2z"],
        )
        self.bodies = (first, spin1, spin2), (second, spin2, spin1)  # share, spin, the other's spin
        self.eta = first * second
        self.mean_spin, self.half_difference = (spin1 + spin2) / 2, (spin1 - spin2) / 2
        self.odd_spin = (first - second) * self.half_difference
        self.reduced_spin = self.mean_spin * (1 - 76 / 113 * self.eta) + self.odd_spin
        self.total_spin = first**2 * spin1 + second**2 * spin2


class Stage(NamedTuple):
    """A stage of the phase: sums of x^(k/3) and of x^(k/3) log x, and two further terms."""

    powers: Series
    logarithms: Series
    arc: tuple[Any, Any, Any] | None = None  # the height, centre and width of an arc tangent
    three_quarters: Any = None  # the coefficient of x^(3/4)

    def value(self, xp: Any, x: Any) -> Any:
        root = cube_root(xp, x)
        total = sum_series(self.powers, root) + sum_series(self.logarithms, root) * xp.log(x)
        if self.three_quarters is not None:
            total = total + self.three_quarters * xp.sqrt(x * xp.sqrt(x))
        if self.arc is not None:
            height, centre, width = self.arc
            total = total + height * xp.arctan((x - centre) / width)
        return total

    def slope(self, xp: Any, x: Any) -> Any:
        """Return the derivative with respect to x."""
        powers = {k: k / 3 * term for k, term in self.powers.items()}
        derived = Stage(
            added(powers, self.logarithms),
            {k: k / 3 * term for k, term in self.logarithms.items()},
            three_quarters=None if self.three_quarters is None else 0.75 * self.three_quarters,
        )
        arc = 0.0 if self.arc is None else self.arc[0] * lorentzian(x, *self.arc[1:])
        return derived.value(xp, x) / x + arc

    def plus_line(self, constant: Any, slope: Any) -> "Stage":
        return self._replace(powers=added(self.powers, {0: constant, 3: slope}))

    def joined_to(self, earlier: "Stage", xp: Any, x: Any) -> "Stage":
        """Return this stage plus the line that makes its value and slope meet `earlier`'s at x."""
        slope = earlier.slope(xp, x) - self.slope(xp, x)
        return self.plus_line(earlier.value(xp, x) - self.value(xp, x) - slope * x, slope)


class Ringdown:
    """The last stage of the amplitude, over the Newtonian one, per unit of its height."""

    def __init__(self, xp: Any, frequency: Any, damping: Any, fit: Parameters) -> None:
        self.frequency, self.damping, self.width = frequency, damping, damping * fit["gamma3"]
        self._xp, self._decay = xp, fit["gamma2"] / self.width
        root = xp.sqrt(xp.maximum(1 - fit["gamma2"] ** 2, TINY))
        self.peak = xp.abs(frequency + self.width * (root - 1) / fit["gamma2"])

    def shape(self, x: Any) -> Any:
        offset = x - self.frequency
        return self._xp.exp(-self._decay * offset) / (offset**2 + self.width**2)

    def logarithmic_slope(self, x: Any) -> Any:
        offset = x - self.frequency
        return -self._decay - 2 * offset / (offset**2 + self.width**2)


def added(first: Series, second: Series) -> Series:
    """Return the sum of two series."""
    return first | {k: first[k] + term if k in first else term for k, term in second.items()}


def lorentzian(x: Any, centre: Any, width: Any) -> Any:
    return width / ((x - centre) ** 2 + width**2)


def in_stages(xp: Any, x: Any, joins: Sequence[Any], values: Sequence[Any]) -> Any:
    """Return at each x the value of its stage, of three that meet at the two `joins`."""
    # For extreme spins the second join comes before the first, and the last stage then wins.
    return xp.where(x < joins[1], xp.where(x < joins[0], values[0], values[1]), values[2])


def inspiral_stage(eta: Any, series: Series, logarithmic: Series) -> Stage:
    """Return TaylorF2's series in the orbital velocity as a stage in x."""

    def scaled(terms: Series, factor: float) -> Series:
        return {k - 5: factor * PI ** ((k - 5) / 3) * term / eta for k, term in terms.items()}

    logarithms = scaled(logarithmic, 1 / 128)
    of_pi = {k: math.log(PI) * term for k, term in logarithms.items()}
    return Stage(added(scaled(series, 3 / 128), of_pi), logarithms)


def amplitude_series(binary: Binary, spins_at_3pn: Any) -> Series:
    """Return the amplitude's series in the orbital velocity; arXiv:1508.07253, Eqs. B14 to B20."""
    eta, even, odd = binary.eta, binary.mean_spin, binary.odd_spin
    at_3pn = 34473079 / 6386688 * eta - 3248849057 / 178827264
    return {
        0: 1.0,
        2: 451 / 168 * eta - 323 / 224,
        3: 27 / 8 * odd + (27 / 8 - 11 / 6 * eta) * even,
        4: eta * (105271 / 24192 * eta - 1975055 / 338688)
        - 27312085 / 8128512
        + (8 * eta - 81 / 32) * binary.half_difference**2
        - 81 / 16 * odd * even
        + (17 / 8 * eta - 81 / 32) * even**2,
        5: 85 / 16 * PI * (eta - 1 / 4)
        + (285197 / 16128 - 1579 / 4032 * eta) * odd
        + (285197 / 16128 - eta * (15317 / 672 + 2227 / 1008 * eta)) * even,
        6: eta * (545384828789 / 5007163392 - 205 / 48 * PI**2 + eta * at_3pn)
        - 177520268561 / 8583708672
        + spins_at_3pn,
    }


def amplitude_stage(series: Series, fitted: Sequence[Any]) -> Stage:
    """Return the inspiral's amplitude over the Newtonian one, with three fitted terms after the
    series.
    """
    in_x = {k: PI ** (k / 3) * term for k, term in series.items()}
    return Stage(in_x | dict(enumerate(fitted, 7)), {})


def quartic(t: Any, low: Any, rise: Any, middle: Any, high: Any, fall: Any) -> Any:
    """Return the quartic in t that has these values at 0, 1/2 and 1, and these slopes
    at its ends.
    """
    bulge = 16 * middle - 8 * (low + high) - 2 * (rise - fall)
    cubic = rise + fall - 2 * (high - low)
    terms = low, rise, high - low - rise - cubic + bulge, cubic - 2 * bulge, bulge
    return sum_series(dict(enumerate(terms)), t)


def cutoff_frequency(p: Parameters, cutoff: float) -> Any:
    """Return the frequency in Hz at which x reaches the cutoff."""
    return cutoff / ((p["mass1"] + p["mass2"]) * SOLAR_MASS_SECONDS)
