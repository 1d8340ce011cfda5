"""What a finished bank gives a search: the volume that a budget bought, and seconds of warning."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank
from ..core.arrays import Table
from ..core.parameters import concatenate, is_set, row_count, take
from ..matching.snr import snrs_in_band_and_whole
from ..outputs.columns import as_written
from ..problem.population import PRIOR_DRAWS, with_all_parameters
from ..problem.prepared import PreparedProblem
from ..request.request import Request
from ..request.target import Target
from ..verification.fresh_signals import draw_signals, population_signals, volume_kept
from ..waveforms.durations import inspiral_durations
from .checkpoints import RunState

_SIGNALS = 1000
_UNIFORM_SOURCES = 20_000
_RANGE = (0, 0.5, 1)  # the least, the median and the most


def cover_alone(request: Request, targets: list[Target], state: RunState) -> Bank:
    """Return the rows that the covers need, before a budget adds any."""
    seeds, parts = request.seeds, []
    kept = np.full(seeds.count, not seeds.prune)
    for index, task in enumerate(state.plan):
        if not task.extra:
            is_seed = is_set(own := state.outcomes[index].templates, "seed_number")
            kept[own.get("seed_number", own["mass1"])[is_seed].astype(int) - 1] = True
            parts.append(as_written(targets[task.target], take(own, ~is_seed)))
    return Bank(concatenate([*parts, take(seeds.rows, kept)]))


def volume_bought(request: Request, target: Target, bank: Bank, cover: Bank) -> dict[str, Any]:
    """Return the detection volume that the bank keeps of the budget's sources, as verify would.

    `of_cover` is that of the cover alone, on the same sources, unless it has no rows or all.
    """
    problem, seed = PreparedProblem(target.problem.asked), request.random_seed
    population: Table | None = target.signals.weighted or (
        request.budget.population if request.budget else None
    )
    with threadpool_limits(1):
        if population is None:
            count = round(target.space.affordable(_UNIFORM_SOURCES))
            population = draw_signals(target.space, ["uniform"], count, seed)
            del population["family"]
            population["weight"] = np.ones(row_count(population))
        elif "approximant" not in population:
            population = with_all_parameters(problem.whole_chart, population, PRIOR_DRAWS)
        count = round(target.space.affordable(_SIGNALS))
        sources = population_signals(problem, population, count, seed)
        found = volume_kept(bank, problem, sources, False, None)
        if 0 < len(cover) < len(bank):
            kept = volume_kept(cover, problem, sources, False, None)["volume_kept"]
            found["of_cover"] = {"templates": len(cover), "volume_kept": kept}
    return found


def early_warning(target: Target) -> dict[str, Any]:
    """Return the `seconds` from a target's cutoff to the merger, and the `snr_share` before it.

    Each is the least, the median and the most over the region. The seconds are PyCBC's estimate,
    by which PyCBC Live dates its candidates.
    """
    problem = target.problem
    table = problem.chart.parameters(target.space.typical(_SIGNALS))
    in_band, whole = snrs_in_band_and_whole(problem, table)
    seconds = inspiral_durations(table | {"f_lower": np.full(len(whole), problem.f_upper)})
    return {
        "seconds": np.quantile(np.maximum(seconds, 0), _RANGE).tolist(),
        "snr_share": np.quantile(in_band / whole, _RANGE).tolist(),
    }
