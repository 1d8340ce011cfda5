"""Tables of binaries (named columns of equal length) and quantities derived from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Column, Table

MASSES_AND_SPINS = ("mass1", "mass2", "spin1z", "spin2z")
IN_PLANE_SPINS = ("spin1x", "spin1y", "spin2x", "spin2y")
SOLAR_MASS_SECONDS = 4.925490947641267e-06  # LAL's MTSUN_SI
MEGAPARSEC_SECONDS = 3.085677581491367e22 / 299792458.0
_PER_BODY = ("mass{}", "spin{}z", "lambda{}", "dquad_mon{}")


def chirp_mass(mass1: Any, mass2: Any) -> Any:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def symmetric_mass_ratio(mass1: Any, mass2: Any) -> Any:
    return mass1 * mass2 / (mass1 + mass2) ** 2


def chirp_scale(table: Mapping[str, Column]) -> Column:
    """Chirp mass to the power -5/3: the leading phase term is linear in it."""
    mass1, mass2 = table["mass1"], table["mass2"]
    return np.cbrt(mass1 + mass2) / (mass1 * mass2)


def chirp_times(mass1: Any, mass2: Any, frequency: Any) -> tuple[Any, Any]:
    """The Newtonian and 1.5PN chirp times, tau0 and tau3, in seconds from a frequency in Hz."""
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
    return sum(
        (table[name] != 0 for name in IN_PLANE_SPINS if name in table),
        np.zeros(row_count(table), bool),
    )


def row_count(table: Mapping[str, Column]) -> int:
    return len(table["mass1"])


def take(table: Mapping[str, Column], rows: Any) -> Table:
    return {name: column[rows] for name, column in table.items()}


def concatenate(tables: Sequence[Mapping[str, Column]]) -> Table:
    """Join tables. A parameter that one of them lacks is zero there, as it is to PyCBC."""
    names = dict.fromkeys(name for table in tables for name in table)
    filled = [table for table in tables if row_count(table)] or tables[:1]
    return {
        name: np.concatenate(
            [table[name] if name in table else np.zeros(row_count(table)) for table in filled]
        )
        for name in names
    }


def heavier_first(table: Mapping[str, Column]) -> Table:
    """Swap the bodies, with all that belongs to them, wherever mass1 < mass2.

    Precessing binaries stay as they are: their spins are given in a frame that body 1 defines.
    """
    swap = (table["mass1"] < table["mass2"]) & ~precesses(table)
    result = dict(table)
    for pattern in _PER_BODY if swap.any() else ():
        first, second = pattern.format(1), pattern.format(2)
        if first in table or second in table:
            one, two = table.get(first, 0.0), table.get(second, 0.0)
            result[first], result[second] = np.where(swap, two, one), np.where(swap, one, two)
    return result


def row_values(table: Mapping[str, Column], row: int) -> dict[str, Any]:
    return {name: column[row].item() for name, column in table.items()}


def describe(values: Mapping[str, Any]) -> str:
    """One binary's parameters, for messages."""
    return ", ".join(
        f"{name}={value:.6g}" for name, value in values.items() if isinstance(value, float)
    )
