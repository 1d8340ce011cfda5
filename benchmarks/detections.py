"""Detections at one false-alarm rate, by a search of two detectors with pycbc_inspiral.

    python benchmarks/detections.py

A plain bank is set beside three that have a quarter of its templates. All filter the same Gaussian
noise. Time slides give each ranking its threshold, and injections of two populations then count
what it finds: that of examples/black_holes.py, for which the budgets and the weights are made, and
one that is unlike it.

A coincidence is of one template. Its rank is half its squared network SNR, plus the logarithm of
its template's weight, less those of its template's rates of noise triggers. PyCBC filters several
times faster if it finds FFTW, as it does under conda.
"""

import argparse
import runpy
import subprocess
from pathlib import Path

import h5py
import numpy as np
from pycbc.events.coinc import cluster_coincs, time_coincidence
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray

import pycbc_diffbank as diffbank

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parent.parent / "examples/black_holes.py"))
NOISE, RATE, F_LOW, START = "aLIGOZeroDetHighPower", 1024, EXAMPLE["F_LOW"], EXAMPLE["TIME"]
SECONDS, SPACING = 4096, 4  # of a stretch, and between its injections
SLIDE, LIGHT_TRAVEL = 0.1, 0.013  # seconds
FALSE_ALARMS = 50  # a year
FAINTEST, LOUD = 5.5, 12  # network SNRs; injections are drawn most densely at the second
LAX_MATCH = 0.85


def unlike(count, rng):
    """Return source-frame masses that are even in their logarithms, and spins of any size."""
    mass2, mass1 = np.sort(np.exp(rng.uniform(np.log(12), np.log(80), (2, count))), axis=0)
    return mass1, mass2, *rng.uniform(-0.9, 0.9, (2, count))


def banks_of(population):
    region = diffbank.Region(
        mass1=(13, 200), mass2=(13, 200), mass_ratio=(1, 10), spin1z=(-0.9, 0.9), spin2z=(-0.9, 0.9)
    )
    settings = {"region": region, "spectrum": diffbank.model_spectrum(NOISE), "f_low": F_LOW}
    settings |= {"f_upper": RATE / 2, "approximant": "IMRPhenomD"}

    def made(match, **options):
        return diffbank.generate(diffbank.Problem(min_match=match, **settings), **options)

    plain, match = made(0.97), 0.9
    budget = {"num_templates": len(plain) // 4, "population": population}
    for _ in range(4):  # A cover of this region grows about as the mismatch to the power -1.3.
        match = round(1 - (1 - match) * (len(made(match)) / (len(plain) / 4)) ** (1 / 1.3), 3)
    return {
        "Plain, at 0.97": plain,
        f"Plain, at {match:g}": made(match),
        "A budget alone": made(0.97, coverage_of="population", **budget),
        f"A budget on a cover at {LAX_MATCH:g}": made(LAX_MATCH, **budget),
    }


def write_injections(binaries, path, rng):
    """Write a stretch's injections. Return their times, and how many mergers each stands for."""
    sources = EXAMPLE["in_the_universe"](binaries, 400_000, rng)
    snrs, count = EXAMPLE["network_snrs"](sources), SECONDS // SPACING - 1
    chances = np.minimum(snrs, LOUD) ** 3 * (snrs > FAINTEST)
    rows = rng.choice(len(snrs), count, replace=False, p=chances / chances.sum())
    chosen = {name: column[rows] for name, column in sources.items()}
    chosen["tc"] = START + SPACING * (1.0 + np.arange(count)) + rng.uniform(-0.3, 0.3, count)
    # The sky turns under the detectors, and the SNRs were found at the start.
    chosen["ra"] = (chosen["ra"] + 2 * np.pi * (chosen["tc"] - START) / 86164.1) % (2 * np.pi)
    fixed = {"approximant": "IMRPhenomDpseudoFourPN", "f_lower": F_LOW - 2, "taper": "TAPER_START"}
    fixed |= dict.fromkeys(["spin1x", "spin1y", "spin2x", "spin2y", "amp_order", "f_final"], 0)
    InjectionSet.write(str(path), FieldArray.from_kwargs(**chosen), list(chosen), fixed)
    return chosen["tc"], chances.sum() / chances[rows]


def filtered(folder, stretch, injections=None):
    """Return each detector's triggers as rows of the joint bank, times and SNRs."""
    hashes, found = diffbank.read_bank(folder / "joint.hdf")["template_hash"], []
    for number, detector in enumerate(EXAMPLE["DETECTORS"]):
        path = folder / f"{detector}-triggers-{stretch}.hdf"
        options = {
            "fake-strain": NOISE,
            "fake-strain-seed": 10 * stretch + number,
            "fake-strain-flow": 12,
            "fake-strain-sample-rate": RATE,
            "channel-name": f"{detector}:NOISE",
            "gps-start-time": START - 16,
            "gps-end-time": START + SECONDS + 16,
            "sample-rate": RATE,
            "strain-high-pass": 12,
            "pad-data": 8,
            "psd-model": NOISE,
            "psd-inverse-length": 4,
            "segment-length": 128,
            "segment-start-pad": 12,
            "segment-end-pad": 4,
            "low-frequency-cutoff": F_LOW,
            "snr-threshold": 4,
            "chisq-bins": 0,
            "cluster-window": 0.25,
            "cluster-function": "symmetric",
            "bank-file": folder / "joint.hdf",
            "output": path,
        } | ({"injection-file": injections} if injections else {})
        if not path.exists():
            subprocess.run(
                ["pycbc_inspiral", *(f"--{x}={y}" for x, y in options.items())], check=True
            )
        with h5py.File(path) as file:
            own, order = file[detector], np.argsort(hashes)
            rows = order[np.searchsorted(hashes, own["template_hash"][:], sorter=order)]
            found.append((rows, own["end_time"][:], own["snr"][:]))
    return found


def coincident(triggers, slide):
    """Return the columns of the coincidences that could matter. `slide` is 0 for none."""
    (rows1, times1, snrs1), (rows2, times2, snrs2) = triggers
    parts = []
    for row in np.intersect1d(rows1, rows2):
        first, second = np.flatnonzero(rows1 == row), np.flatnonzero(rows2 == row)
        i, j, slides = time_coincidence(times1[first], times2[second], LIGHT_TRAVEL, slide)
        i, j = first[i], second[j]
        columns = rows1[i], (snrs1[i] ** 2 + snrs2[j] ** 2) / 2, times1[i], times2[j], slides
        parts.append([column[columns[1] > 21] for column in columns])
    names = "row", "statistic", "time1", "time2", "slide"
    return dict(zip(names, map(np.concatenate, zip(*parts))))


def threshold_of(background, log_weights):
    """Return the rank that noise reaches as often as is allowed."""
    ranks = background["statistic"] + log_weights[background["row"]]
    allowed = round(FALSE_ALARMS * SECONDS**2 / SLIDE / (365.25 * 86400))
    own = np.argpartition(ranks, -100 * allowed)[-100 * allowed :]  # An event rings many templates.
    where = (background[name][own] for name in ("time1", "time2", "slide"))
    loudest = np.sort(ranks[own][cluster_coincs(ranks[own], *where, SLIDE, 1.0)])
    return loudest[-allowed]


def are_found(times, foreground, log_weights, threshold):
    ranks = foreground["statistic"] + log_weights[foreground["row"]]
    detected = np.sort(np.append(foreground["time1"][ranks > threshold], np.inf))
    return detected[np.searchsorted(detected, times - 0.15)] < times + 0.15


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--output-dir", type=Path, default=Path("benchmark/detections"))
    parser.add_argument("--stretches", type=int, default=1, help="of injections, per population")
    arguments = parser.parse_args()
    (folder := arguments.output_dir).mkdir(parents=True, exist_ok=True)
    EXAMPLE["write_population"](population := folder / "sources.hdf")
    banks = banks_of(population)
    names = "mass1", "mass2", "spin1z", "spin2z", "f_lower", "approximant"
    joint = {name: np.concatenate([bank[name] for bank in banks.values()]) for name in names}
    diffbank.write_bank(diffbank.Bank(joint), folder / "joint.hdf")  # so the data are read once

    noise = filtered(folder, 0)
    counts = np.bincount(np.append(noise[0][0], noise[1][0]), minlength=len(joint["mass1"]))
    background, rankings, first = coincident(noise, SLIDE), {}, 0
    for label, bank in banks.items():
        rows = slice(first, first := first + len(bank))
        ours = diffbank.template_weights(bank, population=population)
        for kind, weights in (("none", 1), ("chirp", bank["mchirp"] ** (11 / 3)), ("ours", ours)):
            logs = np.full(len(counts), -np.inf)
            logs[rows] = np.log(weights / (counts[rows] + 1) ** 2)
            rankings[label, kind] = logs, threshold_of(background, logs)

    print("| Population | Bank | Templates | No weights | `chirp_mass` | Our weights |")
    for number, binaries in enumerate((EXAMPLE["with_a_peak"], unlike)):
        found = {key: [] for key in rankings}
        for stretch in 1 + number + 2 * np.arange(arguments.stretches):
            path = folder / f"injections-{stretch}.xml"
            times, mergers = write_injections(binaries, path, np.random.default_rng(stretch))
            foreground = coincident(filtered(folder, stretch, path), 0)
            for key, ranking in rankings.items():
                found[key] += list(mergers * are_found(times, foreground, *ranking))
        usual = np.array(found[next(iter(banks)), "chirp"])
        for label, bank in banks.items():
            cells = []
            for kind in ("none", "chirp", "ours"):
                ratio = sum(own := found[label, kind]) / usual.sum()
                cells.append(
                    f"{ratio:.3f} +/- {np.linalg.norm(own - ratio * usual) / usual.sum():.3f}"
                )
            print(f"| {binaries.__name__} | {label} | {len(bank):,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
