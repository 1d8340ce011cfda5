"""The space of a sky-maximised search. A point's `polarization` matters only as a signal's."""

import numpy as np

from ...arrays import Column, Points
from ..domain import REACH
from ..strain.space import StrainSpace
from ..strain.whitening import StrainWhitener
from .frames import PlaneFrames
from .index import SkyIndex
from .whitening import Skies, SkyWhitener


class SkySpace(StrainSpace[Skies]):
    whitener_kind = SkyWhitener

    def index(self, templates: Skies, reach: float = REACH) -> SkyIndex:
        return sky_index(self.strain_whitener, templates, reach * self.mismatch, self.mismatch)

    def frames(self, points: Points, whitened: Skies, wanted: Column | None = None) -> PlaneFrames:
        return PlaneFrames(self, np.tile(self.scaled_f, 2), self.steps, points, whitened, wanted)


def sky_index(
    whitener: StrainWhitener, templates: Skies, reach: float, doubtful: float = 1.0
) -> SkyIndex:
    any_phase = whitener.problem.sky_maximization_method == "precessing"
    return SkyIndex(whitener.delay_f.astype("f"), templates, min(reach, 1), doubtful, any_phase)
