"""Climbing from poorly matched points to the bottom of the holes that they lie in."""

import math
from typing import Annotated, Any

import numpy as np

from ...arrays import Array, Column, Indices, Neighbours, Points, Steps, ToChart
from ...kernels import kernel
from ...matching.frames import keep_in_box
from ...matching.kinds import frames_of
from ...matching.neighbours import Index, Located
from ...matching.space import Space
from .tuning import Tuning


def climb(
    space: Space, index: Index, points: Points, located: Located, tuning: Tuning
) -> tuple[Indices, Points, Any]:
    """Move points away from the bank. Returns the rows that moved, their points and tracks."""
    frames = frames_of(space, points, located.tracks)
    candidates = index.candidates(located, tuning.rims)
    point, rank = np.nonzero(candidates >= 0)
    mismatch = np.full(candidates.shape, np.inf, np.float32)
    centres = np.zeros((*candidates.shape, frames.axes.shape[1]), np.float32)
    mismatch[point, rank], centres[point, rank] = frames.pairs(
        index.templates,
        candidates[point, rank].astype(np.int64),
        point.copy(),
        located.patches[point],
    )
    steps = np.zeros((len(points), centres.shape[2]), np.float32)
    radius = math.sqrt(space.mismatch)
    strides = np.cumprod(
        [tuning.first_stride * radius, *[tuning.stride_shrinkage] * (tuning.strides - 1)]
    )
    _ascend(
        mismatch,
        centres,
        frames.start,
        frames.to_chart,
        strides,
        tuning.longest_climb * radius,
        steps,
    )
    return frames.move(steps.astype(float))


@kernel
def _ascend(
    mismatch: Neighbours,
    centres: Annotated[Array, "rows ranks frame_axes"],
    start: Steps,
    to_chart: ToChart,
    strides: Column,
    longest: float,
    steps: Steps,
) -> None:
    size = steps.shape[1]
    for point in range(len(steps)):
        for stride in strides:
            # The term |z|^2 is common to all templates, so it does not decide which is nearest.
            nearest, least = 0, np.inf
            for rim in range(mismatch.shape[1]):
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
                steps[point, axis] *= min(longest / math.sqrt(length), 1.0)
            keep_in_box(start, to_chart, steps, point)
