"""Calling a C function, with its arguments checked against signatures.py."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .library import library, widest_level
from .shapes import solved
from .signatures import KERNELS, STRUCTURES


class Argument(NamedTuple):
    name: str
    kind: str  # a NumPy type or a structure; empty for a size
    shape: list[str] | None  # None for a number
    written: bool


def kernel(name: str) -> Callable[..., Any]:
    """The C function of that name. The library is loaded by the first call."""
    declared, _, result = KERNELS[name].partition(" -> ")

    def call(*values: Any) -> Any:
        function = getattr(library(widest_level()), name)
        function.restype = _c_type(result) if result else None
        copies: list[Any] = []  # they must outlive the call
        return function(*_converted(arguments_in(declared), values, copies)[0])

    return call


@cache
def arguments_in(declared: str) -> list[Argument]:
    arguments = []
    for entry in declared.split(","):
        name, _, rest = entry.strip().partition(": ")
        kind, bracket, shape = rest.removeprefix("out ").rstrip("]").partition("[")
        arguments.append(Argument(name, kind, shape.split() if bracket else None, "out " in rest))
    return arguments


def _converted(
    arguments: list[Argument], values: Sequence[Any], copies: list[Any]
) -> tuple[list[Any], dict[str, int]]:
    """What C takes, and the sizes that the shapes tell."""
    passed: dict[str, Any] = {}
    lengths: list[tuple[str, str, int]] = []
    for argument, value in zip((one for one in arguments if one.kind), values, strict=True):
        if argument.shape is None:
            passed[argument.name] = _c_type(argument.kind)(value)
            continue
        convert = _structure if argument.kind in STRUCTURES else _array
        passed[argument.name], shape = convert(argument, value, copies)
        lengths += _lengths(argument, argument.shape, shape)
    sizes = solved(lengths)
    return [
        passed[one.name] if one.kind else ctypes.c_int64(sizes[one.name]) for one in arguments
    ], sizes


def _lengths(argument: Argument, wanted: list[str], shape: Sequence[int]) -> Iterator[Any]:
    if len(shape) != len(wanted):
        raise ValueError(f"{argument.name} has the shape {shape}, not [{' '.join(wanted)}]")
    return ((argument.name, *pair) for pair in zip(wanted, shape))


def _array(argument: Argument, array: Any, copies: list[Any]) -> tuple[Any, Sequence[int]]:
    fits = array.dtype == _dtype(argument.kind) and array.flags.c_contiguous
    if argument.written and not (fits and array.flags.writeable):
        raise TypeError(f"{argument.name} must be a contiguous writable array of {argument.kind}")
    if not fits:
        copies.append(array := array.astype(argument.kind, "C", "same_kind"))
    return ctypes.c_void_p(array.ctypes.data), array.shape


def _structure(argument: Argument, record: Any, copies: list[Any]) -> tuple[Any, Sequence[int]]:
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
