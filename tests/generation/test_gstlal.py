"""Banks for GstLAL and SGNL, against the waveforms and programs of both."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pycbc.psd
import pytest
from commands import NOISE, ROOT, in_gstlal, run
from pycbc.types import FrequencySeries
from reference import problem, pycbc_match, search_fitting_factors, uniform_signals, write_psd_xml

import pycbc_diffbank as diffbank
from pycbc_diffbank.io.ligolw import read_document
from pycbc_diffbank.problem.foreign import templates_of
from pycbc_diffbank.waveforms.interface import Bins

REGION = f"--min-mass1 6.1 --max-mass1 6.6 --min-mass2 3.9 --max-mass2 4.3 {NOISE} --min-match 0.97"
BANK = f"{REGION} --f-low 30 --f-upper 1024"
SECONDS, RATE = 16, 8192  # at less, pycbc.filter.match falls short between its samples
# It runs on the pipeline's own Python.
MAKE_TEMPLATES = f"""
import importlib, sys, types
import numpy as np
make = importlib.import_module(sys.argv[1] + ".cbc_template_fir").generate_template
plane = dict(spin1x=0.0, spin1y=0.0, spin2x=0.0, spin2y=0.0)
names = "mass1", "mass2", "spin1z", "spin2z"
rows = [types.SimpleNamespace(**plane, **dict(zip(names, row))) for row in np.load("rows.npy")]
np.save("made.npy", [make(row, sys.argv[2], {RATE}, {SECONDS}, 30, 1024).data.data for row in rows])
"""
PIPELINES = ["sgnl", pytest.param("gstlal", marks=pytest.mark.gstlal)]


def their_waveforms(pipeline, approximant, table):
    names = "mass1", "mass2", "spin1z", "spin2z"
    np.save("rows.npy", np.column_stack([table[name] for name in names]))
    Path("make.py").write_text(MAKE_TEMPLATES)
    if pipeline == "sgnl":
        pytest.importorskip("sgnl")
        run(sys.executable, "make.py sgnl", approximant)
    else:
        run("env python make.py gstlal", approximant, env=in_gstlal())
    return [FrequencySeries(strain, 1 / SECONDS) for strain in np.load("made.npy")]


@pytest.mark.parametrize(
    ("pipeline", "approximant"),
    [("sgnl", "IMRPhenomD"), ("sgnl", "TaylorF2"), ("sgnl", "TaylorT4")]
    + [
        pytest.param("gstlal", name, marks=pytest.mark.gstlal)
        for name in ("TaylorF2", "TaylorF2RedSpin", "IMRPhenomC", "TaylorT4", "EOBNRv2")
    ],
)
def test_we_place_with_the_waveforms_that_are_filtered(pipeline, approximant):
    spin = 0.0 if approximant in ("TaylorT4", "EOBNRv2") else 0.3
    weight = 2 if approximant == "EOBNRv2" else 1  # its ringdown must lie within the band
    rows = {
        "mass1": weight * np.array([8.0, 14]),
        "mass2": weight * np.array([6.0, 9]),
        "spin1z": np.array([spin, -spin]),
    }
    task = problem(approximant=approximant, f_low=30, f_upper=1024, search="gstlal")
    bank = diffbank.Bank(rows | {"f_lower": np.full(2, 45.0), "f_final": np.full(2, 200.0)})
    bins = Bins(1 / SECONDS, np.arange(30 * SECONDS, 1024 * SECONDS + 1))
    made = their_waveforms(pipeline, approximant, bank.columns)
    for table in (templates_of(bank, task), dict(diffbank.Bank(rows).columns)):  # read, and placed
        for strain, theirs in zip(task.waveforms.strains(table, bins), made):
            placed = FrequencySeries(np.pad(strain, (30 * SECONDS, 0)), 1 / SECONDS)
            placed.resize(len(theirs))
            assert pycbc_match(placed, theirs, 30, 1024, 1 / SECONDS) > 0.999


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_the_pipelines_own_templates_cover_the_region(command, pipeline):
    command("generate", BANK, "--search gstlal -O bank.xml.gz")
    templates = their_waveforms(pipeline, "TaylorF2", diffbank.read_bank("bank.xml.gz").columns)
    region = diffbank.Region(mass1=(6.1, 6.6), mass2=(3.9, 4.3))
    signals = their_waveforms(pipeline, "TaylorF2", uniform_signals(region, 60, 0, 0.3))
    factors = search_fitting_factors(templates, signals, 30, 1024, 1 / SECONDS, 0.97)
    assert (factors < 0.97).sum() <= 1 and factors.min() > 0.96


@pytest.mark.quick
def test_a_bank_says_which_search_it_is_for(command):
    notes = command("generate", BANK, "-O pycbc.xml.gz").err
    assert "past the ISCO" in notes and "--search gstlal" in notes
    command("verify", "--bank-file pycbc.xml.gz --require-coverage 0.99")
    command("verify", "--bank-file pycbc.xml.gz --require-coverage 0.99 --search gstlal", status=3)
    printed = command("generate", BANK, "--search gstlal -O gstlal.xml.gz").out
    assert "--approximant 0:1000:TaylorF2 --f-low 30 --f-final 1024" in printed
    command("verify", "--bank-file gstlal.xml.gz --require-coverage 0.99 --output-json found.json")
    assert json.loads(Path("found.json").read_text())["problem"]["search"] == "gstlal"
    assert "GstLAL" not in command("generate", BANK, "--f-upper 256 -O short.xml.gz").err


def test_the_splitters_rules_are_printed_and_their_cost_is_measured(command):
    rules = "--approximant 'TaylorF2:mchirp<4.4' IMRPhenomD"
    result = command("generate", BANK, rules, "--search gstlal -O bank.xml.gz")
    assert "cannot filter IMRPhenomD, though SGNL can" in result.err
    assert "0:4.4:TaylorF2 --approximant 4.4:1000:SEOBNRv4_ROM" in result.out
    assert "0:4.4:TaylorF2 --approximant 4.4:1000:IMRPhenomD" in result.out
    line = "--bank-file bank.xml.gz --num-signals 300 --output-json found.json --approximant"
    assert "costs 0.00%" in command("verify", line, "0:4.4:TaylorF2 4.4:9:IMRPhenomD").out
    command("verify", line, "0:4.4:TaylorF2 --approximant 4.4:9:TaylorF2")
    found = json.loads(Path("found.json").read_text())
    assert found["volume_kept"] < found["as_placed"]["volume_kept"] - 0.005


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--parameter lambda1 0 100", "lambda1"),
        ("--parameter f_lower 40 40", "f_lower"),
        ("--pn-order threePN", "phase_order"),
        ("--keep-snr 0.995", "--keep-snr"),
        ("--approximant ChirpTime2PN", "JaxChirpTime2PN"),
        ("--approximant 'TaylorF2:mtotal<10.5' IMRPhenomC", "mtotal<10.5"),
    ],
)
def test_what_gstlal_cannot_honour_is_refused(refused, options, cause):
    assert cause in refused("generate", BANK, options, "--search gstlal -O bank.xml.gz")


@pytest.mark.gstlal
def test_gstlal_recovers_an_injection(command):
    environment = in_gstlal()
    psd = np.maximum(pycbc.psd.aLIGOZeroDetHighPower(2050, 1, 9).numpy()[:-1], 1e-48)
    psd[:9] = psd[9]
    write_psd_xml("psd.xml.gz", H1=(0, psd), L1=(0, psd))
    printed = command("generate", BANK, "--search gstlal -O bank.xml.gz").out
    run("env", re.search("gstlal_inspiral_bank_splitter.*", printed)[0], env=environment)
    sources = uniform_signals(diffbank.Region(mass1=(6.1, 6.6), mass2=(3.9, 4.3)), 2000, 0)
    np.save("sources.npy", np.rec.fromarrays(sources.values(), names=list(sources)))
    command("mass_model", "--bank-file bank.xml.gz --population sources.npy --output-file model.h5")
    isolated = run("sh -c 'unshare --map-root-user --net true; echo $?'").stdout == "0\n"
    script = ROOT / "examples/search/gstlal.sh"
    run(
        "bash",
        script,
        "bank.xml.gz model.h5 psd.xml.gz 6.3 4.1",
        env=environment,
        status=0 if isolated else 3,
    )
    assert Path("H1L1-PRIOR-0-0.xml.gz").exists()
    if isolated:
        wanted = {"coinc_inspiral": ("snr", "end_time", "mchirp")}
        table = next(
            read_document("candidates.xml.gz", 2**30, wanted).descendants("Table", "coinc_inspiral")
        ).columns
        loudest = table["snr"].argmax()
        assert abs(table["end_time"][loudest] - 1000000180) <= 1
        assert table["mchirp"][loudest] == pytest.approx(4.404, abs=0.05)
        assert table["snr"][loudest] > 20
