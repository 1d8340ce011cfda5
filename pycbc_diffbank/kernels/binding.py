"""Calling the C functions safely, and laying out arrays for them.

`kernel("name")` gives a Python function. Each call checks the types and shapes of its arrays
against signatures.py, and works out the sizes that C needs from those shapes (`solved`).
"""

import ctypes
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import DIMENSIONS, LANES, NODES, Array, Indices
from .library import library, widest_level
from .signatures import KERNELS, STRUCTURES

# ------------------------------------------------------------
# Checking the lengths of arrays against dimensions that have names.

_KNOWN = {"NODES": NODES, "DIMENSIONS": DIMENSIONS, "LANES": LANES}


def solved(lengths: Iterable[tuple[str, str, int]]) -> dict[str, int]:
    """Return the value of each name, from rows of (array, dimension, length).

    Raises ValueError if they disagree.
    """
    sizes = dict(_KNOWN)
    for array, dimension, length in sorted(lengths, key=lambda row: not row[1].isidentifier()):
        if dimension == "_":
            continue
        names, factor, offset = _parts(dimension)
        for name in sorted(names, key=lambda name: name not in sizes):
            factor *= sizes.setdefault(name, max(length - offset, 0) // max(factor, 1))
        if factor + offset != length:
            raise ValueError(
                f"{array} has a length of {length} where {dimension} is {factor + offset}"
            )
    return sizes


_solved_before = lru_cache(maxsize=256)(solved)  # Batches have the same shapes call after call.


@cache
def _parts(dimension: str) -> tuple[list[str], int, int]:
    """Return the names, factor and offset of a dimension such as "2*rows+1"."""
    product, _, offset = dimension.partition("+")
    numbers = [int(word) for word in product.split("*") if word.isdecimal()]
    names = [word for word in product.split("*") if not word.isdecimal()]
    return names, numbers[0] if numbers else 1, int(offset or 0)


# ------------------------------------------------------------
# Calling a C function, with its arguments checked against signatures.py.


class Argument(NamedTuple):
    """One entry of a signature. A size has no `kind`, and a plain number no `shape`."""

    name: str
    kind: str  # a NumPy type or a structure; empty for a size
    shape: list[str] | None  # None for a number
    written: bool


def kernel(name: str) -> Callable[..., Any]:
    """Return the C function of that name. The library is loaded by the first call."""
    declared, _, result = KERNELS[name].partition(" -> ")

    def call(*values: Any) -> Any:
        function = getattr(library(widest_level()), name)
        function.restype = _c_type(result) if result else None
        copies: list[Any] = []  # they must outlive the call
        return function(*_converted(arguments_in(declared), values, copies)[0])

    return call


@cache
def arguments_in(declared: str) -> list[Argument]:
    """Return the arguments of a declaration in signatures.py."""
    arguments = []
    for entry in declared.split(","):
        name, _, rest = entry.strip().partition(": ")
        kind, bracket, shape = rest.removeprefix("out ").rstrip("]").partition("[")
        arguments.append(Argument(name, kind, shape.split() if bracket else None, "out " in rest))
    return arguments


def _converted(
    arguments: list[Argument], values: Sequence[Any], copies: list[Any]
) -> tuple[list[Any], dict[str, int]]:
    """Return what C takes, and the sizes that the shapes tell."""
    passed: dict[str, Any] = {}
    lengths: list[tuple[str, str, int]] = []
    for argument, value in zip((one for one in arguments if one.kind), values, strict=True):
        if argument.shape is None:
            passed[argument.name] = _c_type(argument.kind)(value)
            continue
        convert = _structure if argument.kind in STRUCTURES else _array
        passed[argument.name], shape = convert(argument, value, copies)
        lengths += _lengths(argument, argument.shape, shape)
    sizes = _solved_before(tuple(lengths))
    return [
        passed[one.name] if one.kind else ctypes.c_int64(sizes[one.name]) for one in arguments
    ], sizes


def _lengths(argument: Argument, wanted: list[str], shape: Sequence[int]) -> Iterator[Any]:
    if len(shape) != len(wanted):
        raise ValueError(f"{argument.name} has the shape {shape}, not [{' '.join(wanted)}]")
    return ((argument.name, *pair) for pair in zip(wanted, shape))


def _array(argument: Argument, array: Any, copies: list[Any]) -> tuple[Any, Sequence[int]]:
    """Return a pointer to an array and its shape. Any converted copy is kept alive in `copies`."""
    fits = array.dtype == _dtype(argument.kind) and array.flags.c_contiguous
    if argument.written and not (fits and array.flags.writeable):
        raise TypeError(f"{argument.name} must be a contiguous writable array of {argument.kind}")
    if not fits:
        copies.append(array := array.astype(argument.kind, "C", "same_kind"))
    return ctypes.c_void_p(array.ctypes.data), array.shape


def _structure(argument: Argument, record: Any, copies: list[Any]) -> tuple[Any, Sequence[int]]:
    """Return a pointer to a C structure made of a record's attributes, and its dimensions."""
    listed, declared = STRUCTURES[argument.kind]
    fields = arguments_in(declared)
    passed, sizes = _converted(fields, [getattr(record, x.name) for x in fields if x.kind], copies)
    structure = _layout(tuple(map(type, passed)))(*passed)
    return ctypes.byref(structure), [sizes[name] for name in listed.split()]


@cache
def _layout(types: tuple[type, ...]) -> Any:
    fields = [(f"field{index}", kind) for index, kind in enumerate(types)]
    return type("Structure", (ctypes.Structure,), {"_fields_": fields})


@cache
def _c_type(kind: str) -> Any:
    return np.ctypeslib.as_ctypes_type(_dtype(kind))


_dtype = cache(np.dtype)


# ------------------------------------------------------------
# Arrays laid out for the kernels, and quick copies of their rows.

_LINE = 64  # bytes in a line of the cache, and in the widest vector
_copy_rows = kernel("copy_rows")


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an empty array that starts on a cache line, so that no vector load spans two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Any) -> Array:
    array = np.asarray(array)
    copy = aligned_empty(array.shape, array.dtype)
    copy[:] = array
    return copy


def join_rows(parts: Sequence[Array]) -> Array:
    shape = sum(map(len, parts)), *parts[0].shape[1:]
    return np.concatenate(parts, out=aligned_empty(shape, parts[0].dtype))


def take_rows(array: Array, rows: Any) -> Array:
    """Return array[rows], contiguous. Long rows are copied in C, which is quicker."""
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
    """Set array[rows] = values."""
    if _has_long_rows(array) and values.dtype == array.dtype and len(rows):
        _copy(np.ascontiguousarray(values), np.arange(len(rows)), array, rows)
    else:
        array[rows] = values


def _has_long_rows(array: Array) -> bool:
    return array.ndim == 2 and array.flags.c_contiguous and array.shape[1] >= 2


def _copy(source: Array, source_rows: Indices, target: Array, target_rows: Indices) -> None:
    if not _copy_rows(source.view(np.uint8), source_rows, target.view(np.uint8), target_rows):
        raise IndexError("a row is out of range")
