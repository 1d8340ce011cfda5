"""The figures that describe a bank and its fitting factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Table
from ..bank import Bank
from ..parameters import chirp_mass, heavier_first, physical_columns, row_count, row_values, take
from ..placement.paper.statistics import coverage_interval
from ..problem.priors.prior import PriorRegion
from ..problem.regions.region import Region
from ..tables import by_pieces, repeated_rows

_QUANTILES = (0.001, 0.01, 0.1, 0.5, 0.9)
_RANGES = 5
_LISTED = 10
_NOT_PARAMETERS = ("mass1", "mass2", "fitting_factor", "min_match", "loudness", "weight", "f_ref")


def summarise_bank(bank: Bank, regions: Sequence[Region | PriorRegion]) -> dict[str, Any]:
    others = {
        name: bank[name] for name in ("f_lower", "f_final", "approximant") if name in bank.columns
    }
    repeated, outside = repeated_rows(physical_columns(bank.columns) | others), None

    def inside(rows: Table) -> Table:
        either = rows, heavier_first(rows)
        return {"": np.any([one.contains(table) for one in regions for table in either], axis=0)}

    if regions:
        outside = np.flatnonzero(~by_pieces(inside, bank.columns)[""])
    return {
        "templates": len(bank),
        "duplicate_templates": len(repeated),
        "duplicate_rows": repeated[:_LISTED].tolist(),
        "templates_outside_region": None if outside is None else len(outside),
        "outside_rows": None if outside is None else outside[:_LISTED].tolist(),
    }


def by_family(signals: Table) -> dict[str, Table]:
    names = dict.fromkeys(signals["family"])
    return {str(name): take(signals, signals["family"] == name) for name in names}


def summarise_signals(signals: Table) -> dict[str, Any]:
    """`signals` has `fitting_factor`, `min_match`, `loudness` and `family` columns."""
    families = {name: _figures(own) for name, own in by_family(signals).items()}
    order = np.argsort(signals["fitting_factor"] - signals["min_match"])[:_LISTED]
    return _figures(signals) | {
        "families": families,
        "by_parameter": _by_parameter(signals),
        "worst_signals": [row_values(signals, row) for row in order],
    }


def _figures(signals: Table) -> dict[str, Any]:
    factor, volume = signals["fitting_factor"], signals["loudness"] ** 3
    chirp = chirp_mass(signals["mass1"], signals["mass2"])
    ranges = [
        rows
        for rows in np.array_split(np.argsort(chirp), _RANGES if np.ptp(chirp) > 1e-9 else 1)
        if len(rows)
    ]
    return _coverage(signals) | {
        "worst_match": float(factor.min()),
        "mean_match": float(factor.mean()),
        "quantiles": {str(share): float(np.quantile(factor, share)) for share in _QUANTILES},
        "volume_kept": float((factor**3).mean()),
        "volume_kept_error": float((factor**3).std() / np.sqrt(len(factor))),
        "volume_kept_weighted": float(volume @ factor**3 / (volume.sum() or 1.0)),
        "by_chirp_mass": [
            {"chirp_mass": chirp[rows[[0, -1]]].tolist()} | _coverage(take(signals, rows))
            for rows in ranges
        ],
    }


def _coverage(signals: Table) -> dict[str, Any]:
    covered = int((signals["fitting_factor"] >= signals["min_match"]).sum())
    count = row_count(signals)
    return {
        "signals": count,
        "coverage": covered / count,
        "interval": list(coverage_interval(covered, count)),
    }


def varied_parameters(signals: Table) -> Table:
    """The signals' parameters that have a spread, after chirp mass and mass ratio."""
    mass1, mass2 = signals["mass1"], signals["mass2"]
    derived = {
        "chirp mass": chirp_mass(mass1, mass2),
        "mass ratio": np.maximum(mass1 / mass2, mass2 / mass1),
    }
    given = {
        name: column
        for name, column in physical_columns(signals).items()
        if name not in _NOT_PARAMETERS
    }
    return {
        name: column
        for name, column in (derived | given).items()
        if np.ptp(column) > 1e-9 * np.abs(column).max()
    }


def _by_parameter(signals: Table) -> dict[str, Any]:
    """Each parameter's fifths, to show where signals are lost."""
    return {
        name: [
            {
                "range": column[rows[[0, -1]]].tolist(),
                "mean_match": float(signals["fitting_factor"][rows].mean()),
            }
            | _coverage(take(signals, rows))
            for rows in np.array_split(np.argsort(column), _RANGES)
            if len(rows)
        ]
        for name, column in varied_parameters(signals).items()
    }
