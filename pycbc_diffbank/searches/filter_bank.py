"""The waveform that PyCBC makes of a row, by PyCBC's own calls.

The reference match uses these. They repeat some of waveforms/approximant.py on purpose: a check
must not share the code that it checks.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .. import plugin
from ..core.arrays import Column, Frequencies, Sampled
from ..core.errors import InputError
from ..core.parameters import (
    FREQUENCIES,
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    ORIENTATION,
    WHOLE_NUMBERS,
    chirp_times,
    default_value,
    describe,
    mode_pairs,
    physical_columns,
    row_count,
    row_values,
    take,
)
from ..core.processes import captured_stderr
from ..problem.prepared import PreparedProblem
from ..waveforms.approximant import NATURAL_END, TAPERS, Approximant
from ..waveforms.registry import BUILT_IN, conventions_of

_PLAIN = {"approximant", "polarization", *MASSES_AND_SPINS, *ORIENTATION, *FREQUENCIES}
_MOST_DOUBLINGS = 5  # of the sample rate, for a model whose ringdown must lie below half of it

Row = dict[str, Any]  # PyCBC's keywords


def search_rows(problem: PreparedProblem, table: Mapping[str, Column]) -> list[Row]:
    """Return each row as PyCBC's keywords. One of the problem's own gets the end that a bank would
    give it.
    """
    rows: list[Row] = [{}] * row_count(table)
    for waveform, chosen, values, in_region in problem.waveforms.groups(table):
        part, model = take(table, chosen), waveform.formulas
        if in_region:
            ends = waveform.ends(values)
            values["f_final"] = np.where(np.isfinite(ends), ends, values.get("f_final", 0.0))
        else:
            values = physical_columns(part) | {x: part[x] for x in FREQUENCIES if x in part}
        for index, place in enumerate(np.arange(len(rows))[chosen]):
            given = row_values(values, index)
            row = {name: x for name, x in given.items() if x != default_value(name)}
            row |= {name: int(row[name]) for name in row.keys() & set(WHOLE_NUMBERS)}
            if "mode_array" in row:
                row["mode_array"] = tuple(mode_pairs(row["mode_array"]))
            row["approximant"] = (
                waveform.search_name if in_region else str(part["approximant"][index])
            )
            if model is not None and row["approximant"].startswith("Jax"):
                row["approximant"] = model  # PyCBC has no name for a model in memory
            rows[place] = {"f_lower": problem.f_low} | row
    return rows


def duration(row: Row) -> float:
    """Return an upper estimate of a row's duration, in seconds."""
    return 1.5 * chirp_times(row["mass1"], row["mass2"], row["f_lower"])[0] + 20 / row["f_lower"]


def is_time_series(row: Row) -> bool:
    """Return whether PyCBC makes a row in the time domain, so that its grid must
    resolve it whole.
    """
    name = row["approximant"]
    return isinstance(name, str) and name not in BUILT_IN and Approximant(name).from_time_domain


def is_users_own(row: Row) -> bool:
    name = row["approximant"]
    return not isinstance(name, str) and name not in BUILT_IN.values()


def search_polarisations(row: Row, step: float, size: int) -> Sampled:
    """Return plus and cross as FilterBank has them, at `size` multiples of the step from zero."""
    with captured_stderr():
        try:
            parts = _made(row, step, 2.0 ** math.ceil(math.log2(step * (size + 1))))
        except (RuntimeError, ValueError) as error:
            name = getattr(row["approximant"], "name", row["approximant"])
            raise InputError(
                f"A search cannot generate {name} at {describe(row)}: {str(error).rstrip('.')}. "
                "Leave that out, as with --constraint, or choose a model that holds there."
            ) from None
    return np.array([padded(part, size) for part in parts])


def padded(strain: Frequencies, size: int) -> Frequencies:
    return np.concatenate([strain[:size], np.zeros(max(size - len(strain), 0))])


def lal_arguments(row: Row, step: float, end: float) -> list[Any]:
    """Return the arguments of SimInspiralChooseFDWaveform and SimInspiralFD for a row."""
    import lal
    import lalsimulation

    numbers = dict.fromkeys((*IN_PLANE_SPINS, "spin1z", "spin2z", *ORIENTATION, "f_ref"), 0.0) | row
    return [
        *(row[f"mass{body}"] * lal.MSUN_SI for body in "12"),
        *(numbers[f"spin{body}{axis}"] for body in "12" for axis in "xyz"),
        1e6 * lal.PC_SI,
        *(numbers[angle] for angle in ORIENTATION),
        *(0.0, 0.0, step, row["f_lower"], end, numbers["f_ref"], None),
        lalsimulation.GetApproximantFromString(row["approximant"]),
    ]


def _made(row: Row, step: float, nyquist: float) -> list[Frequencies]:
    """Return plus and cross from whichever of PyCBC's generators FilterBank would call."""
    name, end = row["approximant"], min(row.get("f_final", 0.0), nyquist)
    if name in BUILT_IN and end == NATURAL_END and conventions_of(BUILT_IN[name]).rings_down:
        end = nyquist  # it would run on to many kilohertz
    if name in BUILT_IN and end and row.keys() <= _PLAIN:
        # PyCBC does only this for such a row, and importing it takes as long as a small bank.
        from lalsimulation import SimInspiralChooseFDWaveform as waveform

        return [part.data.data for part in waveform(*lal_arguments(row, step, max(end, 0.0)))]

    from pycbc import DYN_RANGE_FAC, waveform

    given = row | {"delta_f": step, "distance": 1 / DYN_RANGE_FAC}
    if "mode_array" in row:
        given["mode_array"] = list(row["mode_array"])
    if not isinstance(name, str):
        return [
            part.numpy()
            for part in plugin.polarisations_of(name, **given | {"f_final": max(end, 0.0)})
        ]
    end = end or min(waveform.get_waveform_end_frequency(**given) or nyquist, nyquist)
    given |= {"f_final": max(end, 0.0), "delta_t": 0.5 / nyquist}
    if name in waveform.filter_approximants():
        from pycbc.types import zeros

        out = zeros(round(nyquist / step) + 1, np.complex64)
        plus = waveform.get_waveform_filter(out, **given).numpy().astype(complex)
        return [plus, -1j * plus]
    if name in waveform.fd_approximants():
        plus, cross = waveform.get_fd_waveform(**given)
        return [plus.numpy(), (plus if cross is None else cross).numpy()]
    return _transformed(given, step)


def _transformed(given: Row, step: float) -> list[Frequencies]:
    """Return the Fourier transforms of a time-domain approximant, with the merger at time zero."""
    from pycbc.waveform import get_td_waveform

    parts, taper = None, given.pop("taper", None)
    for doubling in range(_MOST_DOUBLINGS):
        with suppress(RuntimeError):
            parts = parts or get_td_waveform(**given | {"delta_t": given["delta_t"] / 2**doubling})
    parts = parts or get_td_waveform(**given | {"delta_t": given["delta_t"] / 2**_MOST_DOUBLINGS})
    parts = [part.taper_timeseries(TAPERS[int(taper)]) if taper else part for part in parts]
    size = round(1 / (step * parts[0].delta_t))
    finer = -(-len(parts[0]) // size)
    first = int(float(parts[0].start_time) / parts[0].delta_t)  # FilterBank rolls time zero to 0
    rolled = (np.roll(padded(part.numpy(), finer * size), first) for part in parts)
    return [np.fft.rfft(part)[::finer] for part in rolled]


def reads_stored_waveforms(settings: Mapping[str, Any]) -> bool:
    """Return whether the search of a problem with these settings can read stored waveforms."""
    return settings.get("search") != "gstlal" and not settings.get("sky_maximization_method")


def check_storing(settings: Mapping[str, Any], tolerance: float) -> None:
    """Refuse a tolerance out of range, or stored waveforms that the search would not read."""
    if not 1e-6 <= tolerance <= 0.1:
        raise InputError(f"The compression tolerance is {tolerance:g}; give one from 1e-6 to 0.1.")
    if not reads_stored_waveforms(settings):
        raise InputError(
            "Neither GstLAL nor pycbc_inspiral_skymax reads stored waveforms, and this bank is for "
            "one of them. Leave it uncompressed."
        )
