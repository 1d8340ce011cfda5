"""Every way of writing a spectrum gives the clean file's, or a message that names the cause."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pycbc
import pycbc.psd
import pytest
from commands import BAND, MASSES
from hypothesis import given
from hypothesis import strategies as st
from pycbc.types import FrequencySeries
from reference import write_psd_xml

from pycbc_diffbank import InputError, model_spectrum, read_bank, read_spectrum
from pycbc_diffbank.cli import generate
from pycbc_diffbank.cli.options.to_problem import problem_from
from pycbc_diffbank.noise.spectrum import sensitivity_in_band

F = np.arange(10, 1025.0)
PSD = pycbc.psd.aLIGOZeroDetHighPower(1026, 1, 5).numpy()[10:-1]
BETWEEN = np.arange(40, 512, 0.25)
EXPECTED = pycbc.psd.from_numpy_arrays(F, PSD, 4097, 0.25, 20).numpy()[160:2048]


def table(f=F, values=PSD, row="{:.17g} {:.17g}", end="\n"):
    return "".join(row.format(*pair) + end for pair in zip(f, values))


def changed(low, high, value):
    return np.where((low <= F) & (high >= F), value, PSD)


def read(content, name="psd.txt", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    spectrum = read_spectrum(name, **options)
    sensitivity_in_band(spectrum, 40, 512)
    return spectrum


SAME = {
    "clean": table(),
    "commas": table(row="{:.17g},{:.17g}"),
    "commas and spaces": table(row="{:.17g}, {:.17g}"),
    "tabs": table(row="{:.17g}\t{:.17g}"),
    "semicolons and decimal commas": table(row="{:.1f};{:.17g}").replace(".", ","),
    "quoted": table(row='"{:.17g}","{:.17g}",'),
    "titles": "LIGO Livingston, 2019\n\n% made by hand\nfrequency (Hz),PSD\n" + table(),
    "CRLF and a mark": "\ufeff" + table(end="\r\n"),
    "UTF-16": table().encode("utf-16"),
    "gzip": gzip.compress(table().encode()),
    "Fortran": table().replace("e", "D"),
    "descending": table(F[::-1], PSD[::-1]),
    "repeated": table(np.repeat(F, 2), np.repeat(PSD, 2)),
    "unsorted": table(np.roll(F, 300), np.roll(PSD, 300)),
    "zeros outside": "0 0\n" + table(values=changed(0, 39, 0)),
    "inf outside": table(values=changed(513, 2000, np.inf)),
    "NaN outside": table(values=changed(0, 20, np.nan)),
    "dynamic range": table(values=PSD * pycbc.DYN_RANGE_FAC**2),
    "exactly the band": table(F[30:503], PSD[30:503]),
}
REFUSED = {
    "an ASD": (table(values=PSD**0.5), "those of an ASD"),
    "a scaled ASD": (table(values=PSD**0.5 * pycbc.DYN_RANGE_FAC), "those of an ASD"),
    "a logarithm": (table(values=np.log10(PSD)), "logarithm"),
    "three columns": (table(row="{0:.17g} {1:.17g} {1:.17g}"), "--psd-column"),
    "swapped columns": (table(PSD, F), "not frequencies"),
    "two curves": (table() + table(values=2 * PSD), "two different values at 10 Hz"),
    "a zero in the band": (table(values=changed(60, 60, 0)), "is 0 at 60 Hz"),
    "NaN in the band": (table(values=changed(60, 60, np.nan)), "is nan at 60 Hz"),
    "starts late": (table(F[35:], PSD[35:]), "spans 45 to 1024 Hz"),
    "ends early": (table(F[:400], PSD[:400]), "spans 10 to 409 Hz"),
    "a broken line": (table().replace("\n100 ", "\n1OO "), "Line 91"),
    "a spreadsheet's error": (table().replace("\n100 ", "\n#N/A "), "Line 91"),
    "a spreadsheet's error at the top": (table().replace("10 ", "#DIV/0! ", 1), "Line 1 "),
    "a broken first row": (table().replace("10 ", "n/a ", 1), "Line 1 "),
    "kilohertz": ("f (kHz) PSD\n" + table(F / 1000), "another unit"),
    "UTF-16 with no mark": (table().encode("utf-16-be"), "Save it as UTF-8"),
    "empty": ("", "empty"),
    "words": ("no numbers here\n", "no table of numbers"),
    "a truncated archive": (gzip.compress(table().encode())[:2000], "damaged or truncated"),
}


@pytest.mark.parametrize("case", SAME)
def test_same_spectrum(case):
    spectrum = read(SAME[case])
    np.testing.assert_allclose(spectrum(BETWEEN), EXPECTED, rtol=1e-9)
    assert (
        sensitivity_in_band(spectrum, 40, 512).digest
        == sensitivity_in_band(read(table()), 40, 512).digest
    )


@pytest.mark.parametrize("case", REFUSED)
def test_refused_spectrum(case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_asd_file_gives_the_bank_of_its_psd(command, refused):
    Path("psd.dat").write_text(table())
    Path("asd.csv").write_text("f,asd\r\n" + table(F[::-1], PSD[::-1] ** 0.5, "{:.17g},{:.17g}"))
    command("generate", MASSES, BAND, "--psd-file psd.dat --output-file first.hdf")
    command("generate", MASSES, BAND, "--asd-file asd.csv --output-file second.hdf")
    assert np.array_equal(read_bank("first.hdf")["mass1"], read_bank("second.hdf")["mass1"])
    assert "those of a PSD" in refused("generate", MASSES, BAND, "--asd-file psd.dat --dry-run")


def test_a_notch_has_no_sensitivity(command):
    psd = read(table(values=changed(58, 62, np.inf)))(BETWEEN)
    notch = (BETWEEN > 57) & (BETWEEN < 63)
    assert np.isinf(psd[notch]).all()
    np.testing.assert_allclose(psd[~notch], EXPECTED[~notch])
    command("generate", MASSES, BAND, "--psd-file psd.txt --output-file bank.hdf")
    command("verify", "--bank-file bank.hdf --require-coverage 0.99")


@pytest.mark.parametrize("name", ["psd.hdf", "psd.npy", "psd.xml.gz"])
def test_files_that_pycbc_saves(name):
    FrequencySeries(np.pad(PSD, (10, 0)), 1.0).save(name, **{"ifo": "H1"} if "xml" in name else {})
    np.testing.assert_allclose(read_spectrum(name)(BETWEEN), EXPECTED, rtol=1e-9)


def test_the_segments_of_a_searchs_psd_file_are_averaged():
    with h5py.File("psds.hdf", "w") as file:
        file.attrs["dynamic_range_factor"] = pycbc.DYN_RANGE_FAC
        for index, factor in enumerate((1, 3)):
            file[f"H1/psds/{index}"] = (
                factor * np.pad(PSD, (10, 0)) * pycbc.DYN_RANGE_FAC**2
            ).astype(np.float32)
            file[f"H1/psds/{index}"].attrs["delta_f"] = 1.0
    np.testing.assert_allclose(read_spectrum("psds.hdf")(BETWEEN), 1.5 * EXPECTED, rtol=1e-6)


def test_xml_with_several_detectors_and_an_offset():
    write_psd_xml("psd.xml.gz", H1=(10, PSD), L1=(0, 3 * np.pad(PSD, (10, 0))))
    for detectors, factor in ((["H1"], 1), (["L1"], 3), (["H1", "L1"], 1.5)):
        np.testing.assert_allclose(
            read_spectrum("psd.xml.gz", detectors=detectors)(BETWEEN), factor * EXPECTED, rtol=1e-9
        )
    for detectors in ([], ["V1"]):
        with pytest.raises(InputError, match="holds spectra for H1, L1"):
            read_spectrum("psd.xml.gz", detectors=detectors)


def parsed(options):
    return problem_from(generate.parser().parse_args(f"{MASSES} {BAND} {options}".split()))


def test_several_spectra_give_their_harmonic_mean():
    Path("psd.txt").write_text(table())
    virgo = pycbc.psd.AdvVirgo(1025, 1, 5).numpy()[40:512]
    np.testing.assert_allclose(
        parsed("--psd-file psd.txt --psd-model AdvVirgo").spectrum(F[30:502]),
        2 / (1 / PSD[30:502] + 1 / virgo),
        rtol=1e-9,
    )


def test_inverse_length_is_pycbcs():
    ours = parsed("--psd-model AdvVirgo --psd-inverse-length 1 --invpsd-trunc-method hann").spectrum
    expected = pycbc.psd.inverse_spectrum_truncation(
        pycbc.psd.AdvVirgo(16385, 1 / 16, 5), 2048, low_frequency_cutoff=40, trunc_method="hann"
    )
    np.testing.assert_allclose(ours(BETWEEN), expected.numpy()[640:8192:4], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("aLIGOEarlyHighSensitivityP1200087", 9, 8000),
        ("aLIGOZeroDetHighPowerGWINC", 9, 8192),
        ("aLIGODesignSensitivityT1800044", 5, 5000),
    ],
)
def test_a_tabulated_model_is_not_extrapolated(name, first, last):
    spectrum = model_spectrum(name)
    sensitivity_in_band(spectrum, first, last)
    for band in ((first - 1, 512), (20, 1.1 * last)):
        with pytest.raises(InputError, match="does not cover the band"):
            sensitivity_in_band(spectrum, *band)


def test_ligo_i_is_the_papers_formula():
    assert model_spectrum("LIGO-I")(np.array([150.0])) == pytest.approx(9e-46, rel=1e-9, abs=0)


@given(
    st.sampled_from([" ", "\t", ",", ";", "   ", " , "]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.text("abc µ#%()/", max_size=30),
    st.booleans(),
)
def test_any_spelling_of_a_table(separator, end, encoding, title, packed):
    content = (title + end + table(row="{:.17g}" + separator + "{:.17g}", end=end)).encode(encoding)
    spectrum = read(gzip.compress(content) if packed else content)
    assert np.array_equal(spectrum.frequencies, F)
    assert np.array_equal(spectrum.psd, PSD)


@given(st.binary(max_size=200) | st.text("0123456789.e-, \n<>inf", max_size=200))
def test_rubbish_gets_a_message(content):
    with pytest.raises(InputError):
        read(content)
