"""From a request to its bank.

A `Run` takes the request's targets in turn. It prepares each one's waveforms, plans its slabs and
covers what the seeds and the earlier targets leave open. It then allocates any budget, holds every
target to the reference match, and assembles the bank. Its `RunState` is what a checkpoint saves.
"""

import itertools
import logging
import math
import time
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank, with_memory
from ..core.arrays import Table
from ..core.errors import InputError, described
from ..core.parameters import chirp_scale, take
from ..core.workers import Resources, memory_limit
from ..matching.preparing import Agreement, CheckedPairs, interpolated, resolved, unresolved
from ..matching.snr import lowest_sample_rate
from ..placement.forecast import Forecast, Size, forecast_of, memory_of
from ..placement.outcome import Outcome
from ..placement.samplers import UniformSampler
from ..problem.prepared import Resolution
from ..problem.regions.chart import Slab
from ..request.request import Request
from ..request.target import Target
from . import allocation
from .assembly import assemble, kept_seeds, measured_coverage, new_count, shortfall, size_so_far
from .checkpoints import Checkpoint, RunState
from .final_check import count_covered, counts_if_met, final_agreement, reference_check
from .plan import Task, following, make_plan
from .runner import run_tasks
from .tasks import Shared, usable_seeds
from .worth import cover_alone, early_warning, volume_bought

log = logging.getLogger(__name__)


MAX_TEMPLATES = 50_000_000
_MARGIN_SCATTER = 0.04  # between two samples of pairs; it would double the misses
_MOST_ATTEMPTS = 4
_ROUGHNESS = 10  # the survey alone counts a few times too few templates in six dimensions


class TooManyTemplatesError(InputError):
    """The refusal of a bank that is predicted to have this `size`."""

    def __init__(self, message: str, size: float) -> None:
        super().__init__(message)
        self.size = size


class Run:
    """One request on its way to a bank. `bank` does all of it, and `place` one shard's part."""

    def __init__(
        self,
        request: Request,
        checkpoint: Checkpoint,
        shard: int | None = None,
        start: RunState | None = None,
        rough: bool = False,
    ) -> None:
        """Go on from the checkpoint, or else from `start`. `rough` interpolants of the waveforms
        are good enough for a forecast.
        """
        began = time.process_time()
        self.request, self._checkpoint, self._rough = request, checkpoint, rough
        self._settings = request.settings() | ({} if shard is None else {"shard": shard})
        self._populations = allocation.populations_of(request)
        self._budget = allocation.budget_settings(request, self._populations)
        self._resumed = checkpoint.resume(request, self._settings) or start
        if self._resumed and not allocation.is_reusable(self._resumed, self._budget):
            self._resumed = start
        self._prepared: dict[str, Target] = {}  # by their labels
        self._met: dict[int, list[dict[str, Any]]] = {}
        self._spared_seconds = 0.0  # by rough interpolants
        self._targets = [target.prepared(request.stored_loss) for target in request.all_targets]
        if request.detectors:  # The densest bank serves the other detectors with fewest additions.
            own = [target for target in self._targets if not target.number]
            densest = max(own, key=lambda one: self._prepare(one).survey.balls.sum())
            self._targets.sort(key=lambda one: one is not densest)
        for index, known in self._resumed.resolutions.items() if self._resumed else ():
            self._prepare(self._targets[int(index)], Resolution(**known))
        self._rough_size = self._target(0).rough_size
        self._preparing_seconds = time.process_time() - began + self._spared_seconds

    def _target(self, index: int) -> Target:
        """Return a target that is ready to place. One that the seeds meet is never asked for."""
        return self._prepare(self._targets[index])

    def _prepare(
        self, target: Target, resolution: Resolution | CheckedPairs | None = None
    ) -> Target:
        """Return a target with its waveforms interpolated, and with a resolution for the fast
        match.

        That is the one given, or the one that given pairs need. By default the target keeps its
        own, or finds one.
        """
        known = self._prepared.get(target.label)
        if known and resolution is None:
            return known
        with threadpool_limits(1):
            problem, spared = interpolated((known or target).problem, self._rough)
            if isinstance(resolution, Resolution):
                problem = replace(problem, resolution=resolution)
            else:
                problem = resolved(problem, resolution)
        if problem.resolution.frequencies and problem.keep_snr:
            raise InputError(
                "These waveforms change too sharply with frequency for --keep-snr. Drop it."
            )
        self._spared_seconds += spared
        self._prepared[target.label] = target.with_problem(problem)
        return self._prepared[target.label]

    def _met_by_seeds(self, index: int) -> list[dict[str, Any]]:
        """Return the seeds' coverage counts if they already meet a target, and otherwise none."""
        if index not in self._met:
            seeds, seed = self.request.seeds, self.request.random_seed
            self._met[index] = counts_if_met(self._targets[index], seeds, seed)
        return self._met[index]

    @cached_property
    def state(self) -> RunState:
        state = self._resumed or RunState(self._settings, [])
        if not state.plan:
            self._plan(state, 0)
        return state

    def _plan(self, state: RunState, index: int) -> None:
        """Add a target's tasks. If the seeds meet it, those are done already."""
        is_met = not self.request.seeds.prune and self._met_by_seeds(index)
        tasks = [Task(0.0, 0.0, 1.0, (), None)]
        if not (index and is_met) or self.request.budget:  # shards and budgets need its slabs
            target = self._target(index)
            tasks = make_plan(target, 1 if index else self.request.shards)
            state.resolutions[str(index)] = target.problem.resolution._asdict()
        state.plan += following(state.plan, tasks, index) if index else tasks
        if is_met:
            self._leave_to_seeds(state, index)

    def _leave_to_seeds(self, state: RunState, target: int) -> None:
        """Mark a target's tasks as done, with no new templates."""
        indices = [index for index, task in enumerate(state.plan) if task.target == target]
        indices.sort(key=lambda index: state.plan[index].low)
        seeds, lows = self.request.seeds, [state.plan[index].low for index in indices[1:]]
        home = np.searchsorted(lows, chirp_scale(seeds.rows), "right")
        for place, index in enumerate(indices):
            # Outcomes list seeds only where pruning has kept them.
            kept = seeds.numbered(np.flatnonzero((home == place) & seeds.prune))
            state.outcomes[index] = Outcome(kept, [] if place else self._met_by_seeds(target))

    def check_size(self, most: float) -> None:
        """Refuse a bank that is predicted to have more templates."""
        if budget := self.request.budget:
            if budget.templates > most:
                raise TooManyTemplatesError(
                    f"--num-templates is over the limit of {most:,.0f}. Lower it, or raise "
                    "--max-templates.",
                    budget.templates,
                )
            return allocation.check_budget(self.request, self._target(0))
        # Measuring takes time, so it is only done if the survey leaves a doubt.
        near = most / _ROUGHNESS <= self._rough_size <= max(most * _ROUGHNESS, MAX_TEMPLATES)
        if not (size := self._target(0).size if near else self._rough_size) <= most:
            raise TooManyTemplatesError(
                f"This bank would have about {size:,.0f} templates, over the limit of "
                f"{most:,.0f}. Narrow the region, raise f_low, lower the minimal match, or raise "
                "--max-templates.",
                size,
            )

    def check_memory(self, resources: Resources) -> None:
        """Warn if the run is predicted to need more memory than it may use."""
        if resources.scheduler:  # its workers' limits are not known here
            return
        limit, first = memory_limit(resources.processes), self._target(0)
        if (
            memory_of(first.placement, self._size(_ROUGHNESS * self._rough_size))
            <= limit.bytes_each
        ):
            return
        if (needed := memory_of(first.placement, self._size(first.size))) > limit.bytes_each:
            log.warning(
                "This run will need about %.1f GB for each process, and %s allows %.1f GB. Ask "
                "for more, use fewer processes, or split the job with --shard.",
                needed / 1e9,
                limit.source,
                limit.bytes_each / 1e9,
            )

    def _size(self, templates: float) -> Size:
        # Planning takes time in proportion to the size, and slabs are all alike in a vast bank.
        largest = max(task.work for task in self.state.plan) if templates < 1e7 else 2e4 / templates
        budget = self.request.budget
        return Size(templates, largest, max(budget.templates - templates, 0) if budget else 0)

    def forecast(self) -> Forecast:
        """Return the predicted size, time and memory, counting what the seeds already cover."""
        request, seeds = self.request, self.request.seeds
        templates, seconds, known = 0.0 if seeds.prune else float(seeds.count), None, True
        for index in self._leading():  # other detectors add little to these
            if not seeds.prune and self._met_by_seeds(index):
                seconds = seconds or 0.0
                continue
            target = self._target(index)
            if measured := target.measure(partial(self._seeds_in, target) if seeds.count else None):
                templates += measured.templates
                known &= not measured.extrapolated
                seconds = (seconds or 0.0) + measured.cpu_seconds * (1 + len(request.detectors) / 2)
            else:
                templates += target.rough_size
                known &= target.placement != "cover"
        if seeds.prune and self._all_met_by_seeds():
            templates = min(templates, seeds.count)
        if allocation.replaces_cover(request, templates):
            templates, seconds = (
                0 if seeds.prune else seeds.count,
                0.0 if self._forgoes_cover() else seconds,
            )
        first, size = self._target(0), self._size(max(templates, 1))
        found = forecast_of(first.space, first.placement, size, self._preparing_seconds, seconds)
        return replace(found, known=known)

    def _seeds_in(self, target: Target, slab: Slab) -> tuple[Table, Table]:
        """Return the seeds near a slab: those that are fixed, and those that may be dropped."""
        problem, found = usable_seeds(target, target.survey, self.request.seeds, slab)
        nothing = take(found, slice(0))
        found = found if problem is target.problem else nothing
        return (nothing, found) if self.request.seeds.prune else (found, nothing)

    def _leading(self) -> list[int]:
        """Return the index of each target that is placed first among those that differ only in the
        detector.
        """
        numbers = [target.number for target in self._targets]
        return [numbers.index(number) for number in dict.fromkeys(numbers)]

    def _all_met_by_seeds(self) -> bool:
        return all(map(self._met_by_seeds, range(len(self._targets))))

    def _forgoes_cover(self) -> bool:
        return allocation.forgoes_cover(self.request, self._target(0), self.state)

    def place(self, resources: Resources, shard: int | None = None, target: int = 0) -> None:
        """Finish the cover of one target, or a shard's part of the first."""
        indices = [
            index
            for index, task in enumerate(self.state.plan)
            if shard in (None, task.shard) and not task.extra and task.target == target
        ]
        if shard is not None and self._forgoes_cover():
            raise InputError(
                "--num-templates is less than a cover, so shards would have nothing to place. Drop "
                "--shard, and give --nprocesses or --scheduler."
            )
        if target and all(map(self.state.finished, indices)):
            return
        log.info("The region is cut into %d slabs.", len(indices))
        if resources.processes > len(indices) and not target:
            log.warning("This job has work for only %d of the processes.", max(len(indices), 1))
        self._run(target, indices, resources)

    def _run(
        self, index: int, tasks: list[int], resources: Resources, sources: Table | None = None
    ) -> None:
        request, target = self.request, self._target(index)
        alone = len(self._targets) == 1
        shared = Shared(target, target.survey, request.seeds, request.random_seed, sources, alone)
        run_tasks(shared, self._targets, self.state, tasks, resources, self._checkpoint)

    def _cover(self, resources: Resources) -> None:
        """Cover every target. If pruning saves nothing and the seeds meet them all, keep just the
        seeds.
        """
        state, seeds = self.state, self.request.seeds
        planned = 1 + max((task.target for task in state.plan), default=-1)
        if planned < len(self._targets):  # Further targets come before the budget.
            state.plan_for({})
        state.plan_for(self._budget)
        for index in range(len(self._targets)):
            if index >= planned:
                self._plan(state, index)
            self.place(resources, target=index)
        is_fruitless = seeds.prune and size_so_far(seeds, state) >= seeds.count
        if is_fruitless and not any(task.extra for task in state.plan) and self._all_met_by_seeds():
            for index in range(len(self._targets)):
                self._leave_to_seeds(state, index)

    def _served(self) -> dict[int, Target]:
        """Return the targets whose sources the budget serves, by their indices."""
        return {
            index: self._target(index)
            for index in self._leading()
            if self._targets[index].number in self._populations
        }

    def _allocate(self, resources: Resources, has_cover: bool) -> None:
        """Place the templates of the budget."""
        request, state = self.request, self.state
        served = self._served()
        with threadpool_limits(1):
            sources = allocation.weighted_sources(served, self._populations)
        if not any(task.extra for task in state.plan):
            size = size_so_far(request.seeds, state) if has_cover else math.inf
            if allocation.replaces_cover(request, size):
                allocation.plan_in_place_of_cover(
                    request, served[0], sources[0], state, self._budget
                )
            elif size > self._budget["num_templates"]:
                first, path = self._target(0), self._checkpoint.path
                raise allocation.too_small(request, first, f"{size:,}", size, path)
            else:
                allocation.plan_on_cover(request, served, sources, state)
        for index, own in sources.items():
            if tasks := [i for i, x in enumerate(state.plan) if x.extra and x.target == index]:
                self._run(index, tasks, resources, own)

    def _placed(self, resources: Resources) -> dict[int, Agreement]:
        """Finish all tasks. Returns how each target's new templates agree with the reference."""
        if has_cover := not self._forgoes_cover():
            self._cover(resources)
        if self.request.budget:
            self._allocate(resources, has_cover)
        log.info("Checking the bank against the reference match.")
        found, state = {}, self.state
        for index, target in enumerate(self._targets):
            own = [
                one for task, one in zip(state.plan, state.final_outcomes()) if task.target == index
            ]
            if new_count(own) and target.signals.count == math.inf:  # a list is verified whole
                with threadpool_limits(1):
                    seed = self.request.random_seed
                    found[index] = final_agreement(self._target(index), index, seed, state)
        return {index: agreement for index, agreement in found.items() if agreement}

    def bank(self, resources: Resources) -> Bank:
        """Return the finished bank. A target whose fast matches prove too hopeful is placed again,
        more finely.
        """
        for attempt in itertools.count(1):
            agreements = self._placed(resources)
            overstated = [
                index
                for index, found in agreements.items()
                if found.margin > self._target(index).problem.resolution.margin + _MARGIN_SCATTER
            ]
            if not overstated:
                break
            found = agreements[index := overstated[0]]
            if attempt == _MOST_ATTEMPTS:
                raise unresolved(found)
            log.warning(
                "The fast match overstates the finished bank's matches by up to %.4f. Placing it "
                "again, at the resolution that those take.",
                (found.fast - found.pairs.matches).max(),
            )
            self._prepare(self._targets[index], found.pairs)
            self.state.forget_from(index)
            self._plan(self.state, index)
        log.info("Assembling the bank.")
        return self._assembled(agreements)

    def _assembled(self, agreements: dict[int, Agreement]) -> Bank:
        """Return the bank with its whole record."""
        request, state = self.request, self.state
        coverage_counts: list[list[dict[str, Any]]] = [[] for _ in self._targets]
        for task, outcome in zip(state.plan, state.final_outcomes()):
            coverage_counts[task.target] += outcome.coverage_counts
        seed_record = self._seed_record()
        targets = [self._prepared.get(target.label, target) for target in self._targets]
        cover = cover_alone(request, targets, state) if request.budget else None
        bank, findings = assemble(request, targets, state)
        if cover is not None:
            first = next(iter(self._served().values()))
            findings["volume"] = described(lambda: volume_bought(request, first, bank, cover), None)
        # With no new templates to be audited beside them, such seeds have not been counted yet.
        is_uncounted = request.seeds.prune or not allocation.has_cover(state)
        covered: dict[int, list[int]] = {}  # of a list, in each detector
        for index, target in enumerate(self._targets):
            if target.signals.count < math.inf:
                own = count_covered(bank, target, request.random_seed)
                covered.setdefault(target.number, []).append(sum(x["covered"] for x in own))
            elif index not in agreements and is_uncounted and not self._met.get(index):
                coverage_counts[index] = count_covered(bank, target, request.random_seed)
        family = request.targets[0].signals.family
        own_findings: dict[int, Any] = {x: {"signals_covered": min(covered[x])} for x in covered}
        for target in (targets[index] for index in self._leading()):
            if target.early_warning:
                found = described(partial(early_warning, target), None)
                own_findings.setdefault(target.number, {})["warning"] = found
        record = request.to_record(own_findings)
        record |= state.budget | findings | seed_record
        record["measured_coverage"] = measured_coverage([*chain(*coverage_counts)], family)
        record["reference_check"] = reference_check(self._target(0), list(agreements.values()))
        if words := shortfall(record):
            log.warning(words)
        if not targets[0].problem.sample_rate:
            record["lowest_sample_rate"] = described(lambda: _lowest_rate(targets[0]), None)
        return Bank(with_memory(bank.columns), record, bank.stored)

    def _seed_record(self) -> dict[str, Any]:
        """Return how many of the seeds' rows were kept and dropped, and how many were added."""
        seeds, outcomes = self.request.seeds, self.state.final_outcomes()
        if not seeds.count:
            return {}
        rows, kept = (
            len(seeds.metadata.get("distinct", seeds.rows["mass1"])),
            len(kept_seeds(seeds, outcomes)),
        )
        record = {"rows": rows, "kept": kept, "added": new_count(outcomes), "dropped": rows - kept}
        first = self._target(0)
        fresh = (
            described(lambda: round(first.size), None) if first.signals.count == math.inf else None
        )
        return {"seed": record | {"fresh_size": fresh}}


def _lowest_rate(target: Target) -> float:
    """Return the lowest sample rate that serves signals which fill the region evenly."""
    points = UniformSampler(target.space, cells=256).draw(1000, np.random.default_rng(0))
    return lowest_sample_rate(target.problem, target.problem.chart.parameters(points))
