"""Mass models as gw-strike reads them: a piecewise polynomial of ln P(template | signal, SNR)."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from ..arrays import Array, Column
from . import provenance
from .atomic import PathLike
from .hdf5 import writing_hdf


def write_mass_model(
    path: PathLike,
    ids: Column,
    snrs: Annotated[Array, "snrs"],
    probabilities: Annotated[Array, "snrs templates"],
    record: Mapping[str, Any],
) -> None:
    """Straight lines between the SNRs, and level ones from zero and onwards to a great SNR."""
    snrs = np.concatenate([[0.0], snrs, [100 * snrs[-1]]])
    # A little below zero, so that rounding cannot take a lone template's line above it.
    logs = np.minimum(np.log(np.pad(probabilities, ((1, 1), (0, 0)), "edge")), -1e-9)
    with writing_hdf(path) as file:
        file["SNR"], file["template_id"] = snrs, ids.astype(np.int64)
        file["coefficients"] = np.stack([np.diff(logs, axis=0) / np.diff(snrs)[:, None], logs[:-1]])
        file.attrs["format_version"] = provenance.FORMAT_VERSION
        file.attrs["provenance"] = provenance.encode(record)
