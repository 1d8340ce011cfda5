"""Frames for strains: a change is the difference of two, once they are aligned."""

from typing import Annotated

import numpy as np

from ..arrays import Array, Column, Indices, Points, Sampled, Steps
from ..kernels import kernel, single
from .frames import Frames
from .strain_match import aligned
from .strain_space import StrainSpace
from .strains import Strains

_PAIRS_AT_ONCE = 4096


class StrainFrames(Frames):
    space: StrainSpace
    gauss_newton_steps = 2

    def __init__(self, space: StrainSpace, points: Points, tracks: Strains) -> None:
        super().__init__(space, points, tracks, 2 * len(space.lever))

    def pairs(
        self, fixed: Strains, fixed_rows: Indices, frame_rows: Indices, patches: Column
    ) -> tuple[Column, Steps]:
        mismatch = np.empty(len(patches), np.float32)
        centres = np.zeros((len(patches), self.axes.shape[1]), np.float32)
        order = np.argsort(frame_rows, kind="stable")  # each frame is then read once
        for start in range(0, len(order), _PAIRS_AT_ONCE):
            part = order[start : start + _PAIRS_AT_ONCE]
            mismatch[part], turned = aligned(
                fixed, fixed_rows[part], self.tracks, frame_rows[part], self.space.lever
            )
            _project(turned, self.axes, frame_rows[part], part, centres)
        return mismatch, centres

    def _step(self, column: int) -> float:
        return float(self.space.steps[column])

    def _change(self, here: Strains, there: Strains, weights: Sampled | None = None) -> Sampled:
        rows = np.arange(here.rows)
        return aligned(there, rows, here, rows, self.space.lever)[1] - here.values

    def _orthonormalise(
        self, vectors: Annotated[Array, "rows axes terms"], here: Strains
    ) -> Sampled:
        width = here.values.shape[1]
        real, imaginary = np.split(here.values.astype(float), 2, axis=1)
        turn = np.hstack([-imaginary, real])
        delay = turn * np.tile(self.space.lever, 2)
        delay -= turn * (turn * delay).sum(axis=1, keepdims=True)
        delay /= np.maximum(np.linalg.norm(delay, axis=1, keepdims=True), 1e-30)
        idle = np.stack([here.values, turn, delay], axis=1)
        vectors[:, :, :width] -= vectors[:, :, :width] @ idle.transpose(0, 2, 1) @ idle
        weights = np.where(np.arange(vectors.shape[2]) < width, 0.5, 1.0)
        gram = (vectors * weights) @ vectors.transpose(0, 2, 1)
        vectors[:] = np.linalg.inv(np.linalg.cholesky(gram)) @ vectors
        return np.broadcast_to(weights, (len(vectors), len(weights)))


@kernel
def _project(
    turned: Sampled,
    axes: Annotated[Array, "rows axes terms"],
    frames: Indices,
    pairs: Indices,
    centres: Steps,
) -> None:
    for row in range(len(turned)):
        frame = frames[row]
        for axis in range(centres.shape[1] if frame < len(axes) else 0):
            pull = single(0)
            for k in range(turned.shape[1]):
                pull += turned[row, k] * axes[frame, axis, k]
            centres[pairs[row], axis] = pull / 2
