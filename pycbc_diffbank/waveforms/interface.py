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
from .surrogate import Surrogate


class Waveform(ABC):
    """A way to make the waveforms of many rows. Callers never ask which kind they hold."""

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
        """Return the columns that it is given of rows which have an `f_lower`."""

    def as_placed(self, values: Table) -> Table:
        """Return those columns with whatever a new template must not leave to the search."""
        return values

    def depends_on_end(self, table: Mapping[str, Column]) -> bool:
        """Return whether the time origin or the phase changes with the f_final asked for."""
        return False

    @abstractmethod
    def depends_on(self, name: str, table: Table, band: Demodulator) -> bool:
        """Return whether a parameter changes these rows by more than an overall factor."""

    def differ(self, first: Table, second: Table, band: Demodulator) -> bool:
        """Return whether two tables give other waveforms, beyond an overall factor.

        If the model rejects the changed values, it depends on them, so that counts as differing.
        """
        strains = self.with_fit(None).strains
        known = np.nan_to_num(strains(first, band.bins))
        try:
            changed = np.nan_to_num(strains(second, band.bins))
        except InputError:  # a model that rejects the value depends on it
            return True
        return bool(unaligned_mismatch(known, changed, band.weights).max() > 1e-11)

    def new_interpolant(
        self, pool: Table, band: Demodulator, tolerance: float
    ) -> Interpolant | None:
        """Return an interpolant over the region that `pool` fills; None if none would help."""
        return None

    def new_surrogate(self, pool: Table, band: Demodulator, tolerance: float) -> Surrogate | None:
        """Return a stand-in for its strains over that region; None if none would help or hold."""
        return None

    def with_fit(self, fit: Interpolant | Surrogate | None) -> "Waveform":
        """Return the waveform made quick by either of those, or with None as it really is."""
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
        """About what an amplitude and a phase cost, counting on an interpolant if it
        can have one.
        """
        return 0.0

    @abstractmethod
    def strains(self, table: Table, bins: Bins) -> Sampled:
        """Return the plus polarisation at 1 Mpc; or, given a `polarization`, that of a source
        overhead.
        """

    def polarisations(self, table: Table, bins: Bins, sparse: bool = False) -> Polarisations:
        """Return plus and cross at 1 Mpc. With one harmonic, the binary is seen face on.

        If `sparse`, they are made in a way that is quicker for few frequencies, and that may not
        agree.
        """
        plus = self.strains(table, bins)
        return np.array([plus, -1j * plus])

    @abstractmethod
    def has_one_harmonic(self, table: Table, band: Demodulator) -> bool:
        """Return whether an amplitude and a smooth phase describe these rows."""

    @abstractmethod
    def harmonic(self, table: Table, f: Frequencies, band: Demodulator, relative: bool) -> Harmonic:
        """Return the amplitudes, phases and ends of rows that have one harmonic.

        If `relative`, an amplitude may be off by a factor, and one row may stand for all.
        """

    @abstractmethod
    def ends(self, table: Table) -> Column:
        """Return the frequency at which each row is told to end, which may be infinite."""

    @abstractmethod
    def durations(self, table: Table) -> Column:
        """Return PyCBC's estimate of each row's duration in seconds; NaN where it has none."""

    @abstractmethod
    def precesses(self) -> bool:
        """Return whether the model takes spins in the orbital plane."""

    def least_sample_rate(self, table: Table, f_upper: float) -> float:
        """Return the lowest rate in Hz at which FilterBank can make these rows up to `f_upper`."""
        return 2 * f_upper
