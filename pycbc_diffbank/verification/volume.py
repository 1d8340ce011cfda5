"""The detection volume that a bank keeps of a population."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Table
from ..bank import Bank
from ..errors import InputError
from ..fitting.factors import fitting_factors
from ..fitting.stored import StoredBank
from ..matching.loudness import optimal_snrs
from ..matching.starts import audible
from ..parameters import row_count, take
from ..problem.prepared import PreparedProblem
from ..problem.priors.population import note_absent_parameters, resampled, sample_size
from ..problem.rows.durations import capped
from ..problem.rows.foreign import signals_of
from ..problem.rows.models import name_for_signals
from ..waveforms.model import Model

_SOURCES = 1000, 400_000  # at least, and at most


def seconds_for_rows(problem: PreparedProblem, table: Table) -> float:
    """What one costs. Rows that are not the problem's own are never interpolated."""
    return max((group.waveform.seconds for group in problem.waveforms.groups(table)), default=1.0)


def detections(problem: PreparedProblem, population: Table, rng: np.random.Generator) -> Table:
    """The sources as signals, each with a `weight` that includes the volume it is seen in."""
    note_absent_parameters(population, problem.parameters)
    sources = signals_of(population, problem) | {"weight": population["weight"]}
    sources = resampled(sources, sample_size(seconds_for_rows(problem, sources), *_SOURCES), rng)
    sources = capped(problem, take(sources, audible(problem, sources)))
    snr = optimal_snrs(problem, sources) if row_count(sources) else np.zeros(0)
    if not snr.any():
        raise InputError("No source of the population reaches into the band. Check its masses.")
    sources["weight"] = sources["weight"] * (snr / snr.max()) ** 3
    return take(sources, sources["weight"] > 0)


def population_signals(
    problem: PreparedProblem,
    population: Table,
    count: int,
    seed: int,
    approximant: str | Model | None = None,
) -> Table:
    """At most `count` sources to judge on. Each has a `weight`, and a `variance` that it adds to a
    weighted mean, per unit of its own squared deviation."""
    rng = np.random.default_rng([seed, 2**29])
    if approximant:
        population = population | {
            "approximant": np.full(row_count(population), name_for_signals(approximant))
        }
    with threadpool_limits(1):
        sources = detections(problem, population, rng)
    share = sources["weight"] / sources["weight"].sum()
    if len(share) <= count:
        return sources | {"weight": share, "variance": share**2}
    drawn = resampled(sources | {"share": share}, count, rng)
    part = drawn["weight"] / count
    # Both the draw and the population's own sample are finite.
    variance = part * (1 / count + drawn.pop("share"))
    return drawn | {"weight": part, "variance": variance}


def volume_kept(
    bank: Bank, problem: PreparedProblem, sources: Table, exact: bool, stored: StoredBank | None
) -> dict[str, Any]:
    """Of signals from `population_signals`."""
    signals = {name: column for name, column in sources.items() if name != "variance"}
    cubes = fitting_factors(bank, problem, signals, exact, stored=stored).factors ** 3
    kept = float(sources["weight"] @ cubes)
    return {
        "volume_kept": kept,
        "volume_kept_error": float(np.sqrt(sources["variance"] @ (cubes - kept) ** 2)),
        "signals": len(cubes),
    }
