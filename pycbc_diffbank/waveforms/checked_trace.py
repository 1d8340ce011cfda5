"""A user's model, by its trace for as long as that gives what JAX gives, and otherwise by JAX."""

import logging
import traceback
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import NODES, Frequencies, Sampled, Table
from ..parameters import row_count, take
from .model import Model
from .runtime import compiled
from .tracing.expression import FREQUENCIES, Untraceable, Value
from .tracing.from_jax import recorded, replayed
from .tracing.program import Program
from .under_jax import BATCH, evaluating, in_batches, single_waveform

_COMPARED_ROWS = 64
_RELATIVE_ERROR = 1e-9  # some million roundings
_HARMLESS_ERROR = 1e-6  # in radians, or of a waveform's largest amplitude

log = logging.getLogger(__name__)


class CheckedTrace:
    """The two are compared on the rows and frequencies in use: in the first call, and then ever
    more rarely."""

    def __init__(self, model: Model, symbols: Mapping[str, Value], relative: bool) -> None:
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
        model, symbols = self._model, self._symbols
        with np.errstate(all="ignore"):
            try:
                parts = model.amplitude(FREQUENCIES, symbols), model.phase(FREQUENCIES, symbols)
                return Program(*parts, False), Program(*parts, self._relative)
            except Exception as error:  # jax.numpy and users' code refuse symbols in many ways
                if _is_our_fault(error):
                    raise
            with evaluating(model, table, 0):
                record = recorded(partial(single_waveform, model), symbols)
            try:
                amplitude, phase = replayed(record, FREQUENCIES, symbols)
            except Untraceable as error:
                log.info("%s is more than arithmetic (%s), so JAX compiles it.", model.name, error)
                return None
            return Program(amplitude, phase, False), Program(amplitude, phase, self._relative)

    def _agrees(self, program: Program, table: Table, f: Frequencies) -> bool:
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
