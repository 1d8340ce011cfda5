"""What GstLAL's filters lose of the very signals that they are made for.

The fast matches are between PyCBC's waveforms. A filter's match with a nearby signal is about that
times its match with its own signal, which the reference gives at some binaries and a polynomial
between them.
"""

import itertools
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from ..arrays import Array, Column, Table
from ..parameters import effective_spin, row_count, symmetric_mass_ratio, take
from ..problem.prepared import PreparedProblem
from ..reference.match import Reference

_BINARIES = 128  # for each approximant: six for each term
_TERMS = list(itertools.combinations_with_replacement(range(4), 3))  # cubic in three features
_RIDGE = 1e-4


class FilterLoss:
    def __init__(self, problem: PreparedProblem, templates: Table) -> None:
        """The `templates` fill the region, or are a bank's."""
        self._fits: dict[str, tuple[float, Array]] = {}
        reference, names = Reference(problem), problem.waveforms.names(templates)
        self.binaries = take(
            templates,
            np.concatenate(
                [
                    np.random.default_rng(0).permutation(np.flatnonzero(names == name))[:_BINARIES]
                    for name in np.unique(names)
                ]
            ),
        )
        self.matches = reference.matches(self.binaries, self.binaries)
        features, names = _features(self.binaries), problem.waveforms.names(self.binaries)
        self._middle = (features.max(axis=1) + features.min(axis=1))[:, None] / 2
        self._half_width = np.maximum(np.ptp(features, axis=1)[:, None] / 2, 1e-9)
        for name in np.unique(names).tolist():
            design, kept = (
                self._design(take(self.binaries, names == name)),
                self.matches[names == name],
            )
            normal = design @ design.T + _RIDGE * np.eye(len(_TERMS))
            self._fits[name] = kept.mean(), np.linalg.solve(normal, design @ (kept - kept.mean()))

    def kept(self, table: Mapping[str, Column], names: Column) -> Column:
        """The match of each row's filter with its own signal. `names` are their approximants."""
        design, kept = self._design(table), np.ones(row_count(table))
        for name, (mean, coefficients) in self._fits.items():
            kept = np.where(names == name, mean + coefficients @ design, kept)
        return np.clip(kept, self.matches.min(), self.matches.max())

    def _design(self, table: Mapping[str, Column]) -> Annotated[Array, "terms rows"]:
        x = [1.0, *np.clip((_features(table) - self._middle) / self._half_width, -1, 1)]
        return np.array(np.broadcast_arrays(*(x[i] * x[j] * x[k] for i, j, k in _TERMS)))


def _features(table: Mapping[str, Column]) -> Annotated[Array, "3 rows"]:
    mass1, mass2 = table["mass1"], table["mass2"]
    return np.array([mass1 + mass2, symmetric_mass_ratio(mass1, mass2), effective_spin(table)])
