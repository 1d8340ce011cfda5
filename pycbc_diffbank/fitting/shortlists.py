"""The templates of any bank that may match each signal best, by the fast matches."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Column, Indices, Neighbours, Table
from ..bank import Bank
from ..matching.judges import AS_STRAINS, AT_NODES, kind_for
from ..matching.starts import audible
from ..parameters import (
    EXTRINSIC,
    MASSES_AND_SPINS,
    ORIENTATION,
    chirp_scale,
    concatenate,
    parameters_in_use,
    row_count,
    take,
)
from ..problem.prepared import PreparedProblem
from ..problem.rows.foreign import templates_of
from ..tables import by_pieces
from .ranking import neighbourhoods, ranked

_PART, _OVERLAP = 1_500_000, 100_000  # templates, in order of chirp mass
_SLOW_SECONDS, _NEAR = 1e-2, 32  # for a waveform; and templates for each signal
_ALIGNED = {*MASSES_AND_SPINS, *ORIENTATION, *EXTRINSIC, "f_ref"}
_LISTED, _TAKEN_OVER = 8, 2
_FEW_NODE_FLOOR = 0.9  # a poorer match needs more frequencies than the nodes


class Shortlists(NamedTuple):
    templates: Table  # those that are listed
    bank_rows: Indices  # of those
    listed: Neighbours  # for each signal, best first, padded with -1
    matches: Neighbours
    rough: Column  # which signals' matches are good only for ranking


def shortlists(
    bank: Bank, problem: PreparedProblem, signals: Table, at_nodes: bool, last_end: float
) -> Shortlists:
    """Unless `at_nodes`, waveforms are taken as strains even if they have one harmonic."""
    count = row_count(signals)
    listed, matches = np.full((count, _LISTED), -1), np.zeros((count, _LISTED))
    tables, bank_rows = (
        [templates_of(bank[:0], problem)],
        np.zeros(0, int),
    )
    rough = np.zeros(count, bool)
    for heard, rows in _parts(
        bank, chirp_scale(signals), np.flatnonzero(audible(problem, signals))
    ):
        templates = templates_of(bank[rows], problem)
        usable = np.flatnonzero(audible(problem, templates))
        if last_end < np.inf:
            usable = usable[problem.waveforms.ends(take(templates, usable)) <= last_end]
        if len(usable) and len(heard):
            near, matches[heard], rough[heard] = _ranked(
                problem, take(templates, usable), take(signals, heard), at_nodes
            )
            used = np.unique(near[near >= 0])
            listed[heard] = np.where(near < 0, -1, len(bank_rows) + np.searchsorted(used, near))
            tables.append(take(templates, usable[used]))
            bank_rows = np.append(bank_rows, rows[usable[used]])
    return Shortlists(concatenate(tables), bank_rows, listed, matches * (listed >= 0), rough)


def with_best_of(lists: Shortlists, others: Shortlists) -> Shortlists:
    """Return rough shortlists with the others' best templates too, tied for the first place.

    Each kind of match has signals that it ranks badly, so a second is not left to judge alone.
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
    """Signals, and the rows of the bank that may match them, in parts that fit in memory."""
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
    count = row_count(signals)
    if at_nodes and kind_for(problem, templates, signals) is AT_NODES:
        rows, matches = ranked(
            neighbourhoods(AT_NODES, problem, templates, signals, _NEAR), count, _NEAR
        )
        return rows[:, :_LISTED], matches[:, :_LISTED], matches[:, 0] < _FEW_NODE_FLOOR
    made = _worth_making(problem, templates, signals)
    rows, matches = ranked(
        neighbourhoods(AS_STRAINS, problem, take(templates, made), signals, _LISTED), count, _LISTED
    )
    return np.where(rows < 0, -1, made[rows]), matches, np.ones(count, bool)


def _worth_making(problem: PreparedProblem, templates: Table, signals: Table) -> Indices:
    """Slow waveforms of nothing but masses and aligned spins are made only for the templates that
    a quick model puts near some signal. Their own waveforms then give the match."""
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
    rows = ranked(
        neighbourhoods(AT_NODES, problem, first, second, _NEAR), row_count(signals), _NEAR
    )[0]
    return np.unique(rows[rows >= 0])
