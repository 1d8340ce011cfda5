"""Running a job's tasks in an order that respects what each needs."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass
from functools import partial

from ..arrays import Table
from ..errors import InputError, RunError
from ..placement.outcome import Outcome
from ..placement.survey import Survey
from .job import Job
from .progress import ProgressBar
from .state import Checkpoint, RunState
from .tasks import run_packed_task, run_task
from .workers import dask_cluster, process_pool

SCHEDULER_TIMEOUT = 120.0


@dataclass(frozen=True)
class Resources:
    """How a job runs. None of it changes the bank."""

    processes: int = 1
    scheduler: str | None = None
    progress: bool = False
    scheduler_timeout: float = SCHEDULER_TIMEOUT

    def __post_init__(self) -> None:
        if self.processes < 1:
            raise InputError(f"The number of processes is {self.processes}; give 1 or more.")
        if not self.scheduler_timeout > 0:
            raise InputError(
                f"The scheduler's timeout is {self.scheduler_timeout:g}; give seconds above 0."
            )
        if self.scheduler and self.processes > 1:
            raise InputError("Give a scheduler or a number of processes, not both.")


def run_tasks(
    job: Job,
    survey: Survey,
    state: RunState,
    indices: list[int],
    resources: Resources,
    checkpoint: Checkpoint,
) -> None:
    """Finish the tasks with these indices. The checkpoint is saved however this ends."""
    pending = [index for index in indices if not state.finished(index)]
    bar = ProgressBar(job, state, indices, resources.progress)

    def record(index: int, outcome: Outcome) -> None:
        state.outcomes[index] = outcome
        checkpoint.save(state)
        if outcome.state is None:
            bar.refresh()

    try:
        if (resources.scheduler and pending) or min(resources.processes, len(pending)) > 1:
            packed = _packed(job, survey)
            with (
                dask_cluster(resources.scheduler, resources.scheduler_timeout)
                if resources.scheduler
                else process_pool(min(resources.processes, len(pending)))
            ) as (executor, watch):
                for index, outcome in _in_parallel(executor, watch, packed, state, pending):
                    record(index, outcome)
        else:
            for index in pending:
                record(
                    index,
                    run_task(
                        job,
                        survey,
                        index,
                        state.plan[index],
                        _neighbours(state, index),
                        partial(bar.within, index),
                        partial(record, index),
                        state.outcomes.get(index),
                    ),
                )
    finally:
        checkpoint.save(state, force=True)
        bar.close()


def _in_parallel(
    executor: Executor,
    watch: Callable[[], None],
    packed: bytes,
    state: RunState,
    pending: list[int],
) -> Iterator[tuple[int, Outcome]]:
    running: dict[Future[Outcome], int] = {}
    try:
        while pending or running:
            ready = [i for i in pending if all(map(state.finished, state.plan[i].needs))]
            pending = [index for index in pending if index not in ready]
            for index in ready:
                running[
                    executor.submit(
                        run_packed_task,
                        packed,
                        index,
                        state.plan[index],
                        _neighbours(state, index),
                    )
                ] = index
            watch()
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except (InputError, RunError):
        raise
    except Exception as error:
        if not (
            isinstance(error, BrokenExecutor | CancelledError | OSError)
            or type(error).__module__.startswith("distributed")
        ):
            raise
        raise RunError(
            f"The workers were lost ({type(error).__name__}), perhaps for lack of "
            "memory. Run the same command again to resume."
        ) from error


def _neighbours(state: RunState, index: int) -> list[Table]:
    return [state.outcomes[other].templates for other in state.plan[index].needs]


def _packed(job: Job, survey: Survey) -> bytes:
    try:
        return pickle.dumps((job, survey))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The model cannot be sent to workers ({error}). Define its functions at "
            "the top of a module, or give it as FILE.py:VARIABLE."
        ) from None
