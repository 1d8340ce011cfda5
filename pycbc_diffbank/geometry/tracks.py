"""Waveforms reduced to their whitened amplitude and unwrapped phase at the quadrature nodes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..parameters import Array, Table, row_count, take
from .compiled import kernel
from .durations import Durations
from .evaluation import BATCH, amplitudes_and_phases, end_frequencies, model_indices, not_finite
from .problem import Problem, sensitivity_of
from .quadrature import NODES, Quadrature, quadrature


class Tracks(NamedTuple):
    amplitude: Array  # (rows, NODES) float32, each row of unit length
    phase: Array  # (rows, NODES)
    span: Array  # (rows, 2): the quadrature positions at which the waveform starts and ends
    shape: Array  # (rows, 2): the mean of log f and the log of its spread, weighted by power

    @property
    def rows(self) -> int:
        return len(self.phase)

    def take(self, rows: Any) -> "Tracks":
        return Tracks(*(np.ascontiguousarray(column[rows]) for column in self))

    def assign(self, rows: Any, other: "Tracks") -> None:
        for column, values in zip(self, other):
            column[rows] = values


def join_tracks(parts: Sequence[Tracks]) -> Tracks:
    return Tracks(*(np.concatenate(columns) for columns in zip(*parts)))


class Tracker:
    """Makes the tracks of one problem, on nodes that suit the given typical binaries."""

    def __init__(self, problem: Problem, typical: Mapping[str, Array] | None = None) -> None:
        self.problem = problem
        self.quadrature: Quadrature = quadrature(sensitivity_of(problem))
        if typical is not None:
            rule = self.quadrature
            power = self(typical).amplitude.astype(float) ** 2
            relative = np.quantile(power, 0.98, axis=0) * rule.frequencies ** (7 / 3) / rule.weights
            self.quadrature = quadrature(sensitivity_of(problem), (rule.frequencies, relative))

    def __call__(self, table: Mapping[str, Array]) -> Tracks:
        count, rule = row_count(table), self.quadrature
        tracks = Tracks(np.empty((count, NODES), np.float32), np.empty((count, NODES)),
                        np.empty((count, 2)), np.empty((count, 2)))
        tracks.span[:, 0] = rule.position(self.start_frequencies(table))
        tracks.span[:, 1] = rule.position(end_frequencies(self.problem, table))
        root_weight, log_f = np.sqrt(rule.weights), np.log(rule.frequencies)
        for start in range(0, count, BATCH):  # a batch stays in the processor's cache
            rows = slice(start, start + BATCH)
            amplitude, phase = amplitudes_and_phases(self.problem, take(table, rows),
                                                     rule.frequencies)
            bad = _whiten(amplitude, phase, root_weight, log_f, *tracks.take(rows))
            if bad >= 0:
                raise not_finite(self.problem, table, start + bad,
                                 "NaN or infinite values, or no power in the band,")
        return tracks

    def start_frequencies(self, table: Mapping[str, Array]) -> Array:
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

    def admits(self, table: Mapping[str, Array]) -> Array:
        """Which rows pass the cuts on duration."""
        problem = self.problem
        if not (problem.min_duration or problem.max_duration):
            return np.ones(row_count(table), bool)
        duration = Durations(problem, table).starting_at(self.start_frequencies(table))
        return (duration >= (problem.min_duration or 0)) & (
            duration <= (problem.max_duration or math.inf))

    def completed(self, table: Mapping[str, Array]) -> Table:
        """The table with the model and f_lower that each row is given."""
        return {**table, "model": model_indices(self.problem, table),
                "f_lower": self.start_frequencies(table)}


@kernel
def _whiten(raw_amplitude: Array, raw_phase: Array, root_weight: Array, log_f: Array,
            amplitude: Array, phase: Array, span: Array, shape: Array) -> int:
    """Fill in tracks; the first row that is unusable, or -1."""
    for row in range(len(phase)):
        start, end = span[row, 0], span[row, 1]
        total = first = second = check = 0.0
        for k in range(NODES):
            share = min(max(end - k, 0.0), 1.0) - min(max(start - k, 0.0), 1.0)
            value, angle = raw_amplitude[row, k] * root_weight[k], raw_phase[row, k]
            # A waveform need not be defined at a node that lies past its end.
            ignored = (end < k + 1) & ((value != value) | (angle != angle))
            power = 0.0 if ignored | (share <= 0) else value * value * share
            angle = 0.0 if ignored else angle
            raw_amplitude[row, k], phase[row, k] = power, angle
            total += power
            first += power * log_f[k]
            second += power * log_f[k] * log_f[k]
            check += abs(angle)
        if not (0 < total < math.inf and check < math.inf):
            return row
        for k in range(NODES):
            amplitude[row, k] = np.sqrt(np.float32(raw_amplitude[row, k] / total))
        shape[row, 0] = first / total
        shape[row, 1] = math.log(max(second / total - (first / total) ** 2, 1e-6)) / 2
    return -1
