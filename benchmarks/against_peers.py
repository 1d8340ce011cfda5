"""Compare with sbank and PyCBC's generators on one workload; prints a Markdown table."""

import json
import subprocess
from dataclasses import asdict

from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.pnutils import f_SchwarzISCO
from workloads import as_flags, command_line, print_header, print_row, workload

from pycbc_diffbank import RunError
from pycbc_diffbank.comparison.process import run_measured
from pycbc_diffbank.report.tables import comparison_rows

CONVERGENCE = {"bns-2d": 1000, "bns-lowspin": 100, "bbh": 100}


def pycbc_generators(options, folder):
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
    names = ["mass1", "mass2", *(["spin1z", "spin2z"] if spin else [])]
    priors = folder / "priors.ini"
    priors.write_text(
        "\n".join(
            [
                "[variable_params]",
                *(f"{name} =" for name in names),
                "[static_params]",
                f"approximant = {options['approximant']}",
                f"f_lower = {options['f-low']}",
                *(
                    f"[prior-{name}]\nname = uniform\nmin-{name} = {options['min-' + name]}\n"
                    f"max-{name} = {options['max-' + name]}"
                    for name in names
                ),
                "[constraint-1]\nname = custom\nconstraint_arg = "
                f"(mass1 >= mass2) & (mass1 <= {options.get('max-mass-ratio', 100)} * mass2)\n",
            ]
        )
    )
    longest = 1.01 * tau0_from_mass1_mass2(options["min-mass1"], options["min-mass2"], 15)
    yield (
        "pycbc_brute_bank",
        as_flags(
            {
                "input-config": priors,
                "asd-file": options["asd-file"],
                "seed": 1,
                "minimal-match": options["min-match"],
                "low-frequency-cutoff": options["f-low"],
                "sample-rate": 2 * options["f-upper"],
                "buffer-length": 2,
                "tolerance": 0.005,
                "tau0-threshold": 0.5,
                "tau0-crawl": longest / 10,
                "tau0-start": 0,
                "tau0-end": longest,
            }
        ),
    )


def main():
    parser = command_line(__doc__)
    parser.add_argument("workload", choices=CONVERGENCE)
    parser.add_argument("--time-limit", type=float, help="seconds for each of PyCBC's generators")
    parser.add_argument("--skip", nargs="+", default=[], metavar="GENERATOR")
    arguments = parser.parse_args()
    options = workload(arguments.workload, arguments.noise_dir)
    folder = arguments.output_dir / arguments.workload
    folder.mkdir(parents=True, exist_ok=True)
    costs, failures = {}, {}
    for name, flags in pycbc_generators(options, folder):
        if name in arguments.skip:
            continue
        try:
            costs[name] = run_measured(
                [name, *flags, f"--output-file={folder / name}.hdf"],
                folder / f"{name}.log",
                arguments.time_limit,
            )
        except RunError as error:
            failures[name] = error
    subprocess.run(
        [
            "pycbc_diffbank_compare",
            *as_flags(options),
            f"--output-dir={folder}",
            "--quiet",
            f"--sbank-convergence-threshold={CONVERGENCE[arguments.workload]}",
            f"--output-json={folder}/results.json",
            f"--output-html={folder}/results.html",
            *(f"--with-bank={name}={folder / name}.hdf" for name in costs),
        ],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    banks = json.loads((folder / "results.json").read_text())["banks"]
    header, *rows = comparison_rows(
        [bank | (asdict(costs[bank["label"]]) if bank["label"] in costs else {}) for bank in banks]
    )
    print_header(header)
    for row in rows:
        print_row(row)
    for name, error in failures.items():
        print(f"\n{name} made no bank: {error}.")


if __name__ == "__main__":
    main()
