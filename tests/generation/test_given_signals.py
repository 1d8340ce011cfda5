"""Banks for a set of signals."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import BAND, NOISE, SMALL
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q
from pycbc.waveform import get_fd_waveform
from reference import filtered, lal_fitting_factors, problem, rows, search_fitting_factors, spectrum

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import take

SETTINGS = {"f_low": 40, "f_upper": 512, "min_match": 0.97}


def posterior(count, seed=0, chirp_mass=5):
    rng = np.random.default_rng(seed)
    chirp, q = rng.normal(chirp_mass, 0.02, count), rng.uniform(1, 2, count)
    masses = {"mass1": mass1_from_mchirp_q(chirp, q), "mass2": mass2_from_mchirp_q(chirp, q)}
    return masses | {name: rng.normal(0, 0.1, count) for name in ("spin1z", "spin2z")}


def test_posterior_samples_are_covered_by_few_templates(command, refused):
    from pycbc.inference.io import PosteriorFile

    samples = posterior(4000)
    with PosteriorFile("posterior.hdf", "w") as file:
        file.write_samples(samples | {"inclination": samples["mass2"] / 3})
        file.write_kwargs_to_attrs(file.attrs, static_params={"approximant": "IMRPhenomD"})
    out = command("generate", BAND, NOISE, "--cover-signals posterior.hdf -O bank.hdf").out
    bank = diffbank.read_bank("bank.hdf")
    assert "4,000 of 4,000 are covered" in out and "of 1,000 were covered" in out
    assert "Read 4,000 signals from posterior.hdf: IMRPhenomD; mass1 5.7" in out
    assert set(bank["approximant"]) == {"IMRPhenomD"}
    extremes = [end(column) for column in samples.values() for end in (np.argmin, np.argmax)]
    some = take(samples, [*extremes, *range(20)])
    assert lal_fitting_factors(bank, some, problem(), "IMRPhenomD", enough=0.97).min() > 0.9695
    command("verify", "--bank-file bank.hdf --output-json found.json")
    assert json.loads(Path("found.json").read_text())["families"]["injections"]["coverage"] == 1

    most = diffbank.cover_signals("posterior.hdf", spectrum=spectrum(), coverage=0.9, **SETTINGS)
    assert len(most) < 0.7 * len(bank) and most.provenance["signals_covered"] >= 3600
    assert "drop --min-mass1" in refused(
        "generate", SMALL, "--cover-signals posterior.hdf -O b.hdf"
    )


def test_signals_that_one_template_covers_get_one():
    close = {"mass1": 5 + np.linspace(0, 0.004, 200), "mass2": 4.0}
    assert len(diffbank.cover_signals(close, spectrum=spectrum(), **SETTINGS)) == 1
    assert (
        len(diffbank.cover_signals({"mass1": 4, "mass2": 5}, spectrum=spectrum(), **SETTINGS)) == 1
    )


def test_a_bank_takes_in_the_injections_that_it_missed(command):
    command("generate", SMALL, "-O old.hdf")
    Path("missed.txt").write_text("mass1 mass2 spin1z spin2z\n9 2 0.9 0\n3 3.1 0 0\n5 5 0 0\n")
    out = command("generate", "--seed-bank old.hdf --cover-signals missed.txt -O new.hdf").out
    assert "2 added, 0 dropped" in out
    command("generate", "--seed-bank new.hdf", SMALL, "--prune-seed -O pruned.hdf")
    for name in ("new.hdf", "pruned.hdf"):
        command("verify", "--bank-file", name, "--num-signals 300 --output-json found.json")
        found = json.loads(Path("found.json").read_text())
        assert len(found["demands"]) == 2 and found["coverage"] > 0.985
        assert all(
            one["coverage"] == 1 for one in found["families"].values() if one["signals"] == 3
        )


def test_precessing_signals_in_any_order_and_polarisation():
    rng = np.random.default_rng(0)
    signals = {name: rng.uniform(-0.6, 0.6, 6) for name in ("spin1x", "spin2x", "spin2y")}
    signals |= {name: rng.uniform(1, 2, 6) for name in ("inclination", "coa_phase", "polarization")}
    signals |= {"mass1": np.tile([40.0, 12], 3), "mass2": np.tile([12.0, 40], 3)}
    settings = SETTINGS | {"f_low": 25, "min_match": 0.995, "approximant": "IMRPhenomXP"}
    diffbank.write_bank(
        diffbank.cover_signals(signals, spectrum=spectrum(), **settings), "bank.hdf"
    )
    strains = []
    for row in rows(signals):
        angle = 2 * row.pop("polarization")
        plus, cross = get_fd_waveform(approximant="IMRPhenomXP", delta_f=1 / 8, f_lower=25, **row)
        strains.append(plus * np.cos(angle) - cross * np.sin(angle))
    assert search_fitting_factors(filtered("bank.hdf"), strains, 25, 512).min() > 0.994


def share_covered(bank, signals, least=0.97, approximant="IMRPhenomD"):
    task = problem(approximant=approximant, min_match=least)
    return diffbank.verify(bank, task, signals=signals).summary["coverage"]


@pytest.mark.parametrize(("count", "coverage"), [(300, None), (300, 0.95), (3000, 0.99)])
def test_the_coverage_holds_for_further_samples_however_often_each_is_repeated(count, coverage):
    samples = {name: np.repeat(column, 3) for name, column in posterior(count).items()}
    settings = SETTINGS | {"min_match": 0.99, "approximant": "IMRPhenomD", "coverage": coverage}
    bank = diffbank.cover_signals(samples, spectrum=spectrum(), **settings)
    assert bank.provenance["measured_coverage"]["points"] == count // 4
    assert share_covered(bank, posterior(3000, 1), 0.99) >= (coverage or 0.99)


def test_signals_far_apart_get_no_templates_around_them():
    masses = {"mass1": np.linspace(2, 5, 60), "mass2": 1.5}
    assert len(diffbank.cover_signals(masses, spectrum=spectrum(), **SETTINGS)) == 60


def test_each_of_several_files_is_covered(command):
    for seed, (count, chirp_mass) in enumerate([(2000, 9), (200, 9.5)]):
        columns = posterior(count, seed, chirp_mass)
        np.save(f"image{seed}.npy", np.rec.fromarrays(columns.values(), names=list(columns)))
    line = "--cover-signals image0.npy image1.npy --coverage 0.95 --approximant IMRPhenomD"
    out = command("generate", BAND, NOISE, line, "-O bank.hdf").out
    assert out.count("Read ") == out.count("Held back") == 2
    for chirp_mass in (9, 9.5):
        assert share_covered(diffbank.read_bank("bank.hdf"), posterior(500, 5, chirp_mass)) >= 0.95


def test_aligned_templates_cover_a_precessing_posterior():
    def precessing(count, seed):
        rng, found = np.random.default_rng(seed), posterior(count, seed + 1, 15)
        found |= {name: rng.normal(0, 0.15, count) for name in ("spin1x", "spin1y", "spin2x")}
        return found | {"inclination": rng.uniform(0, 0.6, count), "f_ref": np.full(count, 20.0)}

    samples = precessing(80, 0)
    bank = diffbank.cover_signals(
        samples | {"approximant": "IMRPhenomXP"},
        spectrum=spectrum(),
        approximant="IMRPhenomD",
        **SETTINGS,
    )
    assert set(bank["approximant"]) == {"IMRPhenomD"} and "spin1x" not in bank.columns
    diffbank.write_bank(bank, "bank.hdf")
    strains = [
        get_fd_waveform(approximant="IMRPhenomXP", delta_f=1 / 8, f_lower=20, **row)[0]
        for row in rows(samples) + rows(precessing(40, 7))
    ]
    found = search_fitting_factors(filtered("bank.hdf"), strains, 40, 512, enough=0.97)
    assert found[:80].min() > 0.9695 and (found[80:] < 0.97).sum() <= 2
    assert bank.provenance["signals_covered"] == 80
