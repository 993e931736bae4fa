"""Pictures of field series."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ensemble.plot.figures import BLUE, COLOURS, ORANGE, Picture, literal, styled

from ..series import Autoregression, Summary, ThresholdModel


@styled
def series(summary: Summary) -> Figure:
    """One page: the counts and their peaks, the periodogram, Royama's plane, and the notes."""
    figure = Picture(figsize=(8.3, 8.5))
    panels = figure.subplot_mosaic(
        [["counts"] * 2, ["power", "plane"], ["words"] * 2], height_ratios=[3, 3, 2]
    )
    table, axes = summary.table, panels["counts"]
    names = [summary.focus, *(name for name in table.columns if name != summary.focus)][:6]
    lines = [axes.plot(table[name].dropna(), ".-", linewidth=1, markersize=3)[0] for name in names]
    for name, colour in zip(names, COLOURS, strict=False):
        peaks: Any = summary.cycles.peaks.get(name, []) if summary.cycles else []
        axes.plot(
            peaks,
            np.full(len(peaks), 0.98),
            "v",
            color=colour,
            transform=axes.get_xaxis_transform(),
        )
    if (
        (values := table[names].to_numpy()).size
        and np.nanmin(values, initial=0) >= 0
        and (values > 0).any()
    ):
        if (values == 0).any():
            axes.set_yscale("symlog", linthresh=values[values > 0].min())
        else:
            axes.set_yscale("log")
    axes.set(
        title=literal(table.attrs.get("name", "")),
        xlabel="time (triangles mark the peaks)",
        ylabel="count",
    )
    axes.margins(y=0.1)
    axes.legend(
        lines, [literal(name[:30]) for name in names], loc="upper left", bbox_to_anchor=(1, 1)
    )

    if spectrum := summary.spectrum:
        axes = panels["power"]
        axes.plot(spectrum.periods, spectrum.power, ".", color="0.5", label="raw")
        axes.plot(spectrum.periods, spectrum.smoothed, color=BLUE, label="smoothed")
        axes.set(xscale="log", xlabel="period", ylabel="power of the logs")
        axes.set_title(f"Fisher's g = {spectrum.g:.2f}, p = {spectrum.p_value:.2g}")
        axes.legend()
    _plane(panels["plane"], {"AR(2)": summary.ar} if summary.ar else {})

    found = list(summary.cycles.probes.items())[:9] if summary.cycles else []
    words = ["; ".join(f"{name} {e.value:.4g} ({e.interval_text()})" for name, e in found)]
    words += [*summary.notes[:4], table.attrs.get("credit", "")]
    text = "\n".join(textwrap.fill(line[:600], 120) for line in words if line)
    panels["words"].text(0, 1, literal(text), va="top", fontsize=8, in_layout=False)
    panels["words"].axis("off")
    return figure


@styled
def royama(models: Mapping[str, Autoregression]) -> Figure:
    """AR(1) and AR(2) models on the plane of their coefficients, with one standard error."""
    figure = Picture(figsize=(6, 4.5))
    _plane(figure.subplots(), models)
    return figure


def _plane(axes: Axes, models: Mapping[str, Autoregression]) -> None:
    x = np.linspace(-2, 2, 100)
    axes.plot([-2, 0, 2, -2], [-1, 1, -1, -1], x, -(x**2) / 4, color="0.5", linewidth=1)
    for period in (3, 4, 6, 10, 20):
        reach = 2 * np.cos(2 * np.pi / period)
        axes.plot(reach * (x + 2) / 4, -(((x + 2) / 4) ** 2), ":", color="0.7", linewidth=1)
        axes.text(reach, -1.14, str(period), ha="center", color="0.4", fontsize=8)
    for name, model in models.items():
        (a, b), (da, db) = (np.append(v, 0)[:2] for v in (model.coefficients, model.errors))
        axes.errorbar(a, b, db, da, "o", label=literal(name))
    axes.set(xlabel="first coefficient", ylabel="second coefficient", ylim=(-1.2, 1.1))
    axes.set_title("Royama's plane, with quasi-periods in steps")
    if models:
        axes.legend(loc="upper right")


@styled
def bands(model: ThresholdModel) -> Figure:
    """The counts against the mean and the central 95 % of a threshold model's simulated runs."""
    figure = Picture(figsize=(8, 3.8))
    axes, table = figure.subplots(), model.bands
    axes.fill_between(table.index, table.low, table.high, color=ORANGE, alpha=0.2, linewidth=0)
    axes.plot(table["mean"], color=ORANGE, label="simulated: mean and 95 %")
    axes.plot(table.observed, ".-", color=BLUE, label="observed")
    axes.set(
        xlabel="time", ylabel="log count", title=textwrap.fill(str(model).splitlines()[-1], 100)
    )
    axes.legend()
    return figure
