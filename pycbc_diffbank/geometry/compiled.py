"""Numba's settings for the loops that are sequential by nature."""

from typing import Any

import numba

# Not "nnan" or "ninf": the loops test for both.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Any) -> Any:
    """Compile a loop that allocates nothing, so that it needs no reference counting."""
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False,
                               "no_cfunc_wrapper": True, "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache, as on some batch nodes
        return numba.njit(**options)(function)
