"""Frames for planes: a step's squared length is its mismatch, in the mean over their mixes."""

import numpy as np

from ...arrays import Column, Indices, Sampled
from ..strain.frames import StrainFrames
from ..strain.whitening import Strains, as_values
from .index import SkyIndex
from .whitening import Skies


class PlaneFrames(StrainFrames[Skies]):
    def _strains(self, whitened: Skies) -> Strains:
        return whitened.stacked

    def _met(self, points: Skies, point_rows: Indices, rows: Indices) -> tuple[Column, Sampled]:
        """A signal pulls on each of the plane's strains as much as its best mix has of that."""
        index, signals = self._index(self.whitened), points.signals.take(point_rows)
        assert isinstance(index, SkyIndex)
        fits, turn = index.met(signals.values, rows)
        mismatch, mix = fits[:, 0, 0], fits[:, 0, 2]
        left = signals.complex * turn.conj() - (1 - mismatch[:, None]) * self.whitened.mixed(
            rows, mix
        )
        pulls = [np.float32(np.sqrt(2)) * part(mix)[:, None] * left for part in (np.cos, np.sin)]
        return mismatch, as_values(np.hstack(pulls))

    def _change(self, rows: Indices, there: Skies) -> Sampled:
        """Less any turn within the plane, which changes no template."""
        here = self.whitened.planes[rows]
        moved = (super()._change(rows, there) + here).reshape(len(rows), 2, 2, -1)
        overlaps = np.einsum("rpif,rpjf->rij", here.reshape(moved.shape), moved)
        angle = np.arctan2(overlaps[:, 0, 1] - overlaps[:, 1, 0], np.einsum("rii->r", overlaps))
        cosine, sine = np.cos(angle), np.sin(angle)
        turn = np.array([[cosine, sine], [-sine, cosine]])
        return np.einsum("ijr,rpjf->rpif", turn, moved).reshape(here.shape) - here
