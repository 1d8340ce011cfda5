"""Matches at a search's samples, against PyCBC's own matched filter and pycbc_banksim."""

import json
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pycbc.filter
import pycbc.psd
import pytest
from commands import NOISE, parsed, requested, run
from reference import MODEL, lal_waveform, prepared, problem, rows, uniform_signals, write_prior

import pycbc_diffbank as diffbank
from pycbc_diffbank.matching.full_grid import FullGrid
from pycbc_diffbank.matching.reference import Reference
from pycbc_diffbank.searches.filter_bank import search_rows

SETTINGS = {"approximant": "IMRPhenomD", "f_low": 30, "f_upper": 256}
LINE = f"--min-mass1 14 --max-mass1 18 --min-mass2 9 --max-mass2 12 --f-low 30 {NOISE}"
STEP = 1 / 4


@cache
def sampled_bank():
    return diffbank.generate(problem((14, 18), (9, 12), **SETTINGS, sample_rate=512), n_eff=1500)


def pycbcs_matches(signals, templates, rate, arrivals, f_upper=None):
    """Each signal's match with each template, as pycbc_banksim takes it."""
    length = int(rate / 2 / STEP) + 1
    psd = pycbc.psd.from_string(MODEL, length, STEP, 10)
    signals, templates = (
        [lal_waveform(x, STEP, length, approximant="IMRPhenomD", f_lower=30) for x in rows(table)]
        for table in (signals, templates)
    )
    return np.array(
        [
            [pycbc.filter.match(one, late, psd, 30, f_upper)[0] for one in templates]
            for late in (x.cyclic_time_shift(t / rate) for x, t in zip(signals, arrivals))
        ]
    )


@pytest.mark.quick
@pytest.mark.parametrize("rate", [512, 1024, 600.25 * 2])
def test_the_reference_and_the_fast_match_are_pycbcs_at_each_time_of_arrival(rate):
    task = prepared((14, 18), (9, 12), **SETTINGS, sample_rate=rate)
    signal, template = ({"mass1": np.array([x]), "mass2": np.array([10.0])} for x in (15.0, 15.1))
    arrivals = np.array([0, 0.2, 0.45, 0.8])
    expected = pycbcs_matches(
        {x: np.repeat(signal[x], 4) for x in signal}, template, rate, arrivals, 256
    )
    pair, grid = (
        (search_rows(task, x)[0] for x in (signal, template)),
        FullGrid(task, signal, template, 1),
    )
    pair, reference = list(pair), Reference(task)
    assert np.ptp(expected) > 0.003
    np.testing.assert_allclose(
        [reference.match(*pair, x) for x in arrivals], expected[:, 0], atol=3e-4
    )
    fast = [grid.matches(0, np.array([0]), x) for x in arrivals]
    np.testing.assert_allclose(fast, expected, atol=3e-4)


def test_a_bank_covers_by_pycbcs_matches_at_its_sample_rate():
    bank, region = sampled_bank(), diffbank.Region(mass1=(14, 18), mass2=(9, 12))
    signals, arrivals = uniform_signals(region, 60, 0, 0.3), np.random.default_rng(0).random(60)
    masses = {name: bank[name] for name in ("mass1", "mass2")}
    assert (pycbcs_matches(signals, masses, 512, arrivals).max(axis=1) < 0.97).sum() <= 3
    found = diffbank.verify(bank, signals=["uniform", "edges"], count=1000, required_coverage=0.985)
    assert found.passed and "samples of a search at 512 Hz" in repr(found)
    # A template at the signal itself loses more than 0.03, so only its neighbours make this work.
    assert pycbcs_matches(signals, signals, 512, [0.5])[0, 0] < 0.97


def test_verify_agrees_with_banksim(command):
    """That program has one time of arrival for all signals, and verify spreads them evenly."""
    diffbank.write_bank(bank := sampled_bank()[::2], "bank.hdf")
    signals = uniform_signals(diffbank.Region(mass1=(14, 18), mass2=(9, 12)), 120, 1)
    np.savetxt("signals.txt", np.c_[signals["mass1"], signals["mass2"]], header="mass1 mass2")
    diffbank.write_bank(diffbank.Bank(signals | {"f_lower": 30.0, "f_final": 256.0}), "signals.xml")
    run(
        "pycbc_banksim --template-file bank.hdf --signal-file signals.xml --match-file m.dat",
        "--template-approximant IMRPhenomD --signal-approximant IMRPhenomD",
        "--template-start-frequency 30 --signal-start-frequency 30",
        "--filter-low-frequency-cutoff 30 --filter-sample-rate 512 --filter-signal-length 4",
        NOISE,
    )
    masses = {name: bank[name] for name in ("mass1", "mass2")}
    theirs = np.array(
        [pycbcs_matches(signals, masses, 512, [x / 3] * 120).max(axis=1) for x in range(3)]
    )
    np.testing.assert_allclose(np.loadtxt("m.dat", usecols=0), theirs[0], atol=3e-4)
    line = "--bank-file bank.hdf --injection-file signals.txt --output-json found.json"
    command("verify", line)
    assert json.loads(Path("found.json").read_text())["mean_match"] == pytest.approx(
        theirs.mean(), abs=0.002
    )
    command("verify", line, "--sample-rate inf")
    assert json.loads(Path("found.json").read_text())["mean_match"] > theirs.mean() + 0.004


def test_with_no_rate_the_lowest_that_serves_is_named(command):
    out = command("generate", LINE, "--f-upper 1024 --min-match 0.9 --n-eff 300 -O bank.hdf").out
    found = diffbank.verify(diffbank.read_bank("bank.hdf"), signals=["uniform"], count=50)
    rate = found.summary["lowest_sample_rate"]
    assert all(
        f"no --sample-rate is given; a search at {rate:g} Hz" in x for x in (out, repr(found))
    )
    one, arrivals = {"mass1": np.full(8, 16.0), "mass2": np.full(8, 10.5)}, np.arange(0.5, 8) / 8
    kept = [(pycbcs_matches(one, one, x, arrivals)[:, 0] ** 3).mean() for x in (rate / 2, rate)]
    assert kept[0] < 0.99 < kept[1]


@pytest.mark.quick
def test_where_the_rate_comes_from():
    write_prior("prior.ini", {"mass1": (14, 18), "mass2": (9, 12)}, {"approximant": "IMRPhenomD"})
    for options, band_and_rate in (
        (f"{LINE} --min-match 0.97 --f-upper 400", (400, None)),
        (f"{LINE} --min-match 0.97 --sample-rate 512", (256, 512)),
        (f"{LINE} --min-match 0.97 --sample-rate 2048 --f-upper 400", (400, 2048)),
        (f"--input-config prior.ini {NOISE}", (1024, 2048)),
        (f"--input-config prior.ini {NOISE} --f-upper 2048", (2048, 4096)),
        (f"--input-config prior.ini {NOISE} --sample-rate inf", (1024, None)),
    ):
        assert ((found := parsed(options)).f_upper, found.sample_rate) == band_and_rate
    with pytest.raises(diffbank.InputError, match="twice the band's end"):
        problem(sample_rate=512)


def test_a_refresh_keeps_the_rate():
    diffbank.write_bank(sampled_bank(), "bank.hdf")
    (target,) = requested("--seed-bank bank.hdf --max-mass1 19").targets
    assert target.problem.sample_rate == 512
    targets = requested("--seed-bank bank.hdf --sample-rate inf").targets
    assert [target.problem.sample_rate for target in targets] == [None, 512]


def test_given_signals_and_a_floor_hold_at_any_time_of_arrival():
    signals = {"mass1": np.linspace(15, 16, 12), "mass2": np.full(12, 10.0)}
    settings = SETTINGS | {"spectrum": problem().spectrum, "min_match": 0.97}
    bank = diffbank.cover_signals(signals, **settings, sample_rate=1024)
    masses = {name: bank[name] for name in ("mass1", "mass2")}
    for arrival in np.arange(4) / 4:
        assert pycbcs_matches(signals, masses, 1024, [arrival] * 12, 256).max(axis=1).min() > 0.97
    with pytest.raises(diffbank.InputError, match="between two samples"):
        diffbank.cover_signals(signals, **settings, sample_rate=512)
    with pytest.raises(diffbank.InputError, match="between two samples"):
        diffbank.generate(problem((14, 18), **SETTINGS, sample_rate=512), worst_match=0.965)


def test_verify_takes_the_minimal_match_of_a_brute_bank(command):
    with h5py.File("bank.hdf", "w") as file:
        file.update(mass1=[15.0], mass2=[10.0], f_lower=[30.0])
        file.attrs["minimal_match"] = 0.9
    command(
        "verify", "--bank-file bank.hdf --signals uniform --num-signals 5 --output-json v", NOISE
    )
    assert json.loads(Path("v").read_text())["problem"]["min_match"] == 0.9
