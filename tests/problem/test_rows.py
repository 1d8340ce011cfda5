"""A row means what FilterBank makes of it."""

from pathlib import Path

import h5py
import numpy as np
import pycbc.waveform
import pytest
from commands import BAND, NOISE, SMALL, run
from pycbc.pnutils import f_SchwarzISCO
from pycbc.types import FrequencySeries
from pycbc.waveform import (
    FilterBank,
    LiveFilterBank,
    get_fd_waveform,
    get_waveform_filter_length_in_time,
)
from reference import (
    assert_covered,
    filtered,
    prepared,
    problem,
    pycbc_match,
    rows,
    search_fitting_factors,
    uniform_signals,
    with_columns,
)

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import PYCBC_PARAMETERS, take
from pycbc_diffbank.outputs.writing import keep_apart

LIGHT = {"mass1": (5.4, 5.6), "mass2": (4.4, 4.6), "f_low": 30, "f_upper": 1024}
HEAVY = {"mass1": (25, 30), "region": {"spin1z": (0, 0.3)}, "f_low": 25, "f_upper": 1024}
TIDES = {
    "mass1": (1.4, 1.401),
    "region": {"extra": {"lambda1": (0, 5000)}},
    "f_low": 60,
    "f_upper": 1024,
}
MODELS = {
    "TaylorF2": LIGHT,
    "TaylorF2, contact in the band": TIDES | {"f_upper": 2048},
    "TaylorF2Ecc": LIGHT | {"region": {"extra": {"eccentricity": (0, 0.1)}}},
    "TaylorF2, 2PN": LIGHT | {"region": {"extra": {"phase_order": (4, 4)}}},
    "ChirpTime2PN": LIGHT,
    "ReducedSpin2p5PN": LIGHT | {"region": {"spin1z": (0, 0.2)}},
    "IMRPhenomD": HEAVY,
    "IMRPhenomXAS": HEAVY,
    "IMRPhenomD_NRTidalv2": TIDES,
    "SPAtmplt": LIGHT,
}


@pytest.fixture(scope="module")
def light():
    return diffbank.generate(problem(**LIGHT))


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.quick] * (case == "TaylorF2")) for case in MODELS],
)
def test_filter_bank_makes_the_waveforms_that_were_placed(case):
    name = case.partition(",")[0]
    task = prepared(**MODELS[case], approximant=name)
    bank, step = diffbank.generate(task.asked, n_eff=200), 1 / 32
    own = {key: bank[key][:8] for key in task.chart.parameters(np.zeros((1, task.chart.width)))}
    first, last = int(task.f_low / step), int(task.f_upper / step)
    amplitude, phase, ends = task.waveforms.sampled(own, np.arange(first, last) * step)
    placed = amplitude * np.exp(-1j * phase) * (np.arange(first, last) * step < ends[:, None])
    for path in ["bank.hdf", *["bank.xml"] * (not task.region.extra)]:
        diffbank.write_bank(bank, path)
        # A search starts lower than the bank did, and must still make the same waveforms.
        options = {"approximant": str(bank["approximant"][0])} if path.endswith("xml") else {}
        search = FilterBank(
            path, 2**16 + 1, step, np.complex64, low_frequency_cutoff=task.f_low - 3, **options
        )
        for row, strain in enumerate(placed):
            ours = FrequencySeries(np.pad(strain, (first, 2**16 + 1 - last)), step)
            assert (
                pycbc_match(ours, search[row].astype(complex), task.f_low, task.f_upper, step)
                > 0.999
            )
            assert np.isfinite(search.table["template_duration"][row])
    theirs = [
        get_waveform_filter_length_in_time(**row)
        for row in rows(diffbank.read_bank("bank.hdf").columns)
    ]
    np.testing.assert_allclose(bank["template_duration"], theirs, rtol=1e-4)


def test_eccentric_banks_can_be_compressed_and_run_live():
    diffbank.write_bank(
        diffbank.generate(problem(**MODELS["TaylorF2Ecc"], approximant="TaylorF2Ecc")), "bank.hdf"
    )
    assert abs(LiveFilterBank("bank.hdf", 2048, 8)[0]).max() > 0
    run(
        "pycbc_compress_bank --bank-file bank.hdf --output small.hdf --sample-rate 2048 "
        "--segment-length 32",
        "--compression-algorithm mchirp --low-frequency-cutoff 30 --tolerance 0.01 --tmplt-index "
        "0 2",
        NOISE,
    )
    assert np.isfinite(diffbank.read_bank("small.hdf")["template_duration"]).all()


@pytest.mark.parametrize(
    "columns",
    [
        {"f_final": 56.0},
        {"f_lower": 45.0},
        {"phase_order": 4},
        {"approximant": "TaylorF2Ecc", "eccentricity": 0.08, "f_ref": 20.0, "f_final": 400.0},
        {"approximant": "TaylorF2Ecc", "eccentricity": 0.02},
        {"approximant": "EccentricFD", "eccentricity": 0.02},
        {"approximant": "SPAtmplt", "lambda1": 1e6},
    ],
    ids=lambda columns: "+".join(map(str, columns.values())),
)
def test_verify_agrees_with_the_search_whatever_the_columns(light, columns):
    task = problem(**LIGHT)
    diffbank.write_bank(
        diffbank.Bank(
            {
                name: column
                for name, column in with_columns(light, **columns).columns.items()
                if name != "f_final" or name in columns
            }
        ),
        "bank.hdf",
    )
    signals = uniform_signals(task.region, 4, 0)
    strains = [
        get_fd_waveform(approximant="TaylorF2", f_lower=30, delta_f=1 / 8, **row)[0]
        for row in rows(signals)
    ]
    expected = search_fitting_factors(filtered("bank.hdf", nyquist=4096), strains, 30, 1024)
    found = diffbank.verify(diffbank.read_bank("bank.hdf"), task, signals=signals).signals
    np.testing.assert_allclose(found["fitting_factor"], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("columns", "waveform"),
    [
        ({"f_final": 56.0}, "TaylorF2threePointFivePN"),
        (
            {"approximant": "TaylorF2Ecc", "eccentricity": 0.03, "f_ref": 30.0},
            "TaylorF2threePointFivePN",
        ),
    ],
)
def test_verify_agrees_with_banksim(command, light, columns, waveform):
    isco = {"f_final": f_SchwarzISCO(light["mass1"] + light["mass2"])}  # as banksim would end them
    diffbank.write_bank(with_columns(light, **isco | columns), "bank.hdf")
    run(
        "lalapps_inspinj --output injections.xml --seed 1 --f-lower 30 --gps-start-time 1000000000",
        "--gps-end-time 1000000040 --time-step 10 --t-distr fixed --l-distr random --i-distr "
        "uniform",
        "--d-distr uniform --min-distance 1000 --max-distance 2000 --m-distr componentMass "
        "--min-mass1 5.4",
        "--max-mass1 5.6 --min-mass2 4.4 --max-mass2 4.6 --min-mtotal 1 --max-mtotal 99 "
        "--disable-spin",
        f"--waveform {waveform}",
    )
    run(
        "pycbc_banksim --template-file bank.hdf --signal-file injections.xml --match-file "
        "matches.dat",
        "--template-approximant TaylorF2 --signal-approximant TaylorF2",
        NOISE,
        "--template-start-frequency 30 --signal-start-frequency 30 --filter-sample-rate 8192",
        "--filter-low-frequency-cutoff 30 --filter-signal-length 16",
    )
    command(
        "verify",
        "--bank-file bank.hdf --injection-file injections.xml --output-hdf found.hdf",
        NOISE,
    )
    with h5py.File("found.hdf") as file:
        np.testing.assert_allclose(
            file["fitting_factor"], np.loadtxt("matches.dat", usecols=0), atol=2e-3
        )


def test_an_injection_is_the_waveform_that_it_names(command, light):
    diffbank.write_bank(light, "bank.hdf")
    signals = uniform_signals(problem(**LIGHT).region, 3, 1)
    for static in (
        {"approximant": "TaylorT4"},
        {"approximant": "TaylorF2", "phase_order": 4, "f_final": 200.0},
    ):
        with h5py.File("injections.hdf", "w") as file:
            file.update(signals)
            file.attrs.update(static | {"f_lower": 25.0})
        command(
            "verify",
            "--bank-file bank.hdf --injection-file injections.hdf --output-hdf found.hdf",
            NOISE,
        )
        strains = [
            pycbc.waveform.get_waveform_filter(
                FrequencySeries(np.zeros(2**16 + 1, complex), 1 / 16),
                f_lower=25,
                delta_f=1 / 16,
                delta_t=1 / 8192,
                **row | static,
            )
            for row in rows(signals)
        ]
        expected = search_fitting_factors(
            filtered("bank.hdf", 1 / 16, 4096), strains, 30, 1024, 1 / 16
        )
        with h5py.File("found.hdf") as file:
            np.testing.assert_allclose(file["fitting_factor"], expected, atol=2e-3)


def test_a_seed_covers_only_what_its_own_waveform_covers(light):
    task, seed = problem(**LIGHT), with_columns(light, approximant="EccentricFD", eccentricity=0.15)
    grown = diffbank.generate(task, seed_banks=[seed])
    added = grown["approximant"] == "TaylorF2"
    assert added.sum() > 0.7 * len(light) and (grown["eccentricity"][~added] == 0.15).all()
    assert_covered(diffbank.Bank(take(grown.columns, added)), task)


@pytest.mark.parametrize("flag", ["", "--output-f-final"])
def test_an_early_warning_bank_ends_with_its_band(command, flag):
    command(
        "generate",
        "--min-mass1 1.4 --max-mass1 1.5 --min-mass2 1.4 --max-mass2 1.5 --f-low 20 --f-upper 29",
        "--min-match 0.97",
        NOISE,
        flag,
        "--output-file bank.hdf bank.xml",
    )
    for path, options in (("bank.hdf", {}), ("bank.xml", {"approximant": "TaylorF2"})):
        assert np.flatnonzero(filtered(path, 1, **options)[0].numpy())[-1] in (28, 29)


def test_a_regrown_bank_has_distinct_rows_in_both_formats(command):
    region = f"--min-mass1 5 --max-mass1 5.3 --min-mass2 1.4 --max-mass2 1.4 {BAND} {NOISE}"
    command("generate", region, "--f-low 40 --output-file seed.hdf")
    command("generate", region, "--f-low 25 --seed-bank seed.hdf --output-file bank.hdf bank.xml")
    size = len(diffbank.read_bank("bank.hdf"))
    assert len(set(diffbank.read_bank("bank.hdf")["template_hash"])) == size
    assert (
        len(LiveFilterBank("bank.hdf", 2048, 8))
        == len(FilterBank("bank.xml", 9, 1, "F", approximant="TaylorF2"))
        == size
    )


def test_twins_are_parted_at_bounds_that_single_precision_cannot_hold():
    region = diffbank.Region(mass1=(5, 5.3), mass2=(1.4, 1.4), spin1z=(0, 0.99))
    twins = {"mass1": 5.3, "mass2": 1.4, "spin1z": 0.99, "spin2z": 0.0}
    parted = {name: np.full(2, value) for name, value in twins.items()}
    keep_apart(parted, 1, region)
    assert len(set(parted["mass1"].astype(np.float32))) == 2
    assert region.contains(parted).all()


def test_hashes_are_distinct_whatever_the_rows():
    diffbank.write_bank(
        diffbank.Bank({"mass1": np.ones(3), "mass2": np.ones(3), "f_lower": np.arange(3.0)}),
        "bank.hdf",
    )
    assert len(set(diffbank.read_bank("bank.hdf")["template_hash"])) == 3


def test_seeds_that_xml_cannot_hold_are_settled_before_placing(command, refused):
    columns = {
        "mass1": np.array([5, 5 + 1e-9]),
        "mass2": np.full(2, 4.5),
        "max_matches": np.array([0.2, 0.9]),
    }
    diffbank.write_bank(diffbank.Bank(columns), "seed.hdf")
    assert (
        "Dropping 1 repeated" in command("generate", SMALL, "--seed-bank seed.hdf -O bank.xml").err
    )
    diffbank.write_bank(diffbank.Bank(columns | {"f_lower": np.array([40.0, 50])}), "seed.hdf")
    assert "would be identical" in refused("generate", SMALL, "--seed-bank seed.hdf -O other.xml")
    assert not list(Path().glob("other*"))


def test_what_a_neighbour_would_lose_is_told(command):
    notes = command(
        "generate", SMALL, "--approximant SPAtmplt:mtotal\\<9 TaylorF2 -O bank.hdf bank.xml"
    ).err
    assert "sbank --bank-seed drops" in notes and "XML names no approximant" in notes


def test_our_list_of_parameters_is_pycbcs():
    theirs = set(pycbc.waveform.waveform.default_args) - {
        "delta_f",
        "delta_t",
        "approximant",
        "distance",
    }
    assert theirs == PYCBC_PARAMETERS | {"f_final_func", "numrel_data"}
