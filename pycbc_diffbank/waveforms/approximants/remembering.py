"""Making each slow waveform once, in a job that asks for the same rows at several stages."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ...arrays import Frequencies

Pair = tuple[Frequencies, Frequencies]


@dataclass
class _Memory:
    made: dict[str, Pair] = field(default_factory=dict)
    bytes_left: float = 5e8  # the stages go through the rows in turn, so evicting would lose all


_memory: ContextVar[_Memory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    token = _memory.set(_Memory())
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(key: str, make: Callable[[], Pair]) -> Pair:
    memory = _memory.get()
    if memory is not None and key in memory.made:
        return memory.made[key]
    plus, cross = make()
    if memory is not None and memory.bytes_left > 0:
        memory.made[key] = plus.copy(), cross.copy()  # not views of a finer grid
        memory.bytes_left -= plus.nbytes + cross.nbytes
    return plus, cross
