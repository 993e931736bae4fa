"""Replicates in pictures: a median, in a band that holds 95 % of them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measurement import WORDS
from ..sweeps import replicated, summarise
from .figures import BLUE, ORANGE, RED, Picture, axis_scale, label, literal, named, scale_for


def band(axes: Axes, x: xr.DataArray, summary: xr.DataArray, colour: str, of: str = "") -> None:
    """One for each member of a variable from `summarise`."""
    ordered = summary.sel(statistic=["low", "median", "high"]).transpose(..., "statistic", *x.dims)
    for low, median, high in ordered.values.reshape(-1, 3, x.size):
        shade: Any = {"color": colour, "alpha": 0.25, "linewidth": 0}
        axes.fill_between(x, low, high, label=None if of else "95 % of replicates", **shade)
        axes.plot(x, median, color=colour, label=f"median {of}".strip())


def typical(result: xr.Dataset) -> xr.Dataset:
    """A sweep, with any replicates replaced by their median and their commonest regime."""
    if not replicated(result):
        return result
    shares = np.stack([(result.regime == word).mean("replicate") for word in WORDS])
    regime = result.regime.isel(replicate=0).copy(data=WORDS[shares.argmax(axis=0)])
    medians = summarise(result).sel(statistic="median", drop=True)
    return xr.Dataset({"regime": regime, **medians.data_vars}, attrs=result.attrs)


def bands_along(result: xr.Dataset, name: str) -> Figure:
    summary, x = summarise(result.sortby(name)), result[name].sortby(name)
    outputs = [str(key)[:-4] for key in result.data_vars if str(key).endswith("_max")][:6]
    figure = Picture(figsize=(7, 3.6 + 1.7 * len(outputs)))
    *rows, period, chance = figure.subplots(len(outputs) + 2, sharex=True)
    for axes, output in zip(rows, outputs, strict=True):
        ends = [summary[f"{output}_{kind}"] for kind in ("max", "min")]
        for values, colour, word in zip(ends, (BLUE, ORANGE), ("peak", "trough"), strict=True):
            band(axes, x, values, colour, word)
        shown = np.ravel([values.sel(statistic="median") for values in ends])
        axes.set(
            ylabel=label(output, ends[0].attrs.get("unit", "")), yscale=scale_for(shown[shown != 0])
        )
    band(period, x, summary.period, "0.3", "period")
    period.set(ylabel=named(summary.period), yscale=scale_for(summary.period.sel(statistic="high")))
    chance.plot(x, summary.extinction_chance, color=RED)
    chance.set(ylabel="chance of extinction", ylim=(-0.03, 1.03))
    chance.set(xlabel=named(x), xscale=axis_scale(x.values))
    name, count = result.attrs.get("model", ""), result.sizes["replicate"]
    rows[0].set_title(literal(f"{name}: bands hold 95 % of {count:,} replicates"))
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
