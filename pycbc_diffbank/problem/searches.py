"""What a kind of search can honour of a problem, and what it adds to it.

A sky-maximised search filters both polarisations of a row, as pycbc.waveform.FilterBankSkyMax makes
them, and mixes them to suit each signal. So the polarisation is a parameter of signals alone.
"""

import math
from dataclasses import replace

from ..errors import InputError
from ..parameters import MASSES_AND_SPINS, default_value, take
from ..waveforms.interface import Waveform
from ..waveforms.sampled import detected, unaligned_mismatch
from .priors.prior import PriorRegion
from .regions.boundary import admitted_points
from .regions.chart import Chart
from .regions.expressions import names_in
from .regions.region import Range, Region, further_parameters
from .rows.rules import Rules
from .rows.waveforms import Waveforms

# Those of GstLAL 1.11.0. Other versions have other lists.
GSTLAL_APPROXIMANTS = (
    *("TaylorF2", "TaylorF2RedSpin", "TaylorF2RedSpinTidal", "IMRPhenomC", "EOBNRv2"),
    *("TaylorT1", "TaylorT2", "TaylorT3", "TaylorT4", "SEOBNRv2_ROM_DoubleSpin", "SEOBNRv4_ROM"),
)
_SKY_METHODS = ("precessing", "hom")
_EVERY_MIX = (0.0, math.pi / 2)  # a further quarter turn changes only the sign
_TRIED = 4  # binaries
_SAME_WAVEFORM = 1e-6  # mismatch


def check_for_gstlal(problem: PreparedProblem) -> None:
    """Refuse by name whatever GstLAL could not honour."""
    if math.frexp(problem.sample_rate or 1)[0] != 0.5:
        raise InputError("GstLAL's sample rate is a power of two; give one.")
    models, usual = problem.models, {"f_lower": problem.f_low, "f_final": problem.f_upper}
    for name, bounds in problem.parameters.items():
        if name not in MASSES_AND_SPINS and set(bounds) - {usual.get(name), default_value(name)}:
            raise InputError(
                f"GstLAL makes a template from its masses and aligned spins alone, and cannot "
                f"honour {name}. Drop it, or build the bank for PyCBC."
            )
    if problem.keep_snr:
        raise InputError(
            "GstLAL ignores a row's own f_lower, so it cannot honour --keep-snr. Drop it, or use "
            "--cap-duration with GstLAL's --max-duration."
        )
    names = [splitters_name(model) for model in models.values]
    for name in names:
        if name.startswith("Jax") or name.endswith("Ecc") or "NRTidal" in name:
            raise InputError(
                f"GstLAL cannot filter {name}. Place with a model like one of those that it takes: "
                f"{', '.join(GSTLAL_APPROXIMANTS)}."
            )
    for condition in models.conditions if len(set(names)) > 1 else ():
        if condition != "else" and names_in(condition) != {"mchirp"}:
            raise InputError(
                f"GstLAL's splitter chooses approximants by chirp mass, and cannot honour "
                f"{condition!r}. State the rule in mchirp, as in 'TaylorF2:mchirp<1.73'."
            )


def splitters_name(waveform: Waveform) -> str:
    return waveform.search_name.replace("SPAtmplt", "TaylorF2")


def check_for_sky(method: str, search: str, models: Rules[Waveform]) -> None:
    if method not in _SKY_METHODS:
        raise InputError(
            f"There is no sky maximization {method!r}; choose {' or '.join(_SKY_METHODS)}."
        )
    if search == "gstlal":
        raise InputError(
            "A sky-maximised search is not GstLAL's. Drop --search gstlal, or "
            "--sky-maximization-method."
        )
    if any(one.search_name == "SPAtmplt" for one in models.values):
        raise InputError(
            "A sky-maximised search needs both polarisations, and SPAtmplt has one. Use TaylorF2, "
            "or drop --sky-maximization-method."
        )


def signal_region(
    region: Region | PriorRegion, waveforms: Waveforms, chart: Chart
) -> Region | PriorRegion:
    """The region with every polarisation, and without a `long_asc_nodes` that only turns that.
    `chart` is that of the region as it is."""
    idle = {"long_asc_nodes"} if _only_turns(region, waveforms, chart) else set()
    if isinstance(region, Region):
        extra = {name: bounds for name, bounds in region.extra.items() if name not in idle}
        return replace(region, extra=extra | {"polarization": _EVERY_MIX})
    return replace(
        region,
        variables={**region.variables, "polarization": _EVERY_MIX},
        static={name: value for name, value in region.static.items() if name != "polarization"},
        columns=sorted({*region.columns, "polarization"} - idle),
    )


def _only_turns(region: Region | PriorRegion, waveforms: Waveforms, chart: Chart) -> bool:
    if "long_asc_nodes" not in further_parameters(region):
        return False
    table, band = chart.parameters(admitted_points(chart, 256)), waveforms.band
    for waveform, _, values, _ in waveforms.groups(take(table, slice(_TRIED))):
        angle = values["long_asc_nodes"]
        plain = waveform.polarisations(values | {"long_asc_nodes": 0 * angle}, band.bins)
        turned = detected(plain, {"mass1": angle, "polarization": -angle})
        own = waveform.polarisations(values, band.bins)[0]
        if unaligned_mismatch(own, turned, band.weights).max() > _SAME_WAVEFORM:
            return False
    return True
