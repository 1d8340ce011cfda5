"""dask_cluster.py htcondor|slurm JOBS BANK.ini BANK.hdf [NAME=VALUE ...]: use batch nodes.

Each NAME=VALUE goes into the workers' job files. LIGO's HTCondor pools require accounting_group
and accounting_group_user; Slurm often wants account and partition.
"""

import subprocess
import sys

from dask_jobqueue import HTCondorCluster, SLURMCluster

QUEUE_SECONDS = 6 * 3600


def make_cluster(kind, directives=(), **scheduler_options):
    common = {"cores": 1, "processes": 1, "memory": "4GB", "scheduler_options": scheduler_options}
    if kind == "htcondor":
        extra = dict(directive.split("=", 1) for directive in directives)
        return HTCondorCluster(disk="1GB", job_extra_directives=extra, **common)
    extra = [f"--{directive}" for directive in directives]
    return SLURMCluster(walltime="04:00:00", job_extra_directives=extra, **common)


if __name__ == "__main__":
    kind, jobs, options, output, *directives = sys.argv[1:]
    with make_cluster(kind, directives) as cluster:
        cluster.adapt(minimum_jobs=int(jobs), maximum_jobs=int(jobs))  # replaces lost workers
        command = ["pycbc_diffbank_generate", f"--config-file={options}", f"--output-file={output}"]
        command += [
            f"--scheduler={cluster.scheduler_address}",
            f"--scheduler-timeout={QUEUE_SECONDS}",
        ]
        sys.exit(subprocess.call(command))
