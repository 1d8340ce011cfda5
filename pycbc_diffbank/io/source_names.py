"""The columns of a list of sources under PyCBC's names, whichever convention it came in."""

import logging
import re
from collections.abc import Collection, Mapping

import numpy as np

from ..arrays import Column, Table
from ..errors import InputError, misspelt
from ..parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    TEXT_PARAMETERS,
    chirp_mass,
    mass_ratio_at,
    mode_code,
)

KEPT = (*sorted(PYCBC_PARAMETERS), "polarization", "weight", *TEXT_PARAMETERS, "approximant")
_TAPERS = {"": 0, "NONE": 0, "START": 1, "END": 2, "STARTEND": 3}
# Other spellings, of bilby, PESummary and the collaborations' injection sets, as `_plain` has them.
_SPELLINGS = {
    "mass{}": "m{} mass{}det mass{}detector m{}det m{}detector",
    "srcmass{}": "mass{}source m{}source m{}src mass{}src",
    "spin{}z": "s{}z chi{} chi{}z",
    "spin{}x": "s{}x chi{}x",
    "spin{}y": "s{}y chi{}y",
    "spin{}_a": "a{} spin{}magnitude",
    "spin{}_polar": "tilt{} spin{}polarangle",
    "spin{}_azimuthal": "phi{} spin{}azimuthalangle",
    "cos_tilt{}": "",
    "theta_jn": "",
    "cos_theta_jn": "",
    "phi_jl": "",
    "phi_12": "",
    "mchirp": "chirpmass mc mchirpdet chirpmassdetector",
    "srcmchirp": "chirpmasssource mchirpsource",
    "mtotal": "totalmass mtot",
    "srcmtotal": "totalmasssource mtotalsource",
    "q": "massratio",
    "eta": "symmetricmassratio",
    "redshift": "z",
    "chi_eff": "",
    "weight": "weights",
    "inclination": "iota",
    "polarization": "psi polarisation",
    "coa_phase": "phase phiref",
    "f_lower": "f22start flow",
    "f_ref": "f22refspin f22ref referencefrequency",
    "phase_order": "phaseo",
    "amplitude_order": "ampo amporder",
    "eccentricity": "ecc",
    "approximant": "waveformapproximant cbcmodel",
}

log = logging.getLogger(__name__)


def _plain(name: str) -> str:
    """Without case, separators or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", name).lower()


_NAMES = {_plain(name): name for name in KEPT} | {
    _plain(other.replace("{}", body)): name.replace("{}", body)
    for name, others in _SPELLINGS.items()
    for other in (name, *others.split())
    for body in "12"
}


def names_a_mass(name: str) -> bool:
    return bool(re.fullmatch("(src)?m(ass.|chirp|total)", _NAMES.get(_plain(name), "")))


def our_name(name: str, extra: Collection[str]) -> str | None:
    """That of the column, among PyCBC's and the `extra` ones, whatever its case and separators."""
    if name in extra:
        return name
    return (_NAMES | {_plain(other): other for other in extra}).get(_plain(name))


def is_wanted(name: str, extra: Collection[str]) -> bool:
    return our_name(name, extra) is not None


def under_our_names(
    columns: Mapping[str, Column],
    extra: Collection[str],
    origin: str,
    skipped: Collection[str] = (),
) -> Table:
    """Those that shape a waveform, those in `extra`, and any `weight`. A note names the others,
    and those that the caller has `skipped`."""
    spelt: dict[str, str] = {}
    for given in sorted(columns, key=lambda name: name not in (*KEPT, *extra)):  # PyCBC's first
        if name := our_name(given, extra):
            spelt.setdefault(name, given)
    table = {name: _values(name, columns[given], given, origin) for name, given in spelt.items()}
    used = {
        *KEPT,
        *extra,
        *_add_masses(table, origin),
        *_add_orientation(table, origin),
        *_add_spins(table),
    }
    for name in ("mass1", "mass2"):
        if not (np.isfinite(table[name]) & (table[name] > 0)).all():
            raise InputError(
                f"A row of {origin} has a {name} that is not a positive number. Correct it."
            )
    known = {spelt[name] for name in used & spelt.keys()}
    if unused := [name for name in (*columns, *skipped) if name not in known]:
        for name in unused:
            if meant := misspelt(name, set(extra) - table.keys() - {*MASSES_AND_SPINS}):
                raise InputError(
                    f"No waveform reads the column {name} of {origin}{meant}. Rename or remove it."
                )
        log.warning("These columns of %s are not used: %s.", origin, ", ".join(unused))
    return {name: column for name, column in table.items() if name in (*KEPT, *extra)}


def _values(name: str, column: Column, given: str, origin: str) -> Column:
    column = np.asarray(column)
    if column.dtype.kind not in "USO":
        return column.astype(float)
    texts = np.char.strip(column.astype(str))
    if name == "taper":
        kinds = np.array([_TAPERS.get(text.upper().removeprefix("TAPER_"), -1) for text in texts])
        if kinds.min(initial=0) < 0:
            raise InputError(
                f"The taper {texts[kinds.argmin()]!s} of {origin} is unknown. Use start, end or "
                "startend."
            )
        return kinds.astype(float)
    if name == "mode_array":
        spellings, which = np.unique(texts, return_inverse=True)
        try:
            return np.array([mode_code(str(text)) for text in spellings])[which]
        except ValueError as error:
            raise InputError(
                f"Cannot read the modes {error} of {origin}. Write them as in '22 2-2 33'."
            ) from None
    try:
        return np.where(texts == "", "nan", texts).astype(float)
    except ValueError as error:
        if name in (*TEXT_PARAMETERS, "approximant"):
            return texts
        example = str(error).partition(": ")[2].removeprefix("np.str_(").removesuffix(")")
        raise InputError(
            f"The column {given} of {origin} holds text, such as {example}. Give plain numbers."
        ) from None


def _add_masses(table: Table, origin: str) -> list[str]:
    """The detector's, if the table gives them in another way. Returns the columns that took."""
    if {"mass1", "mass2"} <= table.keys():
        return []
    for frame, needed in (("", []), ("src", ["redshift"])):
        for mass in ("mass1", "mchirp", "mtotal"):
            for other in (frame + "mass2", "q", "eta")[mass != "mass1" :]:
                if {frame + mass, other, *needed} <= table.keys():
                    ratio = _ratio(table[frame + mass], other, table[other])
                    per_mass2 = {
                        "mass1": ratio,
                        "mtotal": 1 + ratio,
                        "mchirp": chirp_mass(ratio, 1),
                    }[mass]
                    mass2 = (
                        table[frame + mass] / per_mass2 * (1 + table["redshift"] if frame else 1)
                    )
                    table |= {"mass1": ratio * mass2, "mass2": mass2}
                    return [frame + mass, other, *needed]
    raise InputError(
        f"{origin} holds no injections with mass1 and mass2, or with a chirp or total mass and a "
        "mass ratio. Name its columns so; masses in the source's frame need a redshift column."
    )


def _ratio(mass1: Column, kind: str, values: Column) -> Column:
    with np.errstate(all="ignore"):
        if kind == "eta":
            return mass_ratio_at(values)
        # Either convention of q has body 1 the heavier.
        return np.maximum(values, 1 / values) if kind == "q" else mass1 / values


def _add_orientation(table: Table, origin: str) -> list[str]:
    """From the angles about the total angular momentum, which Bilby samples in."""
    name = "theta_jn" if "theta_jn" in table else "cos_theta_jn"
    if name not in table or ("inclination" in table and "spin1z" in table):
        return []
    view = table[name] if name == "theta_jn" else np.arccos(table[name])
    needed = ["phi_jl", "spin1_polar", "spin2_polar", "phi_12", "spin1_a", "spin2_a"]
    if not table.keys() >= set(needed) or "spin1x" in table:
        if "spin1x" in table and (table["spin1x"] != 0).any():
            return []
        table.setdefault("inclination", view)  # with aligned spins the two angles are one
        return [name]
    if not (table.get("f_ref", np.zeros(1)) > 0).all():
        raise InputError(
            f"The spin angles of {origin} hold at a frequency that it does not give. Add an f_ref "
            "column."
        )
    from lal import MSUN_SI
    from lalsimulation import SimInspiralTransformPrecessingNewInitialConditions as transform

    masses = table["mass1"] * MSUN_SI, table["mass2"] * MSUN_SI
    phase = table.get("coa_phase", 0 * view)
    rows = np.column_stack([view, *(table[x] for x in needed), *masses, table["f_ref"], phase])
    made = ["inclination", *(f"spin{body}{axis}" for body in "12" for axis in "xyz")]
    found = np.array([transform(*row) for row in rows.tolist()])
    table |= dict(zip(made, np.where(np.abs(found) < 1e-12, 0, found).T))
    return [name, *needed]


def _add_spins(table: Table) -> list[str]:
    """From magnitudes and angles, or else from chi_eff. Returns the columns that took."""
    used = []
    for body in "12":
        size, polar, azimuth = (f"spin{body}_{part}" for part in ("a", "polar", "azimuthal"))
        tilt = polar if polar in table else f"cos_tilt{body}"
        if f"spin{body}z" not in table and {size, tilt} <= table.keys():
            angle = table[tilt] if tilt == polar else np.arccos(table[tilt])
            in_plane = table[size] * np.sin(angle) * np.exp(1j * table.get(azimuth, 0.0))
            table[f"spin{body}z"] = table[size] * np.cos(angle)
            table[f"spin{body}x"], table[f"spin{body}y"] = in_plane.real, in_plane.imag
            used += [size, tilt, azimuth]
    if "chi_eff" in table and not {"spin1z", "spin2z"} & table.keys():
        table["spin1z"], table["spin2z"] = table["chi_eff"], table["chi_eff"].copy()
        used.append("chi_eff")
    return used
