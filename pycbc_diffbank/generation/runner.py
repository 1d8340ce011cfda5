"""Running one target's tasks, in an order that respects what each needs."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

from ..arrays import Table
from ..parameters import concatenate, take
from ..placement.outcome import Outcome
from ..request.target import Target
from .columns import as_written
from .order import Queue
from .progress import ProgressBar
from .state import Checkpoint, RunState
from .tasks import Shared, run_task, run_task_awhile
from .workers import Resources, results_of


def run_tasks(
    shared: Shared,
    targets: Sequence[Target],
    state: RunState,
    indices: list[int],
    resources: Resources,
    checkpoint: Checkpoint,
) -> None:
    """Finish the tasks with these indices. The checkpoint is saved however this ends.

    `targets` are all of the plan's. A long task comes back from a worker unfinished now and then,
    to be saved and sent out again.
    """
    pending = [index for index in indices if not state.finished(index)]
    queue = Queue(state.plan, pending)
    bar = ProgressBar(shared.target, state, indices, resources.progress)

    def templates_of_task(index: int) -> Table:
        templates, owner = state.outcomes[index].templates, targets[state.plan[index].target]
        if owner.number == shared.target.number:
            return templates
        is_new = templates["model"] >= 0  # These know their model by another problem's rules.
        return concatenate([as_written(owner, take(templates, is_new)), take(templates, ~is_new)])

    def ready() -> tuple[Any, ...] | None:
        if not queue:
            return None
        task = state.plan[index := queue.pop()]
        return index, task, list(map(templates_of_task, task.needs)), state.outcomes.get(index)

    def keep(index: int, outcome: Outcome) -> None:
        state.keep(index, outcome)
        checkpoint.save(state)
        if outcome.state is None:
            bar.refresh()

    def run_here(shared: Shared, index: int, *arguments: Any) -> Outcome:
        watched: Any = {"progress": partial(bar.within, index), "save": partial(keep, index)}
        return run_task(shared, index, *arguments, **watched)

    run = partial(run_task_awhile, checkpoint.interval)
    try:
        with closing(results_of(run, shared, ready, len(pending), resources, run_here)) as results:
            for (index, *_), outcome in results:
                keep(index, outcome)
                queue.put_back(index, state.finished(index))
    finally:
        checkpoint.save(state, force=True)
        bar.close()
