"""Waveforms of any kind as `Strains`: unit vectors of whitened complex values.

`Sampling` learns from some typical rows which frequencies matter, and the quickest way to make a
waveform at those. A `StrainWhitener` then makes any rows, aligned in time so that neighbours
overlap.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Annotated, Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ...core.arrays import Array, Column, Frequencies, Sampled, Table
from ...core.errors import InputError
from ...core.parameters import chirp_scale, chirp_times, row_count, take
from ...problem.prepared import PreparedProblem
from ...problem.row_waveforms import Group
from ...waveforms.formulas import carrier_phases
from ...waveforms.orientations import OrientationBasis, orientation_basis
from ...waveforms.sampled import Bins, Polarisations, detected, turns, unaligned_mismatch
from ..harmonic.embedding import tapered
from ..space import Whitened, join_whitened

# ------------------------------------------------------------
# What some typical rows tell about making the strains of rows like them.

_DENSITY_EXPONENT = 0.4  # the frequencies' density follows this power of the signals' power
_DIFFERENCE_EXPONENT = 0.8
_FROM_USUAL_GRID = 384  # frequencies; where the power is, more would lie closer than its step
_TRIED_ROWS = 16
_SAME_WAVEFORM = 2e-4  # mismatch
_TEACHING_FREQUENCIES = 24
_SLOWEST_TAUGHT = 2e-3  # seconds for a waveform; a basis takes thousands of them to find


def finer_for(count: int) -> int:
    """Return how many times finer than usual a grid must be, to choose so many
    frequencies from it.
    """
    return 2 ** max(math.ceil(math.log2(count / _FROM_USUAL_GRID)), 0)


def fine_bins(problem: PreparedProblem, finer: int = 1) -> Bins:
    """Return a uniform grid over the band that usually resolves the product of two neighbours."""
    step = problem.waveforms.band.bins.step / (2 * finer)
    return Bins(
        step, np.arange(math.ceil(problem.f_low / step), math.floor(problem.f_upper / step) + 1)
    )


class Sampling:
    """Where typical rows have their power, and which shortcuts give their true waveforms."""

    def __init__(self, problem: PreparedProblem, typical: Table, finer: int = 1) -> None:
        self.problem, self.fine, self._typical = problem, fine_bins(problem, finer), typical
        f = self.fine.frequencies
        self.weights = problem.sensitivity.weights(f)
        self.strains = problem.waveforms.strains(typical, self.fine)
        power = np.abs(self.strains) ** 2 * self.weights
        self.power = (power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)
        groups = list(problem.waveforms.groups(typical))
        failed = {group.waveform.name for group in groups if not self._agrees_when_sparse(group)}
        self._sparse = {group.waveform.name for group in groups} - failed
        self._whole_grids = bool(failed)

    @cached_property
    def bases(self) -> dict[str, OrientationBasis]:
        """The orientation basis of each waveform whose orientations are combinations of a few."""
        found, bins = {}, self.bins(_TEACHING_FREQUENCIES)
        if self._whole_grids:
            step = 2.0 ** round(math.log2(self.problem.f_low / 8))
            first = math.ceil(self.problem.f_low / step) + 1
            bins = Bins(step, first + np.arange(_TEACHING_FREQUENCIES))
        weights = self.problem.sensitivity.weights(bins.frequencies)
        for waveform, _, values, _ in self.problem.waveforms.groups(self._typical):
            make = partial(waveform.polarisations, bins=bins, sparse=waveform.name in self._sparse)
            if waveform.seconds < _SLOWEST_TAUGHT:
                with suppress(InputError):  # at angles outside the region
                    found[waveform.name] = orientation_basis(make, values, weights)
        return {name: basis for name, basis in found.items() if basis}

    def polarisations(self, table: Table, bins: Bins, shared: bool = False) -> Polarisations:
        """Return plus and cross by the quickest way that was found to agree.

        `shared` says that runs of rows are one binary at several orientations.
        """
        found = np.empty((2, row_count(table), len(bins.indices)), complex)
        for waveform, rows, values, _ in self.problem.waveforms.groups(table):
            make = partial(waveform.polarisations, bins=bins, sparse=waveform.name in self._sparse)
            basis = self.bases.get(waveform.name) if shared else None
            turned = {name: column for name, column in values.items() if name != "polarization"}
            part = basis.polarisations(make, turned) if basis else make(turned)
            if part.shape == found.shape:
                return part
            found[:, rows] = part
        return found

    def bins(self, count: int, differences: Sampled | None = None) -> Bins:
        """Return at most `count` frequencies: closest where the power is, or that of neighbours'
        `differences`.
        """
        share = self.power**_DENSITY_EXPONENT
        if differences is not None:
            spread = np.sqrt(np.mean(differences**2, axis=0)) ** _DIFFERENCE_EXPONENT
            share = 0.3 * share / share.sum() + 0.7 * spread / spread.sum()
        share = share + 0.1 * share.mean()
        for _ in range(8):  # no bin is taken twice, so what it cannot use goes to the others
            share = np.minimum(share * count / share.sum(), 1)
        progress = np.cumsum(share)
        wanted = np.interp(
            np.linspace(progress[0], progress[-1], count), progress, self.fine.indices
        )
        stride = np.ones(count)
        if self._whole_grids:  # these take time in proportion to their fineness, band by band
            gaps = np.convolve(np.pad(np.gradient(wanted), 4, "edge"), np.ones(9) / 9, "valid")
            stride = 2 ** np.rint(
                np.log2(np.minimum.accumulate(np.maximum(gaps, 1)[::-1])[::-1]) - 0.2
            )
        first, last = self.fine.indices[[0, -1]]
        indices = stride * np.clip(
            np.rint(wanted / stride), np.ceil(first / stride), last // stride
        )
        return Bins(self.fine.step, np.unique(indices.astype(int)))

    def _agrees_when_sparse(self, group: Group) -> bool:
        """Return whether a waveform's interface for few frequencies gives what its
        whole grid does.
        """
        try:
            values = take(group.values, slice(_TRIED_ROWS))
            sparse = detected(group.waveform.polarisations(values, self.fine, True), values)
        except InputError:
            return False
        whole = self.strains[group.rows][:_TRIED_ROWS]
        return bool(unaligned_mismatch(sparse, whole, self.weights).max() < _SAME_WAVEFORM)


# ------------------------------------------------------------
# Waveforms of any kind, as whitened complex numbers at a few hundred frequencies.
#
# The frequencies need not resolve a waveform, only the product of two like ones. A mismatch is half
# the squared norm of their difference, so sampling it sparsely errs by a share of the mismatch.

_VALUES_AT_ONCE = 2**17
_NEGLIGIBLE = 1e-9


class Strains(NamedTuple):
    """Unit strains, each as its real parts and then its imaginary ones, with their chirp scales."""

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
    """Makes `Strains` of rows, at the frequencies of `bins`."""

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
        """Return raw strains as whitened unit vectors, shifted in time so that like ones are nearly
        aligned.
        """
        unit = unit_rows(raw * self._root_weight).astype(np.complex64)
        marks = self._time_marks(unit, self._expected_steps(table))
        return Strains(as_values(unit * turns(marks[:, None] * self.scaled_f)), chirp_scale(table))

    def _expected_steps(self, table: Mapping[str, Column]) -> Sampled:
        """Return how far the phase moves from each frequency to the next, well enough
        to unwrap it.
        """
        f = self.bins.frequencies
        gaps = np.diff(f)
        inspiral = np.diff(carrier_phases(table, f))
        newtonian = chirp_times(table["mass1"], table["mass2"], f[0])[0][:, None] * (
            f[:-1] / f[0]
        ) ** (-8 / 3)
        return np.clip(inspiral, -4 * np.pi * newtonian * gaps, 0)

    def _time_marks(self, unit: Sampled, expected: Sampled) -> Column:
        """Return each strain's time of arrival, as the slope of a line fitted to its unwrapped
        phase.
        """
        product = unit[:, :-1] * unit[:, 1:].conj()
        surprise = np.angle(product) - expected
        surprise -= 2 * np.pi * np.rint(surprise / (2 * np.pi))
        return (expected + surprise * (product != 0)) @ self._slope


def unit_rows(strains: Sampled) -> Sampled:
    """Return the rows at unit length. A row of zeros stays so."""
    parts = np.ascontiguousarray(strains).view(strains.real.dtype)
    norm = np.sqrt(np.einsum("rf,rf->r", parts, parts))[:, None]
    return (parts / np.where(norm > 0, norm, 1)).view(strains.dtype)


def as_values(strains: Sampled) -> Annotated[Array, "rows 2*frequencies"]:
    """Return complex strains as real parts and then imaginary ones, with negligible values set to
    zero.
    """
    values = np.concatenate([strains.real, strains.imag], axis=1)
    values[np.abs(values) < _NEGLIGIBLE] = 0  # subnormal products are slow beyond measure
    return values
