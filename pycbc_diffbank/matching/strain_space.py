"""The space of waveforms with several harmonics, or with none that is smooth."""

import logging
import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Column, Frequencies, Points, Table
from ..problem.problem import Problem
from ..problem.slabs import Slab
from .neighbours import Located
from .space import REACH, Expense, Space
from .strain_match import StrainIndex, aligned
from .strains import Sampling, Strains, StrainTracker

_TYPICAL = 32
_COUNTS = (64, 96, 128, 192, 256, 384, 512, 768)
_ERROR = 0.018  # of a mismatch, root mean square, from sampling sparsely
_DIFFERENCE = 0.005  # the distance of a step that finds a derivative
_LONGEST_DIFFERENCE = 0.01  # in the chart

log = logging.getLogger(__name__)


class StrainSpace(Space):
    def __init__(self, problem: Problem, slab: Slab, expense: Expense) -> None:
        super().__init__(problem, slab)
        self.expense = expense
        points = self.typical(_TYPICAL)
        table = self._table(points)
        sampling = Sampling(problem, table)
        self.strain_tracker = StrainTracker(sampling, sampling.bins(_COUNTS[4]))
        self.steps = np.full(self.chart.width - 1, _LONGEST_DIFFERENCE)
        for column in self.chart.free:
            self._fit_step(points[: _TYPICAL // 4], column)
        self.strain_tracker = self._sparsest(sampling, points)

    @property
    def lever(self) -> Frequencies:
        return self.strain_tracker.lever

    def tracks_of(self, table: Mapping[str, Column]) -> Strains:
        return self.strain_tracker({**table, "f_lower": self.tracker.start_frequencies(table)})

    def located(self, tracks: Strains) -> Located:
        return Located(tracks, np.zeros(tracks.rows, np.int64), tracks.scale[:, None])

    def index(self, templates: Strains, reach: float = REACH) -> StrainIndex:
        return StrainIndex(self.lever, templates, reach * self.mismatch, self.mismatch)

    def cells(self, located: Located, size: float) -> Column:
        """In so many dimensions, only copies lie close by chance."""
        bits = (
            located.tracks.values[:, :: max(len(self.lever) // 8, 1)]
            .view(np.int32)
            .astype(np.int64)
        )
        return bits @ (np.random.default_rng(0).integers(1, 2**62, bits.shape[1]) | 1)

    def radius_along(self, column: int) -> float:
        """About how far a template reaches along one coordinate alone."""
        return float(self.steps[column] * math.sqrt(self.mismatch) / _DIFFERENCE)

    def _table(self, points: Points) -> Table:
        table = self.chart.parameters(points)
        return table | {"f_lower": self.tracker.start_frequencies(table)}

    def _distances(self, first: Strains, second: Strains, lever: Frequencies) -> Column:
        rows = np.arange(first.rows)
        turned = aligned(first, rows, second, rows, lever)[1]
        return np.linalg.norm(turned - second.values, axis=1) / math.sqrt(2)

    def _fit_step(self, points: Points, column: int) -> None:
        here = self.tracks(points)
        for _ in range(4):
            there = self.tracks(self.chart.stepped(points, column, self.steps[column])[0])
            distance = float(np.median(self._distances(here, there, self.lever)))
            self.steps[column] *= _DIFFERENCE / max(distance, _DIFFERENCE)
            if distance < 0.1:
                break

    def _sparsest(self, sampling: Sampling, points: Points) -> StrainTracker:
        """The fewest frequencies that get the mismatches of some neighbours right."""
        rng, here = np.random.default_rng(0), self.tracks(points)
        moves = np.pad(
            rng.standard_normal((len(points), len(self.steps))) * self.steps, ((0, 0), (0, 1))
        )

        def moved(factor: Column) -> Points:
            others = points + moves * factor[:, None]
            others[:, :-1] = np.clip(others[:, :-1], 0, 1)
            return np.where(self.admits(others)[:, None], others, points)

        near = self._distances(here, self.tracks(moved(np.ones(len(points)))), self.lever)
        tables = (
            self._table(points),
            self._table(moved(math.sqrt(self.mismatch) / np.maximum(near, 1e-3))),
        )
        raw = sampling.strains, self.problem.waveforms.strains(tables[1], sampling.fine)

        def mismatches(tracker: StrainTracker) -> Column:
            places = np.searchsorted(sampling.fine.frequencies, tracker.bins.frequencies)
            first, second = (
                tracker.whitened(part[:, places], table) for part, table in zip(raw, tables)
            )
            return self._distances(first, second, tracker.lever) ** 2

        finest, rows = StrainTracker(sampling, sampling.fine), np.arange(len(points))
        first, second = (finest.whitened(part, table) for part, table in zip(raw, tables))
        exact, turned = aligned(first, rows, second, rows, finest.lever)
        differences = (
            sum(np.split((turned - second.values) ** 2, 2, axis=1))
            / np.maximum(exact, self.mismatch)[:, None]
        )
        for count in _COUNTS:
            tracker = StrainTracker(sampling, sampling.bins(count, differences + 1e-30))
            errors = (mismatches(tracker) - exact) / np.maximum(exact, self.mismatch)
            # The worst two may be pairs that straddle a jump, and no sampling mends those.
            if (
                np.sort(errors**2 * (exact < 4 * self.mismatch))[: max(len(errors) - 2, 1)].mean()
                < _ERROR**2
            ):
                break
        log.info(
            "Strains are sampled at %d frequencies.",
            len(tracker.lever),
        )
        return tracker
