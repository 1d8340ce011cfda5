"""The order in which tasks are started. It changes no bank."""

import heapq
from collections import defaultdict

from .plan import Task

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
        """An unfinished task is ready again; a finished one may make others so."""
        for other in self._needed_by[index] if finished else [index]:
            self._unmet[other].discard(index)
            if not self._unmet[other]:
                heapq.heappush(self._ready, self._rank[other])
