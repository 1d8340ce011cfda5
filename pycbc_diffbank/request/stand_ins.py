"""The points of the templates' chart that stand for given signals while those are covered.

Where templates have the signals' own model, a signal's point has its parameters. Otherwise, as with
aligned templates over a precessing posterior, it is the best template that a short search finds.
What that template loses is nearly orthogonal to every change of its parameters, so it is taken off
the mismatch that the point is allowed, and true fitting factors then judge the cover.
"""

import logging
from functools import partial

import numpy as np

from ..arrays import Column, Indices, Points, Table
from ..bank import Bank
from ..fitting.factors import fitting_factors
from ..matching.resolution import rows_at
from ..matching.space import Space
from ..parameters import physical_columns, row_count, take
from ..placement.cover.samples import Samples, blurred
from ..problem.prepared import PreparedProblem
from ..problem.rows.durations import capped
from ..problem.rows.foreign import signals_of
from ..reference.match import Reference
from ..tables import row_keys

_TRIED = 12  # signals, whose own templates tell whether the two models are one
_SAME_MODEL = 0.02  # of the mismatch allowed
_WORTH_A_SEARCH = 0.3  # A signal that loses less of the mismatch allowed keeps its point.
_STRETCHES = 1.0, 1.0, 0.5, 0.25  # of the steps from a signal's best point, in each round
_CANDIDATES_EACH, _CANDIDATES = 16, (1000, 4000)  # in a round; at least, and at most

log = logging.getLogger(__name__)


def samples_of(space: Space, signals: Table, templates: Table, rng: np.random.Generator) -> Samples:
    """Return the distinct signals as samples. `templates` has a row with each one's parameters."""
    problem = space.problem
    numbers = {name: x for name, x in signals.items() if x.dtype.kind == "f" and name != "weight"}
    _, first, which = np.unique(row_keys(numbers), return_index=True, return_inverse=True)
    weights = np.bincount(which, signals.get("weight", np.ones(len(which))))
    points = space.chart.nearest_points(take(templates, first))[0]
    signals = capped(problem, signals_of(take(signals, first), problem))

    some = np.arange(len(points))[:: len(points) // _TRIED + 1]
    some = np.union1d(some, [np.abs(x).argmax() for x in physical_columns(signals).values()])
    own = rows_at(space, points[some])
    kept = Reference(problem).matches(take(signals, some), own) / problem.snr_kept(own)
    if (1 - kept < _SAME_MODEL * space.allowed(points[some])).all():
        return Samples(points, weights, np.zeros(len(points)))

    log.info("Finding the best template for each signal.")
    fit = partial(_fit, problem, signals)
    points, factors = _best_points(space, points, fit, rng)
    losses = (1 - factors / problem.snr_kept(rows_at(space, points))).clip(0)

    def judge(rows: Table, chosen: Indices) -> tuple[Column, Column]:
        found, best = fit(rows, chosen)
        found = found * (1 - problem.lost_between_samples(problem.chart.parameters(points[chosen])))
        return found >= problem.minimal_match(take(signals, chosen)), best

    return Samples(points, weights, losses, judge)


def _fit(
    problem: PreparedProblem, signals: Table, templates: Table, chosen: Indices
) -> tuple[Column, Column]:
    """Return the chosen signals' continuous fitting factors, and their best templates."""
    if not (len(chosen) and row_count(templates)):
        return np.zeros(len(chosen)), np.full(len(chosen), -1)
    ends = problem.waveforms.ends(templates)
    written = {"approximant": problem.waveforms.names(templates), "f_lower": templates["f_lower"]}
    written["f_final"] = np.where(np.isfinite(ends), ends, 0.0)
    bank = Bank(physical_columns(templates) | written)
    found = fitting_factors(bank, problem.but(sample_rate=None), take(signals, chosen))
    return found.factors * (1 - problem.stored_loss), found.templates


def _best_points(
    space: Space, points: Points, fit: partial, rng: np.random.Generator
) -> tuple[Points, Column]:
    """Return each signal's best point and its match, from rounds of trials around the last best."""
    best, factors = points.copy(), np.zeros(len(points))
    poor, allowed = np.arange(len(points)), space.allowed(points)
    for stretch in _STRETCHES:
        count = int(np.clip(_CANDIDATES_EACH * len(poor), *_CANDIDATES))
        near = blurred(space, points, rng.choice(poor, count), stretch, rng, best)[0]
        tried = np.concatenate([best[poor][: _CANDIDATES[1]], near])
        found, rows = fit(rows_at(space, tried), poor)
        better = found > factors[poor]
        best[poor[better]], factors[poor[better]] = tried[rows[better]], found[better]
        if not len(poor := np.flatnonzero(1 - factors > _WORTH_A_SEARCH * allowed)):
            break
    return best, factors
