"""A model with several harmonics, or with a complex strain, as a waveform."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Frequencies, Sampled, Table
from ..parameters import ORIENTATION, row_count
from .approximants.demodulation import Demodulator
from .closed_form import ClosedForm
from .formulas import amplitudes_and_phases
from .model import Model, complex_polarisations, has_one_harmonic
from .runtime import compiled
from .sampled import Bins, Polarisations, detected, turned_by_nodes
from .under_jax import in_batches, read_by, with_defaults

_ROWS, _FREQUENCIES = 64, 128  # JAX compiles once for each shape, so there is only this one.


class SeveralHarmonics(ClosedForm):
    @property
    def seconds(self) -> float:
        return 3e-4 if self.model.strain else 1e-5

    def given(self, table: Table) -> Table:
        angles = {x: table[x] for x in ("long_asc_nodes", "polarization") if x in table}
        return super().given(table) | angles

    def heeds(self, name: str, table: Table, band: Demodulator) -> bool:
        return name in (*self.model.parameters, ORIENTATION[2])

    def has_one_harmonic(self, table: Table, band: Demodulator) -> bool:
        return False

    def strains(self, table: Table, bins: Bins) -> Sampled:
        return detected(self.polarisations(table, bins), table)

    def polarisations(self, table: Table, bins: Bins, sparse: bool = False) -> Polarisations:
        f = bins.frequencies
        found = self.formulas_at(table, f)
        share = self._shares(table, f)
        return turned_by_nodes(np.where(share > 0, found, 0) * share, table)

    def formulas_at(self, table: Table, f: Frequencies) -> Polarisations:
        """Wherever the rows start and end. Each harmonic is traced as a model of its own."""
        if self.model.strain:
            return self._by_jax(table, f)
        plus = np.zeros((row_count(table), len(f)), complex)
        for part in _each_harmonic(self.model):
            amplitude, phase = amplitudes_and_phases(part, table, f)
            plus += amplitude * np.exp(-1j * phase)
        return np.array([plus, -1j * plus])

    def _by_jax(self, table: Table, f: Frequencies) -> Polarisations:
        padded = np.pad(f, (0, -len(f) % _FREQUENCIES), mode="edge").reshape(-1, _FREQUENCIES)
        found = np.empty((2, row_count(table), *padded.shape), complex)
        values, function = read_by(self.model, table), _compiled(self.model)
        for index, part in enumerate(padded):
            for rows, pair in in_batches(self.model, function, part, values, size=_ROWS):
                found[:, rows, index] = pair
        return found.reshape(2, row_count(table), padded.size)[:, :, : len(f)]


def waveform_of(model: Model) -> ClosedForm:
    return ClosedForm(model) if has_one_harmonic(model) else SeveralHarmonics(model)


@cache
def _each_harmonic(model: Model) -> list[Model]:
    return [replace(model, amplitude=x, phase=y, harmonics=()) for x, y in model.harmonics]


@cache
def _compiled(model: Model) -> Callable[..., Any]:
    import jax

    def one(f: Any, values: Any) -> Any:
        return complex_polarisations(model, f, with_defaults(model, values))

    return compiled(jax.vmap(one, (None, 0)))
