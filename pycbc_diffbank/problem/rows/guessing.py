"""What the rows of another generator's bank suggest that it was made for."""

import logging
from typing import Any

import numpy as np

from ...arrays import Table
from ...bank import Bank
from ...errors import InputError
from ...parameters import (
    MASSES_AND_SPINS,
    PYCBC_PARAMETERS,
    is_set,
    parameters_in_use,
    physical_columns,
    precesses,
)
from ...waveforms.registry import USER_MODEL, find_model
from ..regions.region import Region

log = logging.getLogger(__name__)

ANY_REGION = Region(mass1=(1, 1), mass2=(1, 1))  # for a problem whose signals will give it one
_HEAVY = 12.0  # total mass, from which a bank without a merger would make no sense


def likely_model(bank: Bank) -> str:
    if name := _commonest_name(bank):
        return model.name if (model := find_model(name)) else name
    used = parameters_in_use(bank.columns)
    has_tides = {"lambda1", "lambda2"} & set(used)
    if precesses(bank.columns).any():
        return "IMRPhenomXP_NRTidalv2" if has_tides else "IMRPhenomXP"
    if "eccentricity" in used:
        return "TaylorF2Ecc"
    if (bank["mass1"] + bank["mass2"]).max(initial=0) > _HEAVY:
        return "IMRPhenomD_NRTidalv2" if has_tides else "IMRPhenomD"
    return "TaylorF2"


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
