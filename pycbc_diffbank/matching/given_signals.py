"""The problem that a given set of signals poses: templates may lie in a box around them."""

import math

import numpy as np

from ..arrays import Table
from ..bank import Bank
from ..errors import InputError
from ..parameters import (
    IN_PLANE_SPINS,
    MASSES_AND_SPINS,
    ORIENTATION,
    PN_ORDERS,
    chirp_mass,
    heavier_first,
    is_set,
    parameters_in_use,
    physical_columns,
    reference_frequencies,
    swapped,
)
from ..problem.prepared import PreparedProblem
from ..problem.regions.region import Region
from ..waveforms.model import has_one_harmonic
from .checks import ignored_parameters

_ROUNDING = 1e-7
# A file of signals gives these by habit, and a model may do without them.
_CUSTOMARY = {*ORIENTATION, *PN_ORDERS, "polarization", "f_ref", "taper"}


def problem_around(problem: PreparedProblem, signals: Table) -> tuple[PreparedProblem, Table]:
    """The problem with that box for its region, and for each signal the template that equals it."""
    if problem.min_duration or problem.max_duration:
        raise InputError("A cut on duration would leave out given signals. Drop it, or drop those.")
    rows = _as_templates(problem, signals)
    if problem.differentiable:
        taken = {"f_ref"}.union(*(model.parameters for model in problem.formulas))
        if not all(map(has_one_harmonic, problem.formulas)):
            taken |= {"long_asc_nodes", "polarization"}
        rows = {name: rows[name] for name in rows if name not in _CUSTOMARY - taken}
    problem = problem.but(region=_box(rows))
    if _CUSTOMARY & rows.keys() and not problem.differentiable:
        idle = _CUSTOMARY.intersection(ignored_parameters(problem))
        rows = {name: rows[name] for name in rows if name not in idle}
        problem = problem.but(region=_box(rows))
    if any(model.single_spin for model in problem.formulas):
        raise InputError(
            "A model of one combined spin cannot be laid over given signals. Choose another."
        )
    return problem, rows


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
    return Region(
        mass1=bounds.pop("mass1"),
        mass2=bounds.pop("mass2"),
        spin1z=bounds.pop("spin1z"),
        spin2z=bounds.pop("spin2z"),
        chirp_mass=span(chirp_mass(rows["mass1"], rows["mass2"]), _ROUNDING),
        mass_ratio=(max(least, 1.0), most),
        extra=bounds,
        constraints=constraints,
    )
