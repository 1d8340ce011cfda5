"""Local coordinates around a binary, in which a step z changes the waveform by a mismatch |z|^2.

The derivatives are differences along the chart. Unlike the metric's, they see a waveform's start
and end move, they need no compiling, and any waveform has them.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Annotated, Generic

import numpy as np

from ..arrays import Array, Column, Indices, Neighbours, Points, Steps, ToChart
from ..kernels import kernel
from ..kernels.memory import aligned_empty
from ..problem.regions.slabs import Slab
from .domain import Domain
from .index import Located, W, join_whitened

# A move this long in the chart costs a whole template radius, even where the waveform hardly
# changes. It keeps steps along degenerate directions short enough to be nearly linear.
_LONGEST_MOVE = 0.25
_ROUNDING = 1e-6  # in the chart
_keep_in_box = kernel("keep_steps_in_box")

Axes = Annotated[Array, "rows frame_axes terms"]
Centres = Annotated[Array, "rows ranks frame_axes"]


class Frames(ABC, Generic[W]):
    """A kind says how its waveforms change with a point, as vectors with an inner product."""

    gauss_newton_steps: int
    waveforms_at_once: int

    def __init__(
        self, space: Domain[W], points: Points, whitened: W, width: int, wanted: Column | None
    ) -> None:
        """`waveforms` are those of the points, followed by any that never move. A point that is not
        `wanted` gets no axes, and must not be moved."""
        self.space, self.points, self.whitened = space, points, whitened
        free = space.chart.free
        count, size = len(points), len(free)
        self.start = self._in_box(points)
        self.axes = aligned_empty((count, size, width), np.float32)
        self.to_chart = np.empty((count, size, size))  # [point, axis, free coordinate]
        self._damping = np.sqrt(space.mismatch) / _LONGEST_MOVE
        batch = self.waveforms_at_once // max(size, 1)
        rows = np.arange(count) if wanted is None else np.flatnonzero(wanted)
        if wanted is not None:
            self.axes[~wanted] = 0
        for start in range(0, len(rows) if size else 0, batch):
            self._differentiate(rows[start : start + batch])

    @abstractmethod
    def pairs(
        self, points: Located, candidates: Neighbours, templates: W | None = None
    ) -> tuple[Neighbours, Centres]:
        """Each point's mismatch with each candidate (infinite if there is none), and the centre c
        for which a step z of the framed waveform turns it into mismatch - |c|^2 + |z - c|^2.

        The candidates are the framed ones; or, if `templates` holds them, the points are.
        """

    @abstractmethod
    def _step(self, column: int) -> float:
        """The length, in the chart, of a finite difference."""

    @abstractmethod
    def _orthonormalise(self, rows: Indices, stepped: W, steps: Column) -> tuple[Axes, ToChart]:
        """The frames, from all the rows stepped along each coordinate in turn."""

    @abstractmethod
    def _progress(self, rows: Indices, there: W, steps: Steps) -> tuple[Steps, Column]:
        """How far along their axes the rows have come, and their mismatch with the steps' ends."""

    def _no_pairs(self, candidates: Neighbours) -> tuple[Neighbours, Centres]:
        return np.full(candidates.shape, np.inf, np.float32), np.zeros(
            (*candidates.shape, self.axes.shape[1]), np.float32
        )

    def metric(self) -> ToChart:
        """In the chart's free coordinates."""
        inverse = np.linalg.inv(self.to_chart)
        damped = inverse @ inverse.transpose(0, 2, 1)
        return damped - self._damping**2 * np.eye(damped.shape[1])

    def move(self, steps: Steps) -> tuple[Indices, Points, W]:
        """Take the steps by Gauss-Newton: the rows that arrived, their points and waveforms."""
        rows, batch = np.flatnonzero(steps.any(axis=1)), self.waveforms_at_once
        parts = [
            self._move(rows[start : start + batch], steps[rows[start : start + batch]])
            for start in range(0, len(rows), batch)
        ]
        if not parts:
            return rows, self.points[rows], self.whitened.take(rows)
        arrived, points, whitened = zip(*parts)
        return np.concatenate(arrived), np.concatenate(points), join_whitened(whitened)

    def _in_box(self, points: Points) -> Steps:
        """The free coordinates. An angle that turns fully has no faces to keep away from."""
        chart = self.space.chart
        return np.where(chart.periodic[chart.free], 0.5, points.take(chart.free, axis=1))

    def _differentiate(self, rows: Indices) -> None:
        space, chart, points = self.space, self.space.chart, self.points[rows]
        moved, steps = map(
            np.concatenate,
            zip(*(chart.stepped(points, column, self._step(column)) for column in chart.free)),
        )
        model = np.tile(space.problem.models.choose(chart.parameters(points)), len(chart.free))
        self.axes[rows], self.to_chart[rows] = self._orthonormalise(
            rows, space.whiten_rows(chart.parameters(moved) | {"model": model}), steps
        )

    def _move(self, rows: Indices, steps: Steps) -> tuple[Indices, Points, W]:
        space, chart, free = self.space, self.space.chart, self.space.chart.free
        start, to_chart = self.points[rows], self.to_chart[rows]
        points, missing, turning = start.copy(), steps, chart.periodic[free]
        for _ in range(self.gauss_newton_steps):
            missing = missing.astype(np.float32, order="C")
            _keep_in_box(self._in_box(points), to_chart, missing)
            wanted = points[:, free] + np.einsum("ra,raf->rf", missing, to_chart)
            # A step that ends on a face misses it by rounding, and models fail just off their axes.
            on_face = (np.abs(wanted - 0.5) > 0.5 - _ROUNDING * (free > 0)) & ~turning
            points[:, free] = np.where(on_face, wanted > 0.5, wanted - turning * np.floor(wanted))
            if space.is_cut:
                points = replace(space.boundary, slab=Slab()).projected(points, to_chart, start)[0]
            there = space.whiten(points)
            taken, error = self._progress(rows, there, steps)
            offset = (points - start)[:, free]
            offset -= turning * np.rint(offset)
            missing = steps - taken - self._damping**2 * np.einsum("raf,rf->ra", to_chart, offset)
        arrived = error < 0.5 * (steps**2).sum(axis=1)
        return rows[arrived], points[arrived], there.take(arrived)
