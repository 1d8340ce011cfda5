"""Tables of binaries, the names of their parameters, and the quantities derived from those.

Names are PyCBC's. Masses are detector-frame solar masses, spins are dimensionless, and frequencies
are in Hz. The formulas repeat a few of `pycbc.conversions`, because they must also run under JAX
and the tracer, and before PyCBC is imported.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Column, Table

MASSES_AND_SPINS = ("mass1", "mass2", "spin1z", "spin2z")
IN_PLANE_SPINS = ("spin1x", "spin1y", "spin2x", "spin2y")
SOLAR_MASS_SECONDS = 4.925490947641267e-06  # LAL's MTSUN_SI
MEGAPARSEC_SECONDS = 3.085677581491367e22 / 299792458.0
_PER_BODY = (
    "mass{}",
    "spin{}z",
    "lambda{}",
    "dquad_mon{}",
    "lambda_octu{}",
    "quadfmode{}",
    "octufmode{}",
)
ORIENTATION = ("inclination", "coa_phase", "long_asc_nodes")
FREQUENCIES = ("f_lower", "f_ref", "f_final")
PN_ORDERS = tuple(
    f"{kind}_order" for kind in ("phase", "spin", "tidal", "amplitude", "eccentricity")
)
WHOLE_NUMBERS = (*PN_ORDERS, "frame_axis", "modes_choice", "side_bands", "mode_array")
# Every number that PyCBC passes a waveform, the distance and the sampling apart.
PYCBC_PARAMETERS = frozenset(
    {pattern.format(body) for pattern in _PER_BODY for body in "12"}
    | {*IN_PLANE_SPINS, *ORIENTATION, *FREQUENCIES, *WHOLE_NUMBERS, "eccentricity", "mean_per_ano"}
    | {f"dchi{order}" for order in (*range(8), "5l", "6l")}
    | {f"dalpha{order}" for order in range(1, 6)}
    | {f"dbeta{order}" for order in range(1, 4)}
)
# PyCBC obeys these too, but they are text, which our tables do not carry.
TEXT_PARAMETERS = ("f_final_func", "numrel_data", "mode_array", "taper")
# Where and when a source is; no template depends on them.
EXTRINSIC = ("distance", "ra", "dec", "tc", "polarization")


# Columns that record a template, or follow from its masses and spins.
BOOKKEEPING = (
    "approximant",
    "f_lower",
    "f_final",
    "template_duration",
    "template_hash",
    "template_id",
    "mchirp",
    "mtotal",
    "eta",
    "q",
    "chi",
    "chi_eff",
    "tau0",
    "tau3",
    "max_matches",
    "model",
    "model_fingerprint",
    "seed_number",
    "distance",
    "weight",
)
_MODES = [(ell, m) for ell in range(2, 7) for m in range(-ell, ell + 1)]


def default_value(name: str) -> float:
    """Return the value that means to PyCBC what leaving the parameter out does."""
    return -1.0 if name in PN_ORDERS else 0.0


def is_set(table: Mapping[str, Column], name: str) -> Column:
    """Return which rows give a parameter another value than its default."""
    if name not in table:
        return np.zeros(row_count(table), bool)
    return table[name] != default_value(name)


def physical_columns(columns: Mapping[str, Column]) -> Table:
    """Return the columns that are waveform parameters: masses and spins, then the rest by name."""
    extra = sorted(
        name
        for name, column in columns.items()
        if column.dtype.kind == "f" and name not in MASSES_AND_SPINS + BOOKKEEPING
    )
    return {name: columns[name] for name in (*MASSES_AND_SPINS, *extra)}


def parameters_in_use(columns: Mapping[str, Column]) -> list[str]:
    """Return the waveform parameters that some row sets to other than their default."""
    return [name for name in physical_columns(columns) if is_set(columns, name).any()]


def reference_frequencies(table: Mapping[str, Column]) -> Column:
    """Return each row's f_ref, which by default is where it starts."""
    return np.where(is_set(table, "f_ref"), table.get("f_ref", 0.0), table["f_lower"])


def mode_code(text: str) -> float:
    """Return a `mode_array` such as "22 33" or "[(2, 2), (2, -2)]" as one number, which a table can
    hold.

    One mode is its digits, as in PyCBC. Several are minus the sum of a bit for each.
    """
    if re.fullmatch(r"\d-?\d\.0*|0|", text):
        return float(text or 0)
    digits = re.sub(r"[\s,()\[\]'\"]", "", text)
    modes = [(int(ell), int(m)) for ell, m in re.findall(r"(\d)(-?\d)", digits)]
    if "".join(f"{ell}{m}" for ell, m in modes) != digits or not set(modes) <= set(_MODES):
        raise ValueError(text)
    if len(modes) == 1 and modes[0][1] >= 0:
        return float(digits)
    return -float(sum(2 ** _MODES.index(mode) for mode in set(modes)))


def mode_text(code: float) -> str:
    """Return the modes of a `mode_code` in PyCBC's spelling; empty for all of a model's modes."""
    if code >= 0:
        return f"{code:.0f}" if code else ""
    return " ".join(f"{ell}{m}" for bit, (ell, m) in enumerate(_MODES) if int(-code) >> bit & 1)


def mode_pairs(code: float) -> list[tuple[int, int]]:
    """Return those modes as (l, m). PyCBC 2.10 reads a negative m in no other spelling."""
    return [(int(mode[0]), int(mode[1:])) for mode in mode_text(code).split()]


def chirp_mass(mass1: Any, mass2: Any) -> Any:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def symmetric_mass_ratio(mass1: Any, mass2: Any) -> Any:
    return mass1 * mass2 / (mass1 + mass2) ** 2


def chirp_scale(table: Mapping[str, Column]) -> Column:
    """Return the chirp mass to the power -5/3. The leading term of the phase is linear in it."""
    mass1, mass2 = table["mass1"], table["mass2"]
    return np.cbrt(mass1 + mass2) / (mass1 * mass2)


def chirp_mass_at(scale: Any) -> Any:
    """Return the chirp mass that has this chirp scale."""
    return scale**-0.6


def mass_ratio_at(eta: Any) -> Any:
    """Return mass1 / mass2, which is at least 1, for a symmetric mass ratio."""
    return (1 - 2 * eta + np.sqrt(1 - 4 * eta)) / (2 * eta)


def tau0_per_scale(frequency: float) -> float:
    """Return the Newtonian chirp time in seconds from a frequency, per unit of chirp scale."""
    return chirp_times(2**0.2, 2**0.2, frequency)[0]


def chirp_times(mass1: Any, mass2: Any, frequency: Any) -> tuple[Any, Any]:
    """Return the Newtonian and 1.5PN chirp times, tau0 and tau3, in seconds from a frequency.

    They are defined as in Babak et al., gr-qc/0604037.
    """
    eta = symmetric_mass_ratio(mass1, mass2)
    velocity = (np.pi * (mass1 + mass2) * SOLAR_MASS_SECONDS * frequency) ** (1 / 3)
    return (
        5 / (256 * np.pi * frequency * eta * velocity**5),
        1 / (8 * frequency * eta * velocity**2),
    )


def effective_spin(table: Mapping[str, Column]) -> Column:
    mass1, mass2 = table["mass1"], table["mass2"]
    return (mass1 * table["spin1z"] + mass2 * table["spin2z"]) / (mass1 + mass2)


def precesses(table: Mapping[str, Column]) -> Column:
    """Return which rows have any spin in the orbital plane."""
    return sum(
        (table[name] != 0 for name in IN_PLANE_SPINS if name in table),
        np.zeros(row_count(table), bool),
    )


def row_count(table: Mapping[str, Column]) -> int:
    return len(table["mass1"])


def take(table: Mapping[str, Column], rows: Any) -> Table:
    return {name: column[rows] for name, column in table.items()}


def concatenate(tables: Sequence[Mapping[str, Column]]) -> Table:
    """Join tables. A column that one of them lacks has its default there."""
    names = dict.fromkeys(name for table in tables for name in table)
    filled = [table for table in tables if row_count(table)] or tables[:1]

    def column(table: Mapping[str, Column], name: str) -> Column:
        if name in table:
            return table[name]
        return np.full(row_count(table), "" if name == "approximant" else default_value(name))

    return {name: np.concatenate([column(table, name) for table in filled]) for name in names}


def heavier_first(table: Mapping[str, Column]) -> Table:
    """Swap the bodies, with all that belongs to them, wherever mass1 < mass2.

    Precessing and inclined binaries stay as they are: body 1 defines the frame of their spins,
    and the sign of their odd modes.
    """
    swap = (table["mass1"] < table["mass2"]) & ~precesses(table) & ~is_set(table, "inclination")
    return swapped(table, swap)


def swapped(table: Mapping[str, Column], swap: Column | bool) -> Table:
    """Return the table with the two bodies exchanged in the rows where `swap` is true."""
    result = dict(table)
    for pattern in _PER_BODY if np.any(swap) else ():
        first, second = pattern.format(1), pattern.format(2)
        if first in table or second in table:
            one, two = table.get(first, 0.0), table.get(second, 0.0)
            result[first], result[second] = np.where(swap, two, one), np.where(swap, one, two)
    return result


def row_values(table: Mapping[str, Column], row: int) -> dict[str, Any]:
    return {name: column[row].item() for name, column in table.items()}


def describe(values: Mapping[str, Any]) -> str:
    """Return one binary's parameters, for messages."""
    return ", ".join(
        f"{name}={value:.6g}" for name, value in values.items() if isinstance(value, float)
    )


def extreme_rows(table: Mapping[str, Column]) -> Table:
    """Return the rows in which some column has its largest absolute value."""
    return take(table, np.unique([np.abs(column).argmax() for column in table.values()]))
