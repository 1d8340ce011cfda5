"""Spectra in HDF5."""

from collections.abc import Sequence

import h5py
import numpy as np

from ..errors import InputError
from .atomic import PathLike
from .curves import Curve, choose_column, select_detectors
from .hdf5 import HdfReader, reading_hdf, text_of


def hdf_curves(
    path: PathLike, limit: int, detectors: Sequence[str], column: str | None
) -> dict[str, Curve]:
    """PyCBC's FrequencySeries.save and gwpy write a dataset for each curve, pycbc_calculate_psd
    writes IFO/psds/N, and pygwinc writes Freq and a tree of budgets."""
    with reading_hdf(path, limit) as reader:
        if "GWINC" in text_of(reader.file.attrs.get("SCHEMA", "")):
            return _budget(path, reader, column)
        found: dict[str, list[str]] = {}
        for name in _datasets(reader):
            attributes, (detector, _, rest) = reader.member(name).attrs, name.partition("/")
            if rest.startswith("psds/"):
                found.setdefault(detector, []).append(name)
            elif "delta_f" in attributes or "dx" in attributes:
                found[name] = [name]
        names = dict(enumerate(found, 1))
        of_gwpy = any("dx" in reader.member(members[0]).attrs for members in found.values())
        if detectors and of_gwpy and column is None:  # its curves are named by channel
            channels = {name.partition(":")[0]: name for name in found}
            chosen = [channels[name] for name in select_detectors(path, list(channels), detectors)]
        elif found and (column is not None or of_gwpy or list(found) == ["data"]):
            chosen = [names[choose_column(path, names, column)]]
        else:
            chosen = list(select_detectors(path, list(found), detectors))
        read = _gwpy_series if of_gwpy else _hdf_series
        return {f"{name} in {path}": read(reader, found[name]) for name in chosen}


def _datasets(reader: HdfReader) -> list[str]:
    names: list[str] = []
    reader.file.visit(names.append)
    return [name for name in names if isinstance(reader.member(name), h5py.Dataset)]


def _budget(path: PathLike, reader: HdfReader, column: str | None) -> dict[str, Curve]:
    """The total, unless a part is chosen."""
    members = sorted(
        (name for name in _datasets(reader) if name.endswith("/PSD")),
        key=lambda name: name.count("/"),
    )
    names = {
        number: "/".join(name.split("/")[2:-1:2]) or "Total"
        for number, name in enumerate(members, 1)
    }
    number = choose_column(path, names, column or "Total")
    return {
        f"{names[number]} in {path}": Curve(
            reader.array("Freq"), reader.array(members[number - 1]), "PSD"
        )
    }


def _gwpy_series(reader: HdfReader, names: Sequence[str]) -> Curve:
    attributes, values = reader.member(names[0]).attrs, reader.array(names[0])
    if (
        (unit := text_of(attributes.get("xunit", "Hz"))) != "Hz"
        or values.ndim != 1
        or values.dtype.kind != "f"
    ):
        raise InputError(
            f"{names[0]} in {reader.path} is not a real series in Hz, but in {unit}. Give a "
            "spectrum."
        )
    f = float(attributes.get("x0", 0)) + float(attributes["dx"]) * np.arange(len(values))
    return Curve(f, values, text_of(attributes.get("unit", "")))


def _hdf_series(reader: HdfReader, names: Sequence[str]) -> Curve:
    """One spectrum, or the harmonic mean of a detector's segments."""
    steps = {float(reader.member(name).attrs["delta_f"]) for name in names}
    if len(steps) != 1:
        raise ValueError("its segments do not share one frequency step")
    with np.errstate(divide="ignore"):
        values = len(names) / np.asarray(sum(1 / reader.array(n).astype(float) for n in names))
    values /= float(reader.file.attrs.get("dynamic_range_factor", 1)) ** 2
    f = np.arange(len(values)) * steps.pop()
    return Curve(
        f, np.where(f >= float(reader.file.attrs.get("low_frequency_cutoff", 0)), values, 0.0)
    )
