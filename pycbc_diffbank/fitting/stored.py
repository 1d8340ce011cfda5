"""A compressed bank's stored waveforms, held to their rows."""

import logging
from typing import Any

import numpy as np

from ..arrays import Column, Indices
from ..bank import Bank
from ..compression.rows import mismatches
from ..io.bank_hdf import known_hashes
from ..io.stored_waveforms import StoredWaveform, WaveformReader
from ..matching.starts import audible
from ..parameters import take
from ..problem.prepared import PreparedProblem
from ..problem.rows.foreign import templates_of
from ..sub_banks import files_with_waveforms
from collections.abc import Callable
from functools import partial
from ..arrays import Frequencies, Table
from ..compression.rows import judged_steps

_ROWS_AT_ONCE = 256
_STALE = 3  # times its tolerance; another spectrum or band alone changes a mismatch by less
_LISTED = 10

log = logging.getLogger(__name__)


class StoredBank:
    """Rows with no waveform are made from their parameters, as a search silently does."""

    def __init__(self, bank: Bank, problem: PreparedProblem, paths: list[str]) -> None:
        log.info("Checking the stored waveforms against their rows.")
        self._reader, self._hashes = WaveformReader(paths), known_hashes(bank)
        self.mismatches = np.zeros(len(bank))
        self._missing, self._stale = np.zeros((2, len(bank)), bool)
        for start in range(0, len(bank), _ROWS_AT_ONCE):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(bank)))
            stored, table = self.read(rows), templates_of(bank[rows], problem)
            self._missing[rows] = [one is None for one in stored]
            heard = np.flatnonzero(audible(problem, table))
            found = mismatches(problem, take(table, heard), [stored[i] for i in heard])
            self.mismatches[rows[heard]] = np.nan_to_num(found)
            limits = [_STALE * one.tolerance if one else 1 for one in stored]
            self._stale[rows] = self.mismatches[rows] > limits

    def read(self, rows: Indices) -> list[StoredWaveform | None]:
        return self._reader.read(self._hashes[rows])

    def strain(self, row: int, template: Table) -> Callable[[Frequencies], Frequencies] | None:
        """Return a row's stored strain as a function of frequency, or None if it has none."""
        stored = self.read(np.array([row]))[0]
        return stored and partial(stored.at, step=judged_steps(template)[0])

    def summary(self) -> dict[str, Any]:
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
    paths = files_with_waveforms(bank) if problem.search == "pycbc" else []
    return (
        StoredBank(bank, problem, paths) if paths and not problem.sky_maximization_method else None
    )
