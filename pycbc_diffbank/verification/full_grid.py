"""Matches on a full frequency grid, between waveforms that PyCBC generates.

They serve where few nodes cannot: for models that are not ours, and for poor matches. The grid can
be coarse because only the product of two like waveforms has to be resolved, not each one.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Column, Frequencies, Indices, Table
from ..errors import InputError
from ..geometry.metric import peak_overlap
from ..parameters import describe, row_values
from ..problem.problem import Problem
from ..problem.rows import candidate_models
from ..waveforms.registry import find_model, search_name
from ..waveforms.strain import complex_strain, last_frequency

_NOT_PARAMETERS = ("model", "family", "polarization")
_FINEST_STEP = 2.0**-12


def check_approximant(name: str) -> None:
    from pycbc.waveform import fd_approximants

    if name not in fd_approximants():
        raise InputError(
            f"PyCBC has no frequency-domain approximant {name!r}. Choose one of "
            "pycbc.waveform.fd_approximants(), with --signal-approximant for signals."
        )


class FullGrid:
    def __init__(self, problem: Problem, templates: Table) -> None:
        self._problem = problem
        self._step = 2.0 ** math.floor(math.log2(min(problem.f_low, problem.f_upper / 32) / 64))
        self._first = math.floor(problem.f_low / self._step + 0.5)
        self._f = np.arange(self._first, math.ceil(problem.f_upper / self._step) + 1) * self._step
        sensitivity = problem.sensitivity
        below = np.interp(
            np.append(self._f, self._f[-1] + self._step) - self._step / 2,
            sensitivity.edges,
            np.append(0, np.cumsum(sensitivity.inverse_psd)),
        )
        self._root_weight = np.sqrt(np.diff(below))  # each bin's mean, so narrow lines count
        self._template = lru_cache(4096)(lambda row: self.whitened(templates, row))

    def matches(self, signal: Frequencies, rows: Indices) -> Column:
        return np.array([peak_overlap(signal * self._template(int(row)).conj()) for row in rows])

    def whitened(self, table: Table, row: int) -> Frequencies:
        values = row_values(table, row)
        model = candidate_models(self._problem)[values["model"]]
        start = values["f_lower"]
        if values["approximant"] == search_name(model) and (
            model.lal_name is None or find_model(model.name) is not model
        ):
            own = {name: values.get(name, 0.0) for name in model.parameters} | {"f_ref": start}
            strain = complex_strain(model, own, self._f, 0.0) * (
                self._f < last_frequency(model, own)
            )
        else:
            strain = self._from_pycbc(values)
        if start > self._problem.f_low:
            strain = strain * np.sqrt(np.clip((self._f - start) / self._step + 0.5, 0, 1))
        strain = strain * self._root_weight
        return (strain / (np.linalg.norm(strain) or 1.0)).astype(np.complex64)

    def _from_pycbc(self, values: dict[str, Any]) -> Frequencies:
        from pycbc.detector import overhead_antenna_pattern
        from pycbc.waveform import get_fd_waveform

        given = {name: value for name, value in values.items() if name not in _NOT_PARAMETERS}
        given["approximant"] = {"SPAtmplt": "TaylorF2"}.get(
            given["approximant"], given["approximant"]
        )
        given["f_ref"] = given.get("f_ref") or given["f_lower"]
        given["f_lower"] = max(min(given["f_lower"] - self._step, given["f_ref"]), self._f[0])
        given["f_ref"] = max(given["f_ref"], given["f_lower"])
        if given["approximant"].startswith("IMRPhenom") and "Tidal" not in given["approximant"]:
            given["f_final"] = self._f[-1] + self._step  # they end where they should regardless
        step = self._step
        while True:
            try:
                plus, cross = get_fd_waveform(delta_f=step, **given)
                break
            except (ValueError, RuntimeError) as error:
                step /= 2  # one made in the time domain needs room for its whole length
                if isinstance(error, RuntimeError) or step < _FINEST_STEP:
                    raise InputError(
                        f"PyCBC cannot generate {given['approximant']} at "
                        f"{describe(given)}: {error}. Choose a model that holds there."
                    ) from None
        # The source is overhead, as pycbc_banksim has it by default.
        f_plus, f_cross = overhead_antenna_pattern(0.0, 0.0, values.get("polarization", 0.0))
        strain = (f_plus * plus.numpy() + f_cross * cross.numpy())[:: round(self._step / step)]
        strain = strain[self._first : self._first + len(self._f)]
        return np.pad(strain, (0, len(self._f) - len(strain)))
