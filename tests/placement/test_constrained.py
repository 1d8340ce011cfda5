"""Regions that constraints shape. Their extremes are found here by SciPy and by geometry alone."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import NOISE
from reference import lal_fitting_factors, problem, write_prior
from scipy.optimize import linprog

import pycbc_diffbank as diffbank

NAMES = ("mass1", "mass2", "spin1z", "spin2z")
# mass1 stays above mass2, so that the box has no other face.
BOX = np.array([(9.0, 14), (5, 9), (-0.8, 0.8), (-0.8, 0.8)])
UNIT = [f"(({name} - {low}) / {high - low})" for name, (low, high) in zip(NAMES, BOX.tolist())]
HORN = (
    "--approximant IMRPhenomD --min-mass1 10 --max-mass1 18 --min-mass2 10 --max-mass2 18 "
    f"--min-spin1z -0.9 --max-spin1z 0.9 --f-low 25 --f-upper 512 --min-match 0.97 {NOISE} "
    "--constraint 'abs(spin1z)<=((mass1+mass2-20)/17)**2'"
)


def linear(direction, origin):
    terms = zip(UNIT, direction.tolist(), origin.tolist())
    return "(" + " + ".join(f"{weight} * ({x} - {start})" for x, weight, start in terms) + ")"


def frame(rng):
    return np.linalg.qr(rng.standard_normal((4, 4)))[0]


def polytope(rng):
    """Half-spaces around a point, one pair of them close together. Returns its vertices."""
    centre, normals = rng.uniform(0.3, 0.7, 4), rng.standard_normal((5, 4))
    normals[1] = -normals[0] + 0.05 * rng.standard_normal(4)
    reach = np.append(np.full(2, 10 ** rng.uniform(-4, -2)), rng.uniform(0.05, 0.4, 3))
    vertices = [
        linprog(aim, normals, reach + normals @ centre, bounds=(0, 1)).x
        for aim in rng.standard_normal((40, 4))
    ]
    return [f"{linear(n, centre)} <= {r}" for n, r in zip(normals, reach.tolist())], vertices


def horn(rng):
    """It closes to a cusp along a random axis. Returns points along the axis and the rim."""
    axes, power = frame(rng), int(rng.integers(1, 4))
    tip, length = 0.5 - 0.35 * axes[0], 0.6
    along = f"({linear(axes[0], tip)} / {length})"
    across = " + ".join(f"{linear(axis, tip)} ** 2" for axis in axes[1:])
    t = np.append(np.linspace(0, 1, 40), np.ones(10))[:, None]
    side = rng.standard_normal((len(t), 3))
    side = side / np.linalg.norm(side, axis=1, keepdims=True) @ axes[1:]
    return (
        [f"0 <= {along} <= 1", f"sqrt({across}) <= 0.2 * {along} ** {power}"],
        tip + length * t * axes[0] + 0.2 * t**power * side,
    )


def shell(rng):
    """What lies between two spheres. Returns points of both."""
    outer, side = 0.4, rng.standard_normal((60, 4))
    inner = outer - 10 ** rng.uniform(-4, -1)
    squared = " + ".join(f"({x} - 0.5) ** 2" for x in UNIT)
    radii = np.resize([inner, outer], (len(side), 1))
    return (
        [f"({squared} <= {outer**2}) & ~({squared} < {inner**2})"],
        0.5 + radii * side / np.linalg.norm(side, axis=1, keepdims=True),
    )


def islands(rng):
    """Three boxes, of which two are specks. Returns their corners."""
    centres, halves = rng.uniform(0.2, 0.8, (3, 4)), (0.15, 0.01, 0.001)
    parts = [
        " & ".join(f"(abs({x} - {c}) <= {half})" for x, c in zip(UNIT, centre.tolist()))
        for centre, half in zip(centres, halves)
    ]
    corners = [c + h * rng.choice([-1, 1], (12, 4)) for c, h in zip(centres, halves)]
    return [" | ".join(f"({part})" for part in parts)], np.concatenate(corners)


def shaped(shape):
    """The problem, its extremes and its bank."""
    constraints, extremes = shape(np.random.default_rng(3))
    bounds = dict(zip(NAMES, map(tuple, BOX)))
    task = problem(
        bounds.pop("mass1"),
        bounds.pop("mass2"),
        region=bounds | {"constraints": constraints},
        approximant="IMRPhenomD",
        f_low=25,
    )
    extremes = dict(zip(NAMES, (BOX[:, 0] + np.array(extremes) * np.ptp(BOX, axis=1)).T))
    return task, extremes, diffbank.generate(task)


@pytest.mark.parametrize(
    "shape",
    [
        polytope,
        pytest.param(horn, marks=pytest.mark.slow),
        pytest.param(shell, marks=pytest.mark.slow),
        islands,
    ],
)
def test_the_extremes_of_any_shape_are_covered_and_missed_if_left_out(shape):
    task, extremes, bank = shaped(shape)
    summary = diffbank.verify(bank, task, signals=extremes, exact=True).summary
    assert summary["worst_match"] > 0.97 - 0.015
    assert summary["templates_outside_region"] == 0
    if shape is shell:  # which has no corner
        return

    # A horn's lightest point may lie anywhere on its rim, so its tip is taken.
    row = 0 if shape is horn else np.argmin(extremes["mass1"] * extremes["mass2"])
    extreme = {name: column[[row]] for name, column in extremes.items()}
    while (found := diffbank.verify(bank, task, signals=extreme)).summary["worst_match"] > 0.96:
        gone = found.signals["template"][0]
        bank = diffbank.Bank({key: np.delete(bank[key], gone) for key in bank.columns})
    edges = diffbank.verify(bank, task, signals=["edges"]).summary
    assert edges["worst_match"] < 0.962
    assert edges["coverage"] < (1 if shape is islands else 0.99)  # those have 48 corners


@pytest.mark.parametrize(
    ("options", "floor"),
    [pytest.param("", 0.955, marks=pytest.mark.quick), ("--worst-match 0.96", 0.96)],
)
def test_a_thin_part_is_covered_to_its_tip(command, options, floor):
    command("generate", HORN, options, "-O bank.hdf")
    masses = np.linspace(10, 11, 9)
    signals = {"mass1": masses, "mass2": masses}
    bank = diffbank.read_bank("bank.hdf")
    assert (
        lal_fitting_factors(bank, signals, problem(f_low=25), "IMRPhenomD", enough=0.97).min()
        > floor
    )


def test_a_small_part_of_a_wide_prior_has_faces_and_corners(command, covers):
    cuts = "(abs(mass1 + mass2 - 14) < 0.2) & (mass1 >= mass2) & (mass1 < 1.5 * mass2 + spin1z)"
    write_prior(
        "prior.ini",
        {"mass1": (2, 100), "mass2": (2, 100), "spin1z": (-0.5, 0.5)},
        {"approximant": "IMRPhenomD"},
        f"[constraint-1]\nname = custom\nconstraint_arg = {cuts}",
    )
    command("generate", "--input-config prior.ini --f-low 25 --f-upper 512", NOISE, "-O bank.hdf")
    families = diffbank.read_bank("bank.hdf").provenance["measured_coverage"]["families"]
    assert set(families) == {"dense", "uniform", "faces", "corners"}
    covers("bank.hdf", 0.99, "--output-json found.json")
    assert json.loads(Path("found.json").read_text())["families"]["edges"]["signals"] == 2000


def test_ranges_of_many_decades_are_narrowed_by_their_constraints(command, covers):
    write_prior(
        "prior.ini",
        {"mass1": (0.1, 2), "mass2": (0.1, 1), "lambda1": (1, 1e9), "lambda2": (1, 1e9)},
        {"approximant": "TaylorF2"},
        *(
            f"[constraint-{n}]\nname = custom\nconstraint_arg = lambda{n} <= 5000 * mass{n} ** -5"
            for n in "12"
        ),
    )
    cut = "--tau0-start 400 --tau0-end 401 --f-low 60 --f-upper 512 --min-match 0.95"
    command("generate", "--input-config prior.ini", cut, NOISE, "-O bank.hdf")
    covers("bank.hdf", 0.99, "--output-json found.json")
    assert json.loads(Path("found.json").read_text())["templates_outside_region"] == 0


@pytest.mark.quick
@pytest.mark.parametrize("constraint", ["mass1 > 30", "spin1z == 0.9 * (mass1 - 10) / 8"])
def test_constraints_that_leave_no_volume_are_refused(refused, constraint):
    assert "next to nothing" in refused("generate", HORN, f"--constraint '{constraint}' -O b.hdf")
