"""Pictures of stability and sensitivity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ..definition import require_known
from .figures import (
    BLUE,
    COLOURS,
    GREEN,
    ORANGE,
    RED,
    Picture,
    literal,
    named,
    scale_for,
    styled,
)


@styled
def roots(found: xr.Dataset) -> Figure:
    """Each equilibrium's characteristic roots. Those beyond the grey line make it unstable."""
    figure = Picture(figsize=(6.5, 4.8))
    axes = figure.subplots()
    states = list(found.data_vars)[:-3]
    for i in range(found.sizes["equilibrium"]):
        here = found.isel(equilibrium=i)
        where = ", ".join(f"{name} {float(here[name]):.3g}" for name in states)
        axes.plot(
            here.roots.real,
            here.roots.imag,
            "ox+s^vD"[i % 7],
            label=literal(f"{where}: {here.stability.item()}"),
        )
    if found.attrs.get("discrete"):
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        axes.plot(circle.real, circle.imag, color="0.5", linewidth=0.8)
        axes.set_aspect("equal", "datalim")
    else:
        axes.axvline(0, color="0.5", linewidth=0.8)
    axes.set(xlabel="real part", ylabel="imaginary part", title=literal(found.model))
    figure.legend(loc="outside lower center")
    return figure


@styled
def one_at_a_time(table: pd.DataFrame, probes: Sequence[str] = ("period", "amplitude")) -> Figure:
    """Each change beside the baseline. Where a probe does not apply, the regime is written."""
    require_known("probe", probes, list(table.columns[4:]))
    figure = Picture(figsize=(max(7, 0.3 * len(table)), 0.6 + 2.5 * len(probes)))
    rows = figure.subplots(len(probes), sharex=True, squeeze=False)[:, 0]
    cases = table.iloc[1:]
    group, names = pd.factorize(cases.parameter)
    within, sizes = cases.groupby("parameter").cumcount(), np.bincount(group)[group]
    x = group + 0.8 * (within + 0.5) / sizes - 0.4
    colours = [{"-": BLUE, "+": ORANGE}.get(change[0], GREEN) for change in cases.change]
    for axes, probe in zip(rows, probes, strict=True):
        axes.bar(x, cases[probe], 0.75 / sizes, color=colours)
        axes.axhline(table[probe].iloc[0], color=RED, linewidth=1)
        for place, (_, case) in zip(x, cases.iterrows(), strict=True):
            words = [case.change] * (case.change[0] not in "+-") + [case.regime] * (
                case.regime != "cycle"
            )
            axes.text(
                place,
                0.02,
                literal(": ".join(words)),
                rotation=90,
                ha="center",
                transform=axes.get_xaxis_transform(),
            )
        axes.set_ylabel(literal(probe))
    rows[-1].set_xticks(range(len(names)), list(map(literal, names)), rotation=45, ha="right")
    down, up = cases.change.iloc[:2]
    rows[0].set_title(
        literal(f"{table.attrs.get('model', '')}: {down} (blue), {up} (orange), baseline (red)")
    )
    return figure


@styled
def across_ranges(result: xr.Dataset, probes: Sequence[str] = ("period", "amplitude")) -> Figure:
    """The span of each probe as each parameter crosses its range, among the members that cycle."""
    require_known("probe", probes, [str(name) for name in result.data_vars][1:])
    figure = Picture(figsize=(2.8 + 2.8 * len(probes), 1.2 + 0.3 * result.sizes["parameter"]))
    columns = figure.subplots(1, len(probes), sharey=True, squeeze=False)[0]
    cycling, rows = np.isfinite(result.period), np.arange(result.sizes["parameter"])
    for axes, probe in zip(columns, probes, strict=True):
        values = result[probe].where(cycling)
        axes.plot(
            values.T, np.broadcast_to(rows, values.T.shape), color="0.8", linewidth=4, zorder=0
        )
        shade = np.broadcast_to(np.arange(values.shape[1]), values.shape)
        axes.scatter(values, np.broadcast_to(rows[:, None], values.shape), c=shade, s=12)
        axes.set(xlabel=named(result[probe]), xscale=scale_for(values))
    labels = [
        literal(
            f"{name}, {ends[0]:.4g} to {ends[-1]:.4g}"
            + f" ({(~cycles).sum()} with no cycle)" * (not cycles.all())
        )
        for name, ends, cycles in zip(
            result.parameter.values, result.value.values, cycling.values, strict=True
        )
    ]
    columns[0].set_yticks(rows, labels)
    columns[0].invert_yaxis()
    figure.suptitle(literal(f"{result.model}: from the low end of each range (dark) to the high"))
    return figure


def elasticities(result: xr.Dataset, probes: Sequence[str] = ("period", "amplitude")) -> Figure:
    """The per cent by which a probe changes when a parameter rises by one per cent."""
    return _bars(result, probes, ["elasticity"], "elasticity")


def sobol(result: xr.Dataset, probes: Sequence[str] | None = None) -> Figure:
    """First-order and total indices, with their 95 % intervals."""
    return _bars(
        result, probes or result.probe.values.tolist(), ["first", "total"], "share of variance"
    )


@styled
def _bars(result: xr.Dataset, probes: Sequence[str], kinds: list[str], xlabel: str) -> Figure:
    require_known("probe", probes, result.probe.values.tolist())
    figure = Picture(figsize=(1.5 + 2.8 * len(probes), 1.5 + 0.3 * result.sizes["parameter"]))
    columns = figure.subplots(1, len(probes), sharey=True, squeeze=False)[0]
    rows, height = np.arange(result.sizes["parameter"]), 0.8 / len(kinds)
    for axes, probe in zip(columns, probes, strict=True):
        here = result.sel(probe=probe)
        for i, kind in enumerate(kinds):
            places = rows + (i + 0.5) * height - 0.4
            axes.barh(
                places,
                here[kind],
                height,
                xerr=here.get(f"{kind}_error"),
                color=COLOURS[i],
                label=kind,
            )
        filled = (
            f"\n({int(here.filled):,} of {int(result.members.sum()):,} members filled in)"
            if "filled" in here
            else ""
        )
        axes.axvline(0, color="0.5", linewidth=0.8)
        logged = result.attrs.get("log") and probe != "cycling"
        axes.set(title=literal(("log " if logged else "") + probe + filled), xlabel=xlabel)
    columns[0].set_yticks(rows, list(map(literal, result.parameter.values)))
    columns[0].invert_yaxis()
    figure.suptitle(literal(result.model))
    if len(kinds) > 1:
        figure.legend(*columns[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
