"""Faster fractional powers for any JAX waveform.

XLA calls the C library's pow once per element, and merger models raise the frequency to a dozen
powers. Written as exp(c log x), they share one logarithm and the exponentials vectorise.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "closed_call": "call_jaxpr",
    "core_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


def with_shared_logarithms(function: Callable[..., Any]) -> Callable[..., list[Any]]:
    """The same values, as a flat list. Not for differentiating: custom rules are dropped."""
    import jax

    def rewritten(*arguments: Any) -> list[Any]:
        return _interpret(jax.make_jaxpr(function)(*arguments), jax.tree.leaves(arguments))

    return rewritten


def _interpret(closed: Any, arguments: Sequence[Any]) -> list[Any]:
    from jax.extend.core import Literal

    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, getattr(closed, "consts", ())))
    values |= dict(zip(jaxpr.invars, arguments))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        inputs, primitive = [read(atom) for atom in equation.invars], equation.primitive
        if primitive.name in _CALLS:
            results = _interpret(equation.params[_CALLS[primitive.name]], inputs)
        elif primitive.name == "pow" and isinstance(equation.invars[1], Literal):
            results = [_power(inputs[0], np.asarray(inputs[1]).item())]
        else:
            results = primitive.bind(*inputs, **equation.params)
            results = results if primitive.multiple_results else [results]
        values |= dict(zip(equation.outvars, results))
    return [read(atom) for atom in jaxpr.outvars]


def _power(base: Any, exponent: complex) -> Any:
    import jax.numpy as jnp

    if exponent == int(exponent.real):
        return base ** int(exponent.real)
    return jnp.exp(exponent * jnp.log(base))
