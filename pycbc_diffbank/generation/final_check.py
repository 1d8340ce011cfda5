"""Holding a finished bank to the reference match, on the pairs that decide its coverage."""

import math
from typing import Any

import numpy as np

from ..matching.resolution import PAIRS, Agreement, Pairs, agreement_of, joined, rows_at
from ..matching.trial import space_of
from ..parameters import row_count, take
from ..placement.cover.signals import Family, Signals
from ..placement.survey import Survey
from ..reference.match import Reference
from .columns import as_written
from .job import Job
from .state import RunState

_SLABS = 4  # spread over the region
_SIGNALS_PER_PAIR = 16  # of these, those nearest the minimal match are taken
_NEAREST = 5  # templates that are tried for each
_DOUBTFUL, _RUNNERS_UP = 0.04, 2  # At an error of so much of the mismatch, so many more are tried.
_STREAM = 2**28


def final_agreement(job: Job, survey: Survey, state: RunState) -> Agreement | None:
    """Fresh signals and their best templates, as those will be written. None if there are none."""
    placed = [
        (task.slab, own)
        for task, outcome in zip(state.plan, state.final_outcomes())
        if not task.demand
        and row_count(own := take(outcome.templates, outcome.templates["model"] >= 0))
    ]
    placed.sort(key=lambda entry: entry[0].low)
    places = (
        np.unique(np.linspace(0, len(placed) - 1, _SLABS).round().astype(int)) if placed else ()
    )
    rng, parts = np.random.default_rng([job.seed, _STREAM]), []
    for slab, templates in (placed[place] for place in places):
        space, wanted = space_of(job.problem, slab), math.ceil(PAIRS / len(places))
        signals, count = (
            Signals(space, survey),
            math.ceil(space.affordable(wanted * _SIGNALS_PER_PAIR)),
        )
        points = np.concatenate(
            [
                signals.draw(family, max(count // 2, wanted), rng)
                for family in (Family.DENSE, Family.FACES)
            ]
        )
        located, index = space.locate(points), space.index(space.whiten_rows(templates))
        best, mismatch = index.best(
            located, index.screening(located, _NEAREST), np.zeros(len(points))
        )
        order = np.argsort(np.abs(mismatch / space.allowed(points) - 1))
        if len(rows := order[(best[order] >= 0) & (mismatch[order] < 2 * space.mismatch)][:wanted]):
            these, those = rows_at(space, points[rows]), take(templates, best[rows])
            reference = Reference(job.problem)
            matches = reference.matches(these, as_written(job.problem, those))
            found = agreement_of(space, Pairs(these, those, matches))
            # The fast match's best is the likeliest to be overstated, and another may be truly so.
            doubted = np.flatnonzero(found.errors > _DOUBTFUL)
            near = index.candidates(located.take(rows[doubted]), _RUNNERS_UP + 1)
            pair, rank = np.nonzero((near >= 0) & (near != best[rows[doubted], None]))
            if len(pair):
                others = as_written(job.problem, take(templates, near[pair, rank]))
                again = reference.matches(take(these, doubted[pair]), others)
                np.maximum.at(matches, doubted[pair], again)
                found = agreement_of(space, Pairs(these, those, matches))
            parts.append(found)
    return joined(parts) if parts else None


def record_of(job: Job, found: Agreement | None) -> dict[str, Any]:
    """For the bank's provenance."""
    differences = np.zeros(0) if found is None else np.abs(found.fast - found.pairs.matches)
    return job.problem.resolution._asdict() | {
        "pairs": len(differences),
        "largest_difference": float(differences.max(initial=0)),
    }
