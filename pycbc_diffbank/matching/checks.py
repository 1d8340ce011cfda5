"""Trying the models at a region's extremes, before any long work."""

import itertools

import numpy as np

from ..arrays import NODES, Points, Sampled, Table
from ..errors import InputError
from ..parameters import (
    EXTRINSIC,
    FREQUENCIES,
    WHOLE_NUMBERS,
    default_value,
    describe,
    is_set,
    row_count,
    row_values,
    take,
)
from ..problem.chart import Chart
from ..problem.expressions import holds
from ..problem.problem import Problem
from ..problem.rows import Group, unaligned_mismatch
from ..waveforms.approximant import Approximant
from ..waveforms.batches import with_defaults
from ..waveforms.model import Model
from ..waveforms.registry import BUILT_IN
from ..waveforms.strain import complex_strain
from .density import metric_density
from .kinds import admitted_points, expense_of
from .space import Expense, NothingLeftError, TrackSpace
from .tracks import Tracker

_PROBES = 2048
_DEAR_PROBES = {Expense.SLIGHT: 512, Expense.HIGH: 128, Expense.EXTREME: 32}


def check_problem(problem: Problem) -> None:
    chart, waveforms = problem.chart, problem.waveforms
    corners, inner = _corners(chart), admitted_points(problem, _PROBES)
    points = np.concatenate([corners[chart.admits(corners)], inner])
    table = chart.parameters(points)
    problem.allowed_mismatch(table)  # fails if the rules leave a gap
    _check_rules(problem, table)
    _check_limits(problem, table)
    _check_ends(problem, table)
    expense, tracker = expense_of(problem), Tracker(problem)
    if not problem.differentiable:
        _check_approximants(problem)
    if expense and problem.keep_snr:
        raise InputError(
            "A share of SNR to keep is for waveforms with one harmonic, and these have more. "
            "Drop --keep-snr, or use --cap-duration."
        )
    if not problem.differentiable:
        chosen = np.random.default_rng(0).permutation(len(points))[: _DEAR_PROBES[expense]]
        points, table = points[chosen], take(table, chosen)
    if expense:
        waveforms.strains(table, waveforms.demodulator.bins)
    else:
        tracker(table)
    if tracker.admits(chart.parameters(inner)).mean() < 1 / 500:
        raise NothingLeftError
    if problem.differentiable and any(
        model not in BUILT_IN.values() for model in problem.models.values
    ):
        _check_phase(problem, table)
        metric_density(TrackSpace(problem), points)


def ignored_parameters(problem: Problem) -> list[str]:
    """Those of the region that change no waveform by more than an overall factor."""
    table = problem.chart.parameters(admitted_points(problem, 512))
    groups = list(problem.waveforms.groups(table))
    return [
        name
        for name in problem.region.parameters()
        if name not in FREQUENCIES and not any(responds(problem, group, name) for group in groups)
    ]


def depends_on_reference(problem: Problem, group: Group) -> bool:
    """Whether a search that starts elsewhere than at f_lower needs f_ref to make these rows."""
    if group.model in BUILT_IN.values():
        return bool(is_set(group.values, "eccentricity").any())
    values = _some(group.values)
    return _differ(problem, group.model, values, values | {"f_ref": 1.25 * values["f_lower"]})


def _check_approximants(problem: Problem) -> None:
    for name in ignored_parameters(problem):
        hint = " A template's polarisation is long_asc_nodes." if name == "polarization" else ""
        raise InputError(
            f"{problem.models.values[0].name} has no parameter {name}: it ignores it, or changes "
            f"only by an overall factor. Drop {name}, or choose another model.{hint}"
        )


def responds(problem: Problem, group: Group, name: str) -> bool:
    if isinstance(group.model, Model):
        return name in group.model.parameters
    if name in EXTRINSIC or name not in group.values:
        return False
    values = _some(group.values)
    column = values[name]
    others = (
        [0 * column + default_value(name), column - 2] if name in WHOLE_NUMBERS else [column / 2]
    )
    return any(_differ(problem, group.model, values, values | {name: other}) for other in others)


def _differ(problem: Problem, model: Model | Approximant, first: Table, second: Table) -> bool:
    bins = problem.waveforms.demodulator.bins
    f = bins.frequencies

    def strains(values: Table) -> Sampled:
        if isinstance(model, Approximant):
            return model.strains(values, bins)
        return np.array(
            [
                complex_strain(model, with_defaults(model, row_values(values, row)), f, 0.0)
                for row in range(row_count(values))
            ]
        )

    known = np.nan_to_num(strains(first))
    try:
        changed = np.nan_to_num(strains(second))
    except InputError:  # to refuse a value is to heed it
        return True
    return bool(unaligned_mismatch(known, changed, problem.sensitivity.weights(f)).max() > 1e-11)


def _some(values: Table) -> Table:
    return take(values, np.unique([np.abs(column).argmax() for column in values.values()]))


def _check_rules(problem: Problem, table: Table) -> None:
    """A rule that the region never reaches may be meant for a wider one; a hidden one is a slip."""
    for rules in (problem.models, problem.matches):
        used = set(rules.choose(table).tolist())
        for index, condition in enumerate(rules.conditions):
            if index not in used and condition != "else" and holds(condition, table).any():
                raise InputError(
                    f"The rule for {condition!r} can never apply: wherever it holds in the region, "
                    "so does one before it, and the first wins. Change their order, or drop it."
                )


def _corners(chart: Chart) -> Points:
    masses = chart.mass_corners()
    others = np.array(
        list(itertools.islice(itertools.product((0.0, 1.0), repeat=chart.width - 3), 256))
    )
    return np.array([[*mass[:2], *other, mass[2]] for mass in masses for other in others])


def _check_limits(problem: Problem, table: Table) -> None:
    for model, _, values, _ in problem.waveforms.groups(table):
        values["mass_ratio"] = np.maximum(
            values["mass1"] / values["mass2"], values["mass2"] / values["mass1"]
        )
        for name, (low, high) in model.limits.items() if isinstance(model, Model) else ():
            reached = values.get(name, np.zeros(0))
            beyond = reached[(reached < low - 1e-9) | (reached > high + 1e-9 * abs(high))]
            if len(beyond):
                raise InputError(
                    f"{model.name} holds for {name} from {low:g} to {high:g}, but the region "
                    f"reaches {beyond[np.abs(beyond).argmax()]:g}. Narrow the region, or choose "
                    "another model."
                )


def _check_ends(problem: Problem, table: Table) -> None:
    ends = problem.waveforms.ends(table)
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
    phase = problem.waveforms.sampled(lightest, f)[1][0]
    if np.abs(phase).max() <= 2 * np.pi and np.abs(np.diff(phase)).max() > np.pi:
        raise InputError(f"The model's phase is wrapped at {point}. Return it unwrapped.")
    if np.diff(phase, 2).mean() < -1e-6:
        raise InputError(
            f"The model chirps backwards at {point}. The convention is "
            "h = amplitude * exp(-1j * phase), so change the sign of its phase."
        )
