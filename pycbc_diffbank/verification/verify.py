"""Judging a bank on signals that played no part in making it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Column, Table
from ..bank import Bank
from ..errors import InputError, misspelt
from ..io.atomic import PathLike
from ..io.injections import injections_of
from ..io.source_names import our_name
from ..matching.loudness import optimal_snrs
from ..matching.starts import Starts
from ..matching.trial import space_of, tried
from ..parameters import mode_text, row_count
from ..problem.priors.population import note_absent_parameters, read_population
from ..problem.problem import Problem
from ..problem.rows.foreign import signals_of
from ..problem.rows.models import waveform_named
from ..waveforms.registry import USER_MODEL
from ..waveforms.remembering import remembering
from .fitting import fitting_factors
from .signals import FAMILIES, draw_signals
from .summary import promised_coverage, summarise_bank, summarise_signals
from .volume import capped, population_signals, volume_kept

JUDGING_STREAM = 1  # of a prior's draws; placing takes stream 0

log = logging.getLogger(__name__)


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
    population: Mapping[str, Column] | PathLike | None = None,
    exact: bool = False,
) -> Verification:
    """Find the fitting factors of signals with a bank from any generator.

    `signals` names families ("metric", "uniform", "edges"), of which `count` each are drawn from
    the problem's region, or is a mapping of columns. `signal_approximant` is any of PyCBC's
    approximants; by default, signals follow the problem's models. With a `population`, columns or a
    file, the summary also has the detection volume kept of it.

    Parameters
    ----------
    bank, problem
        The templates, and the signals that they should recover.
    count, seed
        Signals in each family, and their random seed.
    exact
        Whether every fitting factor is by the reference match. Otherwise a sample is, and all are
        only if the fast match disagrees with that.
    Returns
    -------
    Verification
        Its `summary` is as in the JSON report, and `signals` has a column for each result.

    Examples
    --------
    >>> found = diffbank.verify(bank, problem, signals=["uniform", "edges"], count=1000)
    >>> found.summary["coverage"] >= 0.99, len(found.signals["fitting_factor"])
    (True, 2000)
    """
    sources = None
    if population is not None:
        table = read_population(population, problem.region.parameters(), JUDGING_STREAM + seed)
        sources = population_signals(problem, table, count, seed, signal_approximant)
    return judge(
        bank,
        problem,
        prepare_signals(problem, signals, count, seed, signal_approximant),
        sources=sources,
        exact=exact,
    )


def prepare_signals(
    problem: Problem,
    signals: Sequence[str] | Mapping[str, Column],
    count: int,
    seed: int,
    approximant: str | None,
) -> Table:
    name = approximant and waveform_named(approximant).search_name
    with threadpool_limits(1):
        if isinstance(signals, Mapping):
            table = _under_pycbcs_names(signals, problem, approximant)
            family = np.asarray(signals.get("family", np.full(row_count(table), "injections")))
        else:
            table = draw_signals(
                space_of(tried(problem)),
                [signals] if isinstance(signals, str) else signals,
                count,
                seed,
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
            table = Starts(replace(problem, keep_snr=None, cap_duration=None)).completed(table)
            table["approximant"] = problem.waveforms.names(table)
        return capped(problem, table) | {"family": family}


def _under_pycbcs_names(
    columns: Mapping[str, Column], problem: Problem, approximant: str | None
) -> Table:
    given = {name: np.asarray(columns[name]) for name in columns if name != "family"}
    if not any(map(np.size, given.values())):
        return dict(Bank(given).columns)
    own = np.unique(given.get("approximant", [])).astype(str).tolist()
    names = {approximant} if approximant else set(own) - {"", USER_MODEL}
    waveforms = [*problem.models.values, *map(waveform_named, names)]
    known = {*problem.region.parameters()}
    known = known.union(*(one.formulas.parameters for one in waveforms if one.formulas))
    if not all(one.formulas for one in waveforms):  # a plugin's parameters cannot be listed
        numbers = (name for name in given if given[name].dtype.kind == "f")
        known |= {x for x in numbers if not (our_name(x, known) or misspelt(x, known))}
    for name, column in given.items():
        if column.dtype.kind == "f" and our_name(name, known) and np.isnan(column).any():
            raise InputError(
                f"The column {name} is NaN in row {np.isnan(column).argmax()}. Correct it."
            )
    present = [our_name(name, known) for name in given]
    table = injections_of(given, known, "the signals")
    note_absent_parameters([*table, *filter(None, present)], problem.region.parameters())
    return dict(Bank(table).columns)


@remembering()
def judge(
    bank: Bank,
    problem: Problem,
    signals: Table,
    check_region: bool = True,
    sources: Table | None = None,
    exact: bool = False,
    required: float | None = None,
) -> Verification:
    with threadpool_limits(1):
        log.info("Matching %d signals with %d templates.", row_count(signals), len(bank))
        required = promised_coverage(bank.provenance) if required is None else required
        factor, template, check = fitting_factors(bank, problem, signals, exact, required)
        volume = (
            {} if sources is None else {"population": volume_kept(bank, problem, sources, exact)}
        )
    results = {
        name: column for name, column in signals.items() if name not in ("model", "f_final")
    } | {
        "fitting_factor": factor,
        "min_match": problem.minimal_match(signals),
        "template": template,
        "loudness": _loudness(problem, signals),
    }
    if "mode_array" in results and (results["mode_array"] < 0).any():
        results["mode_array"] = np.array([mode_text(code) for code in results["mode_array"]])
    return Verification(
        summarise_bank(bank, problem.region if check_region else None)
        | summarise_signals(results)
        | {"reference_check": check}
        | volume,
        results,
    )


def _loudness(problem: Problem, signals: Table) -> Column:
    """The optimal SNR at one distance, relative to the loudest signal's."""
    loudness = optimal_snrs(problem, signals)
    return loudness / (loudness.max() or 1.0)
