"""Trying the models at a region's extremes, before any long work."""

import itertools

import numpy as np

from ..arrays import NODES, Points, Table
from ..errors import InputError
from ..parameters import describe, row_values, take
from ..problem.chart import Chart
from ..problem.problem import Problem
from ..problem.rows import amplitudes_and_phases, by_model, end_frequencies
from ..waveforms.registry import BUILT_IN
from .density import metric_density
from .space import Slab, Space, chart_of, typical_points
from .tracks import Tracker

_PROBES = 2048


def check_problem(problem: Problem) -> None:
    chart = chart_of(problem)
    inner = typical_points(chart, Slab(), _PROBES, np.random.default_rng(0))
    points = np.concatenate([_corners(chart), inner])
    table = chart.parameters(points)
    problem.allowed_mismatch(table)  # fails if the rules leave a gap
    _check_limits(problem, table)
    _check_ends(problem, table)
    tracker = Tracker(problem)
    tracker(table)
    admitted = tracker.admits(table)
    if admitted.sum() < len(admitted) / 500:
        raise InputError(
            "The cuts on duration leave next to nothing of the region. Loosen them, "
            "or narrow the masses to where they are met."
        )
    if any(model not in BUILT_IN.values() for model in problem.models.values):
        _check_phase(problem, table)
        metric_density(Space(problem), points)


def _corners(chart: Chart) -> Points:
    masses = chart.mass_corners()
    others = np.array(
        list(itertools.islice(itertools.product((0.0, 1.0), repeat=chart.width - 3), 256))
    )
    return np.array([[*mass[:2], *other, mass[2]] for mass in masses for other in others])


def _check_limits(problem: Problem, table: Table) -> None:
    for model, _, values in by_model(problem, table):
        values["mass_ratio"] = values["mass1"] / values["mass2"]
        for name, (low, high) in model.limits.items():
            reached = values.get(name, np.zeros(0))
            beyond = reached[(reached < low - 1e-9) | (reached > high + 1e-9 * abs(high))]
            if len(beyond):
                raise InputError(
                    f"{model.name} holds for {name} from {low:g} to {high:g}, but the region "
                    f"reaches {beyond[np.abs(beyond).argmax()]:g}. Narrow the region, or choose "
                    "another model."
                )


def _check_ends(problem: Problem, table: Table) -> None:
    ends = end_frequencies(problem, table)
    row = int(ends.argmin())
    if not ends[row] > problem.f_low:
        raise InputError(
            f"The waveform at {describe(row_values(table, row))} ends at {ends[row]:.3g} Hz, not "
            f"above f_low ({problem.f_low:g} Hz). Lower the masses or f_low, or use a model with "
            "a merger, such as IMRPhenomD, there."
        )


def _check_phase(problem: Problem, table: Table) -> None:
    """Two mistakes that would give a bank without complaint, and a search that finds nothing."""
    lightest = take(table, [int((table["mass1"] * table["mass2"]).argmin())])
    point = describe(row_values(lightest, 0))
    f = problem.f_low * np.linspace(1, 1.1, NODES)
    phase = amplitudes_and_phases(problem, lightest, f)[1][0]
    if np.abs(phase).max() <= 2 * np.pi and np.abs(np.diff(phase)).max() > np.pi:
        raise InputError(f"The model's phase is wrapped at {point}. Return it unwrapped.")
    if np.diff(phase, 2).mean() < -1e-6:
        raise InputError(
            f"The model chirps backwards at {point}. The convention is "
            "h = amplitude * exp(-1j * phase), so change the sign of its phase."
        )
