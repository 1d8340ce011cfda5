"""A bank is refreshed and extended, and its rows stay what a search's files refer to."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import BAND, SMALL
from pycbc.waveform.bank import TemplateBank
from reference import assert_covered, lal_fitting_factors, problem, spectrum, uniform_signals

import pycbc_diffbank as diffbank

NEXT_DOOR = "--min-mass1 6 --max-mass1 8"


def datasets(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


def verified(command, *words):
    command("verify", *words, "--num-signals 700 --output-json found.json")
    return json.loads(Path("found.json").read_text())


@pytest.mark.parametrize("has_hash", [False, True])
def test_a_foreign_seeds_rows_come_through_untouched(command, has_hash):
    rng = np.random.default_rng(0)
    seed = {name: rng.uniform(4, 6, 30).astype("f") for name in ("mass1", "mass2")}
    seed |= {name: rng.uniform(0, 0.01, 30).astype("f") for name in ("spin1z", "spin2z")}
    seed |= {"spin1x": np.zeros(30, "f"), "template_id": 7 * np.arange(30), "rank": rng.random(30)}
    seed |= {"template_hash": rng.integers(2**62, size=30)} if has_hash else {}
    with h5py.File("seed.hdf", "w") as file:
        file.update(seed)
    command("generate", SMALL, "--seed-bank seed.hdf -O bank.hdf bank.xml")
    bank, hashes = datasets("bank.hdf"), TemplateBank("seed.hdf").table["template_hash"]
    for name, column in (seed | {"template_hash": hashes, "seed_row": np.arange(30)}).items():
        assert np.array_equal(bank[name][:30], column), name
    assert set(bank["seed_row"][30:]) == {-1}
    for name in ("template_hash", "template_id"):
        assert len(set(bank[name])) == len(bank[name]) > 30
    assert "seed_row" not in TemplateBank("bank.hdf").parameters
    assert np.array_equal(TemplateBank("bank.xml").table["Gamma0"], bank["template_id"])

    again = diffbank.generate(problem(), seed_banks=[diffbank.read_bank("bank.xml")[::-1]])
    diffbank.write_bank(again, "again.xml")
    before, after = TemplateBank("bank.xml").table[::-1], TemplateBank("again.xml").table
    for name in ("mass1", "Gamma0", "event_id", "template_hash"):
        assert np.array_equal(after[name][: len(before)], before[name]), name
    assert np.array_equal(again["template_hash"][: len(before)], before["template_hash"])


def test_a_seed_lends_its_settings_and_gains_nothing_if_it_passes(command):
    command("generate", SMALL, "--approximant IMRPhenomD --max-spin1z 0.3 -O old.hdf")
    old = diffbank.read_bank("old.hdf")
    f = np.geomspace(20, 1024, 400)
    np.savetxt("new.txt", np.column_stack([f, 2 * np.sqrt(spectrum()(f)) * (f / 100) ** 0.01]))
    refresh = "--seed-bank old.hdf --asd-file new.txt"
    assert f"size: {len(old)} templates" in command("generate", refresh, "--dry-run").out
    assert (
        f"{len(old)} kept, 0 added, 0 dropped; a fresh"
        in command("generate", refresh, "-O new.hdf").out
    )
    new = diffbank.read_bank("new.hdf")
    assert np.array_equal(new["template_hash"], old["template_hash"])
    for name in ("region", "approximant", "f_low", "f_upper", "min_match"):
        assert new.provenance[name] == old.provenance[name]

    command("generate", refresh, "--prune-seed -O pruned.hdf")
    assert len(diffbank.read_bank("pruned.hdf")) <= len(old)
    predicted = command("generate", refresh, "--min-match 0.98 --dry-run").out.split()[2]
    command("generate", refresh, "--min-match 0.98 -O finer.hdf")
    assert int(predicted) == pytest.approx(len(diffbank.read_bank("finer.hdf")), rel=0.15)


def test_a_bank_remembers_each_region(command):
    command("generate", SMALL, "-O old.hdf old.xml")
    old, extend = diffbank.read_bank("old.hdf"), f"--seed-bank old.hdf {NEXT_DOOR} --prune-seed"
    command("generate", extend, "-O both.hdf both.xml")
    both = diffbank.read_bank("both.hdf")
    for task in (problem(), problem((6, 8), (4, 6))):
        signals = uniform_signals(task.region, 25, 0, 0.3)
        assert lal_fitting_factors(both, signals, task, enough=0.97).min() > 0.96
    kept, new = both[both["seed_row"] >= 0], both[both["seed_row"] < 0]
    assert np.array_equal(kept["template_hash"], old["template_hash"][kept["seed_row"]])
    assert not np.isin(new["template_hash"], old["template_hash"]).any()
    ids = TemplateBank("both.xml").table["Gamma0"]
    assert np.array_equal(ids[: len(kept)], kept["seed_row"]) and ids[len(kept) :].min() >= len(old)

    found = verified(command, "--bank-file both.hdf")
    assert found["templates_outside_region"] == 0 and len(found["demands"]) == 2
    assert min(family["coverage"] for family in found["families"].values()) >= 0.985
    diffbank.write_bank(both[both["mass1"] > 5.9], "half.hdf")
    families = verified(command, "--bank-file half.hdf")["families"]
    assert families["uniform (region 2)"]["coverage"] < 0.9 < families["uniform"]["coverage"]

    command("generate", extend, "--replace-region -O new.hdf")
    assert len(diffbank.read_bank("new.hdf")) < 0.9 * len(both)
    assert len(verified(command, "--bank-file new.hdf")["demands"]) == 1


def test_regions_keep_their_own_model_and_band_through_shards_and_a_budget(command):
    command("generate", SMALL, "-O old.hdf")
    heavy = "--min-mass1 20 --max-mass1 30 --min-mass2 20 --max-mass2 30 --approximant IMRPhenomD"
    for shard in range(2):
        command(
            "generate",
            f"{heavy} --f-low 25 --psd-model AdvVirgo --seed-bank old.hdf",
            f"--num-templates 250 --shard {shard}/2 -O {shard}.hdf",
        )
    command("merge", "0.hdf 1.hdf -O bank.hdf")
    bank = diffbank.read_bank("bank.hdf")
    is_heavy = bank["mass1"] > 10
    assert len(bank) == 250 and (bank["seed_row"] >= 0).sum() == len(diffbank.read_bank("old.hdf"))
    assert np.array_equal(bank["approximant"], np.where(is_heavy, "IMRPhenomD", "TaylorF2"))
    assert np.array_equal(bank["f_lower"], np.where(is_heavy, 25, 40))
    families = verified(command, "--bank-file bank.hdf")["families"]
    assert min(family["coverage"] for family in families.values()) >= 0.985


def test_restarted_seeds_serve_a_lower_band():
    old, lower = diffbank.generate(problem(f_low=45)), problem(f_low=30)
    restarted = diffbank.generate(lower, seed_banks=[old], restart_seed=True)
    assert set(restarted["f_lower"]) == {30}
    assert (restarted["template_duration"][: len(old)] > 2 * old["template_duration"]).all()
    assert len(restarted) < 0.9 * len(diffbank.generate(lower, seed_banks=[old]))
    assert_covered(restarted, lower)


def test_each_detector_is_covered_by_little_more_than_the_largest_bank(command):
    names = ["AdvVirgo", "aLIGOZeroDetHighPower", "aLIGOEarlyLowSensitivityP1200087"]
    region = "--min-mass1 6 --max-mass1 9 --min-mass2 6 --max-mass2 9 --max-spin1z 0.5"
    noise = f"--approximant TaylorF2 --f-low 20 --psd-model {' '.join(names)}"
    command("generate", region, BAND, noise, "--cover-each-detector -O bank.hdf")
    bank, sizes = diffbank.read_bank("bank.hdf"), []
    for name in names:
        noise = diffbank.model_spectrum(name)
        task = problem((6, 9), region={"spin1z": (0, 0.5)}, f_low=20, spectrum=noise)
        sizes.append(len(diffbank.generate(task)))
    assert len(bank) < 1.15 * max(sizes)
    families = verified(command, "--bank-file bank.hdf --signals uniform")["families"]
    assert set(families) == {"uniform", *(f"uniform ({name})" for name in names)}
    assert min(family["coverage"] for family in families.values()) >= 0.985
    task = problem((6, 9), region={"spin1z": (0, 0.5)}, f_low=20)
    factors = lal_fitting_factors(
        bank, uniform_signals(task.region, 20, 0), task, step=1 / 16, enough=0.97
    )
    assert factors.min() > 0.96


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("--restart-seed", "need a seed"), ("--cover-each-detector", "needs several spectra")],
)
def test_an_option_without_its_input_is_refused(refused, flag, cause):
    assert cause in refused("generate", SMALL, flag, "-O bank.hdf")
