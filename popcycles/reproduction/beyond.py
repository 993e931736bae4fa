"""Questions that the papers could not answer, or only one parameter at a time."""

import dataclasses

import numpy as np

import ensemble
import fitting
from ensemble import models

from .claims import Findings, Paper, holds

_ALMOST_ALL = 0.8
_SNOWMELT = 236 / 365
# For each model: an area, one animal in it, and a start from which none is lost at once.
_PLACES = {
    models.moose_wolf: ("Isle Royale, 544 km²", 1.0, {"moose_0": 1000, "wolf_0": 20}),
    models.lemming_stoat: ("75 km² of tundra", 1 / 7500, {}),
}


def delay_and_period() -> Findings:
    claims, figures = [], []
    for model in (models.lemming_stoat, models.hare_lynx):
        found = ensemble.sensitivity.sobol(
            model, probes=["period"], samples=2048, log=True, max_steps=2**18, progress=False
        )
        period = found.sel(probe="period")
        tau, leaders = period.sel(parameter="tau"), period.total.to_series().nlargest(3)
        counts = ", ".join(f"{n:,} {regime}" for regime, n in found.members.to_series().items())
        claims.append(
            holds(
                f"{model.name}: the delay almost alone sets the period, which we take to mean a "
                f"first-order index of {_ALMOST_ALL} or more.",
                tau["first"] >= _ALMOST_ALL,
                f"first-order {float(tau['first']):.2f} ± {float(tau.first_error):.2f}, total "
                f"{float(tau.total):.2f} ± {float(tau.total_error):.2f}. Members: {counts}",
                "The paper moved one parameter at a time from its defaults. Over the whole ranges "
                "they act together; the largest total indices are "
                + ", ".join(f"{name} {index:.2f}" for name, index in leaders.items())
                + ".",
            )
        )
        figures.append(ensemble.plot.sobol(found))
    remark = (
        "Sobol indices, with 95 % intervals, over every parameter's whole range. Periods grow "
        "without bound where the cycles end, so we analyse their logs. "
        f"{found.treatment} The panel named cycling shows what decides whether there is a cycle."
    )
    return Findings(claims, figures, remark)


def gilg_in_greenland() -> Findings:
    target = fitting.targets.greenland
    counted = dataclasses.replace(target, census=_SNOWMELT)

    def met(model: ensemble.Model, census: float | None) -> int:
        found = ensemble.measure(model, census=census, warn=False)
        return sum(low <= found[name] <= high for name, (low, high) in target.probes.items())

    lemmings = [model for model in models.BUILT_IN.values() if model.focus == "lemming"]
    scores = {model.name: (met(model, None), met(model, _SNOWMELT)) for model in lemmings}
    own = scores.pop("gilg")
    free = {"r_w": (4.5, 5.5), "D": (0.07, 0.1)}
    fitted = fitting.fit(models.gilg, counted, free=free, samples=16, starts=1, progress=False)
    values = ", ".join(f"{name} = {value:.3g}" for name, value in fitted.free.items())
    claims = [
        holds(
            "At its defaults, gilg meets all five of Greenland's probes when counted at snowmelt.",
            own[1] == 5,
            f"{own[1]} of 5, and {own[0]} by its true peaks and troughs",
            "Its counts rise for 2.51 years and fall for 1.49, each just outside the range that we "
            "put around the published 2.",
        ),
        holds(
            "No other lemming model meets more at its defaults.",
            own[1] >= max(score[1] for score in scores.values()),
            "counted (and by true peaks): "
            + ", ".join(f"{k} {b} ({a})" for k, (a, b) in scores.items()),
            "Yearly counts hide much of what sets these cycles apart.",
        ),
        holds(
            "With two parameters fitted, gilg meets all five.",
            fitted.matched == 5,
            f"{fitted.matched} of 5, at {values}",
            "The search found no better; it is a short one.",
        ),
    ]
    remark = "Each model is counted on day 236 of its own year, which in gilg is snowmelt."
    return Findings(claims, [fitting.plot.probes(fitted)], remark)


def below_one_animal() -> Findings:
    claims, figures = [], []
    for model, (place, one, start) in _PLACES.items():
        found = ensemble.sweep(model, ensemble.sample(model, 2048), progress=False, warn=False)
        cycling = found.regime.isin(["cycle", "irregular"]).values
        lasting = cycling & np.all([found[f"{state}_min"] >= one for state in model.states], axis=0)
        noisy = model.replace(
            noise=lambda t, y, past, p: {state: 0.3 * y[state] for state in y},
            extinct_below=dict.fromkeys(model.states, one),
        )
        runs = ensemble.sweep(
            noisy, ensemble.grid(), start, until=100, replicates=1000, progress=False
        )
        chance = float(ensemble.summarise(runs).extinction_chance)
        claims.append(
            holds(
                f"{model.name}: in {place}, the cycle mostly survives if a population below one "
                "animal is lost.",
                lasting.sum() > cycling.sum() / 2 and chance < 0.5,
                f"{lasting.sum():,} of the {cycling.sum():,} cycles in a sample of the ranges; "
                f"and at the defaults, with noise, {1 - chance:.1%} of runs last 100 years",
                "The equations let a population recover from a fraction of an animal.",
            )
        )
        run = ensemble.simulate(noisy, start, until=30, replicates=200, warn=False)
        figures.append(ensemble.plot.trajectory(run))
    remark = (
        "The sample has 2,048 members. The noise is 0.3 a year in the log of each population. "
        "Moose and wolves start at 1,000 and 20."
    )
    return Findings(claims, figures, remark)


PAPER = Paper(
    "Beyond the papers",
    "Wang et al. (2009) conclude that the predator's maturation delay almost alone sets the "
    "period. Their cycles are measured in continuous time, and recover from any trough.",
    {
        "Does the delay set the period?": delay_and_period,
        "Does Gilg's model give Greenland's cycle?": gilg_in_greenland,
        "Do the cycles survive their troughs?": below_one_animal,
    },
)
