"""A run's progress on disk: checkpoints, and shards.

A `RunState` is the plan with each finished task's outcome. A `Checkpoint` saves it now and then,
and resumes from it if the request is the same. A shard is the same file for a part of the plan,
with the whole request added, so that a merge needs nothing else.
"""

import logging
import math
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ..bank.earlier import checkpoint_record, checkpoint_settings, shard_population, shard_seeds
from ..core.arrays import Table
from ..core.errors import InputError, RunError
from ..core.files import PathLike
from ..core.provenance import read_checkpoint, table_digest, write_checkpoint
from ..core.tables import compacted
from ..placement.outcome import Outcome
from ..problem.rules import model_files
from ..request.record import Record, differences
from ..request.request import Request, Seeds
from ..request.seeds import seed_templates
from .plan import Task

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# The outcomes of a run's tasks so far, and their copy on disk.

_WORK_OVER_SAVING, _QUICK_SAVE = 30, 2.0  # the second in seconds


@dataclass
class RunState:
    """A run's settings, its tasks, and their outcomes so far, by each task's index."""

    settings: dict[str, Any]  # the record of the request
    plan: list[Task]
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    budget: dict[str, Any] = field(default_factory=dict)  # the settings of any budget's tasks
    # That at which each target's outcomes were placed, by its index as text.
    resolutions: dict[str, dict[str, Any]] = field(default_factory=dict)

    def keep(self, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = replace(outcome, templates=_compact(outcome.templates))

    def finished(self, index: int) -> bool:
        return index in self.outcomes and self.outcomes[index].state is None

    def final_outcomes(self) -> list[Outcome]:
        """Return each slab's outcome: that with a budget's templates if those are placed, else the
        cover's.
        """
        final = {
            index: self.outcomes[index] for index, task in enumerate(self.plan) if not task.extra
        }
        for index, task in enumerate(self.plan):
            if task.extra and self.finished(index):
                allocated, covered = self.outcomes[index], final[task.needs[0]]
                final[task.needs[0]] = (
                    allocated
                    if allocated.worst
                    else replace(allocated, worst=covered.worst, search=covered.search)
                )
        return list(final.values())

    def plan_for(self, budget: dict[str, Any]) -> None:
        """Forget the tasks of any other budget."""
        if budget != self.budget:
            self._keep_tasks([task for task in self.plan if not task.extra])
            self.budget = budget

    def forget_from(self, target: int) -> None:
        """Forget all allocating, and the work on this target and those that build on it."""
        self.plan_for({})
        self._keep_tasks([task for task in self.plan if task.target < target])
        self.resolutions = {key: x for key, x in self.resolutions.items() if int(key) < target}

    def _keep_tasks(self, first: list[Task]) -> None:
        self.plan = first
        self.outcomes = {index: x for index, x in self.outcomes.items() if index < len(first)}

    def write(self, path: PathLike, tables: dict[str, Table]) -> None:
        """Write the state as a checkpoint, with any further `tables`."""
        tables = dict(tables)
        for index, outcome in self.outcomes.items():
            tables[f"templates{index}"] = outcome.templates
            if outcome.state is not None:
                tables[f"state{index}"] = outcome.state
        write_checkpoint(
            path,
            {
                "settings": self.settings,
                "budget": self.budget,
                "resolutions": self.resolutions,
                "plan": [asdict(task) for task in self.plan],
                "outcomes": {
                    str(index): {
                        "tallies": outcome.coverage_counts,
                        "worst": outcome.worst,
                        "search": outcome.search,
                    }
                    for index, outcome in self.outcomes.items()
                },
            },
            tables,
        )


def _compact(table: Table) -> Table:
    return {name: compacted(column) for name, column in table.items()}


def read_state(path: PathLike) -> tuple[RunState, dict[str, Table]]:
    """Return the state, and the further tables that `RunState.write` stored."""
    record, tables = read_checkpoint(path)
    record = checkpoint_record(record, tables)
    plan = [Task(**task | {"needs": tuple(task["needs"])}) for task in record["plan"]]
    outcomes = {
        int(index): Outcome(
            tables.pop(f"templates{index}"),
            state=tables.get(f"state{index}"),
            coverage_counts=outcome.pop("tallies"),
            **outcome,
        )
        for index, outcome in record["outcomes"].items()
    }
    state = RunState(record["settings"], plan, outcomes, record["budget"], record["resolutions"])
    return state, tables


class Checkpoint:
    """A file that is saved every `interval` seconds. With no path, it keeps nothing."""

    def __init__(self, path: PathLike | None, interval: float) -> None:
        if not interval >= 0:
            raise InputError(f"The checkpoint interval is {interval:g}; give seconds, 0 or more.")
        self.path, self._saved_at = path, time.monotonic()
        self.interval = math.inf if path is None else interval

    def resume(self, request: Request, settings: dict[str, Any]) -> RunState | None:
        """Return the state that the file holds, if there is one. It must have these settings."""
        if self.path is None or not os.path.exists(self.path):
            return None
        remedy = "Delete it to start afresh, or name another with --checkpoint-file."
        try:
            state = read_state(self.path)[0]
        except InputError as error:
            raise InputError(f"Cannot resume from the checkpoint: {error} {remedy}") from None
        problem, seeds = request.targets[0].problem, request.seeds.rows
        stored, outdated = checkpoint_settings(state.settings, settings, problem, seeds)
        if changed := differences(stored, settings):
            raise InputError(
                f"The checkpoint {self.path} is from other settings: it differs in "
                f"{changed}. {remedy}"
            )
        if outdated is not None and any(task.target >= outdated for task in state.plan):
            state.forget_from(outdated)
        state.settings = settings
        log.warning(
            "Resuming from %s: %d of %d slabs are done.",
            self.path,
            sum(map(state.finished, state.outcomes)),
            len(state.plan),
        )
        return state

    def save(self, state: RunState, force: bool = False) -> None:
        """Save the state if that is due. A failure is only a warning, as the run can go on."""
        if self.path is None or not (force or time.monotonic() - self._saved_at >= self.interval):
            return
        start = time.monotonic()
        try:
            state.write(self.path, {})
        except (InputError, RunError) as error:  # the run itself may still succeed
            log.warning("No checkpoint was saved. %s", error)
        # The file grows with the bank, so at a fixed interval its cost would grow as the square.
        now = time.monotonic()
        self._saved_at = now + _WORK_OVER_SAVING * max(now - start - _QUICK_SAVE, 0)


def checkpoints_model(path: PathLike | None) -> list[str] | None:
    """Return the approximants with which a run was begun; None if there is no such checkpoint."""
    if path is not None and os.path.exists(path):
        with suppress(InputError):  # Resuming says what is wrong with it.
            entries = read_state(path)[0].settings["approximant"]
            return None if model_files(entries) else entries
    return None


# ------------------------------------------------------------
# Shards as files: parts of one request that are placed anywhere, and merged afterwards.


def write_shard(request: Request, state: RunState, path: PathLike) -> None:
    """Write a shard's state with its whole request."""
    tables = {"lineage": request.seeds.metadata, "seeds": request.seeds.rows}
    settings = request.to_record(whole=True) | {"shard": state.settings["shard"]}
    if request.budget and (sources := request.budget.population):
        tables["sources"], settings["population_digest"] = sources, table_digest(sources)
    replace(state, settings=settings).write(path, tables)


def read_shards(paths: Sequence[PathLike]) -> tuple[Request, RunState, list[str]]:
    """Return a complete set's request, its finished tasks, and the files that it was made from."""
    seen: dict[int, PathLike] = {}
    for path in paths:
        state, own_tables = read_state(path)
        shard = state.settings.pop("shard", None)
        if shard is None or "seeds" not in own_tables:
            raise InputError(
                f"{path} is a checkpoint, not a shard. Run its command again to finish it."
            )
        if not seen:
            merged, tables = state, own_tables
        changed = differences(state.settings, merged.settings)
        if changed or [task.slab for task in state.plan] != [task.slab for task in merged.plan]:
            raise InputError(
                f"{path} does not belong with {paths[0]}: it differs in "
                f"{changed or 'how the region was cut'}. Make every shard with one "
                "command and one release, changing only --shard and --output-file."
            )
        if shard in seen:
            raise InputError(f"{path} and {seen[shard]} are both shard {shard}; give each once.")
        seen[shard] = path
        merged.outcomes |= state.outcomes
    record = Record(merged.settings, paths[0])
    count = record.get("shards")
    if missing := [f"{shard}/{count}" for shard in range(count) if shard not in seen]:
        raise InputError(
            f"These shards are missing: {', '.join(missing)}. Make them with --shard, "
            "and give them all."
        )
    # Unlike a bank, a shard is the user's own unfinished work, so its model's file is run.
    problem = record.problem(0, approximant=record.settings()["approximant"])
    request = Request.from_record(record, record.target(0, problem).posed())
    targets = [target.prepared(request.stored_loss) for target in request.targets]
    problem = targets[0].problem
    rows = shard_seeds(tables["seeds"], lambda bank: seed_templates(problem, [bank])[0])
    request = replace(
        request,
        targets=targets,
        seeds=Seeds(rows, tables.get("lineage", {}), record.get("prune_seed")),
        budget=request.budget
        and request.budget._replace(population=shard_population(tables, problem)),
    )
    merged.settings = request.settings()
    if merged.settings["model_file_digests"] != record.get("model_file_digests"):
        raise InputError(
            "Since the shards were made, the model file has changed. Restore it, or make them "
            "again."
        )
    return request, merged, [*record.paths(), *map(str, model_files(problem.approximant))]
