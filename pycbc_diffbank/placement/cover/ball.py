"""The true shape of a template's ball along three axes, and the lattice that suits it.

It is no ellipsoid. A step that dephases only the band's ends costs less than its square, so the
ball has bulges and waists. Where the space is flat it is the same ball everywhere, and a lattice
that is turned and stretched to fit it is thinner than one made for the ellipsoid inside it.
"""

import itertools
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import Array, Column

Offsets = Annotated[Array, "... 3"]
Maps = Annotated[Array, "... 3 3"]

CUBE_SIDE = 4 / 5**0.5  # of the body-centred lattice that balls of radius 1 just cover
_HALF_DEGREE = 3
_POWERS = [
    p
    for p in itertools.product(range(2 * _HALF_DEGREE + 1), repeat=3)
    if sum(p) == 2 * _HALF_DEGREE
]
_LONGEST_BULGE = 1.25  # squared radii; a longer one changes from place to place
_CELL_POINTS, _SITES_PER_POINT = 4000, 5
_DEEPEST_SHARE = 0.008  # of a lattice's cell, whose mean depth is made 1
_TRIALS, _ELITE, _STEPS = 48, 8, 20  # of the cross-entropy method (Rubinstein 1999)


class Ball(NamedTuple):
    """The depth at an offset is the cube root of a polynomial of the sixth degree."""

    coefficients: Annotated[Array, "monomials"]

    def depths(self, offsets: Offsets) -> Array:
        least = (offsets**2).sum(axis=-1) / _LONGEST_BULGE
        return np.maximum(np.cbrt(_monomials(offsets) @ self.coefficients), least)


def ball_through(offsets: Offsets, depths: Column) -> Ball:
    """The ball that gives these depths. Along directions that none spans, it is a sphere."""
    sphere = _monomials(_directions())
    on_surface = _monomials(offsets / np.sqrt(depths)[:, None])
    weight = 0.002 * len(on_surface) / len(sphere)
    normal = on_surface.T @ on_surface + weight * sphere.T @ sphere
    return Ball(np.linalg.solve(normal, on_surface.sum(axis=0) + weight * sphere.sum(axis=0)))


def thinnest_lattice(ball: Ball, errors: Column, missed: float, rng: np.random.Generator) -> Maps:
    """The matrix that takes the body-centred lattice to the sparsest which leaves that share of
    space `missed`. `errors` are true depths over the ball's."""
    turns = np.linalg.qr(rng.standard_normal((2 * _TRIALS, 3, 3)))[0]
    best, spread = turns[_depths_of(ball, turns).argmin()], 0.12
    for _ in range(_STEPS):
        trials = best + spread * rng.standard_normal((_TRIALS, 3, 3))
        trials /= np.cbrt(np.abs(np.linalg.det(trials)))[:, None, None]
        best = trials[np.argsort(_depths_of(ball, trials))[:_ELITE]].mean(axis=0)
        spread *= 0.87
    outer = np.cbrt(_cubed_depths(ball, best[None])[0])
    depths = np.outer(outer, np.quantile(errors, np.linspace(0.02, 0.98, 25)))
    return best / np.sqrt(np.quantile(depths, 1 - missed * _CELL_POINTS / len(outer)))


def _depths_of(ball: Ball, lattices: Maps) -> Column:
    """The mean depth in the deepest part of each one's cell."""
    nearest, count = _cubed_depths(ball, lattices), round(_DEEPEST_SHARE * _CELL_POINTS)
    return np.cbrt(np.partition(nearest, -count, axis=1)[:, -count:]).mean(axis=1)


def _cubed_depths(ball: Ball, lattices: Maps) -> Annotated[Array, "lattices points"]:
    """A polynomial stays one under a linear map, so one product of matrices gives them all."""
    fit, monomials = _cell()
    cubes = ball.depths(_directions() @ lattices) ** _HALF_DEGREE
    return ((cubes @ fit).astype(np.float32) @ monomials).min(axis=0)


@cache
def _cell() -> tuple[
    Annotated[Array, "directions monomials"], Annotated[Array, "sites monomials n"]
]:
    """What turns values at `_directions` into coefficients; and the monomials of the offsets from
    the outer points of a cell to their nearest sites."""
    corners = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    offsets = CUBE_SIDE * (_spread(_CELL_POINTS)[:, None] / 2 - np.vstack([corners, corners + 0.5]))
    order = np.argsort((offsets**2).sum(axis=2), axis=1)[:, :_SITES_PER_POINT, None]
    offsets = np.take_along_axis(offsets, order, axis=1)
    outer = offsets[(offsets[:, 0] ** 2).sum(axis=1) > 0.5]
    monomials = _monomials(outer).transpose(1, 2, 0).astype(np.float32, order="C")
    return np.linalg.pinv(_monomials(_directions())).T, monomials


@cache
def _directions() -> Offsets:
    vectors = np.random.default_rng(0).standard_normal((120, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _spread(count: int) -> Offsets:
    """Evenly over a cube of side 2, by multiples of the powers of the root of x^4 = x + 1."""
    return 2 * (np.arange(count)[:, None] * 1.2207440846 ** -np.arange(1.0, 4) % 1) - 1


def _monomials(offsets: Offsets) -> Annotated[Array, "... monomials"]:
    powers = np.cumprod([np.ones_like(offsets), *[offsets] * 2 * _HALF_DEGREE], axis=0)
    i, j, k = np.transpose(_POWERS)
    return np.moveaxis(powers[i, ..., 0] * powers[j, ..., 1] * powers[k, ..., 2], 0, -1)
