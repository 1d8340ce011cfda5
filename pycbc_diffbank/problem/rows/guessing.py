"""The model and the region that are taken where none is given."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...arrays import Column, Table
from ...bank import Bank
from ...errors import InputError
from ...parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    is_set,
    parameters_in_use,
    physical_columns,
    precesses,
    row_count,
    take,
)
from ...waveforms.models.taylorf2 import isco_frequency
from ...waveforms.registry import USER_MODEL, find_model
from ..priors.chart import PriorChart
from ..priors.prior import PriorRegion
from ..regions.boundary import admitted_points
from ..regions.box_chart import BoxChart
from ..regions.expressions import holds
from ..regions.region import Region

log = logging.getLogger(__name__)

ANY_REGION = Region(mass1=(1, 1), mass2=(1, 1))  # for a problem whose signals will give it one
_NEUTRON_STAR = 3.0  # solar masses, at most
_INSPIRAL = 0.25  # of the ISCO's frequency: a band that ends lower holds nothing of the merger


def default_model(region: Region | PriorRegion, f_upper: float, search: str) -> str | list[str]:
    """Return TaylorF2 where it covers signals that merge, and elsewhere a model with a merger."""
    chart = PriorChart(region) if isinstance(region, PriorRegion) else BoxChart(region, False)
    table = chart.parameters(admitted_points(chart, 2048))
    if _neutron_stars(table).all() or f_upper < _INSPIRAL * isco_frequency(table).min():
        return "TaylorF2"
    merging = _with_merger(name for name in table if is_set(table, name).any())
    # The searches' own edges. GstLAL's must be in chirp mass, so a black hole may lie below it.
    edge = "mchirp<1.73" if search == "gstlal" else "mtotal<4"
    light = take(table, holds(edge, table))
    if not row_count(light) or (light["mass1"] + light["mass2"]).max() > 2 * _NEUTRON_STAR:
        return merging
    return [f"TaylorF2:{edge}", f"{merging}:else"]


def _neutron_stars(table: Mapping[str, Column]) -> Column:
    return np.maximum(table["mass1"], table["mass2"]) <= _NEUTRON_STAR


def _with_merger(parameters: Iterable[str]) -> str:
    return "IMRPhenomD_NRTidalv2" if {"lambda1", "lambda2"} & set(parameters) else "IMRPhenomD"


def likely_model(bank: Bank) -> str:
    """Return the model that most rows name, or else one that has all their parameters."""
    if name := _commonest_name(bank):
        return model.name if (model := find_model(name)) else name
    used = parameters_in_use(bank.columns)
    has_tides = {"lambda1", "lambda2"} & set(used)
    if precesses(bank.columns).any():
        return "IMRPhenomXP_NRTidalv2" if has_tides else "IMRPhenomXP"
    if "eccentricity" in used:
        return "TaylorF2Ecc"
    return "TaylorF2" if _neutron_stars(bank.columns).all() else _with_merger(used)


def box_around(bank: Bank) -> Region:
    if not len(bank):
        raise InputError("The bank is empty, so it suggests no region; give one.")
    known = {*MASSES_AND_SPINS}
    if name := _commonest_name(bank):
        known = (
            {*model.parameters} if (model := find_model(name)) else {*PYCBC_PARAMETERS} - {"f_ref"}
        )
    box: dict[str, Any] = {
        name: (float(column.min()), float(column.max()))
        for name, column in physical_columns(bank.columns).items()
        if name in known and (is_set(bank.columns, name).any() or name in MASSES_AND_SPINS)
    }
    basic = {name: box.pop(name, (0, 0)) for name in MASSES_AND_SPINS}
    basic["mass1"] = basic["mass1"][0], max(basic["mass1"][1], basic["mass2"][1])
    return Region(**basic, extra=box)


def _commonest_name(bank: Bank) -> str:
    """Empty if the rows name no model that can be found by it."""
    names, counts = np.unique(bank.columns.get("approximant", []), return_counts=True)
    commonest = str(names[counts.argmax()]) if len(names) else ""
    return "" if commonest in ("None", USER_MODEL) else commonest


def model_of_signals(signals: Table, usual: Any = None) -> Any:
    """The one that they all name; else the `usual` one, or a likely one."""
    names = set(signals.get("approximant", np.zeros(0)).tolist()) - {"", USER_MODEL}
    if len(names) == 1:
        return names.pop()
    if usual is None:
        log.warning("No --approximant is given; using %s.", usual := likely_model(Bank(signals)))
    return usual
