"""Every orientation of a binary, from the waveforms of a few.

A waveform is a sum of modes, each weighted by a function of the orientation that is the same for
all binaries (Fairhurst et al. 2020, arXiv:1908.05707). So the waveforms at a few reference
orientations span all others, with coefficients that are trigonometric polynomials in the angles.
Both are found by trying some binaries, and then tested on others.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Table
from ..core.parameters import ORIENTATION, row_count, take
from .sampled import Polarisations, unaligned_mismatch

Make = Callable[[Table], Polarisations]

_DEGREE = 4  # that of the modes with l = 4
_NODES = 2 * _DEGREE + 1
_TAUGHT, _TESTED = 3, 24  # binaries
_MOST_REFERENCES = 16
_UNSPANNED = 1e-7  # of a waveform's power
_ROUNDING = 1e-6  # in a coefficient
_MOST_MISMATCH = 1e-4


class OrientationBasis:
    """The reference orientations, and the coefficients that combine their waveforms.

    `make` gives the polarisations of a table. The basis is learnt from `binaries`, for the named
    `angles`.
    """

    def __init__(
        self, make: Make, binaries: Table, angles: Sequence[str], weights: Frequencies
    ) -> None:
        self.angles = angles
        nodes = [_nodes(name) for name in angles]
        grid = np.array(list(itertools.product(*nodes)))
        made = make(_at(binaries, dict(zip(angles, grid.T)))) * np.sqrt(weights)
        made = made.reshape(2, row_count(binaries), len(grid), -1)
        made /= np.abs(made).max(axis=(0, 2, 3), keepdims=True)
        known = made.transpose(2, 0, 1, 3).reshape(len(grid), 2, -1)
        chosen = _spanning(known)
        self.references = dict(zip(angles, grid[chosen].T))
        self.size = len(chosen)
        spanning = known[chosen].transpose(1, 0, 2).reshape(2 * self.size, -1)
        terms = (known @ np.linalg.pinv(spanning, 1e-9)).reshape(*[_NODES] * len(angles), -1)
        for axis, values in enumerate(nodes):
            series = np.linalg.inv(_harmonics(values))
            terms = np.moveaxis(np.tensordot(series, terms, (1, axis)), 0, axis)
        self._orders = np.nonzero(np.abs(terms).max(axis=-1) > _ROUNDING)
        self._terms = terms[self._orders]

    def polarisations(self, make: Make, table: Table) -> Polarisations:
        """Return what `make` would, more quickly for runs of rows that differ only
        in the angles.
        """
        new = np.arange(row_count(table)) == 0
        for name in table.keys() - {*self.angles}:
            new[1:] |= table[name][1:] != table[name][:-1]
        starts = np.flatnonzero(new)
        lengths = np.diff(starts, append=len(new))
        long = lengths > self.size
        if not long.any():
            return make(table)
        shared = np.repeat(long, lengths)
        references = self._references(make, take(table, starts[long]))
        coefficients = self._coefficients(table)
        found = np.empty((2, len(new), references.shape[2]), complex)
        for basis, start, length in zip(references, starts[long], lengths[long]):
            rows = slice(start, start + length)
            np.matmul(coefficients[:, rows], basis, out=found[:, rows])
        if not shared.all():
            found[:, ~shared] = make(take(table, ~shared))
        return found

    def mismatch(self, make: Make, table: Table, weights: Frequencies) -> float:
        """Return the largest mismatch between these rows as they are made and as they
        are combined.
        """
        combined = self._coefficients(table)[:, :, None] @ self._references(make, table)
        return max(
            unaligned_mismatch(one, other[:, 0], weights).max()
            for one, other in zip(make(table), combined)
        )

    def _references(self, make: Make, binaries: Table) -> Annotated[Array, "rows references f"]:
        made = make(_at(binaries, self.references)).reshape(2, row_count(binaries), self.size, -1)
        return np.concatenate(made, axis=1)

    def _coefficients(self, table: Table) -> Annotated[Array, "2 rows references"]:
        factors = [
            _harmonics(table[name])[:, orders] for name, orders in zip(self.angles, self._orders)
        ]
        flat = np.prod(factors, axis=0) @ self._terms.view(float)
        return flat.view(complex).reshape(len(flat), 2, -1).transpose(1, 0, 2)


def orientation_basis(make: Make, typical: Table, weights: Frequencies) -> OrientationBasis | None:
    """Return a basis for as many of the varying angles as pass the test; None if none do."""
    varying = [name for name in ORIENTATION if name in typical and np.ptp(typical[name]) > 0]
    tested = take(typical, slice(-_TESTED, None))
    # A model's reference phase is the likeliest to do more than turn the source.
    for angles in dict.fromkeys(
        tuple(name for name in varying if name not in ORIENTATION[:count][::-1][:left_out])
        for count, left_out in ((0, 0), (2, 1), (2, 2))
    ):
        if angles:
            basis = OrientationBasis(make, take(typical, slice(_TAUGHT)), angles, weights)
            if basis.mismatch(make, tested, weights) < _MOST_MISMATCH:
                return basis
    return None


def _at(binaries: Table, orientations: Table) -> Table:
    """Return each binary at all the orientations in turn."""
    count = len(next(iter(orientations.values())))
    repeated = {name: np.repeat(column, count) for name, column in binaries.items()}
    return repeated | {name: np.tile(x, row_count(binaries)) for name, x in orientations.items()}


def _nodes(name: str) -> Column:
    """Return the values of an angle at which its trigonometric polynomial is fitted."""
    steps = (np.arange(_NODES) + 0.37) / _NODES  # no node has a symmetry
    return np.pi * (1 - np.cos(np.pi * steps)) / 2 if name == "inclination" else 2 * np.pi * steps


def _harmonics(angle: Column) -> Annotated[Array, "rows terms"]:
    multiples = angle[:, None] * np.arange(_DEGREE + 1)
    return np.hstack([np.cos(multiples), np.sin(multiples[:, 1:])])


def _spanning(known: Annotated[Array, "orientations 2 values"]) -> list[int]:
    """Return orientations that span all the others, each time the one that is least spanned yet."""
    left, chosen = known.copy(), list[int]()
    whole = (np.abs(known) ** 2).sum(axis=(1, 2)).max()
    while len(chosen) < _MOST_REFERENCES:
        power = (np.abs(left) ** 2).sum(axis=2)
        if power.max() < _UNSPANNED * whole:
            break
        # One that adds two directions is worth more than one whose polarisations are alike.
        crossed = np.abs(np.einsum("ov,ov->o", left[:, 0], left[:, 1].conj())) ** 2
        chosen.append(int((power.prod(axis=1) - crossed + 1e-6 * power.sum(axis=1) ** 2).argmax()))
        _, sizes, axes = np.linalg.svd(left[chosen[-1]], full_matrices=False)
        axes = axes[sizes**2 > 1e-3 * _UNSPANNED * whole]
        left -= left @ axes.conj().T @ axes
    return chosen
