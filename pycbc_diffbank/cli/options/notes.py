"""Notes on stderr: timestamped if that is a file, and never silent for long."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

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
        while not finished.wait(1):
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
