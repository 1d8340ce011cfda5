"""Matches of waveforms with their candidates; match.h has the method."""

import numpy as np

from ...arrays import Column, Fits, Neighbours
from ...kernels import kernel
from .whitening import Harmonics

_rank_harmonics = kernel("rank_harmonics")


def ranked(
    points: Harmonics,
    patches: Column,
    templates: Harmonics,
    candidates: Neighbours,
    enough: Column,
    fits: Fits,
) -> tuple[Neighbours, Column, Column]:
    """The mismatch with each candidate up to the first that is -1 or below `enough`, else 1; then
    each point's best candidate (-1 if none is near), and its mismatch."""
    mismatch = np.empty(candidates.shape, np.float32)
    best, least = np.empty(len(candidates), np.int64), np.empty(len(candidates))
    _rank_harmonics(points, patches, templates, candidates, enough, fits, mismatch, best, least)
    return mismatch, best, least


def mismatches_of_pairs(
    points: Harmonics, patches: Column, templates: Harmonics, candidates: Neighbours, fits: Fits
) -> Neighbours:
    """The mismatch with every candidate, shaped like `candidates`; 1 where that holds -1."""
    return ranked(points, patches, templates, candidates, np.zeros(points.rows), fits)[0].astype(
        float
    )
