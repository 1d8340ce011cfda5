"""Holding stored waveforms to their rows.

`StoredBank` does that for every row, for verify. `check_read_back` does it for a few before any are
written, through PyCBC's own FilterBank.
"""

import logging
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..bank.bank import Bank
from ..bank.hdf_banks import known_hashes, write_rows
from ..bank.sub_banks import files_with_waveforms
from ..core.arrays import Column, Frequencies, Indices, Table
from ..core.errors import RunError
from ..core.parameters import describe, take
from ..core.processes import captured_stderr
from ..matching.quadrature import reaches_band
from ..problem.prepared import PreparedProblem
from ..searches.filter_bank import duration, is_time_series
from ..searches.rows import templates_of
from ..waveforms.registry import REGISTERED, USER_MODEL, search_name
from .points import (
    StoredWaveforms,
    Weights,
    least_segments,
    sampled_rows,
)
from .stored import StoredWaveform, WaveformReader, WaveformWriter, held_to

log = logging.getLogger(__name__)


_USUAL_SEGMENT = 256.0  # seconds


def checking_steps(table: Mapping[str, Column]) -> Column:
    """Return the frequency step at which each row's stored waveform is verified: that of the usual
    segment, or of a longer one that the row needs."""
    return 1 / np.maximum(least_segments(table), _USUAL_SEGMENT)


def mismatches(problem: PreparedProblem, table: Table, stored: StoredWaveforms) -> Column:
    """Return those of stored waveforms with their rows, in the problem's band and as PyCBC
    decompresses them. NaN where a row has none."""
    from scipy.interpolate import CubicSpline

    found, weights_at = np.full(len(stored), np.nan), Weights(problem.sensitivity)
    present = {row: one for row, one in enumerate(stored) if one}
    rows, steps = np.array(list(present), int), checking_steps(table)
    any_origin = np.zeros(len(stored), bool)
    for group in problem.waveforms.groups(table):
        any_origin[group.rows] = group.waveform.depends_on_end(group.values)
    for index, true in sampled_rows(problem, take(table, rows), problem.f_upper, 2):
        f, amplitude, phase = (part[1:-1] for part in true)  # The two ends lie off the bins.
        one, step = present[row := rows[index]], steps[row]
        if not one.is_plain_at(step):  # What PyCBC then gets wrong may lie at any frequency.
            grid = step * np.arange(math.ceil(f[0] / step), f[-1] / step)
            f, (amplitude, phase) = grid, CubicSpline(f, [amplitude, phase], axis=1)(grid)
        weights = weights_at(f)
        if one.is_plain_at(step) and not any_origin[row]:
            stored_parts = one.frequencies, one.amplitude, one.phase
            overlap, norm, _ = held_to((f, amplitude, phase), weights, stored_parts)
        else:
            read = one.at(f, step)
            product, norm = (
                read * amplitude * np.exp(-1j * phase) * weights,
                np.abs(read) ** 2 @ weights,
            )
            # A shift in time counts, as a search's triggers would have it, unless the model's own
            # origin moves with the sample rate.
            overlap = (_without_delay(product, f) if any_origin[row] else product).sum()
        norms = norm * (amplitude**2 @ weights)
        found[row] = max(1 - abs(overlap) / math.sqrt(norms), 0) if norms > 0 else 1
    return found


def _without_delay(product: Frequencies, f: Frequencies) -> Frequencies:
    """Return a product of strains without the shift in time that fits it best."""
    f, product = f[product != 0], product[product != 0]
    if len(f) < 2:
        return product
    slope = np.polyfit(f, np.unwrap(np.angle(product)), 1, w=np.sqrt(np.abs(product)))[0]
    return product * np.exp(-1j * slope * f)


# ------------------------------------------------------------
# A compressed bank's stored waveforms, held to their rows.

_ROWS_AT_ONCE = 256
_STALE = 3  # times its tolerance; another spectrum or band alone changes a mismatch by less
_LISTED = 10


class StoredBank:
    """A compressed bank's waveforms, and each one's mismatch with its row.

    Rows with no waveform are made from their parameters, as a search silently does.
    """

    def __init__(self, bank: Bank, problem: PreparedProblem, paths: list[str]) -> None:
        log.info("Checking the stored waveforms against their rows.")
        self._reader, self._hashes = WaveformReader(paths), known_hashes(bank)
        self.mismatches = np.zeros(len(bank))
        self._missing, self._stale = np.zeros((2, len(bank)), bool)
        for start in range(0, len(bank), _ROWS_AT_ONCE):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(bank)))
            stored, table = self.read(rows), templates_of(bank[rows], problem)
            self._missing[rows] = [one is None for one in stored]
            in_band = np.flatnonzero(reaches_band(problem, table))
            found = mismatches(problem, take(table, in_band), [stored[i] for i in in_band])
            self.mismatches[rows[in_band]] = np.nan_to_num(found)
            limits = [_STALE * one.tolerance if one else 1 for one in stored]
            self._stale[rows] = self.mismatches[rows] > limits

    def read(self, rows: Indices) -> list[StoredWaveform | None]:
        return self._reader.read(self._hashes[rows])

    def strain(self, row: int, template: Table) -> Callable[[Frequencies], Frequencies] | None:
        """Return a row's stored strain as a function of frequency, or None if it has none."""
        stored = self.read(np.array([row]))[0]
        return partial(stored.at, step=checking_steps(template)[0]) if stored else None

    def summary(self) -> dict[str, Any]:
        """Return the largest mismatch, and the rows whose waveform is missing or stale."""

        def listed(marked: Column) -> list[int]:
            return np.flatnonzero(marked)[:_LISTED].tolist()

        return {
            "largest_mismatch": float(self.mismatches.max(initial=0)),
            "missing": int(self._missing.sum()),
            "missing_rows": listed(self._missing),
            "stale": int(self._stale.sum()),
            "stale_rows": listed(self._stale),
        }


def stored_bank(bank: Bank, problem: PreparedProblem) -> StoredBank | None:
    """Return a bank's stored waveforms; None if it has none, or its search would not read them."""
    paths = files_with_waveforms(bank) if problem.search == "pycbc" else []
    return (
        StoredBank(bank, problem, paths) if paths and not problem.sky_maximization_method else None
    )


# ------------------------------------------------------------
# Holding stored waveforms to PyCBC's own FilterBank, which shares no code with their making.

_MOST_FREQUENCIES = 2**22


def check_read_back(
    problem: PreparedProblem, one: Bank, stored: StoredWaveform, top: float
) -> None:
    """Fail unless FilterBank reads from `stored` what it makes of the one row of this bank.

    The amplitude counts too, as it sets a trigger's distance.
    """
    from pycbc.waveform import FilterBank

    row, inner = one[0], stored.frequencies[1:-1].astype(float)
    step = 2.0 ** math.floor(math.log2(row["f_lower"] / 64))
    while (inner % step).any():
        step /= 2
    step = min(
        step / 4, 2.0 ** -math.ceil(math.log2(2 * duration(row))) if is_time_series(row) else 1
    )
    nyquist = min(2.0 ** math.ceil(math.log2(top)), step * _MOST_FREQUENCIES)
    length = round(nyquist / step) + 1
    kind = np.complex64 if stored.precision == "single" else np.complex128
    with tempfile.TemporaryDirectory() as folder, _known_to_pycbc(problem), captured_stderr():
        with h5py.File(path := Path(folder, "row.hdf"), "w") as file:
            write_rows(one, file)
            WaveformWriter(file, length).write(row["template_hash"], stored)
        pair = []
        for compressed in (True, False):
            bank = FilterBank(
                str(path),
                length,
                step,
                kind if compressed else np.complex64,
                enable_compressed_waveforms=compressed,
            )
            with bank.filehandler:
                pair.append(bank[0].numpy().astype(complex))
    f = step * np.arange(length)
    band = (f > max(row["f_lower"], problem.f_low)) & (f < min(problem.f_upper, nyquist))
    read, made = (strain[band] * np.sqrt(problem.sensitivity.weights(f[band])) for strain in pair)
    ratio = np.linalg.norm(read) / np.linalg.norm(made)
    mismatch = 1 - abs(np.vdot(read, made)) / np.linalg.norm(made) ** 2 / ratio
    if not (mismatch < stored.mismatch + stored.tolerance / 2 and abs(ratio - 1) < 0.02):
        raise RunError(
            f"PyCBC reads back {row['approximant']} at {describe(row)} with a mismatch of "
            f"{mismatch:.2g} and {ratio:.3f} times the amplitude, where {stored.mismatch:.2g} was "
            "measured. Leave that approximant out with --do-not-compress."
        )


@contextmanager
def _known_to_pycbc(problem: PreparedProblem) -> Iterator[None]:
    """Let PyCBC find the problem's own models within the block."""
    former = list(REGISTERED)
    REGISTERED.extend(one for one in problem.formulas if search_name(one) == USER_MODEL)
    try:
        yield
    finally:
        REGISTERED[:] = former
