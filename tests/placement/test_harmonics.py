"""Banks with precession and higher modes."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import NOISE, ROOT, run
from pycbc.waveform import get_fd_waveform
from reference import (
    assert_covered,
    filtered,
    problem,
    pycbc_match,
    rows,
    search_fitting_factors,
    uniform_signals,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.strain.strain_space import StrainSpace

ANGLES = {"inclination": (0.8, 1.5), "coa_phase": (0, 2 * math.pi)}
CASES = {
    "IMRPhenomXHM": ((70, 80), (20, 22), ANGLES),
    "IMRPhenomXP": ((36, 38), (11, 11.5), ANGLES | {"spin1x": (0.3, 0.6)}),
}


def task_of(name):
    mass1, mass2, extra = CASES[name]
    return problem(
        mass1, mass2, region={"extra": extra}, approximant=name, f_low=25, min_match=0.95
    )


@pytest.fixture(scope="module", params=CASES)
def case(request):
    task = task_of(request.param)
    return task, diffbank.generate(task)


def test_coverage_by_pycbc(case):
    task, bank = case
    diffbank.write_bank(bank, "bank.hdf", "bank.xml")
    signals = uniform_signals(task.region, 30, 0, snapped=0.3)
    strains = [
        get_fd_waveform(approximant=task.approximant, f_lower=25, delta_f=1 / 4, **row)[0]
        for row in rows(signals)
    ]
    expected = search_fitting_factors(filtered("bank.hdf", 1 / 4), strains, 25, 512, 1 / 4)
    assert (expected < 0.95).sum() <= 1 and expected.min() > 0.935
    found = diffbank.verify(diffbank.read_bank("bank.xml"), task, signals=signals).signals
    np.testing.assert_allclose(found["fitting_factor"], expected, atol=2e-3)
    of_xml = filtered("bank.xml", 1 / 4, approximant=task.approximant)
    for one, other in zip(filtered("bank.hdf", 1 / 4), of_xml):
        assert pycbc_match(one.astype(complex), other.astype(complex), 25, 512, 1 / 4) > 0.9999
    assert_covered(bank, task, count=400)


@pytest.mark.parametrize("case", ["IMRPhenomXP"], indirect=True)
def test_pycbc_inspiral_recovers_the_snr_that_verify_predicts(case):
    from igwn_ligolw import lsctables, utils

    task, bank = case
    source = rows(uniform_signals(task.region, 1, 3))[0]
    run("bash", ROOT / "examples/search/inject.sh", source["mass1"], source["mass2"])
    document = utils.load_filename("injection.xml")
    (injection,) = lsctables.SimInspiralTable.get_table(document)
    for name, value in (
        source | {"waveform": task.approximant, "distance": 30.0, "f_lower": 25.0}
    ).items():
        setattr(injection, name, value)
    # So that the detector sees the plus polarisation alone, as verify's source overhead gives it.
    from pycbc.detector import Detector

    plus, cross = Detector("H1").antenna_pattern(
        injection.longitude, injection.latitude, 0, injection.geocent_end_time
    )
    injection.polarization = math.atan2(cross, plus) / 2
    utils.write_filename(document, "injection.xml")
    exact = diffbank.Bank(
        {
            name: np.array([value])
            for name, value in (
                source | {"approximant": task.approximant, "f_lower": 25.0, "f_ref": 25.0}
            ).items()
        }
    )
    snrs = []
    for templates in (exact, bank):
        diffbank.write_bank(templates, "bank.hdf")
        run(
            "bash",
            ROOT / "examples/search/filter.sh",
            "bank.hdf injection.xml --snr-threshold 20 --injection-f-ref 25",
        )
        with h5py.File("triggers.hdf") as file:
            snrs.append(file["H1/snr"][:].max())
    predicted = diffbank.verify(bank, replace(task, f_low=30), signals=exact.columns).summary[
        "worst_match"
    ]
    assert snrs[1] / snrs[0] == pytest.approx(predicted, abs=0.015)


def test_what_an_aligned_bank_loses_to_precession(command):
    command(
        "generate",
        "--approximant IMRPhenomD --min-mass1 36 --max-mass1 38 --min-mass2 11 --max-mass2 11.5 "
        "--f-low 25",
        "--f-upper 512 --min-match 0.97",
        NOISE,
        "-O bank.xml",
    )
    command(
        "verify",
        "--bank-file bank.xml --signal-approximant IMRPhenomXP --parameter spin1x 0 0.9 "
        "--parameter inclination 1 2",
        "--num-signals 300 --output-json found.json --output-html found.html",
    )
    least, *_, most = json.loads(Path("found.json").read_text())["by_parameter"]["spin1x"]
    assert least["coverage"] > 0.6 > 0.2 > most["coverage"]
    assert re.search(r"FAILED: .* weakest at spin1x 0\.[67]", Path("found.html").read_text())


@pytest.mark.slow
def test_shards_seeds_constraints_and_a_budget(command):
    line = (
        "--approximant IMRPhenomXP --min-mass1 36 --max-mass1 38 --min-mass2 11 --max-mass2 11.5 "
        "--f-low 25 --f-upper 512",
        "--min-match 0.95 --parameter spin1x 0 0.9 --max-spin1z 0.5 --constraint 'spin1x**2 + "
        "spin1z**2 < 0.5'",
        NOISE,
    )
    command("generate", *line, "--max-spin1z 0 --output-file seed.hdf")
    for shard in range(2):
        command(
            "generate",
            *line,
            f"--seed-bank seed.hdf --num-templates 150 --shard {shard}/2 -O {shard}.hdf",
        )
    command("merge", "0.hdf 1.hdf --output-file bank.hdf")
    bank = diffbank.read_bank("bank.hdf")
    assert 140 < len(bank) <= 150 and (bank["spin1x"] ** 2 + bank["spin1z"] ** 2 < 0.5).all()
    command("verify", "--bank-file bank.hdf --num-signals 500 --require-coverage 0.99")


@pytest.mark.slow
def test_a_time_domain_model():
    task = problem((9, 9.5), (8, 8.5), approximant="TaylorT4", min_match=0.95)
    bank = diffbank.generate(task)
    diffbank.write_bank(bank, "bank.hdf")
    diffbank.write_bank(diffbank.Bank(uniform_signals(task.region, 20, 0)), "signals.hdf")
    signals = [
        one.astype(complex)
        for one in filtered("signals.hdf", approximant="TaylorT4", low_frequency_cutoff=40)
    ]
    assert search_fitting_factors(filtered("bank.hdf"), signals, 40, 512).min() > 0.94


@pytest.mark.slow
def test_the_forecast_of_a_bank_with_several_harmonics(monkeypatch):
    region = {"extra": ANGLES | {"spin1x": (0, 0.7)}}
    task = problem((30, 36), (10, 12), region=region, approximant="IMRPhenomXP", f_low=25)
    size = len(diffbank.generate(task))
    monkeypatch.setattr(StrainSpace, "balls_per_slab", 900)  # or the whole would simply be made
    assert diffbank.forecast(task).templates == pytest.approx(size, rel=0.3)
