"""A row's waveform at enough frequencies to choose the stored ones from, and to judge those."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Frequencies, Table
from ..errors import InputError
from ..parameters import ORIENTATION, chirp_times, describe, row_count, row_values, take
from ..problem.prepared import PreparedProblem
from ..waveforms.formulas import amplitudes_and_phases
from ..waveforms.interface import Waveform
from ..waveforms.model import Model, has_one_harmonic
from ..waveforms.registry import conventions_of
from ..waveforms.sampled import Bins

DYN_RANGE_FAC = 5.9029581035870565e20  # PyCBC's: 2 to the power 69
# A formula's step is its start over so many times the root of its duration in cycles, and grows
# as this power of the frequency. That gives about ten samples for each stored point.
_STEPS_PER_ROOT_CYCLE, _FEWEST_STEPS, _GROWTH = 30, 400, 1.4
# A grid's period is so many times the quadrupole's time to merger. That is enough to unwrap its
# phase; with several harmonics, to resolve the m = 4 one, which lasts 6.3 times as long.
_PERIODS = {True: 4, False: 16}
_CYCLES_AFTER = 8  # of the lowest frequency, for the merger's offset in time and the ringdown


class Sampled(NamedTuple):
    """The strain is amplitude * exp(1j * phase), and the first frequency is not above the start."""

    f: Frequencies
    amplitude: Frequencies
    phase: Frequencies  # unwrapped


def sampled_rows(
    problem: PreparedProblem, table: Table, top: float, finer: int = 1
) -> Iterator[tuple[int, Sampled]]:
    """Each row's number and waveform up to `top`."""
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
) -> Iterator[Sampled]:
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
        part = Sampled(f[kept], abs(factor) * amplitude[kept], turn - phase[kept])
        yield _extended(_checked(part, values, row), starts[row], ends[row])


def _on_bins(waveform: Waveform, values: Table, top: float, period: float) -> Sampled:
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
    heard = np.flatnonzero(strain)
    kept = slice(heard[-1] + 1 if len(heard) else 0)
    f, strain = bins.frequencies[kept], strain[kept]
    if len(heard) > 1 and heard[0]:  # Some begin a bin or two late; the phase goes on there.
        f, strain = (part[heard[0] * (heard[0] < 3) :] for part in (f, strain))
    found = _checked(
        Sampled(f, DYN_RANGE_FAC * np.abs(strain), np.unwrap(np.angle(strain))), values, 0
    )
    return _extended(found, start, end if end - f[-1] < 3.5 * step_at(f[-1]) else f[-1])


def _bins(start: float, end: float, step_at: Callable[[float], float]) -> Bins:
    """In bands whose steps are powers of two. Every other one is a multiple of twice its step."""
    finest = step = 2.0 ** math.floor(math.log2(step_at(start)))
    parts: list[Frequencies] = [np.zeros(0)]
    low = math.floor(start / (2 * step)) * 2 * step
    while low < end:
        high = math.ceil(1.25 * low / (4 * step)) * 4 * step
        parts.append(np.arange(low, min(high, end), step))
        low, step = high, step * (2 if step_at(high) >= 2 * step else 1)
    return Bins(finest, np.rint(np.concatenate(parts) / finest).astype(int))


def _checked(found: Sampled, values: Table, row: int) -> Sampled:
    if len(found.f) < 3 or not np.isfinite(found.amplitude @ found.phase):
        raise InputError(
            f"The waveform at {describe(row_values(values, row))} is not finite, or ends where it "
            "starts, so it cannot be stored. Drop that row, or lower its f_lower."
        )
    return found


def _extended(found: Sampled, start: float, end: float) -> Sampled:
    """By the part of a step that lies between the samples and the waveform's start or end."""
    f = found.f
    before = [x for x in [float(_single(start))] if x < f[0]]
    after = [x for x in [float(_single(end))] if x > f[-1]]

    def extended(y: Frequencies) -> Frequencies:
        first = [y[0] + (x - f[0]) * (y[1] - y[0]) / (f[1] - f[0]) for x in before]
        last = [y[-1] + (x - f[-1]) * (y[-1] - y[-2]) / (f[-1] - f[-2]) for x in after]
        return np.concatenate([first, y, last])

    return Sampled(np.concatenate([before, f, after]), *map(extended, found[1:]))


def _single(f: Frequencies | float) -> Frequencies:
    """Rounded down to single precision, as a search may not start below the first point."""
    rounded = np.asarray(f, np.float32)
    return np.where(rounded > np.asarray(f), np.nextafter(rounded, np.float32(0)), rounded).astype(
        float
    )
