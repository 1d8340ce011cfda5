"""Holding a bank to each of its targets: by the reference match on the pairs that decide the
coverage of new templates, and by verify's own fitting factors for seeds and for lists of
signals.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank
from ..core.parameters import chirp_mass, concatenate, row_count, take
from ..matching.fitting import fitting_factors
from ..matching.preparing import (
    PAIRS,
    Agreement,
    CheckedPairs,
    agreement_of,
    join_agreements,
    rows_at,
    space_of,
)
from ..matching.reference import Reference
from ..outputs.columns import as_written
from ..placement.cover.families import Family, Signals
from ..problem.prepared import PreparedProblem
from ..request.request import Seeds
from ..request.target import Target
from ..verification.fresh_signals import FAMILIES, prepare_signals
from ..verification.verdict import by_family
from .checkpoints import RunState

log = logging.getLogger(__name__)


_SLABS = 4  # spread over the region
_SIGNALS_PER_PAIR = 16  # of these, those nearest the minimal match are taken
_NEAREST = 5  # templates that are tried for each
_DOUBTFUL, _RUNNERS_UP = 0.04, 2  # At an error of so much of the mismatch, so many more are tried.
_STREAM = 2**28
_MISSES = 20  # that are expected at the coverage asked for, among the signals that are tried
_FEW, _PLAINLY = 40, 0.15  # So many signals show a failure by so much.


def final_agreement(target: Target, index: int, seed: int, state: RunState) -> Agreement | None:
    """Return fresh signals of a target with their best templates, as those will be written.

    `index` is the target's place in the plan. None if it has placed no template.
    """
    placed = [
        (task.slab, own)
        for task, outcome in zip(state.plan, state.final_outcomes())
        if task.target == index
        and row_count(own := take(outcome.templates, outcome.templates["model"] >= 0))
    ]
    placed.sort(key=lambda entry: entry[0].low)
    places = (
        np.unique(np.linspace(0, len(placed) - 1, _SLABS).round().astype(int)) if placed else ()
    )
    rng, parts = np.random.default_rng([seed, _STREAM]), []
    for slab, templates in (placed[place] for place in places):
        space, wanted = space_of(target.problem, slab), math.ceil(PAIRS / len(places))
        signals, count = (
            Signals(space, target.survey),
            math.ceil(space.affordable(wanted * _SIGNALS_PER_PAIR)),
        )
        points = np.concatenate(
            [
                signals.draw(family, max(count // 2, wanted), rng)
                for family in (Family.DENSE, Family.FACES)
            ]
        )
        embedded, search = space.embed(points), space.index(space.whiten_rows(templates))
        best, mismatch = search.best(
            embedded, search.screening(embedded, _NEAREST), np.zeros(len(points))
        )
        order = np.argsort(np.abs(mismatch / space.allowed(points) - 1))
        if len(rows := order[(best[order] >= 0) & (mismatch[order] < 2 * space.mismatch)][:wanted]):
            these, those = rows_at(space, points[rows]), take(templates, best[rows])
            reference = Reference(target.problem)
            matches = reference.matches(these, as_written(target, those))
            found = agreement_of(space, CheckedPairs(these, those, matches))
            # The fast match's best is the likeliest to be overstated, and another may be truly so.
            doubted = np.flatnonzero(found.errors > _DOUBTFUL)
            near = search.candidates(embedded.take(rows[doubted]), _RUNNERS_UP + 1)
            pair, rank = np.nonzero((near >= 0) & (near != best[rows[doubted], None]))
            if len(pair):
                others = as_written(target, take(templates, near[pair, rank]))
                again = reference.matches(take(these, doubted[pair]), others)
                np.maximum.at(matches, doubted[pair], again)
                found = agreement_of(space, CheckedPairs(these, those, matches))
            parts.append(found)
    return join_agreements(parts) if parts else None


def reference_check(target: Target, found: Sequence[Agreement]) -> dict[str, Any]:
    """Return what the record says of the agreements, with this target's resolution."""
    differences = np.concatenate([[], *(one.fast - one.pairs.matches for one in found)])
    return target.problem.resolution._asdict() | {
        "pairs": len(differences),
        "largest_difference": float(np.abs(differences).max(initial=0)),
        "largest_overstatement": float(differences.max(initial=0)),
    }


def counts_if_met(target: Target, seeds: Seeds, seed: int) -> list[dict[str, Any]]:
    """Return the seeds' coverage counts if they meet the target as verify would verify them, else
    none.
    """
    if (
        target.placement != "cover" or target.worst_match or not seeds.count
    ):  # a floor takes hole searches
        return []
    log.info("Verifying the seed.")
    bank = Bank(as_written(target, seeds.rows))
    # Signals far from every template are slow to verify, so a few are tried first.
    for few, slack in ((True, _PLAINLY), (False, 0.0)):
        coverage_counts = count_covered(bank, target, seed, few)
        if any(x["covered"] < (target.coverage - slack) * x["points"] for x in coverage_counts):
            return []
    return coverage_counts


def count_covered(bank: Bank, target: Target, seed: int, few: bool = False) -> list[dict[str, Any]]:
    """Return how many signals of each verified family the bank covers."""
    problem, loss = PreparedProblem(target.problem.asked), target.problem.stored_loss
    resolving = max(2000, round(_MISSES / max(1 - target.coverage, 1e-9)))
    count = _FEW if few else min(target.n_eff, resolving)
    draws = target.signals.draw(() if target.signals.family else FAMILIES, count, seed, few)
    signals = concatenate([prepare_signals(problem, one, count, seed, None) for one in draws])
    with threadpool_limits(1):
        found = fitting_factors(
            bank, problem, signals, required=target.coverage, last_end=target.last_end
        )
    signals |= {
        "covered": found.factors * (1 - loss) >= problem.minimal_match(signals),
        "chirp_mass": chirp_mass(signals["mass1"], signals["mass2"]),
    }
    return [
        {
            "family": target.named(name),
            "covered": int(own["covered"].sum()),
            "points": row_count(own),
            "chirp_mass": np.quantile(own["chirp_mass"], [0, 1]).tolist(),
        }
        for name, own in by_family(signals).items()
    ]
