"""Settings that vary over the region, in PyCBC's syntax: 'TaylorF2:mtotal<4' 'IMRPhenomD:else'."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ... import parameters
from ...arrays import Column
from ...errors import InputError
from ..regions.expressions import holds

Value = TypeVar("Value")


@dataclass(frozen=True)
class Rules(Generic[Value]):
    """Values and the conditions under which they apply; the first that holds wins."""

    values: tuple[Value, ...]
    conditions: tuple[str, ...]

    def __post_init__(self) -> None:
        if "else" in self.conditions[:-1]:
            later = self.conditions[self.conditions.index("else") + 1]
            raise InputError(
                f"The rule for {later!r} can never apply: one before it has no condition, and the "
                "first that holds wins. Put the entry without a condition last."
            )

    def choose(self, table: Mapping[str, Column]) -> Column:
        """For each row, the index of its value."""
        if self.conditions[0] == "else":
            return np.zeros(parameters.row_count(table), int)
        chosen = np.full(parameters.row_count(table), -1)
        for index, condition in enumerate(self.conditions):
            chosen[(chosen < 0) & (condition == "else" or holds(condition, table))] = index
        if (chosen < 0).any():
            point = parameters.describe(parameters.row_values(table, int(chosen.argmin())))
            raise InputError(
                f"None of the conditions {', '.join(self.conditions)} holds at "
                f"{point}. End the list with an entry 'VALUE:else'."
            )
        return chosen


def split_rule(text: str, value_fields: int = 1) -> tuple[str, str]:
    """Split 'VALUE:CONDITION', where the value itself has `value_fields` colon-separated parts."""
    fields = text.split(":")
    value, condition = ":".join(fields[:value_fields]), ":".join(fields[value_fields:])
    return value.strip(), condition.strip() or "else"
