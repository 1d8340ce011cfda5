"""Settings that vary over the region, in PyCBC's syntax: 'TaylorF2:mtotal<4' 'IMRPhenomD:else'."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

from .. import parameters
from ..arrays import Column
from ..errors import InputError

Value = TypeVar("Value")
_LONGEST_CONDITION = 500

_DERIVED: dict[str, Callable[[Mapping[str, Column]], Column]] = {
    "mtotal": lambda p: p["mass1"] + p["mass2"],
    "mchirp": lambda p: parameters.chirp_mass(p["mass1"], p["mass2"]),
    "eta": lambda p: parameters.symmetric_mass_ratio(p["mass1"], p["mass2"]),
    "q": lambda p: p["mass1"] / p["mass2"],
    "chi_eff": parameters.effective_spin,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}


@dataclass(frozen=True)
class Rules(Generic[Value]):
    """Values and the conditions under which they apply; the first that holds wins."""

    values: tuple[Value, ...]
    conditions: tuple[str, ...]

    def choose(self, table: Mapping[str, Column]) -> Column:
        """For each row, the index of its value."""
        if self.conditions[0] == "else":
            return np.zeros(parameters.row_count(table), int)
        chosen = np.full(parameters.row_count(table), -1)
        for index, condition in enumerate(self.conditions):
            chosen[(chosen < 0) & _holds(condition, table)] = index
        if (chosen < 0).any():
            point = parameters.describe(parameters.row_values(table, int(chosen.argmin())))
            raise InputError(
                f"None of the conditions {', '.join(self.conditions)} holds at "
                f"{point}. End the list with an entry 'VALUE:else'."
            )
        return chosen


def split_rule(text: str, value_fields: int = 1) -> tuple[str, str]:
    """Split 'VALUE:CONDITION', where the value itself has `value_fields` colon-separated parts."""
    fields = text.split(":")
    value, condition = ":".join(fields[:value_fields]), ":".join(fields[value_fields:])
    return value.strip(), condition.strip() or "else"


def _holds(condition: str, table: Mapping[str, Column]) -> Column:
    if condition == "else":
        return np.ones(parameters.row_count(table), bool)
    try:
        if len(condition) > _LONGEST_CONDITION:
            raise ValueError(f"it is longer than {_LONGEST_CONDITION} characters")
        result = np.asarray(_evaluate(ast.parse(condition, mode="eval").body, table))
        if result.dtype != bool:
            raise ValueError("it is not a comparison")
    except (SyntaxError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"Cannot read the condition {condition!r}: {error}. Write comparisons of parameters "
            f"or {', '.join(_DERIVED)}, such as '(mtotal < 4) & (q < 2)'."
        ) from None
    return result


def _evaluate(node: ast.expr, table: Mapping[str, Column]) -> Any:
    """Arithmetic and comparisons only: a condition read from a file must not run code."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name) if name in table:
            return table[name]
        case ast.Name(id=name) if name in _DERIVED:
            return _DERIVED[name](table)
        case ast.Call(func=ast.Name(id="abs"), args=[argument]):
            return np.abs(_evaluate(argument, table))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, table))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left, table), _evaluate(right, table))
        case ast.BoolOp(op=op, values=values):
            return reduce(_OPERATORS[type(op)], [_evaluate(value, table) for value in values])
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(
            type(op) in _OPERATORS for op in ops
        ):
            sides = [_evaluate(side, table) for side in (left, *rest)]
            return reduce(
                np.logical_and,
                [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)],
            )
    raise ValueError(f"{ast.unparse(node)!r} is not understood")
