"""Fresh signals to judge a bank on."""

import logging
from collections.abc import Sequence

import numpy as np

from ..arrays import Points, Table
from ..errors import InputError
from ..matching.space import Space
from ..parameters import concatenate
from ..placement.paper.placing import metric_sampler
from ..placement.paper.sampling import NoDensityError
from ..placement.uniform import UniformSampler
from ..problem.regions.chart import piece_of
from ..tables import first_of_each
from ..waveforms.model import has_one_harmonic

FAMILIES = ("metric", "uniform", "edges")
_STREAM = 2**31  # so that no seed gives the points that placed a bank
_MOST_SIGNALS = 10**6

log = logging.getLogger(__name__)


def draw_signals(space: Space, families: Sequence[str], count: int, seed: int) -> Table:
    """`count` signals of each family, with a `family` column."""
    if not 1 <= count <= _MOST_SIGNALS or seed < 0:
        raise InputError(
            f"Give from 1 to {_MOST_SIGNALS:,} signals per family, and a random seed "
            "that is not negative."
        )
    tables = []
    for family in dict.fromkeys(families):
        if family not in FAMILIES:
            raise InputError(f"There is no family {family!r}; choose {', '.join(FAMILIES)}.")
        rng = np.random.default_rng([seed, _STREAM, FAMILIES.index(family)])
        if family == "metric":
            smooth = space.problem.differentiable and all(
                map(has_one_harmonic, space.problem.formulas)
            )
            if not smooth and len(families) > 1:
                log.info("The metric family is for models of one harmonic, so it is left out.")
                continue
            try:
                points = metric_sampler(space, by_differences=True).draw(count, rng)
            except NoDensityError:
                if len(families) == 1:
                    raise
                log.warning("The metric density is zero here, so that family is left out.")
                continue
        else:
            sampler = UniformSampler(space)
            points = (
                sampler.draw(count, rng)
                if family == "uniform"
                else _on_edges(space, sampler, count, rng)
            )
        tables.append(space.chart.parameters(points) | {"family": np.full(len(points), family)})
    return concatenate(tables)


def _on_edges(
    space: Space, uniform: UniformSampler, count: int, rng: np.random.Generator
) -> Points:
    """Distinct points on the boundary; a tenth at corners in the masses, a tenth at any tips."""
    chart, drawn = space.chart, 4 * count
    points = uniform.in_box(drawn, rng)
    # Half are spread evenly in chirp time, which reaches into the light corner.
    points[::2, 0] = rng.random(len(points[::2]))
    snapped = np.array(rng.random(points.shape) < chart.face_chance)
    snapped[:, 0], snapped[:, -1] = rng.random(drawn) < 0.05, False
    if len(chart.free):
        last = chart.free[chart.free > 0] if chart.free.max() else chart.free
        snapped[np.arange(drawn), rng.choice(last, drawn)] = True
    points = np.where(snapped, rng.integers(2, size=points.shape), points)
    cornered = np.flatnonzero(rng.random(drawn) < 0.1)
    points[cornered[:, None], [0, 1, -1]] = rng.choice(chart.mass_corners(), len(cornered))
    points[:, :-1] *= chart.varies[piece_of(points)]
    if space.is_cut:  # some from the whole chart, of which those outside land on the cuts' faces
        points[1::4, 1:-1] = (
            rng.random(points[1::4, 1:-1].shape) * chart.varies[piece_of(points[1::4]), 1:]
        )
        points = space.boundary.onto_faces(points[: 2 * count], rng)
        near_tips = space.boundary.around(rng.choice(space.tips, len(points[::10])), rng)
        points[::10] = near_tips
    values = {name: column.astype(np.float32) for name, column in chart.parameters(points).items()}
    return points[first_of_each(values)][:count]
