"""Frames for waveforms: a change is that of the phase, then that of the unit amplitude."""

import numpy as np

from ...arrays import NODES, Column, Indices, Neighbours, Points, Steps, ToChart
from ...kernels import kernel
from ..domain import Domain
from ..frames import Axes, Centres, Frames
from ..index import Located
from .embedding import Embedding, tapered
from .whitening import ROWS_AT_ONCE, Harmonics

_STEP = 1e-5
_frames, _progress, _pairs = map(kernel, ("harmonic_frames", "harmonic_progress", "harmonic_pairs"))


class HarmonicFrames(Frames[Harmonics]):
    gauss_newton_steps = 3
    waveforms_at_once = ROWS_AT_ONCE

    def __init__(
        self,
        space: Domain[Harmonics],
        embedding: Embedding,
        points: Points,
        whitened: Harmonics,
        wanted: Column | None = None,
    ) -> None:
        self._f, self._fits = embedding.frequencies, embedding.fits
        self._power = np.empty((len(points), NODES))
        super().__init__(space, points, whitened, 2 * NODES, wanted)

    def pairs(
        self, points: Located, candidates: Neighbours, templates: Harmonics | None = None
    ) -> tuple[Neighbours, Centres]:
        found = self._no_pairs(candidates)
        _pairs(
            points.whitened if templates is None else templates,
            self.whitened,
            self.axes,
            candidates,
            templates is not None,
            points.patches,
            self._fits,
            *found,
        )
        return found

    def _step(self, column: int) -> float:
        return _STEP

    def _orthonormalise(
        self, rows: Indices, stepped: Harmonics, steps: Column
    ) -> tuple[Axes, ToChart]:
        here, size = self.whitened.take(rows), self.axes.shape[1]
        power = tapered(here.amplitude**2, self.space.mismatch).astype(float)
        power /= power.sum(axis=1, keepdims=True)  # in double precision, as phases are large
        self._power[rows] = power
        found = (
            np.empty((len(rows), size, 2 * NODES), np.float32),
            np.empty((len(rows), size, size)),
        )
        _frames(here, stepped, steps, self._damping, power, self._f, *found)
        return found

    def _progress(self, rows: Indices, there: Harmonics, steps: Steps) -> tuple[Steps, Column]:
        found = np.empty(steps.shape), np.empty(len(rows))
        _progress(rows, self.whitened, there, self.axes, self._power, self._f, steps, *found)
        return found
