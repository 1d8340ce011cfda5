"""The cover placement keeps its promise, in easy regions and awkward ones."""

import math

import numpy as np
import pytest
from commands import SMALL
from reference import (
    SPINS,
    assert_covered,
    lal_fitting_factors,
    prepared,
    problem,
    shared_bank,
    uniform_signals,
)
from scipy.spatial import cKDTree

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.arrays import DIMENSIONS
from pycbc_diffbank.matching.preparing import prepare, space_of
from pycbc_diffbank.matching.space import Frames
from pycbc_diffbank.placement.cover import steps
from pycbc_diffbank.placement.cover.first_cover import first_cover
from pycbc_diffbank.placement.cover.holes import first_cloud, worst_holes
from pycbc_diffbank.placement.cover.lattice import hexagonal_sites
from pycbc_diffbank.placement.cover.state import Goal, empty_cover
from pycbc_diffbank.placement.survey import survey
from pycbc_diffbank.problem.regions.chart import Slab

MERGER = {"approximant": "IMRPhenomD", "f_low": 20}
WIDE = {"spin1z": (-0.95, 0.95), "spin2z": (-0.95, 0.95)}
AWKWARD = {
    "thin chirp-mass slice": lambda: problem((1, 4), region={"chirp_mass": (1.5, 1.5005)} | SPINS),
    "one chirp mass": lambda: problem((1, 4), region={"chirp_mass": (1.5, 1.5)} | SPINS),
    "equal masses": lambda: problem((2, 5), region={"mass_ratio": (1, 1)} | SPINS),
    "one mass fixed": lambda: problem((3, 9), (1.4, 1.4)),
    "spins only": lambda: problem((5, 5), (3, 3), region=WIDE),
    "very heavy": lambda: problem(
        (50, 450),
        region={"total_mass": (200, 500), "mass_ratio": (1, 6)} | WIDE,
        approximant="IMRPhenomD",
        f_low=12,
    ),
    "mass ratio near 100": lambda: problem(
        (95, 100), (1, 1.05), region={"spin1z": (0, 0.3)}, **MERGER | {"f_low": 30}
    ),
    "spin limit jumps": lambda: problem(
        (2.6, 3.6), region={"ns_spin": (-0.05, 0.05), "bh_spin": (-0.9, 0.9)}
    ),
    "only black holes spin": lambda: problem(
        (2.6, 3.6), region={"ns_spin": (0, 0), "bh_spin": (0, 0.5)}
    ),
    "match 0.8": lambda: problem((2, 6), region=WIDE, min_match=0.8),
    "match 0.995": lambda: problem(region=SPINS, min_match=0.995),
    "ending in the band": lambda: problem((10, 35), region=SPINS),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_region(case):
    task = AWKWARD[case]()
    assert_covered(diffbank.generate(task), task)


@pytest.mark.parametrize("placement", ["cover", "random", "stochastic"])
@pytest.mark.parametrize(
    "mass1", [(5.0, 5.0), (5.0, 5.001)], ids=["a point", "one template's worth"]
)
def test_a_tiny_region_gets_one_template(mass1, placement):
    task = problem(mass1, (4.0, mass1[1] - 1))
    bank = diffbank.generate(task, placement=placement)
    assert len(bank) == 1
    assert task.region.contains(bank.columns).all()


@pytest.mark.parametrize(
    "task",
    [problem(region=SPINS), problem((15, 40), region=SPINS, **MERGER)],
    ids=["inspiral", "merger"],
)
def test_no_holes_by_lalsuite(task):
    bank = diffbank.generate(task)
    signals = uniform_signals(task.region, 150, 0, snapped=0.4)
    factors = lal_fitting_factors(bank, signals, task, task.approximant, enough=0.97)
    assert (factors < 0.97).sum() <= 4  # 1% of 150, and its scatter
    assert factors.min() > 0.955


def test_holes_are_filled_even_if_no_move_arrives(monkeypatch):
    move = Frames.move
    monkeypatch.setattr(Frames, "move", lambda frames, steps: move(frames, 0 * steps))
    task = problem(region=SPINS)
    assert_covered(bank := diffbank.generate(task), task)
    assert "short_slabs" not in bank.provenance["hole_search"]


def test_a_run_that_misses_its_coverage_fails(monkeypatch, command):
    monkeypatch.setattr(steps, "MOST_ROUNDS", 0)
    monkeypatch.setattr(steps, "is_searched_enough", lambda *_, **__: True)
    monkeypatch.setattr(steps, "first_cloud", lambda cover: first_cloud(cover).take(slice(30)))
    assert "FAILED" in command("generate", SMALL, "-O bank.hdf", status=3).err
    assert len(diffbank.read_bank("bank.hdf")) <= 30


def test_the_reported_worst_match_is_real():
    task = problem(region=SPINS)
    bank = diffbank.generate(task)
    worst = dict(bank.provenance["worst_match"])
    match = worst.pop("match")
    signal = {name: np.array([value]) for name, value in worst.items()}
    assert lal_fitting_factors(bank, signal, task, step=1 / 16)[0] == pytest.approx(match, abs=1e-3)


def test_a_wide_region_needs_little_more_than_a_hexagonal_lattice():
    task = problem((2, 3), (1, 2), region={"chirp_mass": (1.65, 1.8)}, min_match=0.9995)
    hexagonal = diffbank.proper_volume(task)[0] / (1.5 * 3**0.5 * 0.0005)
    assert len(diffbank.generate(task)) < 1.25 * hexagonal


@pytest.mark.parametrize(
    ("dimensions", "thickness"), [(3, 1.4635), pytest.param(4, 1.7655, marks=pytest.mark.slow)]
)
def test_a_thick_flat_region_needs_little_more_than_the_best_lattice(dimensions, thickness):
    """Conway and Sloane, Sphere Packings, Lattices and Groups, table 2.1, for A3* and A4*.

    Each parameter turns the phase along one of some orthonormal functions, so the region is a cube
    with a flat metric. A lattice needs the cells that meet it, which reach half a radius past it.
    """
    side, f = 36 / dimensions, np.linspace(40, 512, 20_000)  # radii, and Hz
    power = f ** (-7 / 3) / problem().spectrum(f)
    powers = np.vander(f / 200, dimensions + 2, increasing=True)
    series = np.linalg.inv(np.linalg.qr(powers * np.sqrt(power / power.sum())[:, None])[1])[:, 2:]
    names = [f"x{axis}" for axis in range(dimensions)]

    def phase(f, p):
        terms = (
            c * p[x] * (f / 200) ** k for k, row in enumerate(series) for x, c in zip(names, row)
        )
        return 1e6 / f + sum(terms)

    model = diffbank.Model(
        name="Flat",
        parameters=("mass1", "mass2", *names),
        amplitude=lambda f, p: f ** (-7 / 6),
        phase=phase,
        end_frequency=lambda p: 1e3 + 0 * p["mass1"],
    )
    cube = dict.fromkeys(names, (0, side * np.sqrt(2 * 0.001)))
    task = problem((5, 5), (4, 4), region={"extra": cube}, approximant=model, min_match=0.999)
    ball = np.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)
    bank = diffbank.generate(task)
    assert side**dimensions / ball < len(bank) < 1.25 * thickness * (side + 1) ** dimensions / ball
    assert_covered(bank, task)


@pytest.mark.parametrize("coverage", [0.8, 0.999])
def test_other_coverages(coverage):
    task = problem(region=SPINS)
    bank = diffbank.generate(task, coverage=coverage)
    for options in ({"count": 4000}, {"count": 300, "exact": True}):
        families = diffbank.verify(bank, task, **options).summary["families"]
        assert min(family["interval"][1] for family in families.values()) >= coverage
    assert (len(bank) < len(shared_bank(spinning=True))) == (coverage < 0.99)


def test_models_and_matches_by_region_leave_no_hole_at_the_seam():
    task = problem(
        (3, 7),
        region=SPINS,
        approximant=["TaylorF2:mtotal<9", "IMRPhenomD:else"],
        min_match=["0.98:mchirp>4.5", "0.96:else"],
    )
    bank = diffbank.generate(task)
    light = bank["mass1"] + bank["mass2"] < 9
    assert np.array_equal(bank["approximant"], np.where(light, "TaylorF2", "IMRPhenomD"))
    assert_covered(bank, task)
    seam = uniform_signals(
        diffbank.Region(mass1=(3, 7), mass2=(3, 7), total_mass=(8.9, 9.1), **SPINS), 60, 0
    )
    seam["approximant"] = np.where(seam["mass1"] + seam["mass2"] < 9, "TaylorF2", "IMRPhenomD")
    factors = lal_fitting_factors(bank, seam, task, enough=0.96)
    assert (factors < 0.96).sum() <= 2
    assert factors.min() > 0.945


@pytest.mark.quick
@pytest.mark.parametrize("thickness", [0.0, 0.3, 0.6])
def test_a_lattice_fits_the_thickness_of_a_sheet(thickness):
    """In radii. A template in the middle covers a disc of each face, so a hexagon inside that."""
    x = np.zeros((400_000, DIMENSIONS), np.float32)
    x[:, :3] = np.random.default_rng(0).uniform(-1, 1, (len(x), 3)) * (100, 20, thickness)
    x[:, 2] += 0.01 * x[:, 0]
    sites = hexagonal_sites(x, 1.0).coordinates
    assert len(sites) == pytest.approx(200 * 40 / (1.5 * 3**0.5 * (1 - thickness**2)), rel=0.06)
    inner = (np.abs(x[:, :2]) < (98, 18)).all(axis=1)
    assert cKDTree(sites).query(x[inner])[0].max() < 1.05


def test_a_hunt_stays_in_its_slab_however_long_the_signals():
    task, scale = prepare(prepared((0.3, 0.9), f_low=24)), 0.4 ** (-5 / 3)
    space = space_of(task, Slab(scale, 1.003 * scale))
    cover = empty_cover(space, survey(space_of(task)), Goal(0.99, 4000), [0])
    cover.clouds = [first_cloud(cover)]
    first_cover(cover, cover.layout.table(), cover.layout.table())
    holes = worst_holes(cover, 8000)[0]
    share = (space.chart.scale(holes.points) / scale - 1) / 0.003
    assert holes.size > 100
    assert -0.002 < share.min() < share.max() < 1.002


def test_a_coarse_bank():
    task = problem(min_match=0.3)
    bank = diffbank.generate(task)
    assert (
        lal_fitting_factors(bank, uniform_signals(task.region, 40, 0, 0.3), task, enough=0.3).min()
        >= 0.3
    )
    assert len(bank) < len(diffbank.generate(problem(min_match=0.8)))
