"""Posteriors as their own programs write them. A sample's waveform must be the writer's."""

import logging

import lal
import lalsimulation
import numpy as np
import pytest
from pycbc import transforms
from pycbc.cosmology import redshift_from_comoving_volume
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform
from reference import pycbc_match, rows

from pycbc_diffbank import InputError, read_signals
from pycbc_diffbank.core.parameters import mode_text

# The writers' own warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings(
    "ignore:::(bilby|pesummary|gwpy|astropy|pycbc|matplotlib).*"
)

STEP, LENGTH, START = 1 / 16, 8193, 40.0
PLACE = {"luminosity_distance": 900.0, "psi": 0.4, "ra": 1.0, "dec": 0.3, "geocent_time": 1.2e9}
HOLES = {"chirp_mass": 12.0, "mass_ratio": 0.3, "theta_jn": 1.1, "phi_jl": 1.0, "phi_12": 2.0}
TILTS = {"a_1": 0.7, "a_2": 0.3, "tilt_1": 1.3, "tilt_2": 2.0, "phase": 0.5}
STARS = {"chirp_mass": 1.6, "mass_ratio": 0.7, "chi_1": 0.03, "chi_2": -0.02, "theta_jn": 0.5}
STARS["phase"] = 0.1
BILBYS = {
    "tilts": (HOLES | TILTS, {}),
    "cosines and delta_phase": (
        HOLES | {"a_1": 0.7, "a_2": 0.3, "cos_tilt_1": 0.2, "cos_tilt_2": -0.5, "delta_phase": 0.9},
        {},
    ),
    "in-plane sizes": (
        HOLES
        | {"chi_1": 0.2, "chi_2": -0.1, "chi_1_in_plane": 0.6, "chi_2_in_plane": 0.2, "phase": 0.5},
        {},
    ),
    "some modes": (HOLES | TILTS, {"mode_array": [[2, 2], [2, -2], [3, 3], [3, -3]]}),
    "both tildes": (
        STARS | {"lambda_tilde": 1500.0, "delta_lambda_tilde": 300.0},
        {"waveform_approximant": "IMRPhenomD_NRTidalv2"},
    ),
    "one tilde": (
        STARS | {"lambda_tilde": 1500.0},
        {"waveform_approximant": "IMRPhenomD_NRTidalv2"},
    ),
}


@pytest.fixture(autouse=True)
def with_pip_speaking(monkeypatch):
    monkeypatch.delenv("PIP_QUIET", raising=False)  # PESummary parses the output of `pip list`


def assert_same_waveforms(signals, expected):
    """`expected` has each sample's plus and cross."""
    assert len(signals["mass1"]) == len(expected)
    for row, theirs in zip(rows(signals), expected):
        if "mode_array" in row:
            row["mode_array"] = [
                (int(x[0]), int(x[1:])) for x in mode_text(row["mode_array"]).split()
            ]
        for one, other in zip(get_fd_waveform(delta_f=STEP, **row | {"f_lower": START}), theirs):
            pair = [FrequencySeries(np.array(x.data), STEP) for x in (one, other)]
            for series in pair:
                series.resize(LENGTH)
            assert pycbc_match(*pair, START, 500, STEP) > 0.9999


def bilbys_result(sample, arguments, converted):
    """The result of a run with three such samples, and Bilby's waveforms of them."""
    bilby, pandas = map(pytest.importorskip, ("bilby", "pandas"))
    logging.getLogger("bilby").setLevel(logging.ERROR)
    conversion, source = bilby.gw.conversion, bilby.gw.source
    has_tides = "lambda_tilde" in sample
    arguments = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 45.0} | arguments
    generator = bilby.gw.WaveformGenerator(
        1 / STEP,
        1024,
        frequency_domain_source_model=source.lal_binary_neutron_star
        if has_tides
        else source.lal_binary_black_hole,
        parameter_conversion=conversion.convert_to_lal_binary_neutron_star_parameters
        if has_tides
        else conversion.convert_to_lal_binary_black_hole_parameters,
        waveform_arguments=arguments | {"minimum_frequency": START},
    )
    frame = pandas.DataFrame([PLACE | sample] * 3)
    frame["chirp_mass"] *= [1, 1.01, 1.02]
    strains = [generator.frequency_domain_strain(dict(row)) for _, row in frame.iterrows()]
    keys = list(frame)
    if converted:
        frame = (
            conversion.generate_all_bns_parameters
            if has_tides
            else conversion.generate_all_bbh_parameters
        )(frame)
    result = bilby.core.result.Result(
        "event",
        ".",
        search_parameter_keys=keys,
        priors=bilby.core.prior.PriorDict(
            {
                key: bilby.core.prior.Uniform(*np.add(frame[key][0], [-0.3, 0.3]), key)
                for key in keys
            }
        ),
        posterior=frame.assign(log_likelihood=1.0, log_prior=-1.0),
        meta_data={"likelihood": {"waveform_arguments": generator.waveform_arguments}},
    )
    return result, [(x["plus"], x["cross"]) for x in strains]


@pytest.mark.parametrize(("extension", "converted"), [("json", False), ("hdf5", True)])
@pytest.mark.parametrize("case", BILBYS)
def test_bilby(case, extension, converted):
    result, expected = bilbys_result(*BILBYS[case], converted)
    result.save_to_file(extension=extension)
    assert_same_waveforms(read_signals(f"event_result.{extension}"), expected)


def summarised(result, extension):
    result.save_to_file(extension="json")
    read = pytest.importorskip("pesummary.gw.file.read").read("event_result.json")
    logging.getLogger("PESummary").setLevel(logging.ERROR)
    read.write(
        file_format="pesummary",
        filename=f"event.{extension}",
        label="C01:XPHM",
        hdf5=extension == "h5",
    )
    return f"event.{extension}"


@pytest.mark.parametrize("extension", ["h5", "json"])
@pytest.mark.parametrize("case", ["tilts", "some modes"])
def test_pesummary(case, extension):
    result, expected = bilbys_result(*BILBYS[case], True)
    path = summarised(result, extension)
    assert_same_waveforms(read_signals(f"{path}:C01:XPHM"), expected)
    with pytest.raises(InputError, match="holds the analyses C01:XPHM"):
        read_signals(f"{path}:other")


def test_a_models_flag_is_refused_unless_it_is_the_usual_or_the_model_is_replaced():
    result = bilbys_result(HOLES | TILTS, {"PhenomXPrecVersion": 102}, True)[0]
    for path in (summarised(result, "h5"), "event_result.json"):
        with pytest.raises(InputError, match="sets PhenomXPrecVersion"):
            read_signals(path)
        assert set(read_signals(path, approximant="IMRPhenomXP")["approximant"]) == {"IMRPhenomXP"}
    usual = lalsimulation.SimInspiralWaveformParamsLookupPhenomXPrecVersion(lal.CreateDict())
    result, expected = bilbys_result(HOLES | TILTS, {"PhenomXPrecVersion": usual}, False)
    result.save_to_file("usual.json")
    assert_same_waveforms(read_signals("usual.json"), expected)


def in_source_frame(given):
    stretch = 1 + redshift_from_comoving_volume(given["comoving_volume"])
    return {f"mass{x}": given[f"srcmass{x}"] * stretch for x in "12"} | {"spin1z": given["spin1z"]}


def by_transforms(*kinds):
    return lambda given: transforms.apply_transforms(dict(given), [kind() for kind in kinds])


@pytest.mark.parametrize(
    ("sample", "as_pycbc_reads_it", "renamed"),
    [
        (
            {"mchirp": 8.0, "q": 0.3, "spin1z": 0.0, "spin2z": 0.7},
            by_transforms(transforms.MchirpQToMass1Mass2),
            {},
        ),
        (
            {"mass1": 20.0, "mass2": 5.0, "chi_eff": 0.1, "chi_a": -0.1},
            by_transforms(transforms.AlignedMassSpinToCartesianSpin),
            {},
        ),
        (
            {"srcmass1": 20.0, "srcmass2": 9.0, "spin1z": 0.2, "comoving_volume": 2e10},
            in_source_frame,
            {},
        ),
        (
            {"srcmass1": 20.0, "srcmass2": 9.0, "spin1z": 0.2, "comoving_volume": 2e10},
            in_source_frame,
            {"srcmass1": "mass1", "srcmass2": "mass2"},
        ),
    ],
    ids=["q below 1", "chi_a", "source frame", "renamed"],
)
def test_pycbc_inference(sample, as_pycbc_reads_it, renamed):
    from pycbc.inference.io import PosteriorFile

    samples = {name: value * np.array([1, 1.01]) for name, value in sample.items()}
    static = {"approximant": "IMRPhenomD", "f_lower": START}
    with PosteriorFile("posterior.hdf", "w") as file:
        file.write_samples({renamed.get(name, name): column for name, column in samples.items()})
        file.write_kwargs_to_attrs(file.attrs, static_params=static)
        if renamed:  # as pycbc_inference_extract_samples notes it
            file.attrs["remapped_params"] = list(renamed.items())
    expected = [
        get_fd_waveform(delta_f=STEP, **static | x) for x in rows(as_pycbc_reads_it(samples))
    ]
    assert_same_waveforms(read_signals("posterior.hdf"), expected)
