"""Holding stored waveforms to PyCBC's own FilterBank, which shares no code with their making."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..bank import Bank
from ..errors import RunError
from ..io.bank_hdf import write_rows
from ..io.stored_waveforms import StoredWaveform, WaveformWriter
from ..parameters import describe
from ..problem.prepared import PreparedProblem
from ..reference.waveforms import duration, is_time_series
from ..waveforms.registry import REGISTERED, USER_MODEL, search_name
from ..waveforms.runtime import captured_stderr

_MOST_FREQUENCIES = 2**22


def check_read_back(
    problem: PreparedProblem, one: Bank, stored: StoredWaveform, top: float
) -> None:
    """Of a bank of one row. The amplitude counts too, as it sets a trigger's distance."""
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
    former = list(REGISTERED)
    REGISTERED.extend(one for one in problem.formulas if search_name(one) == USER_MODEL)
    try:
        yield
    finally:
        REGISTERED[:] = former
