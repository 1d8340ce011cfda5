"""Running programs, ours and the neighbours'."""

import importlib
import os
import shlex
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
NOISE = "--psd-model aLIGOZeroDetHighPower"
BAND = "--f-low 40 --f-upper 512 --min-match 0.97"
MASSES = "--min-mass1 4 --max-mass1 6 --min-mass2 4 --max-mass2 6"
SMALL = f"{MASSES} --approximant TaylorF2 {BAND} {NOISE}"


def split(words):
    return [
        word
        for item in words
        for word in (shlex.split(item) if isinstance(item, str) else [str(item)])
    ]


def in_process(capsys, name, words, status):
    capsys.readouterr()
    result = importlib.import_module(f"pycbc_diffbank.cli.{name}").main(split(words))
    output = capsys.readouterr()
    assert result in (status if isinstance(status, tuple) else [status]), output.err + output.out
    return output


def arguments_of(*words):
    from pycbc_diffbank.cli import generate
    from pycbc_diffbank.cli.options.parsing import parse_with_config

    return parse_with_config(generate.parser(), split(words))


def parsed(*words):
    """The problem that these options of generate describe. No waveform is made."""
    from pycbc_diffbank.cli.options.to_problem import problem_from

    return problem_from(arguments_of(*words))


def requested(*words):
    """The whole request of these options of generate. No template is placed."""
    from pycbc_diffbank.cli.generate import request_from

    (arguments := arguments_of(*words)).command = "pycbc_diffbank_generate"
    return request_from(arguments)[0]


def in_gstlal():
    """The environment of a program of GstLAL's, whose conda prefix $GSTLAL_PREFIX names."""
    if "GSTLAL_PREFIX" not in os.environ:
        pytest.skip("GSTLAL_PREFIX does not name an environment with GstLAL")
    prefix = Path(os.environ["GSTLAL_PREFIX"])
    return {
        "PATH": os.pathsep.join([str(prefix / "bin"), os.defpath]),
        "HOME": str(Path.cwd()),
        "USER": "tester",
        "GSTLAL_FIR_WHITEN": "0",
        "OMP_NUM_THREADS": "1",
    }


def need(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")


def run(*words, status=0, **options):
    arguments = split(words)
    need(arguments[0])
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=400, **options)
    assert result.returncode == status, result.stdout[-2000:] + result.stderr[-4000:]
    return result


@contextmanager
def started(*words, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(split(words), **quiet, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
