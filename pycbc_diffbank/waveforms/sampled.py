"""Waveforms at given frequencies, and the simplest things to do with them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Sampled
from ..core.parameters import is_set

_CALL_COST = 90  # frequencies that take as long as one more call of an approximant

Polarisations = Annotated[Array, "2 rows frequencies"]


class Bins(NamedTuple):
    """Ascending whole multiples of a frequency step."""

    step: float
    indices: Annotated[Array, "frequencies"]

    @property
    def frequencies(self) -> Frequencies:
        return self.step * self.indices

    def bands(self) -> list[tuple[slice, "Bins"]]:
        """Return consecutive parts, each with the coarsest step that serves it and all that follow.

        LALSuite makes a waveform from its start for each part, so the cuts are those that make the
        fewest frequencies in all.
        """
        strides = np.minimum.accumulate((self.indices & -self.indices)[::-1])[::-1]
        starts = np.flatnonzero(np.diff(strides, prepend=0)).tolist()
        best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}  # by where the parts end
        for end in [*starts[1:], len(strides)]:
            span = self.indices[end - 1] - self.indices[0]
            best[end] = min(
                (cost + _CALL_COST + span / strides[start], [*cuts, start])
                for start, (cost, cuts) in best.items()
            )
        kept = best[len(strides)][1]
        return [
            (
                slice(start, end),
                Bins(self.step * strides[start], self.indices[start:end] // strides[start]),
            )
            for start, end in pairwise([*kept, len(strides)])
        ]


class Harmonic(NamedTuple):
    """h = amplitude * exp(-1j * phase). Before a row's start and past its end, anything."""

    amplitude: Sampled
    phase: Sampled  # unwrapped
    ends: Column


def detected(polarisations: Polarisations, table: Mapping[str, Column]) -> Sampled:
    """Return the strain of a source overhead, with the sign of pycbc_banksim's antenna pattern."""
    if not is_set(table, "polarization").any():
        return polarisations[0]
    angle = 2 * table["polarization"][:, None]
    return np.cos(angle) * polarisations[0] - np.sin(angle) * polarisations[1]


def turned_by_nodes(polarisations: Polarisations, table: Mapping[str, Column]) -> Polarisations:
    """Return plus and cross as LALSuite mixes them for each row's `long_asc_nodes`."""
    if not is_set(table, "long_asc_nodes").any():
        return polarisations
    angle = 2 * table["long_asc_nodes"][:, None]
    cosine, sine, (plus, cross) = np.cos(angle), np.sin(angle), polarisations
    return np.array([cosine * plus + sine * cross, cosine * cross - sine * plus])


def unaligned_mismatch(first: Sampled, second: Sampled, weights: Frequencies) -> Column:
    """Return each pair of rows' mismatch, maximised over phase but not time; 0 if
    either is zero.
    """
    norms = np.sqrt(np.abs(first) ** 2 @ weights) * np.sqrt(np.abs(second) ** 2 @ weights)
    overlap = np.abs((first * second.conj()) @ weights)
    return 1 - np.divide(overlap, norms, out=np.ones(len(norms)), where=norms > 0)


def turns(angle: Annotated[Array, "... frequencies"]) -> Annotated[Array, "... frequencies"]:
    """Return exp(1j * angle) in single precision, however large the angle."""
    angle = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))).astype(np.float32)
    found = np.empty(angle.shape, np.complex64)
    found.real, found.imag = np.cos(angle), np.sin(angle)
    return found
