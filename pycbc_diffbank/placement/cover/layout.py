"""The templates of one slab as they are added, moved and removed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Column, Indices, Points, Table
from ...matching.index import Index, join_whitened
from ...matching.space import Space
from .cloud import Cloud
from .relaxation import REACH, Relaxation, with_neighbours

_SCREENED = 5  # templates matched to find a point's depth
_LINKS_PER_POINT = 8  # templates that may move to serve it
_LATTICE_SHARE = 0.75  # with so many on a lattice, one pruning of the others is enough


class Layout:
    """The first waveforms are those of `points`, which can move. The rest were given: `given` holds
    their rows, and those of the first `optional` rows may be dropped."""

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
            self._index = self.space.index(self.whitened, REACH)
        return self._index

    @property
    def kept(self) -> Indices:
        return self.given[self.given < self.optional]

    @property
    def removable(self) -> int:
        return len(self.points) + len(self.kept)

    @property
    def mostly_lattice(self) -> bool:
        return bool(self.on_lattice.sum() > _LATTICE_SHARE * self.removable)

    def table(self) -> Table:
        """The templates that are not given."""
        return self.space.starts.completed(self.space.chart.parameters(self.points))

    def add(self, points: Points, whitened: Any, on_lattice: bool = False) -> None:
        self.points = np.concatenate([points, self.points])
        self.on_lattice = np.append(np.full(len(points), on_lattice), self.on_lattice)
        earlier = self.index
        self.whitened = join_whitened([whitened, self.whitened])
        self.index.reuse(earlier)

    def depths(self, cloud: Cloud, enough: float | Column = 0.0) -> Column:
        """Each point's mismatch over what it is allowed; below `enough`, only an upper bound."""
        near = self.index.screening(cloud.located, _SCREENED)
        return self.index.best(cloud.located, near, enough * cloud.allowed)[1] / cloud.allowed

    def cells(self, cloud: Cloud) -> tuple[Column, Column]:
        """Each point's best template (-1 if none is near), and its mismatch."""
        near = self.index.screening(cloud.located, _SCREENED)
        return self.index.best(cloud.located, near, np.zeros(cloud.size))

    def near_movable(self, cloud: Cloud) -> Cloud:
        near = self.index.candidates(cloud.located, _SCREENED)
        return cloud.take(np.flatnonzero(((near >= 0) & (near < len(self.points))).any(axis=1)))

    def relaxation(
        self, clouds: Sequence[Cloud], allowed: Column, unsettled: Column | None = None
    ) -> Relaxation:
        """If some templates are marked `unsettled`, only they and their neighbours move or go."""
        near = [self.index.candidates(cloud.located, _LINKS_PER_POINT) for cloud in clouds]
        free = np.ones(self.whitened.rows, bool)
        if unsettled is not None:
            free = with_neighbours(unsettled, near)
        frames = self.space.frames(self.points, self.whitened, free[: len(self.points)])
        return Relaxation(frames, clouds, near, free, allowed)

    def apply(self, relaxation: Relaxation) -> None:
        rows, points, whitened = relaxation.frames.move(relaxation.steps)
        self.points[rows] = points
        self.whitened.assign(rows, whitened)
        self.on_lattice = self.on_lattice & ~relaxation.steps.any(axis=1)
        self.keep(relaxation.alive)

    def keep(self, alive: Column) -> None:
        own, given = np.split(alive, [len(self.points)])
        self.points, self.on_lattice = self.points[own], self.on_lattice[own]
        self.whitened, self.given = self.whitened.take(alive), self.given[given]
