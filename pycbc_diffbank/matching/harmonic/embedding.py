"""Waveforms of one harmonic as a few numbers each.

A `Whitener` reduces rows to `Harmonics`: amplitude and phase at the quadrature's nodes, which is
all that a match needs. An `Embedding` reduces those to coordinates in which near neighbours can be
looked up.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...core.arrays import (
    DIMENSIONS,
    NODES,
    Array,
    Column,
    Coordinates,
    Frequencies,
    Pairs,
    Sampled,
)
from ...core.parameters import row_count, take
from ...kernels import kernel
from ...kernels.binding import aligned_copy, aligned_empty, take_rows
from ...problem.prepared import PreparedProblem
from ...problem.row_waveforms import not_finite
from ..quadrature import Quadrature, Starts, quadrature

# ------------------------------------------------------------
# Waveforms reduced to their whitened amplitude and unwrapped phase at the quadrature nodes.

ROWS_AT_ONCE = 4096  # enough for NumPy to be quick, few enough for the processor's cache
_whiten = kernel("whiten")


class Harmonics(NamedTuple):
    """Whitened waveforms.

    `amplitude` has unit length, and `phase` is unwrapped. `span` is where each starts and ends, in
    nodes. `shape` is two numbers that sum up the amplitude, and choose a patch.
    """

    amplitude: Sampled  # (rows, NODES) float32, each row of unit length
    phase: Sampled  # (rows, NODES)
    span: Pairs  # (rows, 2): the quadrature positions at which the waveform starts and ends
    shape: Pairs  # (rows, 2): the mean of log f and the log of its spread, weighted by power

    @property
    def rows(self) -> int:
        return len(self.phase)

    def take(self, rows: Any) -> "Harmonics":
        return Harmonics(*(take_rows(column, rows) for column in self))

    def assign(self, rows: Any, other: "Harmonics") -> None:
        for column, values in zip(self, other):
            column[rows] = values


def _empty(phase: Sampled) -> Harmonics:
    return Harmonics(aligned_empty(phase.shape, np.float32), phase, *np.empty((2, len(phase), 2)))


class Whitener:
    """Makes the waveforms of one problem, on nodes that suit the given typical binaries."""

    def __init__(
        self, problem: PreparedProblem, typical: Mapping[str, Column] | None = None
    ) -> None:
        self.problem, self._starts = problem, Starts(problem)
        self.quadrature: Quadrature = quadrature(problem.sensitivity)
        if typical is not None:
            rule = self.quadrature
            power = self(typical).amplitude.astype(float) ** 2
            relative = power.max(axis=0) * rule.frequencies ** (7 / 3) / rule.weights
            relative[1:] = np.maximum(relative[1:], relative[:-1])  # an end may lie past its node
            self.quadrature = quadrature(problem.sensitivity, (rule.frequencies, relative))

    def __call__(self, table: Mapping[str, Column]) -> Harmonics:
        count = row_count(table)
        if count <= ROWS_AT_ONCE:
            return self._batch(table)
        whitened = _empty(aligned_empty((count, NODES), float))
        for start in range(0, count, ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            whitened.assign(rows, self._batch(take(table, rows)))
        return whitened

    def _batch(self, table: Mapping[str, Column]) -> Harmonics:
        rule, waveforms = self.quadrature, self.problem.waveforms
        if not row_count(table):
            return _empty(np.empty((0, NODES)))
        amplitude, phase, ends = waveforms.sampled(table, rule.frequencies, relative=True)
        whitened = _empty(np.require(phase, float, ["C", "W"]))
        whitened.span[:, 0] = rule.position(
            self._starts.frequencies(table, (rule.frequencies, phase))
        )
        whitened.span[:, 1] = rule.position(ends)
        log_f = np.log(rule.frequencies / self.problem.f_low, dtype=np.float32)
        bad = _whiten(amplitude, np.sqrt(rule.weights), log_f, whitened)
        if bad >= 0:
            raise not_finite(
                waveforms, table, bad, "NaN or infinite values, or no power in the band,"
            )
        return whitened


# ------------------------------------------------------------
# Flat embeddings in which squared distance is close to mismatch.
#
# The weighted phase, less what a time and phase shift explain, is a vector; so is the amplitude. A
# few principal components hold nearly all their variation. The weight depends on the amplitude, so
# waveforms are grouped into patches of like amplitude, each with an embedding of its own.

_PATCH_RADIUS = 0.07  # in Harmonics.shape
_MOST_PATCHES = 96
_LEAST_MEMBERS = 96
_embed, _nearest_centres = kernel("embed"), kernel("nearest_centres")


class Embedding:
    """The patches and their principal components, fitted to some `typical` waveforms."""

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
        """Return the patch whose centre is nearest to each waveform's shape."""
        patches = np.empty(whitened.rows, np.int64)
        _nearest_centres(whitened.shape, self.centres, patches)
        return patches

    def embed(
        self, whitened: Harmonics, patches: int | Column, precision: type = np.float32
    ) -> Coordinates:
        """Return coordinates in one patch, or each row's in its own; the longest axis first."""
        coordinates = np.empty((whitened.rows, DIMENSIONS))
        _embed(whitened, np.full(whitened.rows, patches), *self._projections, coordinates)
        return coordinates.astype(precision, copy=False)

    def linear_part(self, patch: int) -> Annotated[Array, "2*nodes dimensions"]:
        """Return the matrix that turns a change of phases, then amplitudes, into one of
        coordinates.
        """
        return np.hstack([part[patch] for part in self._projections[:2]]).T


def tapered(
    power: Annotated[Array, "... frequencies"], mismatch: float
) -> Annotated[Array, "... frequencies"]:
    """Return normalised weights with the highest frequencies faded out.

    The phase can be far off there at little cost in match, which a quadratic form would overstate.
    """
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
    """Return the projections of phase and of amplitude onto a patch's axes, and its origin."""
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
    """Return centres within `radius` of all the shapes, by farthest-point clustering."""
    centres = [shapes[((shapes - np.median(shapes, axis=0)) ** 2).sum(axis=1).argmin()]]
    distance = np.linalg.norm(shapes - centres[0], axis=1)
    while distance.max() > radius and len(centres) < _MOST_PATCHES:
        centres.append(shapes[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm(shapes - centres[-1], axis=1))
    return np.array(sorted(centres, key=lambda centre: -centre[0]))
