"""The size of a cover, predicted without placing it.

The survey's count of balls neglects a region's fringe, which has little volume but must be covered
too. So here lines, many of them on faces, carry fractions of templates, adjusted until every line
is covered once: a fractional cover.
"""

import numpy as np
from scipy import sparse

from ...arrays import Column
from ...matching.match import mismatches_of_pairs
from ...matching.space import TrackSpace
from ..lines import Lines
from ..survey import Survey
from .slab import slack_for
from .tuning import Tuning


def cover_size(space: TrackSpace, survey: Survey, coverage: float, tuning: Tuning) -> float:
    """The survey's count, corrected in those of its slices that hold most of the templates."""
    rng = np.random.default_rng(0)
    balls = survey.balls
    shares = (np.arange(tuning.slices) + 0.5) / tuning.slices
    ends = np.column_stack([survey.low, survey.high])
    slices, which = np.unique(ends, axis=0, return_inverse=True)
    counts = np.bincount(which, balls)
    picks = np.searchsorted(np.cumsum(counts), shares * counts.sum())
    total = 0.0
    for pick, times in zip(*np.unique(picks, return_counts=True)):
        pieces = np.unique(survey.piece[which == pick])
        low, high = slices[pick]
        total += (
            times
            / tuning.slices
            * _slice_size(space, pieces, low, high, rng, tuning)
            / counts[pick]
        )
    return size_at_coverage(tuning.thickness * float(total * counts.sum()), coverage, tuning)


def size_at_coverage(size: float, coverage: float, tuning: Tuning) -> float:
    """A cover's size at any coverage, from its size at the default one."""
    return max(size / slack_for(coverage, tuning) ** 1.3, 1)


def _slice_size(
    space: TrackSpace,
    pieces: Column,
    low: float,
    high: float,
    rng: np.random.Generator,
    tuning: Tuning,
) -> float:
    for count in tuning.lines:
        points = space.chart.random(
            rng, rng.choice(pieces, count), np.full(count, (low + high) / 2)
        )
        points[:, 1:-1] = np.clip(
            (1 + 2 * tuning.overhang) * points[:, 1:-1] - tuning.overhang, 0, 1
        )
        lines = Lines(space, points)
        # The share of each line's stretch in this slice that a template on another line covers.
        cover = sparse.vstack(
            [
                sparse.csr_array(lines.chords(slice(start, start + tuning.lines_at_once))[1])
                for start in range(0, count, tuning.lines_at_once)
            ],
            format="csr",
        ) @ sparse.diags_array(lines.lengths / (high - low) if high > low else np.ones(count))
        templates = space.admits(points).astype(float)
        for _ in range(tuning.adjustments):
            templates /= np.maximum(cover @ templates, 1e-300)
        if not templates.any():
            return 0.0
        lonely = templates @ (cover.diagonal() * templates) / templates.sum()
        if lonely < tuning.most_lonely:
            break
    # The lines share one amplitude. Where theirs differ much, true balls reach past embedded ones.
    inner, whole = (
        _true_ball(space, lines, templates, widening, rng, tuning) for widening in (1, 2)
    )
    # Lonely lines hint at parts that no line met, as singletons do in the Good-Turing estimate.
    return templates.sum() / (1 - min(lonely, 0.5)) / (inner * whole)


def _true_ball(
    space: TrackSpace,
    lines: Lines,
    templates: Column,
    widening: float,
    rng: np.random.Generator,
    tuning: Tuning,
) -> float:
    """How much of a widened ball really reaches the minimal match, in balls of the embedding."""
    anchors = rng.choice(len(templates), tuning.pairs, p=templates / templates.sum())
    first, chords = lines.chords(anchors, widening)
    weight, pairs = np.cumsum(chords * templates, axis=1), np.arange(tuning.pairs)
    others = (weight < rng.random((tuning.pairs, 1)) * weight[:, -1:]).sum(axis=1)
    signals = lines.points[others]
    signals[:, 0] += first[pairs, others] + rng.random(tuning.pairs) * chords[pairs, others]
    signals[:, 0] = np.clip(signals[:, 0], 0, 1)
    located = space.locate(signals)
    mismatch = mismatches_of_pairs(
        located.tracks,
        located.patches,
        space.tracks(lines.points[anchors]),
        pairs[:, None],
        space.embedding.fits,
    )[:, 0]
    allowed = space.problem.allowed_mismatch(space.chart.parameters(signals))
    growth = weight[:, -1] / np.maximum(lines.chords(anchors)[1] @ templates, 1e-300)
    return max(float(np.mean(growth * (mismatch <= allowed))), 0.5)
