"""dask_cluster.py htcondor|slurm JOBS BANK.ini BANK.hdf [--dashboard ADDRESS] [NAME=VALUE ...]

Builds a bank on batch nodes. Each NAME=VALUE goes into the workers' job files. LIGO's HTCondor
pools require accounting_group and accounting_group_user; Slurm often wants account and partition.

A Dask scheduler runs whatever it is sent. So this one takes only connections that hold this run's
TLS credentials. They lie in a folder that only you can read, here, where the nodes must see it,
and are deleted at the end.
"""

import argparse
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import dask
from dask_jobqueue import HTCondorCluster, SLURMCluster
from distributed import Security

QUEUE_SECONDS = 6 * 3600


@contextmanager
def temporary_credentials():
    """Dask's security settings, and the generator's options that match them."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".dask-credentials-", dir=Path.cwd()) as folder:
        cert, key = Path(folder, "cert.pem"), Path(folder, "key.pem")
        cert.write_text(made.tls_client_cert)
        key.write_text(made.tls_client_key)
        files = {
            f"tls_{role}_{kind}": str(path)
            for role in ("client", "scheduler", "worker")
            for kind, path in (("cert", cert), ("key", key))
        }
        options = [f"--tls-ca-file={cert}", f"--tls-cert={cert}", f"--tls-key={key}"]
        yield Security(require_encryption=True, tls_ca_file=str(cert), **files), options


def make_cluster(kind, security, directives=(), dashboard=None, **scheduler_options):
    # Even without a dashboard, Dask serves a few pages. They stay on each machine's loopback.
    unseen = "127.0.0.1:0"
    scheduler_options |= {"dashboard": bool(dashboard), "dashboard_address": dashboard or unseen}
    common = {
        "cores": 1,
        "processes": 1,
        "memory": "4GB",
        "security": security,
        "protocol": "tls://",
        "scheduler_options": scheduler_options,
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", unseen],
    }
    with dask.config.set({} if dashboard else {"distributed.scheduler.http.routes": []}):
        if kind == "htcondor":
            extra = dict(directive.split("=", 1) for directive in directives)
            return HTCondorCluster(disk="1GB", job_extra_directives=extra, **common)
        extra = [f"--{directive}" for directive in directives]
        return SLURMCluster(walltime="04:00:00", job_extra_directives=extra, **common)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("kind", choices=["htcondor", "slurm"])
    parser.add_argument("jobs", type=int)
    parser.add_argument("config")
    parser.add_argument("output")
    parser.add_argument("directives", nargs="*")
    parser.add_argument("--dashboard", help="serve it at this address, as in 127.0.0.1:8787")
    given = parser.parse_intermixed_args()
    with (
        temporary_credentials() as (security, options),
        make_cluster(given.kind, security, given.directives, given.dashboard) as cluster,
    ):
        cluster.adapt(minimum_jobs=given.jobs, maximum_jobs=given.jobs)  # replaces lost workers
        options += [
            f"--scheduler={cluster.scheduler_address}",
            f"--scheduler-timeout={QUEUE_SECONDS}",
        ]
        options += [f"--config-file={given.config}", f"--output-file={given.output}"]
        return subprocess.call(["pycbc_diffbank_generate", *options])


if __name__ == "__main__":
    sys.exit(main())
