"""dask_cluster.py htcondor|slurm JOBS BANK.ini BANK.hdf: build a bank on batch nodes."""

import subprocess
import sys

from dask_jobqueue import HTCondorCluster, SLURMCluster


def make_cluster(kind, **scheduler_options):
    common = {"cores": 1, "processes": 1, "memory": "4GB", "scheduler_options": scheduler_options}
    if kind == "htcondor":
        return HTCondorCluster(disk="1GB", **common)
    return SLURMCluster(walltime="04:00:00", **common)


if __name__ == "__main__":
    kind, jobs, options, output = sys.argv[1:]
    with make_cluster(kind) as cluster:
        cluster.scale(jobs=int(jobs))
        sys.exit(
            subprocess.call(
                [
                    "pycbc_diffbank_generate",
                    "--config-file",
                    options,
                    "--output-file",
                    output,
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
        )
