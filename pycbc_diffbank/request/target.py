"""One set of signals, in one band and spectrum, of which a bank must cover a share."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.arrays import Table
from ..core.parameters import SOLAR_MASS_SECONDS, physical_columns, take
from ..matching.density import metric_density
from ..matching.preparing import (
    prepare,
    seconds_for_point,
    space_of,
    with_filter_loss,
    with_sampling_loss,
)
from ..matching.space import Space
from ..placement.cover.state import USUAL_COVERAGE, Goal, audit_size
from ..placement.forecast import Measurement, is_measurable, measure_cover, predicted_size
from ..placement.samplers import NoDensityError
from ..placement.survey import Survey, survey
from ..problem.prepared import PreparedProblem
from ..problem.regions.boundary import admitted_points
from ..problem.regions.chart import Slab
from .signal_sets import SignalSet

log = logging.getLogger(__name__)


_MOST_POWER_ABOVE = 0.05  # of what lies in the band


@dataclass(frozen=True, eq=False)
class Target:
    """A problem, and the share of some of its signals that must be covered.

    `n_eff` is the size of an audit. If it `ends_with_band`, its templates get f_upper as their
    f_final. For `early_warning`, only templates that end by then serve it.
    """

    problem: PreparedProblem
    signals: SignalSet
    coverage: float = 0.99
    placement: str = "cover"
    worst_match: float | None = None  # a floor
    n_eff: int = 0  # the points of an audit; 0 until it is `tried`, if none is asked for
    ends_with_band: bool = False  # Its templates end at f_upper.
    early_warning: bool = False  # They must: one that ran on would be another template.
    # Set by the request. Targets that differ only in the detector share their `number`.
    label: str = ""
    number: int = 0

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def posed(self) -> "Target":
        """Return the target with its problem and its signals fitted to each other."""
        problem, signals = self.signals.posed(self.problem)
        return replace(self, problem=problem, signals=signals)

    def prepared(self, stored_loss: float = 0.0) -> "Target":
        """Return the target with its waveforms tried, and room left for what the search loses."""
        with threadpool_limits(1):
            problem = replace(with_filter_loss(prepare(self.problem)), stored_loss=stored_loss)
            share = self.coverage if self.signals.count == math.inf else 1.0
            problem = with_sampling_loss(problem, share, self.worst_match)
        return replace(self, problem=problem, n_eff=self.n_eff or self._usual_audit(problem))

    def with_problem(self, problem: PreparedProblem) -> "Target":
        """Return the target with its problem made ready to place. If that has made the waveforms
        quicker, an audit that was cut down for their sake has its full size again."""
        is_usual = self.n_eff == self._usual_audit(self.problem)
        n_eff = max(self.n_eff, self._usual_audit(problem)) if is_usual else self.n_eff
        return replace(self, problem=problem, n_eff=n_eff)

    def _usual_audit(self, problem: PreparedProblem) -> int:
        resolvable = self.coverage if self.coverage < 1 else USUAL_COVERAGE
        if self.placement == "cover":
            return audit_size(resolvable, seconds_for_point(problem))
        return audit_size(resolvable, 0, 10)

    @property
    def last_end(self) -> float:
        """The frequency in Hz by which a template must end, to serve this target."""
        is_obeyed = self.problem.search == "pycbc"  # GstLAL ends all of a bank's templates alike
        return self.problem.f_upper * (1 + 1e-6) if self.early_warning and is_obeyed else math.inf

    def named(self, family: str) -> str:
        """Return the name of one of its families, among those of all the bank's targets."""
        return f"{family} ({self.label})" if self.label else family

    @cached_property
    def sample(self) -> Table | None:
        """The population as weighted points of the chart; None if the signals are the region's."""
        if (sources := self.signals.weighted) is None:
            return None
        points = self.problem.chart.nearest_points(physical_columns(sources))[0]
        return {"points": points, "weight": sources["weight"]}

    @cached_property
    def space(self) -> Space:
        with threadpool_limits(1):
            return space_of(self.problem)

    @cached_property
    def survey(self) -> Survey:
        log.info("Surveying the region.")
        density = None if self.placement == "cover" else partial(metric_density, self.space)
        with threadpool_limits(1):
            found = survey(self.space, density)
        if not found.measure.any():
            raise NoDensityError
        return found

    @property
    def rough_size(self) -> float:
        """The size of a fresh bank, by the survey alone."""
        coverage = self.coverage if self.coverage < 1 else USUAL_COVERAGE
        return min(predicted_size(self.survey, self.placement, coverage), self.signals.count)

    @cached_property
    def size(self) -> float:
        """The size of a fresh bank, by covering parts of the region where that can be done."""
        measured = self.measure()
        return self.rough_size if measured is None else max(measured.templates, 1)

    @property
    def trial_goal(self) -> Goal:
        """The goal of the trial covers that estimate the bank's size."""
        points = audit_size(self.coverage, self.space.seconds)
        return Goal(self.coverage, points, None, self.signals.coverage_of, self.sample)

    def measure(
        self, seeds: Callable[[Slab], tuple[Table, Table]] | None = None
    ) -> Measurement | None:
        """Return the size and time of a cover; None if only the survey can tell them."""
        is_cover = self.placement == "cover" and self.signals.count == math.inf
        if not (is_cover and is_measurable(self.space, self.survey)):
            return None
        log.info("Covering parts of the region, to measure its size.")
        with threadpool_limits(1):
            return measure_cover(self.space, self.survey, self.trial_goal, seeds)

    def record(self) -> dict[str, Any]:
        """Return the target as JSON, without its spectrum or its signals' tables."""
        return (
            self.problem.record()
            | self.signals.record()
            | {
                "placement": self.placement,
                "coverage": self.coverage,
                "n_eff": self.n_eff,
                "worst_match_floor": self.worst_match,
                "ends_with_band": self.ends_with_band,
                "early_warning": self.early_warning,
            }
        )


def is_early_warning(problem: PreparedProblem) -> bool:
    """Return whether the band leaves out much of the lightest binary's power."""
    table = problem.chart.parameters(admitted_points(problem.chart, 512))
    lightest = take(table, [int((table["mass1"] + table["mass2"]).argmin())])
    top = min(
        problem.waveforms.ends(lightest)[0],
        0.1 / (SOLAR_MASS_SECONDS * (lightest["mass1"] + lightest["mass2"])[0]),
    )
    f = np.geomspace(problem.f_low, max(top, problem.f_upper), 4096)
    power, above = f ** (-4 / 3) / problem.spectrum(f), f > problem.f_upper
    return bool(power[above].sum() > _MOST_POWER_ABOVE * power[~above].sum())
