"""Numba's settings for the loops that are sequential by nature.

The loops allocate nothing, so they need no reference counting.
"""

from typing import Any

import numba
import numpy as np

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


def kernel(function: Any) -> Any:
    """Compile a function that Python calls."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write the cache, as on some batch nodes
        return numba.njit(**_OPTIONS)(function)


def subroutine(function: Any) -> Any:
    """Compile a function that only kernels call; the Python wrapper would double the time.

    It is inlined, or a fresh kernel and a cached one would call copies that round differently,
    and one seed would give two banks.
    """
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)
