"""Writing a bank so that a search makes of each row what was placed."""

import numpy as np

from ..arrays import Column
from ..bank import Bank, physical_columns
from ..errors import InputError
from ..io.atomic import PathLike
from ..io.bank_hdf import write_hdf
from ..io.bank_xml import write_xml
from ..io.banks import check_format, is_xml
from ..parameters import take
from ..waveforms.model import end_frequency_of
from ..waveforms.registry import find_model
from .rounding import single_precision


def write_bank(bank: Bank, *paths: PathLike) -> None:
    """Write a bank to each path, atomically, in the format that the extension names."""
    for path in paths:
        check_format(
            path,
            [name for name, column in physical_columns(bank.columns).items() if column.any()],
            len(bank),
        )
    for path in paths:
        write_for_search(bank, path)


def write_for_search(
    bank: Bank, path: PathLike, f_final: bool = False, f_lower_column: str = "alpha6"
) -> None:
    if not is_xml(path):
        return write_hdf(bank, path, f_final)
    columns = {
        **bank.columns,
        **single_precision(bank, path),
        "f_final": _end_frequencies(bank, path),
    }
    write_xml(Bank(columns, bank.provenance), path, f_lower_column)


def _end_frequencies(bank: Bank, path: PathLike) -> Column:
    if "f_final" in bank.columns or not len(bank):
        return bank.columns.get("f_final", np.empty(0))
    ends, names = np.empty(len(bank)), bank.columns.get("approximant", np.full(len(bank), ""))
    for name in np.unique(names):
        model = find_model(str(name))
        if model is None or model.end_frequency is None:
            raise InputError(
                f"{path} needs the frequency at which each template ends. Add an "
                "f_final column, or an approximant column that names a known model."
            )
        ends[names == name] = end_frequency_of(model, take(bank.columns, names == name))
    return ends
