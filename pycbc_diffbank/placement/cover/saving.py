"""An unfinished cover as arrays for a checkpoint, from which it goes on to the same bank.

It is saved between steps. Within one, slow waveforms are saved as they are made: resuming repeats
the step, which then asks for the same ones.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ...arrays import Array, Table
from ...version import __version__
from ...waveforms.remembering import Memory
from ..outcome import Outcome
from .cloud import cloud_of
from .layout import Layout
from .signals import Family
from .state import Cover, History, Stratum


class Saver:
    def __init__(
        self, cover: Cover, save: Callable[[Outcome], None], resume: Outcome | None
    ) -> None:
        """Puts `cover` into the state of `resume`, unless other steps than ours saved that."""
        self._save, self._templates = save, cover.layout.table()
        self._state = {"version": _encoded(__version__)}
        if resume and resume.state and _decoded(resume.state["version"]) == __version__:
            self._state, self._templates = dict(resume.state), resume.templates
            if "record" in self._state:
                _restore(cover, self._state)
        keys = {name.split(".")[1] for name in self._state if name.startswith("made.")}
        made = {key: _parts(self._state, f"made.{key}") for key in keys}
        self.memory = Memory("whitened", dict(made), self._save_with_memory)

    def __call__(self, cover: Cover) -> None:
        self._state, self._templates = _arrays_of(cover), cover.layout.table()
        self.memory.forget()
        self._save_with_memory()

    def _save_with_memory(self) -> None:
        for key, made in self.memory.made.items():
            self._state |= _named(f"made.{key}", made)
        self._save(Outcome(self._templates, state=dict(self._state)))


def _arrays_of(cover: Cover) -> Table:
    layout = cover.layout
    record = {
        "rng": cover.rng.bit_generator.state,
        "design_depth": cover.design_depth,
        "history": asdict(cover.history),
        "optional": layout.optional,
        "clouds": len(cover.clouds),
    }
    state = {"version": _encoded(__version__), "record": _encoded(record)}
    columns = layout.points, layout.on_lattice, layout.given, *layout.whitened
    state |= _named("layout", [column.copy() for column in columns])
    for index, cloud in enumerate(cover.clouds):
        # Cheap waveforms are made again, which is quicker than writing and reading them.
        costly = cloud.located.whitened if cover.space.affordable(1) < 1 else ()
        state |= _named(f"cloud{index}", [cloud.points, *costly])
    return state


def _restore(cover: Cover, state: Table) -> None:
    space, record, kind = cover.space, _decoded(state["record"]), type(cover.layout.whitened)
    cover.rng.bit_generator.state, cover.design_depth = record["rng"], record["design_depth"]
    cover.history = History(**record["history"])
    cover.history.failures = [
        [Stratum(Family(family), *rest) for family, *rest in strata]
        for strata in record["history"]["failures"]
    ]
    points, on_lattice, given, *whitened = (part.copy() for part in _parts(state, "layout"))
    cover.layout = Layout(space, kind(*whitened), given, record["optional"])
    cover.layout.points, cover.layout.on_lattice = points, on_lattice
    for index in range(record["clouds"]):
        points, *costly = _parts(state, f"cloud{index}")
        cover.clouds.append(
            cloud_of(space, points, space.located(kind(*costly)) if costly else None)
        )


def _named(name: str, arrays: Sequence[Array]) -> Table:
    return {f"{name}.{index}": array for index, array in enumerate(arrays)}


def _parts(state: Table, name: str) -> list[Array]:
    parts: list[Array] = []
    while (key := f"{name}.{len(parts)}") in state:
        parts.append(state[key])
    return parts


def _encoded(record: Any) -> Array:
    return np.frombuffer(json.dumps(record).encode(), np.uint8)


def _decoded(array: Array) -> Any:
    return json.loads(array.tobytes())
