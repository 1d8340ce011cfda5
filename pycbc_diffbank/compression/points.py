"""Choosing the points at which a waveform is stored.

`compressed`, at the end, is the way in. `sampled_rows` makes each waveform on a fine grid, and
`fewest_points` picks from that grid until straight lines between the points meet the tolerance.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Column, Frequencies, Indices, Table
from ..core.errors import InputError
from ..core.parameters import ORIENTATION, chirp_times, describe, row_count, row_values, take
from ..noise.spectrum import DYN_RANGE_FAC, Sensitivity
from ..problem.prepared import PreparedProblem
from ..waveforms.formulas import amplitudes_and_phases
from ..waveforms.interface import Waveform
from ..waveforms.model import Model, has_one_harmonic
from ..waveforms.registry import conventions_of
from ..waveforms.sampled import Bins
from .stored import StoredWaveform, Storing, held_to

# ------------------------------------------------------------
# A row's waveform at enough frequencies to choose the stored ones from, and to check those.

# A formula's step is its start over so many times the root of its duration in cycles, and grows
# as this power of the frequency. That gives about ten samples for each stored point.
_STEPS_PER_ROOT_CYCLE, _FEWEST_STEPS, _GROWTH = 30, 400, 1.4
# A grid's period is so many times the quadrupole's time to merger. That is enough to unwrap its
# phase; with several harmonics, to resolve the m = 4 one, which lasts 6.3 times as long.
_PERIODS = {True: 4, False: 16}
_CYCLES_AFTER = 8  # of the lowest frequency, for the merger's offset in time and the ringdown


class FineWaveform(NamedTuple):
    """The strain is amplitude * exp(1j * phase), and the first frequency is not above the start."""

    f: Frequencies
    amplitude: Frequencies
    phase: Frequencies  # unwrapped


def sampled_rows(
    problem: PreparedProblem, table: Table, top: float, finer: int = 1
) -> Iterator[tuple[int, FineWaveform]]:
    """Yield each row's number and its waveform up to `top`, in Hz."""
    for group in problem.waveforms.groups(table):
        waveform, rows = group.waveform, np.arange(row_count(table))[group.rows]
        values, model = group.values, waveform.formulas
        if model is not None and has_one_harmonic(model):
            made = _of_formulas(waveform, model, values, take(table, rows), top, finer)
        else:
            period = finer * _PERIODS[problem.waveforms.has_one_harmonic(group)]
            made = (_on_bins(waveform, take(values, [i]), top, period) for i in range(len(rows)))
        yield from zip(rows.tolist(), made)


def _of_formulas(
    waveform: Waveform, model: Model, values: Table, table: Table, top: float, finer: int
) -> Iterator[FineWaveform]:
    """Yield the waveforms of a model with one harmonic, whose phase needs no unwrapping."""
    starts, ends = values["f_lower"], np.minimum(waveform.ends(values), top)
    start = float(starts.min())
    cycles = (chirp_times(values["mass1"], values["mass2"], starts)[0] * starts).max()
    steps = finer * max(_STEPS_PER_ROOT_CYCLE * math.sqrt(cycles), _FEWEST_STEPS)
    f = _bins(
        start, max(ends.max(), start), lambda x: start / steps * (x / start) ** _GROWTH
    ).frequencies
    amplitudes, phases = amplitudes_and_phases(model, values, f)

    # The plugin's conventions, which are LALSuite's.
    is_turned = table["approximant"] != "SPAtmplt"  # which is TaylorF2, but always face on
    table = {x: table[x] * is_turned for x in (*ORIENTATION, "f_ref") if x in table}
    zero, cosine = 0 * starts, np.cos(table.get("inclination", 0 * starts))
    angle = 2 * table.get("long_asc_nodes", zero)
    factors = np.cos(angle) * (1 + cosine**2) / 2 - 1j * np.sin(angle) * cosine
    factors *= DYN_RANGE_FAC * np.exp(2j * table.get("coa_phase", zero))
    for row, (amplitude, phase, factor) in enumerate(zip(amplitudes, phases, factors)):
        turn = np.angle(factor)
        if not conventions_of(model).rings_down:
            reference = table.get("f_ref", zero)[row]
            turn += np.pi + (np.interp(reference, f, phase) + np.pi / 4 if reference else 0)
        kept = slice(np.searchsorted(f, starts[row], "right") - 1, np.searchsorted(f, ends[row]))
        part = FineWaveform(f[kept], abs(factor) * amplitude[kept], turn - phase[kept])
        yield _extended(_checked(part, values, row), starts[row], ends[row])


def _on_bins(waveform: Waveform, values: Table, top: float, period: float) -> FineWaveform:
    """Return one row's waveform from its complex strain, on a grid fine enough to
    unwrap the phase.
    """
    start, end = float(values["f_lower"][0]), min(float(waveform.ends(values)[0]), top)
    duration = float(chirp_times(values["mass1"], values["mass2"], start)[0][0])
    # A time series starts abruptly, which rings across the whole band.
    fall = 0 if getattr(waveform, "from_time_domain", False) else -8 / 3

    def step_at(f: float) -> float:
        return 1 / (period * (duration * (f / start) ** fall + _CYCLES_AFTER / start / 2))

    step, indices = _bins(start, end, step_at)
    bins = Bins(step, indices[(step * indices >= start) & (step * (indices + 2) < top)])
    if waveform.depends_on_end(values):  # as FilterBank asks for it
        values = values | {"f_final": np.array([end])}
    strain = waveform.strains(values, bins)[0] if len(bins.indices) > 2 else np.zeros(0)
    in_band = np.flatnonzero(strain)
    kept = slice(in_band[-1] + 1 if len(in_band) else 0)
    f, strain = bins.frequencies[kept], strain[kept]
    if len(in_band) > 1 and in_band[0]:  # Some begin a bin or two late; the phase goes on there.
        f, strain = (part[in_band[0] * (in_band[0] < 3) :] for part in (f, strain))
    found = _checked(
        FineWaveform(f, DYN_RANGE_FAC * np.abs(strain), np.unwrap(np.angle(strain))), values, 0
    )
    return _extended(found, start, end if end - f[-1] < 3.5 * step_at(f[-1]) else f[-1])


def _bins(start: float, end: float, step_at: Callable[[float], float]) -> Bins:
    """Return frequencies in bands whose steps are powers of two, each below `step_at` its start.

    Every other frequency is a multiple of twice its step.
    """
    finest = step = 2.0 ** math.floor(math.log2(step_at(start)))
    parts: list[Frequencies] = [np.zeros(0)]
    low = math.floor(start / (2 * step)) * 2 * step
    while low < end:
        high = math.ceil(1.25 * low / (4 * step)) * 4 * step
        parts.append(np.arange(low, min(high, end), step))
        low, step = high, step * (2 if step_at(high) >= 2 * step else 1)
    return Bins(finest, np.rint(np.concatenate(parts) / finest).astype(int))


def _checked(found: FineWaveform, values: Table, row: int) -> FineWaveform:
    if len(found.f) < 3 or not np.isfinite(found.amplitude @ found.phase):
        raise InputError(
            f"The waveform at {describe(row_values(values, row))} is not finite, or ends where it "
            "starts, so it cannot be stored. Drop that row, or lower its f_lower."
        )
    return found


def _extended(found: FineWaveform, start: float, end: float) -> FineWaveform:
    """Return the waveform extrapolated by the part of a step between its samples and its start or
    end.
    """
    f = found.f
    before = [x for x in [float(_single(start))] if x < f[0]]
    after = [x for x in [float(_single(end))] if x > f[-1]]

    def extended(y: Frequencies) -> Frequencies:
        first = [y[0] + (x - f[0]) * (y[1] - y[0]) / (f[1] - f[0]) for x in before]
        last = [y[-1] + (x - f[-1]) * (y[-1] - y[-2]) / (f[-1] - f[-2]) for x in after]
        return np.concatenate([first, y, last])

    return FineWaveform(np.concatenate([before, f, after]), *map(extended, found[1:]))


def _single(f: Frequencies | float) -> Frequencies:
    """Return frequencies rounded down to single precision, as a search may not start below the
    first point.
    """
    rounded = np.asarray(f, np.float32)
    return np.where(rounded > np.asarray(f), np.nextafter(rounded, np.float32(0)), rounded).astype(
        float
    )


# ------------------------------------------------------------
# The fewest points between which a waveform's amplitude and phase may be taken as linear.
#
# Over a step h, a phase of curvature c is off by a mean square of c^2 h^4 / 720, once the stored
# values are shifted to centre the error. So the density of points goes as (w c^2)^(1/5), where w is
# the signal's weight. Steps whose measured error is still too large are then halved.
#
# PyCBC 2.11 leaves one frequency empty at each point that is off the search's own grid. So every
# point goes to a nearby multiple of a power of two, which is as large as its step allows.

_AIM = 0.55  # of the tolerance; rounded points do worse, and most should need no second try
_ACCEPTED = 0.95  # of the tolerance; a search's own grid measures a little differently
_HALVINGS = 24
# Where the detector has no sensitivity a waveform still gets points, by this share of the usual
# weight: the search's spectrum will not be quite the one that is given.
_LEAST_WEIGHT = 1e-3


class Weights:
    """The integral of 1 / PSD over the cell of each sample."""

    def __init__(self, sensitivity: Sensitivity) -> None:
        self._edges = sensitivity.edges
        self._integral = np.append(0, np.cumsum(sensitivity.inverse_psd))
        self._integral /= self._integral[-1]

    def __call__(self, f: Frequencies) -> Frequencies:
        edges = np.concatenate([f[:1], (f[1:] + f[:-1]) / 2, f[-1:]])
        return np.diff(np.interp(edges, self._edges, self._integral))


def fewest_points(
    true: FineWaveform, weights: Frequencies, tolerance: float, kind: type, finest: float
) -> StoredWaveform:
    """Return a waveform's stored form, in floats of that `kind` and at multiples of the `finest`
    step.

    Its mismatch is over the tolerance if the samples are too few for it, or that step is too wide.
    """
    f, amplitude, phase = true
    if not (total := amplitude**2 @ weights):
        weights, total = np.ones(len(f)), amplitude @ amplitude
    weights = weights / total
    centre = (weights * amplitude**2) @ phase  # Small numbers are rounded least.
    phase = phase - math.tau * round(centre / math.tau)
    wanted = _by_curvature(true, weights, tolerance)
    steps = np.minimum(np.diff(wanted)[1:], np.diff(wanted)[:-1])
    points = _joined(np.array([0, len(f) - 1]), _rounded(f, wanted[1:-1], steps / 3, finest))
    # The points are every other sample at most, so Simpson's rule measures the error between them.
    weights[1 - points[len(points) // 2] % 2 :: 2] *= 2
    weights /= amplitude**2 @ weights
    for _ in range(_HALVINGS):
        parts = f[points], amplitude[points], _centred(f, phase, points)
        stored: list[Frequencies] = [part.astype(kind) for part in parts]
        overlap, norm, lost = held_to((f, amplitude, phase), weights, (parts[0], *stored[1:]))
        mismatch = max(1 - overlap / math.sqrt(norm), 0.0)
        if mismatch <= _ACCEPTED * tolerance:
            break
        lost *= (np.diff(points) > 3) * (np.diff(f[points]) > finest)
        order = np.argsort(-lost)
        worst = order[: 1 + np.searchsorted(np.cumsum(lost[order]), mismatch - 0.8 * tolerance)]
        if not len(worst := worst[lost[worst] > 0]):
            break
        low, high = f[points[worst]], f[points[worst + 1]]
        points = _joined(points, _rounded(f, (low + high) / 2, (high - low) / 2, finest))
    # Chords lie on one side of a curved amplitude, which would bias a trigger's distance.
    stored[1] /= kind(math.sqrt(norm))
    return StoredWaveform(stored[0], stored[1], stored[2], mismatch, tolerance)


def _joined(points: Indices, others: Indices) -> Indices:
    """Return their union, in a third of the time of np.union1d."""
    both = np.sort(np.concatenate([points, others]))
    return both[np.append(True, both[1:] > both[:-1])]


def _rounded(f: Frequencies, wanted: Frequencies, leeway: Frequencies, finest: float) -> Indices:
    """Return the samples at the nearest multiples of the largest powers of two within
    the `leeway`.
    """
    above = np.searchsorted(f, wanted).clip(1, len(f) - 1)
    sampling = f[above] - f[above - 1]
    unit = np.maximum(2.0 ** np.floor(np.log2(np.maximum(leeway, 2 * sampling))), finest)
    return np.minimum(np.searchsorted(f, np.rint(wanted / unit) * unit), len(f) - 1)


def _by_curvature(true: FineWaveform, weights: Frequencies, tolerance: float) -> Frequencies:
    """Return the frequencies that the density of points, by the formula above, asks for."""
    f, amplitude, phase = (part[::2] for part in true)
    if len(f) < 3:
        return true.f[[0, -1]]
    steps = np.diff(f)
    widths = (steps[1:] + steps[:-1]) / 2
    bend, turn = (np.diff(np.diff(part) / steps) / widths for part in (amplitude, phase))
    weight = (weights[:-1] + weights[1:])[2::2][: len(widths)] / widths
    weight += _LEAST_WEIGHT * weight.max()
    share = (weight * (bend**2 + (amplitude[1:-1] * turn) ** 2) / 720).astype(np.float32) ** 0.2
    progress = np.cumsum(share * widths)
    count = progress[-1] * (progress[-1] / (2 * _AIM * tolerance)) ** 0.25
    inner = np.linspace(0, progress[-1], math.ceil(count) + 1)[1:-1]
    return np.concatenate(
        [true.f[:1], np.interp(inner, progress, f[1:-1] + steps[1:] / 2), true.f[-1:]]
    )


def _centred(f: Frequencies, phase: Frequencies, points: Indices) -> Frequencies:
    """Return the phases at the points, shifted so that each chord's error averages to zero.

    A chord lies on one side of its arc, by two thirds of its sag in the mean.
    """
    middles, ends = (points[1:] + points[:-1]) // 2, phase[points]
    sag = np.interp(f[middles], f[points], ends) - phase[middles]
    before, after = sag[:-1], sag[1:]
    # The harmonic mean follows the lesser sag. At a kink, where the two disagree, it is zero.
    ends[1:-1] -= 4 / 3 * np.maximum(before * after, 0) / (before + after + 1e-300)
    return ends


# ------------------------------------------------------------
# Storing the waveforms of some rows, and verifying those that a file holds.

StoredWaveforms = Sequence[StoredWaveform | None]
_CYCLES_IN_SEGMENT = 2048  # of the lowest frequency, at least: 128 s from 16 to 32 Hz
_FINER = (1, 4, 16)  # samplings that are tried
_SAMPLES_PER_POINT = 5  # With fewer, the error between the points is overstated.
_ROUNDING_SHARE = 0.25  # of the tolerance, that single precision may take
_MOST_ROUNDING = 0.7  # of the tolerance, that a search may lose as it rounds a double waveform


def rows_at_once(problem: PreparedProblem, table: Table) -> int:
    """Return how many rows take a worker a second or two."""
    slowest = max((group.waveform.seconds for group in problem.waveforms.groups(table)), default=0)
    return 256 if slowest < 1e-5 else 16


def compressed(problem: PreparedProblem, table: Table, storing: Storing) -> StoredWaveforms:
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
    true: FineWaveform, weights: Column, storing: Storing, table: Table, row: int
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
