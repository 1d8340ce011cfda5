"""A problem with what trying its waveforms has shown. It is what workers get."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..arrays import Column
from ..problem.problem import Problem
from ..problem.regions.chart import Chart
from ..problem.rows.waveforms import Waveforms
from ..waveforms.approximants.interpolant import Interpolant
from .filter_loss import FilterLoss


class Resolution(NamedTuple):
    """How finely the fast match samples waveforms, and what it leaves for its own errors."""

    frequencies: int = 0  # of a strain; 0 for an amplitude and a phase at the nodes
    margin: float = 0.0  # the share of the mismatch allowed that placing does not use


@dataclass(frozen=True, eq=False, kw_only=True)
class TriedProblem(Problem):
    untried: Problem
    verdicts: Mapping[str, bool]  # on having one harmonic, by the waveform's name
    interpolants: Mapping[str, Interpolant] = field(default_factory=dict)
    resolution: Resolution = Resolution()  # noqa: RUF009
    filter_loss: FilterLoss | None = None
    stored_loss: float = 0.0  # the mismatch that storing a template may add

    @cached_property
    def chart(self) -> Chart:
        return self.untried.chart  # which is costly to make

    @cached_property
    def whole_chart(self) -> Chart:
        return self.untried.whole_chart

    @property
    def one_harmonic(self) -> bool:
        return all(self.verdicts.values())

    @cached_property
    def waveforms(self) -> Waveforms:
        quick = [
            one.with_interpolant(self.interpolants.get(one.name)) for one in self.models.values
        ]
        return Waveforms(replace(self.models, values=tuple(quick)), self.sensitivity, self.verdicts)

    @property
    def widest_mismatch(self) -> float:
        kept = self.filter_loss.matches.max() if self.filter_loss else self.keep_snr or 1.0
        return float(1 - min(self.matches.values) / kept / (1 - self.stored_loss)) * (
            1 - self.resolution.margin
        )

    def allowed_mismatch(self, table: Mapping[str, Column]) -> Column:
        return super().allowed_mismatch(table) * (1 - self.resolution.margin)

    def snr_kept(self, table: Mapping[str, Column]) -> Column | float:
        if self.filter_loss is None:
            return super().snr_kept(table) * (1 - self.stored_loss)
        return self.filter_loss.kept(table, self.waveforms.names(table))

    def mismatch_at(self, match: float) -> float:
        kept = self.filter_loss.matches.min() if self.filter_loss else self.keep_snr or 1.0
        return float(1 - match / kept / (1 - self.stored_loss)) * (1 - self.resolution.margin)


def with_findings(problem: Problem, **findings: Any) -> TriedProblem:
    given: dict[str, Any] = {"untried": problem}
    given |= {item.name: getattr(problem, item.name) for item in fields(problem)}
    return TriedProblem(**given | findings)
