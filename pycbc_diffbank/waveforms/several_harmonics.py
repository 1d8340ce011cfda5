"""A model with several harmonics, or with a complex strain, as a waveform."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Frequencies, Sampled, Table
from ..parameters import ORIENTATION, row_count, take
from .approximants.demodulation import Demodulator
from .closed_form import ClosedForm
from .formulas import amplitudes_and_phases
from .model import Model, complex_polarisations, has_one_harmonic
from .runtime import compiled
from .sampled import Bins, Polarisations, detected, turned_by_nodes
from .strain import to_power_of_two
from .under_jax import in_batches, read_by, with_defaults

# JAX compiles once for each shape, so there is only this one if a model can be made in pieces.
_ROWS, _FREQUENCIES = 64, 128
_POINTWISE: dict[Model, bool] = {}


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
        values, function = read_by(self.model, table), _compiled(self.model)
        padded = np.pad(f, (0, -len(f) % _FREQUENCIES), mode="edge").reshape(-1, _FREQUENCIES)
        if len(padded) > 1 and row_count(table) and not self._is_pointwise(values, f):
            padded = to_power_of_two(f, _FREQUENCIES)[None]
        found = np.empty((2, row_count(table), *padded.shape), complex)
        size = max(_ROWS * _FREQUENCIES // padded.shape[1], 1)
        for index, part in enumerate(padded):
            for rows, pair in in_batches(self.model, function, part, values, size=size):
                found[:, rows, index] = pair
        return found.reshape(2, row_count(table), padded.size)[:, :, : len(f)]

    def _is_pointwise(self, values: Table, f: Frequencies) -> bool:
        """Return whether the strain at a frequency is the same whichever others are asked for."""
        if self.model not in _POINTWISE:
            row, spread = take(values, [0]), np.geomspace(f[0], f[-1], 2 * _FREQUENCIES)
            lower, wider = (
                next(in_batches(self.model, _compiled(self.model), part, row, size=_ROWS))[1][0][0]
                for part in (spread[:_FREQUENCIES], spread[1::2])
            )
            shared = lower[1::2], wider[: _FREQUENCIES // 2]
            _POINTWISE[self.model] = np.allclose(*shared, rtol=1e-6, atol=0, equal_nan=True)
        return _POINTWISE[self.model]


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
