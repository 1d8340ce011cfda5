"""The fitting factor of a signal that comes as a series of strain, with no parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank
from ..core.arrays import Frequencies
from ..core.errors import InputError
from ..core.parameters import take
from ..matching.full_grid import FullGrid
from ..matching.quadrature import reaches_band
from ..matching.reference import Reference
from ..problem.problem import Problem
from ..request.record import given_or_recorded
from ..searches.filter_bank import search_rows
from ..searches.rows import templates_of

_LISTED = 12  # templates that the reference matches
_BLOCKS = 64  # of a frequency series' period, of which the quietest is taken as its start


def fitting_factor(bank: Bank, strain: Any, problem: Problem | None = None) -> tuple[float, int]:
    """Return a strain's best match with a bank, and the row that gives it.

    The match is maximised continuously over time. Every template is tried, so the time grows with
    the bank: `verify` is far quicker for signals that have parameters and a model.

    Parameters
    ----------
    bank, problem
        The templates, and the noise and band. A bank of ours needs no problem.
    strain
        What a detector sees, such as a numerical-relativity waveform: a real PyCBC `TimeSeries`
        at any sample rate, or a `FrequencySeries`. Taper one that starts abruptly.

    Examples
    --------
    >>> from pycbc.waveform import get_td_waveform
    >>> binary = {"approximant": "TaylorT4", "mass1": 4.5, "mass2": 4.2}
    >>> plus, _ = get_td_waveform(**binary, f_lower=35, delta_t=1 / 4096)
    >>> factor, row = diffbank.fitting_factor(bank, plus)
    >>> factor > 0.95, round(float(bank["mchirp"][row]), 1)
    (True, 3.8)
    """
    own, strain_at = given_or_recorded(problem, bank), _transform_of(strain)
    templates = templates_of(bank, own)
    if not len(rows := np.flatnonzero(reaches_band(own, templates))):
        raise InputError("No template of the bank reaches into the band. Check its f_low.")
    if not strain_at(np.linspace(own.f_low, own.f_upper, 64)).any():
        raise InputError("The strain has nothing in the band. Give its times in seconds.")
    with threadpool_limits(1):
        rough = FullGrid(own, {}, templates, 1).matches_of(strain_at, rows)
        listed, reference = rows[np.argsort(-rough)[:_LISTED]], Reference(own)
        matches = [
            reference.match(row | {"stored": strain_at, "f_lower": own.f_low}, row)
            for row in search_rows(own, take(templates, listed))
        ]
    return max(matches), int(listed[np.argmax(matches)])


def _transform_of(strain: Any) -> Callable[[Frequencies], Frequencies]:
    """Return a function that gives a series' Fourier transform at any evenly spaced frequencies."""
    from pycbc.types import FrequencySeries, TimeSeries
    from scipy.signal import zoom_fft

    if isinstance(strain, FrequencySeries):
        # Its times wrap around, which would show between its own frequencies.
        values = np.fft.irfft(strain.numpy().astype(complex))
        blocks = np.array_split(values, min(_BLOCKS, len(values)))
        quietest = int(np.argmin([np.abs(block).max() for block in blocks]))
        values = np.concatenate(blocks[quietest:] + blocks[:quietest])
        rate = len(values) * strain.delta_f
    elif isinstance(strain, TimeSeries) and strain.kind == "real":
        values, rate = strain.numpy().astype(float), 1 / strain.delta_t
    else:
        raise InputError("Give the strain as a real PyCBC TimeSeries, or as a FrequencySeries.")
    if not np.isfinite(values).all():
        raise InputError("The strain has NaN or infinite values. Correct them.")

    def transform(f: Frequencies) -> Frequencies:
        found = zoom_fft(values, [f[0], f[-1]], len(f), fs=rate, endpoint=True)
        return found * (f < rate / 2)

    return transform
