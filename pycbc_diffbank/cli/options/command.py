"""What every command does around its work: notes on stderr, signals, and the exit status."""

import logging
import os
import shlex
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ...core.errors import InputError, RunError
from ...core.processes import dedicate_process

# ------------------------------------------------------------
# Notes on stderr: timestamped if that is a file, and never silent for long.

_LONGEST_SILENCE = 30.0  # seconds


class _Notes(logging.Handler):
    """Shows records from a level up. The last of any level tells what is going on."""

    def __init__(self, name: str, least_shown: int) -> None:
        super().__init__()
        self._name, self._least_shown = name, least_shown
        self._stage, self._start = "Preparing.", time.monotonic()
        self._last_shown, self._has_bar = self._start, False

    def emit(self, record: logging.LogRecord) -> None:
        is_progress = getattr(record, "progress", False)
        if record.levelno == logging.INFO:
            self._stage, self._has_bar = record.getMessage(), is_progress and sys.stderr.isatty()
        if record.levelno >= self._least_shown and not is_progress:
            self._show(record.getMessage())

    def keep_talking(self, finished: threading.Event) -> None:
        """Until `finished` is set, say what is going on whenever nothing was shown for a while."""
        while not finished.wait(_LONGEST_SILENCE / 30):
            now = time.monotonic()
            if now - self._last_shown >= _LONGEST_SILENCE and not self._has_bar:
                self._show(f"Still at work after {now - self._start:.0f} s. {self._stage}")

    def _show(self, text: str) -> None:
        self._last_shown = time.monotonic()
        # On a terminal, a note replaces any progress bar, which is then drawn again below it.
        start = "\r\x1b[K" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
        with suppress(OSError, ValueError):
            sys.stderr.write(f"{start}{self._name}: {text}\n")
            sys.stderr.flush()


@contextmanager
def notes_on_stderr(name: str, quiet: bool, verbosity: int) -> Iterator[None]:
    """Show the package's log on stderr within the block."""
    least_shown = logging.ERROR if quiet else max(logging.WARNING - 10 * verbosity, logging.DEBUG)
    log, notes, finished = (
        logging.getLogger("pycbc_diffbank"),
        _Notes(name, least_shown),
        threading.Event(),
    )
    level, propagate = log.level, log.propagate
    log.setLevel(min(least_shown, logging.INFO))
    log.addHandler(notes)
    log.propagate = False
    if not quiet:
        threading.Thread(target=notes.keep_talking, args=(finished,), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        log.removeHandler(notes)
        log.setLevel(level)
        log.propagate = propagate


# ------------------------------------------------------------
# What every command does around its work: logging, signals and the exit status.

FAILED, BAD_INPUT, NOT_VERIFIED = 1, 2, 3


def run_command(
    name: str,
    parse: Callable[[Sequence[str]], Namespace],
    work: Callable[[Namespace], int],
    argv: Sequence[str] | None,
) -> int:
    """Parse, do the work, and return the exit status. An expected failure becomes one message.

    With no `argv`, the process is ours: it takes the command line and is tuned for the work.
    """
    if argv is None:
        argv = sys.argv[1:]
        dedicate_process()
        with suppress(OSError, ValueError):  # so that silencing a C library does not silence us
            sys.stderr = os.fdopen(os.dup(sys.stderr.fileno()), "w", 1, errors="backslashreplace")
    received: list[int] = []
    try:
        with _interruptible(received):
            arguments = parse(argv)
            arguments.command, arguments.started = shlex.join([name, *argv]), time.monotonic()
            with notes_on_stderr(name, arguments.quiet, arguments.verbose):
                status = work(arguments)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # as when piped to head; the files are written by then
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except BaseException as error:
        if received:  # a library may have turned the interruption into an error of its own
            print(
                f"{name}: stopped by {signal.Signals(received[0]).name}. Run the same command "
                "again to go on.",
                file=sys.stderr,
            )
            return 128 + received[0]
        if isinstance(error, MemoryError):
            error = RunError(
                "The memory ran out. Ask for more, or use fewer processes; finished work is kept."
            )
        elif isinstance(error, OSError):
            error = RunError(
                f"{error}. The fault is the system's; mend it and run the command again."
            )
        elif not isinstance(error, InputError | RunError):
            raise
        with suppress(OSError):  # the log may be on the disk that is full
            print(f"{name}: error: {error}", file=sys.stderr)
        return FAILED if isinstance(error, RunError) else BAD_INPUT


@contextmanager
def _interruptible(received: list[int]) -> Iterator[None]:
    """Turn the first SIGTERM or SIGINT into an exception; later ones must not spoil the saving."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, _: Any) -> None:
        if not received:
            received.append(number)
            raise KeyboardInterrupt

    def retry(unraisable: Any) -> None:
        # Python drops an exception raised in a destructor or a callback from C.
        if received and unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, os.kill, (os.getpid(), received.pop())).start()
        else:
            former_hook(unraisable)

    former = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    former_hook, sys.unraisablehook = sys.unraisablehook, retry
    try:
        yield
    finally:
        sys.unraisablehook = former_hook
        for number, handler in former.items():
            signal.signal(number, handler)
