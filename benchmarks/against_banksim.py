"""pycbc_diffbank_verify against pycbc_banksim, on 10,000 signals and the bns-2d bank."""

import subprocess

import h5py
import numpy as np
from workloads import as_flags, command_line, workload

from pycbc_diffbank.core.processes import run_measured

SIGNALS = 10_000


def injections(path, count):
    """One seed, so a shorter file is the start of a longer one."""
    subprocess.run(
        [
            "lalapps_inspinj",
            "--disable-spin",
            *as_flags(
                {
                    "output": path,
                    "seed": 1,
                    "waveform": "TaylorF2threePointFivePN",
                    "f-lower": 24,
                    "gps-start-time": 10**9,
                    "gps-end-time": 10**9 + count,
                    "time-step": 1,
                    "t-distr": "fixed",
                    "l-distr": "random",
                    "i-distr": "uniform",
                    "d-distr": "uniform",
                    "min-distance": 1000,
                    "max-distance": 2000,
                    "m-distr": "componentMass",
                    "min-mass1": 1,
                    "max-mass1": 3,
                    "min-mass2": 1,
                    "max-mass2": 3,
                    "min-mtotal": 2,
                    "max-mtotal": 6,
                }
            ),
        ],
        check=True,
    )
    return path


def main():
    parser = command_line(__doc__)
    parser.add_argument("--subset", type=int, default=300, help="signals that banksim gets")
    arguments = parser.parse_args()
    folder, options = arguments.output_dir, workload("bns-2d", arguments.noise_dir)
    folder.mkdir(parents=True, exist_ok=True)
    bank, log = folder / "bank.hdf", folder / "banksim.log"
    run_measured(["pycbc_diffbank_generate", *as_flags(options), f"--output-file={bank}"], log)
    ours = run_measured(
        [
            "pycbc_diffbank_verify",
            *as_flags(
                {
                    "bank-file": bank,
                    "injection-file": injections(folder / "all.xml", SIGNALS),
                    "output-hdf": folder / "ours.hdf",
                }
            ),
        ],
        log,
    ).cpu_seconds

    def banksim(count):
        # The narrowest window that holds every best template, and a filter as long as it need be.
        # The band's own sample rate is the fastest, but its time grid lowers matches by up to 0.03.
        return run_measured(
            [
                "pycbc_banksim",
                *as_flags(
                    {
                        "template-file": bank,
                        "signal-file": injections(folder / "some.xml", count),
                        "match-file": folder / "banksim.dat",
                        "asd-file": options["asd-file"],
                        "template-approximant": "TaylorF2",
                        "signal-approximant": "TaylorF2",
                        "template-start-frequency": 24,
                        "signal-start-frequency": 24,
                        "tau0-window": 0.1,
                        "filter-low-frequency-cutoff": 24,
                        "filter-sample-rate": 1024,
                        "filter-signal-length": 256,
                    }
                ),
            ],
            log,
        ).cpu_seconds

    # Two sizes part the cost per signal from that of making each template once.
    half, whole = banksim(arguments.subset // 2), banksim(arguments.subset)
    theirs = whole + (whole - half) / (arguments.subset // 2) * (SIGNALS - arguments.subset)
    with h5py.File(folder / "ours.hdf") as file:
        difference = file["fitting_factor"][: arguments.subset] - np.loadtxt(
            folder / "banksim.dat", usecols=0
        )
    print(
        f"verify: {ours:.1f} s. banksim: {half:.0f} s and {whole:.0f} s for the two subsets, so "
        f"{theirs:.0f} s for all; {theirs / ours:.0f} times as long. Our fitting factors less "
        f"its own: {difference.min():.4f} to {difference.max():.4f}."
    )


if __name__ == "__main__":
    main()
