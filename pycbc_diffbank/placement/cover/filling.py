"""Adding templates at uncovered points."""

import heapq

import numpy as np

from ...arrays import Column, Indices
from .cloud import Cloud
from .state import Cover

_GRAPH_NEIGHBOURS = 64  # Each point is offered to so many others as their template.


def plug(cover: Cover, holes: Cloud, deepest: Column) -> None:
    """Add templates at those points until none is deeper than its entry in `deepest`."""
    holes_left = cover.layout.depths(holes, deepest) > deepest
    holes, deepest = holes.take(holes_left), deepest[holes_left]
    if holes.size:
        chosen = _greedy_cover(cover, holes, holes.allowed * np.minimum(deepest, 1))
        cover.layout.add(holes.points[chosen], holes.located.whitened.take(chosen))


def _greedy_cover(cover: Cover, holes: Cloud, reach: Column) -> Indices:
    """Time and again, the point that truly covers most of those left."""
    from scipy import sparse

    index, count = cover.space.index(holes.located.whitened, 1.0), holes.size
    near = index.screening(holes.located, _GRAPH_NEIGHBOURS)
    point, rank = np.nonzero(index.mismatches(holes.located, near) <= reach[:, None])
    links = sparse.coo_array((np.ones(len(point)), (near[point, rank], point)), (count, count))
    covers = (links + sparse.eye_array(count)).tocsr()
    gains = [(-gain, row) for row, gain in enumerate(np.diff(covers.indptr).tolist())]
    heapq.heapify(gains)
    still_open, chosen = np.ones(count, bool), []
    while gains:
        former, row = heapq.heappop(gains)
        covered = covers.indices[covers.indptr[row] : covers.indptr[row + 1]]
        gain = np.count_nonzero(still_open[covered])
        if gain == -former:
            still_open[covered] = False
            chosen.append(row)
        elif gain:  # gains only fall, so each is brought up to date when it comes up
            heapq.heappush(gains, (-gain, row))
    return np.array(chosen, int)
