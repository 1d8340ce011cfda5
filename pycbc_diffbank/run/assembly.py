"""From finished slabs to a bank with its provenance."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from itertools import chain
from typing import Any

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import Indices, Table
from ..core.errors import described
from ..core.parameters import (
    MASSES_AND_SPINS,
    chirp_scale,
    concatenate,
    is_set,
    physical_columns,
    row_count,
    take,
)
from ..core.tables import by_pieces, distinct, gathered, is_compact
from ..outputs.columns import representative, search_columns, search_needs, without_needless_ends
from ..outputs.writing import keep_apart
from ..placement.outcome import Outcome
from ..request.request import Request, Seeds
from ..request.seeds import with_seed_metadata
from ..request.target import Target
from ..version import __version__
from .checkpoints import RunState

_TARGET = "of target"  # no parameter has such a name
_LIBRARIES = ("jax", "numpy", "pycbc", "lalsuite", "ripplegw")


def kept_seeds(seeds: Seeds, outcomes: list[Outcome]) -> Indices:
    """Return the rows of the seeds that stay in the bank, in their order."""
    if not seeds.prune:
        return np.arange(seeds.count)
    numbers = [outcome.templates.get("seed_number", np.empty(0)) for outcome in outcomes]
    return np.unique(np.concatenate([part[part > 0] for part in numbers])).astype(int) - 1


def new_count(outcomes: list[Outcome]) -> int:
    """Return how many of the outcomes' templates are not seeds."""
    return sum(int((~is_set(one.templates, "seed_number")).sum()) for one in outcomes)


def size_so_far(seeds: Seeds, state: RunState) -> int:
    """Return the size of the bank that the finished tasks make."""
    outcomes = state.final_outcomes()
    return len(kept_seeds(seeds, outcomes)) + new_count(outcomes)


def _rows(targets: Sequence[Target], seeds: Table, state: RunState) -> Table:
    """Return the seeds, then the new templates by rising chirp mass, each with its `target`.

    It empties the outcomes as it goes, as a vast bank would not fit in memory twice.
    """
    outcomes = state.final_outcomes()

    def new_in(placed: Table, index: int) -> Table:
        new, problem = take(placed, ~is_set(placed, "seed_number")), targets[index].problem
        names = {*problem.template_parameters, *MASSES_AND_SPINS, "model", "f_lower"}
        if (new["model"] < 0).any():  # those are explicit already
            names = {*physical_columns(new), "model", "f_lower", "f_final"}
        return {name: new[name] for name in new if name in names} | {
            "approximant": problem.waveforms.names(new),
            _TARGET: np.full(row_count(new), index, np.int16),
        }

    indices = [task.target for task in state.plan[: len(outcomes)]]
    seeds = seeds | {_TARGET: np.full(row_count(seeds), -1, np.int16)}
    firsts = (
        take(one.templates, np.flatnonzero(~is_set(one.templates, "seed_number"))[:1])
        for one in outcomes
    )
    blank = take(concatenate([take(seeds, slice(1)), *map(new_in, firsts, indices)]), slice(0))

    def new_of(outcome: Outcome, index: int) -> Table:
        new = concatenate([blank, new_in(outcome.templates, index)])
        outcome.templates.clear()
        return new

    count, first = new_count(outcomes), new_of(outcomes[0], indices[0])
    parts = chain([concatenate([seeds, first])], map(new_of, outcomes[1:], indices[1:]))
    table = gathered(parts, row_count(seeds) + count)
    new = take(table, slice(row_count(seeds), None))
    order = np.argsort(by_pieces(lambda rows: {"": -chirp_scale(rows)}, new)[""], kind="stable")
    for column in new.values():
        if not is_compact(column):
            column[:] = column[order]
    return table


def assemble(
    request: Request, targets: Sequence[Target], state: RunState
) -> tuple[Bank, dict[str, Any]]:
    """Return the bank without a record, and what placing it has found. `targets` are in the order
    of the plan. This uses up the state's templates."""
    outcomes = state.final_outcomes()
    kept = kept_seeds(request.seeds, outcomes)
    table = _rows(targets, take(request.seeds.rows, kept), state)
    keep_apart(table, len(kept), *(target.problem.region for target in request.targets))
    owners, parts, needs = table.pop(_TARGET), [], dict[str, Any]()
    for index in distinct(owners).tolist() or [0]:
        target = targets[max(index, 0)]  # a seed's row names its waveform, so any target will do
        rows = slice(None) if (owners == index).all() else np.flatnonzero(owners == index)
        own = take(table, rows)
        parts.append((rows, search_columns(target.problem, own, target.ends_with_band)))
        find = partial(search_needs, target.problem, representative(own), needs)
        needs = described(find, needs)
    columns = _in_their_rows(parts)
    if not any(target.ends_with_band for target in targets):
        columns = without_needless_ends(columns)
    worst = [
        (one.worst, targets[task.target]) for task, one in zip(state.plan, outcomes) if one.worst
    ]
    findings = {
        "generator": "pycbc_diffbank",
        "search_needs": needs,
        "versions": described(_versions, {"pycbc_diffbank": __version__}),
        "seed_templates": len(kept),
        "hole_search": dict(sum((Counter(outcome.search) for outcome in outcomes), Counter())),
        "worst_match": described(lambda: min(worst, key=_margin)[0] if worst else None, None),
    }
    return with_seed_metadata(Bank(columns), request.seeds.metadata, kept), findings


def _in_their_rows(parts: list[tuple[Any, Table]]) -> Table:
    """Return one table from parts that each give their row numbers."""
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    joined = concatenate([columns for _, columns in parts])
    return {name: joined.pop(name)[order] for name in list(joined)}


def _versions() -> dict[str, str | None]:
    found: dict[str, str | None] = {"pycbc_diffbank": __version__}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = None
    if found["lalsuite"] is None:  # conda has its parts as packages of their own
        with suppress(ImportError):
            found |= {name: import_module(name).__version__ for name in ("lal", "lalsimulation")}
    return found


def _margin(worst: tuple[dict[str, float], Target]) -> float:
    """Return by how much a slab's worst match lies above its minimal match."""
    found, problem = worst[0], worst[1].problem
    table = {name: np.array([value]) for name, value in found.items()}
    return float(found["match"] - problem.minimal_match(table)[0])


def measured_coverage(coverage_counts: list[dict[str, Any]], family: str | None) -> dict[str, Any]:
    """Return the coverage counts in sum. The first figures are of this family, or else of all."""
    own = [counted for counted in coverage_counts if counted["family"] == family]
    promised = own or coverage_counts
    return _share(promised) | {
        "families": {
            name: _share([counted for counted in coverage_counts if counted["family"] == name])
            for name in dict.fromkeys(counted["family"] for counted in coverage_counts)
        },
        "lowest": min(
            (counted for counted in promised if counted["points"]),
            key=lambda counted: counted["covered"] / counted["points"],
            default=None,
        ),
        "left_out": [
            {"chirp_mass": counted["chirp_mass"], "share": counted["weight"]}
            for counted in own
            if not counted["points"]
        ],
    }


def shortfall(record: Mapping[str, Any]) -> str:
    """Return in words how a finished bank has missed its coverage; empty if it has not."""
    lowest = record["measured_coverage"]["lowest"]
    if not (record["hole_search"].get("short_slabs") and lowest):
        return ""
    if (share := lowest["covered"] / lowest["points"]) >= record["coverage"]:
        return ""  # Only the audit's margin of error was wanting.
    low, high = lowest["chirp_mass"]
    return (
        f"FAILED: {share:.4f} of the {family_in_words(lowest['family'])} signals of chirp "
        f"mass {low:.4g} to "
        f"{high:.4g} are covered, and further rounds did not help. Give this bank as the seed of "
        "another run, with another random seed."
    )


def _share(coverage_counts: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the coverage of some counts and its error. Each weighs its points, unless it has a
    `weight`.
    """
    covered, points = (
        np.array([x[name] for x in coverage_counts], int) for name in ("covered", "points")
    )
    weights = np.array(
        [counted.get("weight", counted["points"]) for counted in coverage_counts], float
    )
    weights /= weights.sum() or 1.0
    shares, counts = covered / np.maximum(points, 1), np.maximum(points, 1)
    error = np.sqrt(weights**2 @ (shares * (1 - shares) / counts))
    return {"coverage": float(weights @ shares), "error": float(error), "points": int(points.sum())}


def family_in_words(family: str) -> str:
    """Return verify's name for one of the families on which a cover is measured.

    The record keeps the placer's own names. Its "dense" family follows the templates' density, as
    verify's "metric" does, and its "faces" and "corners" are together verify's "edges".
    """
    return re.sub("^(faces|corners)", "edges", re.sub("^dense", "metric", family))
