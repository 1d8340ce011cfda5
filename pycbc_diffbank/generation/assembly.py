"""From finished slabs to a bank with its provenance."""

from collections import Counter
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import Indices, Table
from ..bank import Bank, physical_columns
from ..errors import described
from ..parameters import MASSES_AND_SPINS, chirp_scale, concatenate, is_set, row_count, take
from ..placement.outcome import Outcome
from ..problem.problem import Problem
from ..tables import by_pieces, gathered, is_compact
from ..verification.promises import Promise
from ..version import __version__
from .columns import ends_with_band, representative, search_columns
from .job import Job
from .lineage import with_lineage
from .rounding import keep_apart
from .search_options import search_needs
from .state import RunState

_LIBRARIES = ("jax", "numpy", "pycbc", "lalsuite", "ripplegw")


def kept_seeds(job: Job, outcomes: list[Outcome]) -> Indices:
    """In their order."""
    if not job.prune_seed:
        return np.arange(row_count(job.seed_templates))
    numbers = [outcome.templates.get("seed_number", np.empty(0)) for outcome in outcomes]
    return np.unique(np.concatenate([part[part > 0] for part in numbers])).astype(int) - 1


def new_count(outcomes: list[Outcome]) -> int:
    return sum(int((~is_set(one.templates, "seed_number")).sum()) for one in outcomes)


def size_so_far(job: Job, state: RunState) -> int:
    outcomes = state.final_outcomes()
    return len(kept_seeds(job, outcomes)) + new_count(outcomes)


def _rows(job: Job, seeds: Table, outcomes: list[Outcome]) -> Table:
    """The seeds, then the new templates by rising chirp mass. It empties the outcomes as it goes,
    as a vast bank would not fit in memory twice."""
    wanted = {*job.problem.template_parameters, *MASSES_AND_SPINS, "model", "f_lower"}

    def new_in(placed: Table) -> Table:
        new = take(placed, ~is_set(placed, "seed_number"))
        names = wanted
        if (new["model"] < 0).any():  # those of another region, which are as they will be written
            names = {*physical_columns(new), "model", "f_lower", "f_final"}
        return {x: new[x] for x in new if x in names} | {
            "approximant": job.problem.waveforms.names(new)
        }

    firsts = (
        take(one.templates, np.flatnonzero(~is_set(one.templates, "seed_number"))[:1])
        for one in outcomes
    )
    blank = take(concatenate([take(seeds, slice(1)), *map(new_in, firsts)]), slice(0))

    def new_of(outcome: Outcome) -> Table:
        new = concatenate([blank, new_in(outcome.templates)])
        outcome.templates.clear()
        return new

    count, first = new_count(outcomes), new_of(outcomes[0])
    parts = chain([concatenate([seeds, first])], map(new_of, outcomes[1:]))
    table = gathered(parts, row_count(seeds) + count)
    new = take(table, slice(row_count(seeds), None))
    order = np.argsort(by_pieces(lambda rows: {"": -chirp_scale(rows)}, new)[""], kind="stable")
    for column in new.values():
        if not is_compact(column):
            column[:] = column[order]
    return table


def assemble(job: Job, state: RunState, findings: dict[str, Any]) -> Bank:
    """This uses up the state's templates."""
    outcomes = state.final_outcomes()
    kept = kept_seeds(job, outcomes)
    seeds = take(job.seed_templates, kept)
    table = _rows(job, seeds, outcomes)
    keep_apart(table, row_count(seeds), job.problem.region)
    sample = representative(table)
    tallies = [tally for outcome in outcomes for tally in outcome.tallies]
    worst = [outcome.worst for outcome in outcomes if outcome.worst]
    bank = Bank(
        search_columns(job.problem, table),
        state.settings
        | state.budget
        | findings
        | {
            "generator": "pycbc_diffbank",
            "ends_with_band": ends_with_band(job.problem, table),
            "search_needs": described(lambda: search_needs(job.problem, sample), {}),
            "versions": described(_versions, {"pycbc_diffbank": __version__}),
            "seed_templates": row_count(seeds),
            "hole_search": dict(sum((Counter(outcome.search) for outcome in outcomes), Counter())),
            "measured_coverage": _measured(tallies, job.promise),
            "worst_match": described(
                lambda: min(worst, key=partial(_margin, job.problem), default=None), None
            ),
        },
    )
    return with_lineage(bank, job.lineage, kept)


def _versions() -> dict[str, str | None]:
    # Numba is not used, but programs written for 1.0 may look it up.
    found: dict[str, str | None] = {"pycbc_diffbank": __version__, "numba": None}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = None
    if found["lalsuite"] is None:  # conda has its parts as packages of their own
        with suppress(ImportError):
            found |= {name: import_module(name).__version__ for name in ("lal", "lalsimulation")}
    return found


def _margin(problem: Problem, found: dict[str, float]) -> float:
    table = {name: np.array([value]) for name, value in found.items()}
    return float(found["match"] - problem.minimal_match(table)[0])


def _measured(tallies: list[dict[str, Any]], promise: Promise) -> dict[str, Any]:
    """The first figures are of the signals that the coverage was asked for."""
    own = [tally for tally in tallies if tally["family"] == promise.family]
    promised = own or tallies
    return _share(promised) | {
        "families": {
            family: _share([tally for tally in tallies if tally["family"] == family])
            for family in dict.fromkeys(tally["family"] for tally in tallies)
        },
        "lowest": min(
            (tally for tally in promised if tally["points"]),
            key=lambda tally: tally["covered"] / tally["points"],
            default=None,
        ),
        "left_out": [
            {"chirp_mass": tally["chirp_mass"], "share": tally["weight"]}
            for tally in own
            if not tally["points"]
        ],
    }


def _share(tallies: list[dict[str, Any]]) -> dict[str, Any]:
    """A tally weighs as much as its points, unless it says otherwise."""
    covered, points = (np.array([x[name] for x in tallies], int) for name in ("covered", "points"))
    weights = np.array([tally.get("weight", tally["points"]) for tally in tallies], float)
    weights /= weights.sum() or 1.0
    shares, counts = covered / np.maximum(points, 1), np.maximum(points, 1)
    error = np.sqrt(weights**2 @ (shares * (1 - shares) / counts))
    return {"coverage": float(weights @ shares), "error": float(error), "points": int(points.sum())}
