import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import BAND, MASSES, NOISE, SMALL, run
from reference import SPINS, lal_fitting_factors, problem, uniform_signals

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import take

INSPINJ = (
    "lalapps_inspinj --output injections.xml --seed 1 --f-lower 30 --gps-start-time 1000000000 "
    "--gps-end-time 1000000200 --time-step 10 --t-distr fixed --l-distr random --i-distr "
    "uniform --d-distr uniform --min-distance 1000 --max-distance 2000 --m-distr componentMass "
    "--min-mass1 {0} --max-mass1 {1} --min-mass2 {0} --max-mass2 {1} --min-mtotal 1 "
    "--max-mtotal 1000 --enable-spin --min-spin1 0 --max-spin1 0.5 --min-spin2 0 "
    "--max-spin2 0.5"
)


@pytest.mark.parametrize(
    ("template", "signal", "masses", "spins"),
    [
        ("TaylorF2", "IMRPhenomD", (5.7, 6), "--aligned"),
        ("IMRPhenomD", "IMRPhenomPv2", (18, 40), ""),
    ],
)
def test_fitting_factors_agree_with_banksim(command, template, signal, masses, spins):
    bank = diffbank.generate(
        problem(masses, region=SPINS, approximant=template, f_low=30, f_upper=1024, min_match=0.95)
    )
    diffbank.write_bank(bank, "bank.hdf")
    run(INSPINJ.format(*masses), spins, f"--waveform {signal}threePointFivePN")
    # banksim reads the match off at whole samples, so it needs a high rate to be exact.
    run(
        "pycbc_banksim --template-file bank.hdf --signal-file injections.xml",
        "--match-file matches.dat",
        f"--template-approximant {template} --signal-approximant {signal}",
        NOISE,
        "--template-start-frequency 30 --signal-start-frequency 30 --filter-sample-rate 8192",
        "--filter-low-frequency-cutoff 30 --filter-signal-length 8",
    )
    command(
        "verify",
        "--bank-file bank.hdf --injection-file injections.xml --f-upper 4096",
        NOISE,
        "--output-hdf results.hdf",
    )
    with h5py.File("results.hdf") as file:
        np.testing.assert_allclose(
            file["fitting_factor"], np.loadtxt("matches.dat", usecols=0), atol=2e-3
        )


def test_holes_are_measured_as_pycbc_measures_them():
    task = problem()
    whole = diffbank.generate(task)
    sparse = diffbank.Bank(take(whole.columns, slice(None, None, 5)))
    signals = uniform_signals(task.region, 25, 0)
    expected = lal_fitting_factors(sparse, signals, task, step=1 / 8, nyquist=4096)
    result = diffbank.verify(sparse, task, signals=signals)
    assert expected.min() < 0.85
    np.testing.assert_allclose(result.signals["fitting_factor"], expected, atol=2e-3)
    assert result.summary["volume_kept"] == pytest.approx(np.mean(expected**3), abs=2e-3)
    assert result.summary["worst_signals"][0]["mass1"] == signals["mass1"][expected.argmin()]


def test_a_bank_of_a_model_that_only_lalsuite_has():
    task = problem((15, 30), approximant="IMRPhenomD", f_low=25)
    columns = dict(diffbank.generate(task).columns)
    bank = diffbank.Bank(columns | {"approximant": np.full(len(columns["mass1"]), "IMRPhenomB")})
    signals = uniform_signals(task.region, 10, 0)
    np.testing.assert_allclose(
        diffbank.verify(bank, task, signals=signals).signals["fitting_factor"],
        lal_fitting_factors(bank, signals, task, "IMRPhenomD", 1 / 8),
        atol=2e-3,
    )


def test_reports_and_exit_status(command, small):
    command("verify", "--bank-file bank.hdf --require-coverage 0.99")
    columns = diffbank.read_bank("bank.hdf").columns
    spoiled = take(columns, [0, 0, *range(1, len(columns["mass1"]) // 2)])
    spoiled["mass1"][-1] = 9
    name = "<script>$_$.hdf"
    diffbank.write_bank(diffbank.Bank(spoiled), name)
    output = command(
        "verify",
        "--bank-file",
        f"'{name}'",
        SMALL,
        "--require-coverage 0.9",
        "--num-signals 200 --output-json r.json --output-html r.html",
        status=3,
    ).out
    assert output.startswith("FAILED")
    report = json.loads(Path("r.json").read_text())
    assert (report["format_version"], report["passed"], report["signals"]) == (1, False, 600)
    assert (report["duplicate_rows"], report["outside_rows"]) == ([1], [len(spoiled["mass1"]) - 1])
    lightest, *_, heaviest = report["families"]["uniform"]["by_chirp_mass"]
    assert lightest["coverage"] > 0.9 and heaviest["coverage"] == 0
    page = Path("r.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert page.index("FAILED") < page.index("<img")
    assert [source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == [
        "data:image/png;"
    ] * 5


def test_hdf_injections_with_the_lighter_body_first(command):
    command("generate", SMALL, "--min-spin1z 0 --max-spin1z 0.8 --output-file bank.hdf")
    with h5py.File("injections.hdf", "w") as file:
        file.update({"mass1": [4.2, 4.4], "mass2": [5.9, 5.0], "spin2z": [0.7, 0.8]})
        file.attrs["approximant"] = "TaylorF2"
    command(
        "verify",
        "--bank-file bank.hdf --injection-file injections.hdf --require-coverage 1",
        "--min-match 0.955",
    )


def test_an_empty_bank_covers_nothing(command):
    diffbank.write_bank(diffbank.Bank({"mass1": np.empty(0), "mass2": np.empty(0)}), "bank.hdf")
    command(
        "verify",
        "--bank-file bank.hdf",
        SMALL,
        "--require-coverage 0.01 --output-html r.html",
        status=3,
    )


def test_bad_requests(command, refused, small):
    assert "'Nonsense'" in refused("verify", "--bank-file bank.hdf --signal-approximant Nonsense")
    Path("none.xml").write_text("<LIGO_LW/>")
    assert "no injections" in refused("verify", "--bank-file bank.hdf --injection-file none.xml")
    assert "Cannot read missing.hdf" in refused("verify", "--bank-file missing.hdf", MASSES, BAND)


@pytest.mark.quick
def test_a_sample_too_small_to_establish_the_coverage_is_refused(command, refused, small):
    # 0.9999 ** n falls to 0.05 at n = 29,956.
    assert "29,956" in refused(
        "verify", "--bank-file bank.hdf --num-signals 20 --require-coverage 0.9999"
    )
    assert command("verify", "--bank-file bank.hdf --num-signals 20").out.startswith("UNDECIDED")
    command("verify", "--bank-file bank.hdf --output-html page.html")
    assert re.search(
        r'<body>\s*<p class="verdict passed">PASSED[^<]* weakest at', Path("page.html").read_text()
    )


def test_a_slow_signal_is_made_once(monkeypatch):
    from pycbc_diffbank.waveforms.approximant import Approximant

    made, make = [], Approximant._time_series
    monkeypatch.setattr(Approximant, "_time_series", lambda *row: made.append(row) or make(*row))
    task = problem((9, 10))
    bank = diffbank.generate(task)
    diffbank.verify(bank, task, signals=["uniform"], count=3, signal_approximant="TaylorT4")
    assert len(made) == 3
