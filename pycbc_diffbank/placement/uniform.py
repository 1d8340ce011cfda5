"""Points inside a region: by rejection, or by walking where it is too thin for that."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Points
from ..matching.space import Space
from .paper.sampling import DensitySampler

_MOST_TRIES = 16  # for each point; walking one in costs about as much


class UniformSampler:
    """Uniform in what the user bounded, within a space's slab."""

    def __init__(self, space: Space, cells: int = 4096) -> None:
        self._space, chart = space, space.chart
        self.in_box = DensitySampler(chart, space.slab, chart.parameter_volume, cells).draw

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        return admitted_draws(self._space, self.in_box, count, rng)


def admitted_draws(
    space: Space,
    in_box: Callable[[int, np.random.Generator], Points],
    count: int,
    rng: np.random.Generator,
) -> Points:
    """So many of those that `in_box` draws, unless the slab holds next to nothing of the region."""
    points, tried = in_box(count, rng), count
    if not space.is_cut:
        return points
    points = points[space.admits(points)]
    while 0 < (missing := count - len(points)) < _MOST_TRIES * count * len(points) / tried:
        drawn = in_box(min(math.ceil(1.1 * missing * tried / len(points)) + 16, 2**18), rng)
        points, tried = np.concatenate([points, drawn[space.admits(drawn)]]), tried + len(drawn)
    if missing > 0:
        points = np.concatenate([points, space.boundary.into_region(in_box(missing, rng), rng)])
    return points[:count]
