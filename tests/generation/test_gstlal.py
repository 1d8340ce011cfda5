"""Banks for GstLAL and SGNL, against the waveforms and programs of both."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pycbc.psd
import pytest
import scipy.fft
from commands import NOISE, ROOT, in_gstlal, run
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.waveform import fd_approximants
from reference import (
    lal_waveform,
    prepared,
    rows,
    uniform_signals,
    write_psd_xml,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.ligolw import read_document
from pycbc_diffbank.core.parameters import MASSES_AND_SPINS
from pycbc_diffbank.matching.reference import Reference
from pycbc_diffbank.searches.gstlal import pipeline_band
from pycbc_diffbank.searches.rows import signals_of, templates_of

REGION = f"--min-mass1 6.1 --max-mass1 6.6 --min-mass2 3.9 --max-mass2 4.3 {NOISE} --min-match 0.97"
BANK = f"{REGION} --approximant TaylorF2 --f-low 30 --f-upper 1024"
SECONDS = 32
# It runs on the pipeline's own Python, and saves the filters as frequency series.
MAKE_FILTERS = f"""
import importlib, sys, types
import lal, numpy as np
fir = importlib.import_module(sys.argv[1] + ".cbc_template_fir")
templates = importlib.import_module(sys.argv[1] + ".templates")
approximant, f_final, rate = sys.argv[2], float(sys.argv[3]), int(sys.argv[4])
plane = dict(spin1x=0.0, spin1y=0.0, spin2x=0.0, spin2y=0.0)
names = "mass1", "mass2", "spin1z", "spin2z", "mchirp"
rows = [types.SimpleNamespace(**plane, **dict(zip(names, row))) for row in np.load("rows.npy")]
psd = lal.CreateREAL8FrequencySeries("psd", 0, 0, 0.25, "strain^2 s", 2 * rate + 1)
psd.data.data = np.load("psd.npy")[: 2 * rate + 1]
slices = templates.time_slices(rows, flow=30, fhigh=f_final, sample_rate=rate)
space = fir.templates_workspace(rows, approximant, psd, 30, slices, None, f_final)
made = [space.make_whitened_template(row)[0].copy() for row in rows]
np.save("made.npy", np.fft.fft(made, {SECONDS} * rate))
"""
PIPELINES = ["sgnl", pytest.param("gstlal", marks=pytest.mark.gstlal)]


def design_psd(step, length):
    psd = pycbc.psd.aLIGOZeroDetHighPower(length + 1, step, 9).numpy()[:-1]
    return np.where(psd > 0, psd, psd.max())


def their_filters(pipeline, approximant, table, f_final=1024, rate=2048):
    columns = diffbank.Bank(table).columns
    chirp = mchirp_from_mass1_mass2(columns["mass1"], columns["mass2"])
    np.save("rows.npy", np.column_stack([*(columns[name] for name in MASSES_AND_SPINS), chirp]))
    np.save("psd.npy", design_psd(0.25, 8193))
    Path("make.py").write_text(MAKE_FILTERS)
    arguments = pipeline, approximant, f_final, rate
    if pipeline == "sgnl":
        pytest.importorskip("sgnl")
        run(sys.executable, "make.py", *arguments)
    else:
        run("env python make.py", *arguments, env=in_gstlal())
    filters = np.load("made.npy")
    filters[:, : 30 * SECONDS] = 0  # the match is that in the band; a real signal starts lower too
    return filters[:, : filters.shape[1] // 2] / np.linalg.norm(filters, axis=1, keepdims=True)


def best_match(point, approximant, filters, f_upper=1024):
    """Of PyCBC's signal with any of the filters."""
    size = filters.shape[1]
    signal = lal_waveform(point, 1 / SECONDS, size, approximant=approximant, f_lower=30).numpy()
    signal = signal / np.sqrt(design_psd(1 / SECONDS, size))
    signal[: 30 * SECONDS] = signal[f_upper * SECONDS :] = 0
    products = (filters.conj() * signal / np.linalg.norm(signal)).astype(np.complex64)
    near = np.argsort(-np.abs(scipy.fft.fft(products)).max(axis=1))[:4]
    return np.abs(scipy.fft.fft(products[near], 16 * size)).max()


@pytest.mark.parametrize(
    ("pipeline", "approximant"),
    [("sgnl", "IMRPhenomD"), ("sgnl", "TaylorF2"), ("sgnl", "TaylorT4")]
    + [
        pytest.param("gstlal", name, marks=pytest.mark.gstlal)
        for name in ("TaylorF2", "TaylorF2RedSpin", "IMRPhenomC", "TaylorT4", "EOBNRv2")
    ],
)
def test_the_reference_has_the_pipelines_own_filters(pipeline, approximant):
    spin = 0.0 if approximant in ("TaylorT4", "EOBNRv2") else 0.3
    weight = 3 if approximant == "EOBNRv2" else 1  # its ringdown must lie within the band
    table = {
        "mass1": weight * np.array([5.5, 8.0, 14]),
        "mass2": weight * np.array([4.5, 6.0, 9]),
        "spin1z": np.array([0, spin, -spin]),
    }
    task = prepared(approximant=approximant, f_low=30, f_upper=1024, search="gstlal")
    signal_model = approximant if approximant in fd_approximants() else "TaylorF2"
    filters = their_filters(pipeline, approximant, table)
    signals = signals_of(table | {"approximant": np.full(3, signal_model)}, task)
    bank = diffbank.Bank(table | {"f_lower": np.full(3, 45.0), "f_final": np.full(3, 200.0)})
    theirs = [best_match(row, signal_model, one[None]) for row, one in zip(rows(table), filters)]
    ours = Reference(task).matches(signals, templates_of(bank, task))
    np.testing.assert_allclose(ours, theirs, atol=0.001)


@pytest.mark.parametrize(
    ("approximant", "f_upper", "rate"),
    [("TaylorF2", 56, 128), ("TaylorF2", 64, 256), ("IMRPhenomD", 64, 128)],
)
def test_the_reference_has_the_filters_of_a_short_band(approximant, f_upper, rate):
    table = {"mass1": np.array([3.0]), "mass2": np.array([2.9]), "spin1z": np.zeros(1)}
    task = prepared((2.9, 3), f_low=30, f_upper=f_upper, search="gstlal", approximant=approximant)
    assert pipeline_band(task) == (f_upper, rate)
    filters = their_filters("sgnl", approximant, table, f_upper, rate)
    theirs = best_match(rows(table)[0], approximant, filters, f_upper)
    ours = Reference(task).matches(
        signals_of(table, task), templates_of(diffbank.Bank(table), task)
    )
    assert ours == pytest.approx([theirs], abs=0.003)


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_the_pipelines_own_filters_cover_pycbcs_signals(command, pipeline):
    command("generate", BANK, "--search gstlal -O bank.xml.gz")
    filters = their_filters(pipeline, "TaylorF2", diffbank.read_bank("bank.xml.gz").columns)
    signals = uniform_signals(diffbank.Region(mass1=(6.1, 6.6), mass2=(3.9, 4.3)), 60, 0, 0.3)
    factors = np.array([best_match(point, "TaylorF2", filters) for point in rows(signals)])
    assert (factors < 0.97).sum() <= 1 and factors.min() > 0.96


def test_a_cut_that_costs_too_much_is_refused_before_placing(refused):
    masses = "--min-mass1 13 --max-mass1 14 --min-mass2 8 --max-mass2 9"
    message = refused("generate", BANK, masses, "--search gstlal -O bank.xml.gz")
    assert "cuts" in message and "IMRPhenomD" in message


def test_the_printed_options_suit_the_svd_builder_whatever_the_band(command):
    pytest.importorskip("sgnl")
    write_psd_xml("psd.xml.gz", H1=(0, design_psd(1, 2049)))
    options = "--approximant IMRPhenomD --f-upper 800 --search gstlal -O bank.xml.gz"
    printed = command("generate", BANK, options).out
    run(re.search("sgnl-inspiral-bank-splitter.*", printed)[0], "--output-path split")
    run(
        "sgnl-inspiral-svd-bank --reference-psd psd.xml.gz --write-svd-bank svd.xml.gz",
        re.search(r"SVD builder (.*)\.", printed)[1],
        "--template-banks",
        min(Path("split").iterdir()),
    )
    assert Path("svd.xml.gz").stat().st_size


def test_a_bank_says_which_search_it_is_for(command):
    few = "--signals uniform --num-signals 300"
    notes = command("generate", BANK, "-O pycbc.xml.gz").err
    assert "past the ISCO" in notes and "--search gstlal" in notes
    command("verify", "--bank-file pycbc.xml.gz --require-coverage 0.99", few)
    command(
        "verify", "--bank-file pycbc.xml.gz --require-coverage 0.99 --search gstlal", few, status=3
    )
    printed = command("generate", BANK, "--search gstlal -O gstlal.xml.gz").out
    assert "--approximant 0:1000:TaylorF2 --f-low 30 --f-final 1024" in printed
    command(
        "verify", "--bank-file gstlal.xml.gz --require-coverage 0.99 --output-json found.json", few
    )
    assert json.loads(Path("found.json").read_text())["problem"]["search"] == "gstlal"
    assert "GstLAL" not in command("generate", BANK, "--f-upper 256 -O short.xml.gz").err


def test_each_model_is_split_by_itself_and_anothers_cost_is_measured(command, refused):
    rules = "--approximant 'TaylorF2:mchirp<4.4' IMRPhenomD"
    result = command("generate", BANK, rules, "--search gstlal -O bank.xml.gz")
    assert "cannot filter IMRPhenomD, though SGNL can" in result.err
    assert re.search("gstlal.*0:1000:SEOBNRv4_ROM.* bank_IMRPhenomD.xml.gz", result.out)
    for line in re.findall("sgnl-inspiral-bank-splitter.*", result.out):
        run(line, "--output-path split")
    whole, filtered = diffbank.read_bank("bank.xml.gz"), {}
    for path in Path("split").iterdir():
        wanted = {"sngl_inspiral": ("Gamma0", "mass1"), "process_params": ("param", "value")}
        document = read_document(path, 2**30, wanted)
        own, told = (next(document.descendants("Table", name)).columns for name in wanted)
        np.testing.assert_allclose(own["mass1"], whole["mass1"][own["Gamma0"].astype(int)], 1e-6)
        name = dict(zip(told["param"], told["value"]))["--approximant"]
        filtered |= dict.fromkeys(own["Gamma0"].astype(int).tolist(), name)
    chirp = mchirp_from_mass1_mass2(whole["mass1"], whole["mass2"])
    assert filtered == dict(enumerate(np.where(chirp < 4.4, "TaylorF2", "IMRPhenomD")))
    Path("other_TaylorF2.xml").write_text("")
    assert "no part of" in refused("generate", BANK, rules, "--search gstlal -O other.xml")
    assert "sub-bank" in command("verify", "--bank-file bank_TaylorF2.xml.gz --num-signals 20").out
    line = "--bank-file bank.xml.gz --signals uniform --num-signals 200 --output-json found.json"
    line += " --approximant"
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
    script = ROOT / "examples/search/gstlal.sh"  # It fails if it gets no network namespace.
    run("bash", script, "bank.xml.gz model.h5 psd.xml.gz 6.3 4.1", env=environment)
    wanted = {"coinc_inspiral": ("snr", "end_time", "mchirp")}
    document = read_document("candidates.xml.gz", 2**30, wanted)
    table = next(document.descendants("Table", "coinc_inspiral")).columns
    loudest = table["snr"].argmax()
    assert abs(table["end_time"][loudest] - 1000000180) <= 1
    assert table["mchirp"][loudest] == pytest.approx(4.404, abs=0.05)
    assert table["snr"][loudest] > 20
