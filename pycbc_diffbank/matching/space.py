"""All that placing asks of a kind of match."""

from abc import abstractmethod

import numpy as np

from ..arrays import Column, Points
from .domain import Domain
from .frames import Frames
from .index import W
from .lines import Lines


class Space(Domain[W]):
    @abstractmethod
    def frames(self, points: Points, whitened: W, wanted: Column | None = None) -> Frames[W]: ...

    @abstractmethod
    def lines(self, points: Points, rng: np.random.Generator) -> Lines: ...

    def signal_frames(self, points: Points, whitened: W) -> Frames[W]:
        """`frames` are those of templates, which a kind may tell from signals."""
        return self.frames(points, whitened)
