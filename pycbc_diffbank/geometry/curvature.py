"""The scalar curvature of any metric, by automatic differentiation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..waveforms.runtime import double_precision


def scalar_curvature(metric: Callable[[Any], Any], points: Any) -> Array:
    """The Ricci scalar at a point, or at each row of an array of points.

    `metric` maps a vector of coordinates to a matrix and must be traceable by JAX, as the result
    of `metric_function` is. A sphere of radius r has curvature 2 / r^2.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> def sphere(x):
    ...     return jnp.diag(jnp.array([1.0, jnp.sin(x[0]) ** 2]))
    >>> round(float(diffbank.scalar_curvature(sphere, [1.0, 0.0])), 6)
    2.0
    """
    import jax
    import jax.numpy as jnp

    def christoffel(x: Any) -> Any:
        slope = jax.jacfwd(metric)(x)  # [i, j, k]: g_ij differentiated along k
        lowered = (slope + jnp.einsum("ikj->ijk", slope) - jnp.einsum("jki->ijk", slope)) / 2
        return jnp.einsum("li,ijk->ljk", jnp.linalg.inv(metric(x)), lowered)

    @jax.jit
    def curvature(x: Any) -> Any:
        gamma, slope = christoffel(x), jax.jacfwd(christoffel)(x)
        ricci = (
            jnp.einsum("ajka->jk", slope)
            - jnp.einsum("ajak->jk", slope)
            + jnp.einsum("aab,bjk->jk", gamma, gamma)
            - jnp.einsum("akb,bja->jk", gamma, gamma)
        )
        return jnp.trace(jnp.linalg.solve(metric(x), ricci))

    points = np.asarray(points, float)
    with double_precision():
        values = [float(curvature(x)) for x in points.reshape(-1, points.shape[-1])]
    return np.reshape(values, points.shape[:-1])
