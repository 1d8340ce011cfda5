"""Quick regions that differ in kind, built by two commits or two settings and set side by side.

    python benchmarks/suite.py 73416cd .
    python benchmarks/suite.py . placement.cover.holes._CLEAN_HUNTS=1 --regions tidal floor

A side is a commit, "." for this checkout, a folder with a changed copy of it, or
NAME=VALUE[,NAME=VALUE...] for this checkout with constants changed in a copy of its source. Every
bank of the first seeds is judged by this checkout's reference match, on one set of signals for each
seed. A run that misses its coverage stops the suite. Run it on an idle machine.
"""

import argparse
import ast
import contextlib
import importlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, mean, median, stdev

ROOT = Path(__file__).resolve().parent.parent
BAND = "--f-low 30 --f-upper 512 --min-match 0.97 --psd-file psd.txt"


def box(mass1, mass2, spin=0.0, model="TaylorF2"):
    bounds = {"mass1": mass1, "mass2": mass2, "spin1z": (-spin, spin), "spin2z": (-spin, spin)}
    flags = (f"--min-{name} {low} --max-{name} {high}" for name, (low, high) in bounds.items())
    return f"{BAND} --approximant {model} {' '.join(flags)}"


TURNS = "--parameter coa_phase 0 6.2831853 --parameter long_asc_nodes 0 1.5707963"
HOLES = box((6, 25), (6, 25), 0.7, "IMRPhenomD")
REGIONS = {
    "flat": box((1.6, 3.5), (1.6, 3.5)),
    "thin": box((1.5, 2), (1.5, 2), 0.05),
    "thick": box((5, 6.5), (1.8, 2), 0.7),
    "curved": box((10, 80), (5, 30), 0.95, "IMRPhenomXAS"),
    "constrained": HOLES + " --constraint 'chi_eff > 0.05 * (mchirp - 10)' --constraint 'q < 3'",
    "tidal": box((1.0, 1.03), (0.6, 0.605), 0.05) + " --parameter lambda1 0 1e4"
    " --parameter lambda2 0 5e4",
    "solid": f"--input-config {ROOT}/examples/large/tidal.ini --psd-file psd.txt --f-low 20"
    " --min-match 0.95 --cap-duration 512 --tau0-start 3500 --tau0-end 3504"
    " --sample-rate inf",
    "eccentric": box((3, 3.1), (1.5, 1.51), 0.1, "TaylorF2Ecc")
    + " --parameter eccentricity 0 0.15",
    "seeded": HOLES + " --seed-bank seed.hdf --prune-seed",
    "sharded": box((2, 4), (2, 4), 0.2),
    "budget": HOLES + " --num-templates 3500",
    "floor": box((2.2, 4), (2.2, 4), 0.1) + " --worst-match 0.968",
    "low-coverage": box((2, 4), (2, 4), 0.2) + " --coverage 0.9",
    "higher-modes": box((50, 80), (18, 30), 0.2, "IMRPhenomXHM") + f" {TURNS} --f-low 20"
    " --parameter inclination 0 1.5707963",
    "precessing": box((30, 36), (10, 12), 0, "IMRPhenomXP")
    + f" {TURNS} --f-low 20 --min-match 0.95"
    " --parameter inclination 0 3.1415926 --parameter spin1x 0 0.5",
    "sky-maximised": box((27, 40), (9, 12), 0, "IMRPhenomXP")
    + " --f-low 20 --min-match 0.95 --sky-maximization-method precessing"
    " --parameter coa_phase 0 6.2831853 --parameter inclination 0 3.1415926"
    " --parameter spin1x 0 0.5",
    "time-domain": box((6, 10), (6, 10), 0, "TaylorT4") + " --f-low 40",
}
_SEED_BANK = box((8, 25), (8, 25), 0.5, "IMRPhenomD") + " --placement random --coverage 0.95"
_SHARDS = 3


def command(name, line):
    with contextlib.redirect_stdout(io.StringIO()):
        module = importlib.import_module(f"pycbc_diffbank.cli.{name}")
        if module.main([*shlex.split(line), "--quiet"]):
            raise SystemExit(f"{name} {line} failed")


def build(region, seed, output):
    """Returns the CPU seconds."""
    line, start = f"{REGIONS[region]} --random-seed {seed}", time.process_time()
    if region == "sharded":
        for shard in range(_SHARDS):
            command("generate", f"{line} --shard {shard}/{_SHARDS} -O shard{shard}.hdf")
        command("merge", " ".join(f"shard{i}.hdf" for i in range(_SHARDS)) + f" -O {output}")
    else:
        command("generate", f"{line} -O {output}")
    return time.process_time() - start


def judge(path, region, seed):
    count = 500 if re.search("inclination|TaylorT4", REGIONS[region]) else 1500
    options = f"--signals uniform edges --num-signals {count} --random-seed {seed} --exact"
    command("verify", f"--bank-file {path} {options} --output-json judged.json")
    found = json.loads(Path("judged.json").read_text())
    return {
        "coverage": min(family["coverage"] for family in found["families"].values()),
        "worst": found["worst_match"],
        "volume": found["families"]["uniform"]["volume_kept"],
    }


def prepare():
    import numpy as np

    from pycbc_diffbank import model_spectrum

    f = np.geomspace(9, 2048, 2000)
    np.savetxt("psd.txt", np.column_stack([f, model_spectrum("aLIGOZeroDetHighPower")(f)]))
    command("generate", f"{_SEED_BANK} -O seed.hdf")


def serve():
    """Build what each line of the input asks for, and print its time."""
    from pycbc_diffbank.core.processes import dedicate_process

    dedicate_process()
    command("generate", box((20, 21), (20, 21), 0, "pycbc.IMRPhenomD") + " -O warm.hdf")
    for line in sys.stdin:
        print(build(*line.split()), flush=True)


def with_constants(settings, tree):
    """The source itself is changed, so the new value also reaches the modules that import it."""
    shutil.copytree(ROOT / "pycbc_diffbank", tree / "pycbc_diffbank")
    for setting in settings.split(","):
        place, _, value = setting.partition("=")
        *modules, name = place.split(".")
        path = tree.joinpath("pycbc_diffbank", *modules).with_suffix(".py")
        module = ast.parse(path.read_text())
        for index, node in enumerate(module.body):
            targets = node.targets if isinstance(node, ast.Assign) else ()
            if name in {part.id for x in targets for part in ast.walk(x) if hasattr(part, "id")}:
                module.body.insert(index + 1, ast.parse(f"{name} = {value}").body[0])
                break
        else:
            raise SystemExit(f"{path.name} sets no {name}.")
        path.write_text(ast.unparse(module))
    return tree


def start_side(side, folder):
    if "=" in side:
        tree = with_constants(side, Path(tempfile.mkdtemp(dir=folder)))
    elif not (tree := ROOT / side).is_dir():
        source, tree = folder / f"source-{side}", folder / f"built-{side}"
        subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "-q", side], check=True)
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tree]
        subprocess.run([*install, source], check=True)
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def figures(runs):
    sizes = [run["templates"] for run in runs]
    scatter = stdev(sizes) / mean(sizes) if len(sizes) > 1 else 0
    seconds, judged = [run["seconds"] for run in runs], [run for run in runs if "worst" in run]
    return (
        f"{mean(sizes):7.0f} +/-{scatter:4.1%}  {mean(run['coverage'] for run in judged):.4f}  "
        f"{min(run['worst'] for run in judged):.3f}  {mean(run['volume'] for run in judged):.4f}  "
        f"{median(seconds):8.1f}  {max(seconds):7.1f}"
    )


def compare(sides, regions, seeds, judged, folder):
    from pycbc_diffbank import read_bank

    prepare()
    builders, ratios = [start_side(side, folder) for side in sides], []
    heading = "Templates        Covered  Worst  Volume  Median s  Slowest"
    print(f"{'':13} " + " | ".join(f"{side[-58:]:58}" for side in sides))
    print(f"{'Region':13} " + " | ".join([heading] * len(sides)) + " |  Size   Time")
    for region in regions:
        runs = [[] for _ in sides]
        for seed in range(seeds):
            for builder, own in zip(builders, runs):  # in turn, as the machine's speed drifts
                print(region, seed, "bank.hdf", file=builder.stdin, flush=True)
                own.append({"seconds": float(builder.stdout.readline())})
                own[-1]["templates"] = len(read_bank("bank.hdf"))
                own[-1] |= judge("bank.hdf", region, seed) if seed < judged else {}
        ratios.append(
            [
                sum(run[key] for run in runs[-1]) / sum(run[key] for run in runs[0])
                for key in ("templates", "seconds")
            ]
        )
        row = " | ".join(f"{figures(own):58}" for own in runs)
        print(f"{region:13} {row} | {ratios[-1][0]:.3f}  {ratios[-1][1]:.2f}", flush=True)
    size, seconds = map(geometric_mean, zip(*ratios))
    print(f"Last over first, in the geometric mean: size {size:.3f}, time {seconds:.2f}")
    for builder in builders:
        builder.communicate()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sides", nargs="*", default=["."])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--judged", type=int, default=3, help="so many of the seeds")
    parser.add_argument("--regions", nargs="+", choices=REGIONS, default=list(REGIONS))
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        compare(arguments.sides, arguments.regions, arguments.seeds, arguments.judged, Path(folder))


if __name__ == "__main__":
    main()
