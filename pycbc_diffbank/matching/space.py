"""All that placing asks of a kind of match."""

from abc import abstractmethod

import numpy as np

from ..arrays import Column, Points
from .domain import Domain
from .frames import Frames
from .index import W
from .lines import Lines


class Space(Domain[W]):
    """Each kind states these numbers, with its reasons.

    Attributes
    ----------
    margin
        The share of the mismatch allowed that is left for signals between the cloud's points.
    e_folding
        In a finished cover, the share of signals beyond a mismatch falls e-fold over this share of
        the mismatch allowed.
    points_per_cell
        How many points the first cloud should have in each cell that is one radius wide.
    points_per_template, near_holes
        How many new points a round of relaxing tries, and the share of them that are drawn near
        those which it finds uncovered.
    lloyd_steps
        How often a template goes to the middle of its points, before it serves the deepest.
    most_hunts
        After so many, the search for holes ends even if it still finds some.
    balls_per_slab
        The size of a task, by the survey's count.
    slices
        The fewest ranges of chirp mass in which the survey looks at a piece of the chart.
    """

    margin: float
    e_folding: float
    points_per_cell: int
    points_per_template: int
    near_holes: float
    lloyd_steps: int
    most_hunts: int
    balls_per_slab: int
    slices: int

    @abstractmethod
    def frames(self, points: Points, whitened: W, wanted: Column | None = None) -> Frames[W]: ...

    @abstractmethod
    def lines(self, points: Points, rng: np.random.Generator) -> Lines: ...

    def signal_frames(self, points: Points, whitened: W) -> Frames[W]:
        """`frames` are those of templates, which a kind may tell from signals."""
        return self.frames(points, whitened)
