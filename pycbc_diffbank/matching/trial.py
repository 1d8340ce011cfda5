"""Trying a problem's waveforms, once: their kind, their cost, and interpolants of PyCBC's."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..problem.boundary import admitted_points, boundary_of
from ..problem.problem import Problem
from ..problem.rows import Waveforms
from ..problem.slabs import Slab, typical_points
from ..waveforms.approximants.interpolant import Interpolant, Interpolated
from .checks import check_region, check_waveforms
from .harmonic.space import HarmonicSpace
from .sky.space import SkySpace
from .space import Space
from .strain.space import StrainSpace, strain_seconds

_POOL = 800_000
_OVERHANG = 0.15  # the pool's coordinates are drawn this far past their bounds, and clipped
_INTERPOLATION_ERROR = 6e-4  # as a share of the mismatch allowed
_ROUGH_ERROR = 0.05  # which is enough for a forecast

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class TriedProblem(Problem):
    """A problem that has passed its checks, with what was learnt of its waveforms, by name."""

    verdicts: Mapping[str, bool]  # on having one harmonic
    interpolants: Mapping[str, Interpolant] = field(default_factory=dict)

    @property
    def one_harmonic(self) -> bool:
        return all(self.verdicts.values())

    @property
    def seconds(self) -> float:
        """About what a point costs."""
        return 1e-6 if self.one_harmonic else strain_seconds(self)

    @cached_property
    def waveforms(self) -> Waveforms:
        quick = [
            Interpolated(one.name, interpolant=self.interpolants[one.name])
            if one.name in self.interpolants and one.formulas is None
            else one
            for one in self.models.values
        ]
        rules = replace(self.models, values=tuple(quick))
        return Waveforms(rules, self.sensitivity, self.search, self.verdicts)


def verdicts_on(problem: Problem) -> dict[str, bool]:
    """Whether each waveform that the region reaches has one harmonic there."""
    waveforms, table = (
        problem.waveforms,
        problem.chart.parameters(admitted_points(problem.chart, 512)),
    )
    return {
        group.waveform.name: waveforms.has_one_harmonic(group) for group in waveforms.groups(table)
    }


def tried(problem: Problem) -> TriedProblem:
    if isinstance(problem, TriedProblem):
        return problem
    log.info("Trying the waveforms.")
    points = check_region(problem)
    found = _with(problem, verdicts=verdicts_on(problem))
    check_waveforms(found, points, found.one_harmonic, found.seconds)
    return found


def space_of(problem: TriedProblem, slab: Slab = Slab()) -> Space:  # noqa: B008
    return kind_of_space(problem, problem.one_harmonic)(problem, slab)


def kind_of_space(problem: Problem, one_harmonic: bool) -> type[Space]:
    """With one harmonic, a mix of the polarisations is an overall phase."""
    if one_harmonic:
        return HarmonicSpace
    return SkySpace if problem.sky_maximization_method else StrainSpace


def interpolated(problem: TriedProblem, rough: bool = False) -> tuple[TriedProblem, float]:
    """With an interpolant for each of PyCBC's approximants, if all have one harmonic. Also returns
    the seconds that `rough` ones have spared."""
    waveforms, chart, band = problem.waveforms, problem.chart, problem.waveforms.band
    if problem.differentiable or problem.interpolants or not problem.one_harmonic:
        return problem, 0.0
    rng = np.random.default_rng(0)
    points = typical_points(chart, Slab(), _POOL, rng)
    points[:, 1:-1] = rng.uniform(-_OVERHANG, 1 + _OVERHANG, points[:, 1:-1].shape).clip(0, 1)
    ends = np.flatnonzero(rng.random(_POOL) < 0.01)
    points[ends[:, None], [0, 1, -1]] = rng.choice(chart.mass_corners(), len(ends))
    if chart.constrained:
        faces = boundary_of(chart).onto_faces(points[: _POOL // 20], rng)
        points = points[_POOL // 20 :]
        points = rng.permutation(np.concatenate([faces, points[chart.admits(points)]]))
    table = chart.parameters(points)
    weights = problem.sensitivity.weights(band.knots) * band.knots ** (-7 / 3)
    # One model may stand in several rules.
    first = np.array([problem.models.values.index(one) for one in problem.models.values])
    table["model"] = first[problem.models.choose(table)]
    mismatch, interpolants = 1 - max(problem.matches.values), {}
    tolerance = mismatch * (_ROUGH_ERROR if rough else _INTERPOLATION_ERROR)
    for waveform, _, values, _ in waveforms.groups(table):
        if waveform.formulas is None:
            log.info("Interpolating %s over the region.", waveform.name)
            profiles_of = partial(band.profiles_of, waveform)
            interpolants[waveform.name] = Interpolant(profiles_of, band, values, weights, tolerance)
    spared = sum(
        one.seconds_to_reach(mismatch * _INTERPOLATION_ERROR) for one in interpolants.values()
    )
    return _with(problem, interpolants=interpolants), rough * spared


def _with(problem: Problem, **findings: Any) -> TriedProblem:
    given = {item.name: getattr(problem, item.name) for item in fields(problem)}
    found = TriedProblem(**given | findings)
    vars(found).update(chart=problem.chart, whole_chart=problem.whole_chart)  # costly to make
    return found
