"""The problem that a given set of signals poses: templates may lie in a box around them."""

import logging
import math

import numpy as np

from ..arrays import Table
from ..bank import Bank
from ..errors import InputError
from ..parameters import (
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
)
from ..problem.prepared import PreparedProblem
from ..problem.regions.region import Region
from ..problem.rows.guessing import likely_model
from ..waveforms.model import has_one_harmonic
from .checks import ignored_parameters

_ROUNDING = 1e-7
# Further samples lie beyond the chirp masses in hand: by a part of their range, or of themselves.
_BEYOND, _MOST_BEYOND = 0.3, 0.03
# A file of signals gives these by habit, and a model may do without them.
_CUSTOMARY = {*ORIENTATION, *PN_ORDERS, "polarization", "f_ref", "taper"}

log = logging.getLogger(__name__)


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
