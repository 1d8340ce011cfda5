"""The problems that the benchmarks run, as options of pycbc_diffbank_generate."""

import argparse
import os
from pathlib import Path

O3A, O2 = "O3a_Livingston_ASD.txt", "O2_ASD.txt"


def _range(name, low, high):
    return {f"min-{name}": low, f"max-{name}": high}


def _spins(limit):
    return _range("spin1z", -limit, limit) | _range("spin2z", -limit, limit)


def _by_kind(boundary, star, hole):
    return {"ns-bh-boundary-mass": boundary, "max-ns-spin-mag": star, "max-bh-spin-mag": hole}


def _match(model, f_low, f_upper, least):
    return {"approximant": model, "f-low": f_low, "f-upper": f_upper, "min-match": least}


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
}


def command_line(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--noise-dir", type=Path, required=True, help=f"holds {O3A} and {O2}")
    parser.add_argument("--output-dir", type=Path, default=Path("benchmark"))
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # idle threads would count too
        os.environ[variable] = "1"
    return parser


def workload(name, noise_dir):
    return {
        key: noise_dir.absolute() / value if key == "asd-file" else value
        for key, value in WORKLOADS[name].items()
    }


def as_flags(options):
    return [f"--{key}={value}" for key, value in options.items()]


def print_row(row):
    print("| " + " | ".join(row) + " |", flush=True)


def print_header(names):
    print_row(names)
    print_row(["---"] * len(names))
