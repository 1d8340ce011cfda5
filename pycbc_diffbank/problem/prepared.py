"""A problem as the package works with it.

A `Problem` is what a user asks for. A `PreparedProblem` holds one, offers what follows from it (its
waveforms, chart and allowed mismatch), and records what trying those waveforms has shown. It starts
with no findings, and matching/preparing.py adds them. It is what workers get.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..core.arrays import Column
from ..noise.spectrum import Sensitivity, Spectrum
from ..waveforms.durations import sbank_durations
from ..waveforms.interface import Waveform
from ..waveforms.interpolant import Interpolant
from ..waveforms.model import Model
from ..waveforms.surrogate import Surrogate
from .priors.prior import PriorRegion
from .problem import PLAIN_SETTINGS, Problem
from .regions.chart import Chart
from .regions.region import Range, Region, further_parameters, region_record
from .row_waveforms import Waveforms
from .rules import ModelChoice, Rules, entries_of

T = TypeVar("T")
_FILTER_ERROR = 1e-3  # by which a match with a real GstLAL filter may be below the reference's


class Resolution(NamedTuple):
    """How finely the fast match samples waveforms, and what it leaves for its own errors."""

    frequencies: int = 0  # of a strain; 0 for an amplitude and a phase at the nodes
    margin: float = 0.0  # the share of the mismatch allowed that placing does not use


class SelfMatches(Protocol):
    """The match of a search's filters with the very signals that they are made for."""

    matches: Column  # at the binaries that were tried

    def kept(self, table: Mapping[str, Column], names: Column) -> Column: ...


class BetweenSamples(Protocol):
    """What a search loses of a signal that peaks between two of its samples."""

    losses: (
        Column  # shares of the SNR at the worst time of arrival, at the binaries that were tried
    )

    def worst(self, table: Mapping[str, Column], names: Column) -> Column: ...

    def mismatch_left(self, mismatch: Any, loss: Any, faces: Any) -> Any: ...


class _OfProblem(Generic[T]):
    """Reads the attribute of its own name, public or private, from the `Problem` that is held."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name if name in Problem.__dataclass_fields__ else f"_{name}"

    def __get__(self, holder: "PreparedProblem", owner: type | None = None) -> T:
        return getattr(holder.asked, self._name)


@dataclass(frozen=True, eq=False)
class PreparedProblem:
    """A `Problem`, with all that is known of its waveforms and of what a search loses of them."""

    asked: Problem
    # Whether each waveform, by its name, has one harmonic. It is empty until they are tried.
    verdicts: Mapping[str, bool] = field(default_factory=dict)
    interpolants: Mapping[str, Interpolant | Surrogate | None] = field(default_factory=dict)
    resolution: Resolution = Resolution()  # noqa: RUF009
    filter_loss: SelfMatches | None = None
    sampling_loss: BetweenSamples | None = None
    closer: float = 1.0  # the share of the mismatch that is used, where that loss needs more room
    stored_loss: float = 0.0  # the mismatch that storing a template may add

    region = _OfProblem[Region | PriorRegion]()
    spectrum = _OfProblem[Spectrum]()
    f_low = _OfProblem[float]()
    f_upper = _OfProblem[float]()
    min_duration = _OfProblem[float | None]()
    max_duration = _OfProblem[float | None]()
    cap_duration = _OfProblem[float | None]()
    keep_snr = _OfProblem[float | None]()
    duration_estimate = _OfProblem[str]()
    search = _OfProblem[str]()
    sky_maximization_method = _OfProblem[str | None]()
    sample_rate = _OfProblem[float | None]()
    models = _OfProblem[Rules[Waveform]]()
    formulas = _OfProblem[list[Model]]()  # of those waveforms that have them
    differentiable = _OfProblem[bool]()  # whether all have
    matches = _OfProblem[Rules[float]]()
    sensitivity = _OfProblem[Sensitivity]()
    chart = _OfProblem[Chart]()
    whole_chart = _OfProblem[Chart]()  # that of the bounds, however little the constraints leave

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def approximant(self) -> ModelChoice:
        """The one that was asked for, or else the default."""
        return self.asked._model_choice

    def but(self, **settings: Any) -> "PreparedProblem":
        """Return a problem with other settings, whose waveforms are yet to be tried."""
        return PreparedProblem(replace(self.asked, **settings))

    def at_match(self, match: float) -> "PreparedProblem":
        """Return the problem at another minimal match, with its findings and its charts."""
        asked = replace(self.asked, min_match=match)
        vars(asked).update(_chart=self.chart, _whole_chart=self.whole_chart)  # costly to make
        return replace(self, asked=asked)

    @cached_property
    def waveforms(self) -> Waveforms:
        models = self.models
        if self.verdicts:
            quick = (one.with_fit(self.interpolants.get(one.name)) for one in models.values)
            models = replace(models, values=tuple(quick))
        return Waveforms(models, self.sensitivity, self.verdicts)

    @property
    def one_harmonic(self) -> bool:
        return all(self.verdicts.values())

    @property
    def parameters(self) -> dict[str, Range]:
        """The range of each parameter that the region uses, the masses apart."""
        return further_parameters(self.region)

    @property
    def template_parameters(self) -> dict[str, Range]:
        """Those of `parameters` that a template has."""
        ranges = self.parameters
        if self.sky_maximization_method is None:
            return ranges
        kept = self.whole_chart.parameters(np.zeros((1, self.whole_chart.width))).keys()
        return {name: ranges[name] for name in ranges if name in kept - {"polarization"}}

    def minimal_match(self, table: Mapping[str, Column]) -> Column:
        return np.array(self.matches.values)[self.matches.choose(table)]

    def snr_kept(self, table: Mapping[str, Column]) -> Column | float:
        """Return the share of a signal's SNR that a template with just its parameters recovers."""
        if self.filter_loss is None:
            return (self.keep_snr or 1.0) * (1 - self.stored_loss)
        return self.filter_loss.kept(table, self.waveforms.names(table))

    def lost_between_samples(self, table: Mapping[str, Column]) -> Column | float:
        """Return the share of its SNR that each signal loses at the worst time of arrival."""
        if self.sampling_loss is None:
            return 0.0
        return self.sampling_loss.worst(table, self.waveforms.names(table))

    def allowed_at_samples(self, table: Mapping[str, Column]) -> Column:
        """Return the mismatch that each row may have, as the search reads it at its samples."""
        return self._mismatch(self.minimal_match(table), self.snr_kept(table))

    def allowed_mismatch(self, table: Mapping[str, Column], faces: Column | int = 0) -> Column:
        """Return the mismatch that each row may have by the fast matches, which are continuous in
        time.

        `faces` says on how many of the region's faces each row lies, up to two.
        """
        mismatch = self.allowed_at_samples(table)
        if self.sampling_loss is None:
            return mismatch
        loss = self.lost_between_samples(table)
        return self.sampling_loss.mismatch_left(mismatch, loss, faces) * self.closer

    @property
    def widest_mismatch(self) -> float:
        """The largest mismatch that is allowed anywhere in the region."""
        kept = self.filter_loss.matches.max() if self.filter_loss else self.keep_snr or 1.0
        mismatch = float(self._mismatch(min(self.matches.values), kept * (1 - self.stored_loss)))
        loss = self.sampling_loss
        return (
            float(loss.mismatch_left(mismatch, loss.losses.min(), 0)) * self.closer
            if loss
            else mismatch
        )

    def mismatch_at(self, match: float) -> float:
        """Return the mismatch that keeps the search's match above this, anywhere and
        at any time.
        """
        kept = self.filter_loss.matches.min() if self.filter_loss else self.keep_snr or 1.0
        kept *= 1 - self.sampling_loss.losses.max() if self.sampling_loss else 1
        return float(self._mismatch(match, kept * (1 - self.stored_loss)))

    def _mismatch(self, match: Any, kept: Any) -> Any:
        """Return the fast mismatch that leaves this match, where a perfect template
        keeps `kept`.
        """
        if self.filter_loss:
            match = match + np.minimum(_FILTER_ERROR, (kept - match) / 10)
        return (1 - match / kept) * (1 - self.resolution.margin)

    @property
    def allows_one_mismatch(self) -> bool:
        is_lossless = self.search != "gstlal" and self.sampling_loss is None
        return self.matches.conditions == ("else",) and is_lossless

    def estimated_durations(self, table: Mapping[str, Column]) -> Column:
        """Return sbank's estimate of each row's duration, in seconds."""
        return sbank_durations(self.waveforms.names(table), table)

    def record(self) -> dict[str, Any]:
        """Return everything that defines the problem, as JSON."""
        models, matches = self.models, self.matches
        by_region = [f"{value}:{where}" for value, where in zip(matches.values, matches.conditions)]
        plain = {name: getattr(self.asked, name) for name in PLAIN_SETTINGS}
        return {name: float(x) if isinstance(x, Real) else x for name, x in plain.items()} | {
            "region": region_record(self.region),
            "approximant": [
                entry if isinstance(entry, str) else f"{model.name}:{where}"
                for entry, model, where in zip(
                    entries_of(self.approximant), models.values, models.conditions
                )
            ],
            "min_match": matches.values[0] if matches.conditions == ("else",) else by_region,
            "spectrum_digest": self.sensitivity.digest,
        }
