"""`Problem`: what a bank is for, and the checks that take no long work.

It also chooses the default model, and for a sky-maximised search widens the signals' region by the
polarisation. The rest of the package sees a problem through `PreparedProblem`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Column
from ..core.errors import InputError, nearest_names
from ..core.parameters import (
    BOOKKEEPING,
    FREQUENCIES,
    PYCBC_PARAMETERS,
    WHOLE_NUMBERS,
    is_set,
    row_count,
    take,
)
from ..noise.spectrum import Sensitivity, Spectrum, as_spectrum, sensitivity_in_band
from ..waveforms.durations import ESTIMATES
from ..waveforms.interface import Waveform
from ..waveforms.model import Model, has_one_harmonic
from ..waveforms.models.taylorf2 import isco_frequency
from ..waveforms.registry import USER_MODEL, search_name
from ..waveforms.sampled import detected, unaligned_mismatch
from .priors.prior import PriorRegion
from .priors.prior_chart import PriorChart
from .regions.boundary import NarrowedChart, admitted_points
from .regions.chart import BoxChart, Chart
from .regions.expressions import holds
from .regions.region import Region, further_parameters
from .row_waveforms import Waveforms
from .rules import ModelChoice, Rules, model_rules, split_rule

_NEUTRON_STAR = 3.0  # solar masses, at most
_INSPIRAL = 0.25  # of the ISCO's frequency: a band that ends lower holds nothing of the merger


def default_model(region: Region | PriorRegion, f_upper: float, search: str) -> str | list[str]:
    """Return TaylorF2 where it covers signals that merge, and elsewhere a model with a merger."""
    chart = PriorChart(region) if isinstance(region, PriorRegion) else BoxChart(region, False)
    table = chart.parameters(admitted_points(chart, 2048))
    if neutron_stars(table).all() or f_upper < _INSPIRAL * isco_frequency(table).min():
        return "TaylorF2"
    merging = model_with_merger(name for name in table if is_set(table, name).any())
    # The searches' own edges. GstLAL's must be in chirp mass, so a black hole may lie below it.
    edge = "mchirp<1.73" if search == "gstlal" else "mtotal<4"
    light = take(table, holds(edge, table))
    if not row_count(light) or (light["mass1"] + light["mass2"]).max() > 2 * _NEUTRON_STAR:
        return merging
    return [f"TaylorF2:{edge}", f"{merging}:else"]


def neutron_stars(table: Mapping[str, Column]) -> Column:
    """Return which rows have two bodies light enough to be neutron stars."""
    return np.maximum(table["mass1"], table["mass2"]) <= _NEUTRON_STAR


def model_with_merger(parameters: Iterable[str]) -> str:
    return "IMRPhenomD_NRTidalv2" if {"lambda1", "lambda2"} & set(parameters) else "IMRPhenomD"


# ------------------------------------------------------------
# What a bank is for: a region, waveforms, noise, a band and a minimal match.

LOWEST_MATCH = 0.1
_HIGHEST_MATCH = 0.9999
SEARCHES = ("pycbc", "gstlal")


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The signals that a bank must recover, and how well.

    Parameters
    ----------
    region, spectrum
        The binaries, and the detector's noise.
    f_low, f_upper
        The band of the match, in Hz.
    min_match
        The minimal match, or a list by region such as ``["0.98:mtotal>50", "0.97:else"]``.
    approximant
        A `Model`, a waveform of ripple's, the name of any approximant, or a list by region such as
        ``["TaylorF2:mtotal<4", "IMRPhenomD:else"]``, in which (Model, condition) pairs may stand.
        By default it is TaylorF2 for neutron stars, and IMRPhenomD wherever a merger counts.
    min_duration, max_duration
        Leave out binaries whose waveform lasts less or more than this, in seconds.
    cap_duration
        Raise the f_lower of each waveform until it lasts at most this long, in seconds.
    keep_snr
        Raise the f_lower of each template as far as keeps this share of its SNR.
    duration_estimate
        What `min_duration` and `max_duration` cut on: the time to "merger", or "sbank"'s estimate.
    search
        Whose reading of a row counts: "pycbc", or "gstlal", which also serves SGNL.
    sky_maximization_method
        "precessing" or "hom", if the search filters both polarisations of a template and maximises
        that statistic of ``pycbc_inspiral_skymax``. Signals then take every polarisation.
    sample_rate
        That of the search, in Hz. Matches are then read at its samples, for a signal that arrives
        at any time. With None they are maximised continuously over time.

    Examples
    --------
    >>> by_region = diffbank.Problem(
    ...     region=region, spectrum=spectrum, f_low=30, f_upper=1024, min_match=0.97,
    ...     approximant=["TaylorF2:mtotal<10", "IMRPhenomD:else"],
    ... )
    """

    region: Region | PriorRegion
    spectrum: Spectrum
    f_low: float
    f_upper: float
    min_match: float | Sequence[str]
    approximant: ModelChoice | None = None
    min_duration: float | None = None
    max_duration: float | None = None
    cap_duration: float | None = None
    keep_snr: float | None = None
    duration_estimate: str = "merger"
    search: str = "pycbc"
    sky_maximization_method: str | None = None
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "spectrum", as_spectrum(self.spectrum))
        if not 0 < self.f_low < self.f_upper < math.inf:
            raise InputError(
                f"The band runs from {self.f_low:g} to {self.f_upper:g} Hz. It needs "
                "0 < f_low < f_upper, both finite."
            )
        if self.sample_rate is not None and not 2 * self.f_upper <= self.sample_rate < math.inf:
            raise InputError(
                f"The sample rate is {self.sample_rate:g} Hz. It must be finite, and at least "
                f"twice the band's end, {self.f_upper:g} Hz."
            )
        self._check_durations()
        self._check_matches()
        self._check_parameters()
        if self.search not in SEARCHES:
            raise InputError(f"There is no search {self.search!r}; choose {' or '.join(SEARCHES)}.")
        if self.sky_maximization_method is not None:
            check_for_sky(self.sky_maximization_method, self.search, self._models)
        _ = self._sensitivity

    def __getstate__(self) -> dict[str, Any]:
        # A worker resolves model names afresh: functions from a user's file cannot be pickled.
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @cached_property
    def _model_choice(self) -> ModelChoice:
        if self.approximant is None:
            return default_model(self.region, self.f_upper, self.search)
        return self.approximant

    @cached_property
    def _models(self) -> Rules[Waveform]:
        return model_rules(self._model_choice, further_parameters(self.region))

    @property
    def _formulas(self) -> list[Model]:
        return [one.formulas for one in self._models.values if one.formulas is not None]

    @property
    def _differentiable(self) -> bool:
        return len(self._formulas) == len(self._models.values)

    @cached_property
    def _matches(self) -> Rules[float]:
        entries = self.min_match if isinstance(self.min_match, list | tuple) else [self.min_match]
        try:
            values, conditions = zip(*(split_rule(str(entry)) for entry in entries))
            return Rules(tuple(map(float, values)), conditions)
        except ValueError:
            raise InputError(
                f"Cannot read the minimal match {self.min_match!r}. Give a number, "
                "or entries such as '0.98:mtotal>50' '0.97:else'."
            ) from None

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return sensitivity_in_band(self.spectrum, self.f_low, self.f_upper)

    @cached_property
    def _chart(self) -> Chart:
        return NarrowedChart(self._whole_chart) if self.region.constraints else self._whole_chart

    @cached_property
    def _whole_chart(self) -> Chart:
        chart = self._chart_of(self.region)
        one_harmonic = self._differentiable and all(map(has_one_harmonic, self._formulas))
        if self.sky_maximization_method is None or one_harmonic:
            return chart
        waveforms = Waveforms(self._models, self._sensitivity)
        return self._chart_of(signal_region(self.region, waveforms, chart))

    def _chart_of(self, region: Region | PriorRegion) -> Chart:
        if isinstance(region, PriorRegion):
            return PriorChart(region)
        single_spin = self._differentiable and all(model.single_spin for model in self._formulas)
        return BoxChart(region, single_spin)

    def _check_durations(self) -> None:
        for name in ("min_duration", "max_duration", "cap_duration"):
            value = getattr(self, name)
            if value is not None and not (value > 0 or (value == 0 and name == "min_duration")):
                raise InputError(f"{name} is {value:g}; give a positive number of seconds.")
        if self.duration_estimate not in ("merger", "sbank"):
            raise InputError(
                f"duration_estimate is {self.duration_estimate!r}; give merger or sbank."
            )
        for waveform in self._models.values if self.duration_estimate == "sbank" else ():
            if (name := waveform.search_name) not in ESTIMATES:
                raise InputError(
                    f"--duration-min and --duration-max cut on sbank's estimate, and it has none "
                    f"for {name}. Give --min-duration and --max-duration, the time to merger."
                )
        longest = min(self.max_duration or math.inf, self.cap_duration or math.inf)
        if (self.min_duration or 0) >= longest:
            raise InputError(
                f"The minimum duration {self.min_duration:g} s is not below the "
                f"maximum, {longest:g} s. Swap or correct them."
            )

    def _check_matches(self) -> None:
        for match in self._matches.values:
            if not LOWEST_MATCH <= match <= _HIGHEST_MATCH:
                hint = f" For {match:g}%, write {match / 100:g}." if 50 <= match < 100 else ""
                raise InputError(
                    f"The minimal match is {match:g}, but it must lie between "
                    f"{LOWEST_MATCH} and {_HIGHEST_MATCH}.{hint}"
                )
        least_share = (1 + 2 * max(self._matches.values)) / 3
        if self.keep_snr is not None and not least_share <= self.keep_snr < 1:
            raise InputError(
                f"The share of SNR to keep is {self.keep_snr:g}. What it gives up counts against "
                f"the minimal match, so it must be at least {least_share:.4g} and below 1."
            )

    def _check_parameters(self) -> None:
        """Refuse parameters that no model reads. What PyCBC's approximants read is found later, by
        trying them.
        """
        ours, ranges = self._formulas, further_parameters(self.region)
        for name, (low, high) in ranges.items():
            if name in WHOLE_NUMBERS and not (low == high and low.is_integer()):
                raise InputError(f"{name} is a whole number, not a range; give it equal bounds.")
            if name in BOOKKEEPING and name not in FREQUENCIES:
                raise InputError(
                    f"{name} describes a template, and no search passes it to a waveform. Bound it "
                    "with --constraint, or give the model's parameter another name."
                )
            if name in FREQUENCIES and not low >= 0:
                raise InputError(f"{name} reaches {low:g}; give it in Hz.")
            if (
                self._differentiable
                and name not in FREQUENCIES
                and not any(name in model.parameters for model in ours)
                and (name != "long_asc_nodes" or all(map(has_one_harmonic, ours)))
            ):
                raise InputError(
                    f"{ours[0].name} has no parameter {name}"
                    f"{nearest_names(name, {*ours[0].parameters, *PYCBC_PARAMETERS})}; it takes "
                    f"{', '.join(ours[0].parameters)}. Drop the bounds on {name}, or choose "
                    "another model."
                )
        for model in ours:
            if not {"mass1", "mass2"} <= set(model.parameters):
                raise InputError(
                    f"A bank holds masses, so {model.name} must take mass1 and mass2; "
                    "list them in its parameters."
                )
        if len({model for model in ours if search_name(model) == USER_MODEL}) > 1:
            raise InputError(
                f"A search knows only one model as {USER_MODEL}. Register the others behind entry "
                "points, or join them in one model."
            )
        if "f_lower" in ranges and (self.cap_duration or self.keep_snr):
            raise InputError(
                "f_lower is given, so it cannot be raised. Drop it, or the duration cap and the "
                "share of SNR."
            )
        if (
            "eccentricity" in ranges
            and "f_ref" not in ranges
            and (self.cap_duration or self.keep_snr)
        ):
            raise InputError(
                "The eccentricity is defined at f_lower, so templates cannot each "
                "have their own. Drop the duration cap or the share of SNR."
            )


# The settings that are a number, a word or None. Each is recorded, restored and taken from the
# option of the same name without any code of its own.
PLAIN_SETTINGS = tuple(
    item.name
    for item in fields(Problem)
    if item.name not in ("region", "spectrum", "min_match", "approximant")
)


# ------------------------------------------------------------
# What a kind of search can honour of a problem, and what it adds to it.
#
# A sky-maximised search filters both polarisations of a row, as pycbc.waveform.FilterBankSkyMax
# makes them, and mixes them to suit each signal. So the polarisation is a parameter of signals
# alone.

_SKY_METHODS = ("precessing", "hom")
_EVERY_MIX = (0.0, math.pi / 2)  # a further quarter turn changes only the sign
_TRIED = 4  # binaries
_SAME_WAVEFORM = 1e-6  # mismatch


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
    """Return the region with every polarisation, and without a `long_asc_nodes` that only turns
    that. `chart` is that of the region as it is.
    """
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
    """Return whether `long_asc_nodes` only mixes plus and cross, by trying some binaries."""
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
