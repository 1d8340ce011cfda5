import numpy as np
import pytest
from commands import SMALL, run
from reference import SPINS, assert_covered, problem, shared_bank

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import concatenate


def masses(bank):
    return list(zip(bank["mass1"], bank["mass2"]))


def test_repairing_a_bank_of_sbanks(command):
    run(
        "sbank --approximant TaylorF2 --aligned-spin --mass1-min 4 --mass1-max 6 --spin1-min 0",
        "--spin1-max 0 --flow 40 --fhigh-max 512 --match-min 0.97 --convergence-threshold 2",
        "--output-filename seed.hdf",
    )
    seed = diffbank.read_bank("seed.hdf")
    assert diffbank.verify(seed, problem()).summary["coverage"] < 0.95
    command("generate", SMALL, "--seed-bank seed.hdf --output-file all.hdf all.xml")
    repaired = diffbank.read_bank("all.hdf")
    assert masses(repaired)[: len(seed)] == masses(seed)
    assert set(repaired["approximant"]) == {"TaylorF2"}
    assert_covered(repaired, problem())
    command("generate", SMALL, "--bank-seed seed.hdf:TaylorF2 --output-filename new.hdf")
    assert masses(diffbank.read_bank("new.hdf")) == masses(repaired)[len(seed) :]


def test_extending_a_region_adds_only_what_is_missing():
    whole = problem((3, 6), region=SPINS)
    part = diffbank.generate(problem((4, 6), region=SPINS))
    extended = diffbank.generate(whole, seed_banks=[part, part])
    assert masses(extended)[: len(part)] == masses(part)
    assert len(extended) < 1.1 * len(diffbank.generate(whole))
    assert_covered(extended, whole)


@pytest.mark.parametrize("placement", ["random", "stochastic"])
def test_a_sufficient_seed_needs_nothing_more(placement):
    seed = shared_bank()
    assert len(diffbank.generate(problem(), placement=placement, seed_banks=[seed])) == len(seed)


def test_pruning_drops_what_is_not_needed():
    task = problem(region=SPINS)
    seed = diffbank.Bank(
        concatenate(
            [
                diffbank.generate(problem(region=SPINS, min_match=0.99)).columns,
                diffbank.generate(problem((2, 2.05))).columns,
            ]
        )
    )
    pruned = diffbank.generate(task, seed_banks=[seed], prune_seed=True)
    assert len(pruned) < 0.65 * len(seed)
    assert np.isin(pruned["mass1"], seed["mass1"]).mean() > 0.8
    assert_covered(pruned, task)


def test_a_seeds_tides_are_kept(command, refused):
    diffbank.write_bank(
        diffbank.Bank(
            {
                "mass1": np.array([5.0]),
                "mass2": np.array([4.5]),
                "lambda2": np.array([300.0]),
                "mchirp": np.array([4.1]),
                "rank": np.array([2.0]),
            }
        ),
        "seed.hdf",
    )
    assert "would lose lambda2" in refused("generate", SMALL, "--seed-bank seed.hdf -O bank.xml")
    command("generate", SMALL, "--seed-bank seed.hdf --output-file bank.hdf")
    tides = diffbank.read_bank("bank.hdf")["lambda2"]
    assert not {"mchirp", "rank"} & set(diffbank.read_bank("bank.hdf").columns)
    assert diffbank.read_bank("bank.hdf")["rank"][0] == 2
    assert tides[0] == 300 and not tides[1:].any()
