"""Whose coverage a bank promises: that of every family of its region, or that of a population."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Table
from ..errors import InputError
from ..io.checkpoint import table_digest
from ..parameters import row_count, take
from ..problem.priors.population import members_of, read_population
from ..problem.problem import Problem

PROMISES = ("region", "population")
JUDGING_STREAM = 1  # of a prior's draws; placing takes stream 0
_DIGEST = "covered_population_digest"


class Promise(NamedTuple):
    of: str = "region"
    population: Table | None = None  # its weighted sources in the region; None if they are uniform

    @property
    def family(self) -> str | None:
        """The one family of signals that is judged, unless all are."""
        if self.of == "region":
            return None
        return "uniform" if self.population is None else "population"

    @property
    def settings(self) -> dict[str, Any]:
        digest = {} if self.population is None else {_DIGEST: table_digest(self.population)}
        return {"coverage_of": self.of} | digest

    def signals(self, count: int, seed: int) -> Table:
        """A given population's own rows if they are few and weigh alike, or else draws of them."""
        assert self.population is not None
        table = dict(self.population)
        weight = table.pop("weight")
        if len(weight) > count or np.ptp(weight):
            rng = np.random.default_rng([seed, 2**27])
            table = take(table, rng.choice(len(weight), count, p=weight / weight.sum()))
        return table | {"family": np.full(row_count(table), "population")}


def make_promise(problem: Problem, coverage_of: str, population: Table | None) -> Promise:
    if coverage_of not in PROMISES:
        raise InputError(f"coverage_of is {coverage_of!r}; choose {' or '.join(PROMISES)}.")
    if coverage_of == "region" or population is None:
        return Promise(coverage_of)
    return Promise(coverage_of, members_of(problem.region, problem.whole_chart, population))


def promise_in(record: Mapping[str, Any]) -> dict[str, Any]:
    """What a bank's record says of its promise, if that is not the usual one."""
    if record.get("coverage_of") != "population":
        return {}
    names = ("coverage_of", _DIGEST, "population") if _DIGEST in record else ("coverage_of",)
    return {name: record.get(name) for name in names}


def recorded_promise(
    record: Mapping[str, Any], problem: Problem, stream: int = 0, population: Table | None = None
) -> Promise:
    """If it was made for a given population, that is read again, unless one is given here."""
    if _DIGEST not in record:
        return Promise(record.get("coverage_of", "region"))
    if population is None:
        if not record.get("population"):
            raise InputError(
                "The bank covers a population that was given in Python, and does not hold it. "
                "Give that population, or ask for the coverage of the region."
            )
        try:
            population = read_population(record["population"], problem.region.parameters(), stream)
        except InputError as error:
            raise InputError(
                f"The bank covers a population, which cannot be read: {error} Give it as "
                "--population, or give --coverage-of region."
            ) from None
    return make_promise(problem, "population", population)


def promise_to_test(
    record: Mapping[str, Any],
    problem: Problem,
    coverage_of: str | None,
    population: Table | None,
    seed: int,
) -> Promise:
    """The one that is asked for; by default, the one that the bank made."""
    if coverage_of is None or (coverage_of == record.get("coverage_of") and population is None):
        return recorded_promise(record, problem, JUDGING_STREAM + seed, population)
    return make_promise(problem, coverage_of, population)
