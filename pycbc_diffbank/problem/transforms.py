"""A prior's waveform transforms: PyCBC's own, except that custom ones are parsed and not run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Table
from ..errors import InputError
from .expressions import evaluate

Sections = Mapping[str, Mapping[str, str]]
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
        waiting = [_transform(tag, options) for tag, options in sorted(sections.items())]
        self._steps: list[Any] = []
        while waiting:
            pending = {name for step in waiting for name in step.outputs - step.inputs}
            ready = [step for step in waiting if pending.isdisjoint(step.inputs)]
            if not ready:
                raise InputError(
                    "The prior's transforms need each other's outputs. Break the circle."
                )
            self._steps += ready
            waiting = [step for step in waiting if step not in ready]
        self.inputs = {name for step in self._steps for name in step.inputs}

    def __call__(self, table: Table, wanted: Collection[str] | None = None) -> Table:
        """The table with all outputs, or just with those that lead to the `wanted` ones."""
        steps, needed = [], set(wanted or ())
        for step in reversed(self._steps):
            if wanted is None or needed & step.outputs:
                steps.append(step)
                needed |= step.inputs
        for step in reversed(steps):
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

        kind = transforms.transforms[options["name"]]
        if issubclass(kind, transforms.CustomTransform):
            raise ValueError("it would run Python; write one custom formula for each output")
        return kind.from_config(pycbc_parser({_PREFIX + tag: options}), _PREFIX[:-1], tag)
    except Exception as error:  # PyCBC's readers fail in many ways
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot use [{_PREFIX}{tag}] of the prior: {cause}. Correct it."
        ) from None
