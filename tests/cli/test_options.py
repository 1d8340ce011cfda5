"""Other programs' command lines, .ini files, and what is refused."""

import argparse
import re
import sys
from pathlib import Path

import numpy as np
import pycbc.psd
import pytest
from commands import BAND, MASSES, NOISE, SMALL, parsed, requested, run
from igwn_ligolw import lsctables, utils

import pycbc_diffbank as diffbank
from pycbc_diffbank import Region, read_bank
from pycbc_diffbank.cli import compare, generate, mass_model, merge, verify

SBANK = "--approximant IMRPhenomD --aligned-spin --flow 20 --mass1-min 15 --mass1-max 25"
INI = """
[tmpltbank]
min-mass1 = 4 ; solar masses
max-mass1 = ${limits|heaviest}
min-mass2 = 4
max-mass2 : 6
f-low = 40
f-upper = 512
min-match = 0.97
approximant = 'TaylorF2:mtotal<9'
    'IMRPhenomD:else'
psd-model = aLIGOZeroDetHighPower
verbose =
[limits]
heaviest = 6
"""
INI_AS_FLAGS = f"{SMALL} --approximant 'TaylorF2:mtotal<9' 'IMRPhenomD:else'"


@pytest.mark.parametrize("module", [generate, verify, compare, merge, mass_model])
def test_help_is_short_and_imports_nothing_heavy(module):
    text = run(module.NAME, "--help").stdout
    assert text.startswith(f"usage: {module.NAME}") and text.count("\n") < 120
    imports = run(sys.executable, "-X importtime -m", module.__name__, "--help").stderr
    assert not re.search(r"\| +(numpy|jax|pycbc|h5py)$", imports, re.MULTILINE)
    assert diffbank.__version__ in run(module.NAME, "--version").stdout


@pytest.mark.parametrize("module", [generate, verify, compare, merge, mass_model])
def test_help_opens_with_a_command_that_parses(module):
    example = module.parser().format_help().split("A first run:")[1].split("\n\n")[0]
    program, *words = example.replace("\\", "").split()
    assert program == module.NAME and module.parser().parse_args(words).given


@pytest.mark.parametrize(
    "program", ["sbank", "pycbc_geom_nonspinbank", "pycbc_aligned_stoch_bank", "pycbc_brute_bank"]
)
def test_every_option_of_the_other_tools_is_known(program):
    text = run(program, "--help").stdout.partition("Options for obtaining h(t)")
    theirs = re.findall(
        r"(?m)^ +(?:-\w(?: \w+)?, )?(--[a-z][\w-]+)(?:[ =][A-Z{[]|$|  )",
        text[0] + text[2].partition("Ethinca metric options")[2],
    )
    assert len(theirs) > 30
    assert set(theirs) - set(generate.parser().options) == set()


def test_every_option_of_pycbc_psd_is_known():
    theirs = argparse.ArgumentParser()
    pycbc.psd.insert_psd_option_group(theirs)
    assert set(theirs._option_string_actions) <= set(generate.parser().options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", {"spin1z": (-1, 1), "spin2z": (-1, 1)}),
        ("--spin1-min 0 --spin1-max 0.5", {"spin1z": (0, 0.5), "spin2z": (0, 0.5)}),
        ("--spin1-max 0.5 --spin2-min -1e-1", {"spin1z": (-1, 0.5), "spin2z": (-0.1, 0.5)}),
        (
            "--mass2-min 5 --mtotal-max 40 --mratio-max 3 --mchirp-min 9 "
            "--spin1-min 0 --spin1-max 0",
            {
                "mass2": (5, 25),
                "total_mass": (0, 40),
                "mass_ratio": (1, 3),
                "chirp_mass": (9, np.inf),
                "spin1z": (0, 0),
                "spin2z": (0, 0),
            },
        ),
    ],
)
def test_sbanks_defaults(options, expected):
    task = parsed(SBANK, options, "--fhigh-max 900")
    assert task.region == Region(**{"mass1": (15, 25), "mass2": (15, 25)} | expected)
    assert (task.f_upper, task.asked.min_match) == (1024, 0.95)
    assert "aLIGOZeroDetHighPower" in task.spectrum.name


def test_a_body_at_the_boundary_is_a_star_to_sbank_and_a_hole_to_pycbc():
    spinning = {"mass1": np.array([2.0]), "mass2": np.array([1.0]), "spin1z": np.array([0.5])}
    common = f"{BAND} {NOISE} --ns-bh-boundary-mass 2"
    assert not parsed(
        common,
        "--mass1-min 1 --mass1-max 5 --ns-spin-min -0.05 --ns-spin-max 0.05",
        "--bh-spin-min 0 --bh-spin-max 0.9",
    ).region.contains(spinning, 0)
    assert parsed(
        common,
        "--min-mass1 1 --max-mass1 5 --min-mass2 1 --max-mass2 5",
        "--max-ns-spin-mag 0.05 --max-bh-spin-mag 0.9",
    ).region.contains(spinning, 0)


def test_an_sbank_command_line(command):
    notes = command(
        "generate",
        SBANK,
        "--spin1-min 0.0 --spin1-max 0.5 --match-min 0.97 --seed 3",
        "--noise-model aLIGOZeroDetHighPower --convergence-threshold 500",
        "--cache-waveforms --optimize-flow 0.995 --flow-column alpha1",
        "--output-filename bank.xml.gz --verbose",
    ).err
    assert (
        "spin2z spans 0 to 0.5" in notes and "--convergence-threshold, --cache-waveforms" in notes
    )
    table = lsctables.SnglInspiralTable.get_table(utils.load_filename("bank.xml.gz"))
    assert all(row.alpha1 == row.alpha6 > 20 for row in table)


@pytest.mark.parametrize(
    ("options", "model", "spins"),
    [
        (
            "--pn-order threePointFivePN --max-ns-spin-mag 0.05 --max-bh-spin-mag 0.4 --nsbh-flag "
            "--num-seeds 2000000 --vary-fupper --filter-cutoff SchwarzISCO",
            "TaylorF2",
            (0.4, 0.05),
        ),
        ("--pn-order twoPN --f-low-column alpha6 --output-f-final", "ChirpTime2PN", (0, 0)),
    ],
    ids=["pycbc_aligned_stoch_bank", "pycbc_geom_nonspinbank"],
)
def test_a_pycbc_command_line(options, model, spins):
    request = requested(
        SMALL.replace("--approximant TaylorF2", ""),
        options,
        "--f0 60 --delta-f 0.1 --random-seed 1",
    )
    (target,) = request.targets
    assert (target.problem.approximant, request.random_seed) == ([model], 1)
    assert target.ends_with_band == ("--output-f-final" in options)
    for name, limit in zip(("spin1z", "spin2z"), spins):
        assert (getattr(target.problem.region, name) or (0, 0)) == (-limit, limit)


@pytest.mark.quick
@pytest.mark.parametrize(
    "content",
    [
        INI.encode(),
        b"\xef\xbb\xbf" + INI.replace("\n", "\r\n").encode(),
        INI.encode("utf-16"),
        INI.replace("\nm", "\n   m").replace("f-low", "F_LOW").encode(),
    ],
)
def test_a_config_file_equals_the_flags(content):
    Path("bank.ini").write_bytes(content)
    assert parsed("--config-file bank.ini").record() == parsed(INI_AS_FLAGS).record()


def test_flags_override_the_config_file():
    Path("bank.ini").write_text(INI)
    task = parsed("--config-file bank.ini --flow 35 --psd-model AdvVirgo")
    assert (task.f_low, task.spectrum.name) == (35, "the noise model AdvVirgo")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (INI.replace("f-upper", "f-uper"), "'f-uper', which is not an option"),
        (INI.replace("= 40", "= forty"), "In bank.ini: argument --f-low"),
        (INI.replace("verbose =", "f-low = 30"), "already exists"),
        (INI.replace("heaviest = 6", "heaviest = ${limits|heaviest}"), "nests deeper"),
        ("f-low = 40", "not a valid .ini file"),
        ("#" * 2**21, "more than 1 MiB"),
    ],
    ids=range(6),
)
def test_a_bad_config_file(refused, content, cause):
    Path("bank.ini").write_text(content)
    assert cause in refused("generate", "--config-file bank.ini --output-file bank.hdf")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--min-mass1 7", "mass1 is reversed"),
        ("--min-total-mass 13", "region is empty"),
        ("--max-mass2 7", "Body 1 is the heavier"),
        ("--min-mass2 -1", "positive"),
        ("--min-mass-ratio 0.5", "at least 1"),
        ("--max-eta 0.3", "(0, 0.25]"),
        ("--max-spin1z 1.2", "between -1 and 1"),
        ("--max-ns-spin-mag 0.05", "holds black holes"),
        ("--max-mass1 nan", "not a number"),
        ("--min-match nan", "minimal match is nan"),
        ("--min-match 97", "write 0.97"),
        ("--min-match 0.97:mtotal<9", "VALUE:else"),
        ("--coverage 1", "coverage is 1"),
        ("--f-upper 30", "f_low < f_upper"),
        ("--max-mass1 200", "not above f_low"),
        ("--approximant IMRPhenomD --min-mass2 0.001", "holds for mass_ratio"),
        ("--approximant TaylorF2Ecc --parameter eccentricity 0 0.8", "holds for eccentricity"),
        ("--approximant IMRPhenomDD", "did you mean IMRPhenomD"),
        ("--approximant missing.py:model", "does not exist"),
        ("--approximant ChirpTime2PN --max-spin1z 0.1", "no parameter spin1z"),
        ("--parameter lambda3 0 1", "no parameter lambda3"),
        ("--parameter lambda1 0 100 --output-file bank.hdf bank.xml", "would lose lambda1"),
        ("--parameter dquad_mon1 0 10 --placement random", "no effect on the waveform"),
        ("--min-duration 1000", "cuts on duration"),
        ("--keep-snr 0.9", "counts against the minimal match"),
        ("--psd-model aLIGOZeroDetHiPower", "did you mean aLIGOZeroDetHighPower"),
        ("--psd-estimation median", "--psd-estimation is not supported"),
        ("--remnant-mass-threshold 0", "leave next to nothing"),
        ("--constraint mtotal+1", "not a comparison"),
        ("--worst-match 95", "worst match is 95"),
        ("--num-templates 500 --placement random", "need the cover placement"),
        ("--pn-order onPN", "did you mean onePN"),
        ("--parameter lamda1 0 100", "did you mean lambda1"),
        ("--constraint 'mchrip < 5'", "did you mean mchirp"),
        ("--approximant IMRPhenomd", "did you mean IMRPhenomD"),
        ("--psd-model aligozerodethighpower", "did you mean aLIGOZeroDetHighPower"),
        ("--min-mas1 3", "did you mean --min-mass1"),
        ("--parameter chi 0 1", "no search passes it"),
        ("--num-templates 20000000 -O bank.xml", "cannot hold 20,000,000"),
        ("--num-templates 20000000 -O bank.xml --dry-run", "cannot hold 20,000,000"),
        ("--tls-key key.pem", "tls://"),
        ("--min-mass1 0.01 --min-mass2 0.01 --f-low 10", "over the limit of 50,000,000"),
        ("--max-templates 10", "over the limit of 10"),
        ("--output-file bank.txt", "format of bank.txt is unknown"),
        ("--output-file missing/bank.hdf", "Cannot write missing/bank.hdf"),
        ("--output-file bank.hdf ./bank.hdf", "twice"),
        ("--shard 5/4", "I/N"),
        ("--nprocesses 0", "1 or more"),
        ("--prune-seed", "needs a seed bank"),
        ("--unheard-of", "--unheard-of"),
    ],
)
def test_refused_before_any_placing(refused, options, cause):
    assert cause in refused("generate", SMALL, "--output-file bank.hdf", options)
    assert list(Path().iterdir()) == []


def test_an_input_is_never_overwritten(command, refused, small):
    Path("link.hdf").symlink_to("bank.hdf")
    assert "also an input" in refused("generate", SMALL, "--seed-bank bank.hdf -O link.hdf")
    assert "also an input" in refused("verify", "--bank-file bank.hdf --output-hdf bank.hdf")


def test_missing_options_are_named(refused):
    assert "--min-mass1" in refused("generate", BAND, NOISE)
    assert "--psd-model" in refused("generate", MASSES, BAND)
    assert "--output-file" in refused("generate", SMALL)


@pytest.mark.quick
def test_dry_run_progress_and_summary(command):
    predicted = command("generate", SMALL, "--dry-run --output-file bank.hdf").out
    assert re.fullmatch(
        r"Predicted size: \d+ templates\n.*time: \d+ s.*\n.*memory: .* GB.*\n", predicted
    )
    assert list(Path().iterdir()) == []
    result = command("generate", SMALL, "--placement random --output-file bank.hdf")
    assert re.search(r"100%.* left, [\d,]+/1,000 points covered, \d+ templates", result.err)
    assert result.out.startswith(f"{len(read_bank('bank.hdf'))} templates")
    assert re.search(r"Coverage: 0\.\d+ \+/- 0\.\d+.*\nReference match: .*\nModel: ", result.out)
