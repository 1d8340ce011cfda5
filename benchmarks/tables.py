"""Measure the figures of docs/reference/performance.md, and write its tables.

    python benchmarks/tables.py --noise-dir noise
    python benchmarks/tables.py --noise-dir noise --tables harmonics --skip eccentric-stars

Results are kept in the output folder, so a stopped run goes on; delete it to measure afresh.
Everything takes hours, most of them for the published banks. The peers need the sbank extra,
the programs of mbank and sgn-manifold on the PATH, and a PyCBC that finds FFTW, as conda's does.
"""

import contextlib
import json
import re
from dataclasses import asdict
from pathlib import Path

from peers import (
    brute_bank_command,
    brute_bank_size,
    manifold_commands,
    mbank_commands,
    pycbc_generators,
)
from vast import costs_after_placing
from workloads import O3A, as_flags, command_line, generate_cold, workload

from pycbc_diffbank import read_bank
from pycbc_diffbank.core.errors import RunError
from pycbc_diffbank.core.processes import run_measured

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/reference/performance.md"
# Each job of examples/large, with its spectrum and the size that its authors published.
PUBLISHED = {
    "eccentric": (f"--asd-file={{}}/{O3A}", "About 6 million"),
    "subsolar": (f"--asd-file={{}}/{O3A}", "3,452,006"),
    "tidal": (f"--asd-file={{}}/{O3A}", "25 million"),
    "higher_modes": ("--psd-model=aLIGOZeroDetHighPower", "20,500 by sbank; 58,932 by mbank"),
    "precessing": ("--psd-model=aLIGO175MpcT1800545", "1,605,625 by mbank"),
}
SHARDS = {"tidal": 6}  # so that a machine that stops loses little
ALIGNED = ["bns-2d", "bns-lowspin", "bns-4d", "bbh", "nsbh", "heavy", "sub-solar"]
ALIGNED += ["einstein-telescope", "full-search", "gstlal-o4"]
SLIVERS = ["tidal-sliver", "eccentric-sliver"]
LARGE = ["tidal-slice", "eccentric-slice", "tidal-heavy", "precessing-large"]
HARMONICS = ["higher-modes", "precessing", "precessing-wide", "precessing-nsbh"]
HARMONICS += ["eccentric", "eccentric-stars"]
OTHER_HARMONICS = ["precessing-sky", "precessing-long"]
FORECAST = ["bns-2d", "bns-4d", "bbh", "heavy", *LARGE, *HARMONICS]
FOR_BRUTE_BANK = ["time-series", *HARMONICS, *SLIVERS]
BRUTE_BANK_LIMIT = 2.5  # of S
BANK_COLUMNS = ["Templates", "Uniform", "Edges", "Worst match", "Volume kept", "CPU s", "Peak GB"]


class Bench:
    def __init__(self, noise_dir, folder, skipped):
        self.noise_dir, self.folder, self.skipped = noise_dir, folder.absolute(), skipped
        folder.mkdir(parents=True, exist_ok=True)

    def remembered(self, name, measure):
        if not (path := self.folder / f"{name}.json").exists():
            print("Measuring", name, flush=True)
            path.write_text(json.dumps(measure()))
        return json.loads(path.read_text())

    def wanted(self, names):
        return [name for name in names if name not in self.skipped]

    def judged(self, bank, name):
        """The same signals for every bank of a workload; with no name, of the bank's own region."""
        flags = as_flags(workload(name, self.noise_dir)) if name else []
        report = self.folder / f"{bank.name}.report"
        judging = ["--signals", "uniform", "edges", "--num-signals=1000", "--random-seed=1"]
        command = ["pycbc_diffbank_verify", f"--bank-file={bank}", *flags, *judging, "--exact"]
        run_measured([*command, f"--output-json={report}"], Path(f"{report}.log"))
        found = json.loads(report.read_text())
        return {
            "templates": len(read_bank(bank)),
            **{name: family["coverage"] for name, family in found["families"].items()},
            "worst": found["worst_match"],
            "volume": found["families"]["uniform"]["volume_kept"],
        }

    def ours(self, name, *flags):
        def measure():
            cost = generate_cold(workload(name, self.noise_dir), stem, *flags)
            return asdict(cost) | self.judged(Path(f"{stem}.hdf"), name)

        stem = self.folder / "".join([name, *flags])
        return self.remembered(stem.name, measure)

    def run_published(self, name, stem, *flags):
        noise, script = (
            PUBLISHED[name][0].format(self.noise_dir),
            ROOT / f"examples/large/{name}.sh",
        )
        with contextlib.chdir(self.folder):
            command = ["bash", str(script), noise, "--random-seed=1", *flags]
            return asdict(run_measured(command, Path(f"{stem}.log")))

    def built(self, name):
        """The cost of a published bank, made in shards if it is long."""
        stem, count = self.folder / f"published-{name}", SHARDS.get(name, 0)
        if not count:
            return self.run_published(name, stem)
        costs = [self.shard(name, index) for index in range(count)]
        shards = [f"{stem}-{index}.hdf" for index in range(count)]
        merging = ["pycbc_diffbank_merge", *shards, f"--output-file={self.folder / name}.hdf"]
        costs.append(asdict(run_measured(merging, Path(f"{stem}.log"))))
        return total_of(costs)

    def shard(self, name, index):
        stem = self.folder / f"published-{name}-{index}"
        flags = f"--shard={index}/{SHARDS[name]}", f"--output-file={stem}.hdf"
        return self.remembered(stem.name, lambda: self.run_published(name, stem, *flags))

    def published(self, name):
        cost = self.remembered(f"published-{name}-cost", lambda: self.built(name))
        bank = self.folder / f"{name}.hdf"
        return cost | self.remembered(f"published-{name}", lambda: self.judged(bank, None))

    def forecast(self, name, published=False):
        def measure():
            if published:
                cost = self.run_published(name, stem, "--dry-run")
            else:
                cost = asdict(generate_cold(workload(name, self.noise_dir), stem, "--dry-run"))
            said = Path(f"{stem}.log").read_text()
            found = re.findall(r"Predicted (\w+): (\S+)", said)
            cost["known"] = "not known" not in said
            return {key: float(text.replace(",", "")) for key, text in found} | cost

        stem = self.folder / f"{'published-' * published}{name}-forecast"
        return self.remembered(stem.name, measure)

    def peer(self, label, name, commands, bank):
        def measure():
            costs = [run_measured(one, self.folder / f"{name}-{label}.log") for one in commands]
            return (self.judged(bank, name) if bank else {}) | total_of(list(map(asdict, costs)))

        return self.remembered(f"{name}-{label}", measure)

    def sbank(self):
        def measure():
            folder = self.folder / "bns-2d-sbank"
            command = ["pycbc_diffbank_compare", *as_flags(workload("bns-2d", self.noise_dir))]
            command += ["--placement", "--no-volume-curve", "--num-signals=10"]
            report = folder.with_suffix(".report")
            outputs = [f"--output-dir={folder}", f"--output-json={report}"]
            run_measured([*command, *outputs], folder.with_suffix(".log"))
            cost = json.loads(report.read_text())["banks"][0]
            cost = {key: cost[key] for key in ("cpu_seconds", "peak_memory_bytes")}
            return cost | self.judged(folder / "sbank.hdf", "bns-2d")

        return self.remembered("bns-2d-sbank", measure)

    def brute_bank(self, name):
        """If it is stopped, only the size that it had by then."""

        def measure():
            folder, limit = self.folder / f"{name}-brute_bank", BRUTE_BANK_LIMIT * self.unit
            folder.mkdir(exist_ok=True)
            bank, log = folder / f"{folder.name}.hdf", folder / "log"
            command = brute_bank_command(workload(name, self.noise_dir), bank)
            try:
                cost = run_measured(command, log, limit)
            except RunError as error:
                if "time limit" not in str(error):
                    raise
                return {"templates": brute_bank_size(log), "stopped_at": limit}
            return asdict(cost) | self.judged(bank, name)

        return self.remembered(f"{name}-brute_bank", measure)

    @property
    def unit(self):
        """S: tuned sbank's CPU seconds on bns-2d."""
        return self.sbank()["cpu_seconds"]


def total_of(costs):
    return {
        "cpu_seconds": sum(cost["cpu_seconds"] for cost in costs),
        "peak_memory_bytes": max(cost["peak_memory_bytes"] for cost in costs),
    }


def figures(found):
    if "stopped_at" in found:
        stopped = f"Stopped at {found['stopped_at']:.0f}"
        return [f"{found['templates']:,} so far", "", "", "", "", stopped, ""]
    return [
        f"{found['templates']:,}",
        f"{found['uniform']:.3f}",
        f"{found['edges']:.3f}",
        f"{found['worst']:.3f}",
        f"{found['volume']:.3f}",
        f"{found['cpu_seconds']:,.{int(found['cpu_seconds'] < 100)}f}",
        f"{found['peak_memory_bytes'] / 1e9:.1f}",
    ]


def banks(names):
    def rows(bench):
        yield ["Workload", *BANK_COLUMNS, "Of S"]
        for name in bench.wanted(names):
            found = bench.ours(name)
            yield [name, *figures(found), f"{found['cpu_seconds'] / bench.unit:.3f}"]

    return rows


def published(bench):
    yield ["Bank", "Published", *BANK_COLUMNS, "Of S"]
    for name, (_, size) in PUBLISHED.items():
        if bench.wanted([f"published-{name}"]):
            found = bench.published(name)
            yield [name, size, *figures(found), f"{found['cpu_seconds'] / bench.unit:.1f}"]


def peers(bench):
    yield ["Bank of bns-2d", *BANK_COLUMNS]
    ours = ["--worst-match=0.95", "--num-templates=7400"]
    for flag in [*ours, "--placement=random", "--placement=stochastic"]:
        yield [f"Ours with `{flag.replace('=', ' ')}`", *figures(bench.ours("bns-2d", flag))]
    yield ["sbank, which sets S", *figures(bench.sbank())]
    options, folder = workload("bns-2d", bench.noise_dir), bench.folder
    if bench.wanted(["mbank"]):
        training, placings = mbank_commands(options, folder)
        flow = bench.peer("mbank-flow", "bns-2d", training, None)
        tried = {
            name: bench.peer(f"mbank-{name}", "bns-2d", [one], folder / f"mbank-{name}.xml.gz")
            for name, one in placings.items()
        }
        name = max(tried, key=lambda name: min(tried[name]["uniform"], tried[name]["edges"]))
        best = tried[name] | total_of([flow, tried[name]])
        yield [f"mbank, at the best of three settings ({name})", *figures(best)]
    commands = {"sgn-manifold": (manifold_commands(options, folder), folder / "manifold.xml.gz")}
    for name, flags in pycbc_generators(options):
        commands[name] = (
            [[name, *flags, f"--output-file={folder / name}.hdf"]],
            folder / f"{name}.hdf",
        )
    for name in bench.wanted(commands):
        yield [name, *figures(bench.peer(name, "bns-2d", *commands[name]))]


def brute_bank(bench):
    yield ["Workload", "Generator", *BANK_COLUMNS]
    for name in bench.wanted(FOR_BRUTE_BANK):
        yield [name, "Ours", *figures(bench.ours(f"{name}-sampled"))]
        yield ["", "`pycbc_brute_bank`", *figures(bench.brute_bank(f"{name}-sampled"))]


def forecasts(bench):
    yield ["Workload", "Size: predicted over true", "Time: predicted over true", "Its own CPU s"]
    for name in [*(f"published-{name}" for name in PUBLISHED), *bench.wanted(FORECAST)]:
        own = name.removeprefix("published-")
        said = bench.forecast(own, published=own != name)
        ratios = [f"{said['size']:,.0f} predicted", f"{said['time']:,.0f} s predicted"]
        if not said["known"]:
            ratios = ["Says that it is not known"] * 2
        elif name not in bench.skipped:
            found = bench.ours(name) if own == name else bench.published(own)
            ratios = [said["size"] / found["templates"], said["time"] / found["cpu_seconds"]]
            ratios = [f"{ratio:.2f}" for ratio in ratios]
        yield [name, *ratios, f"{said['cpu_seconds']:.0f}"]


def vast(bench):
    def measure(size):
        return list(map(asdict, costs_after_placing(size, bench.noise_dir, bench.folder)))

    yield ["Templates", "Merge and write: CPU s", "Peak GB", "Verify: CPU s", "Peak GB"]
    for size in (2_500_000, 25_000_000):
        row = [f"{size:,}"]
        for cost in bench.remembered(f"vast-{size}", lambda size=size: measure(size)):
            row += [f"{cost['cpu_seconds']:.0f}", f"{cost['peak_memory_bytes'] / 1e9:.1f}"]
        yield row


def populations(bench):
    yield ["Workload", "Asked for", *BANK_COLUMNS]
    for name, budget in (("higher-modes", 2036), ("precessing", 2282)):
        for flags in ([], [f"--num-templates={budget}"]):
            found = bench.ours(name, "--coverage-of=population", *flags)
            yield [name, "A budget" if flags else "A coverage of 0.99", *figures(found)]


TABLES = {
    "published": published,
    "populations": populations,
    "aligned": banks(ALIGNED),
    "large": banks(SLIVERS + LARGE),
    "harmonics": banks(HARMONICS + OTHER_HARMONICS),
    "peers": peers,
    "brute-bank": brute_bank,
    "forecasts": forecasts,
    "vast": vast,
}


def main():
    parser = command_line(__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--skip", nargs="+", default=[], metavar="WORKLOAD_OR_PEER")
    arguments = parser.parse_args()
    bench = Bench(arguments.noise_dir.absolute(), arguments.output_dir, arguments.skip)
    for name in arguments.tables:
        header, *rows = TABLES[name](bench)
        lines = [f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)]
        place = rf"(?s)(?<=<!-- table: {name} -->\n).*?(?=<!-- end -->)"
        PAGE.write_text(re.sub(place, f"\n{''.join(lines)}\n", PAGE.read_text(), count=1))


if __name__ == "__main__":
    main()
