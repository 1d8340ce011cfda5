"""The `Space` of waveforms with one harmonic, with its `Frames` and the survey's `Lines`.

space.py says what each of those must do. The waveforms come from embedding.py, and the index from
neighbours.py.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated

import numpy as np

from ...core.arrays import (
    DIMENSIONS,
    NODES,
    Array,
    Column,
    Frequencies,
    Indices,
    Neighbours,
    Points,
    Steps,
    ToChart,
)
from ...kernels import kernel
from ...problem.prepared import PreparedProblem
from ...problem.regions.chart import Slab, piece_of
from ..space import REACH, Axes, Centres, Domain, Embedded, Frames, Lines, Space
from .embedding import ROWS_AT_ONCE, Embedding, Harmonics, Whitener, tapered
from .neighbours import HarmonicIndex, embed

# ------------------------------------------------------------
# Frames for waveforms: a change is that of the phase, then that of the unit amplitude.

_STEP = 1e-5
_frames, _progress, _pairs = map(kernel, ("harmonic_frames", "harmonic_progress", "harmonic_pairs"))


class HarmonicFrames(Frames[Harmonics]):
    """Frames whose axes are changes of phase and amplitude at the nodes."""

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
        self, points: Embedded, candidates: Neighbours, templates: Harmonics | None = None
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


# ------------------------------------------------------------
# Lines through a region along its chirp scale, and the parts of them that a template covers.
#
# The phase is nearly linear in the chirp scale, so each sample point stands for a whole line, and
# the length of that line inside a template's ball is the root of a quadratic.

_LINE_STEP = 1e-3


class HarmonicLines(Lines):
    """Lines that are straight in one embedding of all the points."""

    def __init__(self, space: Domain[Harmonics], f: Frequencies, points: Points) -> None:
        chart = space.chart
        self._space, self.points = space, points
        low, high = chart.scale_range[piece_of(points)].T
        self.lengths = high - low  # in chirp scale
        self._stretch = chart.scale(points) / np.maximum(self.lengths, 1e-9 * low)
        ahead = points.copy()
        step = _LINE_STEP * np.minimum(self._stretch, 1) * np.where(points[:, 0] > 0.5, -1, 1)
        ahead[:, 0] += step
        here, there = space.whiten(points), space.whiten(ahead)
        embedding = Embedding(here, f, space.mismatch, np.inf)
        self._x = embedding.embed(here, 0, precision=np.float64)
        self._velocity = (embedding.embed(there, 0, precision=np.float64) - self._x) / step[:, None]

    def reaches(
        self, first: Annotated[Array, "anchors lines"], chords: Annotated[Array, "anchors lines"]
    ) -> Column:
        return (np.maximum(-first, first + chords) * self.lengths * (chords > 0)).max(axis=1)

    def chords(
        self, anchors: slice
    ) -> tuple[Annotated[Array, "anchors lines"], Annotated[Array, "anchors lines"]]:
        x, velocity, centres = self._x, self._velocity, self._x[anchors]
        speed = np.maximum((velocity**2).sum(axis=1), 1e-12)
        closest = (centres @ velocity.T - (x * velocity).sum(axis=1)) / speed
        distance = (centres**2).sum(axis=1)[:, None] + (x**2).sum(axis=1) - 2 * centres @ x.T
        allowed = self._space.allowed(self.points[anchors])
        half = np.sqrt(np.maximum((allowed[:, None] - distance) / speed + closest**2, 0))
        # The lines are straight only over a modest change of chirp scale.
        first = np.maximum(closest - half, np.maximum(-self.points[:, 0], -0.5 * self._stretch))
        last = np.minimum(closest + half, np.minimum(1 - self.points[:, 0], self._stretch))
        return first, np.maximum(last - first, 0)


# ------------------------------------------------------------
# The space of waveforms with one harmonic.

_HASH = np.random.default_rng(0).integers(1, 2**62, DIMENSIONS + 1) | 1
_cell_keys = kernel("cell_keys")


class HarmonicSpace(Space[Harmonics]):
    """For one harmonic: amplitude and phase at a few nodes, in flat embeddings."""

    # Signals fill two to four dimensions, where a dense cloud and clean hole searches are within
    # reach.
    margin, e_folding, points_per_cell, lloyd_steps, most_hole_searches = 0.13, 0.05, 14, 0, 12
    # A few of these points then lie at the edge of each template's reach.
    points_per_template, near_holes = 25, 0.2
    # Larger slabs leave the processor's cache. The survey's lines are formulas, and cost little.
    balls_per_slab, slices = 9000, 6

    def __init__(self, problem: PreparedProblem, slab: Slab = Slab()) -> None:  # noqa: B008
        super().__init__(problem, slab)
        self.seconds = max(one.seconds_for_harmonic for one in problem.waveforms.rules.values)
        self._typical = self.chart.parameters(self.typical(4096))
        self.whitener = Whitener(problem, self._typical)

    @cached_property
    def embedding(self) -> Embedding:
        return Embedding(
            self.whitener(self._typical), self.whitener.quadrature.frequencies, self.mismatch
        )

    def whiten_rows(self, table: Mapping[str, Column]) -> Harmonics:
        return self.whitener(table)

    def embedded(self, whitened: Harmonics) -> Embedded:
        return embed(self.embedding, whitened)

    def index(self, templates: Harmonics, reach: float = REACH) -> HarmonicIndex:
        return HarmonicIndex(self.embedding, templates, reach * self.mismatch)

    def cells(self, embedded: Embedded, size: float) -> Column:
        keys = np.empty(len(embedded.patches), np.int64)
        _cell_keys(embedded.coordinates, embedded.patches, size, _HASH, keys)
        return keys

    def frames(
        self, points: Points, whitened: Harmonics, wanted: Column | None = None
    ) -> HarmonicFrames:
        return HarmonicFrames(self, self.embedding, points, whitened, wanted)

    def lines(self, points: Points, rng: np.random.Generator) -> HarmonicLines:
        return HarmonicLines(self, self.whitener.quadrature.frequencies, points)
