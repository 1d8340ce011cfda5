"""The cost of PyCBC's weights for a very large bank, such as one of examples/large.

    python benchmarks/mass_model.py tidal.hdf --templates 5000000

The sources lie as the templates do, so that no part of the bank can be passed over.
"""

import argparse
import tempfile
from pathlib import Path

import h5py
import numpy as np

from pycbc_diffbank import read_bank, write_bank
from pycbc_diffbank.core.parameters import parameters_in_use
from pycbc_diffbank.core.processes import run_measured

SOURCES = 200_000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bank_file")
    parser.add_argument("--templates", type=int, help="take only so many of its first rows")
    arguments = parser.parse_args()
    bank = read_bank(arguments.bank_file)[: arguments.templates]
    rows = np.random.default_rng(0).integers(len(bank), size=SOURCES)
    with tempfile.TemporaryDirectory() as folder:
        write_bank(bank, f"{folder}/bank.hdf")
        with h5py.File(f"{folder}/sources.hdf", "w") as file:
            file.update({name: bank[name][rows] for name in parameters_in_use(bank.columns)})
        command = ["pycbc_diffbank_mass_model", f"--bank-file={folder}/bank.hdf"]
        command += [f"--population={folder}/sources.hdf", "--output-pycbc"]
        command += [f"{folder}/signal.hdf", f"{folder}/template.hdf"]
        cost = run_measured(command, Path(folder, "log"))
    print(
        f"{len(bank):,} templates: {cost.cpu_seconds:.0f} s, {cost.peak_memory_bytes / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    main()
