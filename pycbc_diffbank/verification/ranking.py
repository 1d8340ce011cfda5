"""Each signal's best templates by a match at few frequencies."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..arrays import Array, Column, Frequencies, Indices, Neighbours, Table
from ..matching.harmonic.embedding import Embedding
from ..matching.harmonic.index import HarmonicIndex, locate
from ..matching.harmonic.whitening import Whitener
from ..matching.index import Located, join_whitened
from ..matching.sky.index import without_repeats
from ..matching.sky.space import sky_index
from ..matching.sky.whitening import SkyWhitener
from ..matching.strain.index import StrainIndex
from ..matching.strain.sampling import Sampling
from ..matching.strain.whitening import Strains, StrainWhitener
from ..parameters import chirp_scale, concatenate, row_count, take
from ..problem.problem import Problem

_WIDEST_GROUP = 1.6  # in chirp scale; nodes and embeddings are made for each group
_MOST_IN_GROUP = 150_000
_MARGIN = 60_000  # templates on either side of a group, in order of chirp mass
_FARTHEST = 6.0  # in chirp scale, beyond the nearest few
_NEAREST_FEW = 2000
_TYPICAL = 2000
_STRAIN_FREQUENCIES = 320
_HARMONICS_AT_ONCE = 32_768
_STRAINS_AT_ONCE = 512
_SHORTLIST = 16  # for each of the shifts, which are in units of the signals' time resolution
_SHIFTS = (-2.0, -1.0, 0.0, 1.0, 2.0)
_SCAN = np.arange(-8, 8.01, 0.125)


class Neighbourhood(NamedTuple):
    """Some signals' nearest templates, best first. A missing template is -1."""

    signals: Indices
    templates: Neighbours
    matches: Neighbours
    # From each signal to each template, in a space where squared distance is about mismatch.
    offsets: Callable[[], Annotated[Array, "signals ranks dimensions"]]


def ranked(
    neighbourhoods: Iterable[Neighbourhood], signals: int, count: int
) -> tuple[Neighbours, Neighbours]:
    rows, matches = np.full((signals, count), -1), np.zeros((signals, count))
    for found in neighbourhoods:
        rows[found.signals], matches[found.signals] = found.templates, found.matches
    return rows, matches


def by_harmonics(
    problem: Problem, templates: Table, signals: Table, count: int
) -> Iterator[Neighbourhood]:
    """For one harmonic. Pairs too distant for few nodes have match 0, nearest first."""
    for group, window in _groups(chirp_scale(signals), chirp_scale(templates)):
        these, those = take(signals, group), take(templates, window)
        typical = take(these, slice(None, None, len(group) // _TYPICAL + 1))
        whitener = Whitener(problem, typical)
        bank = whitener(those)
        # Templates lend the embedding its axes where signals are few.
        central = np.argsort(np.abs(np.log(chirp_scale(those) / np.median(chirp_scale(these)))))[
            :200
        ]
        embedding = Embedding(
            join_whitened([whitener(typical), bank.take(central)]),
            whitener.quadrature.frequencies,
            problem.widest_mismatch,
        )
        index = HarmonicIndex(embedding, bank, 1.0)
        for start in range(0, len(group), _HARMONICS_AT_ONCE):
            rows = slice(start, start + _HARMONICS_AT_ONCE)
            located = locate(embedding, whitener(take(these, rows)))
            nearest = index.nearest(located, count)
            match = 1 - index.mismatches(located, nearest)
            order = np.argsort(-match, axis=1, kind="stable")
            nearest, match = (np.take_along_axis(part, order, axis=1) for part in (nearest, match))
            yield Neighbourhood(
                group[rows],
                np.where(nearest < 0, -1, window[nearest]),
                match,
                partial(index.offsets, located, nearest),
            )


def by_strains(
    problem: Problem, templates: Table, signals: Table, count: int
) -> Iterator[Neighbourhood]:
    """For waveforms of any kind."""
    groups: Iterable[tuple[Indices, Indices]] = [
        (np.argsort(chirp_scale(signals)), np.arange(row_count(templates)))
    ]
    if row_count(templates) > _MARGIN:
        groups = _groups(chirp_scale(signals), chirp_scale(templates))
    for group, window in groups:
        these, those = take(signals, group), take(templates, window)
        typical = [
            take(table, np.linspace(0, row_count(table) - 1, size).astype(int))
            for table, size in ((these, 24), (those, 8))
        ]
        sampling = Sampling(problem, concatenate(typical))
        kind = SkyWhitener if problem.sky_maximization_method else StrainWhitener
        whitener = kind(sampling, sampling.bins(_STRAIN_FREQUENCIES))
        if isinstance(whitener, SkyWhitener):
            index: StrainIndex = sky_index(whitener, whitener(those), 1.0)
            scan = partial(_scanned_over_sky, delay_f=whitener.delay_f)
        else:
            index = StrainIndex(whitener.scaled_f, whitener(those), 1.0)
            scan = partial(_scanned, scaled_f=whitener.scaled_f)
        for start in range(0, len(group), _STRAINS_AT_ONCE):
            rows = slice(start, start + _STRAINS_AT_ONCE)
            strains = whitener(take(these, rows))
            nearest, match = scan(index, strains, count)
            yield Neighbourhood(
                group[rows],
                np.where(nearest < 0, -1, window[nearest]),
                match,
                partial(index.offsets, strains, nearest),
            )


def _scanned_over_sky(
    index: StrainIndex, signals: Any, count: int, delay_f: Frequencies
) -> tuple[Neighbours, Neighbours]:
    listed, mismatches = [], []
    for shift in _SHIFTS:
        delayed = signals.delayed(shift * delay_f)
        listed.append(index.shortlist(delayed, max(count, _SHORTLIST), True))
        if not shift:  # far from everything; any figure is then a lower bound
            lost = listed[-1][:, 0] < 0
            apart = np.abs(index.templates.scale - signals.scale[lost, None])
            listed[-1][lost, 0] = apart.argmin(axis=1)
        located = Located(delayed, np.zeros(signals.rows, int), signals.scale[:, None])
        mismatches.append(index.mismatches(located, listed[-1]))
    rows, mismatch = np.hstack(listed), np.hstack(mismatches)
    order = np.argsort(mismatch + (rows < 0), axis=1)
    nearest = without_repeats(np.take_along_axis(rows, order, axis=1))[:, :count]
    best = np.where(rows[:, None] == nearest[:, :, None], mismatch[:, None], 1).min(axis=2)
    return nearest, 1 - best


def _scanned(
    index: StrainIndex, strains: Strains, count: int, scaled_f: Frequencies
) -> tuple[Neighbours, Neighbours]:
    """Poor matches have several peaks in time, so all times are tried."""
    bank = index.templates
    nearest, match = np.full((strains.rows, count), -1), np.zeros((strains.rows, count))
    listed = np.hstack(
        [
            index.shortlist(strains.delayed(shift * scaled_f), max(count, _SHORTLIST), True)
            for shift in _SHIFTS
        ]
    )
    turns = np.exp(1j * np.outer(scaled_f, _SCAN)).astype(np.complex64)
    for row, (strain, near) in enumerate(zip(strains.complex, listed)):
        near = np.unique(near[near >= 0])
        if not len(near):  # far from everything; any figure is then a lower bound
            near = np.argsort(np.abs(bank.scale - strains.scale[row]))[:count]
        found = np.abs((bank.take(near).complex.conj() * strain) @ turns).max(axis=1)
        order = np.argsort(-found)[:count]
        nearest[row, : len(order)], match[row, : len(order)] = near[order], found[order]
    return nearest, np.minimum(match, 1)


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
