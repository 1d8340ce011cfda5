import os
import sysconfig

import pytest
from hypothesis import HealthCheck, settings

from pycbc_diffbank.kernels.library import LEVELS, usable_levels
from pycbc_diffbank.waveforms.runtime import dedicate_process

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


@pytest.fixture(params=usable_levels())
def level(request, monkeypatch):
    """Run the kernels at each width of vector that this processor has."""
    from pycbc_diffbank.kernels import binding

    monkeypatch.setattr(binding, "widest_level", lambda: request.param)


def pytest_terminal_summary(terminalreporter):
    for name in LEVELS.keys() - usable_levels():
        terminalreporter.write_line(f"NOT RUN: the {name} kernels, which this processor lacks.")
