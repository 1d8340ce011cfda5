"""Where the sources are: a weighted sample, and fresh draws that are like it."""

import logging
import os
import sys
from collections.abc import Collection, Mapping
from typing import Annotated

import numpy as np

from ..core.arrays import Array, Column, Indices, Table
from ..core.errors import InputError
from ..core.files import MEGABYTE, PathLike, kind_of, opened_text
from ..core.parameters import (
    FREQUENCIES,
    IN_PLANE_SPINS,
    WHOLE_NUMBERS,
    heavier_first,
    parameters_in_use,
    physical_columns,
    row_count,
    take,
)
from ..core.table_files import file_and_label, table_of
from ..signals.conversions import PYCBC
from ..signals.headings import KEPT
from ..signals.reading import read_signals, signals_in
from ..waveforms.models.taylorf2 import MATTER_LIMITS
from .priors.prior import AS_DRAWN, PriorRegion, Transforms
from .priors.prior_file import read_prior
from .regions.chart import Chart, Slab, typical_points
from .regions.region import Region

log = logging.getLogger(__name__)


PRIOR_DRAWS = 200_000
_NEIGHBOURS = 10


class NoSourcesError(InputError):
    """A population that has no source where a target is."""


def read_population(
    source: PathLike | Mapping[str, Column],
    extra: Collection[str] = (),
    stream: int = 0,
    approximant: str | None = None,
) -> Table:
    """Return the sources of a table, a file or a prior, each with a positive `weight`.

    `extra` are the region's parameters, `stream` picks a prior's draws, and an `approximant` takes
    the place of the file's own.
    """
    if isinstance(source, str | os.PathLike) and is_a_prior(source):
        prior = read_prior(source)
        values = prior.draw(PRIOR_DRAWS, stream)
        spent = Transforms(prior.transforms).inputs - {*KEPT, *extra}
        values = {key: values[key] for key in values if key not in spent and AS_DRAWN not in key}
        table = signals_in(table_of(values, str(source)), extra, approximant, PYCBC)
    else:
        table = read_signals(source, parameters=extra, approximant=approximant)
    weight = table.get("weight", np.ones(row_count(table)))
    if not (np.isfinite(weight).all() and (weight >= 0).all() and weight.any()):
        raise InputError(
            "The population needs some sources, and weights that are finite, not negative and "
            "not all zero."
        )
    return take(table | {"weight": weight / weight.max()}, weight > 0)


def is_a_prior(path: PathLike) -> bool:
    if kind_of(path := file_and_label(path)[0], sys.maxsize) != "text":
        return False
    with opened_text(path) as text:
        return "[variable_params]" in text.read(MEGABYTE)


def note_absent_parameters(sources: Collection[str], region_parameters: Collection[str]) -> None:
    settings = {*FREQUENCIES, *WHOLE_NUMBERS}
    if absent := [name for name in region_parameters if name not in {*sources, *settings}]:
        log.warning("The sources have no %s, so that is taken as zero.", " or ".join(absent))


def drawn_by_weight(weights: Column, count: int, rng: np.random.Generator) -> Indices:
    """Return so many rows, drawn with replacement in proportion to their weights."""
    return rng.choice(len(weights), count, p=weights / weights.sum())


def resampled(population: Table, most: int, rng: np.random.Generator) -> Table:
    """Return at most so many rows. If there are more, they are drawn by weight, and weigh their
    counts.
    """
    if row_count(population) <= most:
        return population
    rows, times = np.unique(drawn_by_weight(population["weight"], most, rng), return_counts=True)
    return take(population, rows) | {"weight": times.astype(float)}


def sources_in(chart: Chart, population: Table, most: int) -> Table:
    """Return up to `most` of the sources that lie in a chart, as its `points` with
    their `weight`.
    """
    population = with_all_parameters(chart, population, most)
    points, inside = chart.nearest_points(physical_columns(population))
    inside[inside] = chart.admits(points[inside])
    _check_some_inside(population["weight"], inside, "gets no templates")
    return {"points": points[inside], "weight": population["weight"][inside]}


def members_of(
    region: Region | PriorRegion, chart: Chart, population: Table
) -> tuple[Table, Column]:
    """Return the sources with all the region's parameters, and which of them lie in it.

    Only those can be promised a template.
    """
    population = with_all_parameters(chart, population, PRIOR_DRAWS)
    inside = region.contains(population) | region.contains(heavier_first(population))
    _check_some_inside(population["weight"], inside, "does not count towards its coverage")
    return population, inside


def with_all_parameters(chart: Chart, population: Table, most: int) -> Table:
    """Return up to `most` sources. Any parameter of the chart that they lack is drawn evenly."""
    rng = np.random.default_rng(0)
    given, population = population.keys(), dict(resampled(population, most, rng))
    for name in ("spin1z", "spin2z"):
        population.setdefault(name, np.zeros(row_count(population)))
    spread = chart.parameters(typical_points(chart, Slab(), row_count(population), rng))
    unsaid = {
        name: column for name, column in spread.items() if name not in given and np.ptp(column)
    }
    if unsaid:
        log.warning(
            "The population lacks %s, so its sources are spread evenly in that.", ", ".join(unsaid)
        )
    beyond = [
        name
        for name in parameters_in_use(population)
        if name in (*IN_PLANE_SPINS, "eccentricity", *MATTER_LIMITS) and name not in spread
    ]
    if beyond:
        log.warning(
            "No template of the region has %s; verify tells what that loses.", ", ".join(beyond)
        )
    return population | unsaid


def _check_some_inside(weight: Column, inside: Column, consequence: str) -> None:
    if not inside.any():
        raise NoSourcesError(
            "No source of the population lies in the region. Check its masses, which are the "
            "detector's."
        )
    if not inside.all():
        share = 100 * weight[~inside].sum() / weight.sum()
        log.warning("%.3g%% of the population lies outside the region, and %s.", share, consequence)


class Smoothed:
    """Draws near a sample's rows, each off by a part of the gap between two of its neighbours.

    That blurs the sample on the scale of its own spacing, so nothing can be fitted to its rows,
    and it keeps whatever ties hold among the columns.
    """

    def __init__(self, sample: Annotated[Array, "rows columns"], kinds: Column) -> None:
        """Rows are neighbours only if their `kinds` are equal."""
        from scipy.spatial import cKDTree

        self._sample = sample
        varied = [column for column in sample.T if np.ptp(column)]
        ranks = np.column_stack(
            [*(np.searchsorted(np.sort(x), x) / len(x) for x in varied), 1e3 * kinds]
        )
        near = cKDTree(ranks).query(ranks, range(1, min(_NEIGHBOURS, len(sample)) + 1))[1]
        self._near = np.where(kinds[near] == kinds[:, None], near, np.arange(len(near))[:, None])

    def near(self, rows: Indices, rng: np.random.Generator) -> Annotated[Array, "chosen columns"]:
        """Return a new point near each of these rows of the sample."""
        first, second = (
            self._near[rows, rng.integers(self._near.shape[1], size=len(rows))] for _ in range(2)
        )
        return self._sample[rows] + rng.uniform(0, 0.8, (len(rows), 1)) * (
            self._sample[first] - self._sample[second]
        )


def sample_size(seconds: float, least: int, most: int) -> int:
    """Return how many waveforms of this cost fit in 0.006 * `least` seconds, clipped to [least,
    most].
    """
    return int(np.clip(round(6e-3 * least / seconds), least, most))
