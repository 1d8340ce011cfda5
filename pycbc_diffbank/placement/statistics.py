"""The paper's formulas for coverage, bank size, cost and mean mismatch."""

import math

import scipy  # its submodules load on first use

from ..core.errors import InputError

# Four times 0.547, the share of a plane that randomly added discs fill before they jam.
JAMMED_THICKNESS = 2.19


def coverage_error(coverage: float, n_eff: int) -> float:
    """Return the standard error of a coverage that was measured on `n_eff` points.

    Examples
    --------
    >>> round(diffbank.coverage_error(0.9, 1000), 4)
    0.0095
    """
    return math.sqrt(coverage * (1 - coverage) / max(n_eff - 1, 1))


def coverage_interval(covered: int, points: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return the Jeffreys interval of a coverage; unlike the standard error, it stays within [0,
    1].

    Parameters
    ----------
    covered, points
        How many signals were covered, of how many.
    confidence
        The probability within the interval.

    Examples
    --------
    >>> low, high = diffbank.coverage_interval(1000, 1000)
    >>> low > 0.997, high
    (True, 1.0)
    """
    tail = (1 - confidence) / 2
    low, high = scipy.special.betaincinv(covered + 0.5, points - covered + 0.5, [tail, 1 - tail])
    return float(low) if covered else 0.0, float(high) if covered < points else 1.0


def signals_to_establish(coverage: float) -> int:
    """Return the fewest that, if all are covered, rule out a lower coverage with 95% confidence."""
    return math.ceil(math.log(0.05) / math.log(coverage)) if 0 < coverage < 1 else 1


def random_bank_size(covering_probability: float, coverage: float) -> float:
    """Return the expected size of a random bank, if the covering probability is the same
    everywhere.

    Parameters
    ----------
    covering_probability
        The chance that a random template covers a random signal.
    coverage
        The share of signals to cover.

    Examples
    --------
    >>> round(diffbank.random_bank_size(0.001, 0.9))  # ln 0.1 / ln 0.999
    2301
    """
    _check_fractions(covering_probability, coverage)
    return math.log1p(-coverage) / math.log1p(-covering_probability)


def random_bank_cost(covering_probability: float, templates: float, n_eff: int) -> float:
    """Return the matches between templates and live effectualness points, with no neighbour index.

    Parameters
    ----------
    covering_probability
        The chance that a random template covers a random signal.
    templates, n_eff
        The bank's size, and the number of effectualness points.

    Examples
    --------
    >>> round(diffbank.random_bank_cost(0.5, 2, 1000))  # all meet the first, and half the second
    1500
    """
    _check_fractions(covering_probability)
    return -n_eff * math.expm1(templates * math.log1p(-covering_probability)) / covering_probability


def stochastic_bank_size(covering_probability: float, coverage: float) -> float:
    """Return an estimate of a stochastic bank's size, for which the paper has no formula.

    It takes the uncovered share after n templates to be (1 - n q / J)^J with J =
    JAMMED_THICKNESS: at first each template covers q of it, and it vanishes where discs jam.

    Examples
    --------
    >>> diffbank.stochastic_bank_size(0.001, 0.9) < diffbank.random_bank_size(0.001, 0.9)
    True
    """
    _check_fractions(covering_probability, coverage)
    return JAMMED_THICKNESS * (1 - (1 - coverage) ** (1 / JAMMED_THICKNESS)) / covering_probability


def stochastic_bank_cost(covering_probability: float, templates: float, n_eff: int) -> float:
    """`random_bank_cost`, plus the matches between proposals and the templates before them.

    Examples
    --------
    >>> run = 0.001, 1500, 1000
    >>> diffbank.stochastic_bank_cost(*run) > diffbank.random_bank_cost(*run)
    True
    """
    q = covering_probability
    effectualness = random_bank_cost(q, templates, n_eff)
    growth = -templates * math.log1p(-q)
    return effectualness + (1 - q) * math.exp(growth) * (templates * q + math.expm1(-growth)) / q**2


def expected_mismatch(min_match: float, coverage: float, dimensions: int) -> float:
    """Return the mean mismatch of a signal with a random bank, far from the region's boundary.

    It integrates P(mismatch > m) = (1 - coverage)^((m / (1 - min_match))^(dimensions / 2)) up to
    m = 1. The paper's formula is the case of four dimensions.

    Parameters
    ----------
    min_match, coverage
        Those of the bank.
    dimensions
        Those of the region.

    Examples
    --------
    >>> round(diffbank.expected_mismatch(0.97, 0.9, 2), 4)  # 0.03 / ln 10
    0.013
    """
    _check_fractions(min_match, coverage)
    power, rate, allowed = 2 / dimensions, -math.log1p(-coverage), 1 - min_match
    at_one = rate * allowed ** (-1 / power)
    return float(
        allowed
        * rate**-power
        * scipy.special.gamma(1 + power)
        * scipy.special.gammainc(power, at_one)
        - math.exp(-at_one)
    )


def _check_fractions(*values: float) -> None:
    for value in values:
        if not 0 < value < 1:
            raise InputError(
                f"Probabilities, coverages and matches lie strictly between 0 and 1, "
                f"but one is {value:g}."
            )
