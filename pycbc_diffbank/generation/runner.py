"""Running a job's tasks in an order that respects what each needs."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from ..arrays import Table
from ..errors import InputError, RunError
from ..placement.outcome import Outcome
from ..placement.survey import Survey
from .dask_workers import Credentials, check_credentials, dask_cluster
from .job import Job
from .order import Queue
from .progress import ProgressBar
from .state import Checkpoint, RunState
from .tasks import run_packed_task, run_task
from .workers import Workers, process_pool

SCHEDULER_TIMEOUT = 120.0


@dataclass(frozen=True)
class Resources:
    """How a job runs. None of it changes the bank."""

    processes: int = 1
    scheduler: str | None = None
    progress: bool = False
    scheduler_timeout: float = SCHEDULER_TIMEOUT
    credentials: Credentials = Credentials()  # noqa: RUF009

    def __post_init__(self) -> None:
        if self.processes < 1:
            raise InputError(f"The number of processes is {self.processes}; give 1 or more.")
        if not self.scheduler_timeout > 0:
            raise InputError(
                f"The scheduler's timeout is {self.scheduler_timeout:g}; give seconds above 0."
            )
        if self.scheduler and self.processes > 1:
            raise InputError("Give a scheduler or a number of processes, not both.")
        check_credentials(self.scheduler, self.credentials)


@contextmanager
def workers_for(resources: Resources, tasks: int) -> Iterator[Workers]:
    with (
        dask_cluster(resources.scheduler, resources.scheduler_timeout, resources.credentials)
        if resources.scheduler
        else process_pool(min(resources.processes, tasks))
    ) as workers:
        try:
            yield workers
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
        state.keep(index, outcome)
        checkpoint.save(state)
        if outcome.state is None:
            bar.refresh()

    try:
        if (resources.scheduler and pending) or min(resources.processes, len(pending)) > 1:
            packed = pickled(job, survey, checkpoint.interval)
            with workers_for(resources, len(pending)) as workers:
                _in_parallel(workers, packed, state, pending, record)
        else:
            queue = Queue(state.plan, pending)
            while queue:
                index = queue.pop()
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
                queue.put_back(index, finished=True)
    finally:
        checkpoint.save(state, force=True)
        bar.close()


def _in_parallel(
    workers: Workers,
    packed: bytes,
    state: RunState,
    pending: list[int],
    record: Callable[[int, Outcome], None],
) -> None:
    """A long task comes back unfinished now and then, to be saved and sent out again."""
    running: dict[Future[Outcome], int] = {}
    queue = Queue(state.plan, pending)
    while queue or running:
        places = workers.watch()
        while queue and len(running) < places:
            index = queue.pop()
            task = index, state.plan[index], _neighbours(state, index), state.outcomes.get(index)
            running[workers.submit(partial(run_packed_task, packed, *task))] = index
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            record(index := running.pop(future), future.result())
            queue.put_back(index, state.finished(index))


def _neighbours(state: RunState, index: int) -> list[Table]:
    return [state.outcomes[other].templates for other in state.plan[index].needs]


def pickled(*parts: object) -> bytes:
    try:
        return pickle.dumps(parts)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The model cannot be sent to workers ({error}). Define its functions at "
            "the top of a module, or give it as FILE.py:VARIABLE."
        ) from None
