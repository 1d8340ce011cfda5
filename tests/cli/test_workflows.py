"""The configuration files of PyCBC's workflows."""

import re
import shutil
import sys
from pathlib import Path

import pytest
from commands import SMALL, run, split
from reference import assert_covered, problem

import pycbc_diffbank as diffbank
from pycbc_diffbank.cli import generate
from pycbc_diffbank.cli.options.parsing import parse_with_config
from pycbc_diffbank.cli.options.to_problem import problem_from

SEVERAL_JOBS = """
[limits]
star = 0.02
noise = aLIGOZeroDetHighPower
[executables]
sbank = ${which:sbank}
[sharedoptions]
seeding = geom_aligned_bank, sbank
[sharedoptions-seeding]
random-seed = 7
[geom_aligned_bank]
min-mass1 = 1.3
max-mass1 = 1.4
min-mass2 = 1.3
max-mass2 = 1.4
max-ns-spin-mag = ${limits|star}
f-low = 50
f-upper = 1000
min-match = 0.9
psd-model = ${limits|noise}
filter-points =
split-bank-num = 5
[sbank]
approximant = IMRPhenomD
noise-model = ${limits|noise}
flow = 20
mass1-max = 40
spin1-min = -${limits|star}
spin1-max = ${limits|star}
[sbank-heavy]
mass1-min = 25
[sbank-light]
mass1-min = 5
[sbank-heavy-first&sbank-light-first]
match-min = 0.93
max-new-templates = 500
[sbank-second]
match-min = 0.98
"""


def parsed(options):
    Path("jobs.ini").write_text(SEVERAL_JOBS)
    arguments = parse_with_config(generate.parser(), split(["--config-file jobs.ini", options]))
    return arguments, problem_from(arguments)


@pytest.mark.quick
def test_sections_are_read_as_a_workflow_reads_them():
    arguments, task = parsed("--config-section geom_aligned_bank")
    assert (arguments.random_seed, task.region.ns_spin, task.f_low) == (7, (-0.02, 0.02), 50)
    for name, lightest, match in (("sbank-heavy-first", 25, 0.93), ("sbank-second-light", 5, 0.98)):
        arguments, task = parsed(f"--config-section {name}")
        assert (task.region.mass1, float(task.asked.min_match[0]), arguments.random_seed) == (
            (lightest, 40),
            match,
            7,
        )
    with pytest.raises(diffbank.InputError, match="several bank jobs"):
        parsed("")
    with pytest.raises(diffbank.InputError, match="no section"):
        parsed("--config-section sbank-hevy")


def test_sbanks_cap_is_never_passed(command, refused):
    assert "would leave holes" in refused("generate", SMALL, "--max-new-templates 5 -O bank.hdf")
    command("generate", SMALL, "--max-new-templates 5000 -O bank.hdf")


def test_the_generator_is_a_workflows_bank_job():
    Path("pycbc_aligned_stoch_bank").symlink_to(shutil.which("pycbc_diffbank_generate"))
    Path("flow.ini").write_text(
        "[workflow]\nstart-time = 1000000000\nend-time = 1000000100\nfile-retention-level = "
        "all_files\n"
        "[workflow-ifos]\nh1 =\n[workflow-tmpltbank]\ntmpltbank-method = "
        "WORKFLOW_NO_IFO_VARIATION_NODATA\n"
        "[executables]\ntmpltbank = "
        f"{Path.cwd()}/pycbc_aligned_stoch_bank\n[pegasus_profile]\n[tmpltbank]\n"
        + re.sub(r"--(\S+) (\S+) ?", r"\1 = \2\n", SMALL)
    )
    line = run(
        sys.executable,
        "-c",
        '''"
import argparse, pycbc.workflow as w
parser = argparse.ArgumentParser()
w.add_workflow_command_line_group(parser)
w.add_workflow_settings_cli(parser)
words = '--config-files flow.ini --workflow-name flow --output-dir .'.split()
flow = w.Workflow(parser.parse_args(words))
(bank,) = w.setup_tmpltbank_workflow(flow, None, None, output_dir='.')
bank.node._finalize()
words = [getattr(word, 'lfn', word) for word in bank.node._dax_node.args]
print(flow.cp.get('executables', 'tmpltbank'), *words)"''',
    ).stdout.splitlines()[-1]
    run(line)
    (path,) = Path().glob("H1-TMPLTBANK*.xml.gz")
    assert_covered(diffbank.read_bank(path), problem())


@pytest.mark.quick
@pytest.mark.parametrize("section", ["geom_aligned_bank_setup", "bank"])
def test_a_workflows_own_sections_and_quotes_are_no_obstacle(section):
    Path("flow.ini").write_text(
        "[workflow]\nfile-retention-level = results\n"
        f"[executables]\nbank = ${{which:sh}}\n[{section}]\n"
        + re.sub(r"--(\S+) (\S+) ?", r"\1 = \2\n", SMALL)
        + 'supplement-config-file = ${which:sh}\nconstraint = "mass1 < 1.2 * mass2"\n'
    )
    task = problem_from(parse_with_config(generate.parser(), ["--config-file", "flow.ini"]))
    assert task.region.constraints == ("mass1 < 1.2 * mass2",)
