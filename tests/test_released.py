"""What each release offered is still there. Additions pass; losses fail."""

import ast
import importlib
import inspect
import json
import shutil
import tomllib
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

NAMES = tomllib.loads((ROOT / "tests/data/documented_names.toml").read_text())
TWO_MODELS = "--config-file two_models.ini"


@pytest.mark.quick
def test_type_checkers_see_every_public_name():
    tree = ast.parse(Path(diffbank.__file__).read_text())
    explicit = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)}
    assert explicit - {None} == set(diffbank.__all__)


@pytest.mark.quick
def test_public_names_and_their_parameters():
    assert {name.partition(".")[0] for name in NAMES["python"]} == {*diffbank.__all__} - {
        "__version__"
    }
    for name, listed in NAMES["python"].items():
        found = reduce(getattr, name.split("."), diffbank)
        if name.endswith("Error"):
            assert issubclass(found, Exception)
            continue
        now = {key: x for key, x in inspect.signature(found).parameters.items() if key != "self"}
        positional, named = listed.partition("*")[0].split(), set(listed.split()) - {"*"}
        assert list(now)[: len(positional)] == positional and named <= now.keys(), name
        assert all(now[key].default is not inspect.Parameter.empty for key in now.keys() - named)


@pytest.mark.quick
def test_problems_and_regions_show_only_their_documented_members():
    for kind, methods in ((diffbank.Problem, set()), (diffbank.Region, {"contains"})):
        public = {name for name in dir(kind) if not name.startswith("_")}
        assert public - set(NAMES["python"][kind.__name__].split()) == methods


@pytest.mark.quick
@pytest.mark.parametrize("program", NAMES["flags"])
def test_flags(program):
    assert shutil.which(f"pycbc_diffbank_{program}")
    options = importlib.import_module(f"pycbc_diffbank.cli.{program}").parser().options
    assert set(NAMES["flags"][program].split()) <= options.keys()


@pytest.mark.parametrize("group", NAMES["entry_points"])
def test_entry_points(group):
    installed = entry_points(group=group)
    assert all(callable(installed[name].load()) for name in NAMES["entry_points"][group].split())


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in {prefix + name} | keys(item, f"{prefix}{name}/")}


@pytest.mark.quick
def test_keys_of_reports_and_provenance(command, small):
    command("verify", "--bank-file bank.hdf --num-signals 50 --output-json v --output-hdf v.hdf")
    command(
        "compare", SMALL, "--no-sbank --placement random --num-signals 50 --output-json compared"
    )
    with h5py.File("v.hdf") as file:
        found = {
            "provenance": keys(dict(read_bank("bank.hdf").provenance)),
            "verify": keys(json.loads(Path("v").read_text())),
            "compare": keys(json.loads(Path("compared").read_text())),
            "verify_hdf": set(file),
        }
    for kind, listed in NAMES["keys"].items():
        assert set(listed.split()) <= found[kind], kind


@pytest.fixture
def release_1_2():
    """tests/data/release_1.2 holds files as that release wrote them."""
    shutil.copytree(ROOT / "tests/data/release_1.2", ".", dirs_exist_ok=True)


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
        command(
            "verify",
            "--bank-file",
            name,
            "--num-signals 500 --require-coverage 0.98 --output-json found.json",
        )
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


@pytest.mark.parametrize("name", ["prior.hdf", "precessing.hdf"])
def test_banks_of_release_1_2_open_and_know_their_problem(release_1_2, command, name):
    bank = read_bank(name)
    with h5py.File(name) as file:
        for column in set(file) - {"approximant", "template_hash"}:
            assert np.array_equal(bank[column], file[column]), column
    command("verify", "--bank-file", name, "--num-signals 200 --require-coverage 0.95")


def test_shards_of_release_1_2_merge(release_1_2, command):
    command("merge", "shard0.hdf shard1.hdf --output-file merged.hdf")
    for shard in range(2):
        assert stored_templates(f"shard{shard}.hdf", ["IMRPhenomD"]) < templates("merged.hdf")
    command("verify", "--bank-file merged.hdf --require-coverage 0.98")


def test_an_unfinished_budget_of_release_1_2_resumes(release_1_2, command):
    options = "--config-file budget.ini --checkpoint-file unfinished_budget.checkpoint -O bank.hdf"
    assert "1 of 2 slabs are done" in command("generate", options).err
    assert len(read_bank("bank.hdf")) == 250
    command("verify", "--bank-file bank.hdf --require-coverage 0.99")


@pytest.fixture
def release_1_3():
    """tests/data/release_1.3 holds files as that release wrote them."""
    shutil.copytree(ROOT / "tests/data/release_1.3", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "options"),
    [("sky.hdf", ""), ("gstlal.xml.gz", ""), ("own_model.hdf", "--approximant model.py:model")],
)
def test_banks_of_release_1_3_open_and_know_their_problem(release_1_3, command, name, options):
    assert len(read_bank(name)) == len(TemplateBank(name).table)
    command("verify", "--bank-file", name, options, "--num-signals 200 --require-coverage 0.9")


def test_shards_of_release_1_3_merge(release_1_3, command):
    command("merge", "shard0.hdf shard1.hdf --output-file merged.hdf")
    for shard in range(2):
        assert stored_templates(f"shard{shard}.hdf", ["IMRPhenomD"]) < templates("merged.hdf")
    command("verify", "--bank-file merged.hdf --require-coverage 0.98")


@pytest.mark.parametrize("name", ["spinning", "inclined"])
def test_an_unfinished_slab_of_release_1_3_resumes(release_1_3, command, name):
    options = f"--config-file {name}.ini --n-eff 200 --checkpoint-file unfinished_{name}.checkpoint"
    assert "Resuming" in command("generate", options, "-O bank.hdf").err
    command("verify", "--bank-file bank.hdf --num-signals 300 --require-coverage 0.97")


@pytest.fixture
def release_1_4():
    """tests/data/release_1.4 holds files as that release wrote them, in another folder."""
    shutil.copytree(ROOT / "tests/data/release_1.4", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "source"),
    [("split.hdf", "psd.txt"), ("missed.hdf", "missed.txt"), ("population.hdf", "sources.txt")],
)
def test_a_bank_that_holds_only_paths_uses_them_while_they_agree(
    release_1_4, command, refused, name, source
):
    line = "--bank-file", name, "--num-signals 300"
    command("verify", *line, "--require-coverage 0.97")
    command("generate", "--seed-bank", name, "-O refreshed.hdf")
    lines = Path(source).read_text().splitlines(keepends=True)
    Path(source).write_text("".join(lines[::2]))
    assert source in refused("verify", *line)
    command("verify", "--bank-file refreshed.hdf --num-signals 300 --require-coverage 0.97")


def test_sub_banks_of_release_1_4_are_known_as_a_set(release_1_4, command):
    assert "one of" in command("verify", "--bank-file split1.hdf --num-signals 50").out
    command("generate", "--seed-bank split.hdf --min-match 0.98 --split 3 -O finer.hdf")
    for number in range(2):
        assert templates(f"finer{number}.hdf") == templates(f"split{number}.hdf")
    Path("split1.hdf").unlink()
    assert "split1.hdf" in command("verify", "--bank-file split.hdf --num-signals 50", status=3).out


def test_shards_of_release_1_4_merge(release_1_4, command):
    for name in ("psd.txt", "sources.txt"):
        Path(name).unlink()
    command("merge", "shard0.hdf shard1.hdf -O merged.hdf")
    assert len(read_bank("merged.hdf")) == 60 and templates("missed.hdf") < templates("merged.hdf")
    command("verify", "--bank-file merged.hdf --num-signals 300 --require-coverage 0.97")


def test_a_checkpoint_of_two_regions_of_release_1_4_resumes(release_1_4, command):
    options = "--config-file options.ini --min-mass1 25 --max-mass1 30 --min-match 0.98"
    seed = "--seed-bank split.hdf --prune-seed --checkpoint-file two_regions.checkpoint"
    assert "Resuming" in command("generate", options, seed, "-O bank.hdf").err
    command("verify", "--bank-file bank.hdf --num-signals 300 --require-coverage 0.97")


def test_checkpoints_and_shards_of_format_2_open(command):
    shutil.copytree(ROOT / "tests/data/format_2", ".", dirs_exist_ok=True)
    stored = stored_templates("finished.checkpoint", ["IMRPhenomD"])
    options = "--config-file options.ini --checkpoint-file finished.checkpoint -O resumed.hdf"
    assert "Resuming" in command("generate", options).err
    assert stored == templates("resumed.hdf")
    command("merge", "shard0.hdf shard1.hdf -O merged.hdf")
    command("verify", "--bank-file merged.hdf --num-signals 300 --require-coverage 0.97")


def test_a_budget_and_the_weights_of_release_1_5_hold(command):
    shutil.copytree(ROOT / "tests/data/release_1.5", ".", dirs_exist_ok=True)
    weights = "--weights signal.hdf template.hdf model.h5"
    command("verify", "--bank-file bank.hdf --num-signals 300 --require-coverage 0.97", weights)
    command("generate", "--seed-bank bank.hdf --max-mass1 26 --prune-seed -O wider.hdf")
    assert len(read_bank("wider.hdf")) == len(read_bank("bank.hdf")) == 30
