"""Judging a bank on signals that played no part in making it."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Column, Table
from ..bank import Bank
from ..columns import as_columns, is_table
from ..errors import InputError, misspelt
from ..io.atomic import PathLike
from ..io.injections import injections_of
from ..io.source_names import our_name
from ..markup import html_table
from ..matching.loudness import optimal_snrs
from ..matching.starts import Starts
from ..matching.trial import space_of, tried
from ..noise.spectrum import Spectrum
from ..parameters import concatenate, mode_text, row_count
from ..problem.priors.population import note_absent_parameters, read_population
from ..problem.priors.prior import region_from_record
from ..problem.problem import Problem
from ..problem.rows.foreign import signals_of
from ..problem.rows.models import name_for_signals, waveform_named
from ..waveforms.model import Model
from ..waveforms.registry import USER_MODEL
from ..waveforms.remembering import remembering
from .demands import Demand, further_demands
from .fitting import fitting_factors
from .promises import JUDGING_STREAM, Promise, promise_to_test
from .signals import FAMILIES, draw_signals
from .stored import StoredBank, stored_bank
from .summary import (
    by_family,
    promised_coverage,
    summarise_bank,
    summarise_signals,
    varied_parameters,
)
from .tables import as_text, family_rows
from .verdict import verdict_on
from .volume import capped, population_signals, volume_kept

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESULTS = ("family", "fitting_factor", "min_match", "template", "loudness")

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Verification:
    """`summary` is what the JSON report holds. `signals` has a column for each parameter, and
    `family`, `fitting_factor`, `min_match`, `template` (the best row) and `loudness`."""

    summary: dict[str, Any]
    signals: Table
    verdict: Sequence[str] = ()
    f_low: float = 30.0

    def __repr__(self) -> str:
        return "\n".join([*self.verdict, as_text(family_rows(self.summary))])

    def _repr_html_(self) -> str:
        verdict = "<br>".join(map(escape, self.verdict))
        return f"<p>{verdict}</p>{html_table(family_rows(self.summary))}"

    def plots(self) -> "dict[str, Figure]":
        """Matplotlib figures: the "distribution" of fitting factors, a "map" of the missed signals,
        and the factors against the "parameters"."""
        from .. import plots

        return {
            "distribution": plots.distribution_plot(by_family(self.signals)),
            "map": plots.coverage_map(self.signals, self.f_low),
            "parameters": plots.parameters_plot(self.signals, varied_parameters(self.signals)),
        }


def verify(
    bank: Bank,
    problem: Problem,
    *,
    signals: Sequence[str] | Mapping[str, Column] = FAMILIES,
    count: int = 2000,
    seed: int = 0,
    signal_approximant: str | Model | None = None,
    population: Mapping[str, Column] | PathLike | None = None,
    exact: bool = False,
    detectors: Sequence[Spectrum] = (),
    coverage_of: str | None = None,
) -> Verification:
    """Find the fitting factors of signals with a bank from any generator.

    `signals` names families ("metric", "uniform", "edges"), of which `count` each are drawn from
    the problem's region, or is any table or row of binaries. `signal_approximant` is a `Model` or
    any of PyCBC's approximants; by default, signals follow the problem's models.
    With a `population`, columns or a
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
    detectors
        Spectra in each of which the signals are matched as well. If the problem's region is the
        bank's own, any others that the bank was made for are tested too.
    coverage_of
        Whose coverage decides the verdict: every family of the "region", or the "population"
        alone, which by default is the uniform family. If None, what the bank promised.

    Returns
    -------
    Verification
        Its `summary` is as in the JSON report, and `signals` has a column for each result. A
        notebook shows its verdict, and `plots()` gives its figures.

    Examples
    --------
    >>> found = diffbank.verify(bank, problem, signals=["uniform", "edges"], count=1000)
    >>> found.summary["coverage"] >= 0.99, len(found.signals["fitting_factor"])
    (True, 2000)
    """
    sources = table = None
    if population is not None:
        table = read_population(population, problem.region.parameters(), JUDGING_STREAM + seed)
        sources = population_signals(problem, table, count, seed, signal_approximant)
    promise, drawing = Promise(), (signals, count, seed, signal_approximant)
    if coverage_of or not is_table(signals):
        promise = promise_to_test(bank.provenance, problem, coverage_of, table, seed)
    return judge(
        bank,
        problem,
        promised_signals(problem, promise, *drawing),
        sources=sources,
        exact=exact,
        further=further_signals(bank, problem, promise, detectors, *drawing),
        promise=promise,
    )


def promised_signals(
    problem: Problem,
    promise: Promise,
    signals: Any,
    count: int,
    seed: int,
    approximant: str | Model | None,
) -> Table:
    """As `prepare_signals`, and with the family that is promised among any that are drawn."""
    tables = [prepare_signals(problem, signals, count, seed, approximant)]
    if promise.family and not is_table(signals) and promise.family not in tables[0]["family"]:
        own = promise.signals(count, seed) if promise.population else [promise.family]
        tables.insert(0, prepare_signals(problem, own, count, seed, approximant))
    return concatenate(tables)


def further_signals(
    bank: Bank,
    problem: Problem,
    promise: Promise,
    detectors: Sequence[Spectrum],
    signals: Any,
    count: int,
    seed: int,
    approximant: str | Model | None,
) -> list[Demand]:
    """The bank's other demands, each with signals that are ready to judge."""
    record = bank.provenance
    if record.get("detector_digests") and not detectors:
        log.warning("The bank was made for each of several detectors; only one spectrum is given.")
    is_own = (
        "region" in record
        and region_from_record(record["region"]).record() == problem.region.record()
    )
    records = record.get("other_regions", ()) if is_own else ()
    if is_table(signals) and not record.get("cover_signals"):  # such a bank has no other test
        records = ()
    remedy = "To test one region alone, give its bounds; or give the signals."
    found = []
    own = Demand(problem, promise=promise)
    for one in further_demands(own, records, detectors, remedy, JUDGING_STREAM + seed):
        source = (
            signals if one.problem.region is problem.region or not is_table(signals) else FAMILIES
        )
        source = source if one.signals is None else one.signals
        table = promised_signals(one.problem, one.promise, source, count, seed, approximant)
        labelled = np.char.add(table["family"], f" ({one.label})")
        found.append(one._replace(signals=table | {"family": labelled}))
    return found


def prepare_signals(
    problem: Problem,
    signals: Sequence[str] | Mapping[str, Column],
    count: int,
    seed: int,
    approximant: str | Model | None,
) -> Table:
    name = None if approximant is None else name_for_signals(approximant)
    with threadpool_limits(1):
        if are_given := is_table(signals):
            table = under_pycbcs_names(columns := as_columns(signals), problem, name)
            family = columns.get("family", np.full(row_count(table), "injections"))
        else:
            table = draw_signals(
                space_of(tried(problem)),
                [signals] if isinstance(signals, str) else list(signals),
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
        if "approximant" in table or are_given:
            table = signals_of(table, problem)
        else:
            table = Starts(replace(problem, keep_snr=None, cap_duration=None)).completed(table)
            table["approximant"] = problem.waveforms.names(table)
        return capped(problem, table) | {"family": family}


def under_pycbcs_names(
    columns: Mapping[str, Column], problem: Problem, approximant: str | None
) -> Table:
    given = {name: columns[name] for name in columns if name not in _RESULTS}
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
    further: Sequence[Demand] = (),
    promise: Promise = Promise(),  # noqa: B008
) -> Verification:
    demands, parts, checks = [Demand(problem, "", signals, promise), *further], [], []
    with threadpool_limits(1):
        share = promised_coverage(bank.provenance) if required is None else required
        stored = stored_bank(bank, problem)
        for demand in demands:
            assert demand.signals is not None
            results, check = _results(bank, demand.problem, demand.signals, exact, share, stored)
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
    summary = summarise_bank(bank, [one.problem.region for one in demands if check_region])
    summary |= summarise_signals(results) | volume
    summary["reference_check"] = {
        "signals": sum(check["signals"] for check in checks),
        "all_signals": all(check["all_signals"] for check in checks),
        "largest_difference": max(check["largest_difference"] for check in checks),
    }
    if stored:
        summary["stored_waveforms"] = stored.summary()
    summary["demands"] = [
        {"label": one.label, "problem": one.problem.record(), "families": list(by_family(part))}
        for one, part in zip(demands, parts)
    ]
    summary["coverage_of"] = promise.of
    summary["judged_families"] = [
        name for one, part in zip(demands, parts) for name in _judged(one.promise, by_family(part))
    ]
    verdict = verdict_on(summary, required, bank.provenance)[1]
    return Verification(summary, results, verdict, problem.f_low)


def _judged(promise: Promise, families: Iterable[str]) -> list[str]:
    """Signals that were given are judged, whatever was promised."""
    promised = [name for name in families if name.partition(" (")[0] == promise.family]
    return promised or list(families)


def _results(
    bank: Bank,
    problem: Problem,
    signals: Table,
    exact: bool,
    required: float,
    stored: StoredBank | None,
) -> tuple[Table, dict[str, Any]]:
    log.info("Matching %d signals with %d templates.", row_count(signals), len(bank))
    factor, template, check = fitting_factors(bank, problem, signals, exact, required, stored)
    return {name: signals[name] for name in signals if name not in ("model", "f_final")} | {
        "fitting_factor": factor,
        "min_match": problem.minimal_match(signals),
        "template": template,
        "loudness": _loudness(problem, signals),
    }, check


def _loudness(problem: Problem, signals: Table) -> Column:
    """The optimal SNR at one distance, relative to the loudest signal's."""
    loudness = optimal_snrs(problem, signals)
    return loudness / (loudness.max() or 1.0)
