"""The commands of other generators, for a workload's options."""

import re

from pycbc.pnutils import f_SchwarzISCO
from workloads import as_flags, problem_of

from pycbc_diffbank.report import run_brute_bank, run_sbank

MBANK_SETTINGS = {
    "random-0.9": ["--placing-method=random"],
    "random-0.99": ["--placing-method=random", "--covering-fraction=0.99", "--n-livepoints=4000"],
    "stochastic": ["--placing-method=stochastic"],
}


def brute_bank_command(options, bank):
    """As pycbc_diffbank_compare runs it, and logging its progress."""
    problem = problem_of(as_flags(options))
    return [
        *run_brute_bank.command(problem, bank.parent, bank, tolerance=0.005, seed=0),
        "--verbose",
    ]


def brute_bank_size(log):
    return int(re.findall(r"Size: ?(\d+)", log.read_text())[-1])


def pycbc_generators(options):
    """Each that applies, with the settings of its documentation's examples."""
    spin = options.get("max-spin1z", 0)
    if options["approximant"] == "TaylorF2":  # the metric of these two is post-Newtonian
        shared = as_flags(
            {
                key: value
                for key, value in options.items()
                if key != "approximant" and "spin" not in key
            }
        )
        shared += ["--pn-order=threePointFivePN", "--delta-f=0.125", "--random-seed=1"]
        heaviest = options["max-mass1"] + options["max-mass2"]
        ends_in_band = bool(f_SchwarzISCO(heaviest) < options["f-upper"])
        if not spin:
            yield "pycbc_geom_nonspinbank", [*shared, "--f0=40"]
        yield (
            "pycbc_aligned_stoch_bank",
            [
                *shared,
                "--f0=60",
                "--num-seeds=2000000",
                *["--vary-fupper"] * ends_in_band,  # it fails where there is nothing to vary
                f"--max-ns-spin-mag={spin}",
                f"--max-bh-spin-mag={spin}",
            ],
        )


def manifold_commands(options, folder):
    """Without spins, and otherwise as in the tutorial of sgn-manifold 0.6, with its repair."""
    psd, tree = folder / "psd.xml.gz", folder / "manifold.h5"
    run_sbank.write_psd(problem_of(as_flags(options)), psd)
    low, high = options["min-mass2"], options["max-mass1"]
    region = [f"--m1={options['min-mass1']},{high}", f"--m2={low},{options['max-mass2']}"]
    region += [f"--M={2 * low},{2 * high}", f"--mc={low / 2},{high}", f"--q=1,{high / low}"]
    match = [f"--freq={options['f-low']},{options['f-upper']}", f"--mm={1 - options['min-match']}"]
    match += [f"--psd-xml={psd}", "--instrument=L1", f"--approximant={options['approximant']}"]
    tuning = ["--chi=0,0", "--reuse-g-mm=0.1", "--min-depth=7", "--max-num-templates=1", "--trim"]
    tuning += ["--min-coord-vol=0.0001"]
    # Its help calls the "pn" match native to TaylorF2, and recommends one split with a tolerance.
    repair = [f"--target-match={options['min-match']}", "--mc-tolerance=0.005", "--max-splits=1"]
    repair += ["--match-resolution=pn", "--processes=1", "--seed=1"]
    mended, xml = folder / "manifold-mended.h5", folder / "manifold.xml.gz"
    return [
        ["sgn-manifold-cbc-bank", *region, *match, *tuning, f"--output-h5={tree}"],
        [
            "sgn-manifold-cbc-bank-check-coverage",
            f"--bank={tree}",
            *repair,
            f"--output-bank={mended}",
        ],
        ["sgn-manifold-cbc-bank-to-xml", str(mended), f"--output={xml}"],
    ]


def mbank_commands(options, folder):
    """Without spins: the metric at sample points, a flow fitted to it, then a placement.

    Returns the first two commands, and one of the last for each of three settings. The metric and
    the flow have the defaults of mbank 1.1.
    """
    low, high = options["min-mass2"], options["max-mass1"]
    shared = ["--variable-format=logMq_nonspinning", f"--run-dir={folder}", "--run-name=peer"]
    shared += ["--m1-range", options["min-mass1"], high, "--m2-range", low, options["max-mass2"]]
    shared += ["--mtot-range", 2 * low, 2 * high, "--q-range", 1, high / low]
    metric = [f"--psd={options['asd-file']}", "--asd", f"--approximant={options['approximant']}"]
    metric += [f"--f-min={options['f-low']}", f"--f-max={options['f-upper']}", "--df=0.5"]
    shared = list(map(str, shared))
    flow = ["--flow-file=flow.zip"]
    placing = ["mbank_place_templates", *shared, *metric, f"--mm={options['min-match']}", flow[0]]
    return [
        ["mbank_generate_flow_dataset", *shared, *metric, "--dataset=metric.dat", "--only-ll"],
        ["mbank_train_flow", *shared, "--dataset=metric.dat", *flow],
    ], {
        name: [*placing, *flags, f"--bank-file=mbank-{name}.xml.gz"]
        for name, flags in MBANK_SETTINGS.items()
    }
