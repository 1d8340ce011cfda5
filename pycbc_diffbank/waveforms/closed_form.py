"""A model's formulas as a waveform. Ours and users' take the same route."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Column, Frequencies, Sampled, Table
from ..parameters import MASSES_AND_SPINS, is_set, row_count
from .checked_trace import CheckedTrace
from .interface import Bins, Harmonic, Waveform
from .model import Model
from .models import eccentric, taylorf2
from .registry import conventions_of, search_name
from .strain import last_frequency
from .tracing.expression import FREQUENCIES, parameter
from .tracing.program import Program
from .under_jax import evaluating, read_by, with_defaults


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

    def strains(self, table: Table, bins: Bins) -> Sampled:
        """A bin in which a waveform starts or ends counts in part."""
        f, start = bins.frequencies, table["f_lower"][:, None]
        amplitude, phase = amplitudes_and_phases(self.model, table, f)
        width = np.gradient(f)
        share = np.clip((self.ends(table)[:, None] - f) / width + 0.5, 0, 1)
        share *= np.where(start > f[0], np.clip((f - start) / width + 0.5, 0, 1), 1)
        heard = share > 0
        return (
            np.where(heard, amplitude, 0) * np.sqrt(share) * np.exp(-1j * np.where(heard, phase, 0))
        )

    def has_one_harmonic(self, table: Table, band: Any) -> bool:
        return True

    def harmonic(self, table: Table, f: Frequencies, band: Any, relative: bool) -> Harmonic:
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


def amplitudes_and_phases(
    model: Model, table: Table, f: Frequencies, relative: bool = False
) -> tuple[Sampled, Sampled]:
    values = read_by(model, table)
    return _evaluator(model, frozenset(values), relative)(values, f)


def inspiral_phases(table: Mapping[str, Column], f: Frequencies) -> Sampled:
    """TaylorF2's for the masses and aligned spins, which any waveform's phase resembles."""
    values = {name: table[name] for name in MASSES_AND_SPINS}
    return amplitudes_and_phases(taylorf2.MODEL, values, f, True)[1]


def carrier_phases(table: Mapping[str, Column], f: Frequencies) -> Sampled:
    """The same with what an eccentricity adds, which on a long signal is seconds."""
    if not is_set(table, "eccentricity").any():
        return inspiral_phases(table, f)
    start = table.get("f_lower", np.full(row_count(table), f[0]))
    values = {name: table[name] for name in eccentric.MODEL.parameters}
    values["f_ref"] = np.where(is_set(table, "f_ref"), table.get("f_ref", start), start)
    return amplitudes_and_phases(eccentric.MODEL, values, f, True)[1]


@cache
def _evaluator(model: Model, names: frozenset[str], relative: bool) -> Callable[..., Any]:
    """The parameters that are not named are zero."""
    symbols = with_defaults(model, {name: parameter(name) for name in names})
    if conventions_of(model).needs_jax:
        return CheckedTrace(model, symbols, relative)
    with np.errstate(all="ignore"):
        return Program(
            model.amplitude(FREQUENCIES, symbols), model.phase(FREQUENCIES, symbols), relative
        )
