"""Tracing a function that is written with jax.numpy, by replaying what JAX records of it."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..runtime import double_precision
from .expression import NAMESPACE, Value

_UFUNCS = {
    "sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative", "pow": "power",
    "abs": "absolute", "max": "maximum", "min": "minimum", "atan": "arctan", "lt": "less",
    "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
_SAME_NAMES = "add", "sqrt", "cbrt", "square", "exp", "log", "sin", "cos", "tanh", "sign"
_PRIMITIVES: dict[str, Callable[..., Value]] = {
    **{name: getattr(np, name) for name in _SAME_NAMES},
    **{name: getattr(np, ufunc) for name, ufunc in _UFUNCS.items()},
    **dict.fromkeys(("broadcast_in_dim", "convert_element_type", "stop_gradient"), lambda x: x),
    "and": operator.mul,
    "or": np.maximum,
    "not": lambda x: 1 - x,
    "select_n": lambda condition, other, chosen: NAMESPACE.where(condition, chosen, other),
}
_FREQUENCIES = 7  # any number will do: only what treats them all alike is replayed


def replayed(function: Callable[..., Any], f: Value, values: Mapping[str, Value]) -> list[Value]:
    """Raises LookupError if the function does more than arithmetic on scalars and frequencies."""
    import jax

    names = sorted(values)  # as JAX orders them
    with double_precision():
        traced = jax.make_jaxpr(function)(np.ones(_FREQUENCIES), dict.fromkeys(names, 1.0))
    return _replay(traced, [f, *(values[name] for name in names)])


def _replay(traced: Any, arguments: Sequence[Value]) -> list[Value]:
    program = traced.jaxpr
    known = dict(zip([*program.constvars, *program.invars], [*traced.consts, *arguments]))

    def read(variable: Any) -> Value:
        value = variable.val if hasattr(variable, "val") else known[variable]
        if np.shape(getattr(value, "level", value)):
            raise LookupError("an array of constants")
        return value if hasattr(value, "level") else float(value)

    for step in program.eqns:
        name, operands = step.primitive.name, [read(variable) for variable in step.invars]
        kinds = [(out.aval.shape, str(out.aval.dtype)) for out in step.outvars]
        if name in ("jit", "pjit", "closed_call", "custom_jvp_call"):
            results = _replay(step.params.get("jaxpr") or step.params["call_jaxpr"], operands)
        elif kinds[0][0] not in ((), (_FREQUENCIES,)) or kinds[0][1] not in ("float64", "bool"):
            raise LookupError(f"{name} gives {kinds[0]}")
        elif name == "convert_element_type" and kinds[0][1] == "bool":
            results = [operands[0] != 0]
        elif name == "integer_pow":
            results = [np.power(operands[0], float(step.params["y"]))]
        else:
            results = [_PRIMITIVES[name](*operands)]
        known |= zip(step.outvars, results)
    return [read(variable) for variable in program.outvars]
