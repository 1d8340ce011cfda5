"""Tracing a function that is written with jax.numpy, by replaying what JAX records of it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .expression import NAMESPACE, Expression, Truth, Untraceable, Value, as_number

_UFUNCS = {
    "sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative", "pow": "power",
    "abs": "absolute", "max": "maximum", "min": "minimum", "atan": "arctan", "lt": "less",
    "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
_SAME_NAMES = "add", "sqrt", "cbrt", "square", "exp", "log", "sin", "cos", "tanh", "sign"
_PRIMITIVES: dict[str, Callable[..., Value]] = {
    **{name: getattr(np, name) for name in _SAME_NAMES},
    **{name: getattr(np, ufunc) for name, ufunc in _UFUNCS.items()},
    **dict.fromkeys(("broadcast_in_dim", "copy", "stop_gradient"), lambda x: x),
    **{name: getattr(np, "bitwise_" + name) for name in ("and", "or", "xor", "not")},
    "is_finite": np.isfinite,
    "select_n": lambda condition, other, chosen: NAMESPACE.where(condition, chosen, other),
}
_FREQUENCIES = 7  # any number will do: only what treats them all alike is replayed


def recorded(function: Callable[..., Any], names: Collection[str]) -> Any:
    """JAX's record of a function of frequencies and of scalars with these names."""
    import jax

    return jax.make_jaxpr(function)(np.ones(_FREQUENCIES), dict.fromkeys(names, 1.0))


def replayed(record: Any, f: Value, values: Mapping[str, Value]) -> list[Value]:
    """Raises Untraceable if the function does more than arithmetic on scalars and frequencies."""
    return _replay(record, [f, *(values[name] for name in sorted(values))])  # in JAX's order


def _replay(traced: Any, arguments: Sequence[Value]) -> list[Value]:
    program = traced.jaxpr
    known = dict(zip([*program.constvars, *program.invars], [*traced.consts, *arguments]))

    def read(variable: Any) -> Value:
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
