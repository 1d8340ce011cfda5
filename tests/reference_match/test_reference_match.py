"""The reference match is PyCBC's, and holds generate and verify to it."""

import ast
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import NOISE, ROOT, SMALL
from reference import (
    SPINS,
    filtered,
    lal_fitting_factors,
    lal_waveform,
    prepared,
    problem,
    pycbc_match,
    rows,
    search_fitting_factors,
    uniform_signals,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.reference import Reference
from pycbc_diffbank.problem.prepared import Resolution
from pycbc_diffbank.run import run
from pycbc_diffbank.searches.rows import signals_of, templates_of

RESONANCE = """
import jax.numpy as jnp
from pycbc_diffbank import Model, get_model

base = get_model("TaylorF2")
model = Model(
    name="Resonance",
    parameters=("mass1", "mass2", "spin1z", "spin2z", "f_res"),
    phase=lambda f, p: base.phase(f, p) + jnp.where(f > p["f_res"], 1.2, 0.0),
    amplitude=base.amplitude,
    end_frequency=base.end_frequency,
)
"""
RESONANT = (
    "--approximant resonance.py:model --parameter f_res 60 110 --min-mass1 5 --max-mass1 5 "
    f"--min-mass2 4 --max-mass2 4 --f-low 40 --f-upper 256 --min-match 0.985 {NOISE}"
)


@pytest.mark.quick
def test_it_imports_none_of_the_fast_matches():
    for path in (ROOT / "pycbc_diffbank/reference").glob("*.py"):
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        assert not any(
            word in (n.module or "") for n in imports for word in ("matching", "kernels")
        )


@pytest.mark.parametrize(
    ("approximant", "masses", "further"),
    [
        ("TaylorF2", (1.4, 1.3), {}),
        ("TaylorF2", (1.4, 1.3), {"lambda1": 900.0}),
        ("TaylorF2", (14, 9), {"spin1z": 0.5}),
        ("SPAtmplt", (5, 3), {}),
        ("JaxChirpTime2PN", (5, 3), {}),
        ("IMRPhenomD", (40, 20), {"spin2z": -0.4}),
        ("IMRPhenomXP", (7, 1.4), {"spin1x": 0.5, "inclination": 1.3}),
        ("EccentricFD", (3, 2), {"eccentricity": 0.15, "inclination": 1.0}),
        ("TaylorT4", (9, 8), {}),
    ],
)
def test_it_is_pycbcs_match_with_what_filter_bank_makes(approximant, masses, further):
    point = dict(zip(("mass1", "mass2"), map(float, masses)), f_lower=40.0, **further)
    point["approximant"] = approximant
    table = {name: np.full(3, value) for name, value in point.items()}
    near = table["mass1"] * (1 + np.array([1, 3, 6]) * 4e-5 * masses[1] ** (5 / 3))
    diffbank.write_bank(bank := diffbank.Bank(table | {"mass1": near}), "bank.hdf")
    signal = (
        lal_waveform(
            point | {"approximant": approximant.replace("SPAtmplt", "TaylorF2")}, 1 / 64, 2**16 + 1
        )
        if approximant != "TaylorT4"
        else None
    )
    templates = filtered("bank.hdf", 1 / 64)
    if signal is None:
        diffbank.write_bank(diffbank.Bank(table), "signal.hdf")
        signal = filtered("signal.hdf", 1 / 64)[0].astype(complex)
    for series in (signal, *(templates := [one.astype(complex) for one in templates])):
        series.resize(2**19 + 1)  # or pycbc.filter.match falls short between its samples
    expected = [pycbc_match(signal, one, 40, 512, 1 / 64) for one in templates]
    task = prepared()
    found = Reference(task).matches(signals_of(table, task), templates_of(bank, task))
    assert min(expected) < 0.998
    assert (np.abs(found - expected) < 0.02 * np.maximum(1 - found, 0.03)).all()


def test_a_resonance_is_placed_for_and_verified_by_true_matches(command, monkeypatch):
    path = Path("resonance.py")
    path.write_text(RESONANCE)
    monkeypatch.setenv("PYCBC_DIFFBANK_MODEL", f"{path.absolute()}:model")
    command("generate", RESONANT, "--n-eff 600 -O bank.hdf")
    bank = diffbank.read_bank("bank.hdf")
    assert bank.provenance["reference_check"]["frequencies"] > 64
    signals = {
        "mass1": np.full(80, 5.0),
        "mass2": np.full(80, 4.0),
        "f_res": np.linspace(60, 110, 80),
    }
    made = [
        lal_waveform(row, 1 / 32, 2**15 + 1, approximant="JaxUserModel", f_lower=40)
        for row in rows(signals)
    ]
    expected = search_fitting_factors(filtered("bank.hdf", 1 / 32), made, 40, 256, 1 / 32)
    assert (expected < 0.985).sum() <= 1
    task = problem(
        (5, 5),
        (4, 4),
        region={"extra": {"f_res": (60, 110)}},
        approximant=f"{path}:model",
        f_upper=256,
        min_match=0.985,
    )
    found = diffbank.verify(bank, task, signals=signals).signals["fitting_factor"]
    np.testing.assert_allclose(found, expected, atol=0.1 * 0.015)


def test_a_finished_bank_that_the_reference_refutes_is_placed_again(command, monkeypatch):
    Path("resonance.py").write_text(RESONANCE)
    resolved = run.resolved

    def blind_at_first(task, pairs=None):
        return resolved(task, pairs) if pairs else replace(task, resolution=Resolution())

    monkeypatch.setattr(run, "resolved", blind_at_first)
    assert "Placing it again" in command("generate", RESONANT, "--n-eff 600 -O bank.hdf").err
    command(
        "verify",
        "--bank-file bank.hdf --approximant resonance.py:model --signals uniform",
        "--exact --num-signals 300 --require-coverage 0.98",
    )


def test_a_model_that_is_not_what_the_search_filters_is_refused():
    base = diffbank.get_model("ChirpTime2PN")
    impostor = diffbank.Model(
        name="Impostor",
        lal_name="TaylorF2",
        parameters=("mass1", "mass2"),
        amplitude=base.amplitude,
        phase=lambda f, p: base.phase(f, p) / 3,
    )
    with pytest.raises(diffbank.InputError, match=r"No affordable resolution.*mass1=.*0\.9"):
        diffbank.generate(problem(approximant=impostor))


@pytest.mark.quick
def test_both_commands_say_what_was_checked(command):
    assert "Reference match: 64 signals" in command("generate", SMALL, "-O bank.hdf").out
    line = "--bank-file bank.hdf --num-signals 100 --output-json found.json --output-html page.html"
    for flag, least, most in (("", 32, 100), ("--exact", 300, 300)):
        printed = command("verify", line, flag).out
        check = json.loads(Path("found.json").read_text())["reference_check"]
        assert least <= check["signals"] <= most and check["all_signals"] == bool(flag)
        assert 0 < check["largest_difference"] < 0.003
        for text in (printed, Path("page.html").read_text()):
            assert f"{check['signals']} signals" in text and "reference match" in text


def test_exact_fitting_factors_are_pycbcs():
    task = problem((9, 11), region=SPINS)
    bank, signals = diffbank.generate(task), uniform_signals(task.region, 12, 0, 0.3)
    found = diffbank.verify(bank, task, signals=signals, exact=True).signals["fitting_factor"]
    np.testing.assert_allclose(
        found, lal_fitting_factors(bank, signals, task, step=1 / 16), atol=5e-4
    )
