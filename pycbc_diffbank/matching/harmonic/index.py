"""Finding the templates near a point: a grid in the embedding, then true matches."""

from typing import Any

import numpy as np

from ...arrays import DIMENSIONS, Column, Embedded, Neighbours
from ..index import Index, Located, Offsets, patch_rows
from .embedding import Embedding
from .grid import Grid, find_nearest, grid_of
from .match import mismatches_of_pairs, ranked
from .whitening import Harmonics


def locate(embedding: Embedding, whitened: Harmonics) -> Located:
    patches = embedding.patches(whitened)
    return Located(whitened, patches, embedding.embed(whitened, patches))


class HarmonicIndex(Index[Harmonics]):
    """For waveforms: a grid finds those within an embedded squared distance of `reach`."""

    def __init__(self, embedding: Embedding, templates: Harmonics, reach: float) -> None:
        self.embedding, self.templates, self._radius = embedding, templates, float(np.sqrt(reach))
        self._grids: dict[int, Grid] = {}
        self._trees: dict[int, Any] = {}
        self._embedded: dict[int, Embedded] = {}  # of the last so many templates

    def reuse(self, earlier: Index) -> None:
        assert isinstance(earlier, HarmonicIndex)
        self._embedded = earlier._embedded

    def _coordinates(self, patch: int) -> Embedded:
        known = self._embedded.get(patch, np.empty((0, DIMENSIONS), np.float32))
        if missing := self.templates.rows - len(known):
            known = np.concatenate(
                [self.embedding.embed(self.templates.take(slice(missing)), patch), known]
            )
        self._embedded[patch] = known
        return known

    def candidates(self, points: Located, most: int) -> Neighbours:
        found = np.empty((len(points.patches), most), np.int32)
        for patch, rows in patch_rows(points.patches):
            if patch not in self._grids:
                self._grids[patch] = grid_of(self._coordinates(patch), self._radius)
            find_nearest(self._grids[patch], points.coordinates, rows, self._radius, found)
        return found

    def nearest(self, points: Located, most: int) -> tuple[Neighbours, Neighbours]:
        """Pairs that are too distant for the nodes have match 0, and come nearest first."""
        found = np.full((len(points.patches), most), -1, np.int32)
        count = min(most, self.templates.rows)
        for patch, rows in patch_rows(points.patches) if count else ():
            found[rows, :count] = self._tree(patch).query(
                points.coordinates[rows], range(1, count + 1)
            )[1]
        match = 1 - self.mismatches(points, found)
        order = np.argsort(-match, axis=1, kind="stable")
        return np.take_along_axis(found, order, axis=1), np.take_along_axis(match, order, axis=1)

    def offsets(self, points: Located, nearest: Neighbours) -> Offsets:
        offsets = np.empty((*nearest.shape, DIMENSIONS), np.float32)
        for patch, rows in patch_rows(points.patches):
            offsets[rows] = self._tree(patch).data[nearest[rows]] - points.coordinates[rows, None]
        return offsets

    def _tree(self, patch: int) -> Any:
        from scipy.spatial import cKDTree

        if patch not in self._trees:
            self._trees[patch] = cKDTree(
                self.embedding.embed(self.templates, patch), balanced_tree=False
            )
        return self._trees[patch]

    def best(
        self, points: Located, candidates: Neighbours, enough: Column
    ) -> tuple[Column, Column]:
        return ranked(
            points.whitened, points.patches, self.templates, candidates, enough, self.embedding.fits
        )[1:]

    def mismatches(self, points: Located, candidates: Neighbours) -> Neighbours:
        return mismatches_of_pairs(
            points.whitened, points.patches, self.templates, candidates, self.embedding.fits
        )
