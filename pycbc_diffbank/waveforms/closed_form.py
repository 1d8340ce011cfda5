"""A `Model`'s formulas as a `Waveform`. Our models and users' take the same route.

`ClosedForm` serves a model of one amplitude and one phase, and `SeveralHarmonics` any other.
`fingerprints` lets a bank remember which user's model made its rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..core.arrays import Column, Frequencies, Sampled, Table
from ..core.parameters import FREQUENCIES, ORIENTATION, is_set, row_count, take
from .demodulation import Demodulator
from .for_pycbc import amplitude_and_phase, last_frequency, to_power_of_two
from .formulas import amplitudes_and_phases
from .interface import Waveform
from .model import Model, complex_polarisations, has_one_harmonic
from .registry import conventions_of, search_name
from .sampled import Bins, Harmonic, Polarisations, detected, turned_by_nodes, turns
from .under_jax import compiled, evaluating, in_batches, read_by, with_defaults

# ------------------------------------------------------------
# A model's formulas as a waveform. Ours and users' take the same route.


@dataclass(frozen=True)
class ClosedForm(Waveform):
    """A model with one harmonic, evaluated for whole tables by a trace of its formulas."""

    model: Model

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.model.name)

    @property
    def formulas(self) -> Model:
        return self.model

    @property
    def search_name(self) -> str:
        return search_name(self.model)

    @property
    def seconds(self) -> float:
        return 1e-6

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        return self.model.limits

    def given(self, table: Table) -> Table:
        values = {x: table[x] for x in (*self.model.parameters, *FREQUENCIES) if x in table}
        usual = self.model.reference_frequency or table["f_lower"]
        return values | {"f_ref": np.where(is_set(table, "f_ref"), table.get("f_ref", 0), usual)}

    def depends_on(self, name: str, table: Table, band: Demodulator) -> bool:
        return name in self.model.parameters

    def strains(self, table: Table, bins: Bins) -> Sampled:
        amplitude, phase = amplitudes_and_phases(self.model, table, bins.frequencies)
        share = self._shares(table, bins.frequencies)
        return np.where(share > 0, amplitude, 0) * share * turns(-np.where(share > 0, phase, 0))

    def _shares(self, table: Table, f: Frequencies) -> Sampled:
        """Return the amplitude of each bin: 1 inside a waveform, 0 outside, and part where it
        starts or ends.
        """
        start, width = table["f_lower"][:, None], np.gradient(f)
        share = np.clip((self.ends(table)[:, None] - f) / width + 0.5, 0, 1)
        return np.sqrt(share * np.where(start > f[0], np.clip((f - start) / width + 0.5, 0, 1), 1))

    def has_one_harmonic(self, table: Table, band: Demodulator) -> bool:
        return True

    def harmonic(self, table: Table, f: Frequencies, band: Demodulator, relative: bool) -> Harmonic:
        return Harmonic(*amplitudes_and_phases(self.model, table, f, relative), self.ends(table))

    def ends(self, table: Table) -> Column:
        """Return where each row ends, in Hz.

        A positive `f_final` replaces the model's own end, but cannot outlast a ringdown.
        """
        conventions = conventions_of(self.model)
        if conventions.needs_jax:
            with evaluating(self.model, table, 0):
                own = np.asarray(
                    last_frequency(self.model, with_defaults(self.model, table)), float
                )
        else:
            own = last_frequency(self.model, table)
        given = table.get("f_final", np.zeros(row_count(table)))
        return np.where(given > 0, np.minimum(given, own) if conventions.rings_down else given, own)

    def durations(self, table: Table) -> Column:
        estimate = conventions_of(self.model).durations
        return np.full(row_count(table), np.nan) if estimate is None else estimate(table)

    def precesses(self) -> bool:
        return "spin1x" in self.model.parameters


# ------------------------------------------------------------
# A model with several harmonics, or with a complex strain, as a waveform.

# JAX compiles once for each shape, so there is only this one if a model can be made in pieces.
_ROWS, _FREQUENCIES = 64, 128
_POINTWISE: dict[Model, bool] = {}


class SeveralHarmonics(ClosedForm):
    """A model that gives several harmonics, or a complex strain."""

    @property
    def seconds(self) -> float:
        return 3e-4 if self.model.strain else 1e-5

    def given(self, table: Table) -> Table:
        angles = {x: table[x] for x in ("long_asc_nodes", "polarization") if x in table}
        return super().given(table) | angles

    def depends_on(self, name: str, table: Table, band: Demodulator) -> bool:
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
        """Return plus and cross at all these frequencies, ignoring the rows' starts and ends."""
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
    """Return the kind of waveform that serves a model."""
    return ClosedForm(model) if has_one_harmonic(model) else SeveralHarmonics(model)


@cache
def _each_harmonic(model: Model) -> list[Model]:
    """Return each harmonic as a model of its own, which can be traced."""
    return [replace(model, amplitude=x, phase=y, harmonics=()) for x, y in model.harmonics]


@cache
def _compiled(model: Model) -> Callable[..., Any]:
    import jax

    def one(f: Any, values: Any) -> Any:
        return complex_polarisations(model, f, with_defaults(model, values))

    return compiled(jax.vmap(one, (None, 0)))


# ------------------------------------------------------------
# A number for each row that tells one user's model from another.
#
# A search knows them all by one name. The number comes from the waveform itself, so it survives a
# renamed or reformatted file, and changes with the physics.

FINGERPRINT = "model_fingerprint"  # the column; 0 in a row of any other model
_FINGERPRINT_FREQUENCIES = np.geomspace(4, 2048, 64)
_REFERENCE = 20.0  # Hz; a search may move a reference frequency that only turns the phase
_TOLERANCE = 1e-6  # relative: a few roundings of the masses to single precision


def fingerprints(model: Model, table: Table) -> Column:
    """Return a number for each row that changes if the model's waveform does."""
    count = row_count(table)
    table = table | {"f_ref": np.full(count, _REFERENCE), "f_final": np.zeros(count)}
    ends = ClosedForm(model).ends(table)
    if has_one_harmonic(model):
        return _summed(
            *amplitudes_and_phases(model, table, _FINGERPRINT_FREQUENCIES), ends[:, None]
        )
    plus = SeveralHarmonics(model).formulas_at(table, _FINGERPRINT_FREQUENCIES)[0]
    return _summed(np.abs(plus), np.angle(plus), ends[:, None])


def has_fingerprint(model: Model, values: Mapping[str, float], stored: float) -> bool:
    """Return whether this model gives a row the fingerprint that its bank has stored."""
    values = {**values, "f_ref": _REFERENCE}
    own = _summed(
        *amplitude_and_phase(model, values, _FINGERPRINT_FREQUENCIES), last_frequency(model, values)
    )
    return bool(abs(own - stored) <= _TOLERANCE * stored)


def _summed(amplitude: Sampled, phase: Sampled, ends: Sampled) -> Column:
    """Return a weighted sum of phase and log amplitude, in which all of an inspiral
    counts alike.
    """
    with np.errstate(all="ignore"):
        terms = np.abs(phase) + np.abs(np.log(np.abs(amplitude / amplitude[..., :1])))
    terms = np.where(np.isfinite(terms) & (ends > _FINGERPRINT_FREQUENCIES), terms, 0)
    return 1 + terms @ (_FINGERPRINT_FREQUENCIES / 100) ** (5 / 3)
