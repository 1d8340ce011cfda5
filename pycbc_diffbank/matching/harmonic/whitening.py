"""Waveforms reduced to their whitened amplitude and unwrapped phase at the quadrature nodes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import NODES, Column, Pairs, Sampled, Table
from ...kernels import kernel
from ...kernels.memory import aligned_empty, rows_of
from ...parameters import default_value, row_count, take
from ...problem.durations import Durations
from ...problem.problem import Problem
from ...problem.rows import not_finite
from ...waveforms.sbank_durations import sbank_durations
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

    def __init__(self, problem: Problem, typical: Mapping[str, Column] | None = None) -> None:
        self.problem = problem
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
        whitened.span[:, 0] = rule.position(self.start_frequencies(table))
        whitened.span[:, 1] = rule.position(ends)
        log_f = np.log(rule.frequencies / self.problem.f_low, dtype=np.float32)
        bad = _whiten(amplitude, np.sqrt(rule.weights), log_f, whitened)
        if bad >= 0:
            raise not_finite(
                waveforms, table, bad, "NaN or infinite values, or no power in the band,"
            )
        return whitened

    def start_frequencies(self, table: Mapping[str, Column]) -> Column:
        """Each row's f_lower: its own if it has one, else what the problem asks for."""
        problem = self.problem
        if "f_lower" in table:
            return table["f_lower"]
        start = np.full(row_count(table), float(problem.f_low))
        if problem.keep_snr:
            power = self({**table, "f_lower": start}).amplitude.astype(float) ** 2
            lost = np.cumsum(power, axis=1) - (1 - problem.keep_snr**2)
            cell, rows = (lost > 0).argmax(axis=1), np.arange(len(power))
            start = self.quadrature.frequency(cell + 1 - lost[rows, cell] / power[rows, cell])
        if problem.cap_duration:
            start = np.maximum(start, Durations(problem, table).start_for(problem.cap_duration))
        return start

    def durations(self, table: Mapping[str, Column]) -> Column:
        """Those that the cuts apply to."""
        problem = self.problem
        if not row_count(table):
            return np.empty(0)
        start = self.start_frequencies(table)
        if problem.duration_estimate == "sbank":
            return sbank_durations(problem.waveforms.names(table), {**table, "f_lower": start})
        return Durations(problem, table).starting_at(start)

    def admits(self, table: Mapping[str, Column]) -> Column:
        """Which rows pass the cuts on duration."""
        problem = self.problem
        if not (problem.min_duration or problem.max_duration):
            return np.ones(row_count(table), bool)
        duration = self.durations(table)
        return (duration >= (problem.min_duration or 0)) & (
            duration <= (problem.max_duration or math.inf)
        )

    def completed(self, table: Mapping[str, Column]) -> Table:
        """The table with the model and f_lower that each row is given."""
        table = {name: column.copy() for name, column in table.items()}
        for waveform, rows, values, _ in self.problem.waveforms.groups(table):
            # A search would pass on those that a model does not take, and LALSuite refuse them.
            for name in table.keys() - values.keys() if waveform.formulas else ():
                table[name][rows] = default_value(name)
        return {
            **table,
            "model": self.problem.waveforms.model_indices(table),
            "f_lower": self.start_frequencies(table),
        }


def audible(problem: Problem, table: Table) -> Column:
    """Which rows have some of their waveform where the detector is sensitive."""
    position = Whitener(problem).quadrature.position
    return position(problem.waveforms.ends(table)) > position(table["f_lower"]) + 1e-6
