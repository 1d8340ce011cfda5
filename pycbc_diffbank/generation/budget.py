"""A number of templates to spend, and the sources to spend them on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..io.checkpoint import table_digest
from ..matching.loudness import optimal_snrs
from ..matching.space import Space
from ..matching.trial import TriedProblem, seconds_for_point
from ..parameters import take
from ..placement.uniform import UniformSampler
from ..problem.priors.population import sample_size, sources_in
from ..verification.promises import Promise

_SOURCES = 1000, 200_000  # at least, and at most


@dataclass(frozen=True, eq=False)
class Budget:
    templates: int
    sources: Table | None  # `points` of the whole chart, and `weight`; None if they are uniform

    @property
    def settings(self) -> dict[str, Any]:
        digest = None if self.sources is None else table_digest(self.sources)
        return {"num_templates": self.templates, "population_digest": digest}

    def detections(self, space: Space, seconds_each: float) -> Table:
        """The sources, weighted by the volume in which each is seen."""
        sources = self.sources
        if sources is None:
            count = sample_size(seconds_each, *_SOURCES)
            points = UniformSampler(space).draw(count, np.random.default_rng(0))
            sources = {"points": points, "weight": np.ones(len(points))}
        else:
            points, within = space.chart.from_whole(sources["points"])
            sources = take(sources | {"points": points}, within & space.admits(points))
        if not len(sources["weight"]):
            raise InputError("The cuts on duration leave no source of the population. Loosen them.")
        table = space.starts.completed(space.chart.parameters(sources["points"]))
        snr = optimal_snrs(space.problem, table)
        return sources | {"weight": sources["weight"] * (snr / snr.max()) ** 3}


def make_budget(
    problem: TriedProblem, templates: int | None, population: Table | None, promise: Promise
) -> Budget | None:
    if templates is None:
        if population is not None and promise.of == "region":
            raise InputError(
                "A population says where further templates go, and a plain cover has none to "
                "spare. Give --num-templates or --coverage-of population, or drop --population."
            )
        return None
    if templates < 1:
        raise InputError(f"The number of templates is {templates}; give 1 or more.")
    most = sample_size(seconds_for_point(problem), *_SOURCES)
    population = promise.population or population
    return Budget(
        int(templates),
        None if population is None else sources_in(problem.whole_chart, population, most),
    )
