"""Turning a list of signals into something that `cover` can place on.

`problem_around` makes the region in which templates may lie. `samples_of` finds the point of that
region which stands for each signal. placement/cover/samples.py then covers those.
"""

import logging
import math
from functools import partial

import numpy as np

from ..bank.bank import Bank
from ..core.arrays import Column, Indices, Points, Table
from ..core.errors import InputError
from ..core.parameters import (
    FREQUENCIES,
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    ORIENTATION,
    PN_ORDERS,
    PYCBC_PARAMETERS,
    chirp_mass,
    extreme_rows,
    heavier_first,
    is_set,
    parameters_in_use,
    physical_columns,
    reference_frequencies,
    row_count,
    swapped,
    take,
)
from ..core.tables import row_keys
from ..matching.checks import ignored_parameters
from ..matching.fitting import fitting_factors
from ..matching.preparing import rows_at
from ..matching.reference import Reference
from ..matching.space import Space
from ..placement.cover.samples import Samples, blurred
from ..problem.prepared import PreparedProblem
from ..problem.regions.region import Region
from ..searches.rows import capped, likely_model, signals_of
from ..waveforms.model import has_one_harmonic

log = logging.getLogger(__name__)


# ------------------------------------------------------------
# The problem that a given set of signals poses: templates may lie in a box around them.

_ROUNDING = 1e-7
# Further samples lie beyond the chirp masses in hand: by a part of their range, or of themselves.
_BEYOND, _MOST_BEYOND = 0.3, 0.03
# A file of signals gives these by habit, and a model may do without them.
_CUSTOMARY = {*ORIENTATION, *PN_ORDERS, "polarization", "f_ref", "taper"}


def problem_around(
    problem: PreparedProblem, signals: Table
) -> tuple[PreparedProblem, Table, Table]:
    """Return the problem with that box for its region, the signals, and for each one the template
    with as many of its parameters as the templates' model takes.

    Signals that name no model, and have more than that model takes, are given one that has it all.
    """
    if problem.min_duration or problem.max_duration:
        raise InputError("A cut on duration would leave out given signals. Drop it, or drop those.")
    rows = _as_templates(problem, signals)
    lost = [name for names in _kinds_in(rows) if not _takes(problem, rows, names) for name in names]
    if lost and "approximant" not in signals:
        log.warning("The signals name no model; using %s.", model := likely_model(Bank(signals)))
        signals = signals | {"approximant": np.full(row_count(signals), model)}
    rows = {name: rows[name] for name in rows if name not in lost}

    problem = problem.but(region=_box({x: rows[x] for x in rows if x not in _CUSTOMARY}))
    if problem.differentiable:
        taken = {"f_ref"}.union(*(model.parameters for model in problem.formulas))
        if not all(map(has_one_harmonic, problem.formulas)):
            taken |= {"long_asc_nodes", "polarization"}
        idle = _CUSTOMARY - taken
    elif idle := _CUSTOMARY & rows.keys():
        idle &= set(ignored_parameters(problem.but(region=_box(rows))))
    if lost and not rows.keys() & {*IN_PLANE_SPINS, "eccentricity"}:
        idle |= {"f_ref"}  # It was that of what is lost.
    rows = {name: rows[name] for name in rows if name not in idle}
    problem = problem.but(region=_box(rows))
    if any(model.single_spin for model in problem.formulas):
        raise InputError(
            "A model of one combined spin cannot be laid over given signals. Choose another."
        )
    return problem, signals, rows


def _kinds_in(rows: Table) -> list[list[str]]:
    """Return the further parameters of PyCBC's, in groups that a model takes or lacks together."""
    further = sorted(
        PYCBC_PARAMETERS.intersection(rows) - {*MASSES_AND_SPINS, *FREQUENCIES, *_CUSTOMARY}
    )
    in_plane = [name for name in further if name in IN_PLANE_SPINS]
    return [in_plane] * bool(in_plane) + [[name] for name in further if name not in in_plane]


def _takes(problem: PreparedProblem, rows: Table, names: list[str]) -> bool:
    """Return whether the problem's model makes waveforms with these parameters, and obeys them."""
    some = extreme_rows({name: rows[name] for name in (*MASSES_AND_SPINS, *names)})
    try:
        trial = problem.but(region=_box(some))
        trial.waveforms.strains(some, trial.waveforms.band.bins)
    except InputError:
        return False
    return trial.differentiable or not set(names) <= set(ignored_parameters(trial))


def _as_templates(problem: PreparedProblem, signals: Table) -> Table:
    """Return the rows that a search would need to make just these signals."""
    columns = heavier_first(Bank(signals).columns)
    rows = {name: columns[name] for name in (*MASSES_AND_SPINS, *parameters_in_use(columns))}
    start = np.where(is_set(columns, "f_lower"), columns.get("f_lower", 0.0), problem.f_low)
    if (start > problem.f_low).any():
        rows["f_lower"] = np.maximum(start, problem.f_low)
    if (start < problem.f_low).any() and rows.keys() & {*IN_PLANE_SPINS, "eccentricity"}:
        rows["f_ref"] = reference_frequencies(rows | {"f_lower": start})
    if (turned := rows["mass1"] < rows["mass2"]).any():
        # To exchange the bodies is to turn the frame of their spins by half a circle.
        rows = swapped(rows, turned)
        rows["coa_phase"] = (rows.get("coa_phase", 0.0) + math.pi * turned) % math.tau
        for body in "12":
            if rows.keys() & set(IN_PLANE_SPINS):
                for axis in "xy":
                    own, other = (
                        columns.get(f"spin{x}{axis}", 0 * start)
                        for x in (body, "21"[int(body) - 1])
                    )
                    rows[f"spin{body}{axis}"] = np.where(turned, -other, own)
    if "polarization" in rows and problem.sky_maximization_method:
        rows["polarization"] = rows["polarization"] % (math.pi / 2)
    elif "polarization" in rows:  # A search filters the plus polarisation, which this angle turns.
        angle = rows.get("long_asc_nodes", 0.0) - rows.pop("polarization")
        rows["long_asc_nodes"] = angle % (math.pi / 2)
    return physical_columns(rows) | {name: rows[name] for name in ["f_lower"] if name in rows}


def _box(rows: Table) -> Region:
    """Return a region around the rows, a little wider in the masses, where further
    samples may lie.
    """

    def span(values: np.ndarray, slack: float = 0.0) -> tuple[float, float]:
        return float(values.min() * (1 - slack)), float(values.max() * (1 + slack))

    bounds = {name: span(column) for name, column in rows.items()}
    constraints = []
    for body in "12":
        parts = [name for name in rows if name.startswith(f"spin{body}")]
        if sum(np.abs(rows[name]).max() ** 2 for name in parts) > 1 and len(parts) > 1:
            constraints.append(" + ".join(f"{name} ** 2" for name in parts) + " <= 1")
    least, most = span(rows["mass1"] / rows["mass2"], _ROUNDING)
    chirp = chirp_mass(rows["mass1"], rows["mass2"])
    beyond = min(_BEYOND * np.ptp(np.log(chirp)), _MOST_BEYOND)
    del bounds["mass1"], bounds["mass2"]
    return Region(
        mass1=span(rows["mass1"], beyond),
        mass2=span(rows["mass2"], beyond),
        spin1z=bounds.pop("spin1z"),
        spin2z=bounds.pop("spin2z"),
        chirp_mass=span(chirp, beyond + _ROUNDING),
        mass_ratio=(max(least, 1.0), most),
        extra=bounds,
        constraints=constraints,
    )


# ------------------------------------------------------------
# The points of the templates' chart that stand for given signals while those are covered.
#
# Where templates have the signals' own model, a signal's point has its parameters. Otherwise, as
# with aligned templates over a precessing posterior, it is the best template that a short search
# finds. What that template loses is nearly orthogonal to every change of its parameters, so it is
# taken off the mismatch that the point is allowed, and true fitting factors then check the cover.

_TRIED = 12  # signals, whose own templates tell whether the two models are one
_SAME_MODEL = 0.02  # of the mismatch allowed
_WORTH_A_SEARCH = 0.3  # A signal that loses less of the mismatch allowed keeps its point.
_STRETCHES = 1.0, 1.0, 0.5, 0.25  # of the steps from a signal's best point, in each round
_CANDIDATES_EACH, _CANDIDATES = 16, (1000, 4000)  # in a round; at least, and at most


def samples_of(space: Space, signals: Table, templates: Table, rng: np.random.Generator) -> Samples:
    """Return the distinct signals as samples. `templates` has a row with each one's parameters."""
    problem = space.problem
    numbers = {name: x for name, x in signals.items() if x.dtype.kind == "f" and name != "weight"}
    _, first, which = np.unique(row_keys(numbers), return_index=True, return_inverse=True)
    weights = np.bincount(which, signals.get("weight", np.ones(len(which))))
    points = space.chart.nearest_points(take(templates, first))[0]
    signals = capped(problem, signals_of(take(signals, first), problem))

    some = np.arange(len(points))[:: len(points) // _TRIED + 1]
    some = np.union1d(some, [np.abs(x).argmax() for x in physical_columns(signals).values()])
    own = rows_at(space, points[some])
    kept = Reference(problem).matches(take(signals, some), own) / problem.snr_kept(own)
    if (1 - kept < _SAME_MODEL * space.allowed(points[some])).all():
        return Samples(points, weights, np.zeros(len(points)))

    log.info("Finding the best template for each signal.")
    fit = partial(_fit, problem, signals)
    points, factors = _best_points(space, points, fit, rng)
    losses = (1 - factors / problem.snr_kept(rows_at(space, points))).clip(0)

    def covered_by(rows: Table, chosen: Indices) -> tuple[Column, Column]:
        found, best = fit(rows, chosen)
        found = found * (1 - problem.lost_between_samples(problem.chart.parameters(points[chosen])))
        return found >= problem.minimal_match(take(signals, chosen)), best

    return Samples(points, weights, losses, covered_by)


def _fit(
    problem: PreparedProblem, signals: Table, templates: Table, chosen: Indices
) -> tuple[Column, Column]:
    """Return the chosen signals' continuous fitting factors, and their best templates."""
    if not (len(chosen) and row_count(templates)):
        return np.zeros(len(chosen)), np.full(len(chosen), -1)
    ends = problem.waveforms.ends(templates)
    written = {"approximant": problem.waveforms.names(templates), "f_lower": templates["f_lower"]}
    written["f_final"] = np.where(np.isfinite(ends), ends, 0.0)
    bank = Bank(physical_columns(templates) | written)
    found = fitting_factors(bank, problem.but(sample_rate=None), take(signals, chosen))
    return found.factors * (1 - problem.stored_loss), found.templates


def _best_points(
    space: Space, points: Points, fit: partial, rng: np.random.Generator
) -> tuple[Points, Column]:
    """Return each signal's best point and its match, from rounds of trials around the last best."""
    best, factors = points.copy(), np.zeros(len(points))
    poor, allowed = np.arange(len(points)), space.allowed(points)
    for stretch in _STRETCHES:
        count = int(np.clip(_CANDIDATES_EACH * len(poor), *_CANDIDATES))
        near = blurred(space, points, rng.choice(poor, count), stretch, rng, best)[0]
        tried = np.concatenate([best[poor][: _CANDIDATES[1]], near])
        found, rows = fit(rows_at(space, tried), poor)
        better = found > factors[poor]
        best[poor[better]], factors[poor[better]] = tried[rows[better]], found[better]
        if not len(poor := np.flatnonzero(1 - factors > _WORTH_A_SEARCH * allowed)):
            break
    return best, factors
