"""The stages after placing, on made-up slabs of a tidal region: their CPU time and peak memory.

The templates are random points of the region, so the bank covers nothing. Needs 5 GB of disk.
"""

import multiprocessing
from itertools import pairwise
from pathlib import Path

from workloads import as_flags, problem_of, workload

from pycbc_diffbank.core.processes import run_measured

_TEMPLATES_PER_SLAB = 20_000


def write_made_up_shard(flags, size, path):
    import numpy as np

    from pycbc_diffbank.matching.quadrature import Starts
    from pycbc_diffbank.placement.outcome import Outcome
    from pycbc_diffbank.request.asking import make_request
    from pycbc_diffbank.run.checkpoints import RunState, write_shard
    from pycbc_diffbank.run.plan import Task

    request = make_request(problem_of(flags))
    problem = request.targets[0].problem
    chart, rng, count = problem.chart, np.random.default_rng(0), size // _TEMPLATES_PER_SLAB
    edges = np.linspace(*chart.scale_range[0], count + 1).tolist()
    plan = [Task(low, high, 1 / count, (), 0) for low, high in pairwise(edges)]
    state, starts = RunState({"shard": 0}, plan), Starts(problem)
    tally = {"family": "uniform", "covered": 0, "points": 1, "chirp_mass": [0, 0]}
    for index, task in enumerate(plan):
        scales = rng.uniform(task.low, task.high, _TEMPLATES_PER_SLAB)
        table = chart.parameters(chart.random(rng, np.zeros(len(scales), int), scales))
        state.keep(index, Outcome(starts.completed(table), [tally]))
    write_shard(request, state, path)


def costs_after_placing(size, noise_dir, folder):
    """Of merging and writing, and of verifying on a signal for every 10,000 templates."""
    tides = {"parameter": [("lambda1", 0, 1e4), ("lambda2", 0, 1e4)]}
    options = workload("sub-solar", noise_dir) | tides
    shard, bank = folder / "vast-shard.hdf", folder / "vast.hdf"
    maker = multiprocessing.get_context("spawn").Process(
        target=write_made_up_shard, args=(as_flags(options), size, shard)
    )
    maker.start()
    maker.join()
    judging = ["--num-signals", str(size // 10**4)]
    commands = (
        ["pycbc_diffbank_merge", str(shard), "--output-file", str(bank)],
        ["pycbc_diffbank_verify", "--bank-file", str(bank), *judging],
    )
    costs = [run_measured(command, Path(f"{bank}.log")) for command in commands]
    for path in (shard, bank):
        path.unlink()
    return costs
