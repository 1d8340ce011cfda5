"""Spectra from text, NumPy, PyCBC HDF and LIGO_LW XML files."""

import io
import logging
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Frequencies
from ..errors import InputError
from ..noise.spectrum import Spectrum, harmonic_mean
from .atomic import PathLike
from .reading import MEGABYTE, chunks, damaged, kind_of, read_text
from .spectrum_hdf import hdf_curves
from .spectrum_text import read_table
from .spectrum_xml import xml_curves

SIZE_LIMIT = 512 * MEGABYTE
_HDF_SIZE_LIMIT = 16384 * MEGABYTE  # a search's file holds one spectrum per segment
DYNAMIC_RANGE = 5.9029581035870565e20  # pycbc.DYN_RANGE_FAC
# Where the quietest part of a real detector's curve lies, by kind of file.
_PLAUSIBLE = {"a PSD": (1e-56, 1e-33), "an ASD": (1e-28, 3e-17)}

log = logging.getLogger(__name__)


def read_spectrum(path: PathLike, *, asd: bool = False, detectors: Sequence[str] = ()) -> Spectrum:
    """Read a PSD or, with `asd`, an amplitude spectral density.

    A file of several detectors needs `detectors`; several of them give their harmonic mean.
    """
    kind = kind_of(path, _HDF_SIZE_LIMIT)
    if kind in ("text", "npy"):
        return _checked(*_columns(path, kind, asd), str(path), asd)
    if asd and kind == "xml":
        raise InputError(f"{path} is LIGO_LW XML, which holds a PSD; give it as --psd-file.")
    curves = (
        hdf_curves(path, _HDF_SIZE_LIMIT, detectors)
        if kind == "hdf"
        else xml_curves(path, SIZE_LIMIT, detectors)
    )
    return harmonic_mean([_checked(f, values, name, asd) for name, (f, values) in curves.items()])


def _columns(path: PathLike, kind: str, asd: bool) -> tuple[Frequencies, Frequencies]:
    heading = ""
    if kind == "text":
        table, heading = read_table(read_text(path, SIZE_LIMIT), path)
    else:
        try:
            table = np.load(io.BytesIO(b"".join(chunks(path, SIZE_LIMIT)))).astype(float)
        except (ValueError, TypeError, MemoryError) as error:
            raise damaged(path, error) from None
    if table.ndim != 2 or table.shape[1] != 2:
        raise InputError(
            f"{path} has {table.shape[-1] if table.ndim == 2 else 'no'} columns, so it "
            "is unclear which is the spectrum. Keep two: the frequency in Hz and "
            f"the {'ASD' if asd else 'PSD'}."
        )
    if re.search(r"[(\[/_ ](kHz|mHz|rad/s)\b", heading):
        raise InputError(
            f"The heading of {path}, {heading.strip()[:60]!r}, gives frequencies in "
            "another unit. Convert them to Hz."
        )
    return table[:, 0], table[:, 1]


def _checked(f: Frequencies, values: Frequencies, name: str, asd: bool) -> Spectrum:
    if not (np.isfinite(f).all() and f.min(initial=0) >= 0 and f.max(initial=0) > 1e-6):
        raise InputError(
            f"The first column of {name} is not frequencies. It must hold them in Hz, "
            "finite and not negative, and the second the spectrum."
        )
    steps = np.diff(f)
    if (steps < 0).any() and (steps > 0).any():
        log.warning("The rows of %s are not in order of frequency; sorting them.", name)
    order = np.argsort(f, kind="stable")
    f, values = f[order], values[order].astype(float)
    repeated = np.flatnonzero(np.diff(f) == 0)
    clash = repeated[~np.isclose(values[repeated], values[repeated + 1], 1e-3, 0, equal_nan=True)]
    if len(clash):
        raise InputError(
            f"{name} has two different values at {f[clash[0]]:g} Hz. Keep one curve "
            "in the file, with enough digits to tell its frequencies apart."
        )
    f, values = np.delete(f, repeated + 1), np.delete(values, repeated + 1)
    values = _in_physical_units(values, name, asd)
    with np.errstate(over="ignore"):
        return Spectrum(f, values * np.abs(values) if asd else values, name)


def _in_physical_units(values: Frequencies, name: str, asd: bool) -> Frequencies:
    usable = values[np.isfinite(values) & (values > 0)]
    if not len(usable):
        raise InputError(
            f"{name} has no positive, finite value. Is it a logarithm? Give the spectrum itself."
        )
    quiet = np.quantile(usable, 0.1)
    given, other = ("an ASD", "a PSD") if asd else ("a PSD", "an ASD")
    scaling = {"an ASD": DYNAMIC_RANGE, "a PSD": DYNAMIC_RANGE**2}
    if _PLAUSIBLE[given][0] <= quiet <= _PLAUSIBLE[given][1]:
        return values
    # Scaled by PyCBC, the PSDs of today's detectors lie below 1e-3 and their ASDs above.
    scaled_kind = "an ASD" if quiet > 1e-3 else "a PSD"
    if 1e-12 < quiet < 10 and scaled_kind == given:
        log.warning("%s is scaled by PyCBC's dynamic-range factor; undoing that.", name)
        return values / scaling[given]
    if _PLAUSIBLE[other][0] <= quiet <= _PLAUSIBLE[other][1] or 1e-12 < quiet < 10:
        scaled = " scaled by PyCBC's dynamic-range factor" if quiet > 1e-12 else ""
        raise InputError(
            f"{name} is given as {given}, but its values, near {quiet:.1e}, are those "
            f"of {other}{scaled}. Give it as {'--psd' if asd else '--asd'}-file, or "
            "rescale it to strain."
        )
    raise InputError(
        f"The values of {name}, near {quiet:.1e}, are not those of {given} of strain. "
        "Convert it: a PSD is near 1e-46 per Hz, an ASD near 1e-23."
    )
