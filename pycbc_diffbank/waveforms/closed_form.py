"""A model's formulas as a waveform. Ours and users' take the same route."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Column, Frequencies, Sampled, Table
from ..parameters import FREQUENCIES, is_set, row_count
from .approximants.demodulation import Demodulator
from .formulas import amplitudes_and_phases
from .interface import Waveform
from .model import Model
from .registry import conventions_of, search_name
from .sampled import Bins, Harmonic
from .strain import last_frequency
from .under_jax import evaluating, with_defaults


@dataclass(frozen=True)
class ClosedForm(Waveform):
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

    def heeds(self, name: str, table: Table, band: Demodulator) -> bool:
        return name in self.model.parameters

    def strains(self, table: Table, bins: Bins) -> Sampled:
        amplitude, phase = amplitudes_and_phases(self.model, table, bins.frequencies)
        share = self._shares(table, bins.frequencies)
        return (
            np.where(share > 0, amplitude, 0) * share * np.exp(-1j * np.where(share > 0, phase, 0))
        )

    def _shares(self, table: Table, f: Frequencies) -> Sampled:
        """A bin in which a waveform starts or ends counts in part."""
        start, width = table["f_lower"][:, None], np.gradient(f)
        share = np.clip((self.ends(table)[:, None] - f) / width + 0.5, 0, 1)
        return np.sqrt(share * np.where(start > f[0], np.clip((f - start) / width + 0.5, 0, 1), 1))

    def has_one_harmonic(self, table: Table, band: Demodulator) -> bool:
        return True

    def harmonic(self, table: Table, f: Frequencies, band: Demodulator, relative: bool) -> Harmonic:
        return Harmonic(*amplitudes_and_phases(self.model, table, f, relative), self.ends(table))

    def ends(self, table: Table) -> Column:
        """A positive `f_final` replaces the model's own end, but cannot outlast a ringdown."""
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
