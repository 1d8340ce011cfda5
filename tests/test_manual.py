"""The manual's commands and examples run, and its reference is current."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import pytest
from commands import ROOT, run
from reference import share_under_discs

import pycbc_diffbank as diffbank

DOCS = ROOT / "docs"


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", (DOCS / page).read_text())


@pytest.mark.slow
def test_the_tutorial_finds_its_injection():
    Path("examples").symlink_to(ROOT / "examples")
    for language, code in blocks("tutorial.md"):
        Path("step").write_text(code)
        printed = run("bash -e" if language == "sh" else Path(sys.executable), "step").stdout
    snr, time, mass1, mass2 = map(float, re.findall(r"[\d.]*\d", printed))
    assert snr > 20 and time == pytest.approx(1000000070, abs=0.11)
    assert (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2 == pytest.approx(10.27, rel=0.1)


def test_every_public_name_is_in_the_reference_with_an_example_that_holds():
    page, names, runner = (DOCS / "reference/api.md").read_text(), {}, doctest.DocTestRunner()
    exec(blocks("reference/api.md")[0][1], names)
    for name in set(diffbank.__all__) - {"__version__"}:
        assert f":: pycbc_diffbank.{name}\n" in page
        text = getattr(diffbank, name).__doc__
        examples = doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0)
        assert examples.examples or name.endswith("Error"), name
        assert not runner.run(examples).failed, name


def test_the_page_of_commands_is_current():
    made = runpy.run_path(str(DOCS / "reference/write_commands.py"))["page"]()
    assert made.split() == (DOCS / "reference/commands.md").read_text().split()


def test_the_picture_of_the_steps_ends_with_the_cloud_covered(drawn_by):
    survey, cloud, *_, last = drawn_by(DOCS / "figures/draw_concepts.py", "steps.png")["steps"].axes
    points = cloud.lines[0].get_xydata()
    assert share_under_discs(survey, points) < 0.5 and share_under_discs(last, points) > 0.98
