"""Where each waveform starts, and how long it then lasts."""

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Column, Table
from ..parameters import default_value, physical_columns, row_count
from ..problem.prepared import PreparedProblem
from ..problem.rows.durations import Durations
from .harmonic.quadrature import node_powers, quadrature


class Starts:
    def __init__(self, problem: PreparedProblem) -> None:
        self.problem, self._rule = problem, quadrature(problem.sensitivity)

    def frequencies(self, table: Mapping[str, Column]) -> Column:
        """Each row's f_lower: its own if it has one, else what the problem asks for."""
        problem = self.problem
        if "f_lower" in table:
            return table["f_lower"]
        start = np.full(row_count(table), float(problem.f_low))
        if problem.keep_snr:
            power = node_powers(problem, self._rule, table)
            power /= power.sum(axis=1, keepdims=True)
            lost = np.cumsum(power, axis=1) - (1 - problem.keep_snr**2)
            cell, rows = (lost > 0).argmax(axis=1), np.arange(len(power))
            start = self._rule.frequency(cell + 1 - lost[rows, cell] / power[rows, cell])
        if problem.cap_duration:
            start = np.maximum(start, Durations(problem, table).start_for(problem.cap_duration))
        return start

    def durations(self, table: Mapping[str, Column]) -> Column:
        """Those that the cuts apply to."""
        problem = self.problem
        if not row_count(table):
            return np.empty(0)
        start = self.frequencies(table)
        if problem.duration_estimate != "merger":
            return problem.estimated_durations({**table, "f_lower": start})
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
        for _, rows, values, _ in self.problem.waveforms.groups(table):
            # A search would pass on those that a model does not take, and LALSuite refuse them.
            for name in physical_columns(table).keys() - values.keys():
                table[name][rows] = default_value(name)
        return {
            **table,
            "model": self.problem.waveforms.model_indices(table),
            "f_lower": self.frequencies(table),
        }


def audible(problem: PreparedProblem, table: Table) -> Column:
    """Which rows have some of their waveform where the detector is sensitive."""
    position = quadrature(problem.sensitivity).position
    return position(problem.waveforms.ends(table)) > position(table["f_lower"]) + 1e-6
