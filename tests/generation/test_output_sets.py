"""A bank and its sub-banks are one set, and writing it destroys nothing else."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import BAND, NOISE, SMALL, run

import pycbc_diffbank as diffbank
from pycbc_diffbank import read_bank

FEW = "--num-signals 50"


def hashes(path):
    return read_bank(path)["template_hash"].tolist()


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("sort", ["--mchirp-sort", "--random-sort --random-seed 3"])
def test_sub_banks_are_sorted_as_pycbc_sorts_them(command, small, sort):
    diffbank.write_bank(read_bank("bank.hdf")[::-1], "seed.hdf")
    command("generate", "--seed-bank seed.hdf --split 3 --split-dir parts -O all.hdf", sort)
    run("pycbc_hdf5_splitbank --bank-file all.hdf --number-of-banks 3 --output-prefix theirs", sort)
    assert sorted(os.listdir("parts")) == [f"all{number}.hdf" for number in range(3)]
    for number in range(3):
        assert hashes(f"parts/all{number}.hdf") == hashes(f"theirs{number}.hdf")


@pytest.mark.quick
def test_a_later_set_takes_the_place_of_the_whole_earlier_one(command):
    command("generate", SMALL, "--split 4 -O bank.hdf")
    command("generate", SMALL, "--split 2 --split-dir parts -O bank.hdf bank.xml")
    assert files().keys() == {"bank.hdf", "bank.xml", "parts/bank0.hdf", "parts/bank1.hdf"}
    command("generate", SMALL, "-O bank.hdf")
    assert files().keys() == {"bank.hdf", "bank.xml"}


@pytest.mark.parametrize(
    ("other", "options"),
    [
        ("new1.hdf", "--split 2"),
        ("new7.hdf", "--templates-per-bank 10"),
        ("parts/other.hdf", "--split 2 --split-dir parts"),
    ],
)
def test_a_file_that_nobody_named_is_never_replaced(refused, small, other, options):
    Path("parts").mkdir()
    shutil.copy("bank.hdf", other)
    before = files()
    assert other in refused("generate", SMALL, options, "-O new.hdf")
    assert other in refused("compress", "--bank-file bank.hdf --force", options, "-O new.hdf")
    assert files() == before


def test_no_input_is_replaced_however_it_is_reached(command, refused):
    with h5py.File("event.h5", "w") as file:
        file["XP/posterior_samples"] = np.rec.fromrecords([(5.0, 4.0)], names="mass_1,mass_2")
    os.link("event.h5", "linked.h5")
    signals = BAND, NOISE, "--cover-signals event.h5:XP"
    command("generate", *signals, "-O targeted.hdf")
    command("generate", SMALL, "--split 2 -O bank.hdf")
    before = files()
    for name, *words in (
        ("generate", *signals, "-O event.h5"),
        ("generate", *signals, "-O linked.h5"),
        ("generate", *signals, "-O new.hdf --psd-output event.h5"),
        ("generate", "--seed-bank bank.hdf -O bank1.hdf"),
        ("generate", SMALL, "--seed-bank bank1.hdf --split 2 -O bank.hdf"),
        ("verify", "--bank-file targeted.hdf --output-hdf event.h5"),
        ("verify", "--bank-file bank.hdf --output-hdf bank0.hdf"),
        ("compress", "--bank-file bank0.hdf --force -O bank.hdf"),
    ):
        assert "also an input" in refused(name, *words), words
    assert files() == before


def test_verify_fails_a_set_that_is_not_whole(command):
    Path("first").mkdir()
    command("generate", SMALL, "--split 3 --split-dir first/parts -O first/bank.hdf")
    command("generate", SMALL, "--random-seed 1 --split 3 -O other.hdf")
    os.rename("first", "moved")
    command("verify", "--bank-file moved/bank.hdf", FEW)
    alone = command("verify", "--bank-file moved/parts/bank1.hdf", FEW).out
    assert (
        alone.startswith("UNDECIDED") and "number 1 among 3" in alone and "moved/bank.hdf" in alone
    )

    os.replace("other1.hdf", "moved/parts/bank1.hdf")
    os.remove("moved/parts/bank2.hdf")
    assert diffbank.verify(read_bank("moved/bank.hdf"), count=50).summary["sub_banks"] == {
        "missing": ["parts/bank2.hdf"],
        "foreign": ["parts/bank1.hdf"],
    }
    assert command("verify", "--bank-file moved/bank.hdf", FEW, status=3).out.startswith("FAILED")


def test_a_refresh_writes_its_new_rows_as_further_sub_banks(command):
    command("generate", SMALL, "--templates-per-bank 30 --random-sort -O old.hdf")
    command("generate", "--seed-bank old.hdf --max-mass1 8 --templates-per-bank 30 -O new.hdf")
    old, new = (
        [hashes(f"{name}{x}.hdf") for x in range(read_bank(f"{name}.hdf").provenance["sub_banks"])]
        for name in ("old", "new")
    )
    assert [set(x) for x in new[: len(old)]] == [set(x) for x in old] and len(new) > len(old)
    assert sorted(np.concatenate(new)) == sorted(hashes("new.hdf"))
