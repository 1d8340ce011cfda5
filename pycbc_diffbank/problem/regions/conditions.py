"""Constraints as comparisons that each have a margin, so that their faces can be found."""

import ast
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from ...arrays import Array, Column
from .expressions import evaluate, meets, names_read, parsed

Margins = Annotated[Array, "rows comparisons"]


class _Junction(NamedTuple):
    needs_all: bool  # or else any one
    parts: list["_Junction | int"]  # a number is that of a comparison


class Conditions:
    """All of some conditions. A comparison's margin is positive where it holds."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts, self.reads = texts, set().union(*map(names_read, texts))
        self._formulas: list[str] = []
        self._logic = _Junction(True, [self._read(parsed(text), True) for text in texts])

    def __len__(self) -> int:
        return len(self._formulas)

    def hold(self, table: Mapping[str, Column]) -> Column:
        return meets(self._texts, table)

    def margins(self, table: Mapping[str, Column]) -> Margins:
        margins = np.empty((len(next(iter(table.values()))), len(self)), order="F")
        for column, formula in zip(margins.T, self._formulas):
            column[:] = evaluate(formula, table)
        return margins

    def nearest_way(self, margins: Margins) -> tuple[Column, Margins]:
        """For the way of meeting the conditions that each row is nearest to: its least margin,
        and which comparisons it takes. The margins should be in like units."""
        least, taken = _nearest_way(self._logic, np.fmax(margins.T, -np.inf, order="C"))
        return least, np.array([taken[index] for index in range(len(self))]).T

    def _read(self, node: ast.expr, truth: bool) -> _Junction | int:
        match node:
            case ast.UnaryOp(op=ast.Invert() | ast.Not(), operand=operand):
                return self._read(operand, not truth)
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as op, right=right):
                needs_all, parts = isinstance(op, ast.BitAnd), [left, right]
            case ast.BinOp(left=left, op=ast.BitXor(), right=right):
                needs_all = False
                parts = [
                    ast.BoolOp(ast.And(), [one, ast.UnaryOp(ast.Not(), other)])
                    for one, other in ((left, right), (right, left))
                ]
            case ast.BoolOp(op=op, values=parts):
                needs_all = isinstance(op, ast.And)
            case ast.Call(func=function, args=[operand]) if _is(function, "logical_not"):
                return self._read(operand, not truth)
            case ast.Call(func=function, args=parts) if _is(function, "logical_and", "logical_or"):
                needs_all = _is(function, "logical_and")
            case ast.Compare(left=left, ops=[_, _, *_] as ops, comparators=rest):
                needs_all = True
                parts = [
                    ast.Compare(a, [op], [b]) for op, (a, b) in zip(ops, pairwise([left, *rest]))
                ]
            case _:
                self._formulas.append(_margin_of(node, truth))
                return len(self._formulas) - 1
        return _Junction(needs_all == truth, [self._read(part, truth) for part in parts])


def _is(function: ast.expr, *names: str) -> bool:
    return ast.unparse(function).rpartition(".")[2] in names


def _margin_of(node: ast.expr, truth: bool) -> str:
    match node:
        case (
            ast.Compare(left=low, ops=[ast.Lt() | ast.LtE()], comparators=[high])
            | ast.Compare(left=high, ops=[ast.Gt() | ast.GtE()], comparators=[low])
        ):
            margin = f"1.0 * ({ast.unparse(high)}) - ({ast.unparse(low)})"
        case _:  # it tells only whether it holds
            margin = f"where({ast.unparse(node)}, 1, -1)"
    return margin if truth else f"-({margin})"


def _nearest_way(
    logic: _Junction | int, margins: Annotated[Array, "comparisons rows"]
) -> tuple[Column, dict[int, Column]]:
    if isinstance(logic, int):
        return margins[logic], {logic: np.ones(margins.shape[1], bool)}
    leasts, ways = zip(*(_nearest_way(part, margins) for part in logic.parts))
    least = reduce(np.minimum if logic.needs_all else np.maximum, leasts)
    return least, {
        index: rows if logic.needs_all else rows & (its == least)
        for its, way in zip(leasts, ways)
        for index, rows in way.items()
    }
