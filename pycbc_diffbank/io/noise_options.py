"""The spectra that pycbc.psd's options describe, from a dictionary of those as banks record it."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..noise.models import model_spectrum, with_truncated_inverse
from ..noise.spectrum import Spectrum, sensitivity_in_band
from .spectra import read_spectrum

NOISE_OPTIONS = (
    "psd_model",
    "psd_file",
    "asd_file",
    "psd_file_xml_ifo_string",
    "psd_extra_args",
    "psd_column",
    "psd_inverse_length",
    "invpsd_trunc_method",
    "invpsd_trunc_which_spectrum",
    "invpsd_trunc_low_freq_fill_value",
)
NOISE_SOURCES = NOISE_OPTIONS[:3]
NOISE_FILES = ("psd_file", "asd_file")


def detector_spectra(noise: Mapping[str, Any], f_low: float, f_upper: float) -> list[Spectrum]:
    """Return each detector's own spectrum, where the options would combine them."""
    has_files = noise.keys() & set(NOISE_FILES)
    parts = [{**noise, "psd_file": (), "asd_file": ()}] if "psd_model" in noise else []
    for name in noise.get("psd_file_xml_ifo_string", [None]) if has_files else ():
        parts.append({**noise, "psd_model": (), "psd_file_xml_ifo_string": [name] if name else ()})
    spectra = (one for part in parts for one in spectra_of(part))
    distinct = {sensitivity_in_band(one, f_low, f_upper).digest: one for one in spectra}
    return [truncated(one, f_low, f_upper, noise) for one in distinct.values()]


def spectra_of(noise: Mapping[str, Any]) -> list[Spectrum]:
    """Return one spectrum for each model and file."""
    extra: dict[str, Any] = {}
    for entry in noise.get("psd_extra_args", ()):
        name, _, value = entry.partition(":")
        try:
            extra[name] = float(value)
        except ValueError:
            extra[name] = value
    detectors = noise.get("psd_file_xml_ifo_string", ())
    spectra = [model_spectrum(name, **extra) for name in noise.get("psd_model", ())]
    spectra += [
        read_spectrum(
            path, asd=kind == "asd_file", detectors=detectors, column=noise.get("psd_column")
        )
        for kind in ("psd_file", "asd_file")
        for path in noise.get(kind, ())
    ]
    if "psd_column" in noise and not ("psd_file" in noise or "asd_file" in noise):
        raise InputError("--psd-column chooses a curve of a file; give one, or drop it.")
    if not spectra:
        raise InputError("No noise spectrum is given; use --psd-model, --psd-file or --asd-file.")
    return spectra


def truncated(
    spectrum: Spectrum, f_low: float, f_upper: float, noise: Mapping[str, Any]
) -> Spectrum:
    """Return the spectrum as the search whitens with it, if the options say how."""
    if "psd_inverse_length" not in noise:
        return spectrum
    fill = noise.get("invpsd_trunc_low_freq_fill_value", 0)
    try:
        fill = fill if fill == "fmin" else float(fill)
    except ValueError:
        raise InputError("--invpsd-trunc-low-freq-fill-value takes a number or fmin.") from None
    options = {
        "trunc_method": noise.get("invpsd_trunc_method"),
        "low_frequency_fill_value": fill,
        "which_spectrum": noise.get("invpsd_trunc_which_spectrum"),
    }
    given = {name: value for name, value in options.items() if value and value != "invasd"}
    return with_truncated_inverse(spectrum, noise["psd_inverse_length"], f_low, f_upper, **given)
