"""Storing the waveforms of some rows, and judging those that a file holds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Column, Table
from ..errors import InputError
from ..io.stored_waveforms import LINEAR, StoredWaveform
from ..parameters import chirp_times, describe, row_count, row_values, take
from ..problem.prepared import PreparedProblem
from .points import Weights, fewest_points, mismatch_of
from .sampling import Sampled, sampled_rows
from .settings import Storing

Waveforms = Sequence[StoredWaveform | None]
_CYCLES_IN_SEGMENT = 2048  # of the lowest frequency, at least: 128 s from 16 to 32 Hz
_FINER = (1, 4, 16)  # samplings that are tried
_SAMPLES_PER_POINT = 5  # With fewer, the error between the points is overstated.
_ROUNDING_SHARE = 0.25  # of the tolerance, that single precision may take


def rows_at_once(problem: PreparedProblem, table: Table) -> int:
    """So many take a worker a second or two."""
    slowest = max((group.waveform.seconds for group in problem.waveforms.groups(table)), default=0)
    return 256 if slowest < 1e-5 else 16


def compressed(
    problem: PreparedProblem, table: Table, storing: Storing, former: Waveforms
) -> Waveforms:
    """A row's `former` waveform is kept if it still serves. None where a row is skipped."""
    found: list[StoredWaveform | None] = [None] * row_count(table)
    rows = np.flatnonzero(~np.isin(table["approximant"], list(storing.skipped)))
    weights_at = Weights(problem.sensitivity)
    for finer in _FINER:
        again = []
        for index, true in sampled_rows(problem, take(table, rows), storing.top, finer):
            row, weights = rows[index], weights_at(true.f)
            found[row] = kept = _still_serving(
                former[row], true, weights, storing, table["f_lower"][row]
            )
            if kept is None:
                kind = _float_for(true, weights, storing, table, row)
                found[row] = made = fewest_points(
                    true, weights, storing.tolerance, kind, _finest(storing, table, row)
                )
                if made.mismatch > storing.tolerance or _SAMPLES_PER_POINT * len(made.phase) > len(
                    true.f
                ):
                    again.append(row)
        rows = np.array(again, int)
    return found


def _finest(storing: Storing, table: Table, row: int) -> float:
    """The step of the shortest segment that a search may have, which must hold the template."""
    start = table["f_lower"][row]
    seconds = 2 * chirp_times(table["mass1"][row], table["mass2"][row], start)[0]
    return 2.0 ** -math.ceil(math.log2(storing.segment or max(seconds, _CYCLES_IN_SEGMENT / start)))


def _still_serving(
    former: StoredWaveform | None, true: Sampled, weights: Column, storing: Storing, start: float
) -> StoredWaveform | None:
    if former is None or former.interpolation != LINEAR:
        return None
    if float(former.frequencies[0]) > start or storing.precision not in (None, former.precision):
        return None
    mismatch = mismatch_of(former, true, weights)
    kept = replace(former, mismatch=mismatch, tolerance=storing.tolerance)
    return kept if mismatch <= storing.tolerance else None


def _float_for(true: Sampled, weights: Column, storing: Storing, table: Table, row: int) -> type:
    """A rounded number is off by 2.5e-8 of itself, in the root mean square."""
    power = weights * true.amplitude**2
    power = power / (power.sum() or 1)
    loss = 2.5e-8**2 * (power @ (true.phase - power @ true.phase) ** 2) / 2
    is_exact = (true.f == true.f.astype(np.float32)).all()
    if storing.precision == "double":
        return np.float64
    if is_exact and loss < _ROUNDING_SHARE * storing.tolerance:
        return np.float32
    if storing.precision == "single":
        raise InputError(
            f"Single precision cannot hold the phase of the long waveform at "
            f"{describe(row_values(table, row))}. Drop --precision single, or raise the tolerance."
        )
    return np.float64


def mismatches(problem: PreparedProblem, table: Table, stored: Waveforms) -> Column:
    """Of stored waveforms with their rows, in the problem's band. NaN where a row has none."""
    found, weights_at = np.full(len(stored), np.nan), Weights(problem.sensitivity)
    for on_bins in (False, True):
        own = {i: x for i, x in enumerate(stored) if x and (x.interpolation != LINEAR) == on_bins}
        rows = np.array(list(own), int)
        for index, true in sampled_rows(problem, take(table, rows), problem.f_upper, 2, on_bins):
            true = Sampled(*(part[1:-1] for part in true))  # the two ends lie off the bins
            found[rows[index]] = mismatch_of(own[rows[index]], true, weights_at(true.f))
    return found
