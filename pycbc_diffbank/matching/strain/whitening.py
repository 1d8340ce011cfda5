"""Waveforms of any kind, as whitened complex numbers at a few hundred frequencies.

The frequencies need not resolve a waveform, only the product of two like ones. A mismatch is half
the squared norm of their difference, so sampling it sparsely errs by a share of the mismatch.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ...arrays import Array, Column, Frequencies, Sampled
from ...parameters import chirp_scale, chirp_times, row_count, take
from ...waveforms.formulas import carrier_phases
from ...waveforms.sampled import Bins, Polarisations, detected, turns
from ..harmonic.embedding import tapered
from ..index import Whitened, join_whitened
from .sampling import Sampling

_VALUES_AT_ONCE = 2**17
_NEGLIGIBLE = 1e-9


class Strains(NamedTuple):
    values: Annotated[Array, "rows 2*frequencies"]  # float32, real then imaginary, of unit length
    scale: Column  # the chirp scale

    @property
    def rows(self) -> int:
        return len(self.scale)

    @property
    def complex(self) -> Sampled:
        real, imaginary = np.split(self.values, 2, axis=1)
        return real + np.complex64(1j) * imaginary

    def delayed(self, angles: Frequencies) -> "Strains":
        return Strains(as_values(self.complex * turns(angles)), self.scale)

    def take(self, rows: Any) -> "Strains":
        return Strains(np.ascontiguousarray(self.values[rows]), self.scale[rows])

    def assign(self, rows: Any, other: "Strains") -> None:
        self.values[rows], self.scale[rows] = other


class WithStrains(Whitened, Protocol):
    """Whitened waveforms that hold a strain each, and perhaps more."""

    @property
    def values(self) -> Sampled: ...
    @property
    def scale(self) -> Column: ...
    def delayed(self, angles: Frequencies) -> Self: ...


S = TypeVar("S", bound=WithStrains)


class StrainWhitener:
    def __init__(self, sampling: Sampling, bins: Bins, shared: bool = False) -> None:
        """Say if rows will come in runs that are one binary's, `shared` among orientations."""
        self.problem, self.bins, self._sampling, self._shared = (
            sampling.problem,
            bins,
            sampling,
            shared,
        )
        f = bins.frequencies
        self._root_weight = np.sqrt(self.problem.sensitivity.weights(f))
        edges = np.searchsorted(sampling.fine.frequencies, (f[1:] + f[:-1]) / 2)
        power = tapered(
            np.add.reduceat(sampling.power, np.append(0, edges)), self.problem.widest_mismatch
        )
        scaled_f = f - power @ f
        self.spread = math.sqrt(power @ scaled_f**2)
        self.scaled_f = (scaled_f / self.spread).astype(np.float32)
        # The slope of a line fitted to the phase is this weighted sum of its changes.
        self._slope = -np.cumsum(power * self.scaled_f)[:-1]

    @property
    def delay_f(self) -> Frequencies:
        """The angles by which a unit shift in time turns a strain."""
        return self.scaled_f

    def __call__(self, table: Mapping[str, Column]) -> Any:
        size = 1 << (_VALUES_AT_ONCE // len(self.scaled_f)).bit_length()
        parts = (take(table, slice(i, i + size)) for i in range(0, max(row_count(table), 1), size))
        return join_whitened(
            [
                self._reduced(self._sampling.polarisations(part, self.bins, self._shared), part)
                for part in parts
            ]
        )

    def _reduced(self, polarisations: Polarisations, table: Mapping[str, Column]) -> Any:
        return self.whitened(detected(polarisations, table), table)

    def whitened(self, raw: Sampled, table: Mapping[str, Column]) -> Strains:
        """Also shifted in time by a rule that leaves like waveforms nearly aligned."""
        unit = unit_rows(raw * self._root_weight).astype(np.complex64)
        marks = self._time_marks(unit, self._expected_steps(table))
        return Strains(as_values(unit * turns(marks[:, None] * self.scaled_f)), chirp_scale(table))

    def _expected_steps(self, table: Mapping[str, Column]) -> Sampled:
        """How far the phase moves from each frequency to the next, well enough to unwrap it."""
        f = self.bins.frequencies
        gaps = np.diff(f)
        inspiral = np.diff(carrier_phases(table, f))
        newtonian = chirp_times(table["mass1"], table["mass2"], f[0])[0][:, None] * (
            f[:-1] / f[0]
        ) ** (-8 / 3)
        return np.clip(inspiral, -4 * np.pi * newtonian * gaps, 0)

    def _time_marks(self, unit: Sampled, expected: Sampled) -> Column:
        product = unit[:, :-1] * unit[:, 1:].conj()
        surprise = np.angle(product) - expected
        surprise -= 2 * np.pi * np.rint(surprise / (2 * np.pi))
        return (expected + surprise * (product != 0)) @ self._slope


def unit_rows(strains: Sampled) -> Sampled:
    """Silent ones stay so."""
    parts = np.ascontiguousarray(strains).view(strains.real.dtype)
    norm = np.sqrt(np.einsum("rf,rf->r", parts, parts))[:, None]
    return (parts / np.where(norm > 0, norm, 1)).view(strains.dtype)


def as_values(strains: Sampled) -> Annotated[Array, "rows 2*frequencies"]:
    values = np.concatenate([strains.real, strains.imag], axis=1)
    values[np.abs(values) < _NEGLIGIBLE] = 0  # subnormal products are slow beyond measure
    return values
