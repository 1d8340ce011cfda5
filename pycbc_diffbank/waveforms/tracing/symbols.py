"""Symbols that record what a model's formulas do, so that program.py can run them quickly.

An `Expression` has a level: it is constant, varies with the row, or varies with the frequency too.
Formulas that call NumPy's functions build expressions directly. Those written with jax.numpy are
recorded by JAX and then `replayed` on the symbols.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, partial
from numbers import Real
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

# ------------------------------------------------------------
# Symbols that record what a model does with them, and separate rows from frequencies.
#
# Most of a waveform is a sum of powers of the frequency whose coefficients depend on the binary
# alone. So every expression is kept as a linear combination for as long as it is one. The powers
# are then worked out once for all binaries, and the coefficients once for all frequencies.

CONSTANT, ROW, FREQUENCY = range(3)  # levels: what an expression varies with

# A higher power of the frequency could overflow apart from its coefficient.
_HIGHEST_POWER = 24
Operand = Any  # an expression or a float


class Untraceable(TypeError):
    """The formulas do something that no symbol can record."""


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """What NumPy's functions and operators act on in place of an array."""

    __hash__ = object.__hash__

    def __array_namespace__(self) -> Any:
        return NAMESPACE

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any
    ) -> Operand:
        functions = _OF_TRUTHS if all(map(_is_truth, operands)) else _FUNCTIONS
        if method != "__call__" or options.keys() - {"out"} or ufunc.__name__ not in functions:
            raise Untraceable(f"{ufunc.__name__}.{method}")
        result = functions[ufunc.__name__](*map(as_number, operands))
        return Truth(result) if functions is _OF_TRUTHS or ufunc.__name__ in _TESTS else result

    def __bool__(self) -> bool:
        raise Untraceable("a symbol has no truth value")


class Truth(_Symbol):
    """A number that is 1 or 0. It is a type of its own because truths add up to "or"."""

    def __init__(self, number: Operand) -> None:
        self.number = number


class Expression(_Symbol):
    """Equal expressions are one object. The operations, besides those of program.c, are:

    - "parameter": the one of that name, or 1 if that is None;
    - "power": f to its first operand, times log f to its second;
    - "sum": of pairs of an expression at its own level and a coefficient at a lower one.
    """

    def __init__(self, operation: str, level: int, *operands: Any) -> None:
        self.operation, self.level, self.operands = operation, level, operands


_node = cache(Expression)
_UNITS = {ROW: _node("parameter", ROW, None), FREQUENCY: _node("power", FREQUENCY, 0.0, 0)}
FREQUENCY_SYMBOL = _node("power", FREQUENCY, 1.0, 0)


def parameter(name: str) -> Expression:
    return _node("parameter", ROW, name)


def at_level(x: Operand, level: int) -> Expression:
    """Return x as an expression of that level, though it may vary with less."""
    return x if _level(x) == level else _node("sum", level, (_UNITS[level], as_number(x)))


def single_power(x: Operand) -> tuple[Operand, float] | None:
    """Return c and k if x is c f^k, and otherwise None."""
    (base, coefficient), *others = _terms(x, FREQUENCY).items()
    if others or base.operation != "power" or base.operands[1]:
        return None
    return coefficient, base.operands[0]


def as_number(x: Any) -> Operand:
    if isinstance(x, _Symbol):
        return x.number if isinstance(x, Truth) else x
    if not isinstance(x, Real | np.bool_):
        raise Untraceable(f"a {type(x).__name__} among the numbers")
    return float(x)


def _is_truth(x: Any) -> bool:
    return isinstance(x, Truth | bool | np.bool_)


def _level(x: Operand) -> int:
    return x.level if isinstance(x, Expression) else CONSTANT


def _terms(x: Operand, level: int) -> dict[Expression, Operand]:
    """Return x as a linear combination at this level: each term with its coefficient."""
    if _level(x) < level:
        return {_UNITS[level]: x}
    return dict(x.operands) if x.operation == "sum" else {x: 1.0}


def _sum(terms: Iterable[tuple[Expression, Operand]], level: int) -> Operand:
    """Return the simplest expression for a sum of (term, coefficient) pairs."""
    merged: dict[Expression, Operand] = {}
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


def _applied(name: str, *operands: Operand) -> Operand:
    """Return the named operation on the operands: a number if they all are, else an expression."""
    if level := max(map(_level, operands)):
        return _node(name, level, *(at_level(x, level) for x in operands))
    return float(getattr(np, name)(*operands))


def _add(*parts: Operand) -> Operand:
    if level := max(map(_level, parts), default=CONSTANT):
        return _sum((term for x in parts for term in _terms(x, level).items()), level)
    return float(sum(parts))


def _subtract(a: Operand, b: Operand) -> Operand:
    return _add(a, _multiply(b, -1.0))


def _power_of_f(exponent: float, logarithms: int = 0) -> Expression:
    # Thirds and the like must add up to the same power whichever way they are added.
    whole = round(exponent * 720) / 720
    return _node(
        "power", FREQUENCY, whole if abs(whole - exponent) < 1e-13 else exponent, logarithms
    )


def _multiply(a: Operand, b: Operand) -> Operand:
    """Return a * b, as a sum of powers of the frequency wherever that is safe."""
    a, b = sorted((a, b), key=_level, reverse=True)
    if not (level := _level(a)):
        return a * b
    if _level(b) < level:
        return _sum(((base, _multiply(c, b)) for base, c in _terms(a, level).items()), level)
    first, second = _terms(a, level), _terms(b, level)
    # A product of two sums is not multiplied out: its terms could cancel to no digits.
    if (
        min(len(first), len(second)) > 1
        or any(x.operation != "power" for x in (*first, *second))
        or any(abs(x.operands[0] + y.operands[0]) > _HIGHEST_POWER for x in first for y in second)
    ):
        return _applied("multiply", a, b)
    products = (
        (_power_of_f(*map(sum, zip(x.operands, y.operands))), _multiply(c, d))
        for x, c in first.items()
        for y, d in second.items()
    )
    return _sum(products, level)


def _power(
    x: Operand, exponent: Operand, of_row: Callable[[Operand], Operand] | None = None
) -> Operand:
    """Return x^exponent. A power of the frequency stays one; `of_row` then raises its
    coefficient.
    """
    if not _level(x) and not _level(exponent):
        return float(np.float64(x) ** exponent)
    found = single_power(x)
    if _level(exponent):
        positive = found and not _level(found[0]) and found[0] > 0
        return _exp(_multiply(exponent, _log(x))) if positive else _applied("pow", x, exponent)
    if _level(x) == FREQUENCY and found and abs(found[1] * exponent) <= _HIGHEST_POWER:
        coefficient = of_row(found[0]) if of_row else _power(found[0], exponent)
        return _multiply(coefficient, _power_of_f(found[1] * exponent))
    if not exponent.is_integer():
        return _applied("sqrt", x) if exponent == 0.5 else _exp(_multiply(exponent, _log(x)))
    if exponent < 0:
        return _power(_applied("reciprocal", x), -exponent)
    if exponent < 2:
        return x if exponent else 1.0
    return _multiply(_power(x, exponent // 2), _power(x, exponent - exponent // 2))


def _cbrt(x: Operand) -> Operand:
    if _level(x) == FREQUENCY and single_power(x):
        return _power(x, 1 / 3, _cbrt)
    return _applied("copysign", _power(_applied("absolute", x), 1 / 3), x)


def _log(x: Operand) -> Operand:
    if _level(x) == FREQUENCY and (found := single_power(x)):
        return _add(_log(found[0]), _multiply(found[1], _power_of_f(0.0, 1)))
    return _applied("log", x)


def _exp(x: Operand) -> Operand:
    terms = _terms(x, FREQUENCY)
    rest, exponent = terms.pop(_UNITS[FREQUENCY], 0.0), terms.pop(_power_of_f(0.0, 1), None)
    if terms or not isinstance(exponent, float) or abs(exponent) > _HIGHEST_POWER:
        return _applied("exp", x)
    return _multiply(_applied("exp", rest), _power_of_f(exponent))


def _not_equal(a: Operand, b: Operand) -> Operand:
    return _subtract(1.0, _applied("equal", a, b))


def _sign(x: Operand) -> Operand:
    """Return the sign of x, which for zero and NaN is x itself."""
    return _where(
        Truth(_applied("less", 0.0, _applied("absolute", x))), _applied("copysign", 1.0, x), x
    )


def _where(condition: Any, chosen: Any, other: Any) -> Operand:
    holds = as_number(condition) if _is_truth(condition) else _not_equal(as_number(condition), 0.0)
    sides = as_number(chosen), as_number(other)
    result = _applied("where", holds, *sides) if _level(holds) else sides[not holds]
    return Truth(result) if _is_truth(chosen) and _is_truth(other) else result


class _Index(NamedTuple):
    """A number that is to be rounded down. It is only good for `take`."""

    place: Expression


def _take(table: Any, index: _Index, mode: str | None = None) -> Operand:
    if mode != "clip" or not isinstance(index, _Index):
        raise Untraceable("a look-up that is not clipped")
    return _node("take", index.place.level, index.place, tuple(table.tolist()))


class _Stack(list[Operand]):
    """Scalars, for a matrix of numbers to multiply."""

    __array_ufunc__ = None

    def __rmatmul__(self, matrix: Any) -> list[Operand]:
        return [
            _add(*(_multiply(c, as_number(x)) for c, x in zip(row, self) if c))
            for row in matrix.tolist()
        ]


_LOGIC: dict[str, Callable[..., Operand]] = {
    **dict.fromkeys(("bitwise_and", "multiply", "minimum"), _multiply),
    **dict.fromkeys(("bitwise_or", "add", "maximum"), partial(_applied, "maximum")),
    "bitwise_xor": _not_equal,
    "invert": partial(_subtract, 1.0),
}
_TESTS: dict[str, Callable[..., Operand]] = {
    **{name: partial(_applied, name) for name in ("less", "less_equal", "equal")},
    "greater": lambda a, b: _applied("less", b, a),
    "greater_equal": lambda a, b: _applied("less_equal", b, a),
    "not_equal": _not_equal,
    "isnan": lambda x: _not_equal(x, x),
    "isfinite": lambda x: _applied("less", _applied("absolute", x), np.inf),
}
_OF_TRUTHS = _LOGIC | _TESTS
_FUNCTIONS: dict[str, Callable[..., Operand]] = {
    **_TESTS,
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
    "sign": _sign,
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
    astype=lambda x, kind: _Index(x) if kind is int else as_number(x),
)


# ------------------------------------------------------------
# Tracing a function that is written with jax.numpy, by replaying what JAX records of it.

_UFUNCS = {
    "sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative", "pow": "power",
    "abs": "absolute", "max": "maximum", "min": "minimum", "atan": "arctan", "lt": "less",
    "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
_SAME_NAMES = "add", "sqrt", "cbrt", "square", "exp", "log", "sin", "cos", "tanh", "sign"
_PRIMITIVES: dict[str, Callable[..., Operand]] = {
    **{name: getattr(np, name) for name in _SAME_NAMES},
    **{name: getattr(np, ufunc) for name, ufunc in _UFUNCS.items()},
    **dict.fromkeys(("broadcast_in_dim", "copy", "stop_gradient"), lambda x: x),
    **{name: getattr(np, "bitwise_" + name) for name in ("and", "or", "xor", "not")},
    "is_finite": np.isfinite,
    "select_n": lambda condition, other, chosen: NAMESPACE.where(condition, chosen, other),
}
_FREQUENCIES = 7  # any number will do: only what treats them all alike is replayed


def recorded(function: Callable[..., Any], names: Collection[str]) -> Any:
    """Return JAX's record of a function of frequencies and of scalars with these names."""
    import jax

    return jax.make_jaxpr(function)(np.ones(_FREQUENCIES), dict.fromkeys(names, 1.0))


def replayed(record: Any, f: Operand, values: Mapping[str, Operand]) -> list[Operand]:
    """Return a record's results as symbols.

    Raises Untraceable if the function does more than arithmetic on scalars and frequencies.
    """
    return _replay(record, [f, *(values[name] for name in sorted(values))])  # in JAX's order


def _replay(traced: Any, arguments: Sequence[Operand]) -> list[Operand]:
    """Return the results of a JAX program, with each of its primitives applied to symbols."""
    program = traced.jaxpr
    known = dict(zip([*program.constvars, *program.invars], [*traced.consts, *arguments]))

    def read(variable: Any) -> Operand:
        value = variable.val if hasattr(variable, "val") else known[variable]
        if isinstance(value, Expression | Truth):
            return value
        if np.shape(value):
            raise Untraceable("an array of constants")
        return np.bool_(value) if variable.aval.dtype == bool else float(value)

    for step in program.eqns:
        name, operands = step.primitive.name, [read(variable) for variable in step.invars]
        kinds = [(out.aval.shape, str(out.aval.dtype)) for out in step.outvars]
        if name in ("jit", "pjit", "closed_call", "custom_jvp_call"):
            results = _replay(step.params.get("jaxpr") or step.params["call_jaxpr"], operands)
        elif kinds[0][0] not in ((), (_FREQUENCIES,)) or kinds[0][1] not in ("float64", "bool"):
            raise Untraceable(f"{name} gives {kinds[0]}")
        elif name == "convert_element_type":
            number = as_number(operands[0])
            results = [number != 0 if kinds[0][1] == "bool" else number]
        elif name == "integer_pow":
            results = [np.power(operands[0], float(step.params["y"]))]
        elif name in _PRIMITIVES:
            results = [_PRIMITIVES[name](*operands)]
        else:
            raise Untraceable(name)
        known |= zip(step.outvars, results)
    return [read(variable) for variable in program.outvars]
