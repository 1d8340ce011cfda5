"""What placing one slab gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..core.arrays import Table

# Called with (effectualness points covered, points that must be, templates so far).
Progress = Callable[[int, int, int], None]


@dataclass(eq=False)
class Outcome:
    """Templates, and how they did on points that played no part in placing them.

    Each count has a family of signals, a range of chirp mass, and counts `covered` and `points`.
    `worst` is the lowest match found, with its parameters. `state` is set while a slab is
    unfinished, and is what it needs to go on. `search` counts the hole searches and their points.
    """

    templates: Table
    coverage_counts: list[dict[str, Any]] = field(default_factory=list)
    worst: dict[str, float] | None = None
    state: Table | None = None
    search: dict[str, int] = field(default_factory=dict)
