"""A few frequencies that stand for the whole band.

The noise weight has narrow lines, but what it multiplies is smooth. So the band is cut into
panels, and each gets the Gauss rule of the measure f^(-7/3) df / S(f), lines and all.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import NODES, Array, Column, Frequencies, Sampled
from ...noise.spectrum import Sensitivity
from ...problem.prepared import PreparedProblem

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
        """How many nodes' worth of the measure lies below a frequency: 0 to NODES."""
        return np.interp(frequency, self._edges, self._positions)

    def frequency(self, position: Frequencies) -> Frequencies:
        return np.interp(position, self._positions, self._edges)


def quadrature(
    sensitivity: Sensitivity, envelope: tuple[Frequencies, Frequencies] | None = None
) -> Quadrature:
    """The rule for signals of the given (frequencies, power relative to an inspiral's)."""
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
    cell = (np.log(f / f[0]) / np.log(f[-1] / f[0]) * (_CELLS - 1)).astype(int)
    share = np.bincount(cell, power) ** _POWER_EXPONENT
    share += 0.02 * share.mean()
    progress = np.cumsum((share / np.maximum(np.bincount(cell), 1))[cell])
    count = NODES // _PER_PANEL
    starts = np.searchsorted(progress, progress[-1] * np.arange(1, count) / count)
    # Every panel needs as many bins as it has nodes.
    least = _PER_PANEL * np.arange(1, count)
    return least + np.minimum(
        np.maximum.accumulate(np.maximum(starts - least, 0)), max(len(f) - NODES, 0)
    )


def _gauss_rule(x: Frequencies, measure: Frequencies) -> tuple[Frequencies, Frequencies]:
    """Golub and Welsch's nodes and weights, from the Stieltjes recurrence."""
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
    """What each node adds to the squared SNR of rows with one harmonic."""
    amplitude, _, ends = problem.waveforms.sampled(table, rule.frequencies)
    span = rule.position(np.column_stack([table.get("f_lower", np.zeros(len(ends))), ends]))
    share = np.diff(np.clip(span[:, :, None] - np.arange(NODES), 0, 1), axis=1)[:, 0]
    return np.where(share > 0, amplitude, 0.0) ** 2 * share * rule.weights
