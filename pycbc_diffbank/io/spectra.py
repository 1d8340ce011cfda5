"""Spectra from text, NumPy, PyCBC HDF and LIGO_LW XML files."""

import io
import logging
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Frequencies
from ..errors import InputError
from ..noise.spectrum import Spectrum, harmonic_mean
from .atomic import PathLike
from .curves import Curve, choose_column
from .reading import MEGABYTE, chunks, damaged, kind_of, read_text
from .spectrum_hdf import hdf_curves
from .spectrum_text import column_names, read_table
from .spectrum_xml import xml_curves

SIZE_LIMIT = 512 * MEGABYTE
_HDF_SIZE_LIMIT = 16384 * MEGABYTE  # a search's file holds one spectrum per segment
DYNAMIC_RANGE = 5.9029581035870565e20  # pycbc.DYN_RANGE_FAC
# Where the quietest part of a real detector's curve lies, by kind of file.
_PLAUSIBLE = {"a PSD": (1e-56, 1e-33), "an ASD": (1e-28, 3e-17)}
_MOST_COLUMNS = 200
_ROW_NUMBERS = re.compile(r"(?i)|index|Unnamed: \d+")
_FREQUENCY = re.compile(r"(?i)(freq\w*|f|hz|f[ _]hz)\s*($|[(\[/])")
_PER_ROOT_HZ = r"(sqrt|rt|root|\u221a)\W*hz|hz\W*\^?\W*(1/2|0?\.5)"
_QUANTITIES = {
    "characteristic strain": r"char\w*\.? *(noise )?(strain|amplitude)|"
    r"(?<![a-z])h ?[cn](?![a-z])(?!\(1)",
    "an ASD": r"(?<![a-z])asd(?![a-z])|amplitude spectr|"
    rf"(sqrt|\u221a)\W*(psd|s ?[hn])|{_PER_ROOT_HZ}",
    "a PSD": r"(?<![a-z(\u221a])(?<!sqrt )psd(?![a-z])|power spectr|"
    r"(1|\^2|2) ?/ ?hz(?![ (^]*[-(]?(1/2|0?\.5))|hz\W*-1(?![/\d])",
    "an energy density": r"omega|\u03a9|energy density",
    "a displacement": r"displacement|(?<![a-z])m(\^?2)? ?/",
    "a logarithm": r"(?<![a-z])(log(10)?|ln|db)(?![a-z])",
}

log = logging.getLogger(__name__)


def read_spectrum(
    path: PathLike,
    *,
    asd: bool = False,
    detectors: Sequence[str] = (),
    column: str | int | None = None,
) -> Spectrum:
    """Read a PSD or, with `asd`, an amplitude spectral density.

    A file of several detectors needs `detectors`; several of them give their harmonic mean. One of
    several curves needs `column`: a name, or a number from 1, in text counting the frequencies too.

    Examples
    --------
    >>> f = np.geomspace(10, 2000, 300)  # Hz
    >>> np.savetxt("asd.txt", np.column_stack([f, np.sqrt(spectrum(f))]))
    >>> np.allclose(diffbank.read_spectrum("asd.txt", asd=True)(f) / spectrum(f), 1)
    True
    """
    kind, wanted = kind_of(path, _HDF_SIZE_LIMIT), None if column is None else str(column)
    if kind in ("text", "npy"):
        curves = {str(path): _from_columns(path, kind, wanted)}
    elif kind == "hdf":
        curves = hdf_curves(path, _HDF_SIZE_LIMIT, detectors, wanted)
    elif asd:
        raise InputError(f"{path} is LIGO_LW XML, which holds a PSD; give it as --psd-file.")
    else:
        curves = xml_curves(path, SIZE_LIMIT, detectors or ([wanted] if wanted else ()))
    return harmonic_mean(
        [
            _checked(curve.frequencies, _as_flagged(curve, name, asd), name, asd)
            for name, curve in curves.items()
        ]
    )


def _from_columns(path: PathLike, kind: str, column: str | None) -> Curve:
    heading = ""
    if kind == "text":
        table, heading = read_table(read_text(path, SIZE_LIMIT), path)
    else:
        try:
            table = np.load(io.BytesIO(b"".join(chunks(path, SIZE_LIMIT)))).astype(float)
        except (ValueError, TypeError, MemoryError) as error:
            raise damaged(path, error) from None
    if table.ndim == 2 and _is_in_rows(table):
        table = table.T
    if table.ndim != 2 or not 2 <= table.shape[1] <= _MOST_COLUMNS:
        raise InputError(
            f"{path} has the shape {table.shape}. A spectrum has columns: the frequency in Hz and "
            "the value."
        )
    if re.search(r"[(\[/_ ](kHz|mHz|rad/s)\b", heading):
        raise InputError(
            f"The heading of {path}, {heading.strip()[:60]!r}, gives frequencies in "
            "another unit. Convert them to Hz."
        )
    names = column_names(heading, table.shape[1])
    # pandas puts its row numbers first, under no name.
    first = int(
        len(names) > 2
        and bool(names[1])
        and bool(_ROW_NUMBERS.fullmatch(names[0]))
        and (table[:, 0] % 1 == 0).all()
    )
    of_frequency = next(
        (index for index, name in enumerate(names) if _FREQUENCY.match(name)), first
    )
    others = {
        index + 1: name
        for index, name in enumerate(names)
        if index >= first and index != of_frequency and not _ROW_NUMBERS.fullmatch(name or "?")
    }
    chosen = choose_column(path, others, column) - 1
    return Curve(
        table[:, of_frequency],
        table[:, chosen],
        names[chosen] or (heading if len(names) == 2 else ""),
    )


def _is_in_rows(table: Array) -> bool:
    """As np.savetxt(name, (f, asd)) writes it: a few long rows, of which the first is in order."""
    steps = np.diff(table[:1])
    return 2 <= len(table) < table.shape[1] / 2 and bool((steps > 0).all() or (steps < 0).all())


def _as_flagged(curve: Curve, name: str, asd: bool) -> Frequencies:
    """The values as the quantity that the flag names, if the file's label allows that."""
    label = curve.label.replace("_", " ")
    named = [
        quantity
        for quantity, pattern in _QUANTITIES.items()
        if re.search(pattern, label, re.IGNORECASE)
    ]
    given, other, flag = (
        ("an ASD", "a PSD", "--psd-file") if asd else ("a PSD", "an ASD", "--asd-file")
    )
    if "characteristic strain" in named:
        log.warning(
            "%s holds the characteristic strain, the root of f times the PSD; converting it.", name
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            root = curve.values / np.sqrt(curve.frequencies)
        return root if asd else root * np.abs(root)
    if foreign := [quantity for quantity in named if quantity not in (given, other)]:
        raise InputError(
            f"{name} is labelled {curve.label.strip()[:60]!r}: that is {foreign[0]}, not {given} "
            "of strain. Convert it."
        )
    if named == [other]:
        raise InputError(
            f"{name} is given as {given}, but is labelled {curve.label.strip()[:60]!r}, which "
            f"names {other}. Give it as {flag}, or correct the label."
        )
    return curve.values


def _checked(f: Frequencies, values: Frequencies, name: str, asd: bool) -> Spectrum:
    if not (np.isfinite(f).all() and f.min(initial=0) >= 0 and f.max(initial=0) > 1e-6):
        raise InputError(
            f"The first column of {name}, or that so named, is not frequencies. It must hold them "
            "in Hz, "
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
