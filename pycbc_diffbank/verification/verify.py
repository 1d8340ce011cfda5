"""Verifying a bank on signals that played no part in making it.

`verify` restores the bank's request and draws each target's signals. `verify_targets` matches them
and sums up; the comparison of banks calls that directly, to give every bank the same signals.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank, without_false_claims
from ..bank.sub_banks import part_of, sub_bank_faults
from ..compression.checking import StoredBank, stored_bank
from ..core.arrays import Column, Table
from ..core.files import PathLike
from ..core.parameters import concatenate, mode_text, row_count
from ..core.tables import html_table, is_table
from ..matching.fitting import fitting_factors
from ..matching.snr import lowest_sample_rate, optimal_snrs
from ..noise.spectrum import Spectrum, as_spectrum
from ..placement.cover.state import USUAL_COVERAGE
from ..problem.prepared import PreparedProblem
from ..problem.problem import Problem
from ..problem.regions.region import region_record
from ..problem.rules import name_for_signals
from ..request.asking import check_coverage_of
from ..request.record import Record, given_or_recorded, record_of
from ..request.request import Request, detectors_of
from ..request.signal_sets import VERIFYING_STREAM, Population, SignalSet, Uniform, WholeRegion
from ..request.target import Target
from ..signals.reading import signals_in_words
from ..waveforms.model import Model
from ..waveforms.remembering import remembering
from .fresh_signals import FAMILIES, population_signals, prepare_signals, volume_kept
from .verdict import (
    as_text,
    by_family,
    family_rows,
    summarise_bank,
    summarise_signals,
    varied_parameters,
    verdict_on,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Verification:
    """`summary` is what the JSON report holds. `signals` has a column for each parameter, and
    `family`, `fitting_factor`, `min_match`, `template` (the best row) and `loudness`."""

    summary: dict[str, Any]
    signals: Table
    verdict: Sequence[str] = ()
    f_low: float = 30.0
    passed: bool | None = None

    def __repr__(self) -> str:
        return "\n".join([*self.verdict, as_text(family_rows(self.summary))])

    def _repr_html_(self) -> str:
        verdict = "<br>".join(map(escape, self.verdict))
        return f"<p>{verdict}</p>{html_table(family_rows(self.summary))}"

    def plots(self) -> "dict[str, Figure]":
        """Return Matplotlib figures: the "distribution" of fitting factors, a "map" of the missed
        signals, and the factors against the "parameters".
        """
        from ..core import plots

        return {
            "distribution": plots.distribution_plot(by_family(self.signals)),
            "map": plots.coverage_map(self.signals, self.f_low),
            "parameters": plots.parameters_plot(self.signals, varied_parameters(self.signals)),
        }


def verify(
    bank: Bank,
    problem: Problem | None = None,
    *,
    signals: Sequence[str] | Mapping[str, Column] | None = None,
    count: int = 2000,
    seed: int = 0,
    signal_approximant: str | Model | None = None,
    population: Mapping[str, Column] | PathLike | None = None,
    exact: bool = False,
    detectors: Sequence[Spectrum] = (),
    coverage_of: str | None = None,
    required_coverage: float | None = None,
) -> Verification:
    """Find the fitting factors of signals with a bank from any generator.

    `signals` names families ("metric", "uniform", "edges"), of which `count` each are drawn from
    the problem's region, or is any table or row of binaries. By default they are all three
    families, or the list that the bank was made for. `signal_approximant` is a `Model` or any of
    PyCBC's approximants; by default, signals follow the problem's models. With a `population`,
    columns or a file, the summary also has the detection volume kept of it.

    Parameters
    ----------
    bank, problem
        The templates, and the signals that they should recover. A bank of ours needs no problem,
        unless its model is your own. If the problem's region is the bank's own, whatever else the
        bank was made for is tested too.
    count, seed
        Signals in each family, and their random seed.
    exact
        Whether every fitting factor is by the reference match. Otherwise a sample is, and all are
        only if the fast match disagrees with that.
    detectors
        Spectra in each of which the signals are matched as well; by default, the bank's own.
    coverage_of
        Whose coverage decides the verdict: every family of the "region", or the "population"
        alone, which by default is the uniform family. If None, what the bank promised.
    required_coverage
        The share of each verified family that must be covered; by default, the bank's own.

    Returns
    -------
    Verification
        Its `summary` is as in the JSON report, `signals` has a column for each result, and `passed`
        is None if nothing decides that. A notebook shows its verdict, and `plots()` its figures.

    Examples
    --------
    >>> found = diffbank.verify(bank, signals=["uniform", "edges"], count=1000)
    >>> found.summary["coverage"] >= 0.99, len(found.signals["fitting_factor"])
    (True, 2000)
    """
    check_coverage_of(coverage_of)
    bank = without_false_claims(bank)
    record = record_of(bank)
    own = given_or_recorded(problem, bank)
    detectors, sources = [*map(as_spectrum, detectors)], None
    if population is not None:
        model = None if signal_approximant is None else name_for_signals(signal_approximant)
        sources = Population.read(population, own, VERIFYING_STREAM + seed, model)
    first = _first_target(record, own, signals, coverage_of, sources).posed()
    if record is None:
        request = Request([first], detectors)
    elif region_record(record.regions[0]) == region_record(own.region) and not is_table(signals):
        request = Request.from_record(record, first, detectors)
    else:
        request = Request([first], detectors or detectors_of(record, own))
    if record and record.has_detectors and not request.detectors:
        log.warning("The bank was made for each of several detectors; only one spectrum is given.")
    asked: Any = FAMILIES if signals is None else [signals] if isinstance(signals, str) else signals
    drawn = {}
    for target in request.all_targets:
        draws = [asked] if is_table(asked) else target.signals.draw(list(asked), count, seed)
        drawn[target] = concatenate(
            [prepare_signals(target.problem, one, count, seed, signal_approximant) for one in draws]
        )
    weighted = None
    if sources:
        weighted = population_signals(own, sources.sources, count, seed, signal_approximant)
    read = [signals_in_words(next(iter(drawn.values())), None)] if is_table(asked) else []
    read += [sources.in_words()] if sources else []
    return verify_targets(bank, drawn, weighted, exact, required_coverage, read)


def _first_target(
    record: Record | None,
    problem: PreparedProblem,
    signals: Any,
    coverage_of: str | None,
    sources: Population | None,
) -> Target:
    """Return the bank's first target for this problem, with the signals that are asked for."""
    is_own_region = record and region_record(record.regions[0]) == region_record(problem.region)
    kind: SignalSet | None  # None for those that the bank records
    if is_table(signals) or coverage_of == "region":
        kind = WholeRegion()
    elif record and record.has_own_population(0):
        kind = sources
    elif coverage_of:
        kind = sources or Uniform()
    elif record and record.is_list(0) and not (is_own_region and signals is None):
        kind = WholeRegion()
    else:
        kind = None
    if record is None:
        return Target(problem, kind or WholeRegion(), placement="other")
    target = record.target(0, problem, kind)
    # A list's coverage says nothing of other signals.
    return replace(target, placement="other") if kind and record.is_list(0) else target


@remembering()
def verify_targets(
    bank: Bank,
    signals: Mapping[Target, Table],
    sources: Table | None = None,
    exact: bool = False,
    required: float | None = None,
    read: Sequence[str] = (),
) -> Verification:
    """Return how the bank does on each target's signals, which `prepare_signals` has made.

    `sources` are from `population_signals`, for the first target's problem. `read` says in words
    which signals the user gave.
    """
    targets, parts, checks = list(signals), [], []
    problem, record = targets[0].problem, record_of(bank)
    with threadpool_limits(1):
        stored = stored_bank(bank, problem)
        for target, table in signals.items():
            share = _held_to(target) if required is None else required
            results, check = _results(bank, target, table, exact, share, stored)
            parts.append(results)
            checks.append(check)
        volume = (
            {}
            if sources is None
            else {"population": volume_kept(bank, problem, sources, exact, stored)}
        )
    results = concatenate(parts)
    if "mode_array" in results and (results["mode_array"] < 0).any():
        results["mode_array"] = np.array([mode_text(code) for code in results["mode_array"]])
    summary = summarise_bank(bank, [target.problem.region for target in targets])
    summary |= summarise_signals(results) | volume
    summary["reference_check"] = {
        "signals": sum(check["signals"] for check in checks),
        "all_signals": all(check["all_signals"] for check in checks),
        "largest_difference": max(check["largest_difference"] for check in checks),
    }
    if stored:
        summary["stored_waveforms"] = stored.summary()
    if (faults := sub_bank_faults(bank)) is not None:
        summary["sub_banks"] = faults
    if part := part_of(bank):
        summary["part_of"] = {key: str(x) if isinstance(x, Path) else x for key, x in part.items()}
    summary["demands"] = [_described(*pair) for pair in zip(targets, parts)]
    summary["coverage_of"] = targets[0].signals.coverage_of
    summary["coverage_promised"] = record is None or record.is_promised
    summary["judged_families"] = [x for one in summary["demands"] for x in one["judged_families"]]
    summary["read"] = list(read)
    summary["sample_rate"], summary["lowest_sample_rate"] = problem.sample_rate, None
    if not problem.sample_rate:
        families = by_family(signals[targets[0]])
        typical = families.get("uniform", signals[targets[0]])
        summary["lowest_sample_rate"] = lowest_sample_rate(problem, typical)
    passed, verdict = verdict_on(summary, required)
    return Verification(summary, results, verdict, problem.f_low, passed)


def _held_to(target: Target) -> float:
    """Return the coverage to require: a cover's own, and of any other bank the usual one."""
    return target.coverage if target.placement == "cover" else USUAL_COVERAGE


def _described(target: Target, results: Table) -> dict[str, Any]:
    """Return a target as the JSON report has it."""
    families = list(by_family(results))
    verified = [name for name in families if name == target.named(target.signals.family or "")]
    return {
        "label": target.label,
        "problem": target.problem.record(),
        "families": families,
        "judged_families": verified or families,  # signals that were given, whatever was promised
        "coverage": _held_to(target),
        "is_own_coverage": target.placement == "cover",
        "all_signals": target.signals.count < math.inf,
        "worst_match_floor": target.worst_match,
    }


def _results(
    bank: Bank,
    target: Target,
    signals: Table,
    exact: bool,
    required: float,
    stored: StoredBank | None,
) -> tuple[Table, dict[str, Any]]:
    """Return a target's signals with their fitting factors, and how the reference checked those."""
    problem = target.problem
    log.info("Matching %d signals with %d templates.", row_count(signals), len(bank))
    factor, template, check = fitting_factors(
        bank, problem, signals, exact, required, stored, target.last_end
    )
    families, which = np.unique(signals["family"], return_inverse=True)
    return {name: signals[name] for name in signals if name not in ("model", "f_final")} | {
        "family": np.array([target.named(name) for name in families])[which],
        "fitting_factor": factor,
        "min_match": problem.minimal_match(signals),
        "template": template,
        "loudness": _loudness(problem, signals),
    }, check


def _loudness(problem: PreparedProblem, signals: Table) -> Column:
    """Return the optimal SNR at one distance, relative to the loudest signal's."""
    loudness = optimal_snrs(problem, signals)
    return loudness / (loudness.max() or 1.0)
