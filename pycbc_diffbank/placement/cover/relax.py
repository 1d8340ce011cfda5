"""Moving templates to match their worst points better, and removing those that can be spared.

Every point has a limit on its mismatch, at first what it has now. In its frame, a template meets
that limit while it stays within a ball. A point left without a template draws the nearest just
into its ball; that may strand other points, which draw theirs, and so on until the slack nearby
has absorbed the strain. If that takes too long, every move is undone, so no attempt does harm.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Column, Indices, Steps, ToChart
from ...kernels import kernel, single, subroutine, whole
from ...matching.frames import Frames, keep_in_box
from .tuning import Tuning


class Links(NamedTuple):
    """Pairs of a template and a point near it, grouped by template."""

    template: Column
    point: Column
    centre: Steps  # of the ball in which the template serves the point
    room: Column  # the ball's squared radius
    of_template: Column  # where each template's links start
    by_point: Column  # the links again, grouped by point
    of_point: Column


class State(NamedTuple):
    steps: Steps
    alive: Column
    serving: Column  # per link
    servers: Column  # per point
    limit: Column
    start: Steps  # each movable template's free chart coordinates
    to_chart: ToChart
    # The current attempt: stranded points, templates moved, how often, and from where.
    queue: Column
    touched: Column
    moves: Column
    saved: Steps


class Pull(NamedTuple):
    """How a stranded point draws a template; see `Tuning`."""

    overshoot: float
    clearance: float
    tiring: float


class Relaxation:
    def __init__(
        self,
        frames: Frames,
        point: Column,
        template: Column,
        mismatch: Column,
        centre: Steps,
        allowed: Column,
        tuning: Tuning,
    ) -> None:
        """`point` is ascending. Templates past those that `frames` can move stay where they are."""
        self._tuning = tuning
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
            np.empty(self._tuning.queue, np.int32),
            np.empty(count, np.int64),
            np.zeros(count, np.int32),
            np.empty((count, size), np.float32),
        )
        self._allowed, self._radius = allowed, math.sqrt(frames.space.mismatch)
        self._pull = Pull(
            tuning.overshoot, tuning.clearance * self._radius, tuning.tiring * self._radius
        )
        _group(self._links, point, template, mismatch, centre, of_template.copy())

    @property
    def steps(self) -> Steps:
        movable = len(self._state.start)
        return self._state.steps[:movable] * self.alive[:movable, None].astype(float)

    @property
    def alive(self) -> Column:
        return self._state.alive

    def depths(self, level: float = 0.0) -> tuple[Column, Column]:
        """Each point's mismatch over what it is allowed, and the template that gives it.

        Also sets each point's limit to that depth, or to `level` if that is looser.
        """
        depth, nearest = np.empty(len(self._allowed)), np.empty(len(self._allowed), np.int64)
        _reset_limits(
            self._links,
            self._state,
            self._allowed,
            level,
            self._tuning.unreached_depth,
            depth,
            nearest,
        )
        return depth, nearest

    def centre(self, on_lattice: Column) -> None:
        """Make the deepest points shallower, level by level.

        Below the first level this buys a margin for the signals between the points. A template on
        its lattice site is as central as can be already, and the cloud could only mislead it.
        """
        settled = np.zeros(len(self.alive) + 1, bool)
        for rank, level in enumerate(self._tuning.levels):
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
                self._tuning.centring_moves,
                self._pull,
                np.full(len(self.alive), self._tuning.most_failures),
            )
            if rank == 0:
                settled[: len(on_lattice)] = on_lattice & ~self.steps.any(axis=1)

    def gather(self, weights: Column, movable: int, level: float, sharpness: float = 0.0) -> None:
        """Lloyd's iteration: move each of the first templates towards the weighted centre of the
        points that it is nearest to, as far as takes no point past `level`. With `sharpness`,
        points also weigh that power of their depth."""
        links, state, tuning = self._links, self._state, self._tuning
        rows = np.flatnonzero(weights[links.point] > 0)
        point, template, centre = links.point[rows], links.template[rows], links.centre[rows]
        for _ in range(tuning.lloyd_steps):
            depth, nearest = self.depths(level)
            pull = (weights * np.minimum(depth, tuning.orphan_depth) ** sharpness)[point] * (
                nearest[point] == template
            )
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
            goals = state.steps[drawn] + tuning.over_relaxation * trust * (
                centres - state.steps[drawn]
            )
            length = np.linalg.norm(goals, axis=1, keepdims=True) / self._radius
            goals /= np.maximum(length / tuning.longest_gathering, 1)
            _approach(links, state, drawn, (goals - state.steps[drawn]).astype(np.float32))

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
        order = order[(need[order] <= self._tuning.most_needed) & state.alive[order]]
        chances = np.ones(len(self.alive), int)
        _attempt_each(
            links, state, order, order, need, True, self._tuning.pruning_moves, self._pull, chances
        )


@kernel
def _group(
    links: Links,
    point: Column,
    template: Column,
    mismatch: Column,
    centre: Steps,
    next_free: Column,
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
def _offset(centre: Steps, link: int, steps: Steps, template: int) -> float:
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
    links: Links,
    state: State,
    allowed: Column,
    level: float,
    unreached: float,
    depth: Column,
    nearest: Column,
) -> None:
    for point in range(len(depth)):
        least, nearest[point] = unreached * allowed[point], -1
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
                state.queue[min(tail, len(state.queue) - 1)] = point
                tail += 1
    return tail


@kernel
def _attempt_each(
    links: Links,
    state: State,
    targets: Column,
    owners: Column,
    limits: Column,
    removing: bool,
    patience: int,
    pull: Pull,
    chances: Column,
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
        while head < tail < len(state.queue):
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
                    cost = gap + pull.tiring * state.moves[template]
                    if cost < least:
                        best, least = link, cost
                        share = min((pull.overshoot * gap + pull.clearance) / distance, 1.0)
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


@kernel
def _approach(links: Links, state: State, templates: Indices, moves: Steps) -> None:
    """Make each move, or the largest of its halves that strands no point."""
    for index in range(len(templates)):
        template = templates[index]
        for halvings in range(4):
            for axis in range(moves.shape[1]):
                state.saved[template, axis] = state.steps[template, axis]
                state.steps[template, axis] += moves[index, axis] / 2**halvings
            keep_in_box(state.start, state.to_chart, state.steps, template)
            if _recount(links, state, template, whole(0)) == 0:
                break
            for axis in range(moves.shape[1]):
                state.steps[template, axis] = state.saved[template, axis]
            _recount(links, state, template, whole(0))
