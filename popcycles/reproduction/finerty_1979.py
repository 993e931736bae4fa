"""Finerty (1979): why the lynx seem to lead the hares in the fur records."""

from fitting import series

from .claims import Findings, Paper, credit, field_data, holds, number, unchecked
from .panels import panels

_LAG = "years by which the lynx trail"


def drifting_lag() -> Findings:
    pelts = field_data("hudson-bay-leigh")
    lags = series.moving_lag(pelts.hare, pelts.lynx, period=9.6, window=20)
    figure, (counts, drift) = panels(["Leigh's pelts", "The lag in windows of 20 years"])
    counts.semilogy(pelts, label=list(pelts))
    counts.set(xlabel="year", ylabel="pelts")
    counts.legend()
    drift.plot(lags, ".-")
    drift.axhline(0, color="0.5", linewidth=0.8)
    drift.set(xlabel="centre of the window", ylabel=_LAG)
    claims = [
        holds(
            "In these records the lynx begin behind the hares, and later seem to lead.",
            lags.iloc[0] > 0 > lags.iloc[-1],
            f"a lag of {lags.iloc[0]:.2f} years in the first window and {lags.iloc[-1]:.2f} in the "
            "last",
        ),
        unchecked(
            "In any one place the lynx follow the hares.",
            "The fur records hold no long series of both from one place.",
        ),
    ]
    return Findings(claims, [figure], credit(pelts))


def different_places() -> Findings:
    table = series.different_places().dropna()
    figure, (axes,) = panels(["kluane-basic in two places, whose periods differ by 4 %"])
    axes.plot(table[["true_lag", "apparent_lag"]], label=["in one place", "between the places"])
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.set(xlabel="year", ylabel=_LAG)
    axes.legend()
    first, last = table.apparent_lag.iloc[[0, -1]]
    claim = holds(
        "A slightly longer period where the hares were counted is enough to reverse the lag.",
        (table.true_lag > 0).all() and first > 0 > last,
        f"from {first:.2f} to {last:.2f} years, while the true lag stays above "
        f"{table.true_lag.min():.2f}",
    )
    return Findings([claim], [figure])


def regions() -> Findings:
    table = field_data("lynx-regions")
    offsets = series.offsets(table, "athabasca").offset.dropna().sort_values()
    figure, (axes,) = panels(["Lynx pelts by region"])
    axes.barh([name.replace("_", " ") for name in offsets.index], offsets)
    axes.set_xlabel("years after Athabasca")
    ahead = offsets[offsets < -0.5]
    claims = [
        number("James Bay follows Athabasca, in years.", "1 to 2", offsets["james_bay"]),
        holds(
            "The cycle spreads outwards from Athabasca: no region is half a year ahead of it.",
            ahead.empty,
            f"{(offsets > 0).sum()} of {len(offsets) - 1} regions follow it",
            f"Ahead of it: {', '.join(ahead.index)}.",
        ),
    ]
    return Findings(claims, [figure], credit(table))


def trappers() -> Findings:
    table = series.trappers()
    figure, (axes,) = panels(["kluane-basic, with trapping effort that follows the hares"])
    axes.plot(table, "o-", label=["the animals cycle", "the animals are steady"])
    axes.set(xlabel="the power of hare density in the effort", ylabel="pelts' amplitude (orders)")
    axes.legend()
    claims = [
        holds(
            "Trappers who follow the hares deepen the cycle in the pelts.",
            table.cycling.is_monotonic_increasing,
            f"from {table.cycling.iloc[0]:.2f} to {table.cycling.iloc[-1]:.2f} orders",
        ),
        holds(
            "They do not make a cycle where the animals have none.",
            (table.steady == 0).all(),
            f"at most {table.steady.max():g} orders",
        ),
    ]
    return Findings(claims, [figure], "The paper argues this in words. The simulation is ours.")


PAPER = Paper(
    "Finerty 1979",
    "Finerty: Cycles in Canadian lynx. The American Naturalist 114:453.",
    {
        "The drifting lag": drifting_lag,
        "Two places with different periods": different_places,
        "The spread among regions": regions,
        "The trappers": trappers,
    },
)
