"""Finding the best templates of any bank for any signals, by the fast matches.

Unlike placing, this needs no region. A `Kind` builds an index for a group of templates,
`neighbourhoods` runs through signals of like chirp mass, and `shortlists` does that for a bank of
any size.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import Array, Column, Indices, Neighbours, Table
from ..core.parameters import (
    EXTRINSIC,
    MASSES_AND_SPINS,
    ORIENTATION,
    chirp_scale,
    concatenate,
    parameters_in_use,
    row_count,
    take,
)
from ..core.tables import by_pieces
from ..problem.prepared import PreparedProblem
from ..searches.rows import templates_of
from .harmonic.embedding import Embedding, Whitener
from .harmonic.neighbours import HarmonicIndex, embed
from .quadrature import reaches_band
from .sky import SkyWhitener, sky_index
from .space import Embedded, Index, join_whitened
from .strain.shortlists import StrainIndex, embedded_strains
from .strain.whitening import Sampling, StrainWhitener

# ------------------------------------------------------------
# Each kind's index for any templates and signals, which need not lie in a problem's region.

_STRAIN_FREQUENCIES = 320  # These only rank templates; a full grid then gives the match.


IndexAndEmbedder = tuple[
    Index, Callable[[Table], Embedded]
]  # the templates, and how signals meet them


class Kind(NamedTuple):
    """A kind of fast match. One index of it serves chirp scales up to a factor `widest` apart."""

    make_index: Callable[
        [PreparedProblem, Table, Table], IndexAndEmbedder
    ]  # from templates and signals
    signals_at_once: int
    widest: float  # the ratio of the signals' chirp scales that one index serves


def kind_for(problem: PreparedProblem, templates: Table, signals: Table) -> Kind:
    """Return the quickest kind of match that serves these templates and signals."""
    one_harmonic = all(map(problem.waveforms.one_harmonic, (signals, templates)))
    return AT_NODES if one_harmonic else AS_STRAINS


def _at_nodes(problem: PreparedProblem, templates: Table, signals: Table) -> IndexAndEmbedder:
    typical = _spread(signals, 2000)
    whitener = Whitener(problem, typical)
    bank = whitener(templates)
    # Templates lend the embedding its axes where signals are few.
    apart = np.abs(np.log(chirp_scale(templates) / np.median(chirp_scale(signals))))
    embedding = Embedding(
        join_whitened([whitener(typical), bank.take(np.argsort(apart)[:200])]),
        whitener.quadrature.frequencies,
        problem.widest_mismatch,
    )
    index = HarmonicIndex(embedding, bank, 1.0)
    return index, lambda rows: embed(embedding, whitener(rows))


def _as_strains(problem: PreparedProblem, templates: Table, signals: Table) -> IndexAndEmbedder:
    sampling = Sampling(problem, concatenate([_spread(signals, 24), _spread(templates, 8)]))
    bins = sampling.bins(_STRAIN_FREQUENCIES)
    if problem.sky_maximization_method:
        whitener: StrainWhitener = SkyWhitener(sampling, bins)
        index: Index = sky_index(whitener, whitener(templates), 1.0)
    else:
        whitener = StrainWhitener(sampling, bins)
        index = StrainIndex(whitener.scaled_f, whitener(templates), 1.0)
    return index, lambda rows: embedded_strains(whitener(rows))


def _spread(table: Table, most: int) -> Table:
    """Return up to `most` rows from all over a table."""
    return take(table, slice(None, None, -(-row_count(table) // most)))


# Nodes and embeddings suit a narrow range of masses. Strains are too costly to make for each range.
AT_NODES, AS_STRAINS = Kind(_at_nodes, 32_768, 1.6), Kind(_as_strains, 512, np.inf)


# ------------------------------------------------------------
# Each signal's best templates by a match at few frequencies.

_MOST_IN_GROUP = 150_000
_MARGIN = 60_000  # templates on either side of a group, in order of chirp mass
_FARTHEST = 6.0  # in chirp scale, beyond the nearest few
_NEAREST_FEW = 2000


class Neighbourhood(NamedTuple):
    """Some signals' nearest templates, best first. A missing template is -1."""

    signals: Indices
    templates: Neighbours
    matches: Neighbours
    # From each signal to each template, in a space where squared distance is about mismatch.
    offsets: Callable[[], Annotated[Array, "signals ranks dimensions"]]


def best_templates(
    neighbourhoods: Iterable[Neighbourhood], signals: int, count: int
) -> tuple[Neighbours, Neighbours]:
    """Return each signal's best templates and their matches, from all the neighbourhoods."""
    rows, matches = np.full((signals, count), -1), np.zeros((signals, count))
    for found in neighbourhoods:
        rows[found.signals], matches[found.signals] = found.templates, found.matches
    return rows, matches


def neighbourhoods(
    kind: Kind, problem: PreparedProblem, templates: Table, signals: Table, count: int
) -> Iterator[Neighbourhood]:
    """Yield the `count` nearest templates of each signal, a group of signals at a time."""
    for group, window in _groups(chirp_scale(signals), chirp_scale(templates), kind.widest):
        size = kind.signals_at_once
        index, embed = kind.make_index(problem, take(templates, window), take(signals, group))
        for rows in (group[start : start + size] for start in range(0, len(group), size)):
            embedded = embed(take(signals, rows))
            nearest, match = index.nearest(embedded, count)
            offsets = partial(index.offsets, embedded, nearest)
            yield Neighbourhood(rows, np.where(nearest < 0, -1, window[nearest]), match, offsets)


def _groups(signals: Column, templates: Column, widest: float) -> Iterator[tuple[Indices, Indices]]:
    """Return signals of like chirp scale, and the templates that could match them."""
    order, by_scale = np.argsort(signals), np.argsort(templates)
    signals, templates = signals[order], templates[by_scale]
    place = np.searchsorted(templates, signals)
    margin, start = max(_MARGIN, len(templates) // 20), 0
    while start < len(signals) and len(templates):
        end = min(
            np.searchsorted(signals, widest * signals[start], "right"),
            np.searchsorted(place, place[start] + _MOST_IN_GROUP, "right"),
        )
        low, high = np.searchsorted(
            templates, [signals[start] / _FARTHEST, signals[end - 1] * _FARTHEST]
        )
        low = np.clip(low, place[start] - margin, place[start] - _NEAREST_FEW)
        high = np.clip(high, place[end - 1] + _NEAREST_FEW, place[end - 1] + margin)
        yield order[start:end], by_scale[max(low, 0) : high]
        start = int(end)


# ------------------------------------------------------------
# The templates of any bank that may match each signal best, by the fast matches.

_PART, _OVERLAP = 1_500_000, 100_000  # templates, in order of chirp mass
_SLOW_SECONDS, _NEAR = 1e-2, 32  # for a waveform; and templates for each signal
_ALIGNED = {*MASSES_AND_SPINS, *ORIENTATION, *EXTRINSIC, "f_ref"}
_LISTED, _TAKEN_OVER = 8, 2
_FEW_NODE_FLOOR = 0.9  # a poorer match needs more frequencies than the nodes


class Shortlists(NamedTuple):
    """Each signal's few best templates.

    `listed` indexes `templates`, which are the bank's `bank_rows`, and is -1 for none. A signal is
    `rough` if its matches are good only for ranking.
    """

    templates: Table  # those that are listed
    bank_rows: Indices  # of those
    listed: Neighbours  # for each signal, best first, padded with -1
    matches: Neighbours
    rough: Column  # which signals' matches are good only for ranking


def shortlists(
    bank: Bank, problem: PreparedProblem, signals: Table, at_nodes: bool, last_end: float
) -> Shortlists:
    """Return each signal's best templates among those that end by `last_end`, in Hz.

    Unless `at_nodes`, waveforms are taken as strains even if they have one harmonic.
    """
    count = row_count(signals)
    listed, matches = np.full((count, _LISTED), -1), np.zeros((count, _LISTED))
    tables, bank_rows = (
        [templates_of(bank[:0], problem)],
        np.zeros(0, int),
    )
    rough = np.zeros(count, bool)
    for in_band, rows in _parts(
        bank, chirp_scale(signals), np.flatnonzero(reaches_band(problem, signals))
    ):
        templates = templates_of(bank[rows], problem)
        usable = np.flatnonzero(reaches_band(problem, templates))
        if last_end < np.inf:
            usable = usable[problem.waveforms.ends(take(templates, usable)) <= last_end]
        if len(usable) and len(in_band):
            near, matches[in_band], rough[in_band] = _ranked(
                problem, take(templates, usable), take(signals, in_band), at_nodes
            )
            used = np.unique(near[near >= 0])
            listed[in_band] = np.where(near < 0, -1, len(bank_rows) + np.searchsorted(used, near))
            tables.append(take(templates, usable[used]))
            bank_rows = np.append(bank_rows, rows[usable[used]])
    return Shortlists(concatenate(tables), bank_rows, listed, matches * (listed >= 0), rough)


def with_best_of(lists: Shortlists, others: Shortlists) -> Shortlists:
    """Return rough shortlists with the others' best templates too, tied for the first place.

    Each kind of match has signals that it ranks badly, so a second is not left to verify alone.
    """
    best = others.listed[:, :_TAKEN_OVER]
    known, offered = (
        np.append(x.bank_rows, -1)[y] for x, y in ((lists, lists.listed), (others, best))
    )
    same = (offered[:, :, None] == known[:, None]) & (best >= 0)[:, :, None]
    is_new, top = (best >= 0) & ~same.any(axis=2), lists.matches.max(axis=1, keepdims=True)
    listed = np.hstack([lists.listed, np.where(is_new, best + len(lists.bank_rows), -1)])
    matches = np.hstack([np.where(same.any(axis=1), top, lists.matches), is_new * top])
    order = np.argsort(listed < 0, axis=1, kind="stable")
    return Shortlists(
        concatenate([lists.templates, others.templates]),
        np.append(lists.bank_rows, others.bank_rows),
        np.take_along_axis(listed, order, axis=1),
        np.take_along_axis(matches, order, axis=1),
        lists.rough,
    )


def _parts(bank: Bank, scales: Column, signals: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Return signals, and the rows of the bank that may match them, in parts that fit in memory."""
    if len(bank) <= _PART:
        yield signals, np.arange(len(bank))
        return
    own = by_pieces(lambda rows: {"": chirp_scale(rows)}, bank.columns)[""]
    order = np.argsort(own).astype(np.uint32)
    part = np.searchsorted(own[order[_PART::_PART]], scales[signals])
    del own
    for index in np.unique(part):
        rows = order[max(index * _PART - _OVERLAP, 0) : (index + 1) * _PART + _OVERLAP]
        yield signals[part == index], np.sort(rows).astype(np.intp)


def _ranked(
    problem: PreparedProblem, templates: Table, signals: Table, at_nodes: bool
) -> tuple[Neighbours, Neighbours, Column]:
    """Return the signals' best templates, their matches, and for which signals those are rough."""
    count = row_count(signals)
    if at_nodes and kind_for(problem, templates, signals) is AT_NODES:
        rows, matches = best_templates(
            neighbourhoods(AT_NODES, problem, templates, signals, _NEAR), count, _NEAR
        )
        return rows[:, :_LISTED], matches[:, :_LISTED], matches[:, 0] < _FEW_NODE_FLOOR
    made = _worth_making(problem, templates, signals)
    rows, matches = best_templates(
        neighbourhoods(AS_STRAINS, problem, take(templates, made), signals, _LISTED), count, _LISTED
    )
    return np.where(rows < 0, -1, made[rows]), matches, np.ones(count, bool)


def _worth_making(problem: PreparedProblem, templates: Table, signals: Table) -> Indices:
    """Return the templates whose waveforms must be made.

    Slow waveforms of nothing but masses and aligned spins are made only for the templates that a
    quick model puts near some signal. Their own waveforms then give the match.
    """
    slowest = max(group.waveform.seconds for group in problem.waveforms.groups(templates))
    further = {*parameters_in_use(templates)} - {*MASSES_AND_SPINS, "f_ref"}
    further |= {*parameters_in_use(signals)} - _ALIGNED
    if further or slowest < _SLOW_SECONDS:
        return np.arange(row_count(templates))
    first, second = (
        {name: table[name] for name in (*MASSES_AND_SPINS, "f_lower")}
        | {"model": np.full(row_count(table), -1)}
        | {"approximant": np.full(row_count(table), "IMRPhenomD")}
        for table in (templates, signals)
    )
    rows = best_templates(
        neighbourhoods(AT_NODES, problem, first, second, _NEAR), row_count(signals), _NEAR
    )[0]
    return np.unique(rows[rows >= 0])
