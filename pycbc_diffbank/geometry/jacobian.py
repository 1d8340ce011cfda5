"""From derivatives of amplitude and phase to an orthonormal frame and the metric's volume."""

import math
from typing import Annotated

import numpy as np

from ..arrays import NODES, Array, Column, Frequencies, Sampled
from ..kernels import kernel


def orthonormalise(
    derivatives: Annotated[Array, "points directions terms"],
    power: Sampled,
    frequencies: Frequencies,
) -> tuple[Annotated[Array, "points terms"], Column]:
    """Gram-Schmidt in place, after projecting out time and phase shifts.

    Each row of `derivatives`, shape (points, directions, 2 * NODES + padding), holds the phase's
    derivative, then the unit amplitude's, then any damping terms. Returns the inner product's
    weights, in which squared length is mismatch, and the root of the metric's determinant. That
    is the product of the lengths met on the way: the determinant itself is too ill-conditioned.
    """
    weights = np.full((len(power), derivatives.shape[2]), 0.5)
    weights[:, :NODES], weights[:, 2 * NODES :] = power / power.sum(axis=1)[:, None] / 2, 1.0
    volume = np.empty(len(power))
    _gram_schmidt(derivatives, weights, frequencies, volume)
    return weights, volume


@kernel
def _gram_schmidt(
    vectors: Annotated[Array, "points directions terms"],
    weights: Annotated[Array, "points terms"],
    f: Frequencies,
    volume: Column,
) -> None:
    width = vectors.shape[2]
    for point in range(len(vectors)):
        mean_f = spread = 0.0
        for k in range(NODES):
            mean_f += 2 * weights[point, k] * f[k]
        for k in range(NODES):
            spread += 2 * weights[point, k] * (f[k] - mean_f) ** 2
        volume[point] = 1.0
        for i in range(vectors.shape[1]):
            mean = slope = 0.0
            for k in range(NODES):
                mean += 2 * weights[point, k] * vectors[point, i, k]
                slope += 2 * weights[point, k] * vectors[point, i, k] * (f[k] - mean_f)
            slope /= max(spread, 1e-15 * mean_f**2)
            for k in range(NODES):
                vectors[point, i, k] -= mean + slope * (f[k] - mean_f)
            for j in range(i + 1):
                overlap = 0.0
                for k in range(width):
                    overlap += weights[point, k] * vectors[point, i, k] * vectors[point, j, k]
                if j < i:
                    for k in range(width):
                        vectors[point, i, k] -= overlap * vectors[point, j, k]
            volume[point] *= math.sqrt(overlap)
            scale = 1 / math.sqrt(overlap) if overlap > 0 else 0.0
            for k in range(width):
                vectors[point, i, k] *= scale
