"""plot_placements.py IMAGE: draw the three placements on one patch of a flat parameter space."""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import pycbc_diffbank as diffbank

MISMATCH, F_LOW = 0.002, 40
spectrum = diffbank.model_spectrum("aLIGOZeroDetHighPower")
problem = diffbank.Problem(
    region=diffbank.Region(mass1=(2, 3.2), mass2=(1, 2), chirp_mass=(1.7, 1.72)),
    spectrum=spectrum,
    approximant="ChirpTime2PN",
    f_low=F_LOW,
    f_upper=512,
    min_match=1 - MISMATCH,
)


def chirp_times(columns):
    theta = diffbank.chirp_time_coordinates(columns, F_LOW)
    return np.column_stack([theta["theta0"], theta["theta3"]])


signals = diffbank.sample_metric_density(problem, 100_000)
centre = chirp_times(signals).mean(axis=0)
metric = diffbank.metric(
    diffbank.chirp_time_model(F_LOW),
    dict(zip(("theta0", "theta3"), centre)),
    spectrum,
    np.arange(F_LOW, 512, 0.25),
)
flat = np.linalg.cholesky(metric / MISMATCH)  # to coordinates in which a template has radius 1
flat = flat @ np.linalg.eigh(np.cov((chirp_times(signals) @ flat).T))[1][:, ::-1]
points = (chirp_times(signals) - centre) @ flat

figure = Figure(figsize=(9, 6.6), dpi=100, layout="constrained")
for axes, placement in zip(figure.subplots(3), ("random", "stochastic", "cover")):
    bank = diffbank.generate(problem, placement=placement)
    axes.plot(*points.T, ".", color="#d55e00", markersize=1.5, zorder=0)
    for template in (chirp_times(bank.columns) - centre) @ flat:
        axes.add_patch(Circle(template, 1, facecolor="#dcecf7", linewidth=0, zorder=1))
        axes.add_patch(Circle(template, 1, fill=False, color="#0072b2", linewidth=0.6, zorder=2))
    axes.set(
        xlim=(-30, 30),
        ylim=(-7, 7),
        aspect="equal",
        xticks=[],
        yticks=[],
        title=f"{placement}: {len(bank):,} templates (orange: not covered)",
    )
figure.savefig(sys.argv[1])
