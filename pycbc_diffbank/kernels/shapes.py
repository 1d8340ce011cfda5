"""Checking the lengths of arrays against dimensions that have names."""

from collections.abc import Iterable
from functools import cache

from ..arrays import DIMENSIONS, LANES, NODES

_KNOWN = {"NODES": NODES, "DIMENSIONS": DIMENSIONS, "LANES": LANES}


def solved(lengths: Iterable[tuple[str, str, int]]) -> dict[str, int]:
    """The value of each name, from rows of (array, dimension, length).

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


@cache
def _parts(dimension: str) -> tuple[list[str], int, int]:
    product, _, offset = dimension.partition("+")
    numbers = [int(word) for word in product.split("*") if word.isdecimal()]
    names = [word for word in product.split("*") if not word.isdecimal()]
    return names, numbers[0] if numbers else 1, int(offset or 0)
