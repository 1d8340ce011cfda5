import os
import runpy
import shutil
import sysconfig
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pycbc_diffbank.core.processes import dedicate_process
from pycbc_diffbank.kernels.library import LEVELS, usable_levels

EXACT_SIGNALS = 150  # of each family

dedicate_process()
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_no_model_registered():
    yield
    from pycbc_diffbank.waveforms.registry import REGISTERED

    REGISTERED.clear()


@pytest.fixture
def command(capsys):
    """Run one of our commands in this process: command("generate", "--f-low 30", path)."""
    from commands import in_process

    return lambda name, *words, status=0: in_process(capsys, name, words, status)


@pytest.fixture
def refused(command):
    """The one-line message with which a command refuses its input."""

    def run(name, *words):
        result = command(name, *words, "--quiet", status=2)
        assert result.err.count("\n") == 1
        return result.err

    return run


@pytest.fixture
def covers(command):
    """Hold a bank's file to a coverage: on many signals by the fast match, which the reference
    checks, and on a few by the reference alone, to within three of their standard errors."""

    def check(path, least=0.99, *words):
        command("verify", "--bank-file", path, "--require-coverage", least, *words)
        least -= 3 * (least * (1 - least) / EXACT_SIGNALS) ** 0.5
        exact = f"--exact --num-signals {EXACT_SIGNALS} --require-coverage {least}"
        command("verify", "--bank-file", path, *words, "--output-json exact.json", exact)

    return check


@pytest.fixture(scope="session")
def _small_files(tmp_path_factory):
    from commands import SMALL, split

    from pycbc_diffbank.cli.generate import main

    folder = tmp_path_factory.mktemp("small")
    assert not main(split([SMALL, "--quiet -O", folder / "bank.hdf", folder / "bank.xml"]))
    return folder


@pytest.fixture
def small(_small_files, in_own_folder):
    """The command's bank of SMALL, as bank.hdf and bank.xml."""
    shutil.copytree(_small_files, ".", dirs_exist_ok=True)


@pytest.fixture
def drawn_by(monkeypatch):
    """Run a script here. Returns the figures that it saves, by the stems of their files."""
    from matplotlib.figure import Figure

    def run(script, *arguments):
        figures, save = {}, Figure.savefig

        def kept(figure, path):
            save(figure, path)
            figures[Path(path).stem] = figure

        monkeypatch.setattr(Figure, "savefig", kept)
        monkeypatch.setattr("sys.argv", [str(script), *arguments])
        monkeypatch.syspath_prepend(script.parent)
        runpy.run_path(str(script), run_name="__main__")
        return figures

    return run


@pytest.fixture(params=usable_levels())
def level(request, monkeypatch):
    """Run the kernels at each width of vector that this processor has."""
    from pycbc_diffbank.kernels import binding

    monkeypatch.setattr(binding, "widest_level", lambda: request.param)


def pytest_terminal_summary(terminalreporter):
    for name in LEVELS.keys() - usable_levels():
        terminalreporter.write_line(f"NOT RUN: the {name} kernels, which this processor lacks.")
