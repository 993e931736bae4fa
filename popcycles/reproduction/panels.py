"""The layouts that the papers' figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def panels(titles: Sequence[str], columns: int = 0, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, in one row unless `columns` says otherwise."""
    columns = columns or len(titles)
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(9, 0.4 + 2.7 * rows))
    found = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for axes, title in zip(found, titles, strict=True):
        axes.set_title(title)
    return figure, found


def draw_run(axes: Axes, run: xr.Dataset, names: Sequence[str] | None = None) -> None:
    """States against time, in logs."""
    for name in names or list(map(str, run.data_vars)):
        axes.semilogy(run.time, run[name], label=f"{name} ({run[name].unit})", linewidth=1.2)
    axes.set_xlabel("time (yr)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4)


def along(sweeps: Mapping[str, xr.Dataset], probes: Sequence[str], ylabel: str) -> Figure:
    """Probes along each of several sweeps of one parameter, which their keys name."""
    figure, found = panels([""] * len(sweeps))
    for axes, (name, sweep) in zip(found, sweeps.items(), strict=True):
        trusted = ~sweep.regime.isin(["unsettled", "failed"])
        for probe in probes:
            axes.plot(sweep[name], sweep[probe].where(trusted), ".", markersize=3, label=probe)
        axes.set_xlabel(name)
        axes.locator_params(axis="x", nbins=12 // max(len(sweeps), 2))
    found[0].set_ylabel(ylabel)
    if len(probes) > 1:
        figure.legend(*found[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def across(ends: Sequence[float] | None) -> np.ndarray:
    """The points at which a figure samples a range."""
    assert ends is not None
    return np.linspace(ends[0], ends[1], 81)
