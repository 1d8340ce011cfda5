"""The space of waveforms with one harmonic."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arrays import DIMENSIONS, Column, Points
from ...kernels import kernel
from ...problem.prepared import PreparedProblem
from ...problem.regions.slabs import Slab
from ..domain import REACH
from ..index import Located
from ..space import Space
from .embedding import Embedding
from .frames import HarmonicFrames
from .index import HarmonicIndex, locate
from .lines import HarmonicLines
from .whitening import Harmonics, Whitener

_HASH = np.random.default_rng(0).integers(1, 2**62, DIMENSIONS + 1) | 1
_cell_keys = kernel("cell_keys")


class HarmonicSpace(Space[Harmonics]):
    """For one harmonic: amplitude and phase at a few nodes, in flat embeddings."""

    # Signals fill two to four dimensions, where a dense cloud and clean hunts are within reach.
    margin, e_folding, points_per_cell, lloyd_steps, most_hunts = 0.13, 0.05, 14, 0, 12
    # A few of these points then lie at the edge of each template's reach.
    points_per_template, near_holes = 25, 0.2
    # Larger slabs leave the processor's cache. The survey's lines are formulas, and cost little.
    balls_per_slab, slices = 9000, 6

    def __init__(self, problem: PreparedProblem, slab: Slab = Slab()) -> None:  # noqa: B008
        super().__init__(problem, slab)
        self.seconds = max(one.seconds_for_harmonic for one in problem.waveforms.rules.values)
        self._typical = self.chart.parameters(self.typical(4096))
        self.whitener = Whitener(problem, self._typical)

    @cached_property
    def embedding(self) -> Embedding:
        return Embedding(
            self.whitener(self._typical), self.whitener.quadrature.frequencies, self.mismatch
        )

    def whiten_rows(self, table: Mapping[str, Column]) -> Harmonics:
        return self.whitener(table)

    def located(self, whitened: Harmonics) -> Located:
        return locate(self.embedding, whitened)

    def index(self, templates: Harmonics, reach: float = REACH) -> HarmonicIndex:
        return HarmonicIndex(self.embedding, templates, reach * self.mismatch)

    def cells(self, located: Located, size: float) -> Column:
        keys = np.empty(len(located.patches), np.int64)
        _cell_keys(located.coordinates, located.patches, size, _HASH, keys)
        return keys

    def frames(
        self, points: Points, whitened: Harmonics, wanted: Column | None = None
    ) -> HarmonicFrames:
        return HarmonicFrames(self, self.embedding, points, whitened, wanted)

    def lines(self, points: Points, rng: np.random.Generator) -> HarmonicLines:
        return HarmonicLines(self, self.whitener.quadrature.frequencies, points)
