"""The cost of PyCBC's weights for a bank of five million templates: examples/large/eccentric.sh.

The sources are even in mass and spin. Their eccentricities are left to the command to spread.
"""

from pathlib import Path

import h5py
import numpy as np
from tables import Bench
from workloads import command_line

from pycbc_diffbank import read_bank
from pycbc_diffbank.core.processes import run_measured


def main():
    parser = command_line(__doc__)
    parser.add_argument("--bank-file", type=Path, help="another bank, which exists")
    arguments = parser.parse_args()
    bench = Bench(arguments.noise_dir.absolute(), arguments.output_dir, [])
    if not (path := arguments.bank_file):
        bench.published("eccentric")
        path = bench.folder / "eccentric.hdf"
    bank, rng, sources = read_bank(path), np.random.default_rng(0), bench.folder / "sources.hdf"
    drawn = {
        name: rng.uniform(bank[name].min(), bank[name].max(), 400_000)
        for name in ("mass1", "mass2", "spin1z", "spin2z")
    }
    inside = drawn["mass1"] >= drawn["mass2"]
    inside &= drawn["mass1"] + drawn["mass2"] <= bank["mtotal"].max()
    with h5py.File(sources, "w") as file:
        file.update({name: column[inside] for name, column in drawn.items()})
    command = ["pycbc_diffbank_mass_model", f"--bank-file={path}", f"--population={sources}"]
    command += ["--output-pycbc", *(f"{bench.folder}/{x}.hdf" for x in ("signal", "template"))]
    cost = run_measured(command, bench.folder / "weights.log")
    print(
        f"{len(bank):,} templates: {cost.cpu_seconds:.0f} s, {cost.peak_memory_bytes / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    main()
