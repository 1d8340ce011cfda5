"""Waveforms reduced to their whitened amplitude and unwrapped phase at the quadrature nodes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import NODES, Column, Pairs, Sampled
from ...kernels import kernel
from ...kernels.memory import aligned_empty, rows_of
from ...parameters import row_count, take
from ...problem.prepared import PreparedProblem
from ...problem.rows.waveforms import not_finite
from ..starts import Starts
from .quadrature import Quadrature, quadrature

ROWS_AT_ONCE = 4096  # enough for NumPy to be quick, few enough for the processor's cache
_whiten = kernel("whiten")


class Harmonics(NamedTuple):
    amplitude: Sampled  # (rows, NODES) float32, each row of unit length
    phase: Sampled  # (rows, NODES)
    span: Pairs  # (rows, 2): the quadrature positions at which the waveform starts and ends
    shape: Pairs  # (rows, 2): the mean of log f and the log of its spread, weighted by power

    @property
    def rows(self) -> int:
        return len(self.phase)

    def take(self, rows: Any) -> "Harmonics":
        return Harmonics(*(rows_of(column, rows) for column in self))

    def assign(self, rows: Any, other: "Harmonics") -> None:
        for column, values in zip(self, other):
            column[rows] = values


def _empty(phase: Sampled) -> Harmonics:
    return Harmonics(aligned_empty(phase.shape, np.float32), phase, *np.empty((2, len(phase), 2)))


class Whitener:
    """Makes the waveforms of one problem, on nodes that suit the given typical binaries."""

    def __init__(
        self, problem: PreparedProblem, typical: Mapping[str, Column] | None = None
    ) -> None:
        self.problem, self._starts = problem, Starts(problem)
        self.quadrature: Quadrature = quadrature(problem.sensitivity)
        if typical is not None:
            rule = self.quadrature
            power = self(typical).amplitude.astype(float) ** 2
            relative = power.max(axis=0) * rule.frequencies ** (7 / 3) / rule.weights
            relative[1:] = np.maximum(relative[1:], relative[:-1])  # an end may lie past its node
            self.quadrature = quadrature(problem.sensitivity, (rule.frequencies, relative))

    def __call__(self, table: Mapping[str, Column]) -> Harmonics:
        count = row_count(table)
        if count <= ROWS_AT_ONCE:
            return self._batch(table)
        whitened = _empty(aligned_empty((count, NODES), float))
        for start in range(0, count, ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            whitened.assign(rows, self._batch(take(table, rows)))
        return whitened

    def _batch(self, table: Mapping[str, Column]) -> Harmonics:
        rule, waveforms = self.quadrature, self.problem.waveforms
        if not row_count(table):
            return _empty(np.empty((0, NODES)))
        amplitude, phase, ends = waveforms.sampled(table, rule.frequencies, relative=True)
        whitened = _empty(np.require(phase, float, ["C", "W"]))
        whitened.span[:, 0] = rule.position(self._starts.frequencies(table))
        whitened.span[:, 1] = rule.position(ends)
        log_f = np.log(rule.frequencies / self.problem.f_low, dtype=np.float32)
        bad = _whiten(amplitude, np.sqrt(rule.weights), log_f, whitened)
        if bad >= 0:
            raise not_finite(
                waveforms, table, bad, "NaN or infinite values, or no power in the band,"
            )
        return whitened
