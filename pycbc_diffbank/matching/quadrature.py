"""Integrals over the band from a few frequencies, and where each waveform starts within it.

A `Quadrature` has the nodes at which waveforms of one harmonic are matched. `Starts` uses it to
find each row's f_lower under --keep-snr, and applies the cap and the cuts on duration.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import NODES, Array, Column, Frequencies, Sampled, Table
from ..core.parameters import default_value, physical_columns, row_count
from ..noise.spectrum import Sensitivity
from ..problem.prepared import PreparedProblem
from ..searches.rows import Durations

# ------------------------------------------------------------
# A few frequencies that stand for the whole band.
#
# The noise weight has narrow lines, but what it multiplies is smooth. So the band is cut into
# panels, and each gets the Gauss rule of the measure f^(-7/3) df / S(f), lines and all.

_PER_PANEL = 2
_POWER_EXPONENT = 0.35  # node density follows this power of the signal power per log frequency
_CELLS = 512


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The integral of x(f) df / S(f) is sum(weights * x(frequencies)), up to one constant."""

    frequencies: Frequencies
    weights: Frequencies
    _edges: Frequencies
    _positions: Frequencies

    def position(self, frequency: Array) -> Array:
        """Return how many nodes' worth of the measure lies below a frequency: 0 to NODES."""
        return np.interp(frequency, self._edges, self._positions)

    def frequency(self, position: Frequencies) -> Frequencies:
        """Return the frequency in Hz at a `position`."""
        return np.interp(position, self._positions, self._edges)


def quadrature(
    sensitivity: Sensitivity, envelope: tuple[Frequencies, Frequencies] | None = None
) -> Quadrature:
    """Return the rule for signals of the given (frequencies, power relative to an inspiral's)."""
    f = sensitivity.centres
    measure = sensitivity.inverse_psd * (f / f[0]) ** (-7 / 3)
    power = measure if envelope is None else measure * np.interp(f, *envelope)
    live = np.flatnonzero(measure > 0)
    panels = np.split(live, _panel_starts(f[live], power[live]))
    rules = [_gauss_rule(np.log(f[rows]), measure[rows]) for rows in panels]
    nodes, masses = (
        np.exp(np.concatenate([r[0] for r in rules])),
        np.concatenate([r[1] for r in rules]),
    )
    positions = np.interp(
        np.append(0, np.cumsum(measure)), np.append(0, np.cumsum(masses)), np.arange(NODES + 1)
    )
    # A coarser table makes look-ups quick; the measure of one of its cells is negligible.
    kept = np.unique(
        np.append(np.searchsorted(positions, np.linspace(0, NODES, 16 * NODES)[1:-1]), [0, len(f)])
    )
    positions[-1] = NODES
    return Quadrature(
        nodes, masses * (nodes / f[0]) ** (7 / 3), sensitivity.edges[kept], positions[kept]
    )


def _panel_starts(f: Frequencies, power: Frequencies) -> Frequencies:
    """Return the bins at which panels start: closest where the signal's power is."""
    cell = (np.log(f / f[0]) / np.log(f[-1] / f[0]) * (_CELLS - 1)).astype(int)
    share = np.bincount(cell, power) ** _POWER_EXPONENT
    share += 0.02 * share.mean()
    progress = np.cumsum((share / np.maximum(np.bincount(cell), 1))[cell])
    count = NODES // _PER_PANEL
    # What lies below all the signals' starts gets a panel of its own. In one that they shared, the
    # nodes would lie where no signal is, and matches would be understated.
    if first := int((power > 0).argmax()):
        progress = np.maximum(progress - progress[first], 0)
        progress[first:] += progress[-1] / (count - 1) * (1 + 1e-9)
    starts = np.searchsorted(progress, progress[-1] * np.arange(1, count) / count)
    # Every panel needs as many bins as it has nodes.
    least = _PER_PANEL * np.arange(1, count)
    return least + np.minimum(
        np.maximum.accumulate(np.maximum(starts - least, 0)), max(len(f) - NODES, 0)
    )


def _gauss_rule(x: Frequencies, measure: Frequencies) -> tuple[Frequencies, Frequencies]:
    """Return a measure's Gauss nodes and weights (Golub and Welsch 1969), from the Stieltjes
    recurrence.
    """
    total = measure.sum()
    jacobi = np.zeros((_PER_PANEL, _PER_PANEL))
    previous, current, coupling = np.zeros_like(x), np.sqrt(measure / total), 0.0
    for order in range(_PER_PANEL):
        jacobi[order, order] = (x * current**2).sum()
        following = (x - jacobi[order, order]) * current - coupling * previous
        coupling = float(np.sqrt((following**2).sum()))
        if order + 1 < _PER_PANEL:
            jacobi[order + 1, order] = coupling
            previous, current = current, following / coupling
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, total * vectors[0] ** 2


def node_powers(problem: PreparedProblem, rule: Quadrature, table: Mapping[str, Column]) -> Sampled:
    """Return what each node adds to the squared SNR of rows with one harmonic."""
    amplitude, _, ends = problem.waveforms.sampled(table, rule.frequencies)
    span = rule.position(np.column_stack([table.get("f_lower", np.zeros(len(ends))), ends]))
    share = np.diff(np.clip(span[:, :, None] - np.arange(NODES), 0, 1), axis=1)[:, 0]
    return np.where(share > 0, amplitude, 0.0) ** 2 * share * rule.weights


# ------------------------------------------------------------
# Where each waveform starts, and how long it then lasts.


class Starts:
    """The lower frequencies and durations that a problem gives its rows."""

    def __init__(self, problem: PreparedProblem) -> None:
        self.problem, self._rule = problem, quadrature(problem.sensitivity)

    def frequencies(
        self, table: Mapping[str, Column], known: tuple[Frequencies, Sampled] | None = None
    ) -> Column:
        """Return each row's f_lower: its own if it has one, else what the problem asks for.

        With `known` frequencies and the rows' phases there, a cap is found from those alone. That
        is good enough for a fast match, and spares making the waveforms a second time.
        """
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
            start = np.maximum(
                start, Durations(problem, table, known).start_for(problem.cap_duration)
            )
        return start

    def durations(self, table: Mapping[str, Column]) -> Column:
        """Return the durations in seconds that the problem's cuts apply to."""
        problem = self.problem
        if not row_count(table):
            return np.empty(0)
        start = self.frequencies(table)
        if problem.duration_estimate != "merger":
            return problem.estimated_durations({**table, "f_lower": start})
        return Durations(problem, table).starting_at(start)

    def admits(self, table: Mapping[str, Column]) -> Column:
        """Return which rows pass the cuts on duration."""
        problem = self.problem
        if not (problem.min_duration or problem.max_duration):
            return np.ones(row_count(table), bool)
        duration = self.durations(table)
        return (duration >= (problem.min_duration or 0)) & (
            duration <= (problem.max_duration or math.inf)
        )

    def completed(self, table: Mapping[str, Column]) -> Table:
        """Return the table with the model and f_lower that each row is given."""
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


def reaches_band(problem: PreparedProblem, table: Table) -> Column:
    """Return which rows have some of their waveform where the detector is sensitive."""
    position = quadrature(problem.sensitivity).position
    return position(problem.waveforms.ends(table)) > position(table["f_lower"]) + 1e-6
