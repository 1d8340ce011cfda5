"""Drawing points of a chart.

A `DensitySampler` draws from any density. `UniformSampler` is even in the user's parameters, and
obeys the constraints. `Sources` draws points like those of a population.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, Column, Points, Table
from ..core.errors import InputError
from ..core.parameters import take
from ..matching.space import Space
from ..problem.population import Smoothed, drawn_by_weight
from ..problem.regions.chart import Chart, Slab, ranges_in

# ------------------------------------------------------------
# Exact draws from any density on the chart, by rejection under an envelope of cells.
#
# Accepted points are treated as a Poisson process under the density's graph. When a proposal shows
# that a cell's envelope is too low, the envelope is raised and the strip thus added is filled at
# the same rate, so the draw is exact for the raised envelope without starting again.

_HEADROOM = 1.15
_FLOOR = 0.02  # of the mean, so that a cell whose probes all gave zero is still visited
_MOST_PROPOSALS = 2**19


class NoDensityError(InputError):
    def __init__(self, *_: object) -> None:  # unpickling passes the message back in
        super().__init__(
            "The metric density is zero throughout the region: a parameter that it varies has no "
            "effect on the waveform. Fix that parameter, or use the cover placement."
        )


class DensitySampler:
    """Draws from a density within one slab, under an `envelope` that is constant in each cell."""

    def __init__(
        self, chart: Chart, slab: Slab, density: Callable[[Points], Column], cells: int = 4096
    ) -> None:
        self._density = density
        parts = [
            _cells(chart, piece, low, high, cells)
            for piece, low, high in zip(*ranges_in(chart, slab))
        ]
        self._corner, self._size, self._volume = (
            np.concatenate([part[column] for part in parts]) for column in range(3)
        )
        probes = np.stack(
            [
                self._inside(np.arange(len(self._volume)), np.random.default_rng(seed))
                for seed in range(2)
            ]
        )
        inner = density(probes.reshape(-1, chart.width)).reshape(2, -1)
        at_corners = np.concatenate([_corner_maxima(density, part[3]) for part in parts])
        self.envelope = _HEADROOM * np.maximum(at_corners, inner.max(axis=0))
        if not self.envelope.any():
            raise NoDensityError
        self.envelope += _FLOOR * np.average(self.envelope, weights=self._volume)
        self._integral = max(inner.mean(axis=0) @ self._volume, 1e-3 * self.envelope @ self._volume)

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        found: list[Points] = []
        missing = count
        while missing > 0:
            rate = min(
                (1.03 * missing + 16) / self._integral,
                _MOST_PROPOSALS / (self.envelope @ self._volume),
            )
            found.append(self._process(rate, rng))
            missing -= len(found[-1])
        points = np.concatenate(found)
        return points.take(rng.permutation(len(points))[:count], axis=0)

    def integral(self, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """Return the density's integral and its standard error, with the envelope as
        the proposal.
        """
        mass = self.envelope * self._volume
        cells = rng.choice(len(mass), count, p=mass / mass.sum())
        values = self._density(self._inside(cells, rng)) / self.envelope[cells] * mass.sum()
        return float(values.mean()), float(values.std(ddof=1) / np.sqrt(count))

    def _process(self, rate: float, rng: np.random.Generator) -> Points:
        """Return one realisation of the Poisson process with this rate per unit of density."""
        accepted, filled = [], np.zeros_like(self.envelope)
        while (strip := self.envelope - filled).any():
            cells = np.repeat(np.arange(len(strip)), rng.poisson(rate * strip * self._volume))
            points = self._inside(cells, rng)
            density = self._density(points)
            accepted.append(points[filled[cells] + rng.random(len(cells)) * strip[cells] < density])
            filled = self.envelope.copy()
            over = density > filled[cells]
            np.maximum.at(self.envelope, cells[over], _HEADROOM * density[over])
        return np.concatenate(accepted)

    def _inside(self, cells: Column, rng: np.random.Generator) -> Points:
        size = self._size.take(cells, axis=0)
        return self._corner.take(cells, axis=0) + rng.random(size.shape) * size


def _cells(chart: Chart, piece: int, low: float, high: float, most: int) -> tuple[Array, ...]:
    """Return each cell's corner, size and volume, and the lattice of all their vertices."""
    varies = chart.varies[piece]
    steps = int(np.clip(most ** (1 / max(varies.sum(), 1)) + 1e-6, 2, 64))
    edges = [np.linspace(0, 1, steps + 1 if free else 2) for free in varies]
    if varies[0]:
        scales = np.geomspace(low, high, max(steps, int(4 * np.log(high / low))) + 1)
        edges[0] = np.clip(chart.first_coordinate(scales, np.full(len(scales), piece)), 0, 1)
    corner = np.array(list(itertools.product(*(edge[:-1] for edge in edges), [piece])))
    size = np.array(list(itertools.product(*(np.diff(edge) for edge in edges), [0.0])))
    axes = [edge if free else edge[:1] for edge, free in zip(edges, varies)]
    vertices = np.stack(np.meshgrid(*axes, [float(piece)], indexing="ij"), axis=-1)
    return corner, size, size[:, :-1].prod(axis=1), vertices


def _corner_maxima(density: Callable[[Points], Column], vertices: Array) -> Column:
    """Return the largest density among each cell's vertices."""
    values = density(vertices.reshape(-1, vertices.shape[-1])).reshape(vertices.shape[:-1])
    for axis, length in enumerate(values.shape):
        if length > 1:
            values = np.maximum(np.delete(values, 0, axis), np.delete(values, -1, axis))
    return values.ravel()


# ------------------------------------------------------------
# Points inside a region: by rejection, or by walking where it is too thin for that.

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
    """Return `count` admitted points of those that `in_box` draws; fewer if the slab is all but
    empty.
    """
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


# ------------------------------------------------------------
# Fresh points that are like a weighted sample of sources.


class Sources:
    """The part of a weighted sample of `points` that lies in a space's slab."""

    def __init__(self, space: Space, sample: Table) -> None:
        scale, self._space = space.chart.scale(sample["points"]), space
        own = take(sample, (scale >= space.slab.low) & (scale < space.slab.high))
        self.points, self.weights = own["points"], own["weight"]
        if len(self.points):
            self._smoothed = Smoothed(self.points[:, :-1], self.points[:, -1])

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Return up to `count` new points. One that is blurred past a bound of the slab is mirrored
        back.
        """
        rows = drawn_by_weight(self.weights, count, rng)
        points, free = self.points[rows], self._space.chart.free
        low, high = self._space.boundary.limits(points)
        blurred = self._smoothed.near(rows, rng)[:, free]
        points[:, free] = (high - np.abs(high - low - np.abs(blurred - low))).clip(low, high)
        return points[self._space.admits(points)]
