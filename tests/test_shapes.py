"""Arrays have the shapes that their annotations give, in every call that some whole jobs make."""

import inspect
import sys
import typing
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from reference import SPINS, problem

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.arrays import DIMENSIONS, LANES, NODES, Column, Points

FIXED = {"embedding_dimensions": DIMENSIONS, "lanes": LANES, "nodes": NODES, "2*nodes": 2 * NODES}
# One call may take several tables, or several grids of frequencies.
MANY = {"rows", "chosen", "frequencies"}


@cache
def hints_of(owner):
    try:
        return typing.get_type_hints(owner, include_extras=True)
    except NameError:  # it names a class that is imported for type checkers alone
        return owner.__annotations__


def faults_in(value, hint, sizes):
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        fields, own = hints_of(type(value)), {}
        for name, part in value._asdict().items():
            yield from faults_in(part, fields.get(name), own)
    elif typing.get_origin(hint) is tuple and isinstance(value, tuple):
        for part, its_hint in zip(value, typing.get_args(hint)):
            yield from faults_in(part, its_hint, sizes)
    elif isinstance(value, np.ndarray) and typing.get_origin(hint) is typing.Annotated:
        names = (shape := hint.__metadata__[0]).split()
        if "..." in names:
            return
        if len(names) != value.ndim:
            yield f"{value.ndim} axes for [{shape}]"
            return
        for name, length in zip(names, value.shape):
            wanted = int(name) if name.isdecimal() else FIXED.get(name)
            if name not in MANY and length != sizes.setdefault(name, wanted or length):
                yield f"another {name} in [{shape}]"


@contextmanager
def checking(modules):
    """Gives the set that faults are added to, and that of the functions which were checked."""
    members = [
        vars(owner).values()
        for module in modules
        for owner in (module, *filter(inspect.isclass, vars(module).values()))
    ]
    functions = {
        function.__code__: function
        for values in members
        for function in values
        if inspect.isfunction(function) and function.__module__ in {m.__name__ for m in modules}
    }
    faults, seen = set(), set()

    def check(frame, event, result):
        function = functions.get(frame.f_code)
        if function is None or event not in ("call", "return"):
            return
        seen.add(function)
        if event == "return" and inspect.isgeneratorfunction(function):
            return
        values, sizes = frame.f_locals if event == "call" else {"return": result}, {}
        for name, hint in hints_of(function).items():
            for fault in faults_in(values.get(name), hint, sizes):
                faults.add(f"{function.__module__}.{function.__qualname__}: {name} has {fault}")

    sys.setprofile(check)
    try:
        yield faults, seen
    finally:
        sys.setprofile(None)


def takes_points(points: Points, weights: Column):
    pass


@pytest.mark.quick
def test_a_wrong_shape_is_noticed():
    with checking([sys.modules[__name__]]) as (faults, _):
        takes_points(np.zeros((3, 4)), np.zeros((3, 1)))
    assert [fault.partition(": ")[2] for fault in faults] == ["weights has 2 axes for [rows]"]


@pytest.mark.slow
def test_whole_jobs_keep_to_their_shapes():
    inclined = {"extra": {"inclination": (0, 1.5)}}
    jobs = [
        (problem((4, 5), region=SPINS | {"constraints": ["q < 1.5"]}), {"worst_match": 0.965}),
        (problem((8, 12), approximant="pycbc.IMRPhenomD", cap_duration=1), {"num_templates": 90}),
        (problem(), {"placement": "stochastic"}),
        (problem((50, 55), (20, 22), region=inclined, approximant="IMRPhenomXHM"), {}),
    ]
    _ = diffbank.generate, diffbank.verify  # import them
    ours = [module for name, module in sys.modules.items() if name.startswith("pycbc_diffbank.")]
    with checking(ours) as (faults, seen):
        for task, options in jobs:
            diffbank.verify(diffbank.generate(task, **{"n_eff": 200} | options), task, count=50)
    assert len(seen) > 400
    assert not faults, "\n".join(sorted(faults))
