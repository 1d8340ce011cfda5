"""The failures that are reported in one message, with no traceback."""

import difflib
import logging
from collections.abc import Callable, Iterable
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Work that was cut short by something other than its input, so that trying again may help:
    a lost worker, a full disk, a lock or a scheduler that is down."""


def nearest_names(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """Return " (did you mean ...?)" for a mistyped name, or "" if no known one is like it."""
    spelt = {other.lower().replace("_", ""): other for other in sorted(known)}
    if name in spelt.values():
        return ""
    similar = difflib.get_close_matches(name.lower().replace("_", ""), spelt, 3, likeness)
    return f" (did you mean {' or '.join(spelt[key] for key in similar)}?)" if similar else ""


def misspelt(name: str, known: Iterable[str]) -> str:
    """Return `nearest_names`, but only those that differ by about a letter in five."""
    return nearest_names(name, known, 0.8)


def described(describe: Callable[[], Any], instead: Any) -> Any:
    """Return `describe()`, or `instead` if that fails.

    It is for figures that only describe a bank. A fault in one must not lose hours of placing.
    """
    try:
        return describe()
    except Exception as error:
        logging.getLogger(__name__).warning(
            "Part of the bank's description is left out (%s: %s). The templates are not affected.",
            type(error).__name__,
            error,
        )
        return instead
