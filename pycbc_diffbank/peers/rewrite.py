"""Making another generator's bank fit for a search."""

from ..bank import Bank
from ..distributed.assembly import search_columns
from ..geometry.foreign import templates_of
from ..geometry.problem import Problem, problem_record


def searchable(bank: Bank, problem: Problem, generator: str, command: str) -> Bank:
    """The same templates with the approximant, durations and end frequencies filled in."""
    return Bank(
        search_columns(problem, templates_of(bank, problem)),
        problem_record(problem) | {"generator": generator, "command": command},
    )
