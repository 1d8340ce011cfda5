"""Covering a finite set of points. There is nothing between them, so no audit and no hunt."""

from typing import Any

import numpy as np

from ...arrays import Column, Indices, Points, Table
from ...parameters import concatenate, take
from ..outcome import Outcome
from .audit import tally_of
from .cloud import Cloud, in_chunks, join_clouds
from .filling import plug
from .first_cover import lay_given
from .signals import Family
from .state import Cover, Stratum

_DEPTH = 0.95  # This leaves room for the fast match's errors, as every point must be covered.
_HELD_BACK, _FEWEST_FOR_THAT = 0.1, 50  # of the points; and how many there must be
_FIRST_BATCH = 64  # The greedy cover sees so many neighbours, so it starts with a thin sample.
_FRUITLESS_ROUNDS = 3  # A round that removes nothing still moves templates, which helps the next.


def cover_samples(
    cover: Cover, points: Points, weights: Column, fixed: Table, optional: Table
) -> Outcome:
    """The outcome's tally is of points that were held back, before those were covered as well."""
    order = cover.rng.permutation(len(points))
    cloud = join_clouds(list(in_chunks(cover.space, points[order])))
    cover.clouds, tallies = [cloud], []
    lay_given(cover, fixed, optional)
    if cloud.size >= _FEWEST_FOR_THAT:
        count = round(_HELD_BACK * cloud.size)
        _cover(cover, cloud.take(slice(count, None)))
        covered = int((cover.layout.depths(cloud.take(slice(count))) <= 1).sum())
        scale = cover.space.chart.scale(points)
        stratum = Stratum(Family.DENSE, scale.min(), scale.max(), covered, count, 0.0)
        tallies = [tally_of(stratum) | {"family": "held back"}]
        if len(optional["mass1"]):  # seeds that only the held-back points need are back in play
            lay_given(cover, fixed, optional)
    _cover(cover, cloud)
    _give_up(cover, cloud, weights[order])
    return Outcome(concatenate([cover.layout.table(), take(optional, cover.layout.kept)]), tallies)


def _cover(cover: Cover, cloud: Cloud) -> None:
    layout = cover.layout
    for doubling in range((cloud.size // _FIRST_BATCH).bit_length() + 1):
        batch = cloud.take(slice(_FIRST_BATCH << doubling))
        plug(cover, batch, np.full(batch.size, _DEPTH))

    def state() -> tuple[Points, Any, Indices]:
        whitened = layout.whitened.take(np.arange(layout.whitened.rows))
        return layout.points.copy(), whitened, layout.given

    best, fruitless = state(), 0
    while fruitless < _FRUITLESS_ROUNDS and layout.removable and len(cover.space.chart.free):
        relaxation = layout.relaxation([cloud], _DEPTH * cloud.allowed)
        relaxation.centre(layout.on_lattice, cover.space.margin)
        # Moves follow linear frames, so they keep clear of the limit.
        relaxation.prune(layout.removable, 1 - cover.space.margin / 2, most_needed=1)
        layout.apply(relaxation)
        plug(cover, cloud, np.full(cloud.size, _DEPTH))
        fruitless += 1
        if layout.whitened.rows < best[1].rows:
            best, fruitless = state(), 0
    layout.points, layout.whitened, layout.given = best
    layout.on_lattice = np.zeros(len(layout.points), bool)


def _give_up(cover: Cover, cloud: Cloud, weights: Column) -> None:
    """Drop the new templates that serve least, while the coverage asked for allows it."""
    layout = cover.layout
    served = np.bincount(layout.cells(cloud)[0] + 1, weights, layout.whitened.rows + 1)[1:]
    order = np.argsort(served[: len(layout.points)])
    alive = np.ones(layout.whitened.rows, bool)
    alive[order[np.cumsum(served[order]) < (1 - cover.goal.coverage) * weights.sum()]] = False
    layout.keep(alive)
