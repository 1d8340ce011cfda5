"""Many waveforms at once: compiled batches of one shape, and the checks on what comes out."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..parameters import Array, Table, describe, row_count, row_values, take
from ..waveforms.model import Model, end_frequency_of
from ..waveforms.registry import BUILT_IN
from ..waveforms.runtime import double_precision
from .powers import with_shared_logarithms
from .problem import Problem, models_of

BATCH = 1024


def candidate_models(problem: Problem) -> tuple[Model, ...]:
    """What a table's "model" column indexes: the problem's models, then those seeds may name."""
    return (*models_of(problem).values, *BUILT_IN.values())


def model_indices(problem: Problem, table: Mapping[str, Array]) -> Array:
    return table["model"] if "model" in table else models_of(problem).choose(table)


def by_model(problem: Problem, table: Mapping[str, Array]) -> Iterator[tuple[Model, Any, Table]]:
    """Each model in use, its rows of the table, and the values that it reads there."""
    indices = model_indices(problem, table)
    present = np.flatnonzero(np.bincount(indices))
    for index in present:
        model = candidate_models(problem)[index]
        rows = slice(None) if len(present) == 1 else np.flatnonzero(indices == index)
        values = {name: table[name][rows] for name in model.parameters if name in table}
        start = table["f_lower"] if "eccentricity" in values and "f_lower" in table else None
        values["f_ref"] = (
            np.full(row_count(values), float(problem.f_low)) if start is None else start[rows]
        )
        yield model, rows, values


def with_defaults(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    return dict.fromkeys(model.parameters, 0.0) | dict(values)


def end_frequencies(problem: Problem, table: Mapping[str, Array]) -> Array:
    ends = np.empty(row_count(table))
    for model, rows, values in by_model(problem, table):
        with _evaluating(model, values, 0):
            ends[rows] = end_frequency_of(model, with_defaults(model, values))
    return ends


def amplitudes_and_phases(
    problem: Problem, table: Mapping[str, Array], frequencies: Array
) -> tuple[Array, Array]:
    """Two arrays of shape (rows, frequencies); past a waveform's end they may hold anything."""
    amplitude, phase = np.empty((2, row_count(table), len(frequencies)))
    for model, rows, values in by_model(problem, table):
        for part, results in in_batches(model, _batched(model), frequencies, values):
            if len(results[0]) == len(phase):
                return results[0], results[1]
            target = part if isinstance(rows, slice) else rows[part]
            amplitude[target], phase[target] = results
    return amplitude, phase


def in_batches(
    model: Model, function: Callable[..., Any], shared: Any, *tables: Table, size: int = BATCH
) -> Iterator[tuple[slice, list[Array]]]:
    """Apply a compiled function to full batches, padding the last, so that it compiles once."""
    count = row_count(tables[0])
    for start in range(0, count, size):
        part = slice(start, min(start + size, count))
        rows = part if start + size <= count else np.minimum(np.arange(size) + start, count - 1)
        with _evaluating(model, tables[0], start):
            results = function(shared, *(take(table, rows) for table in tables))
        yield part, [np.asarray(result)[: part.stop - start] for result in results]


@contextmanager
def _evaluating(model: Model, values: Table, row: int) -> Iterator[None]:
    """A user's code can fail in any way; say where, and how a model has to be written."""
    try:
        with double_precision():
            yield
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{model.name} cannot be evaluated and differentiated by JAX at "
            f"{describe(row_values(values, row))}: {type(error).__name__}: {reason}. "
            "Write it with jax.numpy, use jnp.where in place of if, and list every name that "
            "it reads in its parameters."
        ) from error


def not_finite(problem: Problem, table: Mapping[str, Array], row: int, what: str) -> InputError:
    model = candidate_models(problem)[model_indices(problem, table)[row]]
    return InputError(
        f"{model.name} has {what} at {describe(row_values(table, row))}. Mend the "
        "model there, or leave that part out of the region."
    )


def single_waveform(model: Model, f: Any, values: Mapping[str, Any]) -> tuple[Any, Any]:
    import jax.numpy as jnp

    values = with_defaults(model, values)
    parts = model.amplitude(f, values), model.phase(f, values)
    if any(map(jnp.iscomplexobj, parts)):
        raise TypeError("the amplitude and the phase must be real")
    amplitude, phase = (jnp.broadcast_to(part, f.shape).astype(f.dtype) for part in parts)
    return amplitude, phase


@cache
def _batched(model: Model) -> Callable[..., Any]:
    import jax

    return jax.jit(jax.vmap(with_shared_logarithms(partial(single_waveform, model)), (None, 0)))
