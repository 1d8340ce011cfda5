"""What a sky-maximised search means for a problem.

Such a search filters both polarisations of a row, as pycbc.waveform.FilterBankSkyMax makes them,
and mixes them to suit each signal. So the polarisation is a parameter of signals alone.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import InputError
from ..parameters import take
from ..waveforms.interface import detected, unaligned_mismatch
from .boundary import admitted_points
from .prior import PriorRegion
from .region import Region

if TYPE_CHECKING:
    from .chart import Chart
    from .problem import Problem

METHODS = ("precessing", "hom")
_EVERY_MIX = (0.0, math.pi / 2)  # a further quarter turn changes only the sign
_TRIED = 4  # binaries
_SAME_WAVEFORM = 1e-6  # mismatch


def check_problem(problem: "Problem") -> None:
    if (method := problem.sky_maximization_method) not in METHODS:
        raise InputError(f"There is no sky maximization {method!r}; choose {' or '.join(METHODS)}.")
    for refused, cause, remedy in (
        (problem.search == "gstlal", "is not GstLAL's", "--search gstlal"),
        (
            any(one.search_name == "SPAtmplt" for one in problem.models.values),
            "needs both polarisations, and SPAtmplt has one",
            "that model for TaylorF2",
        ),
    ):
        if refused:
            raise InputError(
                f"A sky-maximised search {cause}. Drop {remedy}, or --sky-maximization-method."
            )


def signal_region(problem: "Problem", chart: "Chart") -> Region | PriorRegion:
    """The region with every polarisation, and without a `long_asc_nodes` that only turns that.
    `chart` is that of the region as it is."""
    region, idle = problem.region, {"long_asc_nodes"} if _only_turns(problem, chart) else set()
    if isinstance(region, Region):
        extra = {name: bounds for name, bounds in region.extra.items() if name not in idle}
        return replace(region, extra=extra | {"polarization": _EVERY_MIX})
    return replace(
        region,
        variables={**region.variables, "polarization": _EVERY_MIX},
        static={name: value for name, value in region.static.items() if name != "polarization"},
        columns=sorted({*region.columns, "polarization"} - idle),
    )


def _only_turns(problem: "Problem", chart: "Chart") -> bool:
    if "long_asc_nodes" not in problem.region.parameters():
        return False
    table, band = chart.parameters(admitted_points(chart, 256)), problem.waveforms.band
    for waveform, _, values, _ in problem.waveforms.groups(take(table, slice(_TRIED))):
        angle = values["long_asc_nodes"]
        plain = waveform.polarisations(values | {"long_asc_nodes": 0 * angle}, band.bins)
        turned = detected(plain, {"mass1": angle, "polarization": -angle})
        own = waveform.polarisations(values, band.bins)[0]
        if unaligned_mismatch(own, turned, band.weights).max() > _SAME_WAVEFORM:
            return False
    return True
