"""The signals that a bank is verified on.

`prepare_signals` draws the families of a region, or takes a user's. It shares no sampler with
`cover`, so that a blind spot of one is not the other's. `population_signals` weighs a population's
sources by the volume in which each is seen.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bank.bank import Bank
from ..compression.checking import StoredBank
from ..core.arrays import Column, Points, Table
from ..core.errors import InputError, misspelt
from ..core.parameters import concatenate, row_count, take
from ..core.tables import as_columns, first_of_each, is_table
from ..matching.fitting import fitting_factors
from ..matching.preparing import prepare, space_of
from ..matching.quadrature import Starts, reaches_band
from ..matching.snr import optimal_snrs, snrs_in_band_and_whole
from ..matching.space import Space
from ..placement.paper import metric_sampler
from ..placement.samplers import NoDensityError, UniformSampler
from ..problem.population import note_absent_parameters, resampled, sample_size
from ..problem.prepared import PreparedProblem
from ..problem.regions.chart import piece_of
from ..problem.rules import name_for_signals, waveform_named
from ..searches.rows import capped, signals_of
from ..signals.headings import meaning_of, trace_in
from ..signals.reading import read_signals
from ..waveforms.model import Model, has_one_harmonic
from ..waveforms.registry import USER_MODEL

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# Fresh signals to verify a bank on.

FAMILIES = ("metric", "uniform", "edges")
_RESULTS = ("family", "fitting_factor", "min_match", "template", "loudness")
_STREAM = 2**31  # so that no seed gives the points that placed a bank
_MOST_SIGNALS = 10**6


def draw_signals(space: Space, families: Sequence[str], count: int, seed: int) -> Table:
    """Return `count` signals of each family, with a `family` column."""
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
    """Return distinct points on the boundary; a tenth at corners in the masses, a tenth at any
    tips.
    """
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
                space_of(prepare(problem)),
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
    """Return a user's table of signals as `read_signals` reads it, without any results of a
    verification.
    """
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


# ------------------------------------------------------------
# The detection volume that a bank keeps of a population.

_SOURCES = 1000, 400_000  # at least, and at most
_SOURCES_FOR_BAND = 10_000


def seconds_for_rows(problem: PreparedProblem, table: Table) -> float:
    """Return about what one of these rows' waveforms costs, without any interpolant."""
    return max((group.waveform.seconds for group in problem.waveforms.groups(table)), default=1.0)


def detections(problem: PreparedProblem, population: Table, rng: np.random.Generator) -> Table:
    """Return the sources as signals, each with its `weight` times its optimal SNR cubed."""
    note_absent_parameters(population, problem.parameters)
    sources = signals_of(population, problem) | {"weight": population["weight"]}
    sources = resampled(sources, sample_size(seconds_for_rows(problem, sources), *_SOURCES), rng)
    sources = capped(problem, take(sources, reaches_band(problem, sources)))
    snr = optimal_snrs(problem, sources) if row_count(sources) else np.zeros(0)
    if not snr.any():
        raise InputError("No source of the population reaches into the band. Check its masses.")
    sources["weight"] = sources["weight"] * (snr / snr.max()) ** 3
    return take(sources, sources["weight"] > 0)


def population_signals(
    problem: PreparedProblem,
    population: Table,
    count: int,
    seed: int,
    approximant: str | Model | None = None,
) -> Table:
    """Return at most `count` sources to verify on.

    Each has a `weight`, and a `variance` that it adds to a weighted mean, per unit of its own
    squared deviation. The weights add up to 1, and those `in_full_band` to the share of the volume
    that the band leaves.
    """
    rng = np.random.default_rng([seed, 2**29])
    if approximant:
        population = population | {
            "approximant": np.full(row_count(population), name_for_signals(approximant))
        }
    with threadpool_limits(1):
        sources, left = detections(problem, population, rng), _volume_in_band(problem, population)
    share = sources["weight"] / sources["weight"].sum()
    if len(share) <= count:
        return sources | {"weight": share, "variance": share**2, "in_full_band": left * share}
    drawn = resampled(sources | {"share": share}, count, rng)
    part = drawn["weight"] / count
    # Both the draw and the population's own sample are finite.
    variance = part * (1 / count + drawn.pop("share"))
    return drawn | {"weight": part, "variance": variance, "in_full_band": left * part}


def _volume_in_band(problem: PreparedProblem, population: Table) -> float:
    """Return the share of a population's detection volume that perfect templates would keep.

    Sources that never reach the band count too.
    """
    some = resampled(population, _SOURCES_FOR_BAND, np.random.default_rng(0))
    in_band, whole = snrs_in_band_and_whole(problem, signals_of(some, problem))
    return float(some["weight"] @ (in_band / whole.max()) ** 3) / float(
        some["weight"] @ (whole / whole.max()) ** 3
    )


def volume_kept(
    bank: Bank, problem: PreparedProblem, sources: Table, exact: bool, stored: StoredBank | None
) -> dict[str, Any]:
    """Return the weighted mean of the cubed fitting factor and its error, for
    `population_signals`.
    """
    signals = {
        name: column for name, column in sources.items() if name not in ("variance", "in_full_band")
    }
    cubes = fitting_factors(bank, problem, signals, exact, stored=stored).factors ** 3
    kept = float(sources["weight"] @ cubes)
    return {
        "volume_kept": kept,
        "volume_kept_error": float(np.sqrt(sources["variance"] @ (cubes - kept) ** 2)),
        "volume_kept_in_full_band": float(sources["in_full_band"] @ cubes),
        "signals": len(cubes),
    }
