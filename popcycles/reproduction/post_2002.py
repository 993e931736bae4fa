"""Post and others (2002): phases in the wolves and moose of Isle Royale."""

import numpy as np
import pandas as pd

import fitting
from fitting import series

from .claims import Findings, Paper, credit, field_data, holds, number, unchecked
from .panels import panels

_NO_PACKS = "The paper's pack sizes and kill rates by pack are not available."
_OTHER_DATA = (
    "The paper's models have pack size as a covariate, which is not available, and the moose "
    "counts have been revised since."
)


def _census() -> pd.DataFrame:
    return field_data("isle-royale").loc[:1999]


def counts() -> Findings:
    table = _census()
    figure, found = panels(["Wolves", "Moose", "Wolves' periodogram", "Moose's periodogram"], 2)
    spectra = {name: series.periodogram(table[name]) for name in ("wolves", "moose")}
    for i, (name, spectrum) in enumerate(spectra.items()):
        found[i].plot(table[name], ".-")
        found[i].set(xlabel="year", ylabel="animals")
        found[i + 2].semilogx(spectrum.periods, spectrum.power, ".", label="raw")
        found[i + 2].semilogx(spectrum.periods, spectrum.smoothed, label="smoothed")
        found[i + 2].set(xlabel="period (yr)", ylabel="power of the logs")
        found[i + 2].legend()
    wolves = spectra["wolves"]
    shorter, longer = np.sort(wolves.periods[np.argsort(wolves.power)[-2:]])
    claims = [
        number("The longer of the wolves' two strongest periods, in years.", "41.7", longer),
        number("The shorter.", "20.5", shorter),
        number("The moose's strongest period.", "21", spectra["moose"].peak),
        holds(
            "The moose's peak is significant.",
            spectra["moose"].p_value < 0.001,
            f"p = {spectra['moose'].p_value:.1g}, against white noise",
            printed="p < 0.001",
        ),
        unchecked(
            "The g statistics.",
            "The paper defines g as a share of the variance, which cannot exceed 1, and does not "
            f"give its scaling. Ours are {wolves.g:.2f} and {spectra['moose'].g:.2f}.",
            "2.31, 3.24",
        ),
    ]
    return Findings(claims, [figure], credit(table))


def density_dependence() -> Findings:
    table = _census()
    wolves, moose = series.autoregression(table.wolves, 1), series.autoregression(table.moose)
    early = series.autoregression(table.moose.loc[:1988])
    own = series.threshold_model(table.wolves, "growth", order=1)
    prey = series.threshold_model(table.moose, table.wolves)
    decline, increase = own.below.coefficients[0], own.above.coefficients[0]
    claims = [
        holds("The wolves' linear model is stable.", wolves.dynamics == "stable", wolves.dynamics),
        holds("The moose's is cyclic.", moose.dynamics == "cyclic", moose.dynamics, _OTHER_DATA),
        number("Moose, first coefficient.", "0.61 to 1.29", moose.coefficients[0], _OTHER_DATA),
        number("Moose, second coefficient.", "-0.57 to 0.11", moose.coefficients[1], _OTHER_DATA),
        number("The first, up to 1988.", "1.24 to 1.92", early.coefficients[0], _OTHER_DATA),
        number("The second, up to 1988.", "-0.99 to -0.31", early.coefficients[1], _OTHER_DATA),
        number("Wolves' coefficient in decline.", "0.56", decline, _OTHER_DATA),
        number("Wolves' coefficient in increase.", "0.98", increase, _OTHER_DATA),
        holds(
            "Density dependence in wolves is stronger in decline.",
            decline < increase,
            f"{decline:.2f} against {increase:.2f}, with standard errors of "
            f"{own.below.errors[0]:.2f} and {own.above.errors[0]:.2f}",
        ),
        holds(
            "Delayed density dependence in moose is stronger while wolves increase.",
            prey.above.coefficients[1] < prey.below.coefficients[1],
            f"second coefficient {prey.above.coefficients[1]:.2f} in increase, "
            f"{prey.below.coefficients[1]:.2f} in decline",
            _OTHER_DATA,
        ),
    ]
    planes = [
        {"wolves": wolves, "in increase": own.above, "in decline": own.below},
        {"moose": moose, "wolves increasing": prey.above, "wolves declining": prey.below},
    ]
    return Findings(claims, list(map(fitting.plot.royama, planes)))


def threshold() -> Findings:
    found = series.threshold_model(_census().wolves, "growth", order=1)
    low, _, high = found.linear_gains
    bands = found.bands.iloc[6:]
    claims = [
        number("The threshold model's gain in AICc.", "38", found.gain, _OTHER_DATA),
        holds(
            "That gain shows that the wolves' dynamics depend on the phase.",
            found.p_value < 0.05,
            f"a linear process gains {low:.0f} to {high:.0f} from the same split; "
            f"p = {found.p_value:.2f}",
            "A split on this year's growth uses the very value that is predicted, so it gains "
            "about as much where there are no phases.",
        ),
        number(
            "The correlation of the mean run with the counts.",
            "0.67",
            bands["mean"].corr(bands.observed),
            "Our runs have no pack size, and follow the observed sequence of phases.",
        ),
    ]
    return Findings(claims, [fitting.plot.bands(found)])


def kill_rates() -> Findings:
    table = _census()
    kills = (table["kill rate"] * table.wolves).dropna()
    lines = series.regression_by_phase(kills, table.wolves, table.wolves)
    rising = table.wolves.diff()[kills.index] > 0
    phases = {"increase": kills[rising], "decline": kills[~rising]}
    figure, found = panels([f"Wolves in {phase}" for phase in phases], sharex=True, sharey=True)
    for axes, (phase, part) in zip(found, phases.items(), strict=True):
        wolves = table.wolves[part.index]
        axes.plot(wolves, part, "o")
        axes.plot(wolves, lines.intercept[phase] + lines.slope[phase] * wolves)
        axes.set(xlabel="wolves on the island", ylabel="moose killed a month")
    fits = {
        phase: f"slope {line.slope:.2f}, R squared {line.r_squared:.2f}, p = {line.p_value:.2g}"
        for phase, line in lines.iterrows()
    }
    whole = "The island's totals stand in for packs, and may hide what single packs do."
    claims = [
        unchecked("Each pack's kill rate against its size.", _NO_PACKS, "R squared 0.37, 0.72"),
        holds(
            "In increase, more wolves kill more moose.",
            lines.p_value["increase"] < 0.05 and lines.slope["increase"] > 0,
            fits["increase"],
            whole,
        ),
        holds("In decline, they do not.", lines.p_value["decline"] >= 0.05, fits["decline"], whole),
        holds(
            "More moose are killed in increase than in decline.",
            phases["increase"].mean() > phases["decline"].mean(),
            f"means of {phases['increase'].mean():.1f} and {phases['decline'].mean():.1f} a month",
            whole,
        ),
    ]
    remark = (
        "We use the kill by all wolves in place of each pack's. The file's rate has no unit; we "
        "take it as per wolf and month."
    )
    return Findings(claims, [figure], remark)


PAPER = Paper(
    "Post et al. 2002",
    "Post and others, on phase dependence and population cycles in the wolves and moose of Isle "
    "Royale. We use the census of 1959 to 1999 as it was published in 2019.",
    {
        "Fig. 1: the census and its periods": counts,
        "Fig. 2: density dependence by phase": density_dependence,
        "Fig. 3: the threshold model": threshold,
        "Fig. 4: kill rates by phase": kill_rates,
    },
)
