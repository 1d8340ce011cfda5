"""Regions from priors and constraints."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import NOISE
from pycbc import conversions
from pycbc.distributions.utils import draw_samples_from_config
from reference import (
    SPINS,
    lal_fitting_factors,
    prepared,
    problem,
    shared_bank,
    uniform_signals,
    write_prior,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import take
from pycbc_diffbank.matching.harmonic.harmonic_space import HarmonicSpace
from pycbc_diffbank.problem.priors.prior_file import read_prior
from pycbc_diffbank.problem.regions.region import region_record
from pycbc_diffbank.verification.fresh_signals import draw_signals

# Matches are continuous here, which is quicker. test_sample_rate.py has those at the samples.
BRUTE = (
    "--minimal-match 0.97 --sample-rate inf --f-upper 512 --low-frequency-cutoff 40 "
    f"--tolerance 0.01 {NOISE}"
)
FROM_TOTAL = """[waveform_transforms-mass1+mass2]
name = custom
inputs = mtotal, q
mass1 = mass1_from_mtotal_q(mtotal, q)
mass2 = mtotal / (1 + q)
"""
PRIORS = {
    "chirp mass, with a constraint": (
        {
            "mchirp": (3.5, 5),
            "q": (1, 3),
            "spin1z": (-0.4, 0.4),
            "distance": (10, 99),
            "inclination": (0, 3),
        },
        "[waveform_transforms-mass1+mass2]\nname = mchirp_q_to_mass1_mass2",
        "[constraint-1]\nname = custom\nconstraint_arg = mass1 + mass2 < 11 + spin1z",
    ),
    "total mass, with tied spins": (
        {"mtotal": (8, 11), "q": (1, 3), "chi": (-0.3, 0.3)},
        FROM_TOTAL,
        "[waveform_transforms-spin1z+spin2z]\nname = custom\ninputs = chi\nspin1z = chi\nspin2z "
        "= chi",
    ),
    "either body heavier": ({"mass1": (4, 6), "mass2": (3, 7), "spin1z": (0, 0.6)},),
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.quick] * case.startswith("total")) for case in PRIORS],
)
def test_a_priors_support_is_covered(command, case):
    variables, *sections = PRIORS[case]
    write_prior("prior.ini", variables, {"approximant": "TaylorF2"}, *sections)
    command("generate", "--input-config prior.ini", BRUTE, "--output-file bank.hdf")
    drawn = draw_samples_from_config("prior.ini", 40, 1)
    Path("prior.ini").unlink()
    signals = {
        name: np.array(drawn[name])
        for name in ("mass1", "mass2", "spin1z", "spin2z")
        if name in drawn.fieldnames
    }
    bank = diffbank.read_bank("bank.hdf")
    factors = lal_fitting_factors(bank, signals, problem(), enough=0.97)
    assert (factors < 0.97).sum() <= 1 and factors.min() > 0.955
    command("verify", "--bank-file bank.hdf --require-coverage 0.99 --output-json found.json")
    assert json.loads(Path("found.json").read_text())["templates_outside_region"] == 0
    if "tied" in case:
        assert np.array_equal(bank["spin1z"], bank["spin2z"])
    if "constraint" in case:
        assert (bank["mass1"] + bank["mass2"] < 11 + bank["spin1z"]).all()
        assert "inclination" not in bank.columns


def test_points_uniform_in_a_prior_are_so():
    write_prior("prior.ini", {"mtotal": (8, 30), "q": (1, 5)}, {}, FROM_TOTAL)
    task = prepared().but(region=read_prior("prior.ini").region)
    signals = draw_signals(HarmonicSpace(task), ["uniform"], 4000, 0)
    assert np.mean(signals["mass1"] + signals["mass2"]) == pytest.approx(19, abs=0.4)
    assert np.mean(signals["mass1"] / signals["mass2"]) == pytest.approx(3, abs=0.07)
    outside = {"mass1": np.array([20.0, 30, 10]), "mass2": np.array([3.0, 10, 5])}
    assert task.region.contains(outside).tolist() == [False, False, True]


def test_a_constraints_face_is_covered():
    task = problem(region=SPINS | {"constraints": ["chi_eff > 0.1 * (mchirp - 4)"]})
    bank = diffbank.generate(task)
    assert len(bank) < 0.75 * len(shared_bank(spinning=True))
    face = uniform_signals(problem(region=SPINS).region, 3000, 0)
    chirp = conversions.mchirp_from_mass1_mass2(face["mass1"], face["mass2"])
    wanted = (0.1 * (chirp - 4) + 1e-9) * (face["mass1"] + face["mass2"])
    face["spin1z"] = (wanted - face["mass2"] * face["spin2z"]) / face["mass1"]
    summary = diffbank.verify(
        bank, task, signals=take(face, np.abs(face["spin1z"]) < 0.5), exact=True
    ).summary
    assert summary["coverage"] >= 0.99 and summary["templates_outside_region"] == 0


def test_brute_banks_flags_keep_their_meaning(command):
    line = "--approximant TaylorF2 --params mass1 mass2 --min 3 3 --max 9 6", BRUTE
    command(
        "generate",
        *line,
        "--tau0-start 20 --tau0-end 50 --max-q 1.5 --max-signal-length 3 -O bank.hdf",
    )
    bank = diffbank.read_bank("bank.hdf")
    tau0 = conversions.tau0_from_mass1_mass2(bank["mass1"], bank["mass2"], 15)
    cut = conversions.mchirp_from_tau0(np.array([50.0, 20.0]), 15)
    assert bank.provenance["region"]["chirp_mass"] == pytest.approx(cut, rel=1e-5)
    assert 20 - 1e-3 < tau0.min() < 23 and 49 < tau0.max() < 50 + 1e-3
    assert (bank["mass1"] / bank["mass2"]).max() == pytest.approx(1.5, abs=0.02)
    assert bank["template_duration"].max() == pytest.approx(3, rel=0.01)
    command("generate", *line, "--input-file bank.hdf --keep-entire-input-file -O more.hdf")
    assert np.array_equal(diffbank.read_bank("more.hdf")["mass1"][: len(bank)], bank["mass1"])


def test_the_em_bright_cut_is_pycbcs(command, covers):
    command(
        "generate",
        "--min-mass1 4 --max-mass1 5 --min-mass2 1.3 --max-mass2 1.5 --nsbh-flag "
        "--max-bh-spin-mag 0.6",
        "--max-ns-spin-mag 0 --ns-eos 2H --remnant-mass-threshold 0.1 --f-low 70 --f-upper 512 "
        "-m 0.95",
        NOISE,
        "-O bank.hdf",
    )
    bank = diffbank.read_bank("bank.hdf")
    zero = np.zeros(len(bank))
    remnant = conversions.remnant_mass_from_mass1_mass2_cartesian_spin_eos(
        bank["mass1"], bank["mass2"], zero, zero, bank["spin1z"]
    )
    assert 0.1 < remnant.min() < 0.101
    covers("bank.hdf")


@pytest.mark.quick
@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').mkdir('ran')",
        "mass1.tofile('ran')",
        "numpy.save('ran', mass1)",
        "sqrt(mass1, mass2) > 0",
        "[mass1][0] > 1",
    ],
)
def test_no_expression_is_run(refused, text):
    write_prior(
        "prior.ini",
        {"mass1": (4, 6), "mass2": (3, 4)},
        {},
        f"[constraint-1]\nname = custom\nconstraint_arg = {text}",
    )
    assert "Cannot read the condition" in refused(
        "generate", "--input-config prior.ini", BRUTE, "-O bank.hdf"
    )
    task = prepared()
    record = task.record() | {"region": region_record(task.region) | {"constraints": [text]}}
    diffbank.write_bank(
        diffbank.Bank({"mass1": np.full(1, 5.0), "mass2": np.full(1, 5.0)}, record), "bank.hdf"
    )
    assert "Cannot read the condition" in refused("verify", "--bank-file bank.hdf", NOISE)
    assert not list(Path().glob("ran*"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("name = uniform", "name = external"), "cannot be used"),
        (("max-q = 3\n", ""), "cannot read the prior"),
        (("min-q = 1", "min-q = 0.3"), "both rises and falls"),
        (("[static_params]", "[static_params]\ntaper = start"), "taper"),
        (("inputs = mtotal, q", "inputs = mtotal, q, z"), "needs z"),
    ],
)
def test_a_bad_prior(refused, change, cause):
    write_prior("prior.ini", {"mtotal": (8, 11), "q": (1, 3)}, {}, FROM_TOTAL)
    Path("prior.ini").write_text(Path("prior.ini").read_text().replace(*change))
    assert cause in refused("generate", "--input-config prior.ini", BRUTE, "-O bank.hdf")
