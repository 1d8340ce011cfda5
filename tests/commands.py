"""Running programs, ours and the neighbours'."""

import importlib
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
NOISE = "--psd-model aLIGOZeroDetHighPower"
BAND = "--f-low 40 --f-upper 512 --min-match 0.97"
MASSES = "--min-mass1 4 --max-mass1 6 --min-mass2 4 --max-mass2 6"
SMALL = f"{MASSES} {BAND} {NOISE}"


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
    assert result == status, output.err
    return output


def need(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")


def run(*words, status=0, **options):
    arguments = split(words)
    need(arguments[0])
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=400, **options)
    assert result.returncode == status, result.stdout[-2000:] + result.stderr[-4000:]
    return result
