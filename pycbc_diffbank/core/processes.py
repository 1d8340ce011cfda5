"""This process and the ones that it starts.

`dedicate_process` and `captured_stderr` set up our own. A `StandInProcess` makes JAX waveforms for
a search that has forked. `run_measured` runs another program and measures it, for comparisons.
"""

import ctypes
import os
import pickle
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .errors import RunError

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # malloc.h
_STDERR_LOCK = threading.RLock()


def dedicate_process() -> None:
    """Tune a process that only builds banks. Call it before importing NumPy or JAX."""
    # The batches are too small for threads to help; --nprocesses is what uses more cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"):
        os.environ.setdefault(variable, "1")
    with suppress(OSError, AttributeError, TypeError):  # glibc only
        # Keep freed blocks: mapping each batch's memory afresh costs as much as filling it.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 2**30)
        mallopt(_TRIM_THRESHOLD, 2**30)


@contextmanager
def captured_stderr() -> Iterator[Callable[[], str]]:
    """Keep what C libraries print from the user. Gives a function that returns it."""
    with _STDERR_LOCK, ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile())
            former = os.dup(2)
        except OSError:  # nowhere to keep it
            file = None
        if file is None:
            yield str
            return
        os.dup2(file.fileno(), 2)
        try:
            yield lambda: os.pread(file.fileno(), 2**16, max(file.tell() - 2**16, 0)).decode(
                errors="replace"
            )
        finally:
            os.dup2(former, 2)
            os.close(former)


# ------------------------------------------------------------
# A fresh process that makes calls for one in which JAX would hang.
#
# JAX's threads do not survive a fork, and pycbc_inspiral forks after making its veto's templates.


class StandInProcess:
    """A child that runs pickled calls. It ends with its parent, as its input then closes."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", f"import {__name__} as this; this.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def call(self, function: Callable[[], Any]) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        try:
            requests.write(pickle.dumps(function))
            requests.flush()
            failed, result = pickle.load(replies)
        except (OSError, EOFError):
            raise RunError(
                "The process that makes JAX waveforms for this forked one has ended. Search "
                "without --multiprocessing-nprocesses."
            ) from None
        if failed:
            raise result
        return result


def serve() -> None:
    """Be the stand-in: answer each pickled call on stdin with its result or its error."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr  # a model may print
    while True:
        try:
            function = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            reply = False, function()
        except Exception as error:
            reply = True, error
        replies.write(pickle.dumps(reply))
        replies.flush()


# ------------------------------------------------------------
# Running a generator as a process of its own, and measuring what it costs.


@dataclass(frozen=True)
class Cost:
    """What a finished program used."""

    cpu_seconds: float
    wall_seconds: float
    peak_memory_bytes: int


def run_measured(command: Sequence[str], log: Path, timeout: float | None = None) -> Cost:
    """Run to the end, with output to `log`. Raises RunError if it fails or outlasts `timeout`."""
    start = time.monotonic()
    try:
        with log.open("wb") as output:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
    except OSError as error:
        raise RunError(f"{command[0]} could not be started: {error.strerror}") from None
    peak = 0
    try:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if timeout is not None and time.monotonic() - start > timeout:
                raise RunError(f"it was stopped at its time limit of {timeout:g} s")
            peak = max(peak, _peak_memory(process.pid))
            time.sleep(0.02)
    except BaseException:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        raise
    process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
    if process.returncode:
        last = log.read_text(errors="replace").strip().rpartition("\n")[2][-300:]
        raise RunError(f"it failed with exit status {process.returncode} ({last}); see {log}")
    return Cost(
        usage.ru_utime + usage.ru_stime,
        time.monotonic() - start,
        peak or usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
    )


def _peak_memory(pid: int) -> int:
    """Return the peak bytes of a process or of its largest child.

    They come from /proc, because on Linux a child's ru_maxrss starts at its parent's.
    """
    peaks = [0]
    with suppress(OSError):
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        peaks += [1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM")]
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text()
        peaks += [_peak_memory(int(child)) for child in children.split()]
    return max(peaks)


def find_program(name: str) -> str | None:
    """Return a program's path, from the PATH or from beside our commands; None if absent."""
    return shutil.which(
        name, path=os.pathsep.join([os.environ.get("PATH", ""), sysconfig.get_path("scripts")])
    )
