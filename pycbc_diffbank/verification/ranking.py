"""Each signal's best templates by a match at few frequencies."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Column, Indices, Neighbours, Table
from ..matching.embedding import Embedding
from ..matching.match import mismatches_of_pairs
from ..matching.neighbours import NeighbourIndex, locate
from ..matching.strain_match import StrainIndex
from ..matching.strains import Sampling, StrainTracker
from ..matching.tracks import Tracker, join_tracks
from ..parameters import chirp_scale, concatenate, row_count, take
from ..problem.problem import Problem

_WIDEST_GROUP = 1.6  # in chirp scale; nodes and embeddings are made for each group
_MOST_IN_GROUP = 150_000
_MARGIN = 60_000  # templates on either side of a group, in order of chirp mass
_FARTHEST = 6.0  # in chirp scale, beyond the nearest few
_NEAREST_FEW = 2000
_TYPICAL = 2000
_STRAIN_FREQUENCIES = 320
_SHORTLIST = 16  # for each of the shifts, which are in units of the signals' time resolution
_SHIFTS = (-2.0, -1.0, 0.0, 1.0, 2.0)
_SCAN = np.arange(-8, 8.01, 0.125)


def rank_templates(
    problem: Problem, templates: Table, signals: Table, count: int
) -> tuple[Neighbours, Neighbours]:
    """The rows of each signal's `count` nearest templates, and the matches, best first.

    A missing template is -1. Pairs too distant for few nodes have match 0, nearest first.
    """
    rows = np.full((row_count(signals), count), -1)
    matches = np.zeros(rows.shape)
    for group, window in _groups(chirp_scale(signals), chirp_scale(templates)):
        these, those = take(signals, group), take(templates, window)
        typical = take(these, slice(None, None, len(group) // _TYPICAL + 1))
        tracker = Tracker(problem, typical)
        bank, tracks = tracker(those), tracker(these)
        # Templates lend the embedding its axes where signals are few.
        scale = chirp_scale(those)
        central = np.argsort(np.abs(np.log(scale / np.median(chirp_scale(these)))))[:200]
        embedding = Embedding(
            join_tracks([tracker(typical), bank.take(central)]),
            tracker.quadrature.frequencies,
            problem.widest_mismatch,
        )
        located = locate(embedding, tracks)
        nearest = NeighbourIndex(embedding, bank, 1.0).nearest(located, count)
        match = 1 - mismatches_of_pairs(tracks, located.patches, bank, nearest, embedding.fits)
        order = np.argsort(-match, axis=1, kind="stable")
        rows[group] = np.take_along_axis(np.where(nearest < 0, -1, window[nearest]), order, axis=1)
        matches[group] = np.take_along_axis(match, order, axis=1)
    return rows, matches


def rank_by_strains(
    problem: Problem, templates: Table, signals: Table, count: int
) -> tuple[Neighbours, Neighbours]:
    """The same for waveforms of any kind."""
    rows = np.full((row_count(signals), count), -1)
    matches = np.zeros(rows.shape)
    whole = [(np.arange(len(rows)), np.arange(row_count(templates)))]
    for group, window in (
        whole
        if row_count(templates) < _MARGIN
        else _groups(chirp_scale(signals), chirp_scale(templates))
    ):
        these, those = take(signals, group), take(templates, window)
        typical = [
            take(table, np.linspace(0, row_count(table) - 1, size).astype(int))
            for table, size in ((these, 24), (those, 8))
        ]
        sampling = Sampling(problem, concatenate(typical))
        tracker = StrainTracker(sampling, sampling.bins(_STRAIN_FREQUENCIES))
        bank, strains = tracker(those), tracker(these)
        index, unit = StrainIndex(tracker.lever, bank, 1.0), strains.complex
        listed = np.hstack(
            [
                index.shortlist(strains.delayed(shift * tracker.lever), _SHORTLIST, False)
                for shift in _SHIFTS
            ]
        )
        turns = np.exp(1j * np.outer(tracker.lever, _SCAN)).astype(np.complex64)
        for signal, strain, near in zip(group, unit, listed):
            near = np.unique(near[near >= 0])
            if not len(near):  # far from everything; any figure is then a lower bound
                near = np.argsort(np.abs(bank.scale - chirp_scale(take(signals, [signal]))))[:count]
            found = np.abs((bank.take(near).complex.conj() * strain) @ turns).max(axis=1)
            order = np.argsort(-found)[:count]
            rows[signal, : len(order)], matches[signal, : len(order)] = (
                window[near[order]],
                found[order],
            )
    return rows, np.minimum(matches, 1)


def _groups(signals: Column, templates: Column) -> Iterator[tuple[Indices, Indices]]:
    """Signals of like chirp scale, and the templates that could match them."""
    order, by_scale = np.argsort(signals), np.argsort(templates)
    signals, templates = signals[order], templates[by_scale]
    place = np.searchsorted(templates, signals)
    margin, start = max(_MARGIN, len(templates) // 20), 0
    while start < len(signals) and len(templates):
        end = min(
            np.searchsorted(signals, _WIDEST_GROUP * signals[start], "right"),
            np.searchsorted(place, place[start] + _MOST_IN_GROUP, "right"),
        )
        low, high = np.searchsorted(
            templates, [signals[start] / _FARTHEST, signals[end - 1] * _FARTHEST]
        )
        low = np.clip(low, place[start] - margin, place[start] - _NEAREST_FEW)
        high = np.clip(high, place[end - 1] + _NEAREST_FEW, place[end - 1] + margin)
        yield order[start:end], by_scale[max(low, 0) : high]
        start = int(end)
