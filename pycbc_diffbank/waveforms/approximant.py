"""PyCBC's approximants, generated as pycbc.waveform.FilterBank generates them."""

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..arrays import Array, Column, Frequencies, Sampled
from ..errors import InputError
from ..parameters import (
    FREQUENCIES,
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    ORIENTATION,
    PYCBC_PARAMETERS,
    WHOLE_NUMBERS,
    describe,
    is_set,
    row_count,
    row_values,
)
from .runtime import captured_stderr

_FINEST_STEP = 2.0**-12  # of the step asked for
_MOST_DOUBLINGS = 5
_LEAST_BAND = 12  # frequencies that are worth a call of their own
_CROSS_SIGN = -1.0  # of the cross antenna pattern, as pycbc_banksim has it for a source overhead
_TAPERS = {1: "TAPER_START", 2: "TAPER_END", 3: "TAPER_STARTEND"}
NATURAL_END = -1.0  # as f_final: the waveform decides. Zero leaves that to FilterBank.

Row = dict[str, Any]


class Bins(NamedTuple):
    """Ascending whole multiples of a frequency step."""

    step: float
    indices: Annotated[Array, "frequencies"]

    @property
    def frequencies(self) -> Frequencies:
        return self.step * self.indices

    def bands(self) -> list[tuple[slice, "Bins"]]:
        """Consecutive parts, each with the coarsest step that serves it and all that follow."""
        strides = np.minimum.accumulate((self.indices & -self.indices)[::-1])[::-1]
        starts = np.flatnonzero(np.diff(strides, prepend=0))
        kept = [
            0,
            *(
                start
                for start, end in pairwise([*starts[1:], len(strides)])
                if end - start >= _LEAST_BAND
            ),
        ]
        return [
            (
                slice(start, end),
                Bins(self.step * strides[start], self.indices[start:end] // strides[start]),
            )
            for start, end in pairwise([*kept, len(strides)])
        ]


@dataclass(frozen=True)
class Approximant:
    """A waveform that PyCBC knows by name, from LALSuite or a plugin."""

    name: str

    def __post_init__(self) -> None:
        known = approximant_names()
        if self.name not in known:
            similar = difflib.get_close_matches(self.name, known, 4, 0.5)
            raise InputError(
                f"There is no model {self.name!r}: neither this package nor PyCBC has it."
                + (f" Similar names: {', '.join(similar)}." if similar else "")
                + " Install the plugin that provides it, or give your own as FILE.py:VARIABLE."
            )

    @property
    def from_time_domain(self) -> bool:
        """Whether FilterBank makes it as a time series."""
        generator = _pycbc().cpu_fd.get(self.name, _pycbc().get_fd_waveform_from_td)
        return (
            generator is _pycbc().get_fd_waveform_from_td
            and self.name not in _pycbc().filter_approximants()
        )

    @property
    def has_one_form(self) -> bool:
        """Whether it lacks one domain, or its two forms are transforms of each other."""
        own = [table.get(self.name) for table in (_pycbc().cpu_fd, _pycbc().cpu_td)]
        modules = [getattr(getattr(form, "func", form), "__module__", "pycbc") for form in own]
        return any(module.startswith("pycbc") for module in modules)  # a plugin's pair may differ

    @property
    def has_duration(self) -> bool:
        return self.name in _pycbc()._filter_time_lengths or self.name not in _pycbc().cpu_fd

    def strains(self, table: Mapping[str, Column], bins: Bins) -> Sampled:
        """The plus polarisation at 1 Mpc; or, given a `polarization`, that of a source overhead."""
        result = np.zeros((row_count(table), len(bins.indices)), complex)
        for columns, (step, indices) in (
            [(slice(None), bins)] if self.from_time_domain else bins.bands()
        ):
            top = float(step * (indices[-1] + 2))
            with self._each_row(table) as rows:
                for strain, row in zip(result[:, columns], rows):
                    if row["f_lower"] >= top - 2 * step:
                        continue
                    plus, cross = self.polarisations(row, float(step), top)
                    if angle := 2 * row.get("polarization", 0.0):
                        plus = math.cos(angle) * plus + _CROSS_SIGN * math.sin(angle) * cross
                    present = indices[: np.searchsorted(indices, len(plus))]
                    strain[: len(present)] = plus[present]
        return self._finite(result, table)

    def sparse_strains(self, table: Mapping[str, Column], bins: Bins) -> Sampled:
        """The same through LALSuite's interface for few frequencies, which is several times as
        fast. Only some models have it, and not all of those agree: compare before trusting it."""
        import lal
        from lalsimulation import SimInspiralChooseFDWaveformSequence as sequence

        f, count = bins.frequencies, row_count(table)
        wanted = lal.CreateREAL8Vector(len(f))
        wanted.data = f
        arguments = {*MASSES_AND_SPINS, *IN_PLANE_SPINS, *ORIENTATION, *FREQUENCIES}
        plain = not any(is_set(table, name).any() for name in PYCBC_PARAMETERS - arguments)
        plus, cross = np.empty((2, count, len(f)), complex)
        with self._each_row(table) as rows:
            number, megaparsec, sun = _pycbc()._lalsim_enum[self.name], 1e6 * lal.PC_SI, lal.MSUN_SI
            for index, p in enumerate(rows):
                first, second = sequence(
                    p["coa_phase"], p["mass1"] * sun, p["mass2"] * sun,
                    p["spin1x"], p["spin1y"], p["spin1z"], p["spin2x"], p["spin2y"], p["spin2z"],
                    p["f_ref"] or p["f_lower"], megaparsec, p["inclination"],
                    None if plain else _pycbc()._check_lal_pars(p), number, wanted,
                )  # fmt: skip
                plus[index], cross[index] = first.data.data, second.data.data
        zero = np.zeros(count)
        angle = 2 * (
            table.get("long_asc_nodes", zero) + _CROSS_SIGN * table.get("polarization", zero)
        )
        plus *= np.cos(angle)[:, None]
        plus += np.sin(angle)[:, None] * cross
        end = table.get("f_final", zero)[:, None]
        plus *= (f >= table["f_lower"][:, None]) & ((f <= end) | (end <= 0))
        return self._finite(plus, table)

    def polarisations(self, row: Row, step: float, top: float) -> tuple[Frequencies, Frequencies]:
        """At multiples of `step` from zero. `top` stands for the search's Nyquist frequency."""
        end = 0.0 if row["f_final"] == NATURAL_END else min(row["f_final"] or self._end(row), top)
        nyquist = 2.0 ** math.ceil(math.log2(top))
        given = row | {"f_final": end, "delta_f": step, "delta_t": 0.5 / nyquist}
        if self.name in _pycbc().cpu_fd:
            return self._from_frequency_domain(given)
        if self.name not in _pycbc().filter_approximants():
            return self._from_time_domain(given)
        from pycbc import DYN_RANGE_FAC  # such filters are made in single precision

        generator = _pycbc().filter_wav[type(_pycbc()._scheme.mgr.state)][self.name]
        plus = (
            generator(**given | {"distance": 1 / DYN_RANGE_FAC}).numpy().astype(complex)
            / DYN_RANGE_FAC
        )
        return plus, -1j * plus

    def ends(self, table: Mapping[str, Column]) -> Column:
        """The frequency past which FilterBank asks for nothing; infinity if it has no such rule."""
        given = table.get("f_final", np.zeros(row_count(table)))
        usual = np.full(len(given), np.inf)
        if self.name in _pycbc()._filter_ends:
            with self._each_row(table) as rows:
                usual = np.array([self._end(row) for row in rows])
        return np.where(given > 0, given, usual)

    def durations(self, table: Mapping[str, Column]) -> Column | None:
        """PyCBC's own estimates, if it has any for this approximant."""
        estimate = _pycbc()._filter_time_lengths.get(self.name)
        if estimate is None:
            return None
        with self._each_row(table) as rows:
            return np.array([float(estimate(**row)) for row in rows])

    def rows(self, table: Mapping[str, Column]) -> Iterator[Row]:
        """The keywords that PyCBC would pass for each row."""
        defaults = _pycbc().default_args | {"approximant": self.name}
        names = [name for name in table if name in FREQUENCIES or table[name].dtype.kind == "f"]
        whole = [name for name in names if name in WHOLE_NUMBERS]
        for values in zip(*(table[name].tolist() for name in names)):
            row = defaults | dict(zip(names, values))
            for name in whole:
                row[name] = int(row[name])
            if "mode_array" in whole:
                row = _pycbc().parse_mode_array(row | {"mode_array": row["mode_array"] or None})
            yield row

    def _end(self, row: Row) -> float:
        estimate = _pycbc()._filter_ends.get(self.name)
        return math.inf if estimate is None else float(estimate(**row))

    def _from_frequency_domain(self, given: Row) -> tuple[Frequencies, Frequencies]:
        generator, finer = _pycbc().cpu_fd[self.name], 1
        while True:
            try:
                plus, cross = generator(**given | {"delta_f": given["delta_f"] / finer})
                return np.asarray(plus.data)[::finer], np.asarray(
                    (plus if cross is None else cross).data
                )[::finer]
            except ValueError as error:  # one made in the time domain needs room for its length
                finer *= 2
                if "frequency spacing" not in str(error) or finer * _FINEST_STEP > 1:
                    raise

    def _from_time_domain(self, given: Row) -> tuple[Frequencies, Frequencies]:
        for doubling in range(_MOST_DOUBLINGS + 1):
            try:
                parts = _pycbc().cpu_td[self.name](**given)
                break
            except RuntimeError:  # some insist that the ringdown lie below the Nyquist frequency
                given = given | {"delta_t": given["delta_t"] / 2}
                if doubling == _MOST_DOUBLINGS:
                    raise
        if given.get("taper"):
            parts = [part.taper_timeseries(_TAPERS[int(given["taper"])]) for part in parts]
        size = round(1 / (given["delta_f"] * given["delta_t"]))
        # Folding a series that is too long gives the exact transform at these frequencies.
        place = (np.arange(len(parts[0])) + int(parts[0].start_time / given["delta_t"])) % size
        plus, cross = (
            np.fft.rfft(np.bincount(place, part.numpy(), size)) * given["delta_t"] for part in parts
        )
        return plus, cross

    @contextmanager
    def _each_row(self, table: Mapping[str, Column]) -> Iterator[Iterator[Row]]:
        """Any failure is reported with the row at fault and whatever LALSuite printed."""
        current: Row = {}

        def rows() -> Iterator[Row]:
            nonlocal current
            for row in self.rows(table):
                current = row
                yield row

        with captured_stderr() as printed:
            try:
                yield rows()
            except MemoryError:
                raise
            except Exception as error:
                point = describe({name: current[name] for name in table if name in current})
                raise self._failure(point, error, printed()) from None

    def _failure(self, point: str, error: Exception, printed: str) -> InputError:
        if missing := re.search(r"(?i)data file '?([^\s']+)|LAL_DATA_PATH", printed):
            return InputError(
                f"{self.name} needs LALSuite's waveform data, and {missing[1] or 'its file'} is "
                "not on LAL_DATA_PATH. Fetch lalsuite-waveform-data (or lalsuite-extra), and set "
                "LAL_DATA_PATH to its folder."
            )
        causes = re.findall(r"XLAL Error - [^\n]*?\): ([^\n]+)", printed)
        cause = " ".join((causes[0] if causes else f"{type(error).__name__}: {error}").split())
        return InputError(
            f"PyCBC cannot generate {self.name} at {point}: {cause[:300].rstrip('.')}. Leave that "
            "out of the region, as with --constraint, or choose a model that holds there."
        )

    def _finite(self, strains: Sampled, table: Mapping[str, Column]) -> Sampled:
        sound = np.isfinite(strains.sum(axis=1))
        if not sound.all():
            point = describe(row_values(table, int(sound.argmin())))
            raise self._failure(point, ValueError("it has NaN or infinite values"), "")
        return strains


def approximant_names() -> list[str]:
    return [*_pycbc().filter_approximants(), *_pycbc().cpu_fd, *_pycbc().cpu_td]


@cache
def _pycbc() -> Any:
    from pycbc.waveform import waveform

    return waveform
