"""Lattices of templates, for regions that are flat and wide in two or three dimensions.

The thinnest coverings there are the hexagonal and the body-centred cubic one (Conway and Sloane,
Sphere Packings, Lattices and Groups, chapter 2). `Sheet` fits the first to a region's thickness,
and `thinnest_lattice` the second to the true shape of a template's `Ball`. `project_onto_region`
turns the `Sites` into physical binaries.
"""

import itertools
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from ...core.arrays import Array, Column, Coordinates, Indices, Pairs, Points, Stretch
from ...matching.harmonic.embedding import Harmonics
from ...matching.harmonic.harmonic_space import HarmonicSpace
from .cloud import Cloud

# ------------------------------------------------------------
# The true shape of a template's ball along three axes, and the lattice that suits it.
#
# It is no ellipsoid. A step that dephases only the band's ends costs less than its square, so the
# ball has bulges and waists. Where the space is flat it is the same ball everywhere, and a lattice
# that is turned and stretched to fit it is thinner than one made for the ellipsoid inside it.

BallOffsets = Annotated[Array, "... 3"]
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
_WORST_SHARE = 0.008  # of a lattice's cell, whose mean relative mismatch is made 1
_TRIALS, _ELITE, _STEPS = 48, 8, 20  # of the cross-entropy method (Rubinstein 1999)


class Ball(NamedTuple):
    """A template's ball. The relative mismatch at an offset is the cube root of a polynomial of
    degree six.
    """

    coefficients: Annotated[Array, "monomials"]

    def relative_mismatches(self, offsets: BallOffsets) -> Array:
        least = (offsets**2).sum(axis=-1) / _LONGEST_BULGE
        return np.maximum(np.cbrt(_monomials(offsets) @ self.coefficients), least)


def ball_through(offsets: BallOffsets, relative_mismatches: Column) -> Ball:
    """Return the ball that fits these relative mismatches. Along directions that none spans, it is
    a sphere.
    """
    sphere = _monomials(_directions())
    on_surface = _monomials(offsets / np.sqrt(relative_mismatches)[:, None])
    weight = 0.002 * len(on_surface) / len(sphere)
    normal = on_surface.T @ on_surface + weight * sphere.T @ sphere
    return Ball(np.linalg.solve(normal, on_surface.sum(axis=0) + weight * sphere.sum(axis=0)))


def thinnest_lattice(ball: Ball, errors: Column, missed: float, rng: np.random.Generator) -> Maps:
    """Return the matrix that takes the body-centred lattice to the sparsest which leaves that share
    of space `missed`. `errors` are true relative mismatches over the ball's.
    """
    turns = np.linalg.qr(rng.standard_normal((2 * _TRIALS, 3, 3)))[0]
    best, spread = turns[_worst_mismatches(ball, turns).argmin()], 0.12
    for _ in range(_STEPS):
        trials = best + spread * rng.standard_normal((_TRIALS, 3, 3))
        trials /= np.cbrt(np.abs(np.linalg.det(trials)))[:, None, None]
        best = trials[np.argsort(_worst_mismatches(ball, trials))[:_ELITE]].mean(axis=0)
        spread *= 0.87
    outer = np.cbrt(_cubed_mismatches(ball, best[None])[0])
    relative_mismatches = np.outer(outer, np.quantile(errors, np.linspace(0.02, 0.98, 25)))
    return best / np.sqrt(np.quantile(relative_mismatches, 1 - missed * _CELL_POINTS / len(outer)))


def _worst_mismatches(ball: Ball, lattices: Maps) -> Column:
    """Return for each lattice the mean relative mismatch in the worst part of its cell."""
    nearest, count = _cubed_mismatches(ball, lattices), round(_WORST_SHARE * _CELL_POINTS)
    return np.cbrt(np.partition(nearest, -count, axis=1)[:, -count:]).mean(axis=1)


def _cubed_mismatches(ball: Ball, lattices: Maps) -> Annotated[Array, "lattices points"]:
    """Return the cubed relative mismatch at each outer point of each lattice's cell.

    A polynomial stays one under a linear map, so one product of matrices gives them all.
    """
    fit, monomials = _cell()
    cubes = ball.relative_mismatches(_directions() @ lattices) ** _HALF_DEGREE
    return ((cubes @ fit).astype(np.float32) @ monomials).min(axis=0)


@cache
def _cell() -> tuple[
    Annotated[Array, "directions monomials"], Annotated[Array, "sites monomials n"]
]:
    """Return what turns values at `_directions` into coefficients; and the monomials of the offsets
    from the outer points of a cell to their nearest sites.
    """
    corners = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    offsets = CUBE_SIDE * (_spread(_CELL_POINTS)[:, None] / 2 - np.vstack([corners, corners + 0.5]))
    order = np.argsort((offsets**2).sum(axis=2), axis=1)[:, :_SITES_PER_POINT, None]
    offsets = np.take_along_axis(offsets, order, axis=1)
    outer = offsets[(offsets[:, 0] ** 2).sum(axis=1) > 0.5]
    monomials = _monomials(outer).transpose(1, 2, 0).astype(np.float32, order="C")
    return np.linalg.pinv(_monomials(_directions())).T, monomials


@cache
def _directions() -> BallOffsets:
    vectors = np.random.default_rng(0).standard_normal((120, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _spread(count: int) -> BallOffsets:
    """Return points spread evenly over a cube of side 2, by multiples of the powers of the root of
    x^4 = x + 1.
    """
    return 2 * (np.arange(count)[:, None] * 1.2207440846 ** -np.arange(1.0, 4) % 1) - 1


def _monomials(offsets: BallOffsets) -> Annotated[Array, "... monomials"]:
    powers = np.cumprod([np.ones_like(offsets), *[offsets] * 2 * _HALF_DEGREE], axis=0)
    i, j, k = np.transpose(_POWERS)
    return np.moveaxis(powers[i, ..., 0] * powers[j, ..., 1] * powers[k, ..., 2], 0, -1)


# ------------------------------------------------------------
# A cloud that is wide along two axes and thin along the rest, and rows of templates that fit it.
#
# A template in the middle of a sheet of half-thickness t covers a disc of radius sqrt(1 - t^2) of
# its faces. So a hexagonal lattice must be finer where the sheet is thicker. Lengths are in radii.

Field = Annotated[Array, "columns rows"]  # a value at the centre of each cell

_CELL = 8.0, 2.5  # radii; the thickness is measured in each
_SMOOTHING = 5  # cells along the sheet's length
_THICKEST = 0.7  # radii from its middle; beyond, one layer of templates is wasteful
_PITCHES = np.linspace(1.0, np.sqrt(3), 16)
_FLAT = 0.03  # an axis along which the cloud spreads less than this adds no thickness


class Sheet:
    """A cloud's middle surface and thickness, on a grid of cells over its two wide axes.

    `counted` has each point's place in lattice sites along the rows, and in rows across them.
    """

    def __init__(self, x: Coordinates, relative: float) -> None:
        """`relative` is the squared radius that a template is trusted with."""
        plane = np.ascontiguousarray(x[:, :2].T)
        self._size = np.array(_CELL)
        self._size *= max(np.sqrt(np.prod(np.ptp(plane, axis=1) / self._size + 3) / len(x)), 1)
        self._origin = plane.min(axis=1) - self._size
        place = self._place(*plane)
        index = [np.rint(along).astype(np.intp) for along in place]
        self._shape = index[0].max() + 2, index[1].max() + 2
        cell = index[0] * self._shape[1] + index[1]
        self._mean = x[::16].mean(axis=0)
        self._middles: dict[int, Field] = {}
        off_middle, corners = np.zeros(len(x), np.float32), self._corners(*place)
        for axis in (2 + np.flatnonzero(np.ptp(x[::16, 2:], axis=0) > _FLAT)).tolist():
            height = np.ascontiguousarray(x[:, axis])
            self._middles[axis] = (self._highest(cell, height) - self._highest(cell, -height)) / 2
            off_middle += (height - _between(self._middles[axis], *corners)) ** 2
        thickness = _smoothed(self._highest(cell, off_middle), _SMOOTHING)
        self.too_thick = thickness.take(cell) > _THICKEST**2
        occupied = np.bincount(cell[~self.too_thick], minlength=thickness.size) > 0
        self._fit_rows(
            relative * (1 - np.minimum(thickness, _THICKEST**2) / max(relative, 0.8)),
            occupied.reshape(self._shape),
        )
        self.counted = np.column_stack(
            [
                np.interp(place[0], np.arange(self._shape[0]), self._sites),
                _between(self._rows, *corners),
            ]
        )

    def coordinates(self, counted: Pairs, near: Coordinates) -> Coordinates:
        """Return the points in the sheet's middle that lie so many sites along and rows across."""
        column = np.interp(counted[:, 0], self._sites, np.arange(self._shape[0]))
        row = self._place(near[:, 0], near[:, 1])[1]
        for _ in range(3):
            corners = self._corners(column, row)
            row = row + (counted[:, 1] - _between(self._rows, *corners)) / _between(
                self._density, *corners
            )
        found = np.tile(self._mean, (len(row), 1))
        found[:, :2] = self._origin + self._size * np.column_stack([column, row])
        for axis, middle in self._middles.items():
            found[:, axis] = _between(middle, *self._corners(column, row))
        return found

    def _fit_rows(self, squared_radius: Field, occupied: Field) -> None:
        """Choose in each column the pitch along the rows that needs fewest sites, and then their
        spacing.
        """

        def spacing(pitch: Array) -> Array:
            return np.sqrt(squared_radius) + np.sqrt(np.maximum(squared_radius - pitch**2 / 4, 0))

        widest = np.sqrt(squared_radius.max())
        pitches = widest * _PITCHES[:, None, None]
        # A pitch wider than a disc leaves gaps however close the rows are.
        sites = np.where(pitches**2 < 4 * squared_radius, 1 / (pitches * spacing(pitches)), 9)
        best = (sites * (occupied + 1e-6)).sum(axis=2).argmin(axis=0)
        pitch = _smoothed(widest * _PITCHES[best, None], _SMOOTHING)
        self._density = self._size[1] / spacing(pitch)
        self._sites = _integral(self._size[0] / pitch.T)[0]
        self._rows = _integral(self._density)
        self._rows -= self._rows[:, [occupied.sum(axis=0).argmax()]]

    def _place(self, along: Column, across: Column) -> list[Column]:
        return [
            (values - np.float32(origin)) / np.float32(size)
            for values, origin, size in zip((along, across), self._origin, self._size)
        ]

    def _corners(self, column: Column, row: Column) -> tuple[Column, Column, Column]:
        """Return each point's cell and its offsets within that, for `_between`."""
        left, low = (
            np.clip(np.floor(place), 0, length - 2)
            for place, length in zip((column, row), self._shape)
        )
        return left.astype(np.intp) * self._shape[1] + low.astype(np.intp), column - left, row - low

    def _highest(self, cell: Column, values: Column) -> Field:
        """Return the largest value in each cell.

        An empty cell gets that of the nearest full one.
        """
        field = np.full(self._shape, -np.inf, values.dtype)
        np.maximum.at(field.ravel(), cell, values)
        return _filled(_filled(field).T).T.copy()


def _between(field: Field, first: Column, right: Column, up: Column) -> Column:
    """Return a field's values by bilinear interpolation."""
    flat, step = field.astype(np.float32).ravel(), field.shape[1]
    low, high = (
        flat.take(first + row) * (1 - right) + flat.take(first + row + step) * right
        for row in (0, 1)
    )
    return low + up * (high - low)


def _filled(field: Field) -> Field:
    known, places = field > -np.inf, np.arange(field.shape[1])
    before = np.maximum.accumulate(np.where(known, places, -1), axis=1)
    return np.take_along_axis(field, np.where(before < 0, known.argmax(axis=1)[:, None], before), 1)


def _smoothed(field: Field, columns: int) -> Field:
    padded = np.pad(field.astype(float), ((columns // 2,) * 2, (0, 0)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, columns, axis=0).mean(axis=2)


def _integral(field: Field) -> Field:
    return np.cumsum(field, axis=1) - field / 2


# ------------------------------------------------------------
# The thinnest lattice coverings of two and three dimensions, snapped to physical points.

# Each lattice is a box with these sides, in covering radii, plus the box's centre.
_HEXAGONAL = np.array([3**0.5, 3], np.float32)
_CUBIC = np.full(3, CUBE_SIDE, np.float32)

_WIDE_MOVE_COST = 0.1  # A point reaches its site more surely along the wide axes than the thin.
_FARTHEST_SNAP = {2: 0.5, 3: 0.7}  # radii, by dimension; a farther site is outside the region

_AT_SITE = 0.015  # radii; a template that is nearer to its site is not moved again
InBoxes = Annotated[Array, "rows lattice_dimensions"]


class Sites(NamedTuple):
    """A lattice's sites, the cloud's row nearest to each, and which points it leaves to a sweep."""

    rows: Indices  # a point near each site
    coordinates: Coordinates
    dimensions: int
    left_out: Column  # for each point, whether the lattice does not try to cover it


def hexagonal_sites(x: Coordinates, relative: float) -> Sites:
    """Return a hexagonal lattice over points in radii. `relative` is the squared radius that it is
    made for.
    """
    sheet = Sheet(x, relative)
    rows = np.flatnonzero(~sheet.too_thick)
    boxes, cell, member = _cells(sheet.counted.take(rows, axis=0) / (1, 2), _HEXAGONAL)
    targets = sheet.coordinates(boxes * (1, 2), x[rows[member]])
    nearest, inside = _snapped(x.take(rows, axis=0), targets, cell, 2)
    return Sites(rows[nearest[inside]], targets[inside], 2, sheet.too_thick)


def cubic_sites(x: Coordinates) -> Sites:
    """Return a body-centred lattice over points in radii. Along thin axes, a site is at the mean of
    its points.
    """
    boxes, cell, _ = _cells(x[:, :3] / _CUBIC, _CUBIC)
    targets = (
        np.column_stack([np.bincount(cell, axis) for axis in x.T]) / np.bincount(cell)[:, None]
    )
    targets[:, :3] = boxes * _CUBIC
    targets = targets.astype(np.float32)
    nearest, inside = _snapped(x, targets, cell, 3)
    return Sites(nearest[inside], targets[inside], 3, np.zeros(len(x), bool))


def _cells(scaled: InBoxes, sides: Column) -> tuple[InBoxes, Column, Indices]:
    """Return the sites that have points, each point's site, and a point of each site."""
    corner, centre = np.rint(scaled), np.floor(scaled) + 0.5
    nearer = ((scaled - corner) ** 2 - (scaled - centre) ** 2) @ sides**2 < 0
    site = np.where(nearer[:, None], corner, centre)
    keys = (2 * site).astype(np.int64) @ (1 << 20 * np.arange(len(sides))[::-1])
    distinct, cell = np.unique(keys, return_inverse=True)
    member = np.empty(len(distinct), np.intp)
    member[cell] = np.arange(len(cell))
    return site[member], cell, member


def _snapped(
    x: Coordinates, targets: Coordinates, cell: Column, dimensions: int
) -> tuple[Indices, Column]:
    """Return the point to move to each site, and whether the site lies in or near the region."""
    squares = (x - targets.take(cell, axis=0)) ** 2
    wide = np.arange(x.shape[1]) < dimensions
    in_plane = squares @ wide.astype(np.float32)
    cost = squares @ np.where(wide, _WIDE_MOVE_COST, 1).astype(np.float32)
    closest, least = np.full((2, len(targets)), np.inf, np.float32)
    np.minimum.at(closest, cell, in_plane)
    np.minimum.at(least, cell, cost)
    rows, best = np.empty(len(targets), int), np.flatnonzero(cost == least[cell])
    rows[cell[best]] = best
    return rows, np.maximum(closest, least) < _FARTHEST_SNAP[dimensions] ** 2


def project_onto_region(
    space: HarmonicSpace, start: Cloud, sites: Sites, patch: int, stretch: Stretch
) -> tuple[Points, Harmonics]:
    """Move points to their sites by two steps of Gauss-Newton, as far as the region lets them."""
    points, whitened, size = start.points.copy(), start.embedded.whitened, sites.dimensions
    to_sites = (space.embedding.linear_part(patch) @ stretch[:, :size]).astype(np.float32)
    near = _AT_SITE * np.sqrt(space.mismatch)
    for _ in range(2):
        missing = (sites.coordinates - space.embedding.embed(whitened, patch) @ stretch)[:, :size]
        away = np.flatnonzero(np.linalg.norm(missing, axis=1) > near)
        frames = space.frames(points[away], whitened.take(away))
        jacobian = frames.axes.reshape(-1, len(to_sites)) @ to_sites
        jacobian = jacobian.reshape(*frames.axes.shape[:2], size)
        normal = jacobian.transpose(0, 2, 1) @ jacobian + 0.01 * np.eye(size)
        steps = jacobian @ np.linalg.solve(normal, missing[away, :, None])
        rows, arrived, moved = frames.move(steps[:, :, 0])
        points[away[rows]] = arrived
        whitened.assign(away[rows], moved)
    return points, whitened
