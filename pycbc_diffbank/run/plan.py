"""The plan of a run: its `Task`s, and the order in which they start.

`make_plan` cuts a target's region into slabs, `following` puts a further target after the earlier
ones, and `allocation_plan` adds a budget. A `Queue` hands out the tasks whose neighbours are done.
"""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..core.arrays import Column, Table
from ..placement.cover.families import coverages_of_slabs, population_in
from ..placement.cover.volume import shares_of_budget
from ..placement.survey import Work
from ..problem.regions.chart import Slab, ranges_in
from ..request.target import Target

# ------------------------------------------------------------
# Cutting a region into slabs of chirp mass, each small enough to place in memory.
#
# A template serves signals of a range of chirp masses, so slabs that ignored each other would cover
# their borders twice. Hence two kinds alternate. Interiors are independent. A border, as wide as a
# template reaches, is placed after the interiors on either side and adds only what they leave open.

_LEAST_BORDER = 0.06  # of an interior's work
_MOST_IN_BORDERS = 0.35
_MOST_STAND_INS = 4000
_TEMPLATES_PER_BALL = 2  # as in a cover, so that a slab takes no more memory than one of those


@dataclass(frozen=True)
class Task:
    """One slab, from `low` to `high` in chirp scale, with its share of the `work`.

    It starts after the tasks that it `needs`. A border between two shards has no `shard`, and is
    left to the merge. A task with `extra` templates adds those of a budget to the slab that it
    needs first.
    """

    low: float  # chirp scale
    high: float
    work: float  # its share of the whole
    needs: tuple[int, ...]  # the tasks whose templates it builds on
    shard: int | None  # None: it lies between two shards, and the merge runs it
    extra: int = 0  # if not 0, it adds so many to the templates of the first task that it needs
    target: int = 0  # the index of that which it serves, in the order in which they are placed
    # If a population is covered: the share of it in this slab, and the share of that to cover.
    population: float | None = None
    coverage: float | None = None

    @property
    def slab(self) -> Slab:
        return Slab(self.low, self.high)

    @property
    def is_left_out(self) -> bool:
        return self.coverage == 0 and not self.extra


def make_plan(target: Target, shards: int) -> list[Task]:
    """Return the tasks that cover a target, in so many shards."""
    return _with_coverages(target, _slabs(target, shards))


def _slabs(target: Target, shards: int) -> list[Task]:
    """Return a target's tasks, the interiors before the borders."""
    space, work = target.space, Work(target.survey, target.placement == "cover")
    if target.signals.count < math.inf or work.total == 0 or work.scales[0] == work.scales[-1]:
        return [Task(0.0, work.scale_at(1), 1.0, (), 0)]
    slabs = work.total / space.balls_per_slab
    if target.placement == "cover":
        parts = _interiors_and_borders(work, slabs, shards)
    else:
        edges = np.linspace(0, 1, shards + 1)
        parts = [(edges[shard], edges[shard + 1], shard, False) for shard in range(shards)]
    tasks: list[Task] = []
    members: list[list[int]] = [[] for _ in parts]
    for index in sorted(range(len(parts)), key=lambda index: parts[index][3]):
        start, end, shard, is_border = parts[index]
        needs = members[index - 1] + members[index + 1] if is_border else []
        count = max(round((end - start) * slabs + 0.15), 1) if target.placement == "cover" else 1
        edges = np.linspace(start, end, count + 1)
        for first, last in pairwise(edges):  # too large for one slab: a chain of them
            slab = Slab(work.scale_at(first), work.scale_at(last))
            if slab.low < slab.high and len(ranges_in(space.chart, slab)[0]):
                tasks.append(
                    Task(*slab, float(last - first), (*needs, *members[index][-3:]), shard)
                )
                members[index].append(len(tasks) - 1)
    return tasks


def _with_coverages(target: Target, tasks: list[Task]) -> list[Task]:
    """Return the tasks, each with its part in covering a population, if only one family counts."""
    if target.signals.family is None:
        return tasks
    shares = population_in([task.slab for task in tasks], target.space, target.sample)
    work = np.array([task.work for task in tasks])
    coverages = coverages_of_slabs(work, shares, target.coverage, target.n_eff)
    return [
        replace(task, population=share, coverage=coverage)
        for task, share, coverage in zip(tasks, shares.tolist(), coverages.tolist())
    ]


def _interiors_and_borders(
    work: Work, slabs: float, shards: int
) -> list[tuple[float, float, int | None, bool]]:
    """Return rows of (start, end, shard, whether it is a border), in shares of the work."""
    per_shard = math.ceil(slabs / shards - 0.35) or 1
    while True:
        interiors = shards * per_shard
        borders = np.maximum(
            work.reach_at(np.arange(1, interiors) / interiors), _LEAST_BORDER / interiors
        )
        if borders.sum() <= _MOST_IN_BORDERS or per_shard == 1:
            break
        per_shard = max(min(int(0.9 * per_shard), per_shard - 1), 1)
    borders *= min(0.8 / max(borders.sum(), 1e-9), 1)
    widths = np.full(2 * interiors - 1, (1 - borders.sum()) / interiors)
    widths[1::2] = borders
    edges = np.concatenate([[0], np.cumsum(widths)[:-1], [1]])
    return [
        (
            edges[i],
            edges[i + 1],
            None if (i + 1) % (2 * per_shard) == 0 else i // 2 // per_shard,
            i % 2 == 1,
        )
        for i in range(len(widths))
    ]


def following(earlier: list[Task], tasks: list[Task], target: int) -> list[Task]:
    """Return a further target's tasks. Each builds on the earlier ones that it or its neighbours
    meet.
    """
    edges = np.array([task.slab for task in earlier])
    along = np.unique([task.slab for task in tasks])
    found = []
    for task in tasks:
        first, last = np.searchsorted(along, task.slab)
        low, high = along[max(first - 1, 0)], along[min(last + 1, len(along) - 1)]
        met = np.flatnonzero((edges[:, 1] >= low) & (edges[:, 0] <= high)).tolist()
        needs = *(len(earlier) + need for need in task.needs), *met
        found.append(replace(task, needs=needs, shard=None, target=target))
    return found


def allocation_plan(covering: list[Task], shares: dict[int, Column], extra: int) -> list[Task]:
    """Return a task for each slab that gets some of the extra templates.

    `shares` has those of the templates of each slab that may, by the index of its covering task.
    """
    total = np.cumsum([share.sum() for share in shares.values()])
    counts = np.diff(np.rint(total / total[-1] * extra), prepend=0).astype(int) if total[-1] else ()
    order = sorted(shares, key=lambda index: (covering[index].target, covering[index].low))
    tasks = []
    for index, count in zip(shares, counts):
        place, task = order.index(index), covering[index]
        near = [other for other in order[max(place - 3, 0) : place + 4] if other != index]
        near += [x for x in task.needs if covering[x].target != task.target and x not in near]
        if count:
            work = task.work / 2 + count / extra / 2
            tasks.append(
                replace(task, work=work, needs=(index, *near), shard=None, extra=int(count))
            )
    return tasks


def plan_without_cover(target: Target, sources: Table, templates: int) -> list[Task]:
    """Return slabs that get no cover, then the tasks that allocate so many templates on the
    `sources`.

    So few templates reach far, so slabs are cut by the budget and not by the survey's count.
    """
    space, work = target.space, Work(target.survey, True)
    # These stand for the templates of a cover that is coarser than the budget.
    count = int(np.clip(templates / 4, 1, _MOST_STAND_INS))
    scales = np.array([work.scale_at(share, 12) for share in (np.arange(count) + 0.5) / count])
    shares = shares_of_budget(
        scales, space.chart.scale(sources["points"]), sources["weight"], templates
    )
    slabs = math.ceil(templates / (_TEMPLATES_PER_BALL * space.balls_per_slab))
    cuts = np.searchsorted(np.cumsum(shares), templates * np.arange(1, slabs) / slabs)
    cuts = np.unique(cuts[(cuts > 0) & (cuts < count)])
    places = [0, *(cuts / count), 1]
    edges = [Slab(work.scale_at(a), work.scale_at(b)) for a, b in pairwise(places)]
    covering = [
        Task(*slab, float(width), (), None, population=float(share), coverage=0.0)
        for slab, width, share in zip(
            edges, np.diff(places), population_in(edges, space, target.sample)
        )
    ]
    allocating = allocation_plan(covering, dict(enumerate(np.split(shares, cuts))), templates)
    return covering + [replace(task, work=task.extra / templates) for task in allocating]


# ------------------------------------------------------------
# The order in which tasks are started. It changes no bank.

_NEIGHBOURS = 12  # slabs that are taken up together
_GOLDEN = (5**0.5 - 1) / 2


class Queue:
    """Tasks whose needs are met. Runs of neighbours are taken from all over the region, so that
    what is done is a fair sample of what is left, and tells how long that will take."""

    def __init__(self, plan: list[Task], pending: list[int]) -> None:
        along = sorted(pending, key=lambda index: plan[index].low)
        self._rank = {
            index: ((place // _NEIGHBOURS * _GOLDEN) % 1, index)
            for place, index in enumerate(along)
        }
        self._unmet = {index: set(plan[index].needs) & self._rank.keys() for index in pending}
        self._needed_by = defaultdict(list)
        for index, needs in self._unmet.items():
            for need in needs:
                self._needed_by[need].append(index)
        self._ready = sorted(self._rank[index] for index in pending if not self._unmet[index])

    def __bool__(self) -> bool:
        return bool(self._ready)

    def pop(self) -> int:
        return heapq.heappop(self._ready)[1]

    def put_back(self, index: int, finished: bool) -> None:
        """Make an unfinished task ready again, or those that were waiting for a finished one."""
        for other in self._needed_by[index] if finished else [index]:
            self._unmet[other].discard(index)
            if not self._unmet[other]:
                heapq.heappush(self._ready, self._rank[other])
