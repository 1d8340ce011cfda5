"""The fitting factor of signals with any bank."""

import numpy as np

from ..arrays import Column, Table
from ..bank import Bank
from ..matching.tracks import audible
from ..parameters import chirp_scale, row_count, take
from ..problem.foreign import templates_of
from ..problem.problem import Problem
from .full_grid import FullGrid
from .ranking import by_strains, by_tracks, ranked

_RANKED = 32
_FEW_NODE_FLOOR = 0.9  # poorer matches are taken again on the full grid
_RECHECKED = 8
_RANKING_ERROR = 0.08  # of a mismatch between strains


def fitting_factors(bank: Bank, problem: Problem, signals: Table) -> tuple[Column, Column]:
    """Each signal's best match, and the bank's row that gives it (-1 if none can).

    The signals have `model`, `f_lower` and `approximant`. Only templates near a signal are tried,
    so a figure far below any minimal match is a lower bound.
    """
    templates = templates_of(bank, problem)
    usable = np.flatnonzero(audible(problem, templates))
    heard = np.flatnonzero(audible(problem, signals))
    best, best_row = np.zeros(row_count(signals)), np.full(row_count(signals), -1)
    if len(usable) and len(heard):
        match, row = _best(problem, take(templates, usable), take(signals, heard))
        best[heard], best_row[heard] = match, usable[row]
    return best, best_row


def _best(problem: Problem, templates: Table, signals: Table) -> tuple[Column, Column]:
    if problem.waveforms.one_harmonic(signals) and problem.waveforms.one_harmonic(templates):
        rows, matches = ranked(
            by_tracks(problem, templates, signals, _RANKED), row_count(signals), _RANKED
        )
        again = np.flatnonzero(matches[:, 0] < _FEW_NODE_FLOOR)
        worth_trying = rows[:, :_RECHECKED] >= 0
    else:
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
    return best, best_row
