"""The examples, at small sizes. Those that run a search are in test_consumers.py."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from commands import ROOT, SMALL, run

from pycbc_diffbank import read_bank

EXAMPLES = ROOT / "examples"


def test_python_api():
    run(sys.executable, EXAMPLES / "python_api.py")
    assert len(read_bank("bank.hdf")) == len(read_bank("bank.xml.gz")) > 0


def test_search_configuration(command):
    command(
        "generate",
        "--config-file",
        EXAMPLES / "search.ini",
        "--min-chirp-mass 25 --output-file bank.hdf",
    )
    command("verify", "--bank-file bank.hdf --signals uniform --require-coverage 0.99")


def test_paper_figures():
    run(sys.executable, EXAMPLES / "paper/reproduce.py", "--quick --output-dir out")
    assert {path.name for path in Path("out").iterdir()} == {
        "metric_error.png",
        "curvature.png",
        "coverage.png",
        "scaling.png",
        "effectualness.png",
        "table.md",
    }


def test_placements_picture():
    run(sys.executable, EXAMPLES / "plot_placements.py", "placements.png")
    assert Path("placements.png").read_bytes().startswith(b"\x89PNG")


def test_htcondor_dag_runs_in_its_own_order():
    """No pool is needed to run each node's command as the submit files spell it."""
    shutil.copytree(EXAMPLES / "htcondor", ".", dirs_exist_ok=True)
    Path("bank.ini").write_text("[diffbank]\n" + re.sub(r"--(\S+) (\S+) ?", r"\1 = \2\n", SMALL))
    dag = Path("bank.dag").read_text()
    for node, submit_file in re.findall(r"(?m)^JOB (\S+) (\S+)", dag):
        settings = dict(re.findall(r"(?m)^(\w+) = (.*)", Path(submit_file).read_text()))
        arguments = settings["arguments"].strip('"')
        for values in re.findall(rf"(?m)^VARS {node} (.*)", dag):
            for name, value in re.findall(r'(\w+)="(.*?)"', values):
                arguments = arguments.replace(f"$({name})", value)
        run(settings["executable"], arguments)
    assert len(read_bank("bank.hdf")) == len(read_bank("bank.xml.gz")) > 0


@pytest.mark.parametrize(
    ("kind", "directive"), [("htcondor", "RequestMemory"), ("slurm", "#SBATCH")]
)
def test_jobqueue_scripts(kind, directive):
    pytest.importorskip("dask_jobqueue")
    make = runpy.run_path(str(EXAMPLES / "dask_cluster.py"))["make_cluster"]
    with make(
        kind, ["accounting_group=a.b"], host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert re.search(r"accounting_group ?= ?a.b", cluster.job_script())
        assert directive in cluster.job_script() and "--nthreads 1" in cluster.job_script()
