"""Covering one slab, step by step. docs/concepts.md explains them in this order."""

import logging
from collections.abc import Callable

from ...arrays import Table
from ...parameters import concatenate, take
from ..outcome import Outcome, Progress
from .audit import audit, tallies
from .between_samples import tallies_at_samples
from .first_cover import first_cover, lattice_keeps_failing, lay_closer
from .hunt import hunt, is_hunted
from .relax import relax
from .search import first_cloud
from .state import MOST_ROUNDS, Cover
from .trim import trim

log = logging.getLogger(__name__)


def cover_slab(
    cover: Cover, fixed: Table, optional: Table, progress: Progress, save: Callable[[Cover], None]
) -> Outcome:
    """Add to the `fixed` templates, keeping those of `optional` that are needed.

    `save` gets the state after each step, and a cover in any such state can be given to go on.
    """
    history = cover.history
    if not cover.clouds and not history.relaxed:
        cover.clouds = [first_cloud(cover)]
        first_cover(cover, fixed, optional)
        save(cover)
    covered = points = 0
    while not history.relaxed:
        strata, audited = audit(cover)
        covered, points = sum(one.covered for one in strata), sum(one.points for one in strata)
        progress(covered, points, len(cover.layout.points))
        history.relaxed = not history.pruning and all(stratum.passed for stratum in strata)
        if history.rounds < MOST_ROUNDS and lattice_keeps_failing(cover, strata):
            lay_closer(cover, fixed, optional)
        elif not history.relaxed and history.rounds < MOST_ROUNDS:
            relax(cover, strata, audited)
        elif not history.relaxed:
            history.relaxed = history.fell_short = True
        save(cover)
    while not is_hunted(cover):
        hunt(cover)
        progress(covered, points, len(cover.layout.points))
        save(cover)
    if cover.signals.neglects_rare:
        trim(cover)
    return report(cover, take(optional, cover.layout.kept), concatenate([optional, fixed]))


def report(cover: Cover, kept: Table, given: Table) -> Outcome:
    """On new points once more: those that decided when to stop would flatter the result."""
    history = cover.history
    return Outcome(
        concatenate([cover.layout.table(), kept]),
        tallies_at_samples(cover, given) if cover.space.problem.sample_rate else tallies(cover),
        history.worst,
        search={
            "hunts": history.hunts,
            "points": history.points_hunted,
            "climbs": history.climbs,
            "short_slabs": int(history.fell_short),
            "unfinished": int(history.hunts > 0 and not is_hunted(cover, unlimited=True)),
        },
    )
