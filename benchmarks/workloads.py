"""The problems that the benchmarks run, as options of pycbc_diffbank_generate."""

import argparse
import os
import tempfile
from pathlib import Path

from pycbc_diffbank.cli.generate import parser as generate_parser
from pycbc_diffbank.cli.options.parsing import parse_with_config
from pycbc_diffbank.cli.options.to_problem import problem_from
from pycbc_diffbank.core.processes import run_measured

O3A, O2, O4 = "O3a_Livingston_ASD.txt", "O2_ASD.txt", "o4_projected_psds.xml.gz"


def _range(name, low, high):
    return {f"min-{name}": low, f"max-{name}": high}


def _spins(limit):
    return _range("spin1z", -limit, limit) | _range("spin2z", -limit, limit)


def _by_kind(boundary, star, hole):
    return {"ns-bh-boundary-mass": boundary, "max-ns-spin-mag": star, "max-bh-spin-mag": hole}


def _match(model, f_low, f_upper, least):
    return {"approximant": model, "f-low": f_low, "f-upper": f_upper, "min-match": least}


def _further(**largest):
    return {"parameter": [(name, 0, value) for name, value in largest.items()]}


_ANGLES = {"coa_phase": 6.2831853, "long_asc_nodes": 1.5707963}
_STARS = _range("mass1", 1, 3) | _range("mass2", 1, 3)
WORKLOADS = {
    "bns-2d": _STARS | _match("TaylorF2", 24, 512, 0.95) | {"asd-file": O3A},
    "bns-lowspin": _STARS | _spins(0.05) | _match("TaylorF2", 27, 1024, 0.97) | {"asd-file": O3A},
    "bns-4d": _STARS | _spins(0.99) | _match("TaylorF2", 24, 512, 0.96) | {"asd-file": O2},
    "bbh": _range("mass1", 5, 100)
    | _range("mass2", 5, 100)
    | {"max-mass-ratio": 10}
    | _spins(0.99)
    | _match("IMRPhenomD", 20, 1024, 0.97)
    | {"asd-file": O3A},
    "nsbh": _range("mass1", 3, 15)
    | _range("mass2", 1.2, 2.5)
    | _by_kind(2.8, 0.05, 0.9)
    | _match("IMRPhenomD", 30, 1024, 0.97)
    | {"asd-file": O3A},
    "full-search": _range("mass1", 1, 99)
    | _range("mass2", 1, 99)
    | {"max-total-mass": 100}
    | _by_kind(2, 0.05, 0.9895)
    | _match("IMRPhenomD", 30, 1024, 0.97)
    | {"psd-model": "aLIGOEarlyHighSensitivityP1200087"},
    "gstlal-o4": _range("mass1", 1, 200)
    | _range("mass2", 1, 200)
    | {"max-mass-ratio": 20, "cap-duration": 128}
    | _by_kind(3, 0.05, 0.99)
    | _match("IMRPhenomD", 10, 1024, 0.97)
    | {"psd-file": O4, "psd-file-xml-ifo-string": "L1"},
    "sub-solar": _range("mass1", 0.33, 3)
    | _range("mass2", 0.33, 3)
    | _range("chirp-mass", 0.62, 0.66)
    | {"max-mass-ratio": 9}
    | _spins(0.99)
    | _match("TaylorF2", 24, 512, 0.96)
    | {"asd-file": O2},
    "einstein-telescope": _range("mass1", 1.3, 1.5)
    | _range("mass2", 1.3, 1.5)
    | _spins(0.05)
    | _match("TaylorF2", 5, 2048, 0.97)
    | {"psd-model": "EinsteinTelescopeP1600143"},
    "heavy": _range("mass1", 100, 480)
    | _range("mass2", 8, 20)
    | _spins(0.99)
    | _match("IMRPhenomXAS", 12, 512, 0.97)
    | {"asd-file": O3A},
    "higher-modes": _range("mass1", 40, 120)
    | _range("mass2", 12, 40)
    | _spins(0.5)
    | _further(inclination=1.5707963, **_ANGLES)
    | _match("IMRPhenomXHM", 20, 512, 0.97)
    | {"asd-file": O3A},
    "precessing": _range("mass1", 27, 40)
    | _range("mass2", 9, 12)
    | _range("spin1z", -0.3, 0.3)
    | _further(spin1x=0.7, inclination=3.1415926, **_ANGLES)
    | _match("IMRPhenomXP", 20, 512, 0.95)
    | {"asd-file": O3A},
    "precessing-wide": _range("mass1", 25, 40)
    | _range("mass2", 8, 12)
    | _range("spin1z", -0.5, 0.5)
    | _further(spin1x=0.8, inclination=3.1415926, **_ANGLES)
    | _match("IMRPhenomXP", 20, 512, 0.95)
    | {"asd-file": O3A},
    "eccentric": _range("mass1", 12, 15)
    | _range("mass2", 9, 10)
    | _further(eccentricity=0.3)
    | _match("EccentricFD", 20, 256, 0.97)
    | {"asd-file": O3A},
    "time-series": _range("mass1", 8, 11)
    | _range("mass2", 8, 11)
    | _match("SpinTaylorT4", 30, 512, 0.97)
    | {"asd-file": O3A},
    "eccentric-stars": _range("mass1", 1.4, 1.41)
    | _range("mass2", 1.3, 1.305)
    | _further(eccentricity=0.15, inclination=1.5707963, long_asc_nodes=1.5707963)
    | _match("EccentricFD", 30, 512, 0.965)
    | {"asd-file": O3A},
    "precessing-nsbh": _range("mass1", 7.5, 8)
    | _range("mass2", 1.4, 1.45)
    | _further(spin1x=0.5, inclination=3.1415926, **_ANGLES)
    | _match("IMRPhenomXP", 30, 512, 0.95)
    | {"asd-file": O3A},
}
_TIDAL = {"input-config": Path(__file__).resolve().parent.parent / "examples/tidal_constraints.ini"}
_TIDAL |= {"sample-rate": "inf", "f-low": 20, "f-upper": 800, "min-match": 0.95, "asd-file": O3A}
_ECCENTRIC = _range("mass1", 1, 9) | _range("mass2", 1, 9) | {"max-total-mass": 10} | _spins(0.1)
_ECCENTRIC |= _further(eccentricity=0.28) | _match("TaylorF2Ecc", 20, 1024, 0.965)
_ECCENTRIC |= {"asd-file": O3A}
# The sliver's own bounds: pycbc_brute_bank draws no point of it from the whole prior.
_SLIVER = _range("mass1", 1.5, 2) | _range("mass2", 0.8, 1) | _spins(0.05)
_SLIVER |= _further(lambda1=1e4, lambda2=1e4) | _match("TaylorF2", 20, 800, 0.95)
for _name, _region, _start, _end in [
    ("tidal-sliver", _SLIVER | {"asd-file": O3A}, 400, 401),
    ("tidal-slice", _TIDAL, 1000, 1005),
    ("tidal-heavy", _TIDAL, 320, 700),
    ("eccentric-sliver", _ECCENTRIC, 44, 44.2),
    ("eccentric-slice", _ECCENTRIC, 200, 202),
]:
    WORKLOADS[_name] = _region | {"tau0-start": _start, "tau0-end": _end}
WORKLOADS["precessing-sky"] = WORKLOADS["precessing"] | {"sky-maximization-method": "precessing"}
_NSBH = WORKLOADS["precessing-nsbh"]
WORKLOADS["precessing-long"] = _NSBH | {"f-low": 12.6}  # ten times the duration
WORKLOADS["precessing-large"] = _NSBH | _range("mass1", 6, 10) | _range("mass2", 1.2, 1.6)


def command_line(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--noise-dir", type=Path, required=True, help=f"holds {O3A}, {O2} and {O4}")
    parser.add_argument("--output-dir", type=Path, default=Path("benchmark"))
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # idle threads would count too
        os.environ[variable] = "1"
    return parser


def workload(name, noise_dir):
    """A name that ends in -sampled is that workload with a sample rate, and a band up to half.

    Below 1024 Hz, a signal loses more between the samples than the mismatch allows.
    """
    options = WORKLOADS[name.removesuffix("-sampled")]
    if name.endswith("-sampled"):
        rate = max(2 * options["f-upper"], 1024)
        options = options | {"sample-rate": rate, "f-upper": rate // 2}
    return {
        key: noise_dir.absolute() / value if key.endswith("-file") else value
        for key, value in options.items()
    }


def as_flags(options):
    flags = [f"--{key}={value}" for key, value in options.items() if key != "parameter"]
    return flags + [
        str(word) for row in options.get("parameter", ()) for word in ("--parameter", *row)
    ]


def problem_of(flags):
    return problem_from(parse_with_config(generate_parser(), flags))


def generate_cold(options, stem, *flags):
    """The cost of one run from empty caches. It writes stem.hdf and stem.log."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        return run_measured(
            ["pycbc_diffbank_generate", *as_flags(options), "--output-file", f"{stem}.hdf", *flags],
            Path(f"{stem}.log"),
        )
