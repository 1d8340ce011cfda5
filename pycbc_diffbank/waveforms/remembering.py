"""Making each slow waveform once, where the same rows are asked for again.

Verifying and checking come back to their rows at several stages, and a resumed run to those of
the step that it was stopped in.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from ..core.arrays import Array

_MOST_BYTES = 5e8  # the stages go through the rows in turn, so evicting would lose all

Form = Literal["time series", "whitened"]


@dataclass
class Memory:
    """The waveforms of one form that were made so far, up to a limit in bytes."""

    form: Form  # that in which it keeps waveforms
    made: dict[str, Sequence[Array]] = field(default_factory=dict)
    on_growth: Callable[[], None] = lambda: None
    bytes_left: float = _MOST_BYTES

    def forget(self) -> None:
        self.made, self.bytes_left = {}, _MOST_BYTES


_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering(memory: Memory | None = None) -> Iterator[None]:
    """Keep slow waveforms within the block: in `memory`, or else time series in a new one."""
    token = _memory.set(memory or Memory("time series"))
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(form: Form, rows: bytes, make: Callable[[], Sequence[Array]]) -> Sequence[Array]:
    """Return `make()`, or what it gave before for the same `rows`. Do not change the arrays."""
    memory = _memory.get()
    if memory is None or memory.form != form:
        return make()
    if (key := hashlib.blake2b(rows, digest_size=12).hexdigest()) in memory.made:
        return memory.made[key]
    made = make()
    if memory.bytes_left > 0:
        memory.made[key] = made
        memory.bytes_left -= sum(part.nbytes for part in made)
        memory.on_growth()
    return made
