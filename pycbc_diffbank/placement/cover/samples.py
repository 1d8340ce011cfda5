"""Covering given signals, and with them the distribution that they are samples of.

Some samples are held back. The others are covered, together with points that are blurred around
them more and more widely, until the held-back ones show that further samples would be covered too.
There is no region between the samples, so there is no audit and no hole search.
"""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Column, Indices, Points, Table
from ...core.errors import InputError
from ...core.parameters import concatenate, take
from ...matching.space import Space
from ...problem.population import Smoothed, drawn_by_weight
from ..outcome import Outcome
from .audit import count_of
from .cloud import Cloud, in_chunks, join_clouds
from .families import Family
from .first_cover import lay_given
from .holes import plug
from .state import USUAL_COVERAGE, Cover, Stratum

log = logging.getLogger(__name__)


_RELATIVE_MISMATCH = (
    0.95  # This leaves room for the fast match's errors, as every point must be covered.
)
_LEAST_ROOM = 0.1  # of the mismatch allowed, for a point whose signal has used up nearly all
_FEWEST_SAMPLES = 50  # Fewer signals are no sample of anything.
_HELD_BACK, _MOST_HELD_BACK = 0.25, 4000  # a share of the samples, and a number
_SEPARATE = 0.5  # Signals of which the others' templates cover less are taken to be no samples.
_STRETCHES = 0.5, 1.0, 1.5, 2.2, 3.3, 5.0  # of the blur, in the gaps between neighbouring samples
_DRAWS_PER_TEMPLATE, _DRAWS = 30, (2000, 40_000)  # at each stretch; at least, and at most
_CONFIDENCE = 0.95
_FIRST_BATCH = 64  # The greedy cover sees so many neighbours, so it starts with a thin sample.
_FRUITLESS_ROUNDS = 3  # A round that removes nothing still moves templates, which helps the next.


class Samples(NamedTuple):
    """Signals as points of the chart, with the mismatch that even the best template `losses` of
    each.
    """

    points: Points  # one for each distinct signal
    weights: Column
    losses: Column  # each signal's mismatch with its own point
    # For signals of another model than the templates': which of some signals these templates cover,
    # and each one's best row.
    covered_by: Callable[[Table, Indices], tuple[Column, Column]] | None = None


def cover_samples(cover: Cover, samples: Samples, fixed: Table, optional: Table) -> Outcome:
    """Return templates that cover the samples.

    With a coverage of 1, every sample is covered, and the usual share of further ones is aimed at.
    Any other coverage holds for further samples. The outcome's count is of those held back.
    """
    work, coverage_counts = _SampleCover(cover, samples, fixed, optional), []
    everything, is_share = cover.rng.permutation(len(samples.points)), cover.goal.coverage < 1
    held, others = np.split(everything, [min(round(_HELD_BACK * len(everything)), _MOST_HELD_BACK)])
    if len(everything) < _FEWEST_SAMPLES:
        held, others = everything[:0], everything
        if is_share:
            log.warning("So few signals tell nothing of further ones; the coverage is of these.")
    work.check_reach()
    work.cover(others)
    stretch = work.widen(others, held) if len(held) else 0.0
    if is_share:
        work.mend(others)
        work.give_up(others, held)
    if len(held):
        scale, share = cover.space.chart.scale(samples.points), work.share_of(held)
        covered = round(share * len(held))
        stratum = Stratum(Family.DENSE, scale.min(), scale.max(), covered, len(held), 0.0)
        coverage_counts = [count_of(stratum) | {"family": "held back"}]
    if len(held) and not is_share:
        if len(optional["mass1"]):  # Seeds that only the held-back samples need are back in play.
            lay_given(cover, fixed, optional)
        work.cover(everything, stretch)
    if not is_share:
        work.mend(everything)
    return Outcome(
        concatenate([cover.layout.table(), take(optional, cover.layout.kept)]), coverage_counts
    )


def blurred(
    space: Space,
    points: Points,
    rows: Indices,
    stretch: float,
    rng: np.random.Generator,
    centres: Points | None = None,
) -> tuple[Points, Indices]:
    """Return points near these rows, or near their `centres`, and the row that each came from."""
    found, free = (points if centres is None else centres)[rows], space.chart.free
    steps = Smoothed(points[:, :-1], points[:, -1]).near(rows, rng) - points[rows, :-1]
    found[:, free] = (found[:, free] + 2 * stretch * steps[:, free]).clip(0, 1)
    inside = space.admits(found)
    return found[inside], rows[inside]


class _SampleCover:
    """The state of one such cover: the samples' cloud, and the blurred points drawn so far."""

    def __init__(self, cover: Cover, samples: Samples, fixed: Table, optional: Table) -> None:
        self._cover, self._samples, self._given = cover, samples, concatenate([optional, fixed])
        own = self._cloud_at(samples.points)
        self._in_reach = samples.losses < own.allowed
        # A signal that no template covers still gets one that is near its best.
        self._room = np.where(self._in_reach, 1 - samples.losses / own.allowed, 1).clip(_LEAST_ROOM)
        self._cloud = own._replace(allowed=own.allowed * self._room)
        self._drawn: list[Cloud] = []
        cover.clouds = [self._cloud]
        lay_given(cover, fixed, optional)

    def _cloud_at(self, points: Points) -> Cloud:
        return join_clouds(list(in_chunks(self._cover.space, points)))

    def check_reach(self) -> None:
        """Refuse or warn if some signals are beyond every template of the bank's model."""
        if self._in_reach.all():
            return
        share = np.average(self._in_reach, weights=self._samples.weights)
        found = (
            f"For {1 - share:.1%} of the signals, no template of this model was found that reaches "
            f"the minimal match; the worst gets {1 - self._samples.losses.max():.3f}."
        )
        if share < self._cover.goal.coverage < 1:
            raise InputError(f"{found} Use their own model, or lower --coverage or --min-match.")
        log.warning("%s Their own model would cover them.", found)

    def cover(self, rows: Indices, stretch: float = 0.0) -> None:
        """Cover these samples, all earlier draws, and new ones that are blurred by this stretch."""
        cover, own = self._cover, self._cloud.take(rows)
        if stretch:
            # Each template's samples are drawn from about as often, so that the tails are reached.
            cells = cover.layout.cells(own)[0] + 1
            count = np.clip(_DRAWS_PER_TEMPLATE * len(np.unique(cells)), *_DRAWS)
            chosen = drawn_by_weight(
                1 / np.bincount(cells)[cells], round(cover.space.affordable(count)), cover.rng
            )
            points, origins = blurred(cover.space, own.points, chosen, stretch, cover.rng)
            drawn = self._cloud_at(points)
            self._drawn.append(drawn._replace(allowed=drawn.allowed * self._room[rows[origins]]))
        _cover(cover, join_clouds([own, *self._drawn]))

    def widen(self, others: Indices, held: Indices) -> float:
        """Blur until the held-back samples are covered well enough. Returns the last stretch."""
        asked = self._cover.goal.coverage
        wanted = USUAL_COVERAGE if asked == 1 else asked
        verified = held[self._in_reach[held]] if asked == 1 else held
        shares, last = [self.share_of(verified)], 0.0
        if asked == 1 and shares[0] < _SEPARATE:
            return last
        for stretch in _STRETCHES:
            # Too few samples cannot establish the share, and then two widths must miss none.
            if self._least_share(shares[-1], verified) >= wanted or shares[-2:] == [1, 1]:
                return last
            self.cover(others, last := stretch)
            shares.append(self.share_of(verified))
        if asked < 1 and shares[-1] < asked:
            raise InputError(
                "The signals lie too far apart for further ones to be covered: of those held back, "
                f"only {shares[-1]:.1%} are. Give more samples, or drop --coverage to cover these."
            )
        return last

    def _best(self, rows: Indices) -> tuple[Column, Column]:
        """Return which of these samples are covered, and the best template of each."""
        layout = self._cover.layout
        if self._samples.covered_by:
            templates = concatenate([layout.table(), take(self._given, layout.given)])
            return self._samples.covered_by(templates, rows)
        best, mismatch = layout.cells(own := self._cloud.take(rows))
        return mismatch <= own.allowed, best

    def share_of(self, rows: Indices) -> float:
        """Return the share of these samples that is covered, by weight."""
        weights = self._samples.weights[rows]
        return 1 - float(weights @ ~self._best(rows)[0] / weights.sum()) if len(rows) else 0.0

    def _least_share(self, share: Any, rows: Indices) -> Any:
        """Return the Clopper-Pearson bound on the share of further samples, given that of these."""
        from scipy.special import betaincinv

        weights = self._samples.weights[rows]
        count = weights.sum() ** 2 / (weights @ weights)  # as many independent samples
        return betaincinv(np.maximum(share * count, 1e-9), (1 - share) * count + 1, 1 - _CONFIDENCE)

    def mend(self, rows: Indices) -> None:
        """Put templates on the points of those signals of another model that are still missed."""
        if self._samples.covered_by:
            rows = rows[self._in_reach[rows]]
            missed = self._cloud.take(rows[~self._best(rows)[0]])
            if len(first := np.unique(missed.points, return_index=True, axis=0)[1]):
                self._cover.layout.add(missed.points[first], missed.embedded.whitened.take(first))

    def give_up(self, others: Indices, held: Indices) -> None:
        """Drop the new templates that serve least, as far as both sets of samples allow."""
        layout, coverage = self._cover.layout, self._cover.goal.coverage

        def served(rows: Indices) -> Column:
            covered, best = self._best(rows)
            weights = self._samples.weights[rows] / self._samples.weights[rows].sum()
            return np.bincount(best[covered], weights[covered], layout.whitened.rows)

        own = served(others)
        order = np.argsort(own[: len(layout.points)], kind="stable")
        may_go = own.sum() - np.cumsum(own[order]) > coverage
        if len(held):
            further = served(held)
            left = (further.sum() - np.cumsum(further[order])).clip(0, 1)
            may_go &= self._least_share(left, held) >= coverage
        alive = np.ones(layout.whitened.rows, bool)
        alive[order[may_go]] = False
        layout.keep(alive)


def _cover(cover: Cover, cloud: Cloud) -> None:
    """Cover a fixed cloud greedily, then move and prune templates until that saves no more."""
    layout = cover.layout
    for doubling in range((cloud.size // _FIRST_BATCH).bit_length() + 1):
        batch = cloud.take(slice(_FIRST_BATCH << doubling))
        plug(cover, batch, np.full(batch.size, _RELATIVE_MISMATCH))

    def state() -> tuple[Points, Any, Indices]:
        whitened = layout.whitened.take(np.arange(layout.whitened.rows))
        return layout.points.copy(), whitened, layout.given

    best, fruitless = state(), 0
    while fruitless < _FRUITLESS_ROUNDS and layout.removable and len(cover.space.chart.free):
        relaxation = layout.relaxation([cloud], _RELATIVE_MISMATCH * cloud.allowed)
        relaxation.centre(layout.on_lattice, cover.space.margin)
        # Moves follow linear frames, so they keep clear of the limit.
        relaxation.prune(layout.removable, 1 - cover.space.margin / 2, most_needed=1)
        layout.apply(relaxation)
        plug(cover, cloud, np.full(cloud.size, _RELATIVE_MISMATCH))
        fruitless += 1
        if layout.whitened.rows < best[1].rows:
            best, fruitless = state(), 0
    layout.points, layout.whitened, layout.given = best
    layout.on_lattice = np.zeros(len(layout.points), bool)
