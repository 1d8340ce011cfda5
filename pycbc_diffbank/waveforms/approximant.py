"""PyCBC's approximants, generated as pycbc.waveform.FilterBank generates them."""

import logging
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array, Column, Frequencies, Sampled, Table
from ..core.errors import InputError, RunError, nearest_names
from ..core.parameters import (
    EXTRINSIC,
    FREQUENCIES,
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    ORIENTATION,
    PYCBC_PARAMETERS,
    WHOLE_NUMBERS,
    default_value,
    describe,
    extreme_rows,
    is_set,
    mode_pairs,
    physical_columns,
    reference_frequencies,
    row_count,
    row_values,
    take,
)
from ..core.processes import captured_stderr
from ..core.pycbc_internals import (
    default_arguments,
    duration_estimates,
    end_estimates,
    generators,
    lal_dictionary,
)
from .demodulation import Demodulator, restored
from .durations import lacks_seobnrv2_data
from .interface import Waveform
from .interpolant import Interpolant
from .registry import SEVERAL_HARMONICS
from .remembering import remembered
from .sampled import Bins, Harmonic, Polarisations, detected, turned_by_nodes, unaligned_mismatch
from .surrogate import Surrogate, fitted_surrogate

log = logging.getLogger(__name__)


_FINEST_STEP = 2.0**-12  # of the step asked for
_MOST_DOUBLINGS = 5
_TRIED_ROWS = 12
_MOST_UNEXPLAINED = 2e-4  # mismatch between a waveform and its amplitude and phase at the knots
_RINGING = 20.0  # A time series may be fitted so many times worse, as no polynomial follows that.
_FINER = 4
_LATE = 4  # bins; a waveform that begins so long after its f_lower has a start of its own
_SAME_STRAIN = 3e-3  # relative difference
_DEPENDS_ON_END: dict[str, bool] = {}  # by approximant
_POSITIONAL = {*MASSES_AND_SPINS, *IN_PLANE_SPINS, *ORIENTATION}  # others take a LALDict
TAPERS = {1: "TAPER_START", 2: "TAPER_END", 3: "TAPER_STARTEND"}
NATURAL_END = -1.0  # as f_final: the waveform decides. Zero leaves that to FilterBank.

Keywords = dict[str, Any]


@dataclass(frozen=True)
class Approximant(Waveform):
    """A waveform that PyCBC knows by name, from LALSuite or a plugin."""

    name: str
    interpolant: Interpolant | None = None  # of a region in which it has one harmonic
    surrogate: Surrogate | None = None  # of a region in which it has not

    def __post_init__(self) -> None:
        known = approximant_names()
        if self.name not in known:
            raise InputError(
                f"There is no model {self.name!r}{nearest_names(self.name, known)}: neither this "
                "package nor PyCBC has it. Install the plugin that provides it, or give your own "
                "as FILE.py:VARIABLE."
            )

    @property
    def search_name(self) -> str:
        return self.name

    @property
    def seconds(self) -> float:
        return 2e-2 if self.from_time_domain and not self.surrogate else 3e-4

    def has_one_harmonic(self, table: Table, band: Demodulator) -> bool:
        """Return whether an amplitude and a smooth phase describe these rows, by trying some.

        The inclination must be a mere factor, and the strains rebuilt from amplitude and phase must
        match the real ones.
        """
        if self.interpolant:
            return True
        if self.from_time_domain:  # its abrupt start and sampled end ring across the band
            return False
        extremes = [np.abs(column).argmax() for column in table.values()]
        spread = np.linspace(0, row_count(table) - 1, _TRIED_ROWS).astype(int)
        table = take(table, np.union1d(extremes, spread))
        f, strains = band.bins.frequencies, self.strains(table, band.bins)
        tilted = table | {"inclination": np.abs(table.get("inclination", 0 * table["mass1"]) - 1.1)}
        if unaligned_mismatch(strains, self.strains(tilted, band.bins), band.weights).max() > 1e-6:
            return False
        begins = np.where(strains.any(axis=1), f[(strains != 0).argmax(axis=1)], 0)
        if (begins > np.maximum(table["f_lower"], f[0]) + _LATE * band.bins.step).any():
            return False
        amplitude, phase, _ = restored(band.resampled(band.profiles(strains, table), f), table, f)
        rebuilt = amplitude * np.exp(-1j * phase) * (strains != 0)
        return bool(unaligned_mismatch(strains, rebuilt, band.weights).max() < _MOST_UNEXPLAINED)

    def harmonic(self, table: Table, f: Frequencies, band: Demodulator, relative: bool) -> Harmonic:
        profiles, rest = np.empty((row_count(table), 2 * len(f) + 1)), np.arange(row_count(table))
        if self.interpolant:
            profiles, rest = self.interpolant(table, f, band)
        if len(rest):
            made = band.profiles_of(self.name, self.strains, take(table, rest))
            profiles[rest] = band.resampled(made, f)
        found, told = restored(profiles, table, f), table.get("f_final", np.zeros(len(profiles)))
        return found._replace(ends=np.where(told > 0, np.minimum(found.ends, told), found.ends))

    @property
    def seconds_for_harmonic(self) -> float:
        return self.interpolant.unfitted * self.seconds if self.interpolant else 0.0

    def new_interpolant(self, pool: Table, band: Demodulator, tolerance: float) -> Interpolant:
        log.info("Interpolating %s over the region.", self.name)
        if (ends := pool.get("f_final", np.zeros(1))).min() > 0:  # `harmonic` cuts each row short.
            pool = pool | {"f_final": np.full(len(ends), ends.max())}
        return Interpolant(
            partial(band.profiles_of, self.name, self.strains), band, pool, tolerance
        )

    def new_surrogate(self, pool: Table, band: Demodulator, tolerance: float) -> Surrogate | None:
        if self.name in SEVERAL_HARMONICS:  # Our own formulas are as quick.
            return None
        log.info("Fitting %s over the region.", self.name)
        lenience = _RINGING if self.from_time_domain else 1.0
        first, last = _FINER * band.bins.indices[[0, -1]]  # A start that moves needs fine bins.
        bins = Bins(band.bins.step / _FINER, np.arange(first, last + 1))
        weights = np.interp(bins.frequencies, band.bins.frequencies, band.weights)
        return fitted_surrogate(self.polarisations, pool, bins, weights, tolerance, lenience)

    def with_fit(self, fit: Interpolant | Surrogate | None) -> "Approximant":
        if isinstance(fit, Surrogate):
            return replace(self, surrogate=fit)
        return replace(self, interpolant=fit, surrogate=None)

    def given(self, table: Table) -> Table:
        return physical_columns(table) | {
            name: table[name] for name in FREQUENCIES if name in table
        }

    def as_placed(self, values: Table) -> Table:
        """Return the columns with an explicit f_ref, if the rows are precessing time series.

        PyCBC's releases differ on the frequency at which such spins hold if f_ref is 0.
        """
        if self.from_time_domain and any(is_set(values, name).any() for name in IN_PLANE_SPINS):
            return values | {"f_ref": reference_frequencies(values)}
        return values

    def depends_on(self, name: str, table: Table, band: Demodulator) -> bool:
        if name in EXTRINSIC or name not in table:
            return False
        column = (table := extreme_rows(table))[name]
        whole = [0 * column + default_value(name), column - 2]
        others = whole if name in WHOLE_NUMBERS else [column / 2]
        return any(self.differ(table, table | {name: other}, band) for other in others)

    @property
    def from_time_domain(self) -> bool:
        """Whether FilterBank makes it as a time series."""
        from pycbc.waveform import get_fd_waveform_from_td as transformed

        generator = generators("fd").get(self.name, transformed)
        return generator is transformed and self.name not in generators("filter")

    @property
    def has_one_form(self) -> bool:
        """Whether it lacks one domain, or its two forms are transforms of each other."""
        own = [table.get(self.name) for table in (generators("fd"), generators("td"))]
        modules = [getattr(getattr(form, "func", form), "__module__", "pycbc") for form in own]
        return any(module.startswith("pycbc") for module in modules)  # a plugin's pair may differ

    @property
    def has_duration(self) -> bool:
        return self.name in duration_estimates() or self.name not in generators("fd")

    def precesses(self) -> bool:
        """Return whether it takes spins in the plane, by trying one binary."""
        row = {"mass1": 20.0, "mass2": 10.0, "f_lower": 30.0, "f_final": 0.0, "inclination": 1.0}
        pair = {name: np.full(2, value) for name, value in row.items()}
        try:
            first, second = self.strains(
                pair | {"spin1x": np.array([0.0, 0.5])}, Bins(1.0, np.arange(30, 128))
            )
        except InputError:
            return False
        return not np.allclose(first, second, 1e-6, 0)

    def strains(self, table: Mapping[str, Column], bins: Bins) -> Sampled:
        return detected(self.polarisations(table, bins), table)

    def polarisations(
        self, table: Mapping[str, Column], bins: Bins, sparse: bool = False
    ) -> Polarisations:
        if self.surrogate:
            held = self.surrogate.holds_for(table)
            found = np.empty((2, len(held), len(bins.indices)), complex)
            if held.any():
                found[:, held] = self.surrogate(take(table, held), bins.frequencies)
            if not held.all():
                found[:, ~held] = self.with_fit(None).polarisations(take(table, ~held), bins)
            return found
        return self._finite((self._sequences if sparse else self._grids)(table, bins), table)

    def _grids(self, table: Mapping[str, Column], bins: Bins) -> Polarisations:
        """Return the polarisations at the bins, picked from waveforms on whole uniform grids."""
        found = np.zeros((2, row_count(table), len(bins.indices)), complex)
        bands = [(slice(None), bins)] if self.from_time_domain else bins.bands()
        if is_whole := self.depends_on_end(table):
            stride = np.gcd.reduce(bins.indices)
            bands = [(slice(None), Bins(bins.step * stride, bins.indices // stride))]
        with self._each_row(table) as rows:
            for index, row in enumerate(rows):
                for columns, (step, indices) in bands:
                    top = float(step * (indices[-1] + 2))
                    if row["f_lower"] < top - 2 * step:
                        parts = self._on_grid(
                            row, float(step), max(top, row["f_final"]) if is_whole else top
                        )
                        for strain, part in zip(found[:, index, columns], parts):
                            present = indices[: np.searchsorted(indices, len(part))]
                            strain[: len(present)] = part[present]
        return found

    def depends_on_end(self, table: Mapping[str, Column]) -> bool:
        """Return whether the strain changes with the f_final asked for, by trying a row.

        Such an approximant is made in one piece, up to the row's own f_final.
        """
        if self.name not in _DEPENDS_ON_END and row_count(table) and not self.from_time_domain:
            with suppress(InputError), self._each_row(take(table, [0])) as rows:
                row = next(rows) | {"f_final": 0.0}
                step = 2.0 ** math.floor(math.log2(row["f_lower"] / 16))
                short, long = (self._on_grid(row, step, x * row["f_lower"])[0] for x in (1.5, 8))
                shared = slice(min(int(1.4 * row["f_lower"] / step), len(short), len(long)))
                change = np.abs(short[shared] - long[shared]).max()
                _DEPENDS_ON_END[self.name] = change > _SAME_STRAIN * np.abs(long).max()
        return _DEPENDS_ON_END.setdefault(self.name, False) if row_count(table) else False

    def _sequences(self, table: Mapping[str, Column], bins: Bins) -> Polarisations:
        """Return the polarisations at just these frequencies, by our formulas or by LALSuite's
        interface for sequences.

        Either is many times as fast as a whole grid. Only some models have one, and not all of
        those agree with the grid, so the caller must compare them first.
        """
        f, zero = bins.frequencies, np.zeros(row_count(table))
        given = {name for name in PYCBC_PARAMETERS if is_set(table, name).any()} - {*FREQUENCIES}
        if (ours := SEVERAL_HARMONICS.get(self.name)) and given <= ours.parameters:
            found = ours.polarisations(table, f)
        else:
            found = self._lal_sequences(table, f, given <= _POSITIONAL)
        found = turned_by_nodes(found, table)
        end = table.get("f_final", zero)[:, None]
        found *= (f >= table["f_lower"][:, None]) & ((f <= end) | (end <= 0))
        return found

    def _lal_sequences(
        self, table: Mapping[str, Column], f: Frequencies, plain: bool
    ) -> Polarisations:
        """Return plus and cross by SimInspiralChooseFDWaveformSequence. `plain` rows need no LAL
        dictionary.
        """
        import lal
        from lalsimulation import GetApproximantFromString
        from lalsimulation import SimInspiralChooseFDWaveformSequence as sequence

        zero, wanted = np.zeros(row_count(table)), lal.CreateREAL8Vector(len(f))
        wanted.data = f
        columns = [
            table.get("coa_phase", zero),
            *(table[f"mass{body}"] * lal.MSUN_SI for body in "12"),
            *(table.get(f"spin{body}{axis}", zero) for body in "12" for axis in "xyz"),
            np.where(is_set(table, "f_ref"), table.get("f_ref", zero), table["f_lower"]),
            zero + 1e6 * lal.PC_SI,
            table.get("inclination", zero),
        ]
        plus, cross = found = np.empty((2, len(zero), len(f)), complex)
        with self._each_row(table, keywords=not plain) as rows:
            number = GetApproximantFromString(self.name)
            for index, (row, given) in enumerate(zip(rows, np.column_stack(columns).tolist())):
                extra = None if plain else lal_dictionary(row)
                first, second = sequence(*given, extra, number, wanted)
                plus[index], cross[index] = first.data.data, second.data.data
        return found

    def _on_grid(self, row: Keywords, step: float, top: float) -> tuple[Frequencies, Frequencies]:
        """Return plus and cross at multiples of `step` from zero.

        `top` stands for the search's Nyquist frequency.
        """
        end = 0.0 if row["f_final"] == NATURAL_END else min(row["f_final"] or self._end(row), top)
        nyquist = 2.0 ** math.ceil(math.log2(top))
        given = row | {"f_final": end, "delta_f": step, "delta_t": 0.5 / nyquist}
        if self.name in generators("fd"):
            return self._from_frequency_domain(given)
        if self.name not in generators("filter"):
            return self._from_time_domain(given)
        from pycbc import DYN_RANGE_FAC  # such filters are made in single precision

        generator = generators("filter")[self.name]
        plus = (
            generator(**given | {"distance": 1 / DYN_RANGE_FAC}).numpy().astype(complex)
            / DYN_RANGE_FAC
        )
        return plus, -1j * plus

    def ends(self, table: Mapping[str, Column]) -> Column:
        """Return the frequency past which FilterBank asks for nothing; infinity if it has no such
        rule.
        """
        given = table.get("f_final", np.zeros(row_count(table)))
        usual = np.full(len(given), np.inf)
        if self.name in end_estimates():
            with self._each_row(table) as rows:
                usual = np.array([self._end(row) for row in rows])
        return np.where(given > 0, given, usual)

    def durations(self, table: Mapping[str, Column]) -> Column:
        estimate = duration_estimates().get(self.name)
        if getattr(estimate, "__name__", "") == "seobnrv2_length_in_time" and lacks_seobnrv2_data():
            estimate = None
        if estimate is not None:  # some need data that the waveform itself does not
            with suppress(InputError), self._each_row(table) as rows:
                return np.array([float(estimate(**row)) for row in rows])
        return np.full(row_count(table), np.nan)

    def least_sample_rate(self, table: Mapping[str, Column], f_upper: float) -> float:
        rate = 2 * f_upper
        if self.from_time_domain and self.name not in generators("fd"):
            with self._each_row(table) as rows:
                for row in rows:
                    step = 2.0 ** -math.ceil(math.log2(rate))
                    if (needed := self._time_series(row | {"delta_t": step})[0].delta_t) < step:
                        rate = 1 / needed
        return rate

    def rows(self, table: Mapping[str, Column]) -> Iterator[Keywords]:
        """Return the keywords that PyCBC would pass for each row."""
        defaults = default_arguments() | {"approximant": self.name}
        names = [name for name in table if name in FREQUENCIES or table[name].dtype.kind == "f"]
        whole = [name for name in names if name in WHOLE_NUMBERS]
        for values in zip(*(table[name].tolist() for name in names)):
            row = defaults | dict(zip(names, values))
            for name in whole:
                row[name] = int(row[name])
            if "mode_array" in whole:
                row["mode_array"] = mode_pairs(int(row["mode_array"])) or None
            yield row

    def _end(self, row: Keywords) -> float:
        """Return PyCBC's estimate of where a row ends, in Hz; infinity if it has none."""
        estimate = end_estimates().get(self.name)
        return math.inf if estimate is None else float(estimate(**row))

    def _from_frequency_domain(self, given: Keywords) -> tuple[Frequencies, Frequencies]:
        """Return plus and cross, on a finer grid first if the model insists on one."""
        generator, finer = generators("fd")[self.name], 1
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

    def _time_series(self, given: Keywords) -> list[Any]:
        """Return plus and cross in time, at the lowest doubling of the rate that works.

        Some models insist that the ringdown lie below the Nyquist frequency. FilterBank tries only
        its own rate, so a search has to be told of the one found here.
        """
        for doubling in range(_MOST_DOUBLINGS):
            with suppress(RuntimeError):
                return generators("td")[self.name](
                    **given | {"delta_t": given["delta_t"] / 2**doubling}
                )
        return generators("td")[self.name](
            **given | {"delta_t": given["delta_t"] / 2**_MOST_DOUBLINGS}
        )

    def _from_time_domain(self, given: Keywords) -> tuple[Frequencies, Frequencies]:
        def make() -> list[Array]:
            parts = self._time_series(given)
            if given.get("taper"):
                parts = [part.taper_timeseries(TAPERS[int(given["taper"])]) for part in parts]
            timing = np.array([parts[0].delta_t, float(parts[0].start_time)])
            return [parts[0].numpy(), parts[1].numpy(), timing]

        row = repr(given | {"delta_f": None, "f_final": None}).encode()
        *parts, (delta_t, start) = remembered("time series", row, make)
        size = round(1 / (given["delta_f"] * delta_t))
        # Folding a series that is too long gives the exact transform at these frequencies.
        place = (np.arange(len(parts[0])) + int(start / delta_t)) % size
        plus, cross = (np.fft.rfft(np.bincount(place, part, size)) * delta_t for part in parts)
        return plus, cross

    @contextmanager
    def _each_row(
        self, table: Mapping[str, Column], keywords: bool = True
    ) -> Iterator[Iterator[Keywords]]:
        """Give the rows' keywords in turn. A failure names the row, and what LALSuite printed."""
        current = 0

        def rows() -> Iterator[Keywords]:
            nonlocal current
            for index, row in enumerate(self.rows(table) if keywords else [{}] * row_count(table)):
                current = index
                yield row

        with captured_stderr() as printed:
            try:
                yield rows()
            except (MemoryError, RunError):
                raise
            except Exception as error:
                point = describe(row_values(table, current))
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

    def _finite(self, strains: Polarisations, table: Mapping[str, Column]) -> Polarisations:
        sound = np.isfinite(strains.sum(axis=(0, 2)))
        if not sound.all():
            point = describe(row_values(table, int(sound.argmin())))
            raise self._failure(point, ValueError("it has NaN or infinite values"), "")
        return strains


def approximant_names() -> list[str]:
    return [*generators("filter"), *generators("fd"), *generators("td")]
