"""The spectra that pycbc.psd's options describe.

`model_spectrum` makes a named one. `spectra_of` and `truncated` take a dictionary of the options,
which is what a command parses and what a bank records.
"""

from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np

from ..core.arrays import Frequencies
from ..core.errors import InputError, nearest_names
from .spectrum import Spectrum, sensitivity_in_band, usable_range
from .spectrum_files import read_spectrum

# ------------------------------------------------------------
# Spectra by name, and what else is done to them through pycbc.psd.

LIGO_I = "LIGO-I"
ADVANCED_LIGO_FIT = "AdvLIGOPsd"  # sbank's name
_STEP = 1 / 16
_HIGHEST = 16384.0
_SPACE_STEPS = 2.0 ** np.array([-16, -21, -26, -31])  # detectors in space, down to microhertz


def model_spectrum(name: str, **arguments: Any) -> Spectrum:
    """Return one of pycbc.psd's models, over the range in which it is defined, or one of two fits.

    "LIGO-I" is the curve of Damour et al., gr-qc/0010009, table IV, from 40 Hz. "AdvLIGOPsd" is
    LAL's function of that name, which sbank offers.

    Examples
    --------
    >>> psd = diffbank.model_spectrum("aLIGOZeroDetHighPower")(np.array([30.0, 200.0]))  # 1/Hz
    >>> bool(psd[0] > psd[1])
    True
    """
    f = np.arange(round(_HIGHEST / _STEP) + 2) * _STEP
    if name in (LIGO_I, "LIGOIPsd"):
        x = f[f >= 40] / 150
        return Spectrum(
            f[f >= 40],
            9e-46 * ((4.49 * x) ** -56 + 0.16 * x**-4.52 + 0.52 + 0.32 * x**2),
            f"the noise model {name}",
        )
    if name == ADVANCED_LIGO_FIT:
        x = f[f >= 1] / 215
        psd = x**-4.14 - 5 / x**2 + 111 * (1 - x**2 + x**4 / 2) / (1 + x**2 / 2)
        return Spectrum(f[f >= 1], 1e-49 * psd, f"the noise model {name}")
    import lalsimulation
    import pycbc.psd

    known = [*pycbc.psd.get_psd_model_list(), LIGO_I, ADVANCED_LIGO_FIT]
    if name not in known:
        raise InputError(
            f"There is no noise model {name!r}{nearest_names(name, known)}. "
            "pycbc.psd.get_psd_model_list() has them all, such as aLIGOZeroDetHighPower."
        )
    from_lal = name in pycbc.psd.get_lalsim_psd_list()
    if arguments and from_lal:
        raise InputError(f"The noise model {name} takes no extra arguments; drop them.")
    try:
        psd = pycbc.psd.from_string(name, len(f), _STEP, 0.5, **arguments).numpy()
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The noise model {name} fails: {error} Check --psd-extra-args.") from None
    if getattr(getattr(pycbc.psd.analytical, name, None), "__module__", "").endswith("_space"):
        for step in _SPACE_STEPS:  # each a factor of 32 further down
            first = round(f[psd > 0][0] / step)
            lower = pycbc.psd.from_string(
                name, first + 2, step, step * first / 32, **arguments
            ).numpy()
            f, psd = (
                np.append(np.arange(first) * step, f[psd > 0]),
                np.append(lower[:first], psd[psd > 0]),
            )
    rows = psd > 0
    if from_lal and not hasattr(lalsimulation, f"SimNoisePSD{name}Ptr"):
        first, last = _tabulated_range(f[rows], psd[rows])
        rows &= (f >= first) & (f <= last)
    return Spectrum(f[rows], psd[rows], f"the noise model {name}")


def _tabulated_range(f: Frequencies, psd: Frequencies) -> tuple[float, float]:
    """Return where a model's table starts and ends. LALSuite continues its first and last segments
    without a word, so the table reaches one segment past the outermost bends."""
    finite = np.isfinite(psd) & (psd > 1e-300)
    f, slope = f[finite], np.diff(np.log(psd[finite]))
    bends = f[1:-1][np.abs(np.diff(slope)) > 1e-10]
    if len(bends) < 6:
        return float(f[0]), float(f[-1])
    return (
        float(bends[0] - max(bends[2] - bends[0], _STEP) / 2 - _STEP / 2),
        float(bends[-1] + 1.1 * (bends[-1] - bends[-3]) + _STEP),
    )


def with_truncated_inverse(
    spectrum: Spectrum, seconds: float, f_low: float, f_upper: float, **options: Any
) -> Spectrum:
    """Return the spectrum that a search sees when it cuts its whitening filter to this length."""
    import pycbc.psd
    from pycbc.types import FrequencySeries

    unit = min(f_low, 1.0)  # Hz; a lower band has everything in proportion
    if not 0 < seconds <= 1024 / unit:
        raise InputError(
            f"--psd-inverse-length is {seconds:g}; give up to {1024 / unit:g} seconds."
        )
    if lacking := set(options) - set(signature(pycbc.psd.inverse_spectrum_truncation).parameters):
        raise InputError(
            f"This PyCBC truncates with no {min(lacking)}. Drop that option, or install PyCBC 2.11."
        )
    step = 2.0 ** -np.ceil(np.log2(max(4 * seconds, 16 / unit)))
    f = np.arange(round(2 ** np.ceil(np.log2(f_upper + unit)) / step) + 1) * step
    psd = spectrum(np.clip(f, *usable_range(spectrum)))
    truncated = pycbc.psd.inverse_spectrum_truncation(
        FrequencySeries(np.minimum(psd, 1e30 * psd.min()), delta_f=step),
        int(2 * seconds * f[-1]),
        low_frequency_cutoff=f_low,
        **options,
    )
    return Spectrum(f, np.abs(truncated.numpy()), spectrum.name)


# ------------------------------------------------------------
# The spectra that pycbc.psd's options describe, from a dictionary of those as banks record it.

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
