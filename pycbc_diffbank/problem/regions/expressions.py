"""Users' expressions and constraints, parsed and evaluated on tables.

`evaluate` computes an expression. `Conditions` takes constraints apart into comparisons, so that
boundary.py can tell how far a point is from each face.
"""

import ast
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from importlib import import_module
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...core import parameters
from ...core.arrays import Array, Column
from ...core.errors import InputError, nearest_names
from ...core.parameters import FREQUENCIES, PYCBC_PARAMETERS, default_value, take

# ------------------------------------------------------------
# Arithmetic and conditions on parameters, in PyCBC's syntax.
#
# PyCBC gives such text to eval. Ours comes from files that people pass around, so it is parsed, and
# can only compute with columns and call the functions listed here.

_LONGEST = 2000
_LIBRARIES = (
    "pycbc.conversions",
    "pycbc.coordinates",
    "pycbc.cosmology",
    "pycbc.population.population_models",
)
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_FUNCTIONS: dict[str, Any] = {
    "where": np.where,
    "clip": np.clip,
    "pow": np.power,
} | {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)}
DERIVED: dict[str, Callable[[Mapping[str, Column]], Column]] = {
    "mtotal": lambda p: p["mass1"] + p["mass2"],
    "mchirp": lambda p: parameters.chirp_mass(p["mass1"], p["mass2"]),
    "eta": lambda p: parameters.symmetric_mass_ratio(p["mass1"], p["mass2"]),
    "q": lambda p: p["mass1"] / p["mass2"],
    "chi_eff": parameters.effective_spin,
    "chi_p": lambda p: evaluate("chi_p(mass1, mass2, spin1x, spin1y, spin2x, spin2y)", p),
}


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Invert: operator.invert,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}


def evaluate(text: str, table: Mapping[str, Column]) -> Column:
    """Return an expression's value in each row."""
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(_value(parsed(text), table))
        if result.dtype.kind not in "bfiu":
            raise ValueError("it is not a number")
        return np.broadcast_to(result, next(iter(table.values())).shape)
    except (MemoryError, InputError):
        raise
    except Exception as error:  # PyCBC's functions fail in many ways
        raise _unreadable(text, error) from None


def holds(condition: str, table: Mapping[str, Column]) -> Column:
    """Return in which rows a condition is true."""
    result = evaluate(condition, table)
    if result.dtype != bool:
        raise _unreadable(condition, "it is not a comparison")
    return result


def names_in(text: str) -> set[str]:
    """Return the names of the values that an expression reads, without those of functions."""
    nodes = list(ast.walk(parsed(text)))
    called = {
        id(part) for node in nodes if isinstance(node, ast.Call) for part in ast.walk(node.func)
    }
    return {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called}


def names_read(text: str) -> set[str]:
    """Return `names_in`, with the masses and spins if it names a quantity derived from those."""
    names = names_in(text)
    spins = {f"spin{body}{axis}" for body in "12" for axis in "xyz"}
    return names | {"mass1", "mass2", *spins} if names & DERIVED.keys() else names


def unquoted(text: str) -> str:
    """Return the text without the quotes that a shell would have taken off."""
    text = text.strip()
    in_quotes = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if in_quotes and text[0] not in text[1:-1] else text


def _unreadable(text: str, cause: object) -> InputError:
    return InputError(
        f"Cannot read the condition or expression {text[:200]!r}: {cause}. Use parameters, "
        f"{', '.join(DERIVED)} and the functions of pycbc.conversions, as in "
        "'(mtotal < 4) & (q < 2)'."
    )


@lru_cache(maxsize=256)
def parsed(text: str) -> ast.expr:
    try:
        if len(text) > _LONGEST:
            raise ValueError(f"it is longer than {_LONGEST} characters")
        return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise _unreadable(text, error) from None


@cache
def _function(name: str) -> Callable[..., Any]:
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    for library in map(import_module, _LIBRARIES):
        if name in library.__all__ and callable(getattr(library, name)):
            return getattr(library, name)
    known = [*_FUNCTIONS, *(item for home in _LIBRARIES for item in import_module(home).__all__)]
    raise ValueError(f"there is no function {name!r}{nearest_names(name, known)}")


def _value(node: ast.expr, table: Mapping[str, Column]) -> Any:
    """Return the value of a node. Any syntax that is not listed here is refused."""
    match node:
        case ast.Constant(value=bool() as truth):
            return np.bool_(truth)
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name) if name in table:
            return table[name]
        case ast.Name(id=name) if name in DERIVED:
            return DERIVED[name](table)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Name(id=name) if name in PYCBC_PARAMETERS - {"mass1", "mass2", *FREQUENCIES}:
            return np.full(next(iter(table.values())).shape, default_value(name))
        case ast.Call(
            func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="numpy" | "np"), attr=name),
            args=args,
            keywords=keywords,
        ):
            function = _function(name)
            if isinstance(function, np.ufunc) and (keywords or len(args) != function.nin):
                raise ValueError(f"{name} takes {function.nin} plain arguments")
            return function(
                *(_argument(item, table) for item in args),
                **{str(item.arg): _argument(item.value, table) for item in keywords},
            )
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand, table))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, table), _value(right, table))
        case ast.BoolOp(op=op, values=values):
            return reduce(_OPERATORS[type(op)], [_value(value, table) for value in values])
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(
            type(op) in _OPERATORS for op in ops
        ):
            sides = [_value(side, table) for side in (left, *rest)]
            return reduce(
                np.logical_and,
                [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)],
            )
        case ast.Name(id=name):
            known = {*table, *DERIVED, *PYCBC_PARAMETERS}
            raise ValueError(f"there is no parameter {name!r}{nearest_names(name, known)}")
    raise ValueError(f"{ast.unparse(node)!r} is not understood")


def _argument(node: ast.expr, table: Mapping[str, Column]) -> Any:
    """Return a function's argument.

    Only here may text stand, such as an equation of state's name.
    """
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    value = _value(node, table)
    return value.copy() if isinstance(value, np.ndarray) else value  # a function may write to it


def meets(conditions: Sequence[str], table: Mapping[str, Column], tolerance: float = 0.0) -> Column:
    """Return which rows meet all conditions, or would if one parameter were off by a relative
    error.
    """
    met = np.ones(len(next(iter(table.values()))), bool)
    for condition in conditions:
        met &= holds(condition, table)
    for name, sign in itertools.product(table, (-1, 1)) if tolerance else ():
        if not met.all() and table[name].dtype.kind == "f":
            missed = take(table, ~met)
            met[~met] = meets(conditions, missed | {name: missed[name] * (1 + sign * tolerance)})
    return met


# ------------------------------------------------------------
# Constraints as comparisons that each have a margin, so that their faces can be found.

Margins = Annotated[Array, "rows comparisons"]


class _Junction(NamedTuple):
    """An "and" or an "or" of further junctions and of comparisons, which are given by number."""

    needs_all: bool  # or else any one
    parts: list["_Junction | int"]  # a number is that of a comparison


class Conditions:
    """Constraints that must all hold. A comparison's margin is positive where it is true."""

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
        """Return each row's least margin, and the comparisons that it must meet.

        An "or" can be met in several ways, and each row takes the one that it is nearest to. So the
        margins should be in like units.
        """
        least, taken = _nearest_way(self._logic, np.fmax(margins.T, -np.inf, order="C"))
        return least, np.array([taken[index] for index in range(len(self))]).T

    def _read(self, node: ast.expr, truth: bool) -> _Junction | int:
        """Return the logic that gives a node this truth value, and list its comparisons."""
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
    """Return an expression that is positive where a comparison has this truth value."""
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
