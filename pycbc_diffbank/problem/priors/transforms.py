"""A prior's waveform transforms: PyCBC's own, except that custom ones are parsed and not run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Table
from ...errors import InputError, nearest_names
from ..regions.expressions import evaluate

Sections = Mapping[str, Mapping[str, str]]
AS_DRAWN = "_as_drawn"  # after a name: its value before a transform replaced it
POSITION = "position"  # an option of ours, where the order of the sections matters
_PREFIX = "waveform_transforms-"


class _Custom:
    def __init__(self, outputs: Sequence[str], options: Mapping[str, str]) -> None:
        self.outputs, self._formulas = set(outputs), {name: options[name] for name in outputs}
        self.inputs = {name.strip() for name in options["inputs"].split(",")}

    def transform(self, table: Table) -> Table:
        return table | {
            name: evaluate(text, table).astype(float) for name, text in self._formulas.items()
        }


class Transforms:
    def __init__(self, sections: Sections) -> None:
        """`sections` maps the outputs of each, as in "mass1+mass2", to its options."""
        tags = sorted(sections, key=lambda tag: (sections[tag].get(POSITION, ""), tag))
        waiting = [_transform(tag, sections[tag]) for tag in tags]
        self._steps: list[Any] = []
        while waiting:
            pending = {name for step in waiting for name in step.outputs - step.inputs}
            ready = []
            for step in waiting:
                if pending.isdisjoint(step.inputs):
                    ready.append(step)
                    pending -= step.outputs
            if not ready:
                raise InputError(
                    "The prior's transforms need each other's outputs. Break the circle."
                )
            self._steps += ready
            waiting = [step for step in waiting if step not in ready]
        self.inputs = {name for step in self._steps for name in step.inputs}

    def leading_to(self, wanted: Collection[str]) -> tuple[list[Any], set[str]]:
        """The steps that these names take, and all the names on the way."""
        steps, needed = [], set(wanted)
        for step in reversed(self._steps):
            if needed & step.outputs:
                steps.append(step)
                needed |= step.inputs
        return steps[::-1], needed

    def __call__(self, table: Table, wanted: Collection[str] | None = None) -> Table:
        """The table with all outputs, or just with those that lead to the `wanted` ones."""
        replaced = table.keys() & {name for step in self._steps for name in step.outputs}
        table = table | {name + AS_DRAWN: table[name] for name in replaced}
        for step in self._steps if wanted is None else self.leading_to(wanted)[0]:
            if missing := step.inputs - table.keys():
                raise InputError(
                    f"A transform of the prior needs {', '.join(sorted(missing))}, which nothing "
                    "gives. Make it a variable or a static parameter."
                )
            with np.errstate(all="ignore"):
                table = step.transform(table)
        return table


def pycbc_parser(sections: Sections) -> Any:
    from pycbc.types.config import InterpolatingConfigParser

    parser = InterpolatingConfigParser()
    parser.read_dict(sections)
    return parser


def _transform(tag: str, options: Mapping[str, str]) -> Any:
    try:
        if options["name"] == "custom":
            return _Custom(tag.split("+"), options)
        from pycbc import transforms

        if (name := options["name"]) not in transforms.transforms:
            raise ValueError(f"PyCBC has no {name}{nearest_names(name, transforms.transforms)}")
        kind = transforms.transforms[name]
        options = {key: text for key, text in options.items() if key != POSITION}
        if issubclass(kind, transforms.CustomTransform):
            raise ValueError("it would run Python; write one custom formula for each output")
        return kind.from_config(pycbc_parser({_PREFIX + tag: options}), _PREFIX[:-1], tag)
    except Exception as error:  # PyCBC's readers fail in many ways
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot use [{_PREFIX}{tag}] of the prior: {cause}. Correct it."
        ) from None
