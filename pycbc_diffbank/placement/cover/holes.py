"""Climbing from poorly matched points to the bottom of the holes that they lie in."""

import math

import numpy as np

from ...geometry.compiled import kernel
from ...geometry.frames import Frames, keep_in_box, model_pairs
from ...geometry.neighbours import Located, NeighbourIndex
from ...geometry.space import Space
from ...geometry.tracks import Tracks
from ...parameters import Array

_RIMS = 6  # templates that bound a hole
_STRIDES = 32
_FIRST_STRIDE = 0.15  # of a template's radius
_SHRINKAGE = 0.9
_LONGEST_CLIMB = 0.5


def climb(
    space: Space, index: NeighbourIndex, points: Array, located: Located
) -> tuple[Array, Array, Tracks]:
    """Move points away from the bank. Returns the rows that moved, their points and tracks."""
    frames = Frames(space, points, located.tracks)
    candidates = index.candidates(located, _RIMS)
    point, rank = np.nonzero(candidates >= 0)
    mismatch = np.full(candidates.shape, np.inf, np.float32)
    centres = np.zeros((*candidates.shape, frames.axes.shape[1]), np.float32)
    mismatch[point, rank], centres[point, rank] = model_pairs(
        index.templates,
        frames,
        candidates[point, rank].astype(np.int64),
        point.copy(),
        located.patches[point],
    )
    steps = np.zeros((len(points), centres.shape[2]), np.float32)
    _ascend(mismatch, centres, frames.start, frames.to_chart, math.sqrt(space.mismatch), steps)
    return frames.move(steps.astype(float))


@kernel
def _ascend(
    mismatch: Array, centres: Array, start: Array, to_chart: Array, radius: float, steps: Array
) -> None:
    size = steps.shape[1]
    for point in range(len(steps)):
        stride = _FIRST_STRIDE * radius
        for _ in range(_STRIDES):
            # The term |z|^2 is common to all templates, so it does not decide which is nearest.
            nearest, least = 0, np.inf
            for rim in range(_RIMS):
                value = mismatch[point, rim]
                for axis in range(size):
                    value -= 2 * centres[point, rim, axis] * steps[point, axis]
                if value < least:
                    nearest, least = rim, value
            slope = length = 0.0
            for axis in range(size):
                slope += centres[point, nearest, axis] ** 2
            if slope == 0:
                break
            for axis in range(size):
                steps[point, axis] -= stride * centres[point, nearest, axis] / math.sqrt(slope)
                length += steps[point, axis] ** 2
            for axis in range(size):
                steps[point, axis] *= min(_LONGEST_CLIMB * radius / math.sqrt(length), 1.0)
            keep_in_box(start, to_chart, steps, point)
            stride *= _SHRINKAGE
