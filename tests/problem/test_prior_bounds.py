"""A prior's variables run between the limits that its constraints set."""

import numpy as np
import pytest

from pycbc_diffbank.problem.prior import PriorRegion
from pycbc_diffbank.problem.prior_chart import PriorChart
from pycbc_diffbank.problem.roots import Tabulated, roots

pytestmark = pytest.mark.quick
BOX = {"mass1": (0.2, 2), "mass2": (0.2, 1), "lambda2": (0, 1e9), "spin1z": (-0.9, 0.9)}


def drawn(*constraints, face=None):
    chart = PriorChart(PriorRegion(variables=BOX, constraints=constraints, chirp_mass=(0.3, 0.8)))
    points = np.random.default_rng(0).random((2000, chart.width))
    points[:, -1] = 0
    if face is not None:
        points[:, 2:-1] = face
    return chart, points, chart.parameters(points)


@pytest.mark.parametrize(
    "spelling",
    [
        "lambda2 <= 2000 * mass2 ** -5",
        "lambda2 * mass2 ** 5 < 2000",
        "(lambda2 <= 100) | (log10(lambda2 / 2000 + 1e-9) + 5 * log10(mass2) <= 0)",
    ],
)
def test_a_wide_range_is_cut_to_its_constraint_however_that_is_written(spelling):
    chart, points, table = drawn(spelling, "mass1 >= mass2", face=1)
    assert chart.admits(points).all()
    np.testing.assert_allclose(table["lambda2"], 2000 * table["mass2"] ** -5, 1e-4)
    chart, points, table = drawn(spelling, "mass1 >= mass2")
    assert chart.admits(points).all() and (table["mass1"] / table["mass2"]).min() < 1.01
    found, inside = chart.nearest_points({name: column[:50] for name, column in table.items()})
    assert inside.mean() > 0.8
    np.testing.assert_allclose(found[inside, :2], points[:50][inside, :2], atol=1e-2)


@pytest.mark.parametrize(
    "constraint", ["(mass1 > 0.8) | (spin1z < 0.05)", "abs(spin1z) > 0.3", "sin(9 * spin1z) > 0"]
)
def test_a_constraint_that_is_no_smooth_limit_leaves_the_range_whole(constraint):
    assert set(drawn(constraint, face=1)[2]["spin1z"]) == {0.9}
    assert set(drawn(constraint, face=0)[2]["spin1z"]) == {-0.9}


def test_roots_and_their_table():
    wanted = np.linspace(-0.2, 1.2, 701)

    def cube_roots(y):
        return roots(lambda rows, x: x**3 - y[rows], 0 * y, 0 * y + 1)[None]

    expected = np.cbrt(wanted).clip(0, 1)
    np.testing.assert_allclose(cube_roots(wanted)[0], expected, atol=1e-9)
    np.testing.assert_allclose(Tabulated(cube_roots, -0.2, 1.2)(wanted)[0], expected, atol=1e-9)
