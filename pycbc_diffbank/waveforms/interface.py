"""What every kind of waveform offers: rows and frequencies in, strains or harmonics out.

The rows come as a table of the waveform's own parameters, with `f_lower`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from ..arrays import Array, Column, Frequencies, Sampled, Table
from ..parameters import is_set
from .model import Model

if TYPE_CHECKING:
    from .approximants.demodulation import Demodulator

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
        """Consecutive parts, each with the coarsest step that serves it and all that follow. A
        waveform is made for each from its start, so they are cut to make the least of that."""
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


class Waveform(ABC):
    name: str

    @property
    def formulas(self) -> Model | None:
        """What JAX can differentiate, and which tells the parameters without trying them."""
        return None

    @property
    @abstractmethod
    def search_name(self) -> str:
        """The approximant under which a search generates it."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """About what one strain costs. It is not timed, as one seed must give one bank."""

    @property
    def seconds_for_harmonic(self) -> float:
        """What an amplitude and a phase cost. Until it is tried, an interpolant is counted on."""
        return 0.0

    @abstractmethod
    def strains(self, table: Table, bins: Bins) -> Sampled:
        """The plus polarisation at 1 Mpc; or, given a `polarization`, that of a source overhead."""

    def polarisations(self, table: Table, bins: Bins, sparse: bool = False) -> Polarisations:
        """Plus and cross. If `sparse`, by a way that is quicker for few frequencies, and that may
        not agree. With one harmonic they are those of a binary that is seen face on."""
        plus = self.strains(table, bins)
        return np.array([plus, -1j * plus])

    @abstractmethod
    def has_one_harmonic(self, table: Table, band: "Demodulator") -> bool:
        """Whether an amplitude and a smooth phase describe these rows."""

    @abstractmethod
    def harmonic(
        self, table: Table, f: Frequencies, band: "Demodulator", relative: bool
    ) -> Harmonic:
        """If `relative`, an amplitude may be off by a factor, and one row may stand for all."""

    @abstractmethod
    def ends(self, table: Table) -> Column:
        """The frequency at which each row is told to end, which may be infinite."""

    @abstractmethod
    def durations(self, table: Table) -> Column:
        """PyCBC's own estimates; NaN where it has none."""

    @abstractmethod
    def precesses(self) -> bool: ...

    def least_sample_rate(self, table: Table, f_upper: float) -> float:
        """At which FilterBank can make all these rows, and the band lies below half of it."""
        return 2 * f_upper


def detected(polarisations: Polarisations, table: Mapping[str, Column]) -> Sampled:
    """The strain of a source overhead, with the sign of pycbc_banksim's antenna pattern."""
    if not is_set(table, "polarization").any():
        return polarisations[0]
    angle = 2 * table["polarization"][:, None]
    return np.cos(angle) * polarisations[0] - np.sin(angle) * polarisations[1]


def unaligned_mismatch(first: Sampled, second: Sampled, weights: Frequencies) -> Column:
    """Of each pair of rows, maximised over phase but not over time. Silence matches silence."""
    norms = np.sqrt(np.abs(first) ** 2 @ weights) * np.sqrt(np.abs(second) ** 2 @ weights)
    overlap = np.abs((first * second.conj()) @ weights)
    return 1 - np.divide(overlap, norms, out=np.ones(len(norms)), where=norms > 0)


def turns(angle: Annotated[Array, "... frequencies"]) -> Annotated[Array, "... frequencies"]:
    """exp(1j * angle) in single precision, however large the angle."""
    angle = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
