"""Lattices fitted to a ball, against the known thinnest covering by spheres."""

import numpy as np
import pytest

from pycbc_diffbank.placement.cover.ball import CUBE_SIDE, ball_through, thinnest_lattice

pytestmark = pytest.mark.quick
THINNEST = 5 * 5**0.5 * np.pi / 24  # Bambah 1954
STRETCH = np.array([[1.05, 0.1, 0], [0, 0.9, 0.05], [0, 0, 1]])
SHAPES = {
    "sphere": lambda x: (x**2).sum(axis=-1),
    "ellipsoid": lambda x: ((x @ STRETCH) ** 2).sum(axis=-1),
    "rounded cube": lambda x: np.cbrt(((x / 0.8) ** 6).sum(axis=-1)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_lattice_covers_and_is_thin(shape):
    depth, rng = SHAPES[shape], np.random.default_rng(0)
    offsets = rng.standard_normal((2000, 3))
    lattice = thinnest_lattice(ball_through(offsets, depth(offsets)), np.ones(1), 0.002, rng)
    corners = np.array(np.meshgrid(*[range(-1, 3)] * 3)).reshape(3, -1).T
    points = rng.random((20_000, 1, 3))
    apart = CUBE_SIDE * (points - np.vstack([corners, corners - 0.5])) @ lattice
    assert (depth(apart).min(axis=1) > 1).mean() < 0.005
    volume = 2.4**3 * (depth(rng.uniform(-1.2, 1.2, (400_000, 3))) < 1).mean()
    assert volume / (CUBE_SIDE**3 / 2 * abs(np.linalg.det(lattice))) < THINNEST
