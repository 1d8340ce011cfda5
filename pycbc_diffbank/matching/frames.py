"""Local coordinates around a binary, in which a step z changes the waveform by a mismatch |z|^2.

The derivatives are differences along the chart. Unlike the metric's, they see a waveform's start
and end move, they need no compiling, and any waveform has them.
"""

from abc import ABC, abstractmethod
from typing import Annotated, Any

import numpy as np

from ..arrays import Array, Column, Indices, Points, Sampled, Steps, ToChart
from ..kernels import subroutine
from ..waveforms.batches import BATCH
from .space import Space, drawn_in
from .tracks import join_tracks

# A move this long in the chart costs a whole template radius, even where the waveform hardly
# changes. It keeps steps along degenerate directions short enough to be nearly linear.
_LONGEST_MOVE = 0.25


class Frames(ABC):
    """A kind says how its tracks change with a point, as vectors with an inner product."""

    gauss_newton_steps = 3

    def __init__(self, space: Space, points: Points, tracks: Any, width: int) -> None:
        """`tracks` are those of the points, followed by any that never move."""
        self.space, self.points, self.tracks = space, points, tracks
        free = space.chart.free
        count, size = len(points), len(free)
        # An angle that turns fully has no faces to keep away from.
        self.start = np.ascontiguousarray(
            np.where(space.chart.periodic[free], 0.5, points[:, free])
        )
        self.axes = np.empty((count, size, width), np.float32)
        self.to_chart = np.empty((count, size, size))  # [point, axis, free coordinate]
        self._weights = np.empty((count, width), np.float32)
        self._damping = np.sqrt(space.mismatch) / _LONGEST_MOVE
        for start in range(0, count, BATCH):
            self._differentiate(slice(start, min(start + BATCH, count)))

    @abstractmethod
    def pairs(
        self, fixed: Any, fixed_rows: Indices, frame_rows: Indices, patches: Column
    ) -> tuple[Column, Steps]:
        """Each pair's mismatch, and the centre c for which a step z of the framed waveform turns it
        into mismatch - |c|^2 + |z - c|^2."""

    @abstractmethod
    def _step(self, column: int) -> float:
        """The length, in the chart, of a finite difference."""

    @abstractmethod
    def _change(self, here: Any, there: Any, weights: Sampled | None = None) -> Sampled:
        """The difference of two tracks; with `weights`, less what time and phase explain."""

    @abstractmethod
    def _orthonormalise(self, vectors: Annotated[Array, "rows axes terms"], here: Any) -> Sampled:
        """Do so in place, and return the inner product's weights."""

    def move(self, steps: Steps) -> tuple[Indices, Points, Any]:
        """Take the steps by Gauss-Newton: the rows that arrived, their points and tracks."""
        rows = np.flatnonzero(steps.any(axis=1))
        parts = [
            self._move(rows[start : start + BATCH], steps[rows[start : start + BATCH]])
            for start in range(0, len(rows), BATCH)
        ]
        if not parts:
            return rows, self.points[rows], self.tracks.take(rows)
        arrived, points, tracks = zip(*parts)
        return np.concatenate(arrived), np.concatenate(points), join_tracks(tracks)

    def _differentiate(self, rows: slice) -> None:
        space, points, here = self.space, self.points[rows], self.tracks.take(rows)
        free, width = space.chart.free, self.axes.shape[2]
        vectors = np.zeros((len(points), len(free), width + len(free)))
        model = space.problem.models.choose(space.chart.parameters(points))
        for axis, column in enumerate(free):
            moved, step = space.chart.stepped(points, column, self._step(column))
            there = space.tracks_of({**space.chart.parameters(moved), "model": model})
            vectors[:, axis, :width] = self._change(here, there) / step[:, None]
            vectors[:, axis, width + axis] = self._damping
        self._weights[rows] = self._orthonormalise(vectors, here)[:, :width]
        self.axes[rows] = vectors[:, :, :width]
        self.to_chart[rows] = vectors[:, :, width:] / self._damping

    def _move(self, rows: Indices, steps: Steps) -> tuple[Indices, Points, Any]:
        space, chart, free = self.space, self.space.chart, self.space.chart.free
        start, here = self.points[rows], self.tracks.take(rows)
        axes, to_chart, weights = self.axes[rows], self.to_chart[rows], self._weights[rows]
        points, missing, turning = start.copy(), steps, chart.periodic[free]
        for _ in range(self.gauss_newton_steps):
            wanted = points[:, free] + (missing[:, None] @ to_chart)[:, 0]
            points[:, free] = np.where(turning, wanted % 1, np.clip(wanted, 0, 1))
            if chart.constrained:
                out = ~chart.admits(points)
                points[out] = drawn_in(points[out], start[out], chart.admits)
            there = space.tracks(points)
            change = self._change(here, there, weights).astype(np.float32)
            offset = (points - start)[:, free]
            offset -= turning * np.rint(offset)
            taken = (axes @ (weights * change)[:, :, None])[:, :, 0] + self._damping**2 * (
                to_chart @ offset[:, :, None]
            )[:, :, 0]
            missing = steps - taken
        error = (weights * (change - (steps[:, None].astype(np.float32) @ axes)[:, 0]) ** 2).sum(1)
        arrived = (error < 0.5 * (steps**2).sum(axis=1)) & space.admits(points)
        return rows[arrived], points[arrived], there.take(arrived)


@subroutine
def keep_in_box(start: Steps, to_chart: ToChart, steps: Steps, row: int) -> None:
    """Project one row's step back onto any face of the region that it crosses."""
    size = steps.shape[1]
    for _ in range(2):
        for column in range(size):
            place, length = start[row, column], 0.0
            for axis in range(size):
                place += steps[row, axis] * to_chart[row, axis, column]
                length += to_chart[row, axis, column] ** 2
            excess = place - min(max(place, 0.0), 1.0)
            if excess != 0:
                for axis in range(size):
                    steps[row, axis] -= excess / length * to_chart[row, axis, column]
