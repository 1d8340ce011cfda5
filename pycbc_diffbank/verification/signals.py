"""Fresh signals to judge a bank on."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Column, Points, Table
from ..bank import Bank
from ..columns import as_columns, is_table
from ..errors import InputError, misspelt
from ..io.signal_names import meaning_of, trace_in
from ..io.signals import read_signals
from ..matching.space import Space
from ..matching.starts import Starts
from ..matching.trial import space_of, tried
from ..parameters import concatenate, row_count
from ..placement.paper.placing import metric_sampler
from ..placement.paper.sampling import NoDensityError
from ..placement.uniform import UniformSampler
from ..problem.prepared import PreparedProblem
from ..problem.priors.population import note_absent_parameters
from ..problem.regions.chart import piece_of
from ..problem.rows.durations import capped
from ..problem.rows.foreign import signals_of
from ..problem.rows.models import name_for_signals, waveform_named
from ..tables import first_of_each
from ..waveforms.model import Model, has_one_harmonic
from ..waveforms.registry import USER_MODEL

FAMILIES = ("metric", "uniform", "edges")
_RESULTS = ("family", "fitting_factor", "min_match", "template", "loudness")
_STREAM = 2**31  # so that no seed gives the points that placed a bank
_MOST_SIGNALS = 10**6

log = logging.getLogger(__name__)


def draw_signals(space: Space, families: Sequence[str], count: int, seed: int) -> Table:
    """`count` signals of each family, with a `family` column."""
    if not 1 <= count <= _MOST_SIGNALS or seed < 0:
        raise InputError(
            f"Give from 1 to {_MOST_SIGNALS:,} signals per family, and a random seed "
            "that is not negative."
        )
    tables = []
    for family in dict.fromkeys(families):
        if family not in FAMILIES:
            raise InputError(f"There is no family {family!r}; choose {', '.join(FAMILIES)}.")
        rng = np.random.default_rng([seed, _STREAM, FAMILIES.index(family)])
        if family == "metric":
            smooth = space.problem.differentiable and all(
                map(has_one_harmonic, space.problem.formulas)
            )
            if not smooth and len(families) > 1:
                log.info("The metric family is for models of one harmonic, so it is left out.")
                continue
            try:
                points = metric_sampler(space, by_differences=True).draw(count, rng)
            except NoDensityError:
                if len(families) == 1:
                    raise
                log.warning("The metric density is zero here, so that family is left out.")
                continue
        else:
            sampler = UniformSampler(space)
            points = (
                sampler.draw(count, rng)
                if family == "uniform"
                else _on_edges(space, sampler, count, rng)
            )
        tables.append(space.chart.parameters(points) | {"family": np.full(len(points), family)})
    return concatenate(tables)


def _on_edges(
    space: Space, uniform: UniformSampler, count: int, rng: np.random.Generator
) -> Points:
    """Distinct points on the boundary; a tenth at corners in the masses, a tenth at any tips."""
    chart, drawn = space.chart, 4 * count
    points = uniform.in_box(drawn, rng)
    # Half are spread evenly in chirp time, which reaches into the light corner.
    points[::2, 0] = rng.random(len(points[::2]))
    snapped = np.array(rng.random(points.shape) < chart.face_chance)
    snapped[:, 0], snapped[:, -1] = rng.random(drawn) < 0.05, False
    if len(chart.free):
        last = chart.free[chart.free > 0] if chart.free.max() else chart.free
        snapped[np.arange(drawn), rng.choice(last, drawn)] = True
    points = np.where(snapped, rng.integers(2, size=points.shape), points)
    cornered = np.flatnonzero(rng.random(drawn) < 0.1)
    points[cornered[:, None], [0, 1, -1]] = rng.choice(chart.mass_corners(), len(cornered))
    points[:, :-1] *= chart.varies[piece_of(points)]
    if space.is_cut:  # some from the whole chart, of which those outside land on the cuts' faces
        points[1::4, 1:-1] = (
            rng.random(points[1::4, 1:-1].shape) * chart.varies[piece_of(points[1::4]), 1:]
        )
        points = space.boundary.onto_faces(points[: 2 * count], rng)
        near_tips = space.boundary.around(rng.choice(space.tips, len(points[::10])), rng)
        points[::10] = near_tips
    values = {name: column.astype(np.float32) for name, column in chart.parameters(points).items()}
    return points[first_of_each(values)][:count]


def prepare_signals(
    problem: PreparedProblem,
    signals: Sequence[str] | Mapping[str, Column],
    count: int,
    seed: int,
    approximant: str | Model | None,
) -> Table:
    """Return families of the region, or a table of binaries, with each one's waveform explicit."""
    name = None if approximant is None else name_for_signals(approximant)
    with threadpool_limits(1):
        if are_given := is_table(signals):
            table = under_pycbcs_names(columns := as_columns(signals), problem, name)
            family = columns.get("family", np.full(row_count(table), "injections"))
        else:
            table = draw_signals(
                space_of(tried(problem)),
                [signals] if isinstance(signals, str) else list(signals),
                count,
                seed,
            )
            family = table.pop("family")
        if not row_count(table):
            raise InputError(
                "There are no signals to verify with; give some, or choose other families."
            )
        if name:
            table["approximant"] = np.full(row_count(table), name)
        if "approximant" in table or are_given:
            table = signals_of(table, problem)
        else:
            table = Starts(problem.but(keep_snr=None, cap_duration=None)).completed(table)
            table["approximant"] = problem.waveforms.names(table)
        return capped(problem, table) | {"family": family}


def under_pycbcs_names(
    columns: Mapping[str, Column], problem: PreparedProblem, approximant: str | None
) -> Table:
    given = {name: columns[name] for name in columns if name not in _RESULTS}
    if not any(map(np.size, given.values())):
        return dict(Bank(given).columns)
    own = np.unique(given.get("approximant", [])).astype(str).tolist()
    names = {approximant} if approximant else set(own) - {"", USER_MODEL}
    waveforms = [*problem.models.values, *map(waveform_named, names)]
    known = {*problem.parameters}
    known = known.union(*(one.formulas.parameters for one in waveforms if one.formulas))
    if not all(one.formulas for one in waveforms):  # a plugin's parameters cannot be listed
        numbers = (name for name in given if given[name].dtype.kind == "f")
        known |= {x for x in numbers if not (meaning_of(x) or trace_in(x) or misspelt(x, known))}
    table = read_signals(given, parameters=known, approximant=approximant)
    present = [meant.name for name in given if (meant := meaning_of(name, known))]
    note_absent_parameters([*table, *present], problem.parameters)
    return dict(Bank(table).columns)
