"""Symbols that record what a model does with them, and separate rows from frequencies.

Most of a waveform is a sum of powers of the frequency whose coefficients depend on the binary
alone. So every expression is kept as a linear combination for as long as it is one. The powers are
then worked out once for all binaries, and the coefficients once for all frequencies.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial, reduce
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np

CONSTANT, ROW, FREQUENCY = range(3)  # levels: what an expression varies with

Value = Any  # an expression or a float


class Expression(np.lib.mixins.NDArrayOperatorsMixin):
    """Equal expressions are one object. The operations, besides those of program.c, are:

    - "parameter": the one of that name, or 1 if that is None;
    - "power": f to its first operand, times log f to its second;
    - "sum": of pairs of an expression at its own level and a coefficient at a lower one.
    """

    def __init__(self, operation: str, level: int, *operands: Any) -> None:
        self.operation, self.level, self.operands = operation, level, operands

    __hash__ = object.__hash__

    def __array_namespace__(self) -> Any:
        return NAMESPACE

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any
    ) -> Value:
        if method != "__call__":  # which would join the frequencies
            return NotImplemented
        return _FUNCTIONS[ufunc.__name__](*map(_value, operands))

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no truth value")


_node = cache(Expression)
_UNITS = {ROW: _node("parameter", ROW, None), FREQUENCY: _node("power", FREQUENCY, 0.0, 0)}
FREQUENCIES = _node("power", FREQUENCY, 1.0, 0)


def parameter(name: str) -> Expression:
    return _node("parameter", ROW, name)


def at_level(x: Value, level: int) -> Expression:
    """`x` as an expression of that level, though it may vary with less."""
    return x if _level(x) == level else _node("sum", level, (_UNITS[level], _value(x)))


def single_power(x: Value) -> tuple[Value, float] | None:
    """c and k, if x is c f^k."""
    (base, coefficient), *others = _terms(x, FREQUENCY).items()
    if others or base.operation != "power" or base.operands[1]:
        return None
    return coefficient, base.operands[0]


def _value(x: Any) -> Value:
    return x if isinstance(x, Expression) else float(x)


def _level(x: Value) -> int:
    return x.level if isinstance(x, Expression) else CONSTANT


def _terms(x: Value, level: int) -> dict[Expression, Value]:
    if _level(x) < level:
        return {_UNITS[level]: x}
    return dict(x.operands) if x.operation == "sum" else {x: 1.0}


def _sum(terms: Iterable[tuple[Expression, Value]], level: int) -> Value:
    merged: dict[Expression, Value] = {}
    for base, coefficient in terms:
        merged[base] = _add(merged[base], coefficient) if base in merged else coefficient
    merged = {base: c for base, c in merged.items() if _level(c) or c != 0}
    if len(merged) > 1:
        return _node("sum", level, *merged.items())
    base, coefficient = merged.popitem() if merged else (_UNITS[level], 0.0)
    if base is _UNITS[level]:
        return coefficient
    is_one = not _level(coefficient) and coefficient == 1
    return base if is_one else _node("sum", level, (base, coefficient))


def _applied(name: str, *operands: Value) -> Value:
    if level := max(map(_level, operands)):
        return _node(name, level, *(at_level(x, level) for x in operands))
    return float(getattr(np, name)(*operands))


def _add(*parts: Value) -> Value:
    if level := max(map(_level, parts), default=CONSTANT):
        return _sum((term for x in parts for term in _terms(x, level).items()), level)
    return float(sum(parts))


def _subtract(a: Value, b: Value) -> Value:
    return _add(a, _multiply(b, -1.0))


def _power_of_f(exponent: float, logarithms: int = 0) -> Expression:
    # Thirds and the like must add up to the same power whichever way they are added.
    whole = round(exponent * 720) / 720
    return _node(
        "power", FREQUENCY, whole if abs(whole - exponent) < 1e-13 else exponent, logarithms
    )


def _multiply(a: Value, b: Value) -> Value:
    a, b = sorted((a, b), key=_level, reverse=True)
    if not (level := _level(a)):
        return a * b
    if _level(b) < level:
        return _sum(((base, _multiply(c, b)) for base, c in _terms(a, level).items()), level)
    first, second = _terms(a, level), _terms(b, level)
    # A product of two sums is not multiplied out: its terms could cancel to no digits.
    if min(len(first), len(second)) > 1 or any(x.operation != "power" for x in (*first, *second)):
        return _applied("multiply", a, b)
    products = (
        (_power_of_f(*map(sum, zip(x.operands, y.operands))), _multiply(c, d))
        for x, c in first.items()
        for y, d in second.items()
    )
    return _sum(products, level)


def _power(x: Value, exponent: Value, of_row: Callable[[Value], Value] | None = None) -> Value:
    if not _level(x) and not _level(exponent):
        return float(np.float64(x) ** exponent)
    if _level(exponent):
        return _exp(_multiply(exponent, _log(x)))
    if _level(x) == FREQUENCY and (found := single_power(x)):
        coefficient = of_row(found[0]) if of_row else _power(found[0], exponent)
        return _multiply(coefficient, _power_of_f(found[1] * exponent))
    if not exponent.is_integer():
        return _applied("sqrt", x) if exponent == 0.5 else _exp(_multiply(exponent, _log(x)))
    if exponent < 0:
        return _power(_applied("reciprocal", x), -exponent)
    if exponent < 2:
        return x if exponent else 1.0
    return _multiply(_power(x, exponent // 2), _power(x, exponent - exponent // 2))


def _cbrt(x: Value) -> Value:
    if _level(x) == FREQUENCY and single_power(x):
        return _power(x, 1 / 3, _cbrt)
    return _applied("copysign", _power(_applied("absolute", x), 1 / 3), x)


def _log(x: Value) -> Value:
    if _level(x) == FREQUENCY and (found := single_power(x)):
        return _add(_log(found[0]), _multiply(found[1], _power_of_f(0.0, 1)))
    return _applied("log", x)


def _exp(x: Value) -> Value:
    terms = _terms(x, FREQUENCY)
    rest, exponent = terms.pop(_UNITS[FREQUENCY], 0.0), terms.pop(_power_of_f(0.0, 1), None)
    if terms or not isinstance(exponent, float):
        return _applied("exp", x)
    return _multiply(_applied("exp", rest), _power_of_f(exponent))


def _less(a: Value, b: Value) -> Value:
    """Truth is 1, and falsehood 0."""
    difference = _subtract(a, b)
    return _applied("is_negative", difference) if _level(difference) else float(difference < 0)


def _where(*operands: Any) -> Value:
    condition, chosen, other = map(_value, operands)
    if not _level(condition):
        return chosen if condition else other
    return _applied("where", condition, chosen, other)


class _Index(NamedTuple):
    """A number that is to be rounded down. It is only good for `take`."""

    place: Expression


def _take(table: Any, index: _Index, mode: Literal["clip"]) -> Value:
    return _node("take", index.place.level, index.place, tuple(table.tolist()))


class _Stack(list[Value]):
    """Scalars, for a matrix of numbers to multiply."""

    __array_ufunc__ = None

    def __rmatmul__(self, matrix: Any) -> list[Value]:
        return [
            _add(*(_multiply(c, _value(x)) for c, x in zip(row, self) if c))
            for row in matrix.tolist()
        ]


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "add": _add,
    "subtract": _subtract,
    "negative": partial(_multiply, -1.0),
    "multiply": _multiply,
    "divide": lambda a, b: _multiply(a, _power(b, -1.0)),
    "power": _power,
    "square": lambda x: _power(x, 2.0),
    "sqrt": lambda x: _power(x, 0.5),
    "cbrt": _cbrt,
    "log": _log,
    "exp": _exp,
    "sign": lambda x: _subtract(_less(0.0, x), _less(x, 0.0)),
    "less": _less,
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: _subtract(1.0, _less(b, a)),
    "greater_equal": lambda a, b: _subtract(1.0, _less(a, b)),
    "not_equal": lambda a, b: _add(_less(a, b), _less(b, a)),
    "equal": lambda a, b: reduce(_subtract, (1.0, _less(a, b), _less(b, a))),
    "bitwise_and": _multiply,
    "bitwise_or": partial(_applied, "maximum"),
    "invert": partial(_subtract, 1.0),
    **{
        name: partial(_applied, name)
        for name in ("absolute", "minimum", "maximum", "arctan", "sin", "cos", "tanh")
    },
}
NAMESPACE = SimpleNamespace(
    **{name: getattr(np, name) for name in (*_FUNCTIONS, "abs", "pi")},
    where=_where,
    stack=_Stack,
    take=_take,
    astype=lambda x, kind: _Index(x) if kind is int else NotImplemented,
)
