"""Moving templates to match their worst points better, and removing those that can be spared.

Every point has a limit on its mismatch, at first what it has now. In its frame, a template meets
that limit while it stays within a ball. A point left without a template draws the nearest just
into its ball; that may strand other points, which draw theirs, and so on until the slack nearby
has absorbed the strain. If that takes too long, every move is undone, so no attempt does harm.
"""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.compiled import kernel, single, subroutine, whole
from ...geometry.frames import Frames, keep_in_box
from ...parameters import Array

_LEVELS = (1.1, 1.0, 0.92, 0.85)  # of depth
_CENTRING_MOVES = 12
_PRUNING_MOVES = 60
_MOST_FAILURES = 2  # per template and level; after these it is jammed, and more tries are wasted
_MOST_NEEDED = 0.4  # a template that alone serves a larger share of its points is not tried
_OVERSHOOT = 1.3
_CLEARANCE = 0.01  # of a radius
_TIRING = 0.03  # radii added to a template's distance for each move that it has made
_QUEUE = 2**14
_UNREACHED = 10.0  # the depth of a point with no template near it


class Links(NamedTuple):
    """Pairs of a template and a point near it, grouped by template."""

    template: Array
    point: Array
    centre: Array  # of the ball in which the template serves the point
    room: Array  # the ball's squared radius
    of_template: Array  # where each template's links start
    by_point: Array  # the links again, grouped by point
    of_point: Array


class State(NamedTuple):
    steps: Array
    alive: Array
    serving: Array  # per link
    servers: Array  # per point
    limit: Array
    start: Array  # each movable template's free chart coordinates
    to_chart: Array
    # The current attempt: stranded points, templates moved, how often, and from where.
    queue: Array
    touched: Array
    moves: Array
    saved: Array


class Relaxation:
    def __init__(
        self,
        frames: Frames,
        point: Array,
        template: Array,
        mismatch: Array,
        centre: Array,
        allowed: Array,
    ) -> None:
        """`point` is ascending. Templates past those that `frames` can move stay where they are."""
        count, size, pairs = frames.tracks.rows, centre.shape[1], len(point)
        of_template = np.append(0, np.cumsum(np.bincount(template, minlength=count)))
        of_point = np.append(0, np.cumsum(np.bincount(point, minlength=len(allowed))))
        self._links = Links(
            np.empty(pairs, np.int32),
            np.empty(pairs, np.int32),
            np.empty_like(centre),
            np.empty(pairs, np.float32),
            of_template,
            np.empty(pairs, np.int32),
            of_point,
        )
        self._state = State(
            np.zeros((count, size), np.float32),
            np.ones(count, bool),
            np.zeros(pairs, bool),
            np.zeros(len(allowed), np.int16),
            np.zeros(len(allowed)),
            frames.start,
            frames.to_chart,
            np.empty(_QUEUE, np.int32),
            np.empty(count, np.int64),
            np.zeros(count, np.int32),
            np.empty((count, size), np.float32),
        )
        self._allowed, self._radius = allowed, math.sqrt(frames.space.mismatch)
        _group(self._links, point, template, mismatch, centre, of_template.copy())

    @property
    def steps(self) -> Array:
        movable = len(self._state.start)
        return self._state.steps[:movable] * self.alive[:movable, None].astype(float)

    @property
    def alive(self) -> Array:
        return self._state.alive

    def depths(self, level: float = 0.0) -> tuple[Array, Array]:
        """Each point's mismatch over what it is allowed, and the template that gives it.

        Also sets each point's limit to that depth, or to `level` if that is looser.
        """
        depth, nearest = np.empty(len(self._allowed)), np.empty(len(self._allowed), np.int64)
        _reset_limits(self._links, self._state, self._allowed, level, depth, nearest)
        return depth, nearest

    def centre(self, on_lattice: Array) -> None:
        """Make the deepest points shallower, level by level.

        Below the first level this buys a margin for the signals between the points. A template on
        its lattice site is as central as can be already, and the cloud could only mislead it.
        """
        settled = np.zeros(len(self.alive) + 1, bool)
        for rank, level in enumerate(_LEVELS):
            depth, nearest = self.depths(level)
            points = np.flatnonzero((depth > level) & (nearest >= 0) & ~settled[nearest])
            points = points[np.argsort(-depth[points])]
            _attempt_each(
                self._links,
                self._state,
                points,
                nearest[points],
                level * self._allowed[points],
                False,
                _CENTRING_MOVES,
                self._radius,
                np.full(len(self.alive), _MOST_FAILURES),
            )
            if rank == 0:
                settled[: len(on_lattice)] = on_lattice & ~self.steps.any(axis=1)

    def prune(self, removable: int, level: float) -> None:
        """Try to do without each of the first templates, the least needed first.

        No point may sink past `level`, or deeper if it is there already.
        """
        self.depths(level)
        links, state = self._links, self._state
        template = links.template[state.serving]
        alone = state.servers[links.point[state.serving]] == 1
        need = np.bincount(template, alone, removable)[:removable] / np.maximum(
            np.bincount(template, minlength=removable)[:removable], 1
        )
        order = np.argsort(need)
        order = order[(need[order] <= _MOST_NEEDED) & state.alive[order]]
        chances = np.ones(len(self.alive), int)
        _attempt_each(links, state, order, order, need, True, _PRUNING_MOVES, self._radius, chances)


@kernel
def _group(
    links: Links, point: Array, template: Array, mismatch: Array, centre: Array, next_free: Array
) -> None:
    for pair in range(len(point)):
        link = next_free[template[pair]]
        next_free[template[pair]] += 1
        links.by_point[pair] = link
        links.template[link], links.point[link] = template[pair], point[pair]
        links.room[link] = -mismatch[pair]
        for axis in range(centre.shape[1]):
            links.centre[link, axis] = centre[pair, axis]
            links.room[link] += centre[pair, axis] ** 2


@subroutine
def _offset(centre: Array, link: int, steps: Array, template: int) -> float:
    """The squared distance of a template from the centre of a link's ball."""
    distance = single(0)
    for axis in range(centre.shape[1]):
        distance += (centre[link, axis] - steps[template, axis]) ** 2
    return distance


@subroutine
def _set_limit(links: Links, state: State, point: int, limit: float) -> None:
    state.servers[point] = 0
    for place in range(links.of_point[point], links.of_point[point + 1]):
        link = whole(links.by_point[place])
        template = whole(links.template[link])
        links.room[link] += limit - state.limit[point]
        state.serving[link] = state.alive[template] & (
            _offset(links.centre, link, state.steps, template) <= links.room[link]
        )
        state.servers[point] += state.serving[link]
    state.limit[point] = limit


@kernel
def _reset_limits(
    links: Links, state: State, allowed: Array, level: float, depth: Array, nearest: Array
) -> None:
    for point in range(len(depth)):
        least, nearest[point] = _UNREACHED * allowed[point], -1
        for place in range(links.of_point[point], links.of_point[point + 1]):
            link = whole(links.by_point[place])
            template = whole(links.template[link])
            mismatch = (
                _offset(links.centre, link, state.steps, template)
                + state.limit[point]
                - links.room[link]
            )
            if state.alive[template] and mismatch < least:
                least, nearest[point] = mismatch, template
        depth[point] = least / allowed[point]
        _set_limit(links, state, point, max(depth[point] + 1e-4, level) * allowed[point])


@subroutine
def _recount(links: Links, state: State, template: int, tail: int) -> int:
    """Update whom a template serves, and queue the points that are left with none."""
    alive = state.alive[template]
    for link in range(links.of_template[template], links.of_template[template + 1]):
        serves = alive & (_offset(links.centre, link, state.steps, template) <= links.room[link])
        if serves != state.serving[link]:
            state.serving[link], point = serves, links.point[link]
            state.servers[point] += 1 if serves else -1
            if state.servers[point] == 0:
                state.queue[min(tail, _QUEUE - 1)] = point
                tail += 1
    return tail


@kernel
def _attempt_each(
    links: Links,
    state: State,
    targets: Array,
    owners: Array,
    limits: Array,
    removing: bool,
    patience: int,
    radius: float,
    chances: Array,
) -> None:
    """Remove each target template, or tighten each target point's limit. A failure costs the
    target's owner, a template, one of its chances."""
    size = links.centre.shape[1]
    for index in range(len(targets)):
        if chances[owners[index]] == 0:
            continue
        target, former_limit = targets[index], 0.0
        head = tail = touched = moves = whole(0)
        if removing:
            state.alive[target] = False
            tail = _recount(links, state, target, tail)
        else:
            former_limit = state.limit[target]
            _set_limit(links, state, target, limits[index])
            state.queue[0], tail = target, 1
        while head < tail < _QUEUE:
            point = state.queue[head]
            if state.servers[point] > 0:
                head += 1
                continue
            best, least, share = -1, np.inf, 0.0
            for place in range(links.of_point[point], links.of_point[point + 1]):
                link = whole(links.by_point[place])
                template = whole(links.template[link])
                if state.alive[template] and template < len(state.start) and links.room[link] > 0:
                    distance = math.sqrt(_offset(links.centre, link, state.steps, template))
                    gap = distance - math.sqrt(links.room[link])
                    # One that has moved often is probably pulled both ways; try another.
                    cost = gap + _TIRING * radius * state.moves[template]
                    if cost < least:
                        best, least = link, cost
                        share = min((_OVERSHOOT * gap + _CLEARANCE * radius) / distance, 1.0)
            if best < 0 or moves >= patience:
                break
            template = whole(links.template[best])
            first_move = state.moves[template] == 0
            if first_move:
                state.touched[touched] = template
                touched += 1
            for axis in range(size):
                if first_move:
                    state.saved[template, axis] = state.steps[template, axis]
                state.steps[template, axis] += share * (
                    links.centre[best, axis] - state.steps[template, axis]
                )
            keep_in_box(state.start, state.to_chart, state.steps, template)
            state.moves[template] += 1
            moves += 1
            tail = _recount(links, state, template, tail)
        failed = head < tail
        chances[owners[index]] -= failed
        for place in range(touched):
            template = state.touched[place]
            state.moves[template] = 0
            if failed:
                for axis in range(size):
                    state.steps[template, axis] = state.saved[template, axis]
                _recount(links, state, template, head)
        if failed and removing:
            state.alive[target] = True
            _recount(links, state, target, head)
        elif failed:
            _set_limit(links, state, target, former_limit)
