"""What a row means: the one way from a table to waveforms, for placing, seeds and verifying alike.

A row is what pycbc.waveform.FilterBank makes of it. Its `model` is an index
into the problem's rules, which choose if there is no such column; or it is -1, and then
`approximant` names the model.
Where one of our models is exactly that waveform it does the work, and otherwise PyCBC does.
An `f_final` of 0 leaves the end to the model, and an `f_lower` that is absent is the band's start.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Column, Frequencies, Sampled, Table
from ..core.errors import InputError
from ..core.parameters import (
    FREQUENCIES,
    ORIENTATION,
    PYCBC_PARAMETERS,
    describe,
    is_set,
    row_count,
    row_values,
    take,
)
from ..noise.spectrum import Sensitivity
from ..waveforms.approximant import Approximant
from ..waveforms.closed_form import waveform_of
from ..waveforms.demodulation import Demodulator
from ..waveforms.formulas import inspiral_phases
from ..waveforms.interface import Waveform
from ..waveforms.model import Model
from ..waveforms.models.taylorf2 import MATTER_LIMITS
from ..waveforms.registry import find_model, search_name, unobeyed
from ..waveforms.sampled import Bins, Harmonic
from .rules import Rules

# With one harmonic, these change only the overall factor.
_HARMLESS = frozenset((*ORIENTATION, *FREQUENCIES))


class Group(NamedTuple):
    """Rows of a table that one waveform makes, and the values that it is given."""

    waveform: Waveform
    rows: Any
    values: Table
    in_region: bool  # whether they are the problem's own, and not another bank's


class Waveforms:
    """A problem's waveforms for any table, whose rows may each name another model."""

    def __init__(
        self,
        rules: Rules[Waveform],
        sensitivity: Sensitivity,
        verdicts: Mapping[str, bool] | None = None,
    ) -> None:
        """`verdicts` say which of the rules' waveforms have one harmonic in the region."""
        self.rules, self.sensitivity = rules, sensitivity
        self.f_low, self.f_upper = map(float, sensitivity.edges[[0, -1]])
        self.band = Demodulator(sensitivity)
        self._verdicts: dict[Any, bool] = dict(verdicts or {})

    def model_indices(self, table: Mapping[str, Column]) -> Column:
        """Return the index of each row's rule; -1 for a row that names its own approximant."""
        return table["model"] if "model" in table else self.rules.choose(table)

    def names(self, table: Mapping[str, Column]) -> Column:
        """Return the approximant that a search needs for each row."""
        indices = self.model_indices(table)
        ours = np.array([waveform.search_name for waveform in self.rules.values])[indices]
        return np.where(indices < 0, table["approximant"], ours) if (indices < 0).any() else ours

    def groups(self, table: Mapping[str, Column]) -> Iterator[Group]:
        """Yield the table's rows in groups that one waveform makes."""
        indices = self.model_indices(table)
        present = np.flatnonzero(np.bincount(indices + 1)) - 1
        for index in present[present >= 0]:
            rows = slice(None) if len(present) == 1 else np.flatnonzero(indices == index)
            yield self._group(self.rules.values[index], table, rows, True)
        unnamed = indices >= 0
        while not unnamed.all():
            name = str(table["approximant"][unnamed.argmin()])
            named = ~unnamed & (table["approximant"] == name)
            unnamed = unnamed | named
            model = self._our_equal(name)
            if model is not None:
                ours = named.copy()
                for key in PYCBC_PARAMETERS.intersection(table) - _HARMLESS:
                    ours &= ~unobeyed(model, table, key)
                    if name == "SPAtmplt" and key in MATTER_LIMITS:  # TaylorF2, but without these
                        ours &= ~is_set(table, key)
                if ours.any():
                    yield self._group(waveform_of(model), table, np.flatnonzero(ours), False)
                named &= ~ours
            if named.any():
                yield self._group(Approximant(name), table, np.flatnonzero(named), False)

    def one_harmonic(self, table: Mapping[str, Column]) -> bool:
        """Return whether an amplitude and a smooth phase describe every row, by trying some."""
        return all(map(self.has_one_harmonic, self.groups(table)))

    def has_one_harmonic(self, group: Group) -> bool:
        waveform, _, values, in_region = group
        in_use = (name for name in values if is_set(values, name).any())
        key = waveform.name if in_region else (waveform, *in_use)
        if key not in self._verdicts:
            self._verdicts[key] = waveform.has_one_harmonic(values, self.band)
        return self._verdicts[key]

    def depends_on(self, group: Group, name: str) -> bool:
        return group.waveform.depends_on(name, group.values, self.band)

    def sampled(
        self, table: Mapping[str, Column], f: Frequencies, relative: bool = False
    ) -> Harmonic:
        """Return the amplitudes, phases and ends of rows with one harmonic; see
        `Waveform.harmonic`.
        """
        count = row_count(table)
        found = Harmonic(np.empty((count, len(f))), np.empty((count, len(f))), np.empty(count))
        for group in self.groups(table):
            part = group.waveform.harmonic(group.values, f, self.band, relative)
            if row_count(group.values) == count:
                return part
            for column, values in zip(found, part):
                column[group.rows] = values
        return found

    def timing_phases(self, table: Mapping[str, Column], f: Frequencies) -> Sampled:
        """Return phases whose slopes give the time to merger. With several harmonics they are
        TaylorF2's.
        """
        phase = np.empty((row_count(table), len(f)))
        for group in self.groups(table):
            phase[group.rows] = (
                group.waveform.harmonic(group.values, f, self.band, True).phase
                if self.has_one_harmonic(group)
                else inspiral_phases(group.values, f)
            )
        return phase

    def ends(self, table: Mapping[str, Column]) -> Column:
        """Return where each waveform is told to end. One of PyCBC's may die away before that."""
        ends = np.empty(row_count(table))
        for waveform, rows, values, _ in self.groups(table):
            ends[rows] = waveform.ends(values)
        return ends

    def strains(self, table: Mapping[str, Column], bins: Bins) -> Sampled:
        """Return complex strains of any rows."""
        strains = np.empty((row_count(table), len(bins.indices)), complex)
        for waveform, rows, values, _ in self.groups(table):
            strains[rows] = waveform.strains(values, bins)
        return strains

    def _our_equal(self, name: str) -> Model | None:
        """Return our model that equals the approximant of this name; None if we have none."""
        ours = [one.formulas for one in self.rules.values if one.formulas is not None]
        named = [model for model in ours if search_name(model) == name]
        named += filter(None, [find_model("TaylorF2" if name == "SPAtmplt" else name)])
        return next(iter(named + [model for model in ours if model.name == name]), None)

    def _group(
        self, waveform: Waveform, table: Mapping[str, Column], rows: Any, in_region: bool
    ) -> Group:
        start = table.get("f_lower", np.zeros(row_count(table)))
        values = waveform.given({**table, "f_lower": np.where(start > 0, start, self.f_low)})
        values = take(values, rows)
        return Group(waveform, rows, waveform.as_placed(values) if in_region else values, in_region)


def not_finite(
    waveforms: Waveforms, table: Mapping[str, Column], row: int, what: str
) -> InputError:
    """Return the error for a row whose waveform has `what`, such as NaN values."""
    name = next(waveforms.groups(take(table, [row]))).waveform.name
    return InputError(
        f"{name} has {what} at {describe(row_values(table, row))}. Mend the "
        "model there, or leave that part out of the region."
    )
