"""Plots of templates, fitting factors and spectra."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .arrays import Column, Table
from .parameters import chirp_times

_MOST_DOTS = 30_000  # more templates are shown as a density
_BINS = 300
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MASS_LABELS = ("mass1 (solar masses)", "mass2 (solar masses)")


class Plot(Figure):
    """A figure that a notebook shows whether or not pyplot was imported."""

    def png(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

    _repr_png_ = png


def templates_plot(bank: Mapping[str, Column], f_low: float) -> Plot:
    """Return the templates in masses, and in chirp times from `f_low`."""
    figure, (masses, times) = _figure(2)
    _population(masses, bank["mass1"], bank["mass2"], _MASS_LABELS)
    _population(
        times,
        *chirp_times(bank["mass1"], bank["mass2"], f_low),
        (f"tau0 from {f_low:g} Hz (s)", "tau3 (s)"),
    )
    return figure


def columns_plot(x: Column, y: Column, labels: tuple[str, str]) -> Plot:
    """Return the templates in two of their columns."""
    figure, (axes,) = _figure(1)
    _population(axes, x, y, labels)
    return figure


def distribution_plot(curves: Mapping[str, Table]) -> Plot:
    """Return the share of signals below each fitting factor: all of it, and near the
    minimal match.
    """
    figure, panels = _figure(2)
    thresholds = np.unique(np.concatenate([signals["min_match"] for signals in curves.values()]))
    for axes in panels:
        lines = []
        for index, signals in enumerate(curves.values()):
            factor = np.sort(signals["fitting_factor"])
            lines += axes.step(
                factor,
                np.arange(1, len(factor) + 1) / len(factor),
                where="post",
                color=_COLOURS[index % len(_COLOURS)],
                linestyle="-" if index < len(_COLOURS) else "-.",
            )
        for threshold in thresholds:
            marker = axes.axvline(threshold, color="0.4", linestyle="--", linewidth=1)
        axes.set(xlabel="fitting factor", ylabel="share of signals below it", yscale="log")
        axes.grid(alpha=0.25)
    panels[0].set_xlim(min(panels[0].get_xlim()[0], 1 - 4 * (1 - thresholds[0])), 1)
    panels[1].set_xlim(1 - 2 * (1 - thresholds[0]), 1)
    panels[0].set_title("all signals")
    panels[1].set_title("near the minimal match")
    legend = figure.legend(
        [*lines, marker], [*curves, "minimal match"], loc="outside lower center", ncols=4
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # labels are users' text
    return figure


def coverage_map(signals: Table, f_low: float) -> Plot:
    """Return a map of the missed signals, coloured by how far they miss, over the covered."""
    figure, (masses, times) = _figure(2)
    shortfall = signals["min_match"] - signals["fitting_factor"]
    missed = np.flatnonzero(shortfall > 0)
    missed = missed[np.argsort(shortfall[missed])]
    stride = len(shortfall) // _MOST_DOTS + 1
    for axes, (x, y), labels in (
        (masses, (signals["mass1"], signals["mass2"]), _MASS_LABELS),
        (times, chirp_times(signals["mass1"], signals["mass2"], f_low), ("tau0 (s)", "tau3 (s)")),
    ):
        axes.plot(x[::stride], y[::stride], ".", color="0.82", markersize=2, zorder=0)
        dots = axes.scatter(
            x[missed],
            y[missed],
            12,
            np.maximum(shortfall[missed], 1e-3),
            cmap="plasma_r",
            norm=LogNorm(1e-3, 1),
            linewidths=0.4 * (len(missed) < 500),
            edgecolors="0.2",
        )
        _label(axes, x, y, labels)
    figure.colorbar(dots, ax=times, label="how far below the minimal match")
    masses.set_title(f"{len(missed):,} of {len(shortfall):,} signals missed (grey: covered)")
    return figure


def parameters_plot(signals: Table, varied: Table) -> Plot:
    """Return the fitting factor against each parameter that varies, with its running mean."""
    factor = signals["fitting_factor"]
    varied = varied or {"mass1": signals["mass1"]}
    rows, stride = math.ceil(len(varied) / 4), len(factor) // 6000 + 1
    figure = Plot(figsize=(10, 0.5 + 2.3 * rows), dpi=110, layout="constrained")
    panels = figure.subplots(rows, min(len(varied), 4), squeeze=False, sharey=True).ravel()
    for axes, (name, values) in zip(panels, varied.items()):
        axes.plot(values[::stride], factor[::stride], ".", color="0.65", markersize=1.5)
        parts = [part for part in np.array_split(np.argsort(values), 12) if len(part)]
        (mean,) = axes.plot(
            [values[part].mean() for part in parts],
            [factor[part].mean() for part in parts],
            color=_COLOURS[0],
        )
        marker = axes.axhline(
            signals["min_match"].min(), color=_COLOURS[1], linestyle="--", linewidth=1
        )
        axes.set_xlabel(name, parse_math=False)
        axes.locator_params(axis="x", nbins=4)
    for axes in panels[len(varied) :]:
        axes.set_visible(False)
    figure.supylabel("fitting factor", fontsize="medium")
    figure.legend([mean, marker], ["mean", "minimal match"], loc="outside lower center", ncols=2)
    return figure


def volume_plot(
    curve: Sequence[Mapping[str, Any]], others: Mapping[str, Mapping[str, Any]]
) -> Plot:
    """Return our banks' detection volume against their size, with a point for each other bank."""
    figure, (axes,) = _figure(1)
    series = {"cover, with --num-templates": curve} | {
        label: [point] for label, point in others.items()
    }
    lines: list[Any] = []
    for index, points in enumerate(series.values()):
        size, kept, error = (
            [point[key] for point in points]
            for key in ("templates", "volume_kept", "volume_kept_error")
        )
        style = "os^vDP*"[index % 7] + "-" * (index == 0)
        lines.append(
            axes.errorbar(size, kept, error, fmt=style, color=_COLOURS[index % len(_COLOURS)])
        )
    axes.set(xlabel="templates", ylabel="share of the detection volume kept")
    axes.grid(alpha=0.25)
    for text in figure.legend(lines, list(series), loc="outside lower center", ncols=4).get_texts():
        text.set_parse_math(False)
    return figure


def spectrum_plot(f: Column, psd: Column) -> Plot:
    figure, (axes,) = _figure(1)
    axes.loglog(f, np.sqrt(psd), color=_COLOURS[0], linewidth=0.8)
    _plain_ticks(axes.xaxis)
    axes.set(
        xlabel="frequency (Hz)",
        ylabel="amplitude spectral density (per root Hz)",
        xlim=(f[0], f[-1]),
    )
    axes.grid(alpha=0.25)
    return figure


def _population(axes: Axes, x: Column, y: Column, labels: tuple[str, str]) -> None:
    """Draw a dot for each template or, if there are many, their density."""
    _label(axes, x, y, labels)
    if len(x) <= _MOST_DOTS:
        axes.plot(
            x,
            y,
            ".",
            color=_COLOURS[0],
            markeredgewidth=0,
            markersize=float(np.clip(200 / np.sqrt(len(x) + 1), 1.5, 8)),
        )
        return
    edges = [_edges(values) for values in (x, y)]
    counts = np.histogram2d(x, y, edges)[0].T
    mesh = axes.pcolormesh(*edges, np.ma.masked_equal(counts, 0), norm=LogNorm(), cmap="viridis")
    axes.figure.colorbar(mesh, ax=axes, label="templates per cell")


def _edges(values: Column) -> Column:
    """Return the edges of cells that hold all the values, even if those are all alike."""
    room = 1e-6 * (np.abs(values).min() or 1)
    spaced = np.geomspace if _is_wide(values) else np.linspace
    return spaced(values.min() - room, values.max() + room, _BINS)


def _label(axes: Axes, x: Column, y: Column, labels: tuple[str, str]) -> None:
    axes.set(
        xlabel=labels[0],
        ylabel=labels[1],
        xscale="log" if _is_wide(x) else "linear",
        yscale="log" if _is_wide(y) else "linear",
    )
    for axis, values in ((axes.xaxis, x), (axes.yaxis, y)):
        if _is_wide(values) and values.max() < 300 * values.min():
            _plain_ticks(axis)


def _plain_ticks(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _is_wide(values: Column) -> bool:
    return len(values) > 0 and values.max() > 10 * values.min() > 0


def _figure(panels: int) -> tuple[Plot, list[Axes]]:
    figure = Plot(figsize=(10, 3.9), dpi=110, layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])
