"""What every kind of waveform offers: rows and frequencies in, strains or harmonics out.

The rows come as a table of the waveform's own parameters, with `f_lower`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ..core.arrays import Column, Frequencies, Sampled, Table
from ..core.errors import InputError
from .demodulation import Demodulator
from .interpolant import Interpolant
from .model import Model
from .sampled import Bins, Harmonic, Polarisations, unaligned_mismatch


class Waveform(ABC):
    name: str

    @property
    def formulas(self) -> Model | None:
        """What JAX can differentiate, for the paper's metric."""
        return None

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The ranges in which it is known to hold."""
        return {}

    @abstractmethod
    def given(self, table: Table) -> Table:
        """The columns that it is given of rows which have an `f_lower`."""

    def as_placed(self, values: Table) -> Table:
        """Return those columns with whatever a new template must not leave to the search."""
        return values

    def depends_on_end(self, table: Mapping[str, Column]) -> bool:
        """Return whether the time origin or the phase changes with the f_final asked for."""
        return False

    @abstractmethod
    def heeds(self, name: str, table: Table, band: Demodulator) -> bool:
        """Whether a parameter changes these rows by more than an overall factor."""

    def differ(self, first: Table, second: Table, band: Demodulator) -> bool:
        known = np.nan_to_num(self.strains(first, band.bins))
        try:
            changed = np.nan_to_num(self.strains(second, band.bins))
        except InputError:  # to refuse a value is to heed it
            return True
        return bool(unaligned_mismatch(known, changed, band.weights).max() > 1e-11)

    def new_interpolant(
        self, pool: Table, band: Demodulator, tolerance: float
    ) -> Interpolant | None:
        """One over the region that the rows fill, if that would be quicker."""
        return None

    def with_interpolant(self, interpolant: Interpolant | None) -> "Waveform":
        return self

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
    def has_one_harmonic(self, table: Table, band: Demodulator) -> bool:
        """Whether an amplitude and a smooth phase describe these rows."""

    @abstractmethod
    def harmonic(self, table: Table, f: Frequencies, band: Demodulator, relative: bool) -> Harmonic:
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
