"""Adding to a `PreparedProblem` all that must be known before placing.

`prepare` tries the waveforms and finds their kind. The `with_` functions add what the search loses.
`interpolated` makes PyCBC's approximants quick. `resolved` holds the fast match to the reference,
and chooses how finely it samples. `space_of` then gives the kind of match that all this has chosen.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Column, Points, Table
from ..core.errors import InputError
from ..core.parameters import concatenate, describe, row_values
from ..problem.prepared import PreparedProblem, Resolution
from ..problem.regions.boundary import admitted_points, boundary_of
from ..problem.regions.chart import Slab, typical_points
from ..waveforms.remembering import remembering
from ..waveforms.surrogate import Surrogate
from .checks import check_region, check_waveforms
from .harmonic.harmonic_space import HarmonicSpace
from .quadrature import Starts
from .reference import Reference
from .sky import SkySpace
from .snr import FilterLoss, SamplingLoss
from .space import Space
from .strain.strain_space import StrainSpace, strain_seconds

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Trying a problem's waveforms, once: their kind, their cost, and interpolants of PyCBC's.

USUAL_FREQUENCIES = 256  # of a strain, until the reference has told how many it takes
_LEAST_LEFT = 0.1  # of the mismatch allowed; a bank would be tens of times its usual size
_POOL = 800_000
_OVERHANG = 0.15  # the pool's coordinates are drawn this far past their bounds, and clipped
_INTERPOLATION_ERROR = 6e-4  # as a share of the mismatch allowed
_SURROGATE_ERROR = 0.006  # likewise
_ROUGH_ERROR = 0.05  # which is enough for a forecast


def verdicts_on(problem: PreparedProblem) -> dict[str, bool]:
    """Return whether each waveform that the region reaches has one harmonic there."""
    waveforms, table = (
        problem.waveforms,
        problem.chart.parameters(admitted_points(problem.chart, 512)),
    )
    return {
        group.waveform.name: waveforms.has_one_harmonic(group) for group in waveforms.groups(table)
    }


def prepare(problem: PreparedProblem) -> PreparedProblem:
    """Return the problem with the kind of its waveforms, which are checked across the region."""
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
    """Return the problem with what GstLAL's filters lose.

    Refuse one that loses the minimal match.
    """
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
    """Return the problem with room for this share of signals to be covered whenever they arrive.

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
    if np.median(own - problem.minimal_match(loss.binaries)) < 0:
        log.warning(
            "At %g Hz, a typical signal loses up to %.3f of its SNR between the samples, which is "
            "more than the match allows. The bank may be many times as large as at twice that "
            "--sample-rate, and slow to make.",
            problem.sample_rate,
            np.median(loss.losses),
        )
    return replace(problem, sampling_loss=loss)


def seconds_for_point(problem: PreparedProblem) -> float:
    """Return about what one point of a cover costs."""
    return strain_seconds(problem) if problem.resolution.frequencies else 1e-6


def space_of(problem: PreparedProblem, slab: Slab = Slab()) -> Space:  # noqa: B008
    """Return the kind of match that serves a prepared problem, within a slab."""
    if not problem.resolution.frequencies:  # with one harmonic, a mix of polarisations is a phase
        return HarmonicSpace(problem, slab)
    return (SkySpace if problem.sky_maximization_method else StrainSpace)(problem, slab)


def as_strains(problem: PreparedProblem) -> PreparedProblem:
    """Return the problem set to match complex strains, as seeds with several harmonics need."""
    frequencies = problem.resolution.frequencies or USUAL_FREQUENCIES
    return replace(problem, resolution=problem.resolution._replace(frequencies=frequencies))


def interpolated(problem: PreparedProblem, rough: bool = False) -> tuple[PreparedProblem, float]:
    """Return the problem with an interpolant for each of PyCBC's approximants, if all have one
    harmonic; or else with a surrogate for each that can have one.

    Also returns the seconds that `rough` interpolants, which do for a forecast, have spared.
    """
    waveforms, band = problem.waveforms, problem.waveforms.band
    if problem.differentiable or problem.interpolants:
        return problem, 0.0
    mismatch, interpolants = 1 - max(problem.matches.values), {}
    if not problem.one_harmonic:
        return replace(problem, interpolants=_surrogates(problem, mismatch * _SURROGATE_ERROR)), 0.0
    tolerance = mismatch * (_ROUGH_ERROR if rough else _INTERPOLATION_ERROR)
    for waveform, _, values, _ in waveforms.groups(_pool(problem, _POOL)):
        if interpolant := waveform.new_interpolant(values, band, tolerance):
            interpolants[waveform.name] = interpolant
    spared = sum(
        one.seconds_to_reach(mismatch * _INTERPOLATION_ERROR) for one in interpolants.values()
    )
    return replace(problem, interpolants=interpolants), rough * spared


def _surrogates(problem: PreparedProblem, tolerance: float) -> dict[str, Surrogate | None]:
    """Return each waveform's surrogate by its name, or None where it has none.

    A surrogate has no phase of its own, which a sky-maximised search needs, and only one start.
    """
    table, waveforms = _pool(problem, _POOL // 40), problem.waveforms
    if problem.sky_maximization_method or np.ptp(Starts(problem).frequencies(table)):
        return {}
    table["f_lower"] = Starts(problem).frequencies(table)
    return {
        waveform.name: waveform.new_surrogate(values, waveforms.band, tolerance)
        for waveform, _, values, _ in waveforms.groups(table)
    }


def _pool(problem: PreparedProblem, count: int) -> Table:
    """Return about so many binaries in random order, which fill the region and its boundary."""
    chart, rng = problem.chart, np.random.default_rng(0)
    points = typical_points(chart, Slab(), count, rng)
    points[:, 1:-1] = rng.uniform(-_OVERHANG, 1 + _OVERHANG, points[:, 1:-1].shape).clip(0, 1)
    ends = np.flatnonzero(rng.random(count) < 0.01)
    points[ends[:, None], [0, 1, -1]] = rng.choice(chart.mass_corners(), len(ends))
    if chart.constrained:
        faces = boundary_of(chart).onto_faces(points[: count // 20], rng)
        points = points[count // 20 :]
        points = rng.permutation(np.concatenate([faces, points[chart.admits(points)]]))
    table = chart.parameters(points)
    # One model may stand in several rules.
    first = np.array([problem.models.values.index(one) for one in problem.models.values])
    return table | {"model": first[problem.models.choose(table)]}


# ------------------------------------------------------------
# Holding the fast match to the reference, and choosing its resolution from that.
#
# Only pairs near the minimal match tell anything: identical or distant ones agree under any
# approximation.

PAIRS = 64
_FREQUENCIES = (64, 96, 128, 192, 256, 384, 512, 768, 1536, 3072)
_MOST_GROWTH = 16  # of the share of signals that are missed, however much matches are overstated
# Errors, in shares of the mismatch allowed, that cost less in templates than the next resolution
# would in time. Strains take fifty times as long as the nodes.
_TOLERATED, _TOLERATED_AT_NODES = 0.02, 0.08
_WORST_COUNTS = 0.25
_MOST_MARGIN = 0.3
_TOLERATED_OF_FIT = 0.25  # Slow waveforms would be audited on so few signals as to cost as much.
_HALVINGS = 12
_CANDIDATES = 512  # points, of which the pairs take those where templates crowd


class CheckedPairs(NamedTuple):
    """Signals, a template for each, and their reference matches."""

    signals: Table
    templates: Table
    matches: Column


class Agreement(NamedTuple):
    """The fast matches of some pairs, and by what share of the mismatch they overstate the
    reference's.
    """

    pairs: CheckedPairs
    fast: Column  # the matches
    errors: Column  # by which those are overstated, over the mismatch allowed
    e_folding: float  # Errors of this size make a finished cover miss e times as many signals.

    @property
    def margin(self) -> float:
        """The share of the mismatch allowed that makes up for the signals which the errors lose,
        and for the standard error of their mean."""
        margins = np.linspace(0, 1, 1001)
        growth = np.exp(
            np.minimum((self.errors - margins[:, None]) / self.e_folding, math.log(_MOST_GROWTH))
        )
        usual = np.clip(self.errors, -2 * self.e_folding, 2 * self.e_folding)
        doubt = usual.std() / math.sqrt(len(usual))
        return float(margins[np.append(growth.mean(axis=1)[:-1] <= 1, True).argmax()] + doubt)

    @property
    def error(self) -> float:
        """The margin; or, if larger, the typical error or a part of the worst overstatement.

        Understated matches lose no signal, but cost templates. A margin makes up for overstated
        ones in the coverage, but not in any one signal's match.
        """
        worst = _WORST_COUNTS * float(self.errors.max())
        return max(self.margin, float(np.median(np.abs(self.errors))), worst)


@remembering()
def resolved(problem: PreparedProblem, pairs: CheckedPairs | None = None) -> PreparedProblem:
    """Return the problem at the coarsest resolution that gets these pairs right, or some from all
    over the region.
    """
    log.info("Checking the fast match against the reference.")
    fewest = problem.resolution.frequencies if pairs else 0  # a second choice is no coarser
    given, pairs, tried = pairs, pairs or _neighbours(space_of(problem)), []
    for resolution in (one for one in _resolutions(problem) if one.frequencies >= fewest):
        found = agreement_of(space_of(replace(problem, resolution=resolution)), pairs)
        log.debug("At %s, the error is %.3f of the mismatch.", resolution, found.error)
        tried.append((resolution, found))
        if found.error <= (_TOLERATED if resolution.frequencies else _TOLERATED_AT_NODES):
            break
    # The fewest frequencies must pass outright. Their noise makes a region look rougher than it
    # is, which with higher modes costs a fifth more templates.
    tried = [one for one in tried if one[0].frequencies != _FREQUENCIES[0] or one is tried[-1]]
    least = min(found.error for _, found in tried)
    resolution, found = next(
        one for one in tried if one[1].error <= least + _TOLERATED or one is tried[-1]
    )
    if found.error > _TOLERATED_OF_FIT and _has_surrogate(problem):
        log.info("The fit is not good enough, so the waveforms themselves are used.")
        return resolved(replace(problem, interpolants=dict.fromkeys(problem.interpolants)), given)
    if found.margin > _MOST_MARGIN:
        raise unresolved(found)
    return replace(problem, resolution=resolution._replace(margin=found.margin))


def agreement_of(space: Space, pairs: CheckedPairs) -> Agreement:
    """Return how a space's fast matches of these pairs compare with the reference's."""
    problem = space.problem
    fast = (1 - space.mismatches(*map(space.whiten_rows, pairs[:2]))) * _filter_keeps(
        space, pairs.templates
    )
    allowed = 1 - problem.minimal_match(pairs.signals) / problem.snr_kept(pairs.signals)
    # A nearer pair's error would grow with its mismatch, but some of it is not the pair's at all.
    scale = np.maximum(1 - fast / _filter_keeps(space, pairs.templates), allowed / 2)
    return Agreement(pairs, fast, (fast - pairs.matches) / scale, space.e_folding)


def join_agreements(parts: Sequence[Agreement]) -> Agreement:
    signals, templates, matches = zip(*(part.pairs for part in parts))
    return Agreement(
        CheckedPairs(concatenate(signals), concatenate(templates), np.concatenate(matches)),
        np.concatenate([part.fast for part in parts]),
        np.concatenate([part.errors for part in parts]),
        parts[0].e_folding,
    )


def unresolved(found: Agreement) -> InputError:
    """Return the error for waveforms that no resolution matches rightly."""
    row = int(found.errors.argmax())
    return InputError(
        "No affordable resolution gets these waveforms' matches right. The signal at "
        f"{describe(row_values(found.pairs.signals, row))} seems to match a template by "
        f"{found.fast[row]:.4f}, and by the search's own waveforms does by "
        f"{found.pairs.matches[row]:.4f}. Smooth any features that are narrow in frequency, or "
        "check that a model's lal_name is true."
    )


def _has_surrogate(problem: PreparedProblem) -> bool:
    return any(isinstance(one, Surrogate) for one in problem.interpolants.values())


def _filter_keeps(space: Space, templates: Table) -> Column | float:
    return space.problem.snr_kept(templates) if space.problem.search == "gstlal" else 1.0


def _resolutions(problem: PreparedProblem) -> Iterator[Resolution]:
    if problem.one_harmonic:
        yield Resolution()
    yield from (Resolution(count) for count in _FREQUENCIES)


def _neighbours(space: Space) -> CheckedPairs:
    """Return points from all over the region, each with another that is about a template's reach
    away.
    """
    points = _where_templates_crowd(space, rng := np.random.default_rng(0))
    whitened, free = space.whiten(points), space.chart.free
    frames, allowed = space.frames(points, whitened), space.allowed(points)
    steps = rng.standard_normal((len(points), len(free)))
    steps *= np.sqrt(2 * allowed / np.maximum((steps**2).sum(axis=1), 1e-30))[:, None]
    others = points.copy()
    others[:, free] = np.clip(
        others[:, free] + np.einsum("ra,raf->rf", steps, frames.to_chart), 0, 1
    )
    rows, arrived, _ = frames.move(steps)  # which follows the curves of constant match
    others[rows] = arrived
    rows = np.arange(len(points))
    for _ in range(_HALVINGS):
        near = space.admits(others[rows])
        near[near] = (
            space.mismatches(whitened.take(rows[near]), space.whiten(others[rows[near]]))
            < 2 * allowed[rows[near]]
        )
        rows = rows[~near]
        others[rows] = (points[rows] + others[rows]) / 2
    others[rows] = points[rows]
    signals, templates = (rows_at(space, part) for part in (points, others))
    return CheckedPairs(signals, templates, Reference(space.problem).matches(signals, templates))


def _where_templates_crowd(space: Space, rng: np.random.Generator) -> Points:
    """Return points drawn by the templates' density, half of them on faces.

    The waveforms change fastest there, and are most extreme.
    """
    points = space.typical(max(round(space.affordable(_CANDIDATES)), PAIRS))
    inner, pushed = points[::2, 1:-1], points.copy()
    pushed[::2, 1:-1] = np.where(
        rng.random(inner.shape) < space.chart.face_chance, inner.round(), inner
    )
    points = np.where(space.admits(pushed)[:, None], pushed, points)
    volumes = np.abs(np.linalg.det(space.frames(points, space.whiten(points)).to_chart))
    # The finished bank gets the full check. If that fails, a surrogate soon places it again.
    count = PAIRS // 4 if _has_surrogate(space.problem) else PAIRS
    return points[np.argsort(rng.exponential(size=len(points)) * volumes)[:count]]


def rows_at(space: Space, points: Points) -> Table:
    """Return the parameters at points of the chart, with each one's model and f_lower."""
    return space.starts.completed(space.chart.parameters(points))
