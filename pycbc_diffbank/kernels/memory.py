"""Arrays laid out for the kernels, and quick copies of their rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from .binding import kernel

_LINE = 64  # bytes in a line of the cache, and in the widest vector
_copy_rows = kernel("copy_rows")


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """No vector that is read from it straddles two lines of the cache."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Any) -> Array:
    array = np.asarray(array)
    copy = aligned_empty(array.shape, array.dtype)
    copy[:] = array
    return copy


def joined(parts: Sequence[Array]) -> Array:
    shape = sum(map(len, parts)), *parts[0].shape[1:]
    return np.concatenate(parts, out=aligned_empty(shape, parts[0].dtype))


def rows_of(array: Array, rows: Any) -> Array:
    """array[rows], contiguous."""
    if isinstance(rows, slice):
        return np.ascontiguousarray(array[rows])
    rows = np.asarray(rows)
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if not _has_long_rows(array) or rows.ndim != 1 or not rows.size:
        return array.take(rows, axis=0)
    taken = aligned_empty((len(rows), *array.shape[1:]), array.dtype)
    _copy(array, rows, taken, np.arange(len(rows)))
    return taken


def put_rows(array: Array, rows: Indices, values: Array) -> None:
    """array[rows] = values."""
    if _has_long_rows(array) and values.dtype == array.dtype and len(rows):
        _copy(np.ascontiguousarray(values), np.arange(len(rows)), array, rows)
    else:
        array[rows] = values


def _has_long_rows(array: Array) -> bool:
    return array.ndim == 2 and array.flags.c_contiguous and array.shape[1] >= 2


def _copy(source: Array, source_rows: Indices, target: Array, target_rows: Indices) -> None:
    if not _copy_rows(source.view(np.uint8), source_rows, target.view(np.uint8), target_rows):
        raise IndexError("a row is out of range")
