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
from ..matching.kinds import space_of
from ..matching.loudness import optimal_snrs
from ..matching.tracks import Tracker
from ..parameters import row_count
from ..problem.durations import Durations
from ..problem.foreign import signals_of
from ..problem.problem import Problem
from ..waveforms.registry import model_or_approximant, search_name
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
    approximants; by default, signals follow the problem's models.
    """
    return judge(bank, problem, prepare_signals(problem, signals, count, seed, signal_approximant))


def prepare_signals(
    problem: Problem,
    signals: Sequence[str] | Mapping[str, Column],
    count: int,
    seed: int,
    approximant: str | None,
) -> Table:
    name = approximant and search_name(model_or_approximant(approximant))
    with threadpool_limits(1):
        if isinstance(signals, Mapping):
            table = dict(Bank(signals).columns)
            family = table.pop("family", np.full(row_count(table), "injections"))
        else:
            check_problem(problem)
            table = draw_signals(
                space_of(problem), [signals] if isinstance(signals, str) else signals, count, seed
            )
            family = table.pop("family")
        if not row_count(table):
            raise InputError(
                "There are no signals to verify with; give some, or choose other families."
            )
        if name:
            table["approximant"] = np.full(row_count(table), name)
        if "approximant" in table or isinstance(signals, Mapping):
            table = signals_of(table, problem)
        else:
            table = Tracker(replace(problem, keep_snr=None, cap_duration=None)).completed(table)
            table["approximant"] = problem.waveforms.names(table)
        return _capped(problem, table) | {"family": family}


def _capped(problem: Problem, signals: Table) -> Table:
    """What lies before a duration cap is given up by the problem itself."""
    if not problem.cap_duration:
        return signals
    start = Durations(problem, signals).start_for(problem.cap_duration)
    return signals | {
        "f_lower": np.where(
            start > problem.f_low, np.maximum(start, signals["f_lower"]), signals["f_lower"]
        )
    }


def judge(bank: Bank, problem: Problem, signals: Table, check_region: bool = True) -> Verification:
    with threadpool_limits(1):
        factor, template = fitting_factors(bank, problem, signals)
    results = {
        name: column for name, column in signals.items() if name not in ("model", "f_final")
    } | {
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
    """The optimal SNR at one distance, relative to the loudest signal's."""
    loudness = optimal_snrs(problem, signals)
    return loudness / (loudness.max() or 1.0)
