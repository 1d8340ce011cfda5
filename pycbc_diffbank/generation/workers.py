"""Where tasks run when not in this process: in spawned processes, or on a Dask cluster."""

import logging
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import InputError, RunError, SystemFault
from ..waveforms.runtime import dedicate_process

_CONNECTION_SECONDS = 15

log = logging.getLogger(__name__)


@contextmanager
def process_pool(count: int) -> Iterator[tuple[Executor, Callable[[], None]]]:
    before = set(multiprocessing.active_children())
    # Spawned, because a process that has used JAX hangs after a fork.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool, lambda: None  # a pool that loses a worker says so itself
    except BaseException:
        for worker in set(multiprocessing.active_children()) - before:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_cluster(address: str, patience: float) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """An executor, and a check to call now and then, which fails once it has long had no worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "Running on a scheduler needs Dask. Install this package's dask extra: "
            "pip install '.[dask]' in its folder."
        ) from None
    seconds = min(_CONNECTION_SECONDS, patience)
    log.warning("Waiting up to %g s for the Dask scheduler at %s to answer.", seconds, address)
    try:
        client = Client(address, timeout=seconds, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"{address} is not the address of a scheduler ({error}). Give tcp://HOST:PORT."
        ) from None
    except (OSError, TimeoutError):
        raise SystemFault(
            f"No Dask scheduler answered at {address} within {seconds:g} s. Start one with "
            "'dask scheduler', or correct the address."
        ) from None
    try:
        yield client.get_executor(pure=False), _WorkerWatch(client, address, patience)
    finally:
        with suppress(OSError, TimeoutError):
            client.close(timeout=5)


class _WorkerWatch:
    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._since: float | None = None

    def __call__(self) -> None:
        try:
            lacking = (
                ""
                if self._client.sync(self._client.scheduler.ncores, callback_timeout=5)
                else "a worker to join"
            )
        except (OSError, TimeoutError, AttributeError):  # a closed client has no scheduler
            lacking = "an answer from"
        if not lacking:
            self._since = None
        elif self._since is None:
            self._since = time.monotonic()
            log.warning(
                "Waiting up to %g s for %s the Dask scheduler at %s.",
                self._patience,
                lacking,
                self._address,
            )
        elif time.monotonic() - self._since > self._patience:
            raise RunError(
                f"Gave up after waiting {self._patience:g} s for {lacking} the Dask scheduler at "
                f"{self._address}. Start workers, or raise --scheduler-timeout; finished work is "
                "kept."
            )


def _start_worker() -> None:
    dedicate_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent saves, and then ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)
