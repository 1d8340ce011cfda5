"""Trying a problem's waveforms, once: their kind, their cost, and interpolants of PyCBC's."""

import logging
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..parameters import describe, row_values
from ..problem.prepared import PreparedProblem, Resolution
from ..problem.regions.boundary import admitted_points, boundary_of
from ..problem.regions.slabs import Slab, typical_points
from .checks import check_region, check_waveforms
from .harmonic.space import HarmonicSpace
from .losses import FilterLoss, SamplingLoss
from .sky.space import SkySpace
from .space import Space
from .strain.space import StrainSpace, strain_seconds

USUAL_FREQUENCIES = 256  # of a strain, until the reference has told how many it takes
_LEAST_LEFT = 0.1  # of the mismatch allowed; a bank would be tens of times its usual size
_POOL = 800_000
_OVERHANG = 0.15  # the pool's coordinates are drawn this far past their bounds, and clipped
_INTERPOLATION_ERROR = 6e-4  # as a share of the mismatch allowed
_ROUGH_ERROR = 0.05  # which is enough for a forecast

log = logging.getLogger(__name__)


def verdicts_on(problem: PreparedProblem) -> dict[str, bool]:
    """Whether each waveform that the region reaches has one harmonic there."""
    waveforms, table = (
        problem.waveforms,
        problem.chart.parameters(admitted_points(problem.chart, 512)),
    )
    return {
        group.waveform.name: waveforms.has_one_harmonic(group) for group in waveforms.groups(table)
    }


def tried(problem: PreparedProblem) -> PreparedProblem:
    if problem.verdicts:
        return problem
    log.info("Trying the waveforms.")
    points = check_region(problem)
    verdicts = verdicts_on(problem)
    resolution = Resolution(0 if all(verdicts.values()) else USUAL_FREQUENCIES)
    found = replace(problem, verdicts=verdicts, resolution=resolution)
    check_waveforms(found, points, found.one_harmonic, seconds_for_point(found))
    return found


def with_filter_loss(problem: PreparedProblem) -> PreparedProblem:
    """For placing. A model that GstLAL's cut keeps from the minimal match is refused."""
    if problem.search != "gstlal" or problem.filter_loss:
        return problem
    loss = FilterLoss(problem, problem.chart.parameters(admitted_points(problem.chart, 2048)))
    least = problem.minimal_match(loss.binaries)
    row = int((left := (loss.matches - least) / (1 - least)).argmin())
    if left[row] < _LEAST_LEFT:
        raise InputError(
            f"GstLAL's filter of {problem.waveforms.names(loss.binaries)[row]} at "
            f"{describe(row_values(loss.binaries, row))} matches its own signal by only "
            f"{loss.matches[row]:.3f}, which leaves no room for a bank at {least[row]:g}. It "
            "tapers the top tenth of the band, so raise a low --f-upper. And it cuts an inspiral "
            "at the time of merger, so use a model with one: IMRPhenomD with SGNL, or SEOBNRv4_ROM "
            "or IMRPhenomC with either."
        )
    return replace(problem, filter_loss=loss)


def with_sampling_loss(
    problem: PreparedProblem, coverage: float, worst_match: float | None
) -> PreparedProblem:
    """For placing, so that this share of signals is covered, whenever they arrive.

    A coverage of 1 and a floor hold for the worst time of arrival, and are refused if that leaves
    no room for them.
    """
    if not problem.sample_rate or problem.sampling_loss:
        return problem
    binaries = problem.chart.parameters(admitted_points(problem.chart, 2048))
    loss = SamplingLoss(problem, binaries, coverage)
    least = problem.minimal_match(loss.binaries) if coverage == 1 else worst_match or 0.0
    own = problem.snr_kept(loss.binaries) * (1 - loss.losses)
    row = int((left := (own - least) / (1 - least)).argmin())
    if left[row] < _LEAST_LEFT:
        raise InputError(
            f"The signal at {describe(row_values(loss.binaries, row))} matches its own template by "
            f"only {own[row]:.4f} if it peaks between two samples at {problem.sample_rate:g} Hz. "
            "That leaves no room for the match that every signal is to have. Lower that, or raise "
            "--sample-rate."
        )
    return replace(problem, sampling_loss=loss)


def seconds_for_point(problem: PreparedProblem) -> float:
    return strain_seconds(problem) if problem.resolution.frequencies else 1e-6


def space_of(problem: PreparedProblem, slab: Slab = Slab()) -> Space:  # noqa: B008
    if not problem.resolution.frequencies:  # with one harmonic, a mix of polarisations is a phase
        return HarmonicSpace(problem, slab)
    return (SkySpace if problem.sky_maximization_method else StrainSpace)(problem, slab)


def as_strains(problem: PreparedProblem) -> PreparedProblem:
    """For matching with seeds that have several harmonics."""
    frequencies = problem.resolution.frequencies or USUAL_FREQUENCIES
    return replace(problem, resolution=problem.resolution._replace(frequencies=frequencies))


def interpolated(problem: PreparedProblem, rough: bool = False) -> tuple[PreparedProblem, float]:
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
    # One model may stand in several rules.
    first = np.array([problem.models.values.index(one) for one in problem.models.values])
    table["model"] = first[problem.models.choose(table)]
    mismatch, interpolants = 1 - max(problem.matches.values), {}
    tolerance = mismatch * (_ROUGH_ERROR if rough else _INTERPOLATION_ERROR)
    for waveform, _, values, _ in waveforms.groups(table):
        if interpolant := waveform.new_interpolant(values, band, tolerance):
            interpolants[waveform.name] = interpolant
    spared = sum(
        one.seconds_to_reach(mismatch * _INTERPOLATION_ERROR) for one in interpolants.values()
    )
    return replace(problem, interpolants=interpolants), rough * spared
