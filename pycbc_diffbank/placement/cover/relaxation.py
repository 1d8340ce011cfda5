"""A slab's templates, and moving them.

The `Layout`, at the end, holds the templates. It makes a `Relaxation`, which tries moves and
removals in linear frames around them, without making any waveform. `Layout.apply` then carries
those out.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...core.arrays import LANES, Array, Column, Indices, Neighbours, Points, Steps, Table, ToChart
from ...kernels import kernel
from ...kernels.binding import aligned_empty
from ...matching.space import Centres, Frames, Index, Space, join_whitened
from .cloud import Cloud

# ------------------------------------------------------------
# Moving templates to match their worst points better, and removing those that can be spared.
#
# Every point has a limit on its mismatch, at first what it has now. In its frame, a template meets
# that limit while it stays within a ball. A point left without a template draws the nearest just
# into its ball; that may uncover other points, which draw theirs, and so on until the room nearby
# has absorbed the strain. If that takes too long, every move is undone, so no attempt does harm.

MOVING_REACH = 2.2  # mismatches; a farther template cannot be moved to serve a point
FIRST_LEVEL = 1.1  # Centring first mends the points that are worse than this, as they matter most.
LONGEST_STEP = 0.5  # radii; a frame is linear, and does not hold much farther
# An attempt is undone after so many moves. One that may save a template is worth more of them.
_CENTRING_MOVES, _PRUNING_MOVES = 16, 128
_MOST_FAILURES = 2  # for each template and level; after these it is taken to be jammed
_MOST_NEEDED = 0.55  # A template that alone serves more of its points is hardly ever spared.
# Removals are tried so many at a time. They get ever harder, and stop when so small a share works.
_TRIED_AT_ONCE, _LEAST_SPARED = 512, 0.01
# A move goes this factor and so many radii past the least that serves a point, or neighbours would
# hand that point back and forth. Each move also counts against moving the same template again.
_OVERSHOOT, _CLEARANCE, _MOVE_PENALTY = 1.3, 0.01, 0.03
_QUEUE = 2**14  # points that may be waiting for a template in one attempt
_UNREACHED_MISMATCH = 10.0  # of a point with no template near it
_OVER_RELAXATION = 1.6  # Lloyd's iteration converges sooner if each step goes too far.
_HEAVIEST_MISMATCH = 1.3  # A worse point pulls no harder, as it will get a template of its own.

_count_links, _enter_links, _pad_links = map(kernel, ("count_links", "enter_links", "pad_links"))
_reset_limits, _needs, _approach = map(kernel, ("reset_limits", "needs", "approach"))
_tighten_each, _remove_each, _any_marked = map(
    kernel, ("tighten_each", "remove_each", "any_marked")
)

Candidates = tuple[Neighbours, Neighbours, Centres]  # a cloud's candidates, mismatches and centres


class Links(NamedTuple):
    """Pairs of a template and a point near it. A template's links fill whole blocks."""

    first_block: Annotated[Array, "templates+1"]
    owner: Annotated[Array, "blocks"]
    # The centre of the ball in which the template serves the point, then its squared radius.
    balls: Annotated[Array, "blocks frame_axes+1 lanes"]
    terms: Annotated[Array, "blocks 2 lanes"]  # the mismatch at the centre, and that allowed
    point: Annotated[Array, "blocks lanes"]
    serving: Annotated[Array, "blocks"]  # a bit for each link
    of_point: Neighbours
    servers: Column  # per point
    limit: Column
    counted: Column


class State(NamedTuple):
    """What relaxation.c changes: each template's step in its frame, and whether it is
    still alive.
    """

    movable: Column
    start: Steps  # each movable template's free chart coordinates
    to_chart: ToChart
    steps: Steps
    alive: Column
    # The current attempt: uncovered points, templates moved, how often, and from where.
    queue: Column
    touched: Column
    moves: Column
    saved: Steps
    overshoot: float
    clearance: float
    move_penalty: float


def with_neighbours(marked: Column, near: Sequence[Neighbours]) -> Column:
    """Return the marked templates, and those that share a point with one."""
    wider = np.append(marked, False)  # the last takes the -1s
    for candidates in near:
        wider[candidates[_near_any(marked, candidates)]] = True
    return wider[:-1]


def _near_any(marked: Column, candidates: Neighbours) -> Column:
    found = np.empty(len(candidates), bool)
    _any_marked(candidates, marked, found)
    return found


def _linked(
    pairs: Sequence[Candidates], templates: int, reach: float, allowed: Column, counted: Column
) -> Links:
    """Return the links between points and those of their candidates that lie within `reach`."""
    ranks, size = pairs[0][2].shape[1:]
    counts = np.zeros(templates, np.int64)
    for candidates, mismatch, _ in pairs:
        _count_links(candidates.ravel(), mismatch.ravel(), reach, counts)
    first_block = np.append(0, np.cumsum(-(-counts // LANES)))
    blocks, points = first_block[-1], len(allowed)
    links = Links(
        first_block,
        np.repeat(np.arange(templates, dtype=np.int32), np.diff(first_block)),
        aligned_empty((blocks, size + 1, LANES), np.float32),
        aligned_empty((blocks, 2, LANES), np.float32),
        aligned_empty((blocks, LANES), np.int32),
        np.empty(blocks, np.uint16),
        np.empty((points, ranks), np.int32),
        np.empty(points, np.int32),
        np.empty(points, np.float32),
        counted,
    )
    first, next_free = 0, LANES * first_block
    for part in pairs:
        _enter_links(links, first, *part, reach, allowed, next_free)
        first += len(part[0])
    _pad_links(links, next_free)
    return links


class Relaxation:
    """Steps and removals of templates, planned on the points of some clouds."""

    def __init__(
        self,
        frames: Frames,
        clouds: Sequence[Cloud],
        near: Sequence[Neighbours],
        free: Column,
        allowed: Column,
    ) -> None:
        """Only `free` templates can go, and only those of them that `frames` has can move.
        Points that are `near` none of them are left out, and count as well served."""
        pairs, counted = [], []
        for cloud, candidates in zip(clouds, near):
            counted.append(np.full(cloud.size, True) if free.all() else _near_any(free, candidates))
            candidates[~counted[-1]] = -1
            pairs.append((candidates, *frames.pairs(cloud.embedded, candidates)))
        self.frames, self._free = frames, free
        count, size, mismatch = frames.whitened.rows, frames.axes.shape[1], frames.space.mismatch
        self._allowed, self._radius = allowed, math.sqrt(mismatch)
        self._links = _linked(
            pairs, count, MOVING_REACH * mismatch, allowed, np.concatenate(counted)
        )
        self._state = State(
            free & (np.arange(count) < len(frames.start)),
            frames.start,
            frames.to_chart,
            np.zeros((count, size), np.float32),
            np.ones(count, bool),
            np.empty(_QUEUE, np.int32),
            np.empty(count, np.int32),
            np.zeros(count, np.int32),
            np.empty((count, size), np.float32),
            _OVERSHOOT,
            _CLEARANCE * self._radius,
            _MOVE_PENALTY * self._radius,
        )

    @property
    def steps(self) -> Steps:
        framed = len(self._state.start)
        return self._state.steps[:framed] * self.alive[:framed, None].astype(float)

    @property
    def alive(self) -> Column:
        return self._state.alive

    def relative_mismatches(self, level: float = 0.9) -> tuple[Column, Column]:
        """Return each point's mismatch over what it is allowed, and the link that gives it, or -1.

        Also sets each point's limit to that relative mismatch, or to `level` if that is looser.
        Points above the level take longer.
        """
        found = np.empty(len(self._allowed), np.float32), np.empty(len(self._allowed), np.int32)
        _reset_limits(self._links, self._state, self._allowed, level, _UNREACHED_MISMATCH, *found)
        return found

    def centre(self, on_lattice: Column, margin: float) -> None:
        """Move templates to lower the worst relative mismatches, level by level.

        Below the first level this buys a margin for the signals between the points. A template on
        its lattice site is as central as can be already, and the cloud could only mislead it.
        """
        settled = np.zeros(len(self.alive), bool)
        for rank, level in enumerate([FIRST_LEVEL, 1, 1 - margin / 2, 1 - margin]):
            relative, link = self.relative_mismatches(level)
            points = np.flatnonzero((relative > level) & (link >= 0))
            points = points[~settled[self._links.owner[link[points] // LANES]]]
            points = points[np.argsort(-relative[points])]
            _tighten_each(
                self._links,
                self._state,
                points,
                self._links.owner[link[points] // LANES],
                level * self._allowed[points],
                _CENTRING_MOVES,
                np.full(len(self.alive), _MOST_FAILURES),
            )
            if rank == 0:
                settled[: len(on_lattice)] = on_lattice & ~self.steps.any(axis=1)

    def gather(
        self, weights: Column, movable: int, level: float, steps: int, sharpness: float = 0.0
    ) -> None:
        """Lloyd's iteration: move each of the first templates towards the weighted centre of the
        points that it is nearest to, as far as takes no point past `level`. With `sharpness`,
        points also weigh that power of their relative mismatch."""
        links, state = self._links, self._state
        for _ in range(steps):
            relative, link = self.relative_mismatches(level)
            rows = np.flatnonzero((weights > 0) & (link >= 0))
            block, lane = np.divmod(link[rows], LANES)
            template, centre = links.owner[block], links.balls[block, :-1, lane]
            pull = weights[rows] * np.minimum(relative[rows], _HEAVIEST_MISMATCH) ** sharpness
            total = np.bincount(template, pull, len(self.alive))[:movable]
            drawn = np.flatnonzero(total)
            centres = (
                np.column_stack(
                    [np.bincount(template, pull * x, len(self.alive))[drawn] for x in centre.T]
                )
                / total[drawn, None]
            )
            # A few points say little about where a cell's centre is.
            trust = np.minimum(np.bincount(template, pull > 0)[drawn] / 20, 1)[:, None]
            # A sharper loss curves more steeply, so a full step would overshoot its least.
            stride = trust * _OVER_RELAXATION / (1 + 0.75 * sharpness)
            goals = state.steps[drawn] + stride * (centres - state.steps[drawn])
            length = np.linalg.norm(goals, axis=1, keepdims=True) / self._radius
            goals /= np.maximum(length / LONGEST_STEP, 1)
            _approach(links, state, drawn, goals - state.steps[drawn])

    def prune(self, removable: int, level: float, most_needed: float = _MOST_NEEDED) -> None:
        """Try to do without each of the first templates, the least needed first.

        No point's relative mismatch may rise past `level`, or any further if it is past that
        already.
        """
        self.relative_mismatches(level)
        need = np.empty(removable)
        _needs(self._links, need)
        order = np.argsort(need)
        order = order[(need[order] <= most_needed) & (self.alive & self._free)[order]]
        for start in range(0, len(order), _TRIED_AT_ONCE):
            _remove_each(
                self._links,
                self._state,
                tried := order[start : start + _TRIED_AT_ONCE],
                _PRUNING_MOVES,
            )
            if (~self.alive[tried]).mean() < _LEAST_SPARED:
                break


# ------------------------------------------------------------
# The templates of one slab as they are added, moved and removed.

_SCREENED = 5  # templates matched to find a point's relative mismatch
_LINKS_PER_POINT = 8  # templates that may move to serve it
_LATTICE_SHARE = 0.75  # with so many on a lattice, one pruning of the others is enough


class Layout:
    """The templates of one slab.

    The first waveforms are those of `points`, which can move. The rest were given: `given` holds
    their rows, and those of the first `optional` rows may be dropped.
    """

    def __init__(
        self, space: Space, whitened: Any, given: Indices | None = None, optional: int = 0
    ) -> None:
        self.space, self.whitened, self.optional = space, whitened, optional
        self.given = np.arange(whitened.rows) if given is None else given
        self.points = np.empty((0, space.chart.width))
        self.on_lattice = np.empty(0, bool)
        self._index: Index | None = None

    @property
    def index(self) -> Index:
        if self._index is None or self._index.templates is not self.whitened:
            self._index = self.space.index(self.whitened, MOVING_REACH)
        return self._index

    @property
    def kept(self) -> Indices:
        """The optional rows that have not been dropped."""
        return self.given[self.given < self.optional]

    @property
    def removable(self) -> int:
        """How many of the first waveforms may be dropped: the new ones, and the optional."""
        return len(self.points) + len(self.kept)

    @property
    def mostly_lattice(self) -> bool:
        return bool(self.on_lattice.sum() > _LATTICE_SHARE * self.removable)

    def table(self) -> Table:
        """Return the templates that are not given."""
        return self.space.starts.completed(self.space.chart.parameters(self.points))

    def add(self, points: Points, whitened: Any, on_lattice: bool = False) -> None:
        self.points = np.concatenate([points, self.points])
        self.on_lattice = np.append(np.full(len(points), on_lattice), self.on_lattice)
        earlier = self.index
        self.whitened = join_whitened([whitened, self.whitened])
        self.index.reuse(earlier)

    def relative_mismatches(self, cloud: Cloud, enough: float | Column = 0.0) -> Column:
        """Return each point's mismatch over what it is allowed; below `enough`, only an upper
        bound.
        """
        near = self.index.screening(cloud.embedded, _SCREENED)
        return self.index.best(cloud.embedded, near, enough * cloud.allowed)[1] / cloud.allowed

    def cells(self, cloud: Cloud) -> tuple[Column, Column]:
        """Return each point's best template (-1 if none is near), and its mismatch."""
        near = self.index.screening(cloud.embedded, _SCREENED)
        return self.index.best(cloud.embedded, near, np.zeros(cloud.size))

    def near_movable(self, cloud: Cloud) -> Cloud:
        """Return the points of a cloud that lie near any template that can move."""
        near = self.index.candidates(cloud.embedded, _SCREENED)
        return cloud.take(np.flatnonzero(((near >= 0) & (near < len(self.points))).any(axis=1)))

    def relaxation(
        self, clouds: Sequence[Cloud], allowed: Column, unsettled: Column | None = None
    ) -> Relaxation:
        """Return a relaxation on these clouds, whose points may have the `allowed` mismatches.

        If some templates are marked `unsettled`, only they and their neighbours move or go.
        """
        near = [self.index.candidates(cloud.embedded, _LINKS_PER_POINT) for cloud in clouds]
        free = np.ones(self.whitened.rows, bool)
        if unsettled is not None:
            free = with_neighbours(unsettled, near)
        frames = self.space.frames(self.points, self.whitened, free[: len(self.points)])
        return Relaxation(frames, clouds, near, free, allowed)

    def apply(self, relaxation: Relaxation) -> None:
        """Carry out a relaxation's moves and removals."""
        rows, points, whitened = relaxation.frames.move(relaxation.steps)
        self.points[rows] = points
        self.whitened.assign(rows, whitened)
        self.on_lattice = self.on_lattice & ~relaxation.steps.any(axis=1)
        self.keep(relaxation.alive)

    def keep(self, alive: Column) -> None:
        own, given = np.split(alive, [len(self.points)])
        self.points, self.on_lattice = self.points[own], self.on_lattice[own]
        self.whitened, self.given = self.whitened.take(alive), self.given[given]
