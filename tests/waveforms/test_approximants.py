"""Approximants that only PyCBC has."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from commands import BAND, NOISE, run
from reference import (
    SPINS,
    assert_covered,
    filtered,
    lal_waveform,
    prepared,
    problem,
    pycbc_match,
    uniform_signals,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import mode_code
from pycbc_diffbank.matching.preparing import interpolated, prepare, verdicts_on
from pycbc_diffbank.matching.quadrature import Starts
from pycbc_diffbank.outputs.columns import search_columns
from pycbc_diffbank.problem.prepared import PreparedProblem
from pycbc_diffbank.problem.regions.boundary import admitted_points
from pycbc_diffbank.waveforms.approximant import Approximant
from pycbc_diffbank.waveforms.demodulation import Demodulator
from pycbc_diffbank.waveforms.sampled import Bins

PLUGIN = """
from pycbc.waveform import get_fd_waveform

def waveform(**given):
    plus, cross = get_fd_waveform(**given | {"approximant": "IMRPhenomD"})
    if given["mass1"] > 29 and given.get("fragile"):
        plus *= float("nan")
    f = plus.sample_frequencies.numpy() + 1
    turn = 2.718281828 ** (1j * given.get("beta", 0) * (50 / f) ** 2)
    return plus * turn, cross * turn
"""
HEAVY = f"--min-mass1 25 --max-mass1 30 --min-mass2 20 --max-mass2 25 {BAND} --f-low 25 {NOISE}"


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "masses", "extra", "one_harmonic"),
    [
        ("SPAtmplt", (1.2, 12), {}, True),
        ("TaylorF2RedSpin", (3, 5), {}, True),
        ("IMRPhenomXAS_NRTidalv3", (1.2, 2), {"lambda1": (0, 3000)}, True),
        ("IMRPhenomPv2", (10, 60), {}, True),
        ("IMRPhenomPv2", (10, 60), {"spin1x": (0, 0.5)}, False),
        ("IMRPhenomXHM", (10, 60), {}, False),
        ("EccentricFD", (8, 12), {"eccentricity": (0, 0.2)}, False),
        ("TaylorT4", (8, 12), {}, False),
    ],
)
def test_the_kind_is_found_by_trying(name, masses, extra, one_harmonic):
    task = prepared(masses, region={"extra": extra}, approximant=name)
    assert all(verdicts_on(task).values()) == one_harmonic


@pytest.mark.parametrize(
    ("name", "masses", "f_low"),
    [
        ("SPAtmplt", (1.2, 20), 25),
        ("IMRPhenomC", (15, 40), 20),
        ("pycbc.IMRPhenomXAS", (1.2, 2), 15),
    ],
)
def test_interpolated_waveforms_are_pycbcs(name, masses, f_low):
    task = prepared(masses, region=SPINS, approximant=name, f_low=f_low)
    task = interpolated(prepare(task))[0]
    signals, step = uniform_signals(task.region, 12, 0, snapped=0.3), 1 / 8
    first, last = int(f_low / step), int(512 / step)
    f = np.arange(first, last) * step
    amplitude, phase, ends = task.waveforms.sampled(signals, f)
    assert len(task.interpolants) == 1
    diffbank.write_bank(diffbank.Bank(signals), "rows.hdf")
    theirs = filtered(
        "rows.hdf", approximant=name.removeprefix("pycbc."), low_frequency_cutoff=f_low
    )
    for strain, expected in zip(amplitude * np.exp(-1j * phase) * (f < ends[:, None]), theirs):
        ours = type(expected)(np.pad(strain, (first, len(expected) - last)), step)
        assert pycbc_match(ours, expected.astype(complex), f_low, 512) > 0.999


def test_a_bank_of_lalsuites_own_model_is_like_ours():
    ours, theirs = (
        problem((15, 40), region=SPINS, approximant=name, f_low=20)
        for name in ("IMRPhenomD", "pycbc.IMRPhenomD")
    )
    bank = diffbank.generate(theirs)
    assert len(bank) < 1.08 * np.mean(
        [len(diffbank.generate(ours, seed=seed)) for seed in range(3)]
    )
    assert_covered(bank, ours)


@pytest.mark.slow
def test_a_plugin_with_a_parameter_of_its_own_works_in_shards():
    Path("theirs.py").write_text(PLUGIN)
    Path("theirs-1.dist-info").mkdir()
    Path("theirs-1.dist-info/METADATA").write_text(
        "Metadata-Version: 2.1\nName: theirs\nVersion: 1\n"
    )
    Path("theirs-1.dist-info/entry_points.txt").write_text(
        "[pycbc.waveform.fd]\nTheirs = theirs:waveform\n"
    )
    options = {"env": os.environ | {"PYTHONPATH": os.getcwd()}}
    line = "pycbc_diffbank_generate", HEAVY, "--approximant Theirs --parameter beta 0 2"
    run(*line, "--shard 0/1 --output-file 0.hdf", **options)
    run("pycbc_diffbank_merge 0.hdf --output-file bank.hdf", **options)
    assert np.ptp(diffbank.read_bank("bank.hdf")["beta"]) > 1
    run(
        "pycbc_diffbank_verify --bank-file bank.hdf --num-signals 500 --require-coverage 0.99",
        "--exact",
        **options,
    )
    assert (
        "has no parameter gamma"
        in run(*line, "--parameter gamma 0 1 -O other.hdf", status=2, **options).stderr
    )
    failure = run(*line, "--parameter fragile 1 1 -O other.hdf", status=2, **options).stderr
    assert "NaN" in failure and re.search(r"mass1=(29|30)", failure)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--approximant SEOBNRv4_ROM", "LAL_DATA_PATH"),
        ("--approximant SPAtmplt --parameter lambda1 0 100", "has no parameter lambda1"),
        ("--approximant IMRPhenomD --parameter inclination 0 1", "has no parameter inclination"),
        ("--approximant IMRPhenomXHM --parameter polarization 0 1", "long_asc_nodes"),
        ("--approximant IMRPhenomD --parameter spin1x 0 0.5", "spin1x="),
        ("--approximant IMRPhenomXP --parameter spin1x 0 0.9 --max-spin1z 0.9", "--constraint"),
        ("--approximant SPAtmplt --placement random", "--placement cover"),
        ("--parameter phase_order 4 7", "whole number"),
        ("--approximant TaylorF2 IMRPhenomD:mtotal>5", "can never apply"),
        ("--approximant TaylorF2:mtotal<90 IMRPhenomD:mtotal>50", "can never apply"),
    ],
)
def test_refused_by_name(refused, monkeypatch, options, cause):
    monkeypatch.delenv("LAL_DATA_PATH", raising=False)
    assert cause in refused("generate", HEAVY, options, "--output-file bank.hdf")


def test_interpolating_has_a_budget(monkeypatch):
    made, smooth, rng = [], Demodulator.profiles_of, np.random.default_rng(0)

    def rough(*given):
        profiles = smooth(*given)
        made.append(len(profiles))
        return profiles + rng.normal(0, 0.03, profiles.shape)

    task = prepare(prepared((20, 25), approximant="pycbc.IMRPhenomD"))
    monkeypatch.setattr(Demodulator, "profiles_of", rough)
    task = interpolated(task)[0]
    assert task.interpolants["IMRPhenomD"].unfitted == 1 and 0 < sum(made) < 5000


def test_negative_modes_are_lalsuites():
    row = {"mass1": 40.0, "mass2": 10.0, "inclination": 1.0, "f_lower": 20.0, "f_final": 256.0}
    table = {name: np.array([x]) for name, x in (row | {"mode_array": mode_code("22 2-2")}).items()}
    ours = Approximant("IMRPhenomXHM").strains(table, Bins(1.0, np.arange(20, 200)))[0]
    modes, every = (
        lal_waveform(row | extra, 1.0, 257, approximant="IMRPhenomXHM").numpy()[20:200]
        for extra in ({"mode_array": [(2, 2), (2, -2)]}, {})
    )
    assert np.allclose(ours, modes, rtol=1e-3, atol=0)
    assert not np.allclose(ours, every, rtol=1e-2, atol=0)


def test_a_precessing_time_series_is_written_with_its_reference_frequency():
    region = {"extra": {"spin1x": (0.3, 0.3), "inclination": (1, 1)}}
    task = PreparedProblem(problem((9, 10), region=region, approximant="SpinTaylorT5"))
    rows = Starts(task).completed(task.chart.parameters(admitted_points(task.chart, 2)))
    columns = search_columns(task, rows | {"approximant": task.waveforms.names(rows)})
    assert np.array_equal(columns["f_ref"], columns["f_lower"])
