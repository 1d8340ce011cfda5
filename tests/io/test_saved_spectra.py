"""Spectra as other tools save them."""

import re
from pathlib import Path

import numpy as np
import pycbc.filter
import pycbc.psd
import pytest
from commands import BAND, MASSES
from reference import filtered, lal_waveform, problem, rows, uniform_signals

import pycbc_diffbank as diffbank
from pycbc_diffbank import InputError, read_spectrum
from pycbc_diffbank.noise.spectrum import roll_off_frequency

F = np.arange(10, 1025.0)
ASD = np.sqrt(pycbc.psd.aLIGOZeroDetHighPower(1026, 1, 5).numpy()[10:-1])


def assert_is_the_curve(found):
    np.testing.assert_allclose(found(F), ASD**2, rtol=1e-9)


def test_pandas():
    pandas = pytest.importorskip("pandas")
    pandas.DataFrame({"frequency": F, "asd": ASD}).to_csv("one.csv")
    assert_is_the_curve(read_spectrum("one.csv", asd=True))
    pandas.DataFrame({"Thermal noise": ASD / 2, "f [Hz]": F, "Total (1/sqrt(Hz))": ASD}).to_csv(
        "two.csv", sep="\t"
    )
    for column in ("total", 4):
        assert_is_the_curve(read_spectrum("two.csv", asd=True, column=column))
    with pytest.raises(InputError, match=r"--psd-column.*2 \(Thermal noise\)"):
        read_spectrum("two.csv", asd=True)


def test_a_column_by_number_is_recorded(command):
    np.savetxt("curves.txt", np.column_stack([F, 2 * ASD + 1e-22, ASD]))
    command("generate", MASSES, BAND, "--asd-file curves.txt --psd-column 3 --output-file bank.hdf")
    assert "differs" not in command("verify", "--bank-file bank.hdf --num-signals 50").err
    assert_is_the_curve(read_spectrum("curves.txt", asd=True, column=3))


@pytest.mark.parametrize("name", ["curve.h5", "curve.txt", "curve.csv"])
def test_gwpy(name):
    series = pytest.importorskip("gwpy.frequencyseries").FrequencySeries
    series(ASD, f0=10, df=1, name="H1:STRAIN", unit="Hz^(-1/2)").write(name)
    assert_is_the_curve(read_spectrum(name, asd=True))
    series(ASD**2, f0=10, df=1, name="H1:STRAIN", unit="1/Hz").write("power_" + name)
    assert_is_the_curve(read_spectrum("power_" + name))


def test_pygwinc():
    gwinc = pytest.importorskip("gwinc")
    trace = gwinc.load_budget("aLIGO", freq=F).run()
    pytest.importorskip("gwinc.io").save_hdf5(trace, "budget.h5")
    np.testing.assert_allclose(read_spectrum("budget.h5")(F), trace.psd)
    np.testing.assert_allclose(
        read_spectrum("budget.h5", column="CoatingBrownian")(F), trace["CoatingBrownian"].psd
    )
    with pytest.raises(InputError, match="--psd-file"):
        read_spectrum("budget.h5", asd=True)


@pytest.mark.quick
@pytest.mark.parametrize(
    "label", ["characteristic strain", "h_c", "Characteristic Strain [dimensionless]"]
)
def test_characteristic_strain_is_converted(label, caplog):
    np.savetxt("curve.txt", np.column_stack([F, ASD * np.sqrt(F)]), header=f"f, {label}")
    assert_is_the_curve(read_spectrum("curve.txt", asd=True))
    assert "converting" in caplog.text


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("PSD", "names a PSD"),
        ("noise [1/Hz]", "names a PSD"),
        ("Omega_gw", "energy density"),
        ("noise [m/sqrt(Hz)]", "displacement"),
        ("log10 ASD", "logarithm"),
    ],
)
def test_another_quantity_is_refused_by_name(label, cause):
    np.savetxt("curve.txt", np.column_stack([F, ASD]), header=f"f, {label}")
    with pytest.raises(InputError, match=cause):
        read_spectrum("curve.txt", asd=True)


@pytest.mark.parametrize(
    "label",
    [
        "ASD",
        "strain [1/sqrt(Hz)]",
        "h (Hz^-1/2)",
        "sqrt(PSD)",
        "strain / rtHz",
        "1/Hz^0.5",
        "value",
    ],
)
def test_an_honest_label_is_accepted(label):
    np.savetxt("curve.txt", np.column_stack([F, ASD]), header=f"f, {label}")
    assert_is_the_curve(read_spectrum("curve.txt", asd=True))


def test_a_roll_off_is_noticed(command):
    line = (
        MASSES,
        "--f-low 40 --min-match 0.97 --placement random --dry-run --asd-file curve.txt",
        "--approximant TaylorF2",
    )
    np.savetxt("curve.txt", np.column_stack([F, ASD / np.sqrt(1 + (F / 800) ** 40)]))
    suggested = int(
        re.search(
            r"anti-aliasing.*--f-upper (\d+)", command("generate", *line, "--f-upper 1024").err
        )[1]
    )
    assert 650 < suggested < 820
    assert "anti-aliasing" not in command("generate", *line, "--f-upper", suggested).err
    for model in (
        "aLIGOZeroDetHighPower",
        "EinsteinTelescopeP1600143",
        "AdvVirgo",
        "KAGRA",
        "aLIGOBHBH20Deg",
    ):
        assert roll_off_frequency(diffbank.model_spectrum(model)) is None


@pytest.mark.parametrize("name", ["model.txt", "model.hdf"])
def test_a_saved_model_reaches_its_last_bin(command, name):
    pycbc.psd.aLIGOZeroDetHighPower(4097, 1 / 4, 10).save(name)
    command(
        "generate", MASSES, BAND, "--f-upper 1024 --placement random --dry-run --psd-file", name
    )


@pytest.mark.parametrize(
    "model", ["IMRPhenomD", pytest.param("pycbc.IMRPhenomXAS", marks=pytest.mark.slow)]
)
def test_massive_black_holes_at_millihertz(command, model):
    command(
        "generate",
        f"--approximant {model} --min-mass1 1e6 --max-mass1 1.05e6 --min-mass2 1e6 --max-mass2 "
        "1.05e6 "
        "--max-spin1z 0.05",
        "--f-low 1e-4 --f-upper 0.1 --min-match 0.97 --psd-model analytical_psd_lisa_tdi_AE "
        "--psd-extra-args tdi:1.5 -O bank.hdf",
    )
    step, length = 2.0**-19, 2**16 + 1
    psd = pycbc.psd.analytical_psd_lisa_tdi_AE(length, step, 5e-5, tdi="1.5")
    templates = [one.astype(complex) for one in filtered("bank.hdf", step, 2.0**-3)]
    for row in rows(
        uniform_signals(
            diffbank.Region(mass1=(1e6, 1.05e6), mass2=(1e6, 1.05e6), spin1z=(0, 0.05)), 6, 0
        )
    ):
        signal = lal_waveform(
            row, step, length, approximant=model.removeprefix("pycbc."), f_lower=1e-4
        )
        assert any(pycbc.filter.match(signal, one, psd, 1e-4, 0.1)[0] > 0.965 for one in templates)
    command("verify", "--bank-file bank.hdf --num-signals 500 --require-coverage 0.99")


@pytest.mark.parametrize("name", ["rows.txt", "rows.npy"])
def test_a_spectrum_saved_as_rows(name):
    (np.savetxt if name.endswith("txt") else np.save)(name, (F, ASD))
    assert_is_the_curve(read_spectrum(name, asd=True))


def test_the_wall_of_high_passed_data_is_no_roll_off():
    f = np.arange(1, 16001) / 16
    level = 1e-39 * (1 + 0.2 * np.sin(f))
    psd = np.where(f < 19, level, diffbank.model_spectrum("aLIGOZeroDetHighPower")(f))
    assert roll_off_frequency(diffbank.Spectrum(f, psd)) is None
    assert 650 < roll_off_frequency(diffbank.Spectrum(f, psd / (1 + (f / 800) ** 40))) < 820


def test_a_column_of_remarks_is_no_curve():
    Path("curve.csv").write_text(
        "f,asd,note\n" + "".join(f"{x},{y:.17g},ok\n" for x, y in zip(F, ASD))
    )
    assert_is_the_curve(read_spectrum("curve.csv", asd=True))


@pytest.mark.parametrize("scale", [1, pycbc.DYN_RANGE_FAC**2])
def test_a_frequency_series_serves_as_a_spectrum(scale):
    series = pycbc.psd.aLIGOZeroDetHighPower(1026, 1, 10) * scale
    assert_is_the_curve(problem(spectrum=series).spectrum)
    assert_is_the_curve(diffbank.harmonic_mean([series, diffbank.Spectrum(F, ASD**2)]))
    with pytest.raises(InputError, match="those of an ASD"):
        problem(spectrum=series**0.5)
