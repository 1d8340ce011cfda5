"""A prior's region is the set that PyCBC's own code draws from it."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import NOISE, ROOT
from pycbc import transforms
from pycbc.distributions.utils import prior_from_config
from pycbc.types.config import InterpolatingConfigParser
from pycbc.waveform import get_fd_waveform
from reference import filtered, prepared, pycbc_match, write_prior

import pycbc_diffbank as diffbank
from pycbc_diffbank.cli import generate
from pycbc_diffbank.cli.options.to_problem import problem_from
from pycbc_diffbank.problem.priors.prior_file import read_prior
from pycbc_diffbank.problem.regions.boundary import boundary_of
from pycbc_diffbank.problem.regions.chart import Slab, typical_points


def prior(tag, kind="uniform", *more, **bounds):
    limits = (f"min-{key} = {low}\nmax-{key} = {high}" for key, (low, high) in bounds.items())
    return "\n".join([f"[prior-{tag}]", f"name = {kind}", *limits, *more, ""])


def transform(tag, kind, **options):
    lines = (f"{key} = {value}\n" for key, value in options.items())
    return f"[waveform_transforms-{tag}]\nname = {kind}\n" + "".join(lines)


def constraint(text):
    return f"[constraint-1]\nname = custom\nconstraint_arg = {text}\n"


def spherical(n):
    angles = f"polar-angle = spin{n}_polar", f"azimuthal-angle = spin{n}_azimuthal"
    return (
        prior(f"spin{n}_a", **{f"spin{n}_a": (0, 0.8)})
        + prior(f"spin{n}_polar+spin{n}_azimuthal", "uniform_solidangle", *angles)
        + transform(
            f"spin{n}x+spin{n}y+spin{n}z",
            "spherical_to_cartesian",
            **{axis: f"spin{n}{axis}" for axis in "xyz"},
            radial=f"spin{n}_a",
            polar=f"spin{n}_polar",
            azimuthal=f"spin{n}_azimuthal",
        )
    )


MASSES = {
    "components": prior("mass1", "uniform_log10", mass1=(5, 50))
    + prior("mass2", "gaussian", "mass2_mean = 8", "mass2_var = 4", mass2=(4, 12)),
    "chirp": prior("mchirp", "mchirp_from_uniform_mass1_mass2", mchirp=(5, 20))
    + prior("q", "q_from_uniform_mass1_mass2", q=(1, 4))
    + transform("mass1+mass2", "mchirp_q_to_mass1_mass2"),
    "redshifted in place": prior("mass1+mass2", "uniform_radius", mass1=(6, 20), mass2=(4, 10))
    + prior("z", "uniform_power_law", "dim = 2", z=(0, 0.5))
    + transform(
        "mass1+mass2",
        "custom",
        inputs="mass1, mass2, z",
        mass1="mass1 * (1 + z)",
        mass2="mass2 * (1 + z)",
    ),
}
SPINS = {
    "spherical": spherical(1) + spherical(2),
    "tied": prior("chi", chi=(-0.5, 0.5))
    + prior("tilt", "sin_angle")
    + transform(
        "spin1z+spin2z", "custom", inputs="chi, tilt", spin1z="chi", spin2z="chi * cos(tilt)"
    ),
    "aligned": prior("spin1z+spin2z", spin1z=(-0.5, 0.9), spin2z=(0, 0.3)),
}
CONSTRAINTS = {
    "none": "",
    "on masses": constraint("(mass1 + mass2 < 22) & (mass1 > mass2)"),
    "on spins": constraint("(chi_eff(mass1, mass2, spin1z, spin2z) > least) | (mass2 < 6)"),
}
CASES = {
    ", ".join(names): MASSES[names[0]] + SPINS[names[1]] + CONSTRAINTS[names[2]]
    for names in itertools.product(MASSES, SPINS, CONSTRAINTS)
    if sum(list(kind).index(name) for kind, name in zip((MASSES, SPINS, CONSTRAINTS), names)) % 3
    != 1
}
CASES["chi_p and chi_eff"] = (
    prior(
        "mass1+mass2+xi1+xi2+chi_eff+chi_a+phi_a+phi_s",
        "independent_chip_chieff",
        mass1=(10, 20),
        mass2=(5, 10),
    )
    + transform("mass1+mass2+spin1z+spin2z", "aligned_mass_spin_to_cartesian_spin")
    + transform("mass1+mass2+spin1x+spin1y+spin2x+spin2y", "precession_mass_spin_to_cartesian_spin")
)


@pytest.mark.parametrize("case", CASES)
def test_each_side_accepts_what_the_other_draws(case):
    parser = InterpolatingConfigParser()
    parser.read_string(CASES[case])
    names = [name for tag in parser.get_subsections("prior") for name in tag.split("+")]
    text = "[variable_params]\n" + "".join(f"{name} =\n" for name in names)
    text += "[static_params]\nleast = 0.1\n" * ("least" in CASES[case]) + CASES[case]
    Path("prior.ini").write_text(text)
    parser = InterpolatingConfigParser()
    parser.read_string(text)
    np.random.seed(0)
    if case == "redshifted in place, tied, on spins":
        with pytest.raises(diffbank.InputError, match="twice"):
            read_prior("prior.ini")
        return
    theirs, region = prior_from_config(parser), read_prior("prior.ini").region
    drawn = transforms.apply_transforms(
        theirs.rvs(1000), transforms.read_transforms_from_config(parser, "waveform_transforms")
    )
    rows = {name: np.array(drawn[name]) for name in region.columns}
    # From chi_p, PyCBC gives spin2y the value of spin2x, and so draws some spins that are above 1.
    possible = sum(rows.get(f"spin2{axis}", 0) ** 2 for axis in "xyz") <= 1
    assert np.array_equal(region.contains(rows), possible)

    chart = prepared().but(region=region, approximant="IMRPhenomXP").chart
    rng = np.random.default_rng(0)
    points = boundary_of(chart).into_region(typical_points(chart, Slab(), 300, rng), rng)
    values = chart.constrained_values(points)
    variables = {name: values.get(name + "_as_drawn", values[name]) for name in names}
    tops = {name: region.variables[name][1] for name in names}  # PyCBC's ranges are open there
    below = {name: np.minimum(variables[name], tops[name] - 1e-12) for name in names}
    assert theirs.contains(below).all()


def test_a_models_parameter_stays_when_a_constraint_names_it(command):
    shutil.copy(ROOT / "examples/modified_gravity/model.py", ".")
    variables = {"mass1": (5.2, 5.5), "mass2": (4.3, 4.5), "dipole": (0, 0.002)}
    sizes = []
    for sections in ("", constraint("dipole >= 0")):
        write_prior("prior.ini", variables, {"approximant": "model.py:model"}, sections)
        command("generate", "--input-config prior.ini --f-low 30 --f-upper 512", NOISE, "-O b.hdf")
        sizes.append(len(bank := diffbank.read_bank("b.hdf")))
        assert np.ptp(bank["dipole"]) > 0.0015
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


def test_fratio_mixes_the_polarisations_as_in_brute_bank():
    static = {"approximant": "IMRPhenomXHM", "inclination": 1.2, "mass2": 10}
    write_prior("prior.ini", {"mass1": (40, 41), "fratio": (0, 1)}, static)
    task = problem_from(
        generate.parser().parse_args(["--input-config", "prior.ini", *NOISE.split()])
    )
    values = task.chart.constrained_values(
        typical_points(task.chart, Slab(), 4, np.random.default_rng(0))
    )
    rows = {name: values[name] for name in task.region.columns}
    diffbank.write_bank(diffbank.Bank(rows), "rows.hdf")
    made = filtered("rows.hdf", approximant="IMRPhenomXHM", low_frequency_cutoff=20)
    for template, mass1, fratio in zip(made, values["mass1"], values["fratio"]):
        plus, cross = get_fd_waveform(
            **static, mass1=mass1, f_lower=20, delta_f=1 / 8, f_final=1024
        )
        mixed = cross * fratio + plus * (1 - fratio)
        assert pycbc_match(template.astype(complex), mixed, 20, 512) > 0.9999


def test_fratio_is_a_mere_factor_with_one_harmonic(command):
    write_prior("prior.ini", {"mass1": (9, 10), "mass2": (8, 9), "fratio": (0, 1)}, {})
    line = "--input-config prior.ini --approximant IMRPhenomD -O bank.hdf"
    assert "overall factor" in command("generate", line, NOISE).err
    assert "fratio" not in diffbank.read_bank("bank.hdf").columns
