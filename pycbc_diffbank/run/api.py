"""The library's calls that make a bank."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..bank.bank import Bank
from ..core.arrays import Column
from ..core.dask_workers import Credentials
from ..core.errors import InputError
from ..core.files import PathLike, check_outputs
from ..core.tables import as_columns
from ..core.workers import SCHEDULER_TIMEOUT, Resources
from ..noise.spectrum import Spectrum, as_spectrum, below_roll_off
from ..placement.forecast import Forecast
from ..problem.prepared import PreparedProblem
from ..problem.problem import Problem
from ..problem.rules import ModelChoice, parameters_of
from ..request.asking import make_request
from ..request.request import Request
from ..request.signal_sets import SignalList
from ..searches.rows import ANY_REGION, model_of_signals
from ..signals.reading import read_signals
from ..verification.fresh_signals import under_pycbcs_names
from .checkpoints import Checkpoint, checkpoints_model
from .run import MAX_TEMPLATES, Run


def generate(
    problem: Problem | Request | None = None,
    *,
    placement: str = "cover",
    coverage: float | None = None,
    n_eff: int | None = None,
    seed: int = 0,
    seed_banks: Sequence[Bank] = (),
    prune_seed: bool = False,
    processes: int = 1,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_interval: float = 60.0,
    max_templates: float = MAX_TEMPLATES,
    progress: bool = False,
    scheduler_timeout: float = SCHEDULER_TIMEOUT,
    worst_match: float | None = None,
    num_templates: float | None = None,
    population: Mapping[str, Column] | PathLike | None = None,
    replace_region: bool = False,
    restart_seed: bool = False,
    detectors: Sequence[Spectrum] = (),
    compression_tolerance: float | None = None,
    coverage_of: str | None = None,
    tls_files: Sequence[PathLike | None] = (),
    cutoffs: Sequence[float] | None = None,
) -> Bank:
    """Build a bank.

    Parameters
    ----------
    problem
        What the bank is for. Without one, it is for all that the first of `seed_banks` was, which
        also supplies the coverage, floor, detectors, cutoffs and budget unless they are given.
    placement
        "cover", or the paper's "random" or "stochastic".
    coverage, n_eff
        The share of signals that must reach the minimal match (0.99 for "cover", else 0.9), and
        the number of effectualness points that measure it (enough to resolve it).
    seed
        One random seed gives one bank, whatever the number of workers.
    seed_banks, prune_seed
        Templates to start from, and whether to drop those of them that are not needed.
    processes, scheduler
        How many processes place slabs, or the address of a Dask scheduler whose workers do.
    checkpoint, checkpoint_interval
        A file to resume from if it exists, and to save to every so many seconds and at the end.
        Delete it once the bank is written.
    max_templates
        A request that is predicted to need more is refused.
    progress
        Whether to show a progress bar.
    scheduler_timeout
        The seconds for which the scheduler may have no worker.
    tls_files
        For a scheduler at tls://, the PEM files of its authority, our certificate and our key.
    worst_match
        Search for holes and fill them until no point below this match is found.
    num_templates, population
        A budget, and the sources on which what the cover leaves of it is allocated: columns with an
        optional `weight`, or a file. By default they are uniform in the region. With
        `prune_seed`, the seeds that serve them least give way to better rows. `math.inf` gives up
        a seed's budget.
    replace_region
        Forget what the seeds were made for. Otherwise that stays covered too.
    restart_seed
        Start the seeds' rows at this problem's lower frequency.
    detectors
        Spectra in each of which the coverage must hold, as well as in the problem's.
    compression_tolerance
        The mismatch to leave room for, if `compress_bank` is to store the waveforms.
    coverage_of
        "region" (the default), for every family of its signals; or "population", for `population`
        alone or else the uniform family. `num_templates` may then be less than a cover.
    cutoffs
        For early warning, frequencies below the problem's `f_upper`. Each gets rows that end there.

    Examples
    --------
    >>> stricter = diffbank.generate(problem, worst_match=0.97, seed=1)
    >>> stricter.provenance["worst_match"]["match"] >= 0.97
    True
    >>> diffbank.generate(seed_banks=[bank]).provenance["seed"]["added"]
    0
    """
    check_outputs([] if checkpoint is None else [checkpoint])
    resources = Resources(
        processes, scheduler, progress, scheduler_timeout, Credentials(*tls_files)
    )
    if isinstance(problem, Problem) and problem.approximant is None:
        problem = replace(problem, approximant=checkpoints_model(checkpoint))
    request = _request(
        problem,
        placement=placement,
        coverage=coverage,
        n_eff=n_eff,
        seed=seed,
        seed_banks=seed_banks,
        prune_seed=prune_seed,
        worst_match=worst_match,
        num_templates=num_templates,
        population=population,
        replace_region=replace_region,
        restart_seed=restart_seed,
        detectors=[*map(as_spectrum, detectors)],
        compression_tolerance=compression_tolerance,
        cutoffs=cutoffs,
        coverage_of=coverage_of,
    )
    run = Run(request, Checkpoint(checkpoint, checkpoint_interval))
    run.check_size(max_templates)
    run.check_memory(resources)
    return run.bank(resources)


def _request(problem: Problem | Request | None, **options: Any) -> Request:
    """Return the request of a problem and options. The commands pass one that they have made."""
    if isinstance(problem, Request):
        return problem
    if problem is not None:
        below_roll_off(problem.spectrum, problem.f_low, problem.f_upper, is_given=True)
    return make_request(None if problem is None else PreparedProblem(problem), **options)


def forecast(
    problem: Problem | Request | None = None,
    *,
    placement: str = "cover",
    coverage: float | None = None,
    seed_banks: Sequence[Bank] = (),
    coverage_of: str | None = None,
    population: Mapping[str, Column] | PathLike | None = None,
) -> Forecast:
    """Predict a bank's `templates`, `cpu_seconds` and `memory_bytes` without placing any.

    They are guesses, and may be off several times, where `known` is false.

    Parameters
    ----------
    problem, placement, coverage, seed_banks, coverage_of, population
        As for `generate`.

    Examples
    --------
    >>> 0.7 < diffbank.forecast(problem).templates / len(bank) < 1.3
    True
    """
    request = _request(
        problem,
        placement=placement,
        coverage=coverage,
        seed_banks=seed_banks,
        coverage_of=coverage_of,
        population=population,
    )
    return Run(request, Checkpoint(None, 0), rough=True).forecast()


def cover_signals(
    signals: Any,
    *,
    spectrum: Spectrum,
    f_low: float,
    f_upper: float,
    min_match: float,
    approximant: ModelChoice | None = None,
    coverage: float | None = None,
    seed: int = 0,
    seed_banks: Sequence[Bank] = (),
    sample_rate: float | None = None,
) -> Bank:
    """Build the smallest bank that can be found to cover some signals, such as posterior samples.

    Parameters
    ----------
    signals
        Any table of binaries or file that `read_signals` takes; or a list of those, as for lensed
        images, each of which is then covered.
    spectrum, f_low, f_upper, min_match, sample_rate
        As for a `Problem`.
    approximant
        The templates' model; by default, that of the signals. It may be a simpler one.
    coverage
        The share of further samples to cover. By default all the signals are covered, and if they
        are close enough to be samples, about 0.99 of further ones.
    seed, seed_banks
        As for `generate`.

    Examples
    --------
    >>> samples = diffbank.sample_metric_density(problem, 20)
    >>> band = {"spectrum": spectrum, "f_low": 40, "f_upper": 512}
    >>> few = diffbank.cover_signals(samples, min_match=0.97, **band)
    >>> diffbank.verify(few, problem, signals=samples).summary["coverage"], len(few) <= 20
    (1.0, True)
    """
    settings: dict[str, Any] = {"f_low": f_low, "f_upper": f_upper, "min_match": min_match}
    settings |= {"sample_rate": sample_rate}
    problem = PreparedProblem(
        Problem(
            region=ANY_REGION, spectrum=spectrum, approximant=approximant or "TaylorF2", **settings
        )
    )
    lists = []
    for given in signals if isinstance(signals, list | tuple) else [signals]:
        if isinstance(given, str | os.PathLike):
            table = read_signals(given, parameters=parameters_of(approximant))
            found = SignalList(table, os.path.abspath(given))
        else:
            found = SignalList(under_pycbcs_names(as_columns(given), problem, None))
        lists.append(
            (problem.but(approximant=approximant or model_of_signals(found.signals)), found)
        )
    if not lists:
        raise InputError("No signals are given.")
    request = make_request(
        lists[0][0],
        lists=lists,
        coverage=coverage,
        seed=seed,
        seed_banks=seed_banks,
    )
    return generate(request)
