"""Spectra in HDF5."""

from collections.abc import Sequence

import h5py
import numpy as np

from ..arrays import Frequencies
from .atomic import PathLike
from .detectors import select_detectors
from .hdf5 import HdfReader, reading_hdf


def hdf_curves(
    path: PathLike, limit: int, detectors: Sequence[str]
) -> dict[str, tuple[Frequencies, Frequencies]]:
    """FrequencySeries.save writes one dataset; pycbc_calculate_psd writes IFO/psds/N."""
    with reading_hdf(path, limit) as reader:
        found: dict[str, list[str]] = {}
        for name in reader.file:
            member, segments = reader.member(name), reader.member(f"{name}/psds")
            if isinstance(member, h5py.Dataset) and "delta_f" in member.attrs:
                found[name] = [name]
            elif isinstance(segments, h5py.Group):
                found[name] = [f"{name}/psds/{segment}" for segment in segments]
        chosen = (
            list(found)
            if list(found) == ["data"]
            else select_detectors(path, list(found), detectors)
        )
        return {f"{name} in {path}": _hdf_series(reader, found[name]) for name in chosen}


def _hdf_series(reader: HdfReader, names: Sequence[str]) -> tuple[Frequencies, Frequencies]:
    """One spectrum, or the harmonic mean of a detector's segments."""
    steps = {float(reader.member(name).attrs["delta_f"]) for name in names}
    if len(steps) != 1:
        raise ValueError("its segments do not share one frequency step")
    with np.errstate(divide="ignore"):
        values = len(names) / np.asarray(sum(1 / reader.array(n).astype(float) for n in names))
    values /= float(reader.file.attrs.get("dynamic_range_factor", 1)) ** 2
    f = np.arange(len(values)) * steps.pop()
    return f, np.where(f >= float(reader.file.attrs.get("low_frequency_cutoff", 0)), values, 0.0)
