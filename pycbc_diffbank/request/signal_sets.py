"""The signals that a target must cover: all of a region, a population, or a list.

Each kind draws, counts, covers and records itself, so that no step asks which it holds.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Column, Table
from ..core.parameters import WHOLE_NUMBERS, concatenate, row_count, take
from ..core.provenance import table_digest
from ..matching.preparing import seconds_for_point
from ..placement.cover.samples import cover_samples
from ..placement.cover.state import Cover, Saver
from ..placement.cover.steps import cover_slab
from ..placement.outcome import Outcome, Progress
from ..problem.population import (
    drawn_by_weight,
    is_a_prior,
    members_of,
    read_population,
    resampled,
    sample_size,
)
from ..problem.prepared import PreparedProblem
from ..signals.reading import signals_in_words
from ..waveforms.remembering import remembering
from .signal_lists import problem_around, samples_of

Draw = Sequence[str] | Table  # families for verify's sampler, or the signals themselves
VERIFYING_STREAM = 1  # of a prior's draws; placing takes stream 0
# A bank holds so many of a population's sources in its region, and so many others: those outside
# it, for a wider region later, and those of a prior that are kept back for verifying.
_HELD, _HELD_OTHERS = 50_000, 20_000
_SERVED = 1000, 200_000  # sources that a budget is allocated on: at least, and at most


class SignalSet:
    """What every kind does. Unless a kind says otherwise, it is as for a whole region."""

    coverage_of = "region"
    digest = "region"  # which only the same signals share
    count: float = math.inf  # of the signals, if there is nothing between them
    weighted: Table | None = None  # the sources that are placed for, unless they are the region's

    @property
    def family(self) -> str | None:
        """The one family that is verified; None if all are."""
        return None

    def posed(self, problem: PreparedProblem) -> tuple[PreparedProblem, "SignalSet"]:
        """Return the problem and the signals, each fitted to the other."""
        return problem, self

    def draw(self, families: Sequence[str], count: int, seed: int, few: bool = False) -> list[Draw]:
        """Return what to verify on: the signals that are verified, and any `families` beside them.

        A list gives all its signals, unless a `few` will do.
        """
        return [families]

    def cover(
        self, cover: Cover, fixed: Table, optional: Table, progress: Progress, saver: Saver
    ) -> Outcome:
        """Return the templates of one slab, beside the `fixed` ones and from the `optional`."""
        with remembering(saver.memory):
            return cover_slab(cover, fixed, optional, progress, saver)

    def includes(self, other: "SignalSet") -> bool:
        """Return whether a cover of these covers the others, if their region lies in this one."""
        return other.count == math.inf  # every signal of a list counts, and not a share

    def record(self) -> dict[str, Any]:
        return {"coverage_of": self.coverage_of}

    def tables(self, whole: bool) -> dict[str, Table]:
        """Return what a file must hold to restore them: `whole`, or as much as a bank needs."""
        return {}


class WholeRegion(SignalSet):
    """Every family of a region's signals, its edges included."""


class Uniform(SignalSet):
    """The uniform family of a region, as a population."""

    coverage_of, digest = "population", "uniform"

    @property
    def family(self) -> str:
        return "uniform"

    def draw(self, families: Sequence[str], count: int, seed: int, few: bool = False) -> list[Draw]:
        return [families if "uniform" in families else ["uniform", *families]]

    def includes(self, other: SignalSet) -> bool:
        return False  # in a wider region, it may leave out all of an earlier one


@dataclass(frozen=True, eq=False)
class Population(Uniform):
    """A weighted sample of sources. If it was drawn from a prior, `fresh` are further draws for
    verifying.
    """

    sources: Table  # each with a `weight`
    digest: str = ""  # of the sources as they were given
    path: str | None = None
    fresh: Table | None = None  # other draws of the same prior, which placing never sees
    # Set by `posed`: the sources with all the region's parameters, and which of them lie in it.
    completed: Table | None = None
    inside: Column | None = None
    verified: Table | None = None

    @classmethod
    def read(
        cls, given: Any, problem: PreparedProblem, stream: int = 0, model: str | None = None
    ) -> "Population":
        """Return that of a table, a file or a prior; with any `model` in place of its own."""
        sources = read_population(given, problem.parameters, stream, model)
        if not isinstance(given, str | os.PathLike):
            return cls(sources, table_digest(sources))
        fresh = None
        if is_a_prior(given) and not stream:
            fresh = read_population(given, problem.parameters, VERIFYING_STREAM, model)
        return cls(sources, table_digest(sources), os.path.abspath(given), fresh)

    def in_words(self) -> str:
        return signals_in_words(self.sources, self.path and os.path.basename(self.path))

    @property
    def family(self) -> str:
        return "population"

    @property
    def weighted(self) -> Table:  # type: ignore[override]
        return take(self.completed or {}, self.inside)

    def posed(self, problem: PreparedProblem) -> tuple[PreparedProblem, "Population"]:
        completed, inside = members_of(problem.region, problem.whole_chart, self.sources)
        verified = take(completed, inside)
        if self.fresh is not None:
            verified = take(*members_of(problem.region, problem.whole_chart, self.fresh))
        return problem, replace(self, completed=completed, inside=inside, verified=verified)

    def draw(self, families: Sequence[str], count: int, seed: int, few: bool = False) -> list[Draw]:
        table = dict(self.verified or {})
        weight = table.pop("weight")
        if len(weight) > count or np.ptp(weight):  # or else its own rows will do
            table = take(
                table, drawn_by_weight(weight, count, np.random.default_rng([seed, 2**27]))
            )
        own = table | {"family": np.full(row_count(table), self.family)}
        return [own, families] if families else [own]

    def record(self) -> dict[str, Any]:
        return super().record() | {
            "covered_population_digest": table_digest(self.weighted),
            "population_sample_digest": self.digest,
            "population": self.path,
        }

    def tables(self, whole: bool) -> dict[str, Table]:
        sources = self.sources
        if not whole and row_count(sources) > _HELD:
            assert self.completed is not None and self.inside is not None
            given = {name: self.completed[name] for name in sources}
            inside, outside = take(given, self.inside), take(given, ~self.inside)
            sources = concatenate([_thinned(inside, _HELD), _thinned(outside, _HELD_OTHERS)])
        if self.fresh is None or self.verified is None:
            return {self.digest: sources}
        fresh = _thinned({name: self.verified[name] for name in self.fresh}, _HELD_OTHERS)
        return {self.digest: sources, f"{self.digest}.fresh": fresh}


def _thinned(sources: Table, most: int) -> Table:
    """Return at most so many sources of the same total weight, rounded so that they
    pack smaller.
    """
    total, found = sources["weight"].sum(), resampled(sources, most, np.random.default_rng(0))
    found = found | {"weight": found["weight"] * total / (found["weight"].sum() or 1)}
    return {
        name: column.astype(np.float32).astype(float)
        if name not in WHOLE_NUMBERS and column.dtype.kind == "f"
        else column
        for name, column in found.items()
    }


def held_for_budget(sources: Table) -> Table:
    """Return as much of a budget's sources as a bank holds, for a refresh to serve them again."""
    return _thinned(sources, _HELD + _HELD_OTHERS) if row_count(sources) > _HELD else sources


def served_count(problem: PreparedProblem) -> int:
    """Return on how many sources a budget is allocated."""
    return sample_size(seconds_for_point(problem), *_SERVED)


@dataclass(frozen=True, eq=False)
class SignalList(SignalSet):
    """Given signals, such as posterior samples. `posed` adds the `templates` that have their
    parameters.
    """

    signals: Table
    path: str | None = None
    templates: Table | None = None  # Set by `posed`: for each signal, the one most like it.

    @property
    def count(self) -> int:  # type: ignore[override]
        return row_count(self.signals)

    @property
    def digest(self) -> str:  # type: ignore[override]
        return table_digest(self.signals)

    def posed(self, problem: PreparedProblem) -> tuple[PreparedProblem, "SignalList"]:
        problem, signals, templates = problem_around(problem, self.signals)
        return problem, replace(self, signals=signals, templates=templates)

    def in_words(self) -> str:
        return signals_in_words(self.signals, self.path and os.path.basename(self.path))

    def draw(self, families: Sequence[str], count: int, seed: int, few: bool = False) -> list[Draw]:
        return [take(self.signals, slice(count if few else None))]

    def cover(
        self, cover: Cover, fixed: Table, optional: Table, progress: Progress, saver: Saver
    ) -> Outcome:
        samples = samples_of(cover.space, self.signals, self.templates or {}, cover.rng)
        return cover_samples(cover, samples, fixed, optional)

    def includes(self, other: SignalSet) -> bool:
        return False

    def record(self) -> dict[str, Any]:
        given = {"file": self.path, "digest": self.digest, "signals": self.count}
        return super().record() | {"cover_signals": given}

    def tables(self, whole: bool) -> dict[str, Table]:
        return {self.digest: self.signals}
