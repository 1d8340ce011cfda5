"""Judging a bank on signals that played no part in making it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Column, Table
from ..bank import Bank
from ..errors import InputError
from ..matching.checks import check_problem
from ..matching.space import Space
from ..matching.tracks import Tracker
from ..parameters import heavier_first, row_count
from ..problem.foreign import templates_of
from ..problem.problem import Problem
from ..problem.rows import amplitudes_and_phases, end_frequencies
from .fitting import fitting_factors
from .signals import FAMILIES, draw_signals
from .summary import summarise_bank, summarise_signals


@dataclass(frozen=True, eq=False)
class Verification:
    """`summary` is what the JSON report holds. `signals` has a column for each parameter, and
    `family`, `fitting_factor`, `min_match`, `template` (the best row) and `loudness`."""

    summary: dict[str, Any]
    signals: Table


def verify(
    bank: Bank,
    problem: Problem,
    *,
    signals: Sequence[str] | Mapping[str, Column] = FAMILIES,
    count: int = 2000,
    seed: int = 0,
    signal_approximant: str | None = None,
) -> Verification:
    """Find the fitting factors of signals with a bank from any generator.

    `signals` names families ("metric", "uniform", "edges"), of which `count` each are drawn from
    the problem's region, or is a mapping of columns. `signal_approximant` is any of PyCBC's
    frequency-domain approximants; by default, signals follow the problem's models.
    """
    return judge(bank, problem, prepare_signals(problem, signals, count, seed, signal_approximant))


def prepare_signals(
    problem: Problem,
    signals: Sequence[str] | Mapping[str, Column],
    count: int,
    seed: int,
    approximant: str | None,
) -> Table:
    if isinstance(signals, Mapping):
        table = heavier_first(Bank(signals).columns)
        table.setdefault("family", np.full(row_count(table), "injections"))
    else:
        check_problem(problem)
        with threadpool_limits(1):
            table = draw_signals(
                Space(problem), [signals] if isinstance(signals, str) else signals, count, seed
            )
    if not row_count(table):
        raise InputError(
            "There are no signals to verify with; give some, or choose other families."
        )
    if approximant:
        table["approximant"] = np.full(row_count(table), approximant)
    family = table.pop("family")
    table.pop("f_lower", None)
    table = templates_of(Bank(table), problem)
    # Signals start at f_low, unless the problem itself gives up what lies before a duration cap.
    del table["f_lower"]
    return Tracker(replace(problem, keep_snr=None)).completed(table) | {"family": family}


def judge(bank: Bank, problem: Problem, signals: Table, check_region: bool = True) -> Verification:
    with threadpool_limits(1):
        factor, template = fitting_factors(bank, problem, signals)
    results = {name: column for name, column in signals.items() if name != "model"} | {
        "fitting_factor": factor,
        "min_match": problem.minimal_match(signals),
        "template": template,
        "loudness": _loudness(problem, signals),
    }
    return Verification(
        summarise_bank(bank, problem.region if check_region else None) | summarise_signals(results),
        results,
    )


def _loudness(problem: Problem, signals: Table) -> Column:
    """The optimal SNR at one distance and orientation, relative to the loudest signal's."""
    rule = Tracker(problem).quadrature
    amplitude = amplitudes_and_phases(problem, signals, rule.frequencies)[0]
    heard = rule.frequencies < end_frequencies(problem, signals)[:, None]
    loudness = np.sqrt(np.where(heard, amplitude, 0.0) ** 2 @ rule.weights)
    return loudness / (loudness.max() or 1.0)
