"""Running tasks in spawned processes of this machine."""

import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..waveforms.runtime import dedicate_process


class Workers(NamedTuple):
    submit: Callable[[Callable[[], Any]], Future[Any]]
    # To call now and then. It says how many tasks keep them busy, or fails if none can work.
    watch: Callable[[], int]


@contextmanager
def process_pool(count: int) -> Iterator[Workers]:
    before = set(multiprocessing.active_children())
    # Spawned, because a process that has used JAX hangs after a fork.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield Workers(pool.submit, lambda: count + 1)  # a pool that loses a worker says so itself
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
    parent = multiprocessing.parent_process()
    if parent is not None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)
