"""Covering a population in place of a region, and budgets that are less than a cover."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL
from reference import SPINS, lal_fitting_factors, problem, shared_bank, uniform_signals, write_prior

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import take
from pycbc_diffbank.matching.harmonic.harmonic_space import HarmonicSpace
from pycbc_diffbank.placement.cover.families import coverages_of_slabs, may_miss

SPINNING = "--min-spin1z -0.5 --max-spin1z 0.5"


def sources(count, seed, mass=5.4):
    """Narrow, and unlike the region."""
    rng = np.random.default_rng(seed)
    mass1 = rng.normal(mass, 0.15, count).clip(4.5, 6)
    return {
        "mass1": mass1,
        "mass2": mass1 * rng.uniform(0.9, 1, count),
        "spin1z": rng.normal(0, 0.05, count),
        "spin2z": np.zeros(count),
    }


def covered(bank, task, signals, **options):
    found = diffbank.verify(bank, task, signals=signals, **options).signals
    return np.mean(found["fitting_factor"] >= found["min_match"])


def report():
    return json.loads(Path("found.json").read_text())


@pytest.fixture(scope="module")
def whole():
    return shared_bank(spinning=True)


@pytest.mark.quick
def test_misses_go_where_templates_serve_the_fewest_sources():
    shares = np.array([0.8, 0.15, 0.04, 0.009, 0.001, 0])
    coverages = coverages_of_slabs(np.ones(6), shares, 0.97, 4000)
    assert (np.diff(coverages) <= 0).all() and coverages[0] > 0.97 and coverages[-1] == 0
    misses = [may_miss(x, 4000) if x else 1 for x in coverages]
    assert shares @ misses <= may_miss(0.97, 4000) + 1e-9
    assert coverages_of_slabs(np.ones(3), np.ones(3) / 3, 0.97, 4000) == pytest.approx(
        0.97, abs=1e-5
    )


def test_a_narrow_population_takes_few_templates_and_fresh_sources_are_covered(whole):
    task = problem(region=SPINS)
    bank = diffbank.generate(task, coverage_of="population", population=sources(5000, 0))
    assert len(bank) < len(whole) / 3
    assert covered(bank, task, sources(4000, 1)) >= 0.99
    by_pycbc = lal_fitting_factors(bank, sources(60, 2), task, enough=0.97, nyquist=4096)
    assert (by_pycbc < 0.97).sum() <= 2  # 1% of 60, and its scatter
    assert bank.provenance["coverage_of"] == "population"
    assert whole.provenance["coverage_of"] == "region"

    found = diffbank.verify(bank, task, population=sources(1000, 3), count=1000)
    assert found.verdict[0].startswith("PASSED") and "edges" in found.verdict[1]
    assert found.summary["judged_families"] == ["population"]
    assert found.summary["families"]["edges"]["coverage"] < 0.5
    assert diffbank.verify(bank, task, coverage_of="region").verdict[0].startswith("FAILED")
    assert diffbank.verify(bank, count=500).passed  # on the sources that it holds


def test_slabs_share_the_misses_of_the_uniform_family(monkeypatch):
    monkeypatch.setattr(HarmonicSpace, "balls_per_slab", 300)
    task = problem((2, 12), approximant="IMRPhenomD")
    bank = diffbank.generate(task, coverage=0.9, coverage_of="population")
    assert len(bank) < 0.7 * len(diffbank.generate(task, coverage=0.9))
    share = covered(bank, task, uniform_signals(task.region, 3000, 0))
    assert share >= 0.9
    measured = bank.provenance["measured_coverage"]
    assert measured["left_out"] and measured["families"]["faces"]["coverage"] < 0.9
    # What is left out counts as missed, though a neighbour's templates may reach some of it.
    assert share - 0.025 < measured["coverage"] < share + 0.015
    predicted = diffbank.forecast(task, coverage=0.9, coverage_of="population").templates
    assert predicted == pytest.approx(len(bank), rel=0.33)


def test_the_commands_follow_the_promise_through_shards_and_seeds(command):
    write_prior("prior.ini", {"mass1": (5.5, 6), "mass2": (5, 5.5), "spin1z": (0, 0.3)}, {})
    for shard in range(2):
        line = f"--coverage-of population --population prior.ini --shard {shard}/2 -O {shard}.hdf"
        command("generate", SMALL, SPINNING, line)
    summary = command("merge", "0.hdf 1.hdf --output-file bank.hdf").out
    assert "Coverage of the population" in summary and "edges" in summary
    assert "no templates were placed" in summary
    command(
        "verify",
        "--bank-file bank.hdf --num-signals 300 --require-coverage 0.99 --output-json found.json",
    )
    assert report()["coverage_of"] == "population" and "edges" in report()["families"]
    command(
        "verify",
        "--bank-file bank.hdf --num-signals 300 --require-coverage 0.99 --coverage-of region",
        status=3,
    )

    assert "0 added" in command("generate", "--seed-bank bank.hdf -O same.hdf").out
    assert diffbank.read_bank("same.hdf").provenance["coverage_of"] == "population"
    command(
        "generate",
        "--seed-bank bank.hdf --min-mass1 7 --max-mass1 8 -O wider.hdf --coverage-of region",
    )
    command(
        "verify",
        "--bank-file wider.hdf --num-signals 300 --require-coverage 0.99 --output-json found.json",
    )
    assert {"edges", "population (region 2)"} <= set(report()["judged_families"])
    assert "edges (region 2)" not in report()["judged_families"]


def test_a_budget_below_the_cover_keeps_more_volume_than_a_cover_of_its_size(whole):
    task, size = problem(region=SPINS), len(whole) // 4
    coarse = diffbank.generate(problem(region=SPINS, min_match=0.9))
    bank = diffbank.generate(task, coverage_of="population", num_templates=len(coarse))
    assert len(bank) == len(coarse) < 2 * size and not bank.provenance["coverage_promised"]
    fresh = uniform_signals(task.region, 200, 0)
    ours, theirs = (
        diffbank.verify(one, task, signals=fresh, exact=True).summary["volume_kept_weighted"]
        for one in (bank, coarse)
    )
    assert ours > theirs
    assert "promises no coverage" in diffbank.verify(bank, task, count=300).verdict[0]


def test_a_budget_is_cut_into_slabs_and_counts_the_seeds(whole, monkeypatch):
    monkeypatch.setattr(HarmonicSpace, "balls_per_slab", 20)
    task, seed = problem(region=SPINS), diffbank.Bank(take(whole.columns, slice(0, None, 50)))
    bank = diffbank.generate(task, coverage_of="population", num_templates=120, seed_banks=[seed])
    assert len(bank) == 120 and np.array_equal(bank["mass1"][: len(seed)], seed["mass1"])
    assert diffbank.verify(bank, task, count=300).summary["duplicate_templates"] == 0


def test_a_budget_above_the_cover_keeps_the_promise_and_another_reuses_no_spending():
    task, options = problem(region=SPINS), {"coverage_of": "population", "checkpoint": "run.hdf"}
    options["population"] = sources(2000, 0)
    assert len(diffbank.generate(task, num_templates=10, **options)) == 10
    bank = diffbank.generate(task, num_templates=300, **options)
    assert len(bank) == 300 and "coverage_promised" not in bank.provenance
    assert covered(bank, task, sources(2000, 1)) >= 0.99


@pytest.mark.slow
def test_several_harmonics_need_fewer_templates_without_their_edges():
    extra = {"inclination": (0, np.pi / 2), "coa_phase": (0, 2 * np.pi)}
    task = problem(
        (55, 70), (17, 25), region={"extra": extra}, approximant="IMRPhenomXHM", f_low=20
    )
    bank = diffbank.generate(task, coverage_of="population")
    assert len(bank) < 0.9 * len(diffbank.generate(task))
    assert covered(bank, task, uniform_signals(task.region, 1000, 0), exact=True) >= 0.99


@pytest.mark.quick
def test_what_cannot_go_with_a_population_is_refused(refused):
    line = SMALL, "--coverage-of population -O bank.hdf"
    assert "--worst-match" in refused("generate", *line, "--worst-match 0.96")
    assert "--placement" in refused("generate", *line, "--placement random")
    assert "--shard" in refused("generate", *line, "--num-templates 5 --shard 0/2")
    assert "--coverage-of population" in refused("generate", SMALL, "--num-templates 5 -O bank.hdf")
    write_prior("prior.ini", {"mass1": (20, 21), "mass2": (20, 21)}, {})
    assert "No source" in refused("generate", *line, "--population prior.ini")
    with pytest.raises(diffbank.InputError, match="coverage_of"):
        diffbank.generate(problem(), coverage_of="edges")
