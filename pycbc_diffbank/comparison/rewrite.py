"""Making another generator's bank fit for a search."""

from ..bank import Bank
from ..generation.columns import search_columns, without_needless_ends
from ..problem.prepared import PreparedProblem
from ..problem.rows.foreign import templates_of
from ..request.request import Request
from ..request.signals import WholeRegion
from ..request.target import Target

_SBANK_SKY = ("latitude", "longitude", "polarization")


def searchable(bank: Bank, problem: PreparedProblem, generator: str, command: str) -> Bank:
    """The same templates with the approximant, durations and end frequencies filled in."""
    if (
        generator == "sbank"
    ):  # it keeps the proposal's place on the sky, and its own name for a phase
        kept = {name: bank[name] for name in bank.columns if name not in _SBANK_SKY}
        bank = Bank({name.replace("orbital_phase", "coa_phase"): kept[name] for name in kept})
    columns = without_needless_ends(search_columns(problem, templates_of(bank, problem)))
    record = Request([Target(problem, WholeRegion(), placement=generator)]).to_record()
    return Bank(columns, record | {"generator": generator, "command": command})
