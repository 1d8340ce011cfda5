"""A binary as a signal, which has one polarisation, and as a template, which has any."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...arrays import Array, Column, Frequencies, Sampled
from ...parameters import chirp_scale
from ...waveforms.sampled import Polarisations, detected, turns
from ..strain.whitening import Strains, StrainWhitener, as_values, unit_rows

# Mixes by which a template is shortlisted. Each has its own time, as another harmonic may rule it.
VIEWS = np.pi * np.arange(4) / 4
_FAINTEST = 1e-4  # edge on, the cross polarisation is mostly rounding, and is not counted on
_ONE_DIRECTION = 1e-6  # the sine between polarisations below which they span a line


class Skies(NamedTuple):
    values: Annotated[Array, "rows 2*frequencies"]  # the signal's, as in `Strains`
    scale: Column
    # Two strains at right angles in the template's plane, as one of twice the frequencies.
    planes: Annotated[Array, "rows 4*frequencies"]
    shifts: Annotated[Array, "rows views"]  # from the plane's time to each view's

    @property
    def rows(self) -> int:
        return len(self.scale)

    @property
    def signals(self) -> Strains:
        return Strains(self.values, self.scale)

    @property
    def stacked(self) -> Strains:
        return Strains(self.planes, self.scale)

    def mixed(self, rows: Any, angles: Column) -> Sampled:
        """Those templates' strains of unit length at these angles in their planes."""
        first, second = np.split(self.stacked.take(rows).complex, 2, axis=1)
        weights = (np.sqrt(2) * np.array([np.cos(angles), np.sin(angles)])).astype(np.float32)
        return weights[0, :, None] * first + weights[1, :, None] * second

    def delayed(self, angles: Frequencies) -> "Skies":
        return self._replace(values=self.signals.delayed(angles).values)

    def take(self, rows: Any) -> "Skies":
        return Skies(*(np.ascontiguousarray(column[rows]) for column in self))

    def assign(self, rows: Any, other: "Skies") -> None:
        for column, values in zip(self, other):
            column[rows] = values


def plane_of(polarisations: Polarisations, faintest: float = 0.0) -> Polarisations:
    """Two whitened strains of unit length and no real overlap, which span the same real mixes.
    A polarisation that is less than `faintest` of the other is left out."""
    sizes = np.linalg.norm(polarisations, axis=2, keepdims=True)
    first, second = map(unit_rows, polarisations * (sizes >= faintest * sizes[::-1]))
    first = np.where(first.any(axis=1, keepdims=True), first, second)
    second = second - first * (first.conj() * second).real.sum(axis=1, keepdims=True)
    apart = np.linalg.norm(second, axis=1, keepdims=True) > _ONE_DIRECTION
    return np.array([first, unit_rows(second * apart)])


class SkyWhitener(StrainWhitener):
    @property
    def delay_f(self) -> Frequencies:
        """With no overall phase to spare, a shift in time must be nothing else."""
        return self.bins.frequencies / self.spread

    def _reduced(self, polarisations: Polarisations, table: Mapping[str, Column]) -> Skies:
        whitened, expected = polarisations * self._root_weight, self._expected_steps(table)
        signal = unit_rows(detected(whitened, table)).astype(np.complex64)
        signal *= turns(self._time_marks(signal, expected)[:, None] * self.delay_f)
        plane = plane_of(whitened, _FAINTEST).astype(np.complex64)
        marks = np.column_stack(
            [
                self._time_marks(
                    float(np.cos(a)) * plane[0] + float(np.sin(a)) * plane[1], expected
                )
                for a in VIEWS
            ]
        )
        plane *= turns(marks[:, :1] * self.delay_f) / np.float32(np.sqrt(2))
        shifts = (marks - marks[:, :1]).astype(np.float32)
        return Skies(as_values(signal), chirp_scale(table), as_values(np.hstack([*plane])), shifts)
