"""Redraw the data figures and Table I of Coogan et al. 2022, arXiv:2202.09380."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from babak_metric import analytic_metric
from matplotlib.figure import Figure

import pycbc_diffbank as diffbank

STARS = diffbank.Region(mass1=(1, 3), mass2=(1, 3))
PLACEMENTS = {"random": "C0", "stochastic": "C1"}
REFERENCE_FREQUENCY = 10


def figure(*shape, size=(6.4, 4.2)):
    page = Figure(figsize=size, dpi=100, layout="constrained")
    return page, page.subplots(*shape)


def metric_maps(spectrum, count):
    """Figures 1 and 2: the 2PN metric against the analytic one, and its curvature."""
    import jax

    masses = np.sort(np.exp(np.random.default_rng(0).uniform(0, np.log(3), (2, count))), axis=0)
    theta = diffbank.chirp_time_coordinates(
        {"mass1": masses[1], "mass2": masses[0]}, REFERENCE_FREQUENCY
    )
    points, f = np.column_stack([theta["theta0"], theta["theta3"]]), np.arange(10, 512, 0.1)
    metric = diffbank.metric_function(
        diffbank.chirp_time_model(REFERENCE_FREQUENCY), ["theta0", "theta3"], spectrum, f, around={}
    )
    with jax.enable_x64(True):
        error = np.abs(
            [
                np.linalg.det(metric(x))
                / np.linalg.det(analytic_metric(*x, REFERENCE_FREQUENCY, f, spectrum(f)))
                - 1
                for x in points
            ]
        )
    for name, values, label in (
        ("metric_error", error, "log10 of the relative error of det g"),
        ("curvature", diffbank.scalar_curvature(metric, points), "log10 |scalar curvature|"),
    ):
        page, axes = figure()
        dots = axes.scatter(*points.T, 14, np.log10(np.maximum(np.abs(values), 1e-16)))
        page.colorbar(dots, label=label)
        axes.set(xlabel=r"$\theta_0$", ylabel=r"$\theta_3$")
        yield name, page


def coverage_against_n_eff(problem, counts, seeds):
    """Figure 4."""
    page, (left, right) = figure(1, 2, size=(10, 4))
    grid = np.geomspace(min(counts), max(counts))
    error = np.array([diffbank.coverage_error(0.9, n) for n in grid])
    for width in (2, 1):
        left.fill_between(
            grid, 0.9 - width * error, 0.9 + width * error, color="k", alpha=0.12, linewidth=0
        )
    # The bands leave out the error of the fresh points, so those must outnumber n_eff.
    signals = diffbank.sample_metric_density(problem, 2 * max(counts), seed=1)
    for n_eff in counts:
        for seed in range(seeds):
            bank = diffbank.generate(problem, placement="random", n_eff=n_eff, seed=seed)
            left.plot(
                n_eff, diffbank.verify(bank, problem, signals=signals).summary["coverage"], "C0."
            )
            right.plot(n_eff, len(bank), "C0.")
    right.axhline(
        len(diffbank.generate(problem, placement="stochastic")), color="C1", label="stochastic"
    )
    right.legend()
    left.set(xscale="log", xlabel="n_eff", ylabel="coverage on fresh points (bands: 1 and 2 sigma)")
    right.set(xscale="log", xlabel="n_eff", ylabel="templates in a random bank", ylim=0)
    return page


def scaling(problem, matches, coverages):
    """Figure 5. The cost is the paper's count of matches; a neighbour index avoids most of them."""
    page, panels = figure(2, 2, size=(10, 7))
    columns = ([(match, 0.9, match) for match in matches], [(0.9, eta, eta) for eta in coverages])
    for (sizes, costs), cases, label in zip(
        panels.T, columns, ("minimal match (coverage 0.9)", "coverage (minimal match 0.9)")
    ):
        x = [case[2] for case in cases]
        tasks = [(replace(problem, min_match=match), eta) for match, eta, _ in cases]
        chances = [diffbank.covering_probability(task, samples=4000)[0] for task, _ in tasks]
        for name, colour in PLACEMENTS.items():
            size, cost = (getattr(diffbank, f"{name}_bank_{what}") for what in ("size", "cost"))
            built = [
                len(diffbank.generate(task, placement=name, coverage=eta)) for task, eta in tasks
            ]
            sizes.plot(x, built, colour + "o", label=name)
            sizes.plot(
                x,
                [size(q, eta) for q, (_, eta) in zip(chances, tasks)],
                colour + "--",
                label=f"{name}, predicted",
            )
            costs.plot(x, [cost(q, n, 1000) for q, n in zip(chances, built)], colour + "o-")
        sizes.set(ylabel="templates", ylim=0)
        costs.set(xlabel=label, ylabel="matches without an index", yscale="log")
    panels[0, 0].legend()
    return page


def table_one(o3a, o2, quick):
    """Table I and figure 6."""
    spins = {"spin1z": (-0.99, 0.99), "spin2z": (-0.99, 0.99)}
    ajith = diffbank.Region(
        mass1=(1, 20),
        mass2=(1, 20),
        total_mass=(2, 21),
        ns_spin=(-0.4, 0.4),
        bh_spin=(-0.98, 0.98),
        ns_bh_boundary_mass=2,
    )
    two = diffbank.Problem(region=STARS, spectrum=o3a, f_low=24, f_upper=512, min_match=0.95)
    three = replace(
        two,
        region=ajith,
        approximant="ReducedSpin2p5PN",
        f_low=20,
        f_upper=2200,
        spectrum=diffbank.model_spectrum("aLIGOZeroDetHighPower"),
    )
    four = replace(two, region=replace(STARS, **spins), spectrum=o2, min_match=0.96)
    lines = [
        "| Bank | Placement | Target | Coverage on fresh points | Templates | CPU s | "
        "The paper's templates | The paper's time |",
        "|---|---|---|---|---|---|---|---|",
    ]
    page, axes = figure()
    for name, problem, placement, eta, n_eff, theirs in (
        ("3.5PN-2D", two, "random", 0.9, 1000, "10,780 | 8 min"),
        ("3.5PN-2D", two, "stochastic", 0.9, 1000, "7,197 | 34 h"),
        ("2.5PN-3D", three, "random", 0.993, 1300, "2,075,173 | 64 h"),
        ("3.5PN-4D", four, "random", 0.9, 1000, "280,967 | 52 min"),
    ):
        if quick:
            problem = replace(problem, region=replace(problem.region, chirp_mass=(2.5, 2.55)))
        start = time.process_time()
        bank = diffbank.generate(problem, placement=placement, coverage=eta, n_eff=n_eff)
        seconds = time.process_time() - start
        result = diffbank.verify(bank, problem, signals=["metric"], count=200 if quick else 10_000)
        lines.append(
            f"| {name} | {placement} | {eta} ± {diffbank.coverage_error(eta, n_eff):.4f} | "
            f"{result.summary['coverage']:.4f} | {len(bank):,} | {seconds:.0f} | {theirs} |"
        )
        if placement == "random":
            curve = axes.ecdf(result.signals["fitting_factor"], label=name)
            axes.errorbar(
                problem.min_match,
                1 - eta,
                2 * diffbank.coverage_error(eta, n_eff),
                color=curve.get_color(),
                marker="o",
                capsize=3,
            )
    axes.set(
        xlim=(0.9, 1),
        ylim=(1e-3, 1),
        yscale="log",
        xlabel="effectualness",
        ylabel="share of signals below it",
        title="Points: each target, with two standard errors",
    )
    axes.legend()
    return "\n".join(lines) + "\n", page


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--o3a-asd", help="LIGO Livingston in O3a (LIGO-P2000251)")
    parser.add_argument("--o2-asd", help="LIGO in O2 (Roulet et al. 2019)")
    parser.add_argument("--output-dir", type=Path, default=Path("paper"))
    parser.add_argument("--quick", action="store_true", help="few points and narrow regions")
    arguments = parser.parse_args()
    quick, folder = arguments.quick, arguments.output_dir
    if not (arguments.o3a_asd and arguments.o2_asd):
        print(
            "PyCBC's models stand in for the spectra that are not given, so the sizes will differ."
        )
    o3a, o2 = (
        diffbank.read_spectrum(path, asd=True) if path else diffbank.model_spectrum(stand_in)
        for path, stand_in in (
            (arguments.o3a_asd, "aLIGOO3LowT1800545"),
            (arguments.o2_asd, "aLIGOMidHighSensitivityP1200087"),
        )
    )
    initial = diffbank.Problem(
        region=STARS,
        spectrum=diffbank.model_spectrum("LIGO-I"),
        f_low=40,
        f_upper=512,
        min_match=0.95,
    )
    pages = dict(metric_maps(o3a, 10 if quick else 1500))
    pages["coverage"] = coverage_against_n_eff(
        initial, (30, 300) if quick else (10, 30, 100, 300, 1000, 3000, 10_000), 1 if quick else 5
    )
    pages["scaling"] = scaling(
        initial,
        (0.9,) if quick else (0.75, 0.8, 0.85, 0.9, 0.95),
        (0.8,) if quick else (0.7, 0.8, 0.9, 0.95, 0.99),
    )
    table, pages["effectualness"] = table_one(o3a, o2, quick)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "table.md").write_text(table)
    for name, page in pages.items():
        page.savefig(folder / f"{name}.png")
    print(table)


if __name__ == "__main__":
    main()
