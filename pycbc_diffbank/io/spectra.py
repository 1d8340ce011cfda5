"""Spectra from text, NumPy, PyCBC HDF and LIGO_LW XML files."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Frequencies
from ..errors import InputError
from ..noise.spectrum import Spectrum, harmonic_mean, in_strain_units
from .atomic import PathLike
from .curves import Curve, choose_column
from .reading import MEGABYTE, kind_of
from .spectrum_hdf import hdf_curves
from .spectrum_xml import xml_curves
from .table import FileTable, read_table

SIZE_LIMIT = 512 * MEGABYTE
_HDF_SIZE_LIMIT = 16384 * MEGABYTE  # a search's file holds one spectrum per segment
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
    if kind in ("text", "npy", "json"):
        with read_table(path, _names_a_frequency) as table:
            curves = {str(path): _from_columns(table, wanted)}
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


def _names_a_frequency(name: str) -> bool:
    return bool(re.search(r"(?i)freq|(?<![a-z])(hz|f)(?![a-z])", name))


def _from_columns(table: FileTable, column: str | None) -> Curve:
    path, names = table.origin, list(table.names)
    if not any(names) and len(names) > 4 and (rows := _as_rows(table)) is not None:
        numbers = dict.fromkeys(range(2, len(rows) + 1), "")
        return Curve(rows[0], rows[choose_column(path, numbers, column) - 1])
    if not 2 <= len(names) <= _MOST_COLUMNS:
        raise InputError(
            f"{path} has {len(names)} columns. A spectrum has the frequency in Hz and the value."
        )
    heading = " ".join(names) if any(names) else table.heading
    if re.search(r"[(\[/_ ](kHz|mHz|rad/s)\b", heading):
        raise InputError(
            f"The heading of {path}, {heading.strip()[:60]!r}, gives frequencies in "
            "another unit. Convert them to Hz."
        )
    # pandas puts its row numbers first, under no name.
    first = int(len(names) > 2 and bool(names[1]) and bool(_ROW_NUMBERS.fullmatch(names[0])))
    of_frequency = next((x for x, name in enumerate(names) if _FREQUENCY.match(name)), first)
    others = {
        index + 1: name
        for index, name in enumerate(names)
        if index >= first and index != of_frequency and not _ROW_NUMBERS.fullmatch(name or "?")
    }
    curves = {number: name for number, name in others.items() if number - 1 not in table.remarks}
    chosen = choose_column(path, curves or others, column) - 1
    f, values = table.read([of_frequency, chosen], ())
    if f.shape != values.shape or {f.dtype.kind, values.dtype.kind} - set("fiu"):
        raise InputError(f"The frequencies and values of {path} are not pairs of real numbers.")
    return Curve(f.astype(float), values, names[chosen] or (heading if len(names) == 2 else ""))


def _as_rows(table: FileTable) -> Array | None:
    """Return what np.savetxt(name, (f, asd)) wrote: a few long rows, the first of them in order."""
    if not 2 <= len(table.read([0], ())[0]) < len(table.names) / 2:
        return None
    rows = np.transpose(table.read(range(len(table.names)), ()))
    steps = np.diff(rows[0])
    return rows if (steps > 0).all() or (steps < 0).all() else None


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
    values = in_strain_units(values, name, asd)
    with np.errstate(over="ignore"):
        return Spectrum(f, values * np.abs(values) if asd else values, name)
