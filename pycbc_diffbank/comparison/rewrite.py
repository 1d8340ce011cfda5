"""Making another generator's bank fit for a search."""

from ..bank import Bank
from ..generation.columns import search_columns
from ..problem.problem import Problem
from ..problem.rows.foreign import templates_of

_SBANK_SKY = ("latitude", "longitude", "polarization")


def searchable(bank: Bank, problem: Problem, generator: str, command: str) -> Bank:
    """The same templates with the approximant, durations and end frequencies filled in."""
    if (
        generator == "sbank"
    ):  # it keeps the proposal's place on the sky, and its own name for a phase
        kept = {name: bank[name] for name in bank.columns if name not in _SBANK_SKY}
        bank = Bank({name.replace("orbital_phase", "coa_phase"): kept[name] for name in kept})
    return Bank(
        search_columns(problem, templates_of(bank, problem)),
        problem.record() | {"generator": generator, "command": command},
    )
