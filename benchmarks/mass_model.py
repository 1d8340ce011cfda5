"""The cost of a mass model for a bank of some 200,000 templates."""

import h5py
import numpy as np
from workloads import as_flags, command_line, workload

from pycbc_diffbank import read_bank
from pycbc_diffbank.core.processes import run_measured


def main():
    arguments = command_line(__doc__).parse_args()
    folder = arguments.output_dir
    folder.mkdir(exist_ok=True)
    bank, sources = folder / "weighed.hdf", folder / "sources.hdf"
    options = workload("bns-4d", arguments.noise_dir) | {"min-mass1": 0.88, "min-mass2": 0.88}
    run_measured(
        ["pycbc_diffbank_generate", *as_flags(options), f"--output-file={bank}"],
        folder / "weighed.log",
    )
    rng = np.random.default_rng(0)
    with h5py.File(sources, "w") as file:
        file["mass2"], file["mass1"] = np.sort(rng.uniform(0.88, 3, (2, 200_000)), axis=0)
        file["spin1z"], file["spin2z"] = rng.normal(0, 0.2, (2, 200_000)).clip(-0.99, 0.99)
    command = ["pycbc_diffbank_mass_model", f"--bank-file={bank}", f"--population={sources}"]
    cost = run_measured([*command, f"--output-file={folder / 'model.h5'}"], folder / "model.log")
    print(
        f"{len(read_bank(bank)):,} templates: {cost.cpu_seconds:.0f} s, "
        f"{cost.peak_memory_bytes / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    main()
