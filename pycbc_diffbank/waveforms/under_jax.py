"""A model under JAX, in compiled batches of one shape."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np

from ..arrays import Array, Table
from ..errors import InputError, RunError
from ..parameters import describe, row_count, row_values, take
from .model import Model, modulus_and_argument
from .runtime import double_precision

BATCH = 1024


def with_defaults(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    return dict.fromkeys(model.parameters, 0.0) | dict(values)


def in_batches(
    model: Model, function: Callable[..., Any], shared: Any, *tables: Table, size: int = BATCH
) -> Iterator[tuple[slice, list[Annotated[Array, "rows ..."]]]]:
    """Apply a compiled function to full batches, padding the last, so that it compiles once."""
    count = row_count(tables[0])
    for start in range(0, count, size):
        part = slice(start, min(start + size, count))
        rows = part if start + size <= count else np.minimum(np.arange(size) + start, count - 1)
        with evaluating(model, tables[0], start):
            results = function(shared, *(take(table, rows) for table in tables))
        yield part, [np.asarray(result)[: part.stop - start] for result in results]


@contextmanager
def evaluating(model: Model, values: Table, row: int) -> Iterator[None]:
    """A user's code can fail in any way; say where, and how a model has to be written."""
    try:
        with double_precision():
            yield
    except (MemoryError, RunError):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{model.name} cannot be evaluated and differentiated by JAX at "
            f"{describe(row_values(values, row))}: {type(error).__name__}: {reason}. "
            "Write it with jax.numpy, use jnp.where in place of if, and list every name that "
            "it reads in its parameters."
        ) from error


def single_waveform(model: Model, f: Any, values: Mapping[str, Any]) -> tuple[Any, Any]:
    import jax.numpy as jnp

    values = with_defaults(model, values)
    parts = modulus_and_argument(model, f, values)
    if any(map(jnp.iscomplexobj, parts)):
        raise TypeError("the amplitude and the phase must be real")
    amplitude, phase = (jnp.broadcast_to(part, f.shape).astype(f.dtype) for part in parts)
    return amplitude, phase


def read_by(model: Model, values: Table) -> Table:
    return {name: values[name] for name in (*model.parameters, "f_ref") if name in values}
