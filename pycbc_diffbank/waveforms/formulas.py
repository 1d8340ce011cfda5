"""A model's amplitude and phase for whole tables of binaries.

`amplitudes_and_phases` runs a trace of the formulas (tracing/). Our own models are traced directly.
A user's goes through a `CheckedTrace`, which falls back on JAX wherever the trace cannot follow it.
"""

import logging
import traceback
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import NODES, Column, Frequencies, Sampled, Table
from ..core.parameters import MASSES_AND_SPINS, is_set, row_count, take
from .model import Model
from .models import eccentric, taylorf2
from .registry import conventions_of
from .tracing.program import Program
from .tracing.symbols import FREQUENCY_SYMBOL, Operand, Untraceable, parameter, recorded, replayed
from .under_jax import (
    BATCH,
    compiled,
    evaluating,
    in_batches,
    read_by,
    single_waveform,
    with_defaults,
)

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# A user's model, by its trace for as long as that gives what JAX gives, and otherwise by JAX.

_COMPARED_ROWS = 64
_RELATIVE_ERROR = 1e-9  # some million roundings
_HARMLESS_ERROR = 1e-6  # in radians, or of a waveform's largest amplitude


class CheckedTrace:
    """A user's model, evaluated by its trace for as long as that agrees with JAX.

    The two are compared on the rows and frequencies in use, in calls 1, 2, 4, 8 and so on.
    """

    def __init__(self, model: Model, symbols: Mapping[str, Operand], relative: bool) -> None:
        self._model, self._symbols, self._relative = model, symbols, relative
        self._programs: tuple[Program, Program] | None = None  # the whole, and the one in use
        self._calls = 0

    def __call__(self, table: Table, f: Frequencies) -> tuple[Sampled, Sampled]:
        if not row_count(table):
            return np.empty((0, len(f))), np.empty((0, len(f)))
        if not self._calls:
            self._programs = self._traced(table)
        self._calls += 1
        is_due = self._calls.bit_count() == 1
        if self._programs and is_due and not self._agrees(self._programs[0], table, f):
            log.info("The trace of %s differs from JAX, so JAX compiles it.", self._model.name)
            self._programs = None
        if self._programs:
            return self._programs[1](table, f)
        return _by_jax(self._model, table, f, max(BATCH * NODES // max(len(f), NODES), 1))

    def _traced(self, table: Table) -> tuple[Program, Program] | None:
        """Return a program to check and one to use; None if the model cannot be traced."""
        model, symbols = self._model, self._symbols
        with np.errstate(all="ignore"):
            try:
                parts = (
                    model.amplitude(FREQUENCY_SYMBOL, symbols),
                    model.phase(FREQUENCY_SYMBOL, symbols),
                )
                return Program(*parts, False), Program(*parts, self._relative)
            except Exception as error:  # jax.numpy and users' code refuse symbols in many ways
                if _is_our_fault(error):
                    raise
            with evaluating(model, table, 0):
                record = recorded(partial(single_waveform, model), symbols)
            try:
                amplitude, phase = replayed(record, FREQUENCY_SYMBOL, symbols)
            except Untraceable as error:
                log.info("%s is more than arithmetic (%s), so JAX compiles it.", model.name, error)
                return None
            return Program(amplitude, phase, False), Program(amplitude, phase, self._relative)

    def _agrees(self, program: Program, table: Table, f: Frequencies) -> bool:
        """Return whether a program gives what JAX gives, on the extreme rows and some others."""
        extremes = [end(column) for column in table.values() for end in (np.argmin, np.argmax)]
        spread = np.linspace(0, row_count(table) - 1, _COMPARED_ROWS).astype(int)
        table = take(table, np.append(extremes, spread)[:_COMPARED_ROWS])
        f = f[np.linspace(0, len(f) - 1, NODES).astype(int)]
        amplitude, phase = _by_jax(self._model, table, f, _COMPARED_ROWS)
        largest = np.abs(np.nan_to_num(amplitude, posinf=0, neginf=0)).max(axis=1, keepdims=True)
        return all(
            np.isclose(ours, theirs, _RELATIVE_ERROR, _HARMLESS_ERROR * scale, True).all()
            for ours, theirs, scale in zip(program(table, f), (amplitude, phase), (largest, 1))
        )


def _is_our_fault(error: Exception) -> bool:
    """Return whether an error is a bug of the tracer's, and not something that the model does."""
    origin = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
    return origin.parent == Path(__file__).with_name("tracing") and not isinstance(
        error, Untraceable
    )


def _by_jax(model: Model, table: Table, f: Frequencies, size: int) -> tuple[Sampled, Sampled]:
    parts = [results for _, results in in_batches(model, _compiled(model), f, table, size=size)]
    amplitude, phase = map(np.concatenate, zip(*parts))
    return amplitude, phase


@cache
def _compiled(model: Model) -> Any:
    import jax

    return compiled(jax.vmap(partial(single_waveform, model), (None, 0)))


# ------------------------------------------------------------
# A model's amplitude and phase for whole tables, by a trace of its formulas.


def amplitudes_and_phases(
    model: Model, table: Table, f: Frequencies, relative: bool = False
) -> tuple[Sampled, Sampled]:
    """Return each row's amplitude and its phase in radians, at frequencies in Hz.

    If `relative`, the amplitude may lack a factor, and may be one row that stands for all.
    """
    values = read_by(model, table)
    return _evaluator(model, frozenset(values), relative)(values, f)


def inspiral_phases(table: Mapping[str, Column], f: Frequencies) -> Sampled:
    """Return TaylorF2's phase for the masses and aligned spins, which any phase resembles."""
    values = {name: table[name] for name in MASSES_AND_SPINS if name in table}
    return amplitudes_and_phases(taylorf2.MODEL, values, f, True)[1]


def carrier_phases(table: Mapping[str, Column], f: Frequencies) -> Sampled:
    """Return `inspiral_phases` with the effect of any eccentricity, which can be many cycles."""
    if not is_set(table, "eccentricity").any():
        return inspiral_phases(table, f)
    start = table.get("f_lower", np.full(row_count(table), f[0]))
    values = {name: table[name] for name in eccentric.MODEL.parameters if name in table}
    values["f_ref"] = np.where(is_set(table, "f_ref"), table.get("f_ref", start), start)
    return amplitudes_and_phases(eccentric.MODEL, values, f, True)[1]


@cache
def _evaluator(model: Model, names: frozenset[str], relative: bool) -> Callable[..., Any]:
    """Return a function of a table and frequencies. Parameters that are not named are zero."""
    symbols = with_defaults(model, {name: parameter(name) for name in names})
    if conventions_of(model).needs_jax:
        return CheckedTrace(model, symbols, relative)
    with np.errstate(all="ignore"):
        return Program(
            model.amplitude(FREQUENCY_SYMBOL, symbols),
            model.phase(FREQUENCY_SYMBOL, symbols),
            relative,
        )
