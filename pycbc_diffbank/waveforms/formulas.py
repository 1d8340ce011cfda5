"""A model's amplitude and phase for whole tables, by a trace of its formulas."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Column, Frequencies, Sampled, Table
from ..parameters import MASSES_AND_SPINS, is_set, row_count
from .checked_trace import CheckedTrace
from .model import Model
from .models import eccentric, taylorf2
from .registry import conventions_of
from .tracing.expression import FREQUENCIES, parameter
from .tracing.program import Program
from .under_jax import read_by, with_defaults


def amplitudes_and_phases(
    model: Model, table: Table, f: Frequencies, relative: bool = False
) -> tuple[Sampled, Sampled]:
    values = read_by(model, table)
    return _evaluator(model, frozenset(values), relative)(values, f)


def inspiral_phases(table: Mapping[str, Column], f: Frequencies) -> Sampled:
    """TaylorF2's for the masses and aligned spins, which any waveform's phase resembles."""
    values = {name: table[name] for name in MASSES_AND_SPINS if name in table}
    return amplitudes_and_phases(taylorf2.MODEL, values, f, True)[1]


def carrier_phases(table: Mapping[str, Column], f: Frequencies) -> Sampled:
    """The same with what an eccentricity adds, which on a long signal is seconds."""
    if not is_set(table, "eccentricity").any():
        return inspiral_phases(table, f)
    start = table.get("f_lower", np.full(row_count(table), f[0]))
    values = {name: table[name] for name in eccentric.MODEL.parameters if name in table}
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
