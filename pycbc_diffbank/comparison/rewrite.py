"""Making another generator's bank fit for a search."""

from ..bank import Bank
from ..generation.columns import search_columns
from ..problem.foreign import templates_of
from ..problem.problem import Problem


def searchable(bank: Bank, problem: Problem, generator: str, command: str) -> Bank:
    """The same templates with the approximant, durations and end frequencies filled in."""
    return Bank(
        search_columns(problem, templates_of(bank, problem)),
        problem.record() | {"generator": generator, "command": command},
    )
