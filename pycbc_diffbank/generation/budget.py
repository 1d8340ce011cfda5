"""A number of templates to spend, and the sources to spend them on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Column, Table
from ..errors import InputError
from ..io.checkpoint import table_digest
from ..matching.kinds import expense_of
from ..matching.loudness import optimal_snrs
from ..matching.space import Expense, Space
from ..parameters import take
from ..placement.paper.sampling import DensitySampler
from ..problem.population import population_of, sources_in
from ..problem.problem import Problem
from ..problem.slabs import Slab

_MOST_SOURCES = {Expense.SLIGHT: 200_000, Expense.HIGH: 20_000, Expense.EXTREME: 1000}


@dataclass(frozen=True, eq=False)
class Budget:
    templates: int
    sources: Table | None  # `points` and `weight`; None if they are uniform in the region

    @property
    def settings(self) -> dict[str, Any]:
        digest = None if self.sources is None else table_digest(self.sources)
        return {"num_templates": self.templates, "population_digest": digest}

    def detections(self, space: Space) -> Table:
        """The sources, weighted by the volume in which each is seen."""
        sources = self.sources
        if sources is None:
            sampler = DensitySampler(space.chart, Slab(), space.chart.parameter_volume)
            points = sampler.draw(_MOST_SOURCES[space.expense], np.random.default_rng(0))
            sources = {"points": points, "weight": np.ones(len(points))}
        sources = take(sources, space.admits(sources["points"]))
        if not len(sources["weight"]):
            raise InputError("The cuts on duration leave no source of the population. Loosen them.")
        table = space.tracker.completed(space.chart.parameters(sources["points"]))
        snr = optimal_snrs(space.problem, table)
        return sources | {"weight": sources["weight"] * (snr / snr.max()) ** 3}


def make_budget(
    problem: Problem, templates: int | None, population: Mapping[str, Column] | None
) -> Budget | None:
    if templates is None:
        if population is not None:
            raise InputError(
                "A population says where further templates go, and a plain cover has none to "
                "spare. "
                "Give --num-templates too, or drop --population."
            )
        return None
    if templates < 1:
        raise InputError(f"The number of templates is {templates}; give 1 or more.")
    most = _MOST_SOURCES[expense_of(problem)]
    return Budget(
        int(templates),
        None if population is None else sources_in(problem.chart, population_of(population), most),
    )
