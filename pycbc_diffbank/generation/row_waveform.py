"""One row's waveform, from the search's own class."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..bank import Bank
from ..errors import InputError
from ..io.bank_hdf import write_hdf
from ..plugin import register_model
from ..request.record import settings_of
from ..waveforms.model import Model
from .output import for_hdf


def template_waveform(
    bank: Bank,
    row: int,
    *,
    delta_f: float = 1 / 256,
    sample_rate: float = 2048,
    approximant: str | Model | None = None,
    f_lower: float | None = None,
) -> Any:
    """A row's waveform as PyCBC's `FilterBank` makes it: a FrequencySeries, times DYN_RANGE_FAC.

    Parameters
    ----------
    bank, row
        The template.
    delta_f, sample_rate
        Those of the search, in Hz.
    approximant, f_lower
        In place of the row's own, as a search's options give them. A `Model` is registered.

    Examples
    --------
    >>> diffbank.template_waveform(bank, 0, delta_f=0.25).delta_f
    0.25
    """
    from pycbc.waveform import FilterBank

    if settings_of(bank).get("search") == "gstlal":
        raise InputError(
            "This bank is for GstLAL, whose filters its SVD builder makes. For PyCBC's waveform "
            "of the row, give Bank(bank.columns)."
        )
    one = for_hdf(bank[[row]])
    if approximant is not None:
        name = approximant if isinstance(approximant, str) else register_model(approximant)
        one = replace(one, columns={**one.columns, "approximant": np.array([name])})
    for name, given in (("approximant", approximant), ("f_lower", f_lower)):
        if name not in one and given is None:
            raise InputError(f"The bank has no {name} column; give {name}.")
    with tempfile.TemporaryDirectory() as folder:
        write_hdf(one, path := Path(folder, "row.hdf"))
        length = round(sample_rate / 2 / delta_f) + 1
        filters = FilterBank(str(path), length, delta_f, np.complex64, low_frequency_cutoff=f_lower)
        with filters.filehandler:
            return filters[0]
