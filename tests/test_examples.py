"""The examples, at small sizes. Those that run a search are in test_consumers.py."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, SMALL, run
from reference import share_under_discs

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


@pytest.mark.slow
def test_the_papers_figures_show_the_papers_results(drawn_by):
    figures = drawn_by(EXAMPLES / "paper/reproduce.py", "--quick", "--output-dir", "out")
    assert figures.keys() == {"metric_error", "curvature", "coverage", "scaling", "effectualness"}
    assert figures["metric_error"].axes[0].collections[0].get_array().max() < -8  # a logarithm
    for n_eff, coverage in (line.get_xydata()[0] for line in figures["coverage"].axes[0].lines):
        assert coverage == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / n_eff + 0.09 / 600))
    built, predicted = (x.get_ydata()[0] for x in figures["scaling"].axes[0].lines[:2])
    assert built == pytest.approx(predicted, rel=0.3)
    for line in Path("out/table.md").read_text().splitlines()[2:]:
        target, found = (float(cell.split()[0]) for cell in line.split("|")[3:5])
        assert found == pytest.approx(target, abs=3 * np.sqrt(target * (1 - target) / 160))


@pytest.mark.slow
def test_the_discs_of_each_placement_cover_the_share_that_it_aims_at(drawn_by):
    panels = drawn_by(EXAMPLES / "plot_placements.py", "placements.png")["placements"].axes
    shares = [share_under_discs(axes, axes.lines[0].get_xydata()) for axes in panels]
    assert shares[:2] == pytest.approx([0.9, 0.9], abs=0.04) and shares[2] > 0.98
    assert len(panels[1].patches) < len(panels[0].patches)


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


def test_a_restarted_job_keeps_its_earlier_errors():
    for cause in ("first", "second"):
        run("/bin/sh", EXAMPLES / "htcondor/logged.sh", "job pycbc_diffbank_merge", cause, status=2)
    assert Path("job.err").read_text().count("error:") == 2


@pytest.mark.parametrize(
    ("kind", "directive"), [("htcondor", "RequestMemory"), ("slurm", "#SBATCH")]
)
def test_the_batch_cluster_takes_only_its_own_credentials(kind, directive):
    pytest.importorskip("dask_jobqueue")
    from distributed import Client, Security

    example = runpy.run_path(str(EXAMPLES / "dask_cluster.py"))
    with (
        example["temporary_credentials"]() as (security, _),
        example["make_cluster"](
            kind, security, ["accounting_group=a.b"], host="127.0.0.1"
        ) as cluster,
    ):
        script, address = cluster.job_script(), cluster.scheduler_address
        assert re.search(r"accounting_group ?= ?a.b", script)
        assert directive in script and "--nthreads 1" in script and "--tls-key" in script
        assert Path(security.tls_worker_key).parent.stat().st_mode & 0o077 == 0
        assert not cluster.scheduler.http_application.applications  # as a dashboard would be
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        with Client(address, security=security, timeout=10) as client:
            assert client.scheduler_info()["type"] == "Scheduler"
        stranger = Security.temporary()
        stranger.tls_ca_file = security.tls_ca_file  # it trusts the scheduler, but is not trusted
        for place, credentials in ((address, stranger), (address.replace("tls", "tcp"), None)):
            with pytest.raises(OSError):
                Client(place, security=credentials, timeout=2)
    assert not list(Path().glob(".dask*"))


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_results():
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", 4)
    nbclient.execute(notebook, cwd=str(Path.cwd()))
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 2
    assert any("PASSED" in data.get("text/html", "") for data in shown)
    assert Path("bank1.hdf").exists()
