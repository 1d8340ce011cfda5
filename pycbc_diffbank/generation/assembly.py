"""From finished slabs to a bank with its provenance."""

from importlib.metadata import version
from typing import Any

import numpy as np

from ..arrays import Table
from ..bank import Bank, physical_columns
from ..parameters import chirp_scale, concatenate, row_count, take
from ..placement.paper.statistics import coverage_error
from ..problem.durations import Durations
from ..problem.foreign import search_names
from ..problem.problem import Problem
from ..problem.rows import end_frequencies
from ..version import __version__
from .job import Job
from .state import RunState

_LIBRARIES = ("jax", "numpy", "numba", "pycbc", "lalsuite", "ripplegw")
_ROWS_AT_ONCE = 2**15


def assemble(job: Job, state: RunState) -> Bank:
    """The seeds that are kept, in their order, then the new templates by rising chirp mass."""
    outcomes = [state.outcomes[index] for index in range(len(state.plan))]
    placed = concatenate([outcome.templates for outcome in outcomes])
    numbers = placed.pop("seed_number", np.zeros(row_count(placed))).astype(int)
    seeds = job.seed_templates
    if job.prune_seed:
        seeds = take(seeds, np.sort(numbers[numbers > 0]) - 1)
    new = take(placed, numbers == 0)
    new = take(new, np.argsort(-chirp_scale(new), kind="stable"))
    new["approximant"] = search_names(job.problem, new["model"])
    tallies = [tally for outcome in outcomes for tally in outcome.tallies]
    worst = [outcome.worst for outcome in outcomes if outcome.worst]
    return Bank(
        search_columns(job.problem, concatenate([seeds, new])),
        state.settings
        | {
            "generator": "pycbc_diffbank",
            "versions": {"pycbc_diffbank": __version__}
            | {name: version(name) for name in _LIBRARIES},
            "seed_templates": row_count(seeds),
            "measured_coverage": _measured(tallies),
            "worst_match": min(worst, key=lambda found: _margin(job.problem, found), default=None),
        },
    )


def search_columns(problem: Problem, table: Table) -> Table:
    """The columns that a search reads, from a table with `model`, `f_lower` and `approximant`."""
    durations = np.empty(row_count(table))
    for start in range(0, len(durations), _ROWS_AT_ONCE):
        part = take(table, slice(start, start + _ROWS_AT_ONCE))
        # A seed may start below the band, where durations grow as the Newtonian one does.
        below = np.minimum(part["f_lower"] / problem.f_low, 1) ** (-8 / 3)
        durations[start : start + _ROWS_AT_ONCE] = below * Durations(problem, part).starting_at(
            part["f_lower"]
        )
    ends = end_frequencies(problem, table)
    return physical_columns(table) | {
        "f_lower": table["f_lower"],
        "f_final": np.where(np.isfinite(ends), ends, problem.f_upper),
        "template_duration": durations,
        "approximant": table["approximant"],
    }


def _margin(problem: Problem, found: dict[str, float]) -> float:
    table = {name: np.array([value]) for name, value in found.items()}
    return float(found["match"] - problem.minimal_match(table)[0])


def _measured(tallies: list[dict[str, Any]]) -> dict[str, Any]:
    def share(chosen: list[dict[str, Any]]) -> dict[str, Any]:
        points = sum(tally["points"] for tally in chosen)
        covered = sum(tally["covered"] for tally in chosen) / max(points, 1)
        return {"coverage": covered, "error": coverage_error(covered, points), "points": points}

    families = dict.fromkeys(tally["family"] for tally in tallies)
    return share(tallies) | {
        "families": {
            family: share([tally for tally in tallies if tally["family"] == family])
            for family in families
        },
        "lowest": min(tallies, key=lambda tally: tally["covered"] / tally["points"], default=None),
    }
