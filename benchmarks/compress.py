"""Storing a bank's waveforms, beside pycbc_compress_bank at its best settings; and verifying them.

    python benchmarks/compress.py [--banks IMRPhenomD] [--scale 10]

PyCBC gets a sample of the templates. Each program's start-up is taken off by a run on one template.
Run it on an idle machine.
"""

import argparse
import contextlib
import os
import shlex
import tempfile
from pathlib import Path

import numpy as np

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.processes import run_measured

# Each has its ranges of masses, its further columns, its size and the search's segment length.
BANKS = {
    "TaylorF2": ((1.1, 3), (1.1, 2), {}, 5000, 256),
    "IMRPhenomD": ((2, 25), (1.2, 5), {}, 5000, 256),
    "IMRPhenomPv2": ((8, 30), (2, 8), {"spin1x": 0.5, "inclination": 1.0}, 1000, 256),
}
OPTIONS = "--psd-model aLIGOZeroDetHighPower --sample-rate 2048 --compression-algorithm mchirp"

PROGRAMS = (
    "pycbc_diffbank_compress",
    "pycbc_compress_bank --scale 10 --interpolation inline_quartic",
)


def bank_of(name, count):
    heavier, lighter, columns = BANKS[name][:3]
    rng = np.random.default_rng(0)
    masses = [np.exp(rng.uniform(*np.log(bounds), count)) for bounds in (heavier, lighter)]
    rows = {"mass1": np.maximum(*masses), "mass2": np.minimum(*masses), "approximant": name}
    rows |= {"spin1z": rng.uniform(-0.5, 0.5, count), "f_lower": 30.0, "template_duration": 0.0}
    return diffbank.Bank(rows | columns)


def cost(program, bank, segment):
    """CPU seconds and bytes."""
    diffbank.write_bank(bank, "bank.hdf")
    line = f"{program} --bank-file bank.hdf {OPTIONS} --segment-length {segment} --output out.hdf"
    seconds = run_measured([*shlex.split(line), "--force"], Path("log")).cpu_seconds
    return np.array([seconds, os.path.getsize("out.hdf")])


def verifying_ratio():
    """The time to verify a cover with its waveforms, over that without them."""
    region = diffbank.Region(mass1=(5, 30), mass2=(5, 30), spin1z=(-0.9, 0.9), spin2z=(-0.9, 0.9))
    noise = diffbank.model_spectrum("aLIGOZeroDetHighPower")
    problem = diffbank.Problem(
        region=region, spectrum=noise, f_low=30, f_upper=1024, min_match=0.97
    )
    diffbank.write_bank(bank := diffbank.generate(problem), "plain.hdf")
    diffbank.compress_bank(bank, "stored.hdf")
    plain, stored = (
        run_measured(["pycbc_diffbank_verify", "--bank-file", name], Path("log")).cpu_seconds
        for name in ("plain.hdf", "stored.hdf")
    )
    return (
        f"Verifying {len(bank):,} templates: {stored:.1f} s with waveforms, {plain:.1f} s without"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--banks", nargs="+", choices=BANKS, default=list(BANKS))
    parser.add_argument("--scale", type=float, default=1, help="so many times the templates")
    parser.add_argument("--peer-templates", type=int, default=100)
    arguments = parser.parse_args()
    print("| Approximant | Templates | ms each | PyCBC's | Speed | kB each | PyCBC's | Size |")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in arguments.banks:
            *_, size, segment = BANKS[name]
            bank = bank_of(name, round(arguments.scale * size))
            some = bank[:: len(bank) // arguments.peer_templates]
            ours, theirs = (
                (cost(program, rows, segment) - cost(program, rows[:1], segment)) / (len(rows) - 1)
                for program, rows in zip(PROGRAMS, (bank, some))
            )
            print(
                f"| {name} | {len(bank):,} | {1e3 * ours[0]:.1f} | {1e3 * theirs[0]:.0f} | "
                f"{theirs[0] / ours[0]:.0f} | {ours[1] / 1e3:.1f} | {theirs[1] / 1e3:.1f} | "
                f"{ours[1] / theirs[1]:.2f} |",
                flush=True,
            )
        print(verifying_ratio())


if __name__ == "__main__":
    main()
