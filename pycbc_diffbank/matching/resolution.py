"""Holding the fast match to the reference, and choosing its resolution from that.

Only pairs near the minimal match tell anything: identical or distant ones agree under any
approximation.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Column, Points, Table
from ..errors import InputError
from ..parameters import concatenate, describe, row_values
from ..problem.prepared import PreparedProblem, Resolution
from ..reference.match import Reference
from ..waveforms.remembering import remembering
from .space import Space
from .trial import space_of

PAIRS = 64
_FREQUENCIES = (64, 96, 128, 192, 256, 384, 512, 768, 1536, 3072)
_MOST_GROWTH = 16  # of the share of signals that are missed, however much matches are overstated
# Errors, in shares of the mismatch allowed, that cost less in templates than the next resolution
# would in time. Strains take fifty times as long as the nodes.
_TOLERATED, _TOLERATED_AT_NODES = 0.02, 0.08
_MOST_MARGIN = 0.3
_HALVINGS = 12
_CANDIDATES = 512  # points, of which the pairs take those where templates crowd

log = logging.getLogger(__name__)


class Pairs(NamedTuple):
    """Signals, a template for each, and their reference matches."""

    signals: Table
    templates: Table
    matches: Column


class Agreement(NamedTuple):
    pairs: Pairs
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
        """Understated matches lose no signal, but cost templates."""
        return max(self.margin, float(np.median(np.abs(self.errors))))


@remembering()
def resolved(problem: PreparedProblem, pairs: Pairs | None = None) -> PreparedProblem:
    """At the coarsest resolution that serves these pairs, or else some from all over the region."""
    log.info("Checking the fast match against the reference.")
    fewest = problem.resolution.frequencies if pairs else 0  # a second choice is no coarser
    pairs, tried = pairs or _neighbours(space_of(problem)), []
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
    if found.margin > _MOST_MARGIN:
        raise unresolved(found)
    return replace(problem, resolution=resolution._replace(margin=found.margin))


def agreement_of(space: Space, pairs: Pairs) -> Agreement:
    problem = space.problem
    fast = (1 - space.mismatches(*map(space.whiten_rows, pairs[:2]))) * _filter_keeps(
        space, pairs.templates
    )
    allowed = 1 - problem.minimal_match(pairs.signals) / problem.snr_kept(pairs.signals)
    # A nearer pair's error would grow with its mismatch, but some of it is not the pair's at all.
    scale = np.maximum(1 - fast / _filter_keeps(space, pairs.templates), allowed / 2)
    return Agreement(pairs, fast, (fast - pairs.matches) / scale, space.e_folding)


def joined(parts: Sequence[Agreement]) -> Agreement:
    signals, templates, matches = zip(*(part.pairs for part in parts))
    return Agreement(
        Pairs(concatenate(signals), concatenate(templates), np.concatenate(matches)),
        np.concatenate([part.fast for part in parts]),
        np.concatenate([part.errors for part in parts]),
        parts[0].e_folding,
    )


def unresolved(found: Agreement) -> InputError:
    row = int(found.errors.argmax())
    return InputError(
        "No affordable resolution gets these waveforms' matches right. The signal at "
        f"{describe(row_values(found.pairs.signals, row))} seems to match a template by "
        f"{found.fast[row]:.4f}, and by the search's own waveforms does by "
        f"{found.pairs.matches[row]:.4f}. Smooth any features that are narrow in frequency, or "
        "check that a model's lal_name is true."
    )


def _filter_keeps(space: Space, templates: Table) -> Column | float:
    return space.problem.snr_kept(templates) if space.problem.search == "gstlal" else 1.0


def _resolutions(problem: PreparedProblem) -> Iterator[Resolution]:
    if problem.one_harmonic:
        yield Resolution()
    yield from (Resolution(count) for count in _FREQUENCIES)


def _neighbours(space: Space) -> Pairs:
    """Points from all over the region, each with another that is about a template's reach away."""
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
    return Pairs(signals, templates, Reference(space.problem).matches(signals, templates))


def _where_templates_crowd(space: Space, rng: np.random.Generator) -> Points:
    """The waveforms change fastest there, and on the faces they are most extreme."""
    points = space.typical(max(round(space.affordable(_CANDIDATES)), PAIRS))
    inner, pushed = points[::2, 1:-1], points.copy()
    pushed[::2, 1:-1] = np.where(
        rng.random(inner.shape) < space.chart.face_chance, inner.round(), inner
    )
    points = np.where(space.admits(pushed)[:, None], pushed, points)
    volumes = np.abs(np.linalg.det(space.frames(points, space.whiten(points)).to_chart))
    return points[np.argsort(rng.exponential(size=len(points)) * volumes)[:PAIRS]]


def rows_at(space: Space, points: Points) -> Table:
    return space.starts.completed(space.chart.parameters(points))
