"""The libraries as they are built and loaded."""

import re
import subprocess
import sys

import numpy as np
import pytest
from commands import BAND, MASSES
from reference import SPINS, assert_covered, problem

import pycbc_diffbank as diffbank
from pycbc_diffbank.kernels import library


def test_a_bank_made_at_any_width_is_covered(level, monkeypatch):
    task = problem((5, 9), region=SPINS, approximant="IMRPhenomD", f_low=30)
    bank = diffbank.generate(task)
    monkeypatch.undo()
    assert_covered(bank, task)


@pytest.mark.parametrize(
    "name",
    ["rank_harmonics", "nearest_within", "rank_strains", "run_steps"],
)
def test_the_inner_loops_use_the_widest_registers(name):
    for level, register in {"avx512": "zmm", "avx2": "ymm"}.items():
        if level in library.LEVELS:
            listing = subprocess.check_output(
                ["objdump", f"--disassemble={name}", library.library(level)._name], text=True
            )
            assert re.search(rf"vfn?madd\w+p[sd] .*%{register}", listing)


@pytest.mark.parametrize("approximant", ["TaylorF2", "IMRPhenomD", "IMRPhenomXAS"])
def test_a_cover_imports_nothing_that_it_does_not_use(approximant):
    np.savetxt("asd.txt", [(10, 1e-22), (50, 1e-23), (600, 1e-23), (2048, 3e-23)])
    script = (
        "import sys; from pycbc_diffbank.cli.generate import main; assert not main(sys.argv[1:]); "
        "print(*sys.modules)"
    )
    words = f"{MASSES} {BAND} --asd-file asd.txt --approximant {approximant} -O bank.hdf".split()
    imported = subprocess.check_output([sys.executable, "-c", script, *words], text=True).split()
    assert not {"jax", "ripplegw", "matplotlib", "pycbc.waveform", "astropy"} & set(imported)
