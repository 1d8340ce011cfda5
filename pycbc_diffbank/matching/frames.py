"""Local coordinates around a binary, in which a step z changes the waveform by a mismatch |z|^2.

The derivatives are differences along the chart. Unlike the metric's, they see a waveform's start
and end move, and they need no second compilation, which takes a minute for some models.
"""

from typing import Annotated

import numpy as np

from ..arrays import NODES, Array, Column, Fits, Indices, Points, Steps, ToChart, Workspace
from ..geometry.jacobian import orthonormalise
from ..kernels import kernel, single, subroutine
from ..problem.rows import model_indices
from ..waveforms.batches import BATCH
from .embedding import tapered
from .match import pair_mismatch, workspace
from .space import Space
from .tracks import Tracks

_STEP = 1e-5
# A move this long in the chart costs a whole template radius, even where the waveform hardly
# changes. It keeps steps along degenerate directions short enough to be nearly linear.
_LONGEST_MOVE = 0.25
_GAUSS_NEWTON_STEPS = 3


class Frames:
    def __init__(self, space: Space, points: Points, tracks: Tracks) -> None:
        """`tracks` are those of the points, followed by any that never move."""
        self.space, self.points, self.tracks = space, points, tracks
        count, size = len(points), len(space.chart.free)
        self.start = np.ascontiguousarray(points[:, space.chart.free])
        self.axes = np.empty((count, size, 2 * NODES), np.float32)
        self.to_chart = np.empty((count, size, size))  # [point, axis, free coordinate]
        self._weights = np.empty((count, 2 * NODES), np.float32)
        self._damping = np.sqrt(space.mismatch) / _LONGEST_MOVE
        for start in range(0, count, BATCH):
            self._differentiate(slice(start, min(start + BATCH, count)))

    def move(self, steps: Steps) -> tuple[Indices, Points, Tracks]:
        """Take the steps by Gauss-Newton: the rows that arrived, their points and tracks."""
        rows = np.flatnonzero(steps.any(axis=1))
        parts = [
            self._move(rows[start : start + BATCH], steps[rows[start : start + BATCH]])
            for start in range(0, len(rows), BATCH)
        ]
        if not parts:
            return rows, self.points[rows], self.tracks.take(rows)
        arrived, points, *columns = (np.concatenate(column) for column in zip(*parts))
        return arrived, points, Tracks(*columns)

    def _differentiate(self, rows: slice) -> None:
        space, points, here = self.space, self.points[rows], self.tracks.take(rows)
        free = space.chart.free
        vectors = np.zeros((len(points), len(free), 2 * NODES + len(free)))
        model = model_indices(space.problem, space.chart.parameters(points))
        for axis, column in enumerate(free):
            moved, step = space.chart.stepped(points, column, _STEP)
            there = space.tracker({**space.chart.parameters(moved), "model": model})
            vectors[:, axis, :NODES] = (there.phase - here.phase) / step[:, None]
            vectors[:, axis, NODES : 2 * NODES] = (there.amplitude - here.amplitude) / step[:, None]
            vectors[:, axis, 2 * NODES + axis] = self._damping
        weights, _ = orthonormalise(
            vectors,
            tapered(here.amplitude**2, space.mismatch),
            space.tracker.quadrature.frequencies,
        )
        self.axes[rows], self._weights[rows] = vectors[:, :, : 2 * NODES], weights[:, : 2 * NODES]
        self.to_chart[rows] = vectors[:, :, 2 * NODES :] / self._damping

    def _move(self, rows: Indices, steps: Steps) -> tuple[Array, ...]:
        space, free = self.space, self.space.chart.free
        start, here = self.points[rows], self.tracks.take(rows)
        axes, to_chart, weights = self.axes[rows], self.to_chart[rows], self._weights[rows]
        f = space.tracker.quadrature.frequencies
        x = f - 2 * (weights[:, :NODES] @ f)[:, None]
        points, missing = start.copy(), steps
        for _ in range(_GAUSS_NEWTON_STEPS):
            points[:, free] = np.clip(points[:, free] + (missing[:, None] @ to_chart)[:, 0], 0, 1)
            there = space.tracks(points)
            phase = there.phase - here.phase
            phase -= 2 * (weights[:, :NODES] * phase).sum(axis=1)[:, None]
            lever = weights[:, :NODES] * x
            phase -= x * ((lever * phase).sum(axis=1) / (lever * x).sum(axis=1))[:, None]
            change = np.hstack([phase, there.amplitude - here.amplitude], dtype=np.float32)
            taken = (axes @ (weights * change)[:, :, None])[:, :, 0] + self._damping**2 * (
                to_chart @ (points - start)[:, free, None]
            )[:, :, 0]
            missing = steps - taken
        error = (weights * (change - (steps[:, None].astype(np.float32) @ axes)[:, 0]) ** 2).sum(1)
        arrived = (error < 0.5 * (steps**2).sum(axis=1)) & space.admits(points)
        return rows[arrived], points[arrived], *there.take(arrived)


def model_pairs(
    fixed: Tracks, frames: Frames, fixed_rows: Column, frame_rows: Column, patches: Column
) -> tuple[Column, Steps]:
    """Each pair's mismatch, and the centre c for which a step z of the framed waveform turns it
    into mismatch - |c|^2 + |z - c|^2."""
    mismatch = np.empty(len(patches), np.float32)
    centres = np.empty((len(patches), frames.axes.shape[1]), np.float32)
    _model_pairs(
        fixed,
        frames.tracks,
        frames.axes,
        fixed_rows,
        frame_rows,
        patches,
        frames.space.embedding.fits,
        workspace(),
        mismatch,
        centres,
    )
    return mismatch, centres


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


@kernel
def _model_pairs(
    fixed: Tracks,
    framed: Tracks,
    axes: Annotated[Array, "rows frame_axes 2*nodes"],
    fixed_rows: Column,
    frame_rows: Column,
    patches: Column,
    fits: Fits,
    work: Workspace,
    mismatch: Column,
    centres: Steps,
) -> None:
    for pair in range(len(patches)):
        i, j = fixed_rows[pair], frame_rows[pair]
        mismatch[pair] = pair_mismatch(fixed, i, framed, j, fits, patches[pair], work)
        for axis in range(centres.shape[1]):
            pull = single(0)
            if j < len(axes) and mismatch[pair] < 1:
                for k in range(NODES):
                    pull += (
                        work[1, k] * work[3, k] * axes[j, axis, k]
                        + fixed.amplitude[i, k] * work[2, k] * axes[j, axis, NODES + k]
                    )
            centres[pair, axis] = pull / 2
