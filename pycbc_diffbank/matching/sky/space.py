"""The space of a sky-maximised search. A point's `polarization` matters only as a signal's."""

from typing import Any

from ...arrays import Column, Points
from ..space import REACH
from ..strain.space import StrainSpace
from .frames import PlaneFrames
from .index import SkyIndex
from .whitening import SkyWhitener


class SkySpace(StrainSpace):
    whitener_kind = SkyWhitener

    def index(self, templates: Any, reach: float = REACH) -> SkyIndex:
        return sky_index(self.strain_whitener, templates, reach * self.mismatch, self.mismatch)

    def frames(self, points: Points, whitened: Any, wanted: Column | None = None) -> PlaneFrames:
        return PlaneFrames(self, points, whitened, wanted)


def sky_index(whitener: Any, templates: Any, reach: float, doubtful: float = 1.0) -> SkyIndex:
    any_phase = whitener.problem.sky_maximization_method == "precessing"
    return SkyIndex(whitener.delay_f.astype("f"), templates, min(reach, 1), doubtful, any_phase)
