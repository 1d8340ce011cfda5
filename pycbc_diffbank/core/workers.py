"""Running many calls of one function: here, in spawned processes, or on a Dask cluster.

`Resources` says which of those, and `results_of` is the one loop over them, for placing slabs and
storing waveforms alike. `memory_limit` says how much each process may use.
"""

import multiprocessing
import multiprocessing.connection
import os
import pickle
import re
import resource
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .dask_workers import Capacity, Credentials, Workers, check_credentials, dask_cluster
from .errors import InputError, RunError
from .processes import dedicate_process

# ------------------------------------------------------------
# How much memory this job may use, which on a cluster is far less than the machine has.

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


class Limit(NamedTuple):
    """The memory that each process may use, and in words what limits it."""

    bytes_each: float  # for each process
    source: str


def memory_limit(processes: int) -> Limit:
    """Return the bytes that each of so many processes may use, and what sets that limit."""
    limits = [Limit(amount / processes, source) for amount, source in _shared_limits()]
    for kind, source in ((resource.RLIMIT_AS, "ulimit -v"), (resource.RLIMIT_DATA, "ulimit -d")):
        if (amount := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(Limit(amount, source))
    return min(limits)


def _shared_limits() -> Iterator[tuple[float, str]]:
    """Yield each limit in bytes that all of this job's processes share, with its source."""
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine"
    for hierarchy, place in re.findall(r"(?m)^\d+:(|memory):/(.*)", _text(_OWN_CGROUPS)):
        name = "memory.limit_in_bytes" if hierarchy else "memory.max"
        for group in (Path(place), *Path(place).parents):  # a parent's limit binds too
            if (amount := _text(_CGROUPS / hierarchy / group / name).strip()).isdecimal():
                yield int(amount), "the job's cgroup"
    # A batch system may watch a job's memory without a cgroup. These are in MiB.
    slot = _text(Path(os.environ.get("_CONDOR_MACHINE_AD", os.devnull)))
    for amount in re.findall(r"(?m)^Memory = (\d+)$", slot):
        yield int(amount) * 2**20, "HTCondor's slot"
    with suppress(KeyError, ValueError):
        cores = int(os.environ.get("SLURM_CPUS_ON_NODE", 1))
        each = os.environ.get("SLURM_MEM_PER_NODE") or cores * int(os.environ["SLURM_MEM_PER_CPU"])
        if int(each):
            yield int(each) * 2**20, "Slurm's allocation"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


# ------------------------------------------------------------
# Running calls in this process, in spawned ones, or on a Dask cluster.

T = TypeVar("T")
SCHEDULER_TIMEOUT = 120.0


@dataclass(frozen=True)
class Resources:
    """How the work is done. None of it changes the bank."""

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
def _workers_for(resources: Resources, tasks: int) -> Iterator[Workers]:
    """Give workers for so many tasks. Losing them becomes a `RunError`."""
    with (
        dask_cluster(resources.scheduler, resources.scheduler_timeout, resources.credentials)
        if resources.scheduler
        else _process_pool(min(resources.processes, tasks))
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


def results_of(
    function: Callable[..., T],
    shared: Any,
    ready: Callable[[], tuple[Any, ...] | None],
    count: int,
    resources: Resources,
    here: Callable[..., T] | None = None,
    in_order: bool = False,
) -> Generator[tuple[tuple[Any, ...], T], None, None]:
    """Yield each set of arguments with its `function(shared, *arguments)`, as that is done.

    `ready` gives the next arguments, or None if there are none until more is done; about `count`
    are to come. Without workers, `here` takes the function's place if it is given.
    """
    if not (resources.scheduler and count) and min(resources.processes, count) < 2:
        while (arguments := ready()) is not None:
            yield arguments, (here or function)(shared, *arguments)
        return
    packed = _pickled(shared)
    running: dict[Future[T], tuple[Any, ...]] = {}
    with _workers_for(resources, count) as workers:

        def submit(arguments: tuple[Any, ...]) -> Future[T]:
            return workers.submit(partial(_call, function, packed, arguments))

        while True:
            places, must_resend = workers.watch()
            if must_resend:  # a future that is done cannot be cancelled, and stays
                running = {submit(x) if sent.cancel() else sent: x for sent, x in running.items()}
            places *= 2 if in_order else 1  # some results wait for their turn
            while len(running) < places and (arguments := ready()) is not None:
                running[submit(arguments)] = arguments
            if not running:
                return
            awaited = list(running)[: 1 if in_order else None]
            for future in wait(awaited, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _call(function: Callable[..., T], packed: bytes, arguments: tuple[Any, ...]) -> T:
    return function(_unpickled(packed), *arguments)


# The same objects for every call, so that a worker compiles each model once.
_unpickled = lru_cache(maxsize=1)(pickle.loads)


def _pickled(shared: object) -> bytes:
    try:
        return pickle.dumps(shared)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The model cannot be sent to workers ({error}). Define its functions at "
            "the top of a module, or give it as FILE.py:VARIABLE."
        ) from None


@contextmanager
def _process_pool(count: int) -> Iterator[Workers]:
    before = set(multiprocessing.active_children())
    # Spawned, because a process that has used JAX hangs after a fork.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield Workers(
            pool.submit, lambda: Capacity(count + 1)
        )  # a pool that loses a worker says so itself
    except BaseException:
        for worker in set(multiprocessing.active_children()) - before:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    dedicate_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent saves, and then ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """End this worker when its parent dies, even if that was killed."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)
