"""The templates' weights as GstLAL's and PyCBC's ranking statistics read them.

Neither checks that weights belong to its bank. So each file records a digest of the rows, and
`faults_of_weights` holds it to a bank.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import h5py
import numpy as np

from ..bank.bank import Bank
from ..bank.hdf_banks import known_hashes, read_record
from ..core import provenance
from ..core.arrays import Array, Column
from ..core.errors import InputError
from ..core.files import PathLike
from ..core.hdf5 import HDF_SIZE_LIMIT, reading_hdf, text_of, writing_hdf
from ..core.parameters import parameters_in_use

_KINDS = ("signal-kde_file", "template-kde_file")  # PyCBC's `stat` attributes


def record_for_weights(bank: Bank) -> dict[str, Any]:
    """Return what a file of weights says of its bank. The digest changes with the rows' order."""
    rows = {name: bank[name] for name in parameters_in_use(bank.columns)}
    digest = provenance.table_digest(rows | {"template_hash": known_hashes(bank)})
    return {"bank_file": bank.stored.path, "templates": len(bank), "bank_digest": digest}


def write_mass_model(
    path: PathLike,
    ids: Column,
    snrs: Annotated[Array, "snrs"],
    probabilities: Annotated[Array, "snrs templates"],
    record: Mapping[str, Any],
) -> None:
    """Write P(template | signal, SNR) for gw-strike.

    Its logarithm is linear between the SNRs, and level below and above them.
    """
    snrs = np.concatenate([[0.0], snrs, [100 * snrs[-1]]])
    levels = [probabilities[0], *probabilities, probabilities[-1]]
    with _writing(path, record) as file:
        file["SNR"], file["template_id"] = snrs, ids.astype(np.int64)
        coefficients = file.create_dataset("coefficients", (2, len(snrs) - 1, len(ids)), float)
        for piece, width in enumerate(np.diff(snrs)):
            # A little below zero, so that rounding cannot take a lone template's line above it.
            start, end = np.minimum(np.log(levels[piece : piece + 2]), -1e-9)
            coefficients[0, piece], coefficients[1, piece] = (end - start) / width, start


def write_pycbc_weights(
    paths: Sequence[PathLike], weights: Column, record: Mapping[str, Any]
) -> None:
    """Write the two files of PyCBC's `kde` feature, which ranks by the log of their ratio.

    The mean of that ratio is 1, so the statistic keeps its usual range.
    """
    for path, kind, values in zip(paths, _KINDS, (len(weights) * weights, np.ones(len(weights)))):
        with _writing(path, record) as file:
            file["data_kde"], file.attrs["stat"] = values, kind


@contextmanager
def _writing(path: PathLike, record: Mapping[str, Any]) -> Iterator[h5py.File]:
    with writing_hdf(path) as file:
        yield file
        file.attrs["format_version"] = provenance.FORMAT_VERSION
        file.attrs["provenance"] = provenance.encode(record)


def faults_of_weights(bank: Bank, paths: Sequence[PathLike]) -> list[str]:
    """Return in words why any of these files would rank this bank's triggers wrongly."""
    own, faults, kinds = record_for_weights(bank), [], []
    for path in paths:
        with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
            is_pycbcs = reader.member("data_kde") is not None
            if not is_pycbcs and reader.member("coefficients") is None:
                raise InputError(f"{path} holds no weights of templates. Check its name.")
            count = len(reader.array("data_kde" if is_pycbcs else "template_id"))
            kinds += [text_of(reader.file.attrs.get("stat"))] * is_pycbcs
            record = read_record(reader)
        if count != len(bank):
            faults.append(f"{path} weighs {count:,} templates, and the bank has {len(bank):,}")
        elif "bank_digest" not in record:
            faults.append(f"{path} does not record which bank it is for")
        elif record["bank_digest"] != own["bank_digest"]:
            made_for = record["bank_file"] or "another bank"
            faults.append(f"{path} is for other rows or another order: those that {made_for} had")
    if kinds and sorted(kinds) != list(_KINDS):
        faults.append("PyCBC needs one file of the signals' weights and one of the templates'")
    return faults
