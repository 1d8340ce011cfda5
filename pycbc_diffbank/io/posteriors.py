"""The posterior samples of PyCBC Inference, PESummary and Bilby, with their waveform's settings."""

import json
import os
from collections.abc import Collection, Mapping
from typing import Any

import h5py
import numpy as np

from ..arrays import Table
from ..errors import InputError
from .atomic import PathLike
from .hdf5 import HdfReader, text_of
from .reading import damaged
from .source_names import is_wanted

# Where each program notes these, within an analysis.
_SETTINGS = {
    "approximant": ("approximant", "meta_data/likelihood/waveform_arguments/waveform_approximant"),
    "f_ref": (
        "meta_data/meta_data/f_ref",
        "meta_data/likelihood/waveform_arguments/reference_frequency",
    ),
}
_SAMPLES = ("posterior_samples", "posterior")


def file_and_label(name: PathLike) -> tuple[PathLike, str]:
    """FILE:LABEL names one analysis of a PESummary file."""
    text = str(name)
    for place, character in enumerate(text if not os.path.exists(text) else ""):
        if character == ":" and os.path.isfile(text[:place]):
            return text[:place], text[place + 1 :]
    return name, ""


def posterior_in_hdf(reader: HdfReader, label: str, extra: Collection[str]) -> Table | None:
    """None if the file is of another kind."""
    file = reader.file
    if "filetype" in file.attrs and isinstance(reader.member("samples"), h5py.Group):
        table = _datasets(reader, "samples", extra)
        if any(column.ndim > 1 for column in table.values()) or "logwt" in file["samples"]:
            raise InputError(
                f"{reader.path} holds a sampler's raw output. Make a posterior file of it with "
                "pycbc_inference_extract_samples."
            )
        static = {
            name: file.attrs[name]
            for name in map(text_of, file.attrs.get("static_params", ()))
            if name in file.attrs
        }
        return _with_settings(table, {x: static[x] for x in static if is_wanted(x, extra)})
    homes = {
        home: f"{home}/{name}"
        for home in ["", *file]
        for name in _SAMPLES
        if reader.member(f"{home}/{name}") is not None
    }
    if (home := _chosen(homes, label, reader.path)) is None:
        return None
    if isinstance(reader.member(homes[home]), h5py.Group):
        table = _datasets(reader, homes[home], extra)
        if reader.member(f"{homes[home]}/parameter_names") is not None:  # an early PESummary's
            names, rows = (
                reader.array(f"{homes[home]}/{x}") for x in ("parameter_names", "samples")
            )
            table = dict(zip(names.tolist(), rows.T))
    else:
        records = reader.array(homes[home])
        table = {name: records[name] for name in records.dtype.names or ()}
    settings = {
        name: reader.array(f"{home}/{place}")
        for name, places in _SETTINGS.items()
        for place in places
        if isinstance(reader.member(f"{home}/{place}"), h5py.Dataset)
    }
    return _with_settings(table, settings)


def posterior_in_json(text: str, path: PathLike, label: str, extra: Collection[str]) -> Table:
    try:
        content = json.loads(text)
        analyses = {"": content, **{x: content[x] for x in content if isinstance(content[x], dict)}}
        homes = {x: one[name] for x, one in analyses.items() for name in _SAMPLES if name in one}
        if (home := _chosen(homes, label, path)) is None:
            raise InputError(
                f"{path} holds no posterior of Bilby's or PESummary's. Check the file."
            )
        samples = homes[home].get("content", homes[home])
        if "parameter_names" in samples:
            samples = dict(zip(samples["parameter_names"], zip(*samples["samples"])))
        table = {name: np.array(samples[name]) for name in samples if is_wanted(name, extra)}
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise damaged(path, error) from None
    settings = {}
    for name, places in _SETTINGS.items():
        for place in places:
            value: Any = analyses[home]
            for key in place.split("/"):
                value = value.get(key) if isinstance(value, dict) else None
            if isinstance(value, str | int | float | list):
                settings[name] = value
    return _with_settings(table, settings)


def _chosen(homes: Collection[str], label: str, path: PathLike) -> str | None:
    if label in homes and (label or len(homes) == 1):
        return label
    if label or len(homes) > 1:
        raise InputError(
            f"{path} holds the analyses {', '.join(homes) or 'of no label'}. Name one, as in "
            f"{path}:{next(iter(homes), 'LABEL')}."
        )
    return next(iter(homes), None)


def _datasets(reader: HdfReader, group: str, extra: Collection[str]) -> Table:
    names = [name for name in reader.member(group) if is_wanted(name, extra)]
    return {name: reader.array(f"{group}/{name}") for name in names}


def _with_settings(table: Table, settings: Mapping[str, Any]) -> Table:
    """A setting holds for every sample that does not say otherwise."""
    count, found = max(map(np.size, table.values()), default=0), {}
    for name, value in settings.items():
        text = " ".join(map(text_of, np.ravel(value).tolist()))
        if text.lower() not in ("", "none", "__none__", "nan") and not (
            name == "f_ref" and "reference_frequency" in table
        ):
            found[name] = np.full(count, text)
    return found | table
