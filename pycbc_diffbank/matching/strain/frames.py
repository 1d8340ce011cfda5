"""Frames for strains: a change is the difference of two, once they are aligned."""

import numpy as np

from ...arrays import Column, Frequencies, Indices, Neighbours, Points, Sampled, Steps, ToChart
from ...kernels import kernel
from ..domain import Domain
from ..frames import Axes, Centres, Frames
from ..index import Located
from .index import StrainIndex, aligned
from .whitening import S, Strains

_PAIRS_AT_ONCE = 4096
_project = kernel("project_strains")


class StrainFrames(Frames[S]):
    gauss_newton_steps = 2
    waveforms_at_once = 2048

    def __init__(
        self,
        space: Domain,
        scaled_f: Frequencies,
        steps: Column,
        points: Points,
        whitened: S,
        wanted: Column | None,
    ) -> None:
        """`steps` are the lengths of finite differences along each coordinate."""
        self._scaled_f, self._steps = scaled_f, steps
        super().__init__(space, points, whitened, 2 * len(scaled_f), wanted)

    def _index(self, templates: S) -> StrainIndex:
        index = self.space.index(templates, np.inf)
        assert isinstance(index, StrainIndex)
        return index

    def _strains(self, whitened: S) -> Strains:
        return Strains(whitened.values, whitened.scale)

    def _met(self, points: S, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        """Each pair's mismatch, and its point turned to meet its framed template."""
        return aligned(points, point_rows, self.whitened, rows, self._scaled_f)

    def pairs(
        self, points: Located, candidates: Neighbours, templates: S | None = None
    ) -> tuple[Neighbours, Centres]:
        mismatch, centres = self._no_pairs(candidates)
        pairs = np.flatnonzero(candidates >= 0)
        own, other = pairs // candidates.shape[1], candidates.flat[pairs].astype(np.int64)
        frames, index = other, None
        if templates is not None:
            frames, index = own, self._index(templates)
        order = np.argsort(frames, kind="stable")  # each frame is then read once
        for start in range(0, len(order), _PAIRS_AT_ONCE):
            part = order[start : start + _PAIRS_AT_ONCE]
            mismatch.flat[pairs[part]], turned = (
                self._met(points.whitened, own[part], other[part])
                if index is None
                else index.turned(self.whitened, own[part], other[part])
            )
            _project(turned, self.axes, frames[part], pairs[part], centres)
        return mismatch, centres

    def _step(self, column: int) -> float:
        return float(self._steps[column])

    def _change(self, rows: Indices, there: S) -> Sampled:
        here, moved = self._strains(self.whitened), self._strains(there)
        return (
            aligned(moved, np.arange(moved.rows), here, rows, self._scaled_f)[1] - here.values[rows]
        )

    def _progress(self, rows: Indices, there: S, steps: Steps) -> tuple[Steps, Column]:
        change, axes = self._change(rows, there), self.axes[rows]
        left = change - (steps[:, None].astype(np.float32) @ axes)[:, 0]
        return (axes @ change[:, :, None])[:, :, 0] / 2, (left**2).sum(axis=1) / 2

    def _orthonormalise(self, rows: Indices, stepped: S, steps: Column) -> tuple[Axes, ToChart]:
        here = self._strains(self.whitened).take(rows)
        count, (size, width) = len(rows), self.axes.shape[1:]
        slopes = self._change(np.tile(rows, size), stepped) / steps[:, None]
        vectors = slopes.reshape(size, count, width).transpose(1, 0, 2)
        real, imaginary = np.split(here.values.astype(float), 2, axis=1)
        turn = np.hstack([-imaginary, real])
        delay = turn * np.tile(self._scaled_f, 2)
        delay -= turn * (turn * delay).sum(axis=1, keepdims=True)
        delay /= np.maximum(np.linalg.norm(delay, axis=1, keepdims=True), 1e-30)
        idle = np.stack([here.values, turn, delay], axis=1)
        vectors = vectors - vectors @ idle.transpose(0, 2, 1) @ idle
        gram = vectors @ vectors.transpose(0, 2, 1) / 2 + self._damping**2 * np.eye(size)
        to_chart = np.linalg.inv(np.linalg.cholesky(gram))
        return to_chart @ vectors, to_chart
