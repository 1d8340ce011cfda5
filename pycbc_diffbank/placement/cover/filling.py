"""Adding templates at uncovered points."""

import heapq

import numpy as np

from ...arrays import Column, Indices
from .calibration import UNCALIBRATED
from .cloud import Cloud, by_patch
from .state import Cover
from .sweep import Sweeper

_GRAPH_NEIGHBOURS = 64  # that a point may be covered by, where there is no embedding


def plug(cover: Cover, holes: Cloud, deepest: Column) -> None:
    """Add templates at those points until none is deeper than its entry in `deepest`."""
    share = 1.0
    while share > 1e-3 and (still_open := cover.layout.depths(holes, deepest) > deepest).any():
        holes, deepest = holes.take(still_open), deepest[still_open]
        fill(cover, holes, deepest, share)
        share /= 2  # these were misjudged; in the end each gets its own template


def fill(cover: Cover, holes: Cloud, deepest: Column, share: float) -> None:
    """Add templates over the holes, judging each to reach `share` of the mismatch allowed."""
    layout, reach = cover.layout, share * holes.allowed * np.minimum(deepest, 1)
    if not cover.space.embedded:
        chosen = _greedy_cover(cover, holes, reach)
        layout.add(holes.points[chosen], holes.located.whitened.take(chosen))
        return
    for patch, rows, part in by_patch(holes):
        x = part.located.coordinates @ cover.calibrations.get(patch, UNCALIBRATED).stretch
        uncovered = layout.depths(part, deepest[rows]) > deepest[rows]
        chosen = Sweeper(x, np.sqrt(reach[rows])).sweep(uncovered)
        layout.add(part.points[chosen], part.located.whitened.take(chosen))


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
