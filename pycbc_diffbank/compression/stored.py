"""A stored waveform, and PyCBC's layout for those in a bank's file."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5p, h5s, h5t

from ..bank.hdf_banks import WAVEFORMS_GROUP
from ..core.arrays import Column, Frequencies
from ..core.errors import InputError
from ..core.files import PathLike, damaged
from ..core.hdf5 import HDF_SIZE_LIMIT, HdfReader, reading_hdf, text_of
from ..kernels import kernel

# ------------------------------------------------------------
# How a bank's waveforms are to be stored.

USUAL_TOLERANCE = 1e-3


class Storing(NamedTuple):
    """How to store: the mismatch allowed, the `top` frequency in Hz, any `skipped` approximants,
    and the shortest `segment` in seconds.
    """

    tolerance: float
    top: float  # Hz; the Nyquist frequency of the fastest search that they serve
    precision: str | None = None  # None: single wherever that holds the phase
    skipped: Collection[str] = ()  # approximants
    segment: float | None = None  # seconds; the length of the search's


def check_segment(seconds: float | None) -> None:
    """Refuse a segment length that is no power of two."""
    if seconds is not None and math.frexp(seconds)[0] != 0.5:
        raise InputError(f"The segment length is {seconds:g} s; give a positive power of two.")


# ------------------------------------------------------------
# The group compressed_waveforms of a PyCBC bank, as pycbc.waveform.compress reads it.

LINEAR = "inline_linear"
_DATASETS = ("sample_points", "amplitude", "phase")
_hold_lines = kernel("hold_lines")
_LARGEST_COMPACT = 60_000  # bytes; HDF5 keeps a smaller dataset in its header, which saves space


@dataclass(frozen=True, eq=False)
class StoredWaveform:
    """The strain is amplitude * exp(1j * phase), and the amplitude includes DYN_RANGE_FAC."""

    frequencies: Frequencies
    amplitude: Frequencies
    phase: Frequencies
    mismatch: float
    tolerance: float
    interpolation: str = LINEAR

    @property
    def precision(self) -> str:
        return "single" if self.phase.dtype == np.float32 else "double"

    def at(self, f: Frequencies, step: float) -> Frequencies:
        """Return the strain as PyCBC decompresses it with this frequency step, at multiples of
        that or of a finer one."""
        if self.is_plain_at(step):
            points = self.frequencies.astype(float)
            amplitude, phase = (np.interp(f, points, y, 0, 0) for y in (self.amplitude, self.phase))
            return amplitude * np.exp(1j * phase)
        from pycbc.waveform.compress import fd_decompress

        step, kind = min(step, np.diff(f).min()), self.phase.dtype
        parts = (part.astype(kind) for part in (self.amplitude, self.phase, self.frequencies))
        whole = fd_decompress(*parts, df=step, interpolation=self.interpolation).numpy()
        return np.append(whole, 0).take(np.rint(f / step).astype(int), mode="clip")

    def is_plain_at(self, step: float) -> bool:
        """Return whether PyCBC only joins the points by straight lines, which can be done at a few
        frequencies. It leaves a gap at each point that is no multiple of the step."""
        return self.interpolation == LINEAR and not (self.frequencies[1:-1] % step).any()


def held_to(
    true: Sequence[Frequencies], weights: Frequencies, stored: Sequence[Frequencies]
) -> tuple[float, float, Column]:
    """Return the overlap of a waveform with straight lines between stored points, the squared norm
    of those, and what each line loses. Both are frequencies, amplitudes and phases.
    """
    lost, sums = np.empty(len(stored[0]) - 1), np.empty(3)
    _hold_lines(*true, weights, *stored, lost, sums)
    return math.hypot(sums[0], sums[1]), float(sums[2]), lost


class WaveformWriter:
    """Writes waveforms by HDF5's own calls, as h5py's classes would be most of the cost."""

    def __init__(self, file: h5py.File, frequencies: float) -> None:
        """`frequencies` is how many a whole waveform has, which the compression factor divides."""
        self._group, self._frequencies = file.create_group(WAVEFORMS_GROUP), frequencies
        self._scalar, self._text = h5s.create(h5s.SCALAR), h5py.string_dtype()
        self._text_type = h5t.py_create(self._text, logical=True)
        self._of_group, self._plain, self._compact = (
            h5p.create(kind) for kind in (h5p.GROUP_CREATE, h5p.DATASET_CREATE, h5p.DATASET_CREATE)
        )
        for settings in (self._of_group, self._plain, self._compact):
            settings.set_obj_track_times(False)
        self._compact.set_layout(h5d.COMPACT)

    def write(self, template_hash: int, stored: StoredWaveform) -> None:
        """Add one waveform under its row's hash, with the attributes that PyCBC writes."""
        group = h5g.create(self._group.id, str(template_hash).encode(), gcpl=self._of_group)
        space = h5s.create_simple(stored.phase.shape)
        kind = h5t.IEEE_F32LE if stored.precision == "single" else h5t.IEEE_F64LE
        layout = self._compact if stored.phase.nbytes < _LARGEST_COMPACT else self._plain
        for name, values in zip(_DATASETS, (stored.frequencies, stored.amplitude, stored.phase)):
            dataset = h5d.create(group, name.encode(), kind, space, layout)
            dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(values), kind)
        for label, number in (
            (b"mismatch", stored.mismatch),
            (b"tolerance", stored.tolerance),
            (b"compression_factor", self._frequencies / len(stored.phase)),
        ):
            attribute = h5a.create(group, label, h5t.IEEE_F64LE, self._scalar)
            attribute.write(np.array(number, float), h5t.IEEE_F64LE)
        for label, text in (
            (b"interpolation", stored.interpolation),
            (b"precision", stored.precision),
        ):
            h5a.create(group, label, self._text_type, self._scalar).write(
                np.array(text, self._text)
            )


class WaveformReader:
    """Reads waveforms by their hashes, from whichever of some files has each."""

    def __init__(self, paths: Sequence[PathLike]) -> None:
        self._paths = paths
        self._home: dict[str, int] = {}
        for index, path in reversed(list(enumerate(paths))):
            with reading_hdf(path, HDF_SIZE_LIMIT) as reader:
                self._home |= dict.fromkeys(reader.file[WAVEFORMS_GROUP], index)

    def read(self, hashes: Column) -> list[StoredWaveform | None]:
        """Return the waveform of each hash; None for one that has none."""
        names = [str(one) for one in hashes.tolist()]
        found = {}
        for index in {self._home[name] for name in names if name in self._home}:
            with reading_hdf(self._paths[index], HDF_SIZE_LIMIT) as reader:
                for name in (name for name in names if self._home.get(name) == index):
                    found[name] = _read(reader, name)
        return [found.get(name) for name in names]


def _read(reader: HdfReader, name: str) -> StoredWaveform:
    """Return one waveform. It too is read by HDF5's own calls, in a tenth of the time."""
    group = reader.linked(reader.linked(reader.file.id, WAVEFORMS_GROUP), name)
    parts = [reader.floats(group, part) for part in _DATASETS]
    if len({part.shape for part in parts}) > 1 or parts[0].ndim != 1 or len(parts[0]) < 2:
        raise damaged(reader.path, f"the waveform {name} is incomplete")

    def attribute(label: bytes, kind: Any) -> Any:
        if (found := h5a.open(group, label)).get_space().get_simple_extent_npoints() != 1:
            raise damaged(reader.path, f"the waveform {name} has several values of one attribute")
        found.read(value := np.empty((), found.dtype if kind is None else kind))
        return value.item()

    numbers = attribute(b"mismatch", float), attribute(b"tolerance", float)
    return StoredWaveform(
        parts[0], parts[1], parts[2], *numbers, text_of(attribute(b"interpolation", None))
    )
