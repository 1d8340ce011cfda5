"""Budgets, populations and floors."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL
from pycbc.filter import sigma
from pycbc.psd import from_string
from reference import (
    MODEL,
    SPINS,
    assert_covered,
    lal_fitting_factors,
    lal_waveform,
    problem,
    rows,
    shared_bank,
    uniform_signals,
    write_prior,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import concatenate, take


def sources(count, seed):
    """Narrow, and unlike the region."""
    rng = np.random.default_rng(seed)
    mass1 = rng.normal(5.4, 0.15, count).clip(4.5, 6)
    return {
        "mass1": mass1,
        "mass2": mass1 * rng.uniform(0.9, 1, count),
        "spin1z": rng.normal(0, 0.05, count),
        "spin2z": np.zeros(count),
    }


def loss_by_lalsuite(bank, task, signals):
    """With the templates that verify finds best. pycbc.filter.match needs a fine grid of times."""
    best = diffbank.verify(bank, task, signals=signals).signals["template"]
    pairs = ((take(bank.columns, [row]), take(signals, [i])) for i, row in enumerate(best))
    matches = [lal_fitting_factors(diffbank.Bank(a), b, task, nyquist=8192) for a, b in pairs]
    return 1 - np.mean(np.array(matches) ** 3)


@pytest.fixture(scope="module")
def cover():
    return shared_bank(spinning=True)


def test_a_budget_beats_random_templates_on_fresh_sources(cover):
    task, extra = problem(region=SPINS), len(cover) // 4
    bank = diffbank.generate(task, num_templates=len(cover) + extra, population=sources(400, 0))
    assert len(bank) == len(cover) + extra
    assert_covered(bank, task)
    at_random = diffbank.Bank(
        concatenate(
            [{name: cover[name] for name in SPINS | {"mass1": 0, "mass2": 0}}, sources(extra, 1)]
        )
    )
    ours, theirs = (loss_by_lalsuite(one, task, sources(200, 2)) for one in (bank, at_random))
    assert ours < 0.85 * theirs


def test_the_volume_kept_is_weighted_by_the_cube_of_the_snr(cover):
    task, population = problem(region=SPINS), uniform_signals(problem(region=SPINS).region, 6, 0)
    weight, psd = np.arange(1.0, 7), from_string(MODEL, 4097, 1 / 4, 5)
    snrs = np.array(
        [
            sigma(lal_waveform(row, 1 / 4, 4097, approximant="TaylorF2", f_lower=40), psd, 40, 512)
            for row in rows(population)
        ]
    )
    expected = np.average(
        lal_fitting_factors(cover, population, task) ** 3, weights=weight * snrs**3
    )
    found = diffbank.verify(
        cover, task, count=50, population=population | {"weight": weight}
    ).summary["population"]
    assert found["volume_kept"] == pytest.approx(expected, abs=3e-3)  # 1e-3 in each match
    assert 0 < found["volume_kept_error"] < 0.02


def test_a_budget_that_is_too_small_names_the_match_that_it_reaches(command, refused):
    line = SMALL, "--min-spin1z -0.5 --max-spin1z 0.5 --output-file bank.hdf"
    message = refused("generate", *line, "--num-templates 200")
    needed, match = re.search(
        r"needs (\d+) templates.* match of about ([\d.]+\d)", message
    ).groups()
    assert "Resuming" in command("generate", *line, "--num-templates", int(needed) + 20).err
    assert len(diffbank.read_bank("bank.hdf")) == int(needed) + 20
    command("generate", *line, "--min-match", match)
    assert len(diffbank.read_bank("bank.hdf")) == pytest.approx(200, rel=0.2)


def test_a_population_from_a_prior_in_shards(command, refused):
    write_prior("prior.ini", {"mass1": (5.5, 6), "mass2": (5, 5.5)}, {})
    assert "--num-templates" in refused("generate", SMALL, "--population prior.ini -O bank.hdf")
    for shard in range(2):
        command(
            "generate",
            SMALL,
            f"--population prior.ini --num-templates 260 --shard {shard}/2 -O {shard}.hdf",
        )
    command("merge", "0.hdf 1.hdf --output-file bank.hdf")
    command("generate", SMALL, "--output-file plain.hdf")
    lost = []
    for name in ("bank", "plain"):
        command(
            "verify",
            f"--bank-file {name}.hdf --population prior.ini --require-coverage 0.99 --output-json "
            "found.json",
        )
        lost.append(1 - json.loads(Path("found.json").read_text())["population"]["volume_kept"])
    assert len(diffbank.read_bank("bank.hdf")) == 260 and lost[0] < lost[1] / 2


@pytest.mark.quick
def test_a_floor(command):
    output = command("generate", SMALL, "--worst-match 0.97 --output-file bank.hdf").out
    assert re.search(r"no point below 0.97, after \d+ searches.*not a proof", output)
    assert (
        diffbank.verify(diffbank.read_bank("bank.hdf"), problem(), count=20_000).summary[
            "worst_match"
        ]
        > 0.9695
    )


def test_the_full_band_counts_the_snr_that_the_band_leaves_out():
    task = problem((20, 30), (10, 15), approximant="IMRPhenomD", f_low=45, f_upper=128)
    population, psd = uniform_signals(task.region, 20, 0), from_string(MODEL, 8193, 1 / 4, 5)
    strains = [
        lal_waveform(row, 1 / 4, 8193, approximant="IMRPhenomD", f_lower=5)
        for row in rows(population)
    ]
    cubes = [sum(sigma(x, psd, *band) ** 3 for x in strains) for band in ((45, 128), (5, 2000))]
    found = diffbank.verify(diffbank.Bank(population), task, population=population, count=20)
    assert found.summary["population"]["volume_kept"] == pytest.approx(1, abs=1e-3)
    kept = found.summary["population"]["volume_kept_in_full_band"]
    assert kept == pytest.approx(cubes[0] / cubes[1], rel=0.01)


@pytest.mark.parametrize("whose, size", [("population", 30), ("region", 200)])
def test_a_refresh_keeps_the_budget(command, refused, whose, size):
    np.save(
        "sources.npy", diffbank.Bank(uniform_signals(problem((5, 6)).region, 2000, 0)).to_records()
    )
    asked = f"--coverage-of {whose} --population sources.npy --num-templates {size}"
    printed = command("generate", SMALL, asked, "-O old.hdf").out
    old, population = diffbank.read_bank("old.hdf"), diffbank.read_signals("sources.npy")
    Path("sources.npy").unlink()
    kept = diffbank.verify(old, population=population, signals=["uniform"]).summary["population"]
    said = float(re.search(r"Detection volume kept: ([\d.]+)", printed)[1])
    assert said == pytest.approx(kept["volume_kept"], abs=0.005)

    command("generate", "--seed-bank old.hdf --prune-seed -O same.hdf")
    same = diffbank.read_bank("same.hdf")
    assert len(same) == size and same.provenance["seed"]["kept"] >= 0.9 * size

    refresh = "--seed-bank old.hdf --psd-model aLIGOAPlusDesignSensitivityT1800042 --f-upper 512"
    wider = f"{refresh} --min-mass2 3.9" if whose == "region" else refresh
    if whose == "region":
        assert "--prune-seed makes room" in refused("generate", wider, "-O full.hdf")
        command("generate", wider, "--num-templates inf -O larger.hdf")
        assert len(diffbank.read_bank("larger.hdf")) > size
    else:
        command("generate", wider, "-O full.hdf")
        full = diffbank.read_bank("full.hdf")
        assert len(full) == size and full.provenance["measured_coverage"]["coverage"] > 0.1
    command("generate", wider, "--prune-seed -O new.hdf")
    new = diffbank.read_bank("new.hdf")
    stayed = new["seed_row"] >= 0
    assert len(new) == size and stayed.mean() > 0.7
    for name in ("mass1", "mass2", "template_hash"):
        assert (new[name][stayed] == old[name][new["seed_row"][stayed]]).all()
    if whose == "region":
        command("verify", "--bank-file new.hdf --require-coverage 0.99")


def test_a_refresh_swaps_useless_rows_for_better_ones():
    task, asked = problem(), {"coverage_of": "population", "num_templates": 30}
    heavy, light = (uniform_signals(problem(x).region, 2000, 0) for x in ((5, 6), (4.6, 5.6)))
    old = diffbank.generate(task, population=heavy, **asked)
    new = diffbank.generate(seed_banks=[old], population=light, prune_seed=True)
    fresh = diffbank.generate(task, population=light, **asked)
    signals = {name: column[:40] for name, column in light.items()}
    before, after, best = (loss_by_lalsuite(bank, task, signals) for bank in (old, new, fresh))
    assert len(new) == 30 and 5 < new.provenance["seed"]["kept"] < 28
    assert after - best < 0.25 * (before - best)
