"""The boundary that constraints give a region, and the smallest box around what they leave.

A `Boundary` moves points onto and along the faces, for drawing signals there and for keeping
templates inside. `NarrowedChart` uses it once, to shrink a chart to the part that the constraints
allow.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np

from ...core.arrays import Array, Column, Points, Table, ToChart
from ...core.errors import InputError
from ...kernels import kernel
from .chart import Chart, Slab, piece_of, ranges_in, typical_points
from .expressions import Margins

# ------------------------------------------------------------
# Reaching the faces, edges and tips that constraints give a region.
#
# Drawing points and keeping those inside finds volume, and misses whatever is thin. So a point
# outside is instead moved to the nearest one inside, as a box's would be clipped. Edges and tips
# are nearest to much of what lies outside, so they get their share of points however thin they are.

Directions = Annotated[Array, "rows free_coordinates"]

_NEWTON_STEPS = 24  # three or so reach a face; a cusp is approached by halves
_STEPS_ALONG_AXES = 3  # a curved face may lie out of reach of the long ones, so then all are alike
_DIFFERENCE = 1e-8  # in the chart
_INSET = 1e-3  # of a step: aiming past a face spares the last steps towards it
_ON_FACE = 1e-5  # in the chart
_BISECTIONS = 10
_POINTS_AT_ONCE = 2**14  # The steps' arrays then stay in the processor's cache.
_SHRINKINGS = 24
_PUSHES = np.geomspace(1, 1e-3, 10)  # of the region's extent
_step_inside = kernel("step_inside")


@dataclass(frozen=True, eq=False)
class Boundary:
    """The boundary of the part of a chart that lies in a slab, and that `admits` accepts.

    `margins` and `nearest_way` are those of `Conditions`, but take points.
    """

    chart: Chart
    admits: Callable[[Points], Column]
    margins: Callable[[Points], Margins]
    nearest_way: Callable[[Margins], tuple[Column, Margins]]
    slab: Slab = Slab()  # noqa: RUF009

    def projected(
        self, points: Points, axes: ToChart, inside: Points | None = None
    ) -> tuple[Points, Column]:
        """Return the points with those outside moved onto the boundary, and which are now in the
        region.

        They take the least Newton steps along `axes`. One that fails stops short on its way from
        `inside`, if that is given.
        """
        if not len(points):
            return points, np.ones(0, bool)
        free, found, arrived = self.chart.free, points.copy(), self.admits(points)
        if not len(rows := np.flatnonzero(~arrived)):
            return found, arrived
        here, axes, margins = points[rows], axes[rows], self.margins(points[rows])
        for step in range(_NEWTON_STEPS if len(free) else 0):
            if not len(rows):
                break
            low, high = self.limits(here)
            if step == _STEPS_ALONG_AXES:
                axes = (high - low)[:, None] * np.eye(len(free))
            slopes, there = self._slopes(here, margins), here.copy()
            there[:, free] = self._stepped(here[:, free], low, high, margins, slopes, axes)
            margins, done = self.margins(there), self.admits(there)
            # Steps overshoot a face that is hollow.
            depth = self.nearest_way(_distances(margins, slopes))[0]
            deep = done & (depth > _ON_FACE + 4 * _INSET * np.linalg.norm(there - here, axis=1))
            there[deep] = drawn_in(here[deep], there[deep], self.admits)
            found[rows[done]], arrived[rows[done]] = there[done], True
            going = ~done & (there != here).any(axis=1)
            rows, here, axes, margins = rows[going], there[going], axes[going], margins[going]
        if inside is not None:
            found[~arrived] = drawn_in(points[~arrived], inside[~arrived], self.admits)
            arrived[:] = True
        return found, arrived

    def onto_faces(self, points: Points, rng: np.random.Generator) -> Points:
        """Return the points inside, and the others projected, each with its own idea of nearness.

        Coordinates at their bounds mostly stay there, so that edges with the box's faces are met.
        """
        if len(points) > _POINTS_AT_ONCE:
            parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
            return np.concatenate([self.onto_faces(part, rng) for part in parts])
        found, arrived = points.copy(), self.admits(points)
        outside = points[rows := np.flatnonzero(~arrived)]
        held = ((outside[:, self.chart.free] % 1) == 0) & (rng.random((len(rows), 1)) < 0.7)
        found[rows], arrived[rows] = self.projected(outside, self.any_axes(outside, rng, held))
        # A margin may be level, and show no way in. An admitted point of like chirp mass does.
        lost, known = np.flatnonzero(~arrived), found[arrived]
        if len(lost) and len(known):
            known = known[np.argsort(_along(known))]
            places = np.interp(_along(points[lost]), _along(known), np.arange(len(known)))
            partners = known[np.rint(places).astype(int)]
            same = piece_of(partners) == piece_of(points[lost])
            found[lost[same]] = drawn_in(points[lost[same]], partners[same], self.admits)
            arrived[lost[same]] = True
        return found[arrived]

    def into_region(self, points: Points, rng: np.random.Generator, sweeps: int = 1) -> Points:
        """Return points throughout the region, made from any points.

        Each is projected, and then moved along each coordinate to a uniform place in the region, by
        Neal's shrinking intervals (Ann. Stat. 31, 705, 2003).
        """
        points = self.onto_faces(points, rng)
        for axis, column in [*enumerate(self.chart.free)] * sweeps:
            low, high = (limit[:, axis] for limit in self.limits(points))
            rows = np.arange(len(points))
            for _ in range(_SHRINKINGS):
                if not len(rows):
                    break
                trial = points[rows]
                x = trial[:, column] = low + rng.random(len(rows)) * (high - low)
                inside, below = self.admits(trial), x < points[rows, column]
                points[rows[inside], column] = x[inside]
                low, high = np.where(below, x, low)[~inside], np.where(below, high, x)[~inside]
                rows = rows[~inside]
        return points

    def pushed(
        self, points: Points, directions: Directions, extent: Annotated[Array, "free_coordinates"]
    ) -> Points:
        """Return points inside, taken as far as the region goes in each one's direction. Lengths
        are in units of `extent`.
        """
        free, points = self.chart.free, points.copy()
        axes = np.broadcast_to(extent, directions.shape)[:, None] * np.eye(len(free))
        for length in _PUSHES:
            trial = points.copy()
            trial[:, free] += length * directions * extent
            trial[:, free] = np.clip(trial[:, free], *self.limits(points))
            trial, arrived = self.projected(trial, axes)
            gain = ((trial - points)[:, free] / extent * directions).sum(axis=1)
            points[arrived & (gain > 0)] = trial[arrived & (gain > 0)]
        return points

    def tips(self, points: Points, rng: np.random.Generator) -> Points:
        """Return the extremes of the region that lie in a random direction from each point."""
        points, size = self.onto_faces(points, rng), len(self.chart.free)
        if not (len(points) and size):
            return points
        directions = rng.standard_normal((len(points), size))
        directions *= 10 ** rng.uniform(-1, 0, directions.shape)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return self.pushed(points, directions, np.ones(size))

    def around(self, tips: Points, rng: np.random.Generator) -> Points:
        """Return a point of the region at any small distance from each tip."""
        free, points = self.chart.free, tips.copy()
        distance = 10 ** rng.uniform(-5, -1, (len(tips), 1))
        points[:, free] += distance * rng.standard_normal((len(tips), len(free)))
        points[:, free] = np.clip(points[:, free], *self.limits(tips))
        return self.projected(points, self.any_axes(points, rng), tips)[0]

    def any_axes(
        self, points: Points, rng: np.random.Generator, held: Array | bool = False
    ) -> ToChart:
        """Return axes of widely different lengths, so that projections run along
        every coordinate.
        """
        free, (low, high) = self.chart.free, self.limits(points)
        lengths = 10 ** rng.uniform(-2, 0, low.shape) * np.where(held, 1e-3, 1) * (high - low)
        return lengths[:, None] * np.eye(len(free))

    def limits(self, points: Points) -> tuple[Directions, Directions]:
        """Return the lower and upper limits of each point's free coordinates, within the slab."""
        chart, piece = self.chart, piece_of(points)
        low, high = np.zeros((2, len(points), chart.width - 1))
        high[:] = 1
        for limit, scale in zip((low, high), self.slab):
            ends = np.clip(scale, *chart.scale_range[piece].T)
            limit[:, 0] = np.clip(chart.first_coordinate(ends, piece), 0, 1)
        return low[:, chart.free], high[:, chart.free]

    def _slopes(
        self, points: Points, margins: Margins
    ) -> Annotated[Array, "rows comparisons free"]:
        """Return the derivatives of the margins along the free coordinates."""
        free = self.chart.free
        steps = np.where(points[:, free] > 0.5, -_DIFFERENCE, _DIFFERENCE).T
        moved = np.tile(points, (len(free), 1, 1))
        moved[np.arange(len(free)), :, free] += steps
        there = self.margins(moved.reshape(-1, self.chart.width)).reshape(len(free), *margins.shape)
        with np.errstate(invalid="ignore"):
            slopes = (there - margins) / steps[:, :, None]
        slopes[~np.isfinite(slopes)] = 0
        return np.ascontiguousarray(slopes.transpose(1, 2, 0))

    def _stepped(
        self,
        x: Directions,
        low: Directions,
        high: Directions,
        margins: Margins,
        slopes: Annotated[Array, "rows comparisons free"],
        axes: ToChart,
    ) -> Directions:
        """Return where the conditions and the limits would be met if all their faces were flat."""
        normals, x = slopes @ axes.transpose(0, 2, 1), np.ascontiguousarray(x)
        taken = self.nearest_way(_distances(margins, normals))[1] & np.isfinite(margins)
        with np.errstate(invalid="ignore"):
            room = margins - _INSET * np.abs(margins) - 1e-12 * _lengths(slopes)
        _step_inside(np.where(taken, room, np.inf), normals, axes, low, high, x)
        return x


def boundary_of(chart: Chart, slab: Slab = Slab()) -> Boundary:  # noqa: B008
    """Return the boundary that a chart's own constraints make."""
    return Boundary(chart, chart.admits, chart.margins, chart.conditions.nearest_way, slab)


def admitted_points(chart: Chart, count: int) -> Points:
    """Return up to so many points that meet the constraints, which takes no waveform to tell."""
    return _admitted_points(chart, count).copy()


@lru_cache(maxsize=8)
def _admitted_points(chart: Chart, count: int) -> Points:
    return typical_inside(boundary_of(chart), count)


def typical_inside(boundary: Boundary, count: int) -> Points:
    """Return up to so many points spread over the region, its thin parts too; always
    the same ones.
    """
    rng = np.random.default_rng(0)
    if not len(ranges_in(boundary.chart, boundary.slab)[0]):
        return np.empty((0, boundary.chart.width))
    points = typical_points(boundary.chart, boundary.slab, count, rng)
    inside = boundary.admits(points)
    if inside.all():
        return points
    return rng.permutation(
        np.concatenate([points[inside], boundary.into_region(points[~inside], rng)])
    )


def drawn_in(outside: Points, inside: Points, admits: Callable[[Points], Column]) -> Points:
    """Return the last admitted point on each way from `inside` to `outside`, by bisection."""
    inside, outside = inside.copy(), outside.copy()
    for _ in range(_BISECTIONS if len(inside) else 0):
        middle = (inside + outside) / 2
        admitted = admits(middle)
        inside[admitted], outside[~admitted] = middle[admitted], middle[~admitted]
    return inside


def _along(points: Points) -> Column:
    return 2 * points[:, -1] + points[:, 0]


def _distances(margins: Margins, normals: Annotated[Array, "rows comparisons axes"]) -> Margins:
    """Return the margins as distances from their faces, to first order."""
    return margins / np.maximum(_lengths(normals), 1e-100)


def _lengths(normals: Annotated[Array, "rows comparisons axes"]) -> Margins:
    return np.sqrt(np.einsum("rca,rca->rc", normals, normals))


# ------------------------------------------------------------
# A chart cut down to the box around what its constraints leave.
#
# Steps, surveys and draws are all in proportion to the box, so it must not be far larger than the
# region. Users write ranges of many decades, and leave the rest to their constraints.

_DRAWN = 32_768
_PROJECTED = 1024
_CLIMBERS = 8  # towards each side of the box
_MOST_ROUNDS = 8
_PADDING = 0.02  # of the extent found


class NothingLeftError(InputError):
    def __init__(self, *_: object) -> None:  # unpickling passes the message back in
        super().__init__(
            "The constraints and cuts on duration leave next to nothing of the region. Loosen "
            "them, or tie parameters that must be equal by a prior's transform."
        )


class NarrowedChart(Chart):
    """Another chart, with each piece cut down to the box around what its constraints leave."""

    def __init__(self, whole: Chart) -> None:
        self._whole, self.width, self.conditions = whole, whole.width, whole.conditions
        inside = _explored(whole)
        self._pieces = np.unique(piece_of(inside))
        boxes = np.array([_box_around(whole, inside[inside[:, -1] == i]) for i in self._pieces])
        self._low, self._high = boxes[:, 0], boxes[:, 1]
        self.varies = whole.varies[self._pieces]
        self.periodic = whole.periodic & (self._high - self._low == 1).all(axis=0)
        first, last = whole.scale_range[self._pieces].T[:, :, None]
        self.scale_range = first + boxes[:, :, 0] * (last - first)

    def parameters(self, points: Points) -> Table:
        return self._whole.parameters(self._in_whole(points))

    def constrained_values(self, points: Points, wanted: Collection[str] | None = None) -> Table:
        return self._whole.constrained_values(self._in_whole(points), wanted)

    def parameter_volume(self, points: Points) -> Column:
        share = (self._high - self._low).prod(axis=1)[piece_of(points)]
        return share * self._whole.parameter_volume(self._in_whole(points))

    def nearest_points(self, table: Mapping[str, Column]) -> tuple[Points, Column]:
        points, inside = self._whole.nearest_points(table)
        points, within = self.from_whole(points)
        return points, inside & within

    def mass_corners(self) -> Annotated[Array, "corners 3"]:
        corners = self._whole.mass_corners()
        points = np.zeros((len(corners), self.width))
        points[:, [0, 1, -1]] = corners
        return self.from_whole(points[np.isin(corners[:, -1], self._pieces)])[0][:, [0, 1, -1]]

    def from_whole(self, points: Points) -> tuple[Points, Column]:
        piece = np.minimum(np.searchsorted(self._pieces, points[:, -1]), len(self._pieces) - 1)
        x = (points[:, :-1] - self._low[piece]) / (self._high - self._low)[piece]
        within = (self._pieces[piece] == points[:, -1]) & (np.abs(x - 0.5) < 0.5 + 1e-9).all(axis=1)
        return np.column_stack([np.clip(x, 0, 1), piece]), within

    def _in_whole(self, points: Points) -> Points:
        piece = piece_of(points) if len(self._pieces) > 1 else 0
        found = points.copy()
        for column in np.flatnonzero((self._high - self._low < 1).any(axis=0)):
            x = points[:, column]
            found[:, column] = self._low[piece, column] * (1 - x) + self._high[piece, column] * x
        found[:, -1] = self._pieces[piece]
        return found


def _explored(chart: Chart) -> Points:
    """Return points of the region, in every part of it that can be found."""
    rng, boundary = np.random.default_rng(0), boundary_of(chart)
    drawn = typical_points(chart, Slab(), _DRAWN, rng)
    admitted = chart.admits(drawn)
    walked = boundary.into_region(np.concatenate([drawn[admitted][:64], drawn[:_PROJECTED]]), rng)
    shaken = walked.copy()
    shaken[:, :-1] += 1e-13 * rng.standard_normal(shaken[:, :-1].shape)
    shaken[:, :-1] = 1 - np.abs(1 - np.abs(shaken[:, :-1]))
    if not chart.admits(shaken).any():  # also if it has no volume, as with an equality
        raise NothingLeftError
    return np.concatenate([drawn[admitted], walked, boundary.onto_faces(drawn[-_PROJECTED:], rng)])


def _box_around(chart: Chart, inside: Points) -> Annotated[Array, "2 coordinates"]:
    """Return the least and greatest coordinates of the region in one piece, with room to spare."""
    box = np.array([np.zeros(chart.width - 1), np.ones(chart.width - 1)])
    if len(chart.free):
        low, high = _extremes(boundary_of(chart), inside)
        padding = _PADDING * (high - low) + 1e-12
        box[:, chart.free] = np.clip([low - padding, high + padding], 0, 1)
    return np.where(chart.varies[int(inside[0, -1])], box, [[0], [1]])


def _extremes(boundary: Boundary, inside: Points) -> tuple[Column, Column]:
    """Return the least and greatest value of each free coordinate, by pushing points outwards."""
    free, rng = boundary.chart.free, np.random.default_rng(0)
    sides = np.vstack([np.eye(len(free)), -np.eye(len(free))])
    for _ in range(_MOST_ROUNDS):
        extent = np.maximum(np.ptp(inside[:, free], axis=0), 1e-9)
        climbers = np.hstack(
            [
                (inside[:, free] @ sides.T).argmax(axis=0)[:, None],
                rng.integers(len(inside), size=(len(sides), _CLIMBERS - 1)),
            ]
        )
        reached = boundary.pushed(inside[climbers.ravel()], sides.repeat(_CLIMBERS, 0), extent)
        inside = np.concatenate([inside, reached])
        if (np.ptp(inside[:, free], axis=0) <= (1 + _PADDING / 10) * extent).all():
            break
    return inside[:, free].min(axis=0), inside[:, free].max(axis=0)
