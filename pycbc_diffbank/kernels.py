"""Numba's settings for the loops that are sequential by nature.

The loops allocate nothing, so they need no reference counting.
"""

from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

# Casts that fix a scalar's type for Numba. To a type checker the results are plain numbers.
single: Any = np.float32
whole: Any = np.int64

_OPTIONS: dict[str, Any] = {
    # Not "nnan" or "ninf": the loops test for both.
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "nogil": True,
}


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full, read-only or being written by others only costs time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a broken file can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two jobs that save at once can leave the index pointing at the other's code.
        return found if found is None or tuple(found.signature.args) == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def kernel(function: Any) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # nowhere to write a cache, as on some batch nodes
        compiled._cache = _ForgivingCache(function)
    return compiled


def subroutine(function: Any) -> Any:
    """Compile a function that only kernels call; the Python wrapper would double the time.

    It is inlined, or a fresh kernel and a cached one would call copies that round differently,
    and one seed would give two banks.
    """
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)
