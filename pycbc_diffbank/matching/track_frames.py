"""Frames for tracks: a change is that of the phase, then that of the unit amplitude."""

from typing import Annotated

import numpy as np

from ..arrays import NODES, Array, Column, Fits, Indices, Points, Sampled, Steps, Workspace
from ..geometry.jacobian import orthonormalise
from ..kernels import kernel, single
from .embedding import tapered
from .frames import Frames
from .match import pair_mismatch, workspace
from .space import TrackSpace
from .tracks import Tracks

_STEP = 1e-5


class TrackFrames(Frames):
    space: TrackSpace

    def __init__(self, space: TrackSpace, points: Points, tracks: Tracks) -> None:
        super().__init__(space, points, tracks, 2 * NODES)

    def pairs(
        self, fixed: Tracks, fixed_rows: Indices, frame_rows: Indices, patches: Column
    ) -> tuple[Column, Steps]:
        mismatch = np.empty(len(patches), np.float32)
        centres = np.empty((len(patches), self.axes.shape[1]), np.float32)
        _model_pairs(
            fixed,
            self.tracks,
            self.axes,
            fixed_rows,
            frame_rows,
            patches,
            self.space.embedding.fits,
            workspace(),
            mismatch,
            centres,
        )
        return mismatch, centres

    def _step(self, column: int) -> float:
        return _STEP

    def _change(self, here: Tracks, there: Tracks, weights: Sampled | None = None) -> Sampled:
        phase = there.phase - here.phase
        if weights is not None:
            f, power = self.space.tracker.quadrature.frequencies, 2 * weights[:, :NODES]
            x = f - (power @ f)[:, None]
            phase -= (power * phase).sum(axis=1)[:, None]
            phase -= x * ((power * x * phase).sum(axis=1) / (power * x * x).sum(axis=1))[:, None]
        return np.hstack([phase, there.amplitude - here.amplitude])

    def _orthonormalise(
        self, vectors: Annotated[Array, "rows axes terms"], here: Tracks
    ) -> Sampled:
        power = tapered(here.amplitude**2, self.space.mismatch)
        return orthonormalise(vectors, power, self.space.tracker.quadrature.frequencies)[0]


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
