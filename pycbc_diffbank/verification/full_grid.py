"""Matches on a full frequency grid, for where few frequencies are not enough.

The grid can be coarse because only the product of two like waveforms has to be resolved.
"""

from functools import lru_cache

import numpy as np

from ..arrays import Frequencies, Indices, Table
from ..geometry.metric import peak_overlap
from ..matching.strains import fine_bins
from ..parameters import take
from ..problem.problem import Problem


class FullGrid:
    def __init__(self, problem: Problem, templates: Table) -> None:
        self._problem, self._bins = problem, fine_bins(problem)
        self._root_weight = np.sqrt(problem.sensitivity.weights(self._bins.frequencies))
        self._template = lru_cache(4096)(lambda row: self._whitened(templates, row))

    def best(self, signals: Table, signal: int, rows: Indices) -> tuple[float, int]:
        """The best match of one signal with these templates, and the row that gives it."""
        strain = self._whitened(signals, signal)
        return max(
            (peak_overlap(strain * self._template(row).conj()), row) for row in rows.tolist()
        )

    def _whitened(self, table: Table, row: int) -> Frequencies:
        strain = (
            self._problem.waveforms.strains(take(table, [row]), self._bins)[0] * self._root_weight
        )
        return (strain / (np.linalg.norm(strain) or 1.0)).astype(np.complex64)
