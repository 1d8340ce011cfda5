"""Running a model under JAX: in double precision, compiled once, and in batches of one shape.

Double precision is switched on only around our own calls, so a user's JAX settings are left alone.
"""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..core.arrays import Array, Table
from ..core.errors import InputError, RunError
from ..core.parameters import describe, row_count, row_values, take
from .model import Model, modulus_and_argument

# ------------------------------------------------------------
# How JAX is set up: double precision for our own calls only, and a cache between runs.


@contextmanager
def double_precision() -> Iterator[None]:
    import jax

    _keep_compilations()
    with jax.enable_x64(True):
        yield


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `jax.jit(function)`, by a compiler that gives right values."""
    import jax

    return jax.jit(function, compiler_options=_sound_options())


@cache
def _sound_options() -> dict[str, Any] | None:
    """Return the compiler options under which arctan is right.

    conda-forge's jaxlib 0.10.2 gets it wrong with AVX2, unless by its older emitter.
    """
    import jax
    import numpy as np

    x = np.linspace(0, 9, 64)
    for options in (None, {"xla_cpu_use_fusion_emitters": False}):
        with double_precision(), suppress(RuntimeError):
            if np.allclose(jax.jit(jax.numpy.arctan, compiler_options=options)(x), np.arctan(x)):
                return options
    warnings.warn("This build of JAX computes arctan wrongly. Install another.", stacklevel=2)
    return None


@cache
def _keep_compilations() -> None:
    """Turn on JAX's cache between runs, unless the user has set one up."""
    import jax

    # JAX compiles afresh when an entry is damaged or cannot be saved, which needs no warning.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if getattr(jax.config, "jax_compilation_cache_dir", None) is not None:
        return
    with suppress(OSError, RuntimeError):  # a batch node may have no home to write to
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        # JAX's own keys do not tell two builds of one version apart, and those can differ.
        installation = hashlib.sha256(os.fsencode(jax.__file__)).hexdigest()[:12]
        folder = root / "pycbc_diffbank" / "jax" / installation
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


# ------------------------------------------------------------
# A model under JAX, in compiled batches of one shape.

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
    """Run a user's formulas in double precision.

    Any failure says where, and what a model must be.
    """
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
    """Return one binary's amplitude and phase under JAX, each shaped like `f`."""
    import jax.numpy as jnp

    values = with_defaults(model, values)
    parts = modulus_and_argument(model, f, values)
    if any(map(jnp.iscomplexobj, parts)):
        raise TypeError("the amplitude and the phase must be real")
    amplitude, phase = (jnp.broadcast_to(part, f.shape).astype(f.dtype) for part in parts)
    return amplitude, phase


def read_by(model: Model, values: Table) -> Table:
    """Return the columns that a model reads."""
    return {name: values[name] for name in (*model.parameters, "f_ref") if name in values}
