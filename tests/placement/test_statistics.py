"""The closed forms against the sums and integrals that they come from."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import pycbc_diffbank as diffbank

pytestmark = pytest.mark.quick


def test_random_bank_size_leaves_the_right_share_uncovered():
    assert (1 - 0.002) ** diffbank.random_bank_size(0.002, 0.9) == pytest.approx(0.1)


@pytest.mark.parametrize(("q", "size"), [(0.01, 150), (1e-4, 12_000), (0.3, 1)])
def test_costs_equal_their_sums(q, size):
    earlier = np.arange(size)
    effectualness = 1000 * ((1 - q) ** earlier).sum()
    assert diffbank.random_bank_cost(q, size, 1000) == pytest.approx(effectualness)
    assert diffbank.stochastic_bank_cost(q, size, 1000) == pytest.approx(
        effectualness + (earlier / (1 - q) ** earlier).sum()
    )


def test_stochastic_bank_size_against_discs_on_a_torus():
    rng, radius = np.random.default_rng(0), 0.03
    points, placed = rng.random((4000, 2)), np.empty((0, 2))

    def near(centre, others):
        return (((others - centre + 0.5) % 1 - 0.5) ** 2).sum(axis=1) < radius**2

    while len(points) > 400:
        proposal = rng.random(2)
        if not near(proposal, placed).any():
            placed, points = np.vstack([placed, proposal]), points[~near(proposal, points)]
    assert diffbank.stochastic_bank_size(math.pi * radius**2, 0.9) == pytest.approx(
        len(placed), rel=0.1
    )


def test_coverage_error_and_interval():
    assert diffbank.coverage_error(0.9, 1000) == pytest.approx(stats.sem([1] * 900 + [0] * 100))
    assert diffbank.coverage_interval(9, 10) == pytest.approx(stats.beta(9.5, 1.5).interval(0.95))
    assert diffbank.coverage_interval(10, 10)[1] == 1
    assert diffbank.coverage_interval(0, 10)[0] == 0


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(("min_match", "coverage"), [(0.97, 0.9), (0.6, 0.3)])
def test_expected_mismatch_is_the_mean_of_its_distribution(dimensions, min_match, coverage):
    def beyond(mismatch):
        return (1 - coverage) ** ((mismatch / (1 - min_match)) ** (dimensions / 2))

    expected = integrate.quad(beyond, 0, 1, points=[0.03])[0] - beyond(1)
    assert diffbank.expected_mismatch(min_match, coverage, dimensions) == pytest.approx(expected)


def test_expected_mismatch_in_four_dimensions_is_the_papers():
    rate = -math.log(0.1)
    expected = 0.025 * math.sqrt(math.pi / rate) * math.erf(math.sqrt(rate) / 0.05) - 0.1**400
    assert diffbank.expected_mismatch(0.95, 0.9, 4) == pytest.approx(expected)
