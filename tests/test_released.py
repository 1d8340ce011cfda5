"""What release 1.0 offered is still there. Additions pass; losses fail."""

import importlib
import inspect
import json
import shutil
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import ROOT, SMALL
from pycbc.waveform.bank import TemplateBank

import pycbc_diffbank as diffbank
from pycbc_diffbank import read_bank

SURFACE = json.loads((ROOT / "tests/data/surface_1.0.json").read_text())
TWO_MODELS = "--config-file two_models.ini"


@pytest.mark.quick
@pytest.mark.parametrize("name", SURFACE["api"])
def test_public_names_and_signatures(name):
    assert name.partition(".")[0] in diffbank.__all__
    found, released = reduce(getattr, name.split("."), diffbank), SURFACE["api"][name]
    if released is None:
        return
    now = {
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}"): p
        for p in inspect.signature(found).parameters.values()
        if p.name != "self"
    }
    positional = [text for text in released if text.startswith("POSITIONAL")]
    assert list(now)[: len(positional)] == positional
    assert set(released) <= set(now)
    assert all(now[text].default is not inspect.Parameter.empty for text in now.keys() - released)


@pytest.mark.quick
@pytest.mark.parametrize("program", SURFACE["flags"])
def test_flags(program):
    module = importlib.import_module(
        "pycbc_diffbank.cli." + program.removeprefix("pycbc_diffbank_")
    )
    assert shutil.which(program)
    options = module.parser().options
    for flag, count in SURFACE["flags"][program].items():
        # "*" marks another program's flag that was refused or ignored, whatever its values.
        assert count in (options[flag].nargs, "*"), flag


@pytest.mark.parametrize("group", SURFACE["entry_points"])
def test_entry_points(group):
    installed = {f"{entry.name} = {entry.value}": entry for entry in entry_points(group=group)}
    assert all(callable(installed[line].load()) for line in SURFACE["entry_points"][group])


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in {prefix + name} | keys(item, f"{prefix}{name}/")}


@pytest.mark.quick
def test_keys_of_reports_and_provenance(command):
    command("generate", SMALL, "--output-file bank.hdf")
    command("verify", "--bank-file bank.hdf --num-signals 50 --output-json v --output-hdf v.hdf")
    command(
        "compare", SMALL, "--no-sbank --placement random --num-signals 50 --output-json compared"
    )
    assert set(SURFACE["provenance"]) <= keys(dict(read_bank("bank.hdf").provenance))
    assert set(SURFACE["verify_json"]) <= keys(json.loads(Path("v").read_text()))
    assert set(SURFACE["compare_json"]) <= keys(json.loads(Path("compared").read_text()))
    with h5py.File("v.hdf") as file:
        assert set(SURFACE["verify_hdf"]) <= set(file)


@pytest.fixture
def format_1():
    """tests/data/format_1 holds files as release 1.0 wrote them."""
    shutil.copytree(ROOT / "tests/data/format_1", ".", dirs_exist_ok=True)


def stored_templates(path, models):
    """The (mass1, mass2, approximant) of the templates in a checkpoint or shard, read by h5py."""
    with h5py.File(path) as file:
        return {
            (mass1, mass2, models[index])
            for name, slab in file["slabs"].items()
            if name.startswith("templates")
            for mass1, mass2, index in zip(slab["mass1"], slab["mass2"], slab["model"])
        }


def templates(path):
    bank = read_bank(path)
    return set(zip(bank["mass1"], bank["mass2"], bank["approximant"]))


@pytest.mark.quick
def test_banks_of_format_1_open(format_1, command):
    for name in ("bank.hdf", "bank.xml.gz"):
        assert len(read_bank(name)) == len(TemplateBank(name).table)
        command("verify", "--bank-file", name, "--require-coverage 0.98 --output-json found.json")
        assert json.loads(Path("found.json").read_text())["problem"]["region"]["mass1"] == [4, 6]
    found = read_bank("eccentric.hdf")["eccentricity"]
    with h5py.File("eccentric.hdf") as file:
        assert np.array_equal(found, file["eccentricity"])


def test_a_finished_checkpoint_of_format_1_gives_its_bank(format_1, command):
    resumed = command(
        "generate",
        "--config-file options.ini --output-file resumed.hdf --checkpoint-file finished.checkpoint",
    )
    assert "Resuming" in resumed.err
    assert np.array_equal(read_bank("resumed.hdf")["mass1"], read_bank("bank.hdf")["mass1"])


@pytest.mark.parametrize(
    ("name", "options", "check"),
    [
        ("unfinished_cover.checkpoint", "", "--require-coverage 0.99"),
        (
            "unfinished_stochastic.checkpoint",
            "--placement stochastic --seed-bank seed.hdf",
            "--signals metric --require-coverage 0.85",
        ),
    ],
)
def test_an_unfinished_checkpoint_of_format_1_keeps_its_templates(
    format_1, command, name, options, check
):
    stored = stored_templates(name, ["TaylorF2", "IMRPhenomD"])
    assert len({model for *_, model in stored}) == 2
    resumed = command("generate", TWO_MODELS, options, f"--checkpoint-file {name} -O resumed.hdf")
    assert "Resuming" in resumed.err
    assert stored < templates("resumed.hdf")
    command("verify", "--bank-file resumed.hdf", check)


def test_shards_of_format_1_merge(format_1, command):
    command("merge", "shard0.hdf shard1.hdf --output-file merged.hdf")
    command("verify", "--bank-file merged.hdf --require-coverage 0.98")
    command("merge", "seeded_shard0.hdf seeded_shard1.hdf --output-file seeded.hdf")
    kept = templates("seed.hdf")
    for shard in range(2):
        kept |= stored_templates(f"seeded_shard{shard}.hdf", ["TaylorF2", "IMRPhenomD"])
    assert kept <= templates("seeded.hdf")
    command("verify", "--bank-file seeded.hdf --require-coverage 0.98")
