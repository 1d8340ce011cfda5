"""The fitting factor of signals with any bank."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Column, Indices, Table
from ..bank import Bank, parameters_in_use
from ..matching.harmonic.whitening import audible
from ..parameters import EXTRINSIC, MASSES_AND_SPINS, ORIENTATION, chirp_scale, row_count, take
from ..problem.foreign import templates_of
from ..problem.problem import Problem
from ..tables import by_pieces
from .full_grid import FullGrid
from .ranking import by_harmonics, by_strains, ranked

_PART, _OVERLAP = 1_500_000, 100_000  # templates, in order of chirp mass
_SLOW_SECONDS, _NEAR = 1e-2, 32  # for a waveform; and templates for each signal
_ALIGNED = {*MASSES_AND_SPINS, *ORIENTATION, *EXTRINSIC, "f_ref"}
_RANKED = 32
_FEW_NODE_FLOOR = 0.9  # poorer matches are taken again on the full grid
_RECHECKED = 8
_RANKING_ERROR = 0.08  # of a mismatch between strains


def fitting_factors(bank: Bank, problem: Problem, signals: Table) -> tuple[Column, Column]:
    """Each signal's best match, and the bank's row that gives it (-1 if none can).

    The signals have `model`, `f_lower` and `approximant`. Only templates near a signal are tried,
    so a figure far below any minimal match is a lower bound.
    """
    best, best_row = np.zeros(row_count(signals)), np.full(row_count(signals), -1)
    audible_signals = np.flatnonzero(audible(problem, signals))
    for heard, rows in _parts(bank, chirp_scale(signals), audible_signals):
        templates = templates_of(Bank(take(bank.columns, rows)), problem)
        usable = np.flatnonzero(audible(problem, templates))
        if len(usable) and len(heard):
            match, row = _best(problem, take(templates, usable), take(signals, heard))
            best[heard], best_row[heard] = match, rows[usable[row]]
    return best, best_row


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


def _best(problem: Problem, templates: Table, signals: Table) -> tuple[Column, Column]:
    own = np.arange(row_count(templates))
    if problem.waveforms.one_harmonic(signals) and problem.waveforms.one_harmonic(templates):
        rows, matches = ranked(
            by_harmonics(problem, templates, signals, _RANKED), row_count(signals), _RANKED
        )
        again = np.flatnonzero(matches[:, 0] < _FEW_NODE_FLOOR)
        worth_trying = rows[:, :_RECHECKED] >= 0
    else:
        templates = take(templates, own := _worth_making(problem, templates, signals))
        rows, matches = ranked(
            by_strains(problem, templates, signals, _RECHECKED), row_count(signals), _RECHECKED
        )
        again = np.arange(len(rows))
        worth_trying = (rows >= 0) & (1 - matches <= (1 + _RANKING_ERROR) * (1 - matches[:, :1]))
    best, best_row = matches[:, 0].copy(), rows[:, 0].copy()
    grid = FullGrid(problem, templates)
    for signal in again[np.argsort(chirp_scale(signals)[again])]:  # neighbours share templates
        if worth_trying[signal].any():
            best[signal], best_row[signal] = grid.best(
                signals, signal, rows[signal, :_RECHECKED][worth_trying[signal]]
            )
    return best, own[best_row]


def _worth_making(problem: Problem, templates: Table, signals: Table) -> Indices:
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
    rows = ranked(by_harmonics(problem, first, second, _NEAR), row_count(signals), _NEAR)[0]
    return np.unique(rows[rows >= 0])
