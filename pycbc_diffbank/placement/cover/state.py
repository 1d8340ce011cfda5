"""`Cover`, the state that the steps of a cover hand to each other, and saving it for a checkpoint.

It holds the `Goal`, the templates so far, the clouds of signals, and a `History` of the rounds.
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, Table
from ...matching.space import Space, affordable
from ...version import __version__
from ...waveforms.remembering import Memory
from ..outcome import Outcome
from ..survey import Survey
from .cloud import Cloud, cloud_of
from .families import Family, PopulationSignals, Signals
from .relaxation import Layout

# ------------------------------------------------------------
# What the steps of a cover hand to each other.
#
# A point's relative mismatch is its mismatch with the bank over what the minimal match allows it.

USUAL_COVERAGE = 0.99  # A design mismatch of 1 reaches this coverage.
MOST_ROUNDS = 60  # of relaxing and filling, or of hole searches for a floor
FLOOR_MARGIN = 0.98  # Holes are filled a little past a floor, as a climb stops short of the bottom.
_LARGE, _LEAST_ON_LATTICE = 4000, 0.1  # templates, and a share of them
_FLOOR_OVER_DESIGN = 1.04  # With this much room, moves and not only new templates reach a floor.
# A hole search fills the holes that exceed the design mismatch by a third, or the mismatch by 0.01.
_HOLE_LIMIT, _HOLE_BELOW_MATCH = 1.33, 0.01


@dataclass(frozen=True)
class Goal:
    """What one slab's cover must reach, and how many points an audit has."""

    coverage: float
    n_eff: int
    worst_match: float | None = None
    coverage_of: str = "region"
    sample: Table | None = None  # of a population that is not uniform, as weighted points


class Stratum(NamedTuple):
    """How one family did in an audit, in one range of the chirp scale."""

    family: Family
    low: float
    high: float
    covered: int
    points: int
    relative: float  # the relative mismatch that all but its permitted misses stay below

    @property
    def passed(self) -> bool:
        return self.relative <= 1


@dataclass
class History:
    """How far a cover has come. It is `relaxed` once its audits pass, and `fell_short` if they
    never did.
    """

    rounds: int = 0  # of relaxing
    pruning: bool = True  # It ends with the first round in which it gains little.
    failures: list[list[Stratum]] = field(default_factory=list)  # by round
    relaxed: bool = False
    searching: bool = False  # for holes, before the audits have passed
    fell_short: bool = False  # The rounds ran out before every audit had passed.
    fillings: int = 0  # rounds that filled holes in place of moving templates
    hole_searches: int = 0
    clean_searches: int = 0  # the last so many found no hole worth another
    points_searched: int = 0
    climbs: int = 0
    worst: dict[str, float] | None = None  # the worst point that the last hole search left


@dataclass(eq=False)
class Cover:
    """One slab's cover in the making.

    Templates are spaced for a relative mismatch of `design_mismatch`. A hole search fills any hole
    past `hole_limit`.
    """

    space: Space
    signals: Signals
    goal: Goal
    rng: np.random.Generator
    design_mismatch: float  # the relative mismatch that templates are spaced for
    hole_limit: float  # A hole search fills the holes past this relative mismatch.
    layout: Layout
    clouds: list[Cloud] = field(default_factory=list)  # the first, then each round's weak points
    history: History = field(default_factory=History)

    @property
    def is_large_lattice(self) -> bool:
        """Whether it began as a lattice, and so many templates have left their sites that a round
        costs far more than an audit. Such rounds gain little."""
        moved = np.count_nonzero(~self.layout.on_lattice)
        return bool(moved > _LARGE and self.layout.on_lattice.mean() > _LEAST_ON_LATTICE)

    @property
    def notable_share(self) -> float:
        """Points below this share of a limit will not be moved past it, so an upper bound on their
        mismatch will do.
        """
        return 1 - 4 * self.space.e_folding


def empty_cover(space: Space, survey: Survey, goal: Goal, entropy: Sequence[int]) -> Cover:
    """Return a cover with no templates, and with the mismatches that its goal calls for."""
    design = design_mismatch_for(goal.coverage)
    highest = _HOLE_LIMIT * max(design, 1)
    if goal.coverage >= USUAL_COVERAGE:
        highest = min(highest, 1 + _HOLE_BELOW_MATCH / space.mismatch)
        design = min(design, highest * (1 - space.margin))
    if goal.worst_match is not None:
        highest = min(highest, FLOOR_MARGIN * floor_mismatch(space, goal) / space.mismatch)
        design = min(design, highest / _FLOOR_OVER_DESIGN)
    layout = Layout(space, space.whiten(np.empty((0, space.chart.width))))
    rng = np.random.default_rng(entropy)
    signals = (
        Signals(space, survey)
        if goal.coverage_of == "region"
        else PopulationSignals(space, survey, goal.sample)
    )
    return Cover(space, signals, goal, rng, design, highest, layout)


def audit_size(coverage: float, seconds: float, misses: int = 40) -> int:
    """Return enough points to expect so many `misses`; somewhat fewer if each costs
    many `seconds`.
    """
    # Checkpoints record this size, so its formula is part of their format.
    share = round(20 * (1 - (1 - affordable(1, seconds)) ** 2)) / 20
    return round(share * max(1000, math.ceil(misses / (1 - coverage) - 1e-6)))


def design_mismatch_for(coverage: float) -> float:
    """Return the relative mismatch to space templates for, which is 1 at the usual coverage.

    The share of a lattice's cell that lies beyond the allowed mismatch grows as the square of the
    excess.
    """
    return 1 + 1.2 * (math.sqrt(1 - coverage) - math.sqrt(1 - USUAL_COVERAGE))


def floor_mismatch(space: Space, goal: Goal) -> float:
    """Return the mismatch that no signal may pass under the goal's worst match."""
    return space.problem.mismatch_at(goal.worst_match or 0)


# ------------------------------------------------------------
# An unfinished cover as arrays for a checkpoint, from which it goes on to the same bank.
#
# It is saved between steps. Within one, slow waveforms are saved as they are made: resuming repeats
# the step, which then asks for the same ones.


class Saver:
    """Called with a cover, it hands `save` an unfinished `Outcome` from which that can go on."""

    def __init__(
        self, cover: Cover, save: Callable[[Outcome], None], resume: Outcome | None
    ) -> None:
        """Put `cover` into the state of `resume`, unless another release saved that."""
        self._save, self._templates = save, cover.layout.table()
        self._state = {"version": _encoded(__version__)}
        if resume and resume.state and _decoded(resume.state["version"]) == __version__:
            self._state, self._templates = dict(resume.state), resume.templates
            if "record" in self._state:
                _restore(cover, self._state)
        keys = {name.split(".")[1] for name in self._state if name.startswith("made.")}
        made = {key: _parts(self._state, f"made.{key}") for key in keys}
        self.memory = Memory("whitened", dict(made), self._save_with_memory)

    def __call__(self, cover: Cover) -> None:
        self._state, self._templates = _arrays_of(cover), cover.layout.table()
        self.memory.forget()
        self._save_with_memory()

    def _save_with_memory(self) -> None:
        for key, made in self.memory.made.items():
            self._state |= _named(f"made.{key}", made)
        self._save(Outcome(self._templates, state=dict(self._state)))


def _arrays_of(cover: Cover) -> Table:
    layout = cover.layout
    record = {
        "rng": cover.rng.bit_generator.state,
        "design_depth": cover.design_mismatch,
        "history": asdict(cover.history),
        "optional": layout.optional,
        "clouds": len(cover.clouds),
    }
    state = {"version": _encoded(__version__), "record": _encoded(record)}
    columns = layout.points, layout.on_lattice, layout.given, *layout.whitened
    state |= _named("layout", [column.copy() for column in columns])
    for index, cloud in enumerate(cover.clouds):
        # Cheap waveforms are made again, which is quicker than writing and reading them.
        costly = cloud.embedded.whitened if cover.space.affordable(1) < 1 else ()
        state |= _named(f"cloud{index}", [cloud.points, *costly])
    return state


def _restore(cover: Cover, state: Table) -> None:
    space, record, kind = cover.space, _decoded(state["record"]), type(cover.layout.whitened)
    cover.rng.bit_generator.state, cover.design_mismatch = record["rng"], record["design_depth"]
    cover.history = History(**record["history"])
    cover.history.failures = [
        [Stratum(Family(family), *rest) for family, *rest in strata]
        for strata in record["history"]["failures"]
    ]
    points, on_lattice, given, *whitened = (part.copy() for part in _parts(state, "layout"))
    cover.layout = Layout(space, kind(*whitened), given, record["optional"])
    cover.layout.points, cover.layout.on_lattice = points, on_lattice
    for index in range(record["clouds"]):
        points, *costly = _parts(state, f"cloud{index}")
        cover.clouds.append(
            cloud_of(space, points, space.embedded(kind(*costly)) if costly else None)
        )


def _named(name: str, arrays: Sequence[Array]) -> Table:
    return {f"{name}.{index}": array for index, array in enumerate(arrays)}


def _parts(state: Table, name: str) -> list[Array]:
    parts: list[Array] = []
    while (key := f"{name}.{len(parts)}") in state:
        parts.append(state[key])
    return parts


def _encoded(record: Any) -> Array:
    return np.frombuffer(json.dumps(record).encode(), np.uint8)


def _decoded(array: Array) -> Any:
    return json.loads(array.tobytes())
