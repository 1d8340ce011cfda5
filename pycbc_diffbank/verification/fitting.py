"""The fitting factor of signals with any bank."""

import numpy as np

from ..arrays import Column, Table
from ..bank import Bank
from ..matching.tracks import audible
from ..parameters import chirp_scale, precesses, row_count, take
from ..problem.foreign import stood_in_for, templates_of
from ..problem.problem import Problem
from .full_grid import FullGrid, check_approximant
from .ranking import rank_templates

_RANKED = 32
_FEW_NODE_FLOOR = 0.9  # poorer matches are taken again on the full grid
_RECHECKED = 8
_MOST_WALKS = 4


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
    rows, matches = rank_templates(problem, templates, signals, _RANKED)
    best, best_row = matches[:, 0].copy(), rows[:, 0].copy()
    other_templates, other_signals = _not_ours(problem, templates), _not_ours(problem, signals)
    for table, others in ((templates, other_templates), (signals, other_signals)):
        for name in np.unique(table["approximant"][others]):
            check_approximant(str(name))
    unlike = other_signals | other_templates[rows[:, :_RECHECKED]].any(axis=1)
    again = np.flatnonzero(unlike | (best < _FEW_NODE_FLOOR))
    if not len(again):
        return best, best_row
    grid = FullGrid(problem, templates)
    again = again[np.argsort(chirp_scale(signals)[again])]  # neighbours share cached templates
    tried: dict[int, set[int]] = {signal: set() for signal in again}
    best[again] = 0.0
    candidates = [rows[signal, : _RANKED if unlike[signal] else _RECHECKED] for signal in again]
    # Our model only points the way to another's best template, so walk on while that helps.
    for _ in range(_MOST_WALKS):
        improved = []
        for signal, near in zip(again, candidates):
            new = np.array([row for row in near if row >= 0 and row not in tried[signal]])
            if not len(new):
                continue
            found = grid.matches(grid.whitened(signals, signal), new)
            tried[signal].update(new)
            if found.max() > best[signal]:
                best[signal], best_row[signal] = found.max(), new[found.argmax()]
                if unlike[signal] and best_row[signal] not in near[:2]:
                    improved.append(signal)
        if not improved:
            break
        again = np.array(improved)
        candidates = list(
            rank_templates(problem, templates, take(templates, best_row[again]), _RANKED)[0]
        )
    return best, best_row


def _not_ours(problem: Problem, table: Table) -> Column:
    """Rows whose waveform the few-node match only approximates."""
    own_reference = (
        (table["f_ref"] > 0) & (table["eccentricity"] > 0)
        if {"f_ref", "eccentricity"} <= set(table)
        else False
    )
    return stood_in_for(problem, table) | precesses(table) | own_reference
