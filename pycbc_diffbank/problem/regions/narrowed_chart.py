"""A chart cut down to the box around what its constraints leave.

Steps, surveys and draws are all in proportion to the box, so it must not be far larger than the
region. Users write ranges of many decades, and leave the rest to their constraints.
"""

from collections.abc import Collection, Mapping
from typing import Annotated

import numpy as np

from ...arrays import Array, Column, Points, Table
from ...errors import InputError
from .boundary import Boundary, boundary_of
from .chart import Chart, piece_of
from .slabs import Slab, typical_points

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
    """Points of the region, in every part of it that can be found."""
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
    """The least and greatest coordinates of the region in one piece, with room to spare."""
    box = np.array([np.zeros(chart.width - 1), np.ones(chart.width - 1)])
    if len(chart.free):
        low, high = _extremes(boundary_of(chart), inside)
        padding = _PADDING * (high - low) + 1e-12
        box[:, chart.free] = np.clip([low - padding, high + padding], 0, 1)
    return np.where(chart.varies[int(inside[0, -1])], box, [[0], [1]])


def _extremes(boundary: Boundary, inside: Points) -> tuple[Column, Column]:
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
