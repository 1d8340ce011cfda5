"""A fresh process that makes calls for one in which JAX would hang.

JAX's threads do not survive a fork, and pycbc_inspiral forks after making its veto's templates.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from ..errors import RunError


class StandInProcess:
    """It ends when the process that made it does, as its input then closes."""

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
