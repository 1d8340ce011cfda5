"""Flat embeddings in which squared distance is close to mismatch.

The weighted phase, less what a time and phase shift explain, is a vector; so is the amplitude. A
few principal components hold nearly all their variation. The weight depends on the amplitude, so
waveforms are grouped into patches of like amplitude, each with an embedding of its own.
"""

from typing import Annotated

import numpy as np

from ...arrays import DIMENSIONS, NODES, Array, Column, Embedded, Frequencies, Pairs
from ...kernels import kernel
from ...kernels.memory import aligned_copy, aligned_empty
from .whitening import Harmonics

_PATCH_RADIUS = 0.07  # in Harmonics.shape
_MOST_PATCHES = 96
_LEAST_MEMBERS = 96
_embed, _nearest_centres = kernel("embed"), kernel("nearest_centres")


class Embedding:
    def __init__(
        self,
        typical: Harmonics,
        frequencies: Frequencies,
        mismatch: float,
        patch_radius: float = _PATCH_RADIUS,
    ) -> None:
        self.frequencies, self.centres = frequencies, _patch_centres(typical.shape, patch_radius)
        count = len(self.centres)
        # Per patch: standardised frequencies, weights, and the functional that fits a time shift.
        self.fits = aligned_empty((count, 3, NODES), np.float32)
        projections = []
        patch_of = self.patches(typical)
        for patch, centre in enumerate(self.centres):
            members = typical.take(patch_of == patch)
            weight = tapered(np.mean(members.amplitude**2, axis=0, dtype=float), mismatch)
            x = frequencies - weight @ frequencies
            x /= np.sqrt(max(weight @ x**2, 1e-9 * frequencies[0] ** 2))
            self.fits[patch] = x, weight, weight * x
            if members.rows < _LEAST_MEMBERS:
                distance = ((typical.shape - centre) ** 2).sum(axis=1)
                members = typical.take(np.argsort(distance)[:_LEAST_MEMBERS])
            projections.append(_principal_components(members, weight, x))
        self._projections = [aligned_copy(part) for part in zip(*projections)]

    def patches(self, whitened: Harmonics) -> Column:
        patches = np.empty(whitened.rows, np.int64)
        _nearest_centres(whitened.shape, self.centres, patches)
        return patches

    def embed(
        self, whitened: Harmonics, patches: int | Column, precision: type = np.float32
    ) -> Embedded:
        """Coordinates in one patch, or each row's in its own; the longest axis first."""
        coordinates = np.empty((whitened.rows, DIMENSIONS))
        _embed(whitened, np.full(whitened.rows, patches), *self._projections, coordinates)
        return coordinates.astype(precision, copy=False)

    def linear_part(self, patch: int) -> Annotated[Array, "2*nodes dimensions"]:
        """The matrix that turns a change of phases, then amplitudes, into one of coordinates."""
        return np.hstack([part[patch] for part in self._projections[:2]]).T


def tapered(
    power: Annotated[Array, "... frequencies"], mismatch: float
) -> Annotated[Array, "... frequencies"]:
    """Fade out the highest frequencies: their phase can be far off at little cost in match."""
    tail = np.cumsum(power[..., ::-1], axis=-1)[..., ::-1] - power / 2
    weight = power * np.minimum(tail / (0.5 * mismatch), 1) ** 2
    return weight / weight.sum(axis=-1, keepdims=True)


def _principal_components(
    members: Harmonics, weight: Frequencies, x: Frequencies
) -> tuple[
    Annotated[Array, "dimensions nodes"],
    Annotated[Array, "dimensions nodes"],
    Annotated[Array, "dimensions"],
]:
    residual = np.eye(NODES) - np.outer(weight, np.ones(NODES)) - np.outer(weight * x, x)
    to_phase_part = residual * np.sqrt(weight / 2)
    vectors = np.hstack([members.phase @ to_phase_part, members.amplitude * np.sqrt(0.5)])
    mean = vectors.mean(axis=0)
    axes = np.linalg.eigh((vectors - mean).T @ (vectors - mean))[1][:, ::-1][:, :DIMENSIONS]
    return (
        (to_phase_part @ axes[:NODES]).T,
        (axes[NODES:].T * np.sqrt(0.5)).astype(np.float32),
        mean @ axes,
    )


def _patch_centres(shapes: Pairs, radius: float) -> Pairs:
    """Farthest-point clustering, starting from the most typical shape."""
    centres = [shapes[((shapes - np.median(shapes, axis=0)) ** 2).sum(axis=1).argmin()]]
    distance = np.linalg.norm(shapes - centres[0], axis=1)
    while distance.max() > radius and len(centres) < _MOST_PATCHES:
        centres.append(shapes[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(shapes - centres[-1], axis=1))
    return np.array(sorted(centres, key=lambda centre: -centre[0]))
