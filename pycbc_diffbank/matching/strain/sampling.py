"""What some typical rows tell about making the strains of rows like them."""

import math
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ...arrays import Sampled, Table
from ...errors import InputError
from ...parameters import row_count, take
from ...problem.prepared import PreparedProblem
from ...problem.rows.waveforms import Group
from ...waveforms.approximants.orientations import OrientationBasis, orientation_basis
from ...waveforms.sampled import Bins, Polarisations, detected, unaligned_mismatch

_DENSITY_EXPONENT = 0.4  # the frequencies' density follows this power of the signals' power
_DIFFERENCE_EXPONENT = 0.8
_FROM_USUAL_GRID = 384  # frequencies; where the power is, more would lie closer than its step
_TRIED_ROWS = 16
_SAME_WAVEFORM = 2e-4  # mismatch
_TEACHING_FREQUENCIES = 24
_SLOWEST_TAUGHT = 2e-3  # seconds for a waveform; a basis takes thousands of them to find


def finer_for(count: int) -> int:
    """How many times finer than usual a grid must be, to choose so many frequencies from it."""
    return 2 ** max(math.ceil(math.log2(count / _FROM_USUAL_GRID)), 0)


def fine_bins(problem: PreparedProblem, finer: int = 1) -> Bins:
    """Usually enough for the product of two neighbours."""
    step = problem.waveforms.band.bins.step / (2 * finer)
    return Bins(
        step, np.arange(math.ceil(problem.f_low / step), math.floor(problem.f_upper / step) + 1)
    )


class Sampling:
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
        """For each waveform whose orientations are combinations of a few."""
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
        """By the quickest way that was found to agree. Say if binaries are `shared` among rows."""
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
        """At most so many: closest where the power is, or that of neighbours' `differences`."""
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
        try:
            values = take(group.values, slice(_TRIED_ROWS))
            sparse = detected(group.waveform.polarisations(values, self.fine, True), values)
        except InputError:
            return False
        whole = self.strains[group.rows][:_TRIED_ROWS]
        return bool(unaligned_mismatch(sparse, whole, self.weights).max() < _SAME_WAVEFORM)
