"""Reading a spectrum from text, NumPy, HDF or LIGO_LW XML.

`read_spectrum` is the way in. Each container gives one or more `Curve`s as they were saved. Their
labels and magnitudes then tell whether they are what the flag says, a PSD or an ASD.
"""

import base64
import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import h5py
import numpy as np

from ..core.arrays import Array, Frequencies
from ..core.errors import InputError
from ..core.files import MEGABYTE, PathLike, damaged, kind_of
from ..core.hdf5 import HDF_SIZE_LIMIT, HdfReader, reading_hdf, text_of
from ..core.ligolw import Element, read_document
from ..core.table_files import FileTable, read_table
from .spectrum import Spectrum, harmonic_mean, in_strain_units

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# One curve of a file, and choosing it among several.


class Curve(NamedTuple):
    """Frequencies and values as a file has them, with any label that says what the values are."""

    frequencies: Frequencies
    values: Frequencies
    label: str = ""  # what the file says the values are


def choose_column(path: PathLike, names: Mapping[int, str], wanted: str | None) -> int:
    """Return the number of the curve that is `wanted` by number or name, or of the only one.

    `names` maps the number of each curve to its name, which may be empty.
    """
    if wanted is None and len(names) == 1:
        return next(iter(names))
    if wanted is not None:
        if wanted.isdecimal() and int(wanted) in names:
            return int(wanted)
        for form in (str, lambda text: re.sub(r"[(\[].*|[\s_-]", "", text).lower()):
            found = [
                number for number, name in names.items() if name and form(name) == form(wanted)
            ]
            if len(found) == 1:
                return found[0]
    listed = ", ".join(
        f"{number} ({name})" if name else str(number) for number, name in names.items()
    )
    cause = (
        f"has {len(names)} columns of values, so it is unclear which is the spectrum"
        if wanted is None
        else f"has no curve {wanted!r}"
    )
    raise InputError(
        f"{path} {cause}. Choose with --psd-column, by name or number: {listed[:600]}."
    )


def select_detectors(
    path: PathLike, present: Sequence[str], wanted: Sequence[str]
) -> Sequence[str]:
    """Return the detectors to read. A file of several needs them named."""
    if not present:
        raise InputError(f"{path} holds no spectrum. Check that it is the right file.")
    if (len(present) > 1 and not wanted) or not set(wanted) <= set(present):
        raise InputError(
            f"{path} holds spectra for {', '.join(present)}"
            + (f", not for {', '.join(sorted(set(wanted) - set(present)))}" if wanted else "")
            + ". Choose with --psd-file-xml-ifo-string; several give their harmonic mean."
        )
    return wanted or present


# ------------------------------------------------------------
# Spectra in HDF5.


def hdf_curves(
    path: PathLike, limit: int, detectors: Sequence[str], column: str | None
) -> dict[str, Curve]:
    """Return the chosen curves of an HDF file, each under a name for messages.

    PyCBC's FrequencySeries.save and gwpy write a dataset for each curve, pycbc_calculate_psd writes
    IFO/psds/N, and pygwinc writes Freq and a tree of budgets.
    """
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
    """Return the total noise of a pygwinc budget, or the part that `column` names."""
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
    """Return one spectrum, or the harmonic mean of a detector's segments."""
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


# ------------------------------------------------------------
# Spectra in LIGO_LW XML.


def xml_curves(path: PathLike, limit: int, detectors: Sequence[str]) -> dict[str, Curve]:
    """Return the chosen detectors' PSDs from an XML file, each under a name for messages."""
    series: dict[str, list[Element]] = {}
    for element in read_document(path, limit, {}).descendants("LIGO_LW"):
        if element.name.endswith("FrequencySeries"):
            labels = [param.text for param in element.descendants("Param", "instrument")]
            series.setdefault(labels[0] if labels else "an unnamed detector", []).append(element)
    chosen = select_detectors(path, list(series), detectors)
    if any(len(series[name]) > 1 for name in chosen):
        raise InputError(f"{path} holds several spectra for one detector. Keep one of them.")
    return {f"{name} in {path}": Curve(*_xml_series(path, series[name][0])) for name in chosen}


def _xml_series(path: PathLike, series: Element) -> tuple[Frequencies, Frequencies]:
    try:
        stream, axis = next(series.descendants("Stream")), next(series.descendants("Dim"))
        encoding = stream.attributes.get("Encoding", "").lower()
        if "base64" in encoding:
            single = next(series.descendants("Array")).attributes["Type"] == "real_4"
            kind = ("<" if "littleendian" in encoding else ">") + ("f4" if single else "f8")
            table = np.frombuffer(base64.b64decode(stream.text), kind).reshape(2, int(axis.text)).T
        else:
            text = stream.text.replace(stream.attributes.get("Delimiter", " "), " ")
            table = np.array(text.split(), float).reshape(int(axis.text), 2)
        first = sum(float(param.text) for param in series.descendants("Param", "f0"))
        return first + np.arange(len(table)) * float(axis.attributes["Scale"]), table[:, 1]
    except (StopIteration, KeyError, ValueError) as error:
        raise damaged(path, f"a frequency series is incomplete: {error}") from None


# ------------------------------------------------------------
# Spectra from text, NumPy, PyCBC HDF and LIGO_LW XML files.

SPECTRUM_XML_SIZE_LIMIT = 512 * MEGABYTE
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
    kind, wanted = kind_of(path, HDF_SIZE_LIMIT), None if column is None else str(column)
    if kind in ("text", "npy", "json"):
        with read_table(path, _names_a_frequency) as table:
            curves = {str(path): _from_columns(table, wanted)}
    elif kind == "hdf":
        curves = hdf_curves(path, HDF_SIZE_LIMIT, detectors, wanted)
    elif asd:
        raise InputError(f"{path} is LIGO_LW XML, which holds a PSD; give it as --psd-file.")
    else:
        curves = xml_curves(
            path, SPECTRUM_XML_SIZE_LIMIT, detectors or ([wanted] if wanted else ())
        )
    return harmonic_mean(
        [
            _checked(curve.frequencies, _as_flagged(curve, name, asd), name, asd)
            for name, curve in curves.items()
        ]
    )


def _names_a_frequency(name: str) -> bool:
    return bool(re.search(r"(?i)freq|(?<![a-z])(hz|f)(?![a-z])", name))


def _from_columns(table: FileTable, column: str | None) -> Curve:
    """Return the curve of a table, whose heading or else whose order tells the frequencies."""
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
    """Return the values as the quantity that the flag names, if the file's label allows that."""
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
    """Return a curve as a `Spectrum`: sorted, without repeated rows, and as a PSD in 1/Hz."""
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
