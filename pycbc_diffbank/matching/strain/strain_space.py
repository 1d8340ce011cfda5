"""The `Space` of waveforms of any kind, with its `Frames` and the survey's `Lines`.

space.py says what each of those must do. The strains come from whitening.py, and the index from
shortlists.py.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from ...core.arrays import (
    Array,
    Column,
    Frequencies,
    Indices,
    Neighbours,
    Points,
    Sampled,
    Steps,
    Table,
    ToChart,
)
from ...core.parameters import ORIENTATION, row_count, take
from ...core.provenance import table_digest
from ...kernels import kernel
from ...problem.prepared import PreparedProblem
from ...problem.regions.chart import Slab, piece_of
from ...waveforms.remembering import remembered
from ..space import REACH, Axes, Centres, Domain, Embedded, Frames, Lines, Space, join_whitened
from .shortlists import StrainIndex, aligned, embedded_strains
from .whitening import S, Sampling, Strains, StrainWhitener, WithStrains, finer_for

# ------------------------------------------------------------
# Frames for strains: a change is the difference of two, once they are aligned.

_PAIRS_AT_ONCE = 4096
_project = kernel("project_strains")


class StrainFrames(Frames[S]):
    """Frames whose axes are changes of the whitened strain."""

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
        """Return each pair's mismatch, and its point turned to meet its framed template."""
        return aligned(points, point_rows, self.whitened, rows, self._scaled_f)

    def pairs(
        self, points: Embedded, candidates: Neighbours, templates: S | None = None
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
        """Return how the strains `there` differ from those of these rows, once they are aligned."""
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


# ------------------------------------------------------------
# Lines through a region of strains. With no embedding, each is tried at one random place.


class StrainLines(Lines):
    """Lines whose length inside a ball is estimated from one random point on each."""

    def __init__(
        self, space: Domain, radius: float, points: Points, rng: np.random.Generator
    ) -> None:
        """A template reaches about `radius` along the first coordinate alone."""
        self._space, self.points = space, points
        self.lengths = np.ptp(space.chart.scale_range[piece_of(points)], axis=1)
        self._own = min(radius, 0.5)
        # The offsets' density is flat within a template's own reach, and falls as 1 / offset.
        span = math.asinh(1 / self._own)
        self._offsets = self._own * np.sinh(rng.uniform(-span, span, len(points)))
        self._stands_for = 2 * span * np.hypot(self._own, self._offsets)
        tried = points.copy()
        tried[:, 0] += self._offsets
        self._inside = (tried[:, 0] >= 0) & (tried[:, 0] <= 1)
        self._inside[self._inside] = space.admits(tried[self._inside])
        self._tried = space.whiten(tried[self._inside])

    def reaches(
        self, first: Annotated[Array, "anchors lines"], chords: Annotated[Array, "anchors lines"]
    ) -> Column:
        return (np.maximum(np.abs(first), self._own) * self.lengths * (chords > 0)).max(axis=1)

    def chords(
        self, anchors: slice
    ) -> tuple[Annotated[Array, "anchors lines"], Annotated[Array, "anchors lines"]]:
        space, embedded = self._space, self._space.embed(self.points[anchors])
        index = space.index(self._tried, 1.0)
        near = index.screening(embedded, 128)
        anchor, rank = np.nonzero(index.mismatches(embedded, near) <= space.mismatch)
        line = np.flatnonzero(self._inside)[near[anchor, rank]]
        first, chords = np.zeros((2, len(near), len(self.points)))
        first[anchor, line], chords[anchor, line] = self._offsets[line], self._stands_for[line]
        np.fill_diagonal(chords, 2 * self._own)
        np.fill_diagonal(first, 0)
        return first, chords


# ------------------------------------------------------------
# The space of waveforms with several harmonics, or with none that is smooth.

_MATCHING_SECONDS = 3e-4  # for a point, however quick its waveform
_SLOW_SECONDS = 1e-2  # for a waveform that is worth keeping in a checkpoint
_SLOW_AT_ONCE = 16
_TYPICAL = 32
_PAIRS, _MOSTLY = 128, 0.9  # of a binary's orientations; and the share of them that match
_SIBLINGS_PER_REFERENCE = 4  # at least; with more, the binaries themselves would be too few
_STEP_FREQUENCIES = 256  # at which the lengths of finite differences are found
_DIFFERENCE = 0.005  # the distance of a step that finds a derivative
_LONGEST_DIFFERENCE = 0.01  # in the chart


def strain_seconds(problem: PreparedProblem) -> float:
    """Return about what making and matching one strain costs."""
    return max(
        _MATCHING_SECONDS, *(waveform.seconds for waveform in problem.waveforms.rules.values)
    )


class StrainSpace(Space[S]):
    """For several harmonics, or a phase that is not smooth: complex strains at some hundred
    frequencies.
    """

    # Signals fill so many dimensions that misses fall off slowly, no two points share a cell, and
    # rare signals never stop turning up in hole searches. A template has so few points that all of
    # them tell its best place better than the deepest alone.
    margin, e_folding, points_per_cell, lloyd_steps, most_hole_searches = 0.12, 0.1, 0, 8, 1
    # Siblings are cheap beside a template's frame. Points near holes are mostly rare signals.
    points_per_template, near_holes = 50, 0.0
    # A ball takes several templates, and each of the survey's lines takes two waveforms.
    balls_per_slab, slices = 3000, 1
    whitener_kind = StrainWhitener

    def __init__(self, problem: PreparedProblem, slab: Slab) -> None:
        super().__init__(problem, slab)
        self.seconds = strain_seconds(problem)
        points = self.typical(_TYPICAL)
        table = self._table(points)
        sampling = Sampling(problem, table, finer_for(count := problem.resolution.frequencies))
        self.strain_whitener = StrainWhitener(sampling, sampling.bins(_STEP_FREQUENCIES))
        self.steps = np.full(self.chart.width - 1, _LONGEST_DIFFERENCE)
        for column in self.chart.free:
            self._fit_step(points[: _TYPICAL // 4], column)
        bins = sampling.bins(count, self._differences(sampling, points))
        self.strain_whitener = self.whitener_kind(sampling, bins, True)
        self._sampling = sampling

    @cached_property
    def _intrinsic(self) -> Column:
        """Which columns of a point do more than turn the binary."""
        bases, points = self._sampling.bases.values(), self.typical(_TYPICAL)
        angles = set.intersection(*(set(basis.angles) for basis in bases), {*ORIENTATION})
        angles = {"polarization", *(angles if bases else ())}
        intrinsic, here = np.ones(self.chart.width, bool), self.chart.parameters(points)
        for column in self.chart.free:
            there = self.chart.parameters(self.chart.stepped(points, column, 1e-3)[0])
            intrinsic[column] = any((here[x] != there[x]).any() for x in here.keys() - angles)
        return intrinsic

    @cached_property
    def _siblings(self) -> int:
        """How many orientations of one binary it pays to draw together."""
        if not (bases := self._sampling.bases) or self._intrinsic.all():
            return 1
        points = self.typical(_PAIRS * 2)
        first = points[: len(points) // 2]
        turned = self._turned(first, points[len(points) - len(first) :])
        apart = self._distances(self.whiten(first), self.whiten(turned), self.scaled_f) ** 2
        if (apart < self.mismatch).mean() > _MOSTLY:  # they would tell little more than one does
            return 1
        references = max(basis.size for basis in bases.values())
        return 1 << (_SIBLINGS_PER_REFERENCE * references - 1).bit_length()

    def as_siblings(self, points: Points) -> Points:
        eldest = np.arange(len(points)) // self._siblings * self._siblings
        return self._turned(points[eldest], points)

    def _turned(self, binaries: Points, others: Points) -> Points:
        """Return the binaries at the others' orientations; or the others, where that leaves the
        region.
        """
        turned = np.where(self._intrinsic, binaries, others)
        return np.where(self.admits(turned)[:, None], turned, others)

    @property
    def scaled_f(self) -> Frequencies:
        return self.strain_whitener.scaled_f

    def whiten_rows(self, table: Mapping[str, Column]) -> S:
        table = {**table, "f_lower": self.starts.frequencies(table)}
        if strain_seconds(self.problem) < _SLOW_SECONDS or not row_count(table):
            return self.strain_whitener(table)
        starts = range(0, row_count(table), _SLOW_AT_ONCE)
        parts = (take(table, slice(start, start + _SLOW_AT_ONCE)) for start in starts)
        kind = type(self.strain_whitener(take(table, slice(0))))
        return join_whitened(
            [
                kind(
                    *remembered(
                        "whitened", table_digest(part).encode(), partial(self.strain_whitener, part)
                    )
                )
                for part in parts
            ]
        )

    def frames(self, points: Points, whitened: S, wanted: Column | None = None) -> StrainFrames:
        return StrainFrames(self, self.scaled_f, self.steps, points, whitened, wanted)

    def signal_frames(self, points: Points, whitened: S) -> StrainFrames:
        return StrainFrames(self, self.scaled_f, self.steps, points, whitened, None)

    def lines(self, points: Points, rng: np.random.Generator) -> StrainLines:
        return StrainLines(
            self, float(self.steps[0]) * math.sqrt(self.mismatch) / _DIFFERENCE, points, rng
        )

    def embedded(self, whitened: S) -> Embedded:
        return embedded_strains(whitened)

    def index(self, templates: S, reach: float = REACH) -> StrainIndex:
        return StrainIndex(self.scaled_f, templates, reach * self.mismatch, self.mismatch)

    def cells(self, embedded: Embedded, size: float) -> Column:
        """In so many dimensions, only copies lie close by chance."""
        bits = (
            embedded.whitened.values[:, :: max(len(self.scaled_f) // 8, 1)]
            .view(np.int32)
            .astype(np.int64)
        )
        return bits @ (np.random.default_rng(0).integers(1, 2**62, bits.shape[1]) | 1)

    def _table(self, points: Points) -> Table:
        table = self.chart.parameters(points)
        return table | {"f_lower": self.starts.frequencies(table)}

    def _distances(self, first: WithStrains, second: WithStrains, scaled_f: Frequencies) -> Column:
        """Return the root of the mismatch between the strains in each row."""
        rows = np.arange(first.rows)
        turned = aligned(first, rows, second, rows, scaled_f)[1]
        return np.linalg.norm(turned - second.values, axis=1) / math.sqrt(2)

    def _fit_step(self, points: Points, column: int) -> None:
        """Shorten one coordinate's finite difference until it changes the strains only a little."""
        here = self.whiten(points)
        for _ in range(4):
            there = self.whiten(self.chart.stepped(points, column, self.steps[column])[0])
            distance = float(np.median(self._distances(here, there, self.scaled_f)))
            self.steps[column] *= _DIFFERENCE / max(distance, _DIFFERENCE)
            if distance < 0.1:
                break

    def _differences(self, sampling: Sampling, points: Points) -> Sampled:
        """Return the share of their mismatch at each fine frequency, for some pairs
        of neighbours.
        """
        rng, here = np.random.default_rng(0), self.whiten(points)
        moves = np.pad(
            rng.standard_normal((len(points), len(self.steps))) * self.steps, ((0, 0), (0, 1))
        )

        def moved(factor: Column) -> Points:
            others = points + moves * factor[:, None]
            others[:, :-1] = np.clip(others[:, :-1], 0, 1)
            return np.where(self.admits(others)[:, None], others, points)

        near = self._distances(here, self.whiten(moved(np.ones(len(points)))), self.scaled_f)
        tables = (
            self._table(points),
            self._table(moved(math.sqrt(self.mismatch) / np.maximum(near, 1e-3))),
        )
        raw = sampling.strains, self.problem.waveforms.strains(tables[1], sampling.fine)

        finest, rows = StrainWhitener(sampling, sampling.fine), np.arange(len(points))
        first, second = (finest.whitened(part, table) for part, table in zip(raw, tables))
        exact, turned = aligned(first, rows, second, rows, finest.scaled_f)
        squares = np.sum(np.split((turned - second.values) ** 2, 2, axis=1), axis=0)
        return squares / np.maximum(exact, self.mismatch)[:, None] + 1e-30
