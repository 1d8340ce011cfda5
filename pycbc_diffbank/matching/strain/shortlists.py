"""The templates that overlap most with each point, by products of matrices.

Some templates serve as hubs, and each knows those around it. A point meets the hubs, and then only
the templates around the best of them.
"""

import math
from typing import Annotated

import numpy as np

from ...arrays import Array, Neighbours, Sampled
from ...kernels import kernel
from ..index import patch_rows, shortlist_memory

_PRODUCTS_AT_ONCE = 2**20
_AROUND_HUB = 40  # times the templates that there are for each hub
_largest = kernel("largest_overlaps")


class Shortlists:
    def __init__(self, templates: Sampled, least: float) -> None:
        """The rows are those of `Strains.values`. A smaller overlap than `least` is of no use."""
        self._templates, self._least = _thinned(templates), least**2
        self._hubs: dict[int, tuple[Sampled, Neighbours]] = {}

    def __call__(self, points: Sampled, most: int, exhaustive: bool = False) -> Neighbours:
        count, points = len(self._templates), _thinned(points)
        stride = max(3 * most // 4, math.isqrt(count // _AROUND_HUB))
        if exhaustive or count < 2 * _AROUND_HUB * stride or 2 * len(points) < count / stride:
            return _best(points, self._templates, most, self._least)
        if stride not in self._hubs:
            hubs = self._templates[::stride].copy()
            self._hubs[stride] = hubs, _around(hubs, self._templates, _AROUND_HUB * stride)
        hubs, around = self._hubs[stride]
        found = np.empty((len(points), most), np.int32)
        for hub, rows in patch_rows(_best(points, hubs, 1, -1.0)[:, 0]):
            listed = _best(points[rows], self._templates.take(around[hub], 0), most, self._least)
            found[rows] = np.where(listed < 0, -1, around[hub][listed])
        return found


def _best(points: Sampled, templates: Sampled, most: int, least: float) -> Neighbours:
    found, memory = np.full((len(points), most), -1, np.int32), shortlist_memory(most)
    for rows in _blocks(len(points), len(templates)):
        _largest(_products(points[rows], templates), least, memory, found[rows])
    return found


def _around(hubs: Sampled, templates: Sampled, most: int) -> Neighbours:
    found = np.empty((len(hubs), most), np.int32)
    for rows in _blocks(len(hubs), len(templates)):
        real, imaginary = np.split(_products(hubs[rows], templates) ** 2, 2)
        found[rows] = np.argpartition(real + imaginary, -most, axis=1)[:, -most:]
    return found


def _blocks(points: int, templates: int) -> list[slice]:
    size = max(_PRODUCTS_AT_ONCE // max(2 * templates, 1), 32)
    return [slice(start, start + size) for start in range(0, points if templates else 0, size)]


def _products(points: Sampled, templates: Sampled) -> Annotated[Array, "2*rows templates"]:
    """The real parts of the overlaps, then the imaginary."""
    half = points.shape[1] // 2
    turned = np.concatenate([points[:, half:], -points[:, :half]], axis=1)
    return np.concatenate([points, turned]) @ templates.T


def _thinned(values: Sampled) -> Sampled:
    """Every other frequency is enough for a shortlist."""
    kept = np.hstack([part[:, ::2] for part in np.split(values, 2, axis=1)])
    return kept / np.maximum(np.linalg.norm(kept, axis=1, keepdims=True), 1e-30)
