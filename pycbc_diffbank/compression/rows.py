"""Storing the waveforms of some rows, and judging those that a file holds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Column, Frequencies, Table
from ..errors import InputError
from ..io.stored_waveforms import StoredWaveform
from ..parameters import chirp_times, describe, row_count, row_values, take
from ..problem.prepared import PreparedProblem
from .points import Weights, fewest_points
from .sampling import Sampled, sampled_rows
from .settings import Storing

Waveforms = Sequence[StoredWaveform | None]
_CYCLES_IN_SEGMENT = 2048  # of the lowest frequency, at least: 128 s from 16 to 32 Hz
_FINER = (1, 4, 16)  # samplings that are tried
_SAMPLES_PER_POINT = 5  # With fewer, the error between the points is overstated.
_ROUNDING_SHARE = 0.25  # of the tolerance, that single precision may take
_MOST_ROUNDING = 0.7  # of the tolerance, that a search may lose as it rounds a double waveform
_USUAL_SEGMENT = 256.0  # seconds


def rows_at_once(problem: PreparedProblem, table: Table) -> int:
    """So many take a worker a second or two."""
    slowest = max((group.waveform.seconds for group in problem.waveforms.groups(table)), default=0)
    return 256 if slowest < 1e-5 else 16


def compressed(problem: PreparedProblem, table: Table, storing: Storing) -> Waveforms:
    """Return each row's waveform. It is None where the row is skipped or cannot be stored within
    the tolerance, and a search then makes it from the row."""
    found: list[StoredWaveform | None] = [None] * row_count(table)
    rows = np.flatnonzero(~np.isin(table["approximant"], list(storing.skipped)))
    weights_at, steps = Weights(problem.sensitivity), 1 / least_segments(table, storing.segment)
    for finer in _FINER:
        again = []
        for index, true in sampled_rows(problem, take(table, rows), storing.top, finer):
            row, weights = rows[index], weights_at(true.f)
            kind, rounding = _float_for(true, weights, storing, table, row)
            if rounding > _MOST_ROUNDING * storing.tolerance:
                continue
            made = fewest_points(true, weights, storing.tolerance - rounding, kind, steps[row])
            made = replace(made, mismatch=made.mismatch + rounding, tolerance=storing.tolerance)
            found[row] = made if made.mismatch <= storing.tolerance else None
            if not found[row] or _SAMPLES_PER_POINT * len(made.phase) > len(true.f):
                again.append(row)
        rows = np.array(again, int)
    return found


def least_segments(table: Mapping[str, Column], given: float | None = None) -> Column:
    """Return the shortest segment in seconds that a search of each row may have, a power of two."""
    start = table["f_lower"]
    seconds = 2 * chirp_times(table["mass1"], table["mass2"], start)[0]
    usual = 2.0 ** np.ceil(np.log2(np.maximum(seconds, _CYCLES_IN_SEGMENT / start)))
    return np.full(len(start), given) if given else usual


def _float_for(
    true: Sampled, weights: Column, storing: Storing, table: Table, row: int
) -> tuple[type, float]:
    """Return the type to store, and the mismatch that a search in single precision then adds.

    A rounded number is off by 2.5e-8 of itself, in the root mean square.
    """
    power = weights * true.amplitude**2
    power = power / (power.sum() or 1)
    loss = 2.5e-8**2 * (power @ (true.phase - power @ true.phase) ** 2) / 2
    is_exact = (true.f == true.f.astype(np.float32)).all()
    if storing.precision == "double":
        return np.float64, 0.0
    if is_exact and loss < _ROUNDING_SHARE * storing.tolerance:
        return np.float32, 0.0
    if storing.precision == "single":
        raise InputError(
            f"Single precision cannot hold the phase of the long waveform at "
            f"{describe(row_values(table, row))}. Drop --precision single, or raise the tolerance."
        )
    return np.float64, loss


def judged_steps(table: Mapping[str, Column]) -> Column:
    """Return the frequency step at which each row's stored waveform is judged: that of the usual
    segment, or of a longer one that the row needs."""
    return 1 / np.maximum(least_segments(table), _USUAL_SEGMENT)


def mismatches(problem: PreparedProblem, table: Table, stored: Waveforms) -> Column:
    """Return those of stored waveforms with their rows, in the problem's band and as PyCBC
    decompresses them. NaN where a row has none."""
    from scipy.interpolate import CubicSpline

    found, weights_at = np.full(len(stored), np.nan), Weights(problem.sensitivity)
    present = {row: one for row, one in enumerate(stored) if one}
    rows, steps = np.array(list(present), int), judged_steps(table)
    any_origin = np.zeros(len(stored), bool)
    for group in problem.waveforms.groups(table):
        any_origin[group.rows] = group.waveform.depends_on_end(group.values)
    for index, true in sampled_rows(problem, take(table, rows), problem.f_upper, 2):
        f, amplitude, phase = (part[1:-1] for part in true)  # The two ends lie off the bins.
        one, step = present[row := rows[index]], steps[row]
        if not one.is_plain_at(step):  # What PyCBC then gets wrong may lie at any frequency.
            grid = step * np.arange(math.ceil(f[0] / step), f[-1] / step)
            f, (amplitude, phase) = grid, CubicSpline(f, [amplitude, phase], axis=1)(grid)
        read, weights = one.at(f, step), weights_at(f)
        product = read * amplitude * np.exp(-1j * phase) * weights
        # A shift in time counts, as a search's triggers would have it, unless the model's own
        # origin moves with the sample rate.
        overlap = (_without_delay(product, f) if any_origin[row] else product).sum()
        norms = (np.abs(read) ** 2 @ weights) * (amplitude**2 @ weights)
        found[row] = max(1 - abs(overlap) / math.sqrt(norms), 0) if norms > 0 else 1
    return found


def _without_delay(product: Frequencies, f: Frequencies) -> Frequencies:
    f, product = f[product != 0], product[product != 0]
    if len(f) < 2:
        return product
    slope = np.polyfit(f, np.unwrap(np.angle(product)), 1, w=np.sqrt(np.abs(product)))[0]
    return product * np.exp(-1j * slope * f)
