"""How loud sources are."""

import numpy as np

from ..arrays import Column, Table
from ..parameters import row_count, take
from ..problem.prepared import PreparedProblem
from ..waveforms.sampled import detected
from .harmonic.quadrature import node_powers, quadrature
from .strain.sampling import Sampling

_ROWS_AT_ONCE = 4096
_FREQUENCIES = 96


def optimal_snrs(problem: PreparedProblem, table: Table) -> Column:
    """At one distance, up to a common factor. Orientation counts only with several harmonics."""
    waveforms, rule = problem.waveforms, quadrature(problem.sensitivity)
    sampling = None
    if not waveforms.one_harmonic(table):
        sampling = Sampling(
            problem, take(table, np.linspace(0, row_count(table) - 1, 16).astype(int))
        )
        bins = sampling.bins(_FREQUENCIES)
        weights = problem.sensitivity.weights(bins.frequencies)
    power = np.empty(row_count(table))
    for start in range(0, len(power), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        part = take(table, rows)
        if sampling is not None:
            power[rows] = np.abs(detected(sampling.polarisations(part, bins), part)) ** 2 @ weights
            continue
        power[rows] = node_powers(problem, rule, part).sum(axis=1)
    return np.sqrt(power)
