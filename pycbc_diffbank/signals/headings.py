"""What the heading of a column of signals means.

A heading is a quantity's name, with perhaps a frame, a unit or a cosine around it. A heading that
is not understood whole is never guessed at. If it still has a trace of some physics, such as
"spin" or "tidal", the signals must have that physics from other columns, or they are refused.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

from ..core.parameters import PYCBC_PARAMETERS, TEXT_PARAMETERS

# What a table of signals may hold once it is read.
KEPT = (*sorted(PYCBC_PARAMETERS), "polarization", "weight", *TEXT_PARAMETERS, "approximant")
MASSES = ("mass1", "mass2", "mchirp", "mtotal")
ANGLES = ("inclination", "coa_phase", "long_asc_nodes", "polarization", "mean_per_ano", "theta_jn")
ANGLES += ("phi_jl", "phi_12", "delta_phase", "spin1_polar", "spin2_polar")  # type: ignore[assignment]
ANGLES += ("spin1_azimuthal", "spin2_azimuthal")  # type: ignore[assignment]

# The spellings of Bilby, PESummary, LALInference and the collaborations' releases, as `_plain` has
# them. {} is a body's number.
_SPELLINGS = {
    "mass{}": "m{}",
    "mchirp": "chirpmass mc",
    "mtotal": "totalmass mtot",
    "q": "massratio",
    "eta": "symmetricmassratio",
    "redshift": "z",
    "comoving_volume": "",
    "distance": "",
    "spin{}x": "s{}x chi{}x a{}x",
    "spin{}y": "s{}y chi{}y a{}y",
    "spin{}z": "s{}z chi{} chi{}z a{}z",
    "spin{}_a": "a{} spin{} spin{}magnitude",
    "spin{}_polar": "tilt{} spin{}polarangle spin{}tilt",
    "spin{}_azimuthal": "phi{} spin{}azimuthalangle",
    "spin{}_in_plane": "chi{}inplane",
    "chi_eff": "effectivespin",
    "chi_a": "",
    "chi_p": "",
    "lambda_tilde": "lambdat",
    "delta_lambda_tilde": "dlambdat deltalambda",
    "theta_jn": "",
    "phi_jl": "",
    "phi_12": "",
    "delta_phase": "",
    "inclination": "iota incl",
    "polarization": "psi polarisation",
    "coa_phase": "phase phiref phiorb",
    "eccentricity": "ecc",
    "mean_per_ano": "meananomaly",
    "f_lower": "f22start flow",
    "f_ref": "f22refspin f22ref referencefrequency",
    "phase_order": "phaseo lalpnorder pnphaseorder",
    "amplitude_order": "ampo amporder lalamporder pnamplitudeorder",
    "spin_order": "pnspinorder",
    "tidal_order": "pntidalorder",
    "approximant": "waveformapproximant cbcmodel lalapproximant waveform",
    "weight": "weights",
    "log_weight": "logwt logweights",
}
_SOLAR_MASS = 1.988409870698051e30  # kg; LAL's MSUN_SI
# For each kind of quantity, its units in ours.
_UNITS: dict[tuple[str, ...], dict[str, float]] = {
    MASSES: {"msun|msol|msolar|solmass|solarmass|solarmasses|modot|mo|m": 1, "kg": 1 / _SOLAR_MASS},
    ANGLES: {"rad|radian|radians": 1, "deg|degree|degrees": math.pi / 180},
    ("f_lower", "f_ref", "f_final"): {"hz": 1},
}
_FRAME = "(?:(?P<{0}source>source|src)|(?P<{0}detector>detector|det|redshifted))(?:frame)?"
_SYMBOLS = {"\u00b0": "deg", "\u2609": "sun", "\u2299": "sun", "\\rm": "", "\\mathrm": ""}

# Each kind of physics, and what in a heading betrays it. The first that fits counts.
TRACES = {
    "changes to general relativity": r"^d(chi|alpha|beta|phi|sigma|xi)(minus)?\d|nongr|^ppe",
    "in-plane spins": r"plane|tilt|precess|perp|chip|^xi\d|^phi[as]$|polar(?!i)|azimuth|^theta[12]|"
    r"spin.*[xy]\d?$",
    "tides": r"lambda|tidal|tide|love|compactness|quad|^eos|^kappa",
    "spins": r"spin|^chi(?!sq|rp)|^[as][12]",
    "eccentricity": r"ecc|^e\d*(hz)?$",
    "an anomaly": r"anomal",
    "modes": r"mode(?!l)|^lmax|harmonic",
    "a redshift": r"redshift|^zcos|^zmed",
}
# These describe the remnant, the analysis or the chance of a row, whatever else they name.
_NOT_OF_THE_BINARY = re.compile("snr|final|remnant|radiated|peak|prior|pdf|draw|likelihood|prob")
_ERROR_BAR = re.compile("(.+?)(lower|upper|low|high|lo|hi|err|error|sigma|std|minus|plus|unit)")


class Meaning(NamedTuple):
    """What a column holds: PyCBC's quantity, the factor to our unit, and whether it
    is its cosine.
    """

    name: str  # PyCBC's; a mass in the source's frame has "src" before it
    factor: float = 1.0  # to our units
    is_cosine: bool = False  # of that angle
    names_frame: bool = False


def _plain(heading: str) -> str:
    """Return a heading in lower-case Latin letters and digits alone."""
    for symbol, word in _SYMBOLS.items():
        heading = heading.replace(symbol, word)
    letters = (
        unicodedata.name(x, "").rpartition(" ")[2].replace("LAMDA", "lambda")
        if "\u0391" <= x <= "\u03c9"
        else x
        for x in unicodedata.normalize("NFKC", heading)
    )
    plain = re.sub(r"[\W_]|dimensionless|unitless", "", "".join(letters).lower())
    for number, word in enumerate(("primary", "secondary"), 1):
        plain = re.sub(
            rf"^{word}(mass|spin)|^(mass|spin)(?:of)?{word}", rf"\g<1>\g<2>{number}", plain
        )
    return plain


_NAMES = {_plain(name): name for name in KEPT} | {
    _plain(other.replace("{}", body)): name.replace("{}", body)
    for name, others in _SPELLINGS.items()
    for other in (name, *others.split())
    for body in "12"
}


def meaning_of(heading: str, parameters: Collection[str] = ()) -> Meaning | None:
    """Return what a heading means, among PyCBC's quantities and a model's further `parameters`."""
    if heading in parameters:
        return Meaning(heading)
    own = {_plain(name): name for name in parameters}.get(_plain(heading))
    return Meaning(own) if own else _meaning(heading)


@cache
def _meaning(heading: str) -> Meaning | None:
    """Return the meaning of a name with any frame, unit or cosine; None if any part is unknown."""
    plain = _plain(heading)
    if plain in _NAMES:
        return Meaning(_NAMES[plain])
    if plain.startswith("cos") and _NAMES.get(plain[3:]) in ANGLES:
        return Meaning(_NAMES[plain[3:]], is_cosine=True)
    for spelling in sorted(filter(plain.__contains__, _NAMES), key=len, reverse=True):
        name = _NAMES[spelling]
        units: dict[str, float] = next(
            (units for names, units in _UNITS.items() if name in names), {}
        )
        before, between, after = (
            f"(?:(?:in)?{_FRAME.format(x)})?" * (name in MASSES) for x in "abc"
        )
        for unit, factor in {"": 1, **units}.items():
            if found := re.fullmatch(f"{before}{spelling}{between}(?:in)?(?:{unit}){after}", plain):
                frames = {key[1:] for key, word in found.groupdict().items() if word}
                if len(frames) < 2:
                    return Meaning("src" * ("source" in frames) + name, factor, False, bool(frames))
    return None


def names_a_mass(heading: str) -> bool:
    return (
        len(heading) < 100
        and (found := _meaning(heading)) is not None
        and (found.name.removeprefix("src") in MASSES)
    )


def is_error_bar(heading: str) -> bool:
    """Return whether a heading is a known quantity's with a word such as "upper" after it."""
    found = _ERROR_BAR.fullmatch(_plain(heading))
    return found is not None and _meaning(found[1]) is not None


def trace_in(heading: str) -> str | None:
    """Return the kind of physics that a heading which is not understood seems to be about."""
    plain = _plain(heading)
    if _NOT_OF_THE_BINARY.search(plain) or is_error_bar(heading):
        return None
    return next((kind for kind, pattern in TRACES.items() if re.search(pattern, plain)), None)
