"""Wang, Nagy, Gilg and Kuang (2009): the predator's maturation delay."""

import numpy as np

import ensemble
import fitting
from ensemble import models, plot

from .claims import Findings, Paper, holds, number, unchecked
from .panels import across, along, draw_run, panels

_KEY = {"d_j": 1, "tau": 1, "eta": -1, "xi": -1}  # with the sign of each one's effect on the period
_NO_COUNTS = "No openly licensed series of Greenland's lemmings or stoats was found."


def without_delay() -> Findings:
    model = models.lemming_stoat_ode
    found, run = ensemble.measure(model), ensemble.simulate(model, until=20)
    figure, (series, plane) = panels(["Through time", "The orbit"])
    draw_run(series, run)
    plane.loglog(run.lemming, run.stoat)
    plane.set(xlabel="lemming (/ha)", ylabel="stoat (/ha)")
    most = fitting.targets.greenland.probes["amplitude"][1]
    claims = [
        number("Without a delay, the period is about right (years).", "4", found["period"]),
        holds(
            "The amplitude is far above the field's.",
            found["amplitude"] > most,
            f"{found['amplitude']:.2f} orders, against at most {most}",
        ),
        unchecked("The orbit leaves the region of the field counts.", _NO_COUNTS),
    ]
    return Findings(claims, [figure])


def with_delay() -> Findings:
    found = ensemble.measure(models.lemming_stoat)
    figure, (axes,) = panels(["lemming-stoat"])
    draw_run(axes, ensemble.simulate(models.lemming_stoat, until=20))
    claims = [
        number("With the delay, the period in years.", "4", found["period"]),
        number("The amplitude, in orders of magnitude.", "2", found["amplitude"]),
        holds(
            "The peaks are below the 12 lemmings a hectare seen in the field.",
            found["lemming_max"] < 12,
            f"{found['lemming_max']:.2f}",
        ),
        unchecked("theta = -0.3 fits the field counts very well.", _NO_COUNTS),
    ]
    return Findings(claims, [figure])


def one_at_a_time() -> Findings:
    table = ensemble.sensitivity.one_at_a_time(models.lemming_stoat)
    base, cases = table.iloc[0], table.set_index(["parameter", "change"]).sort_index()
    moved = table[table.value.notna()].sort_values("value").groupby("parameter")
    spans = (cases.period - base.period).abs().groupby("parameter").max().drop("response")
    strongest = spans.nlargest(5)
    lowered = moved.head(1).set_index("parameter")
    type_1, type_2 = cases.loc["response", "I"], cases.loc["response", "II"]
    claims = [
        holds(
            "The period is most sensitive to d_j, tau, eta and xi.",
            set(strongest.index[:4]) == set(_KEY),
            "largest changes, in years: " + ", ".join(f"{k} {v:.2f}" for k, v in strongest.items()),
        ),
        holds(
            "theta matters little, which we take to mean under half as much as any of those four.",
            spans["theta"] < spans[list(_KEY)].min() / 2,
            f"periods of {' and '.join(f'{x:.2f}' for x in np.sort(cases.period['theta']))} years",
            "Changing theta by half moves the period about as much as changing d_j does.",
        ),
        holds(
            "A type II response lengthens the period.",
            type_2.period > base.period,
            f"{type_2.period:.2f} years, from {base.period:.2f}",
        ),
        number("With type II, the amplitude in orders.", "6", type_2.amplitude),
        holds("With type I there is no cycle.", type_1.regime == "steady", type_1.regime),
        *(
            number(
                f"With {name} lowered by half its size, the amplitude in orders.",
                "1",
                lowered.amplitude[name],
                f"At this value the orbit is {lowered.regime[name]} once its transient has passed. "
                "The paper's runs end after 20 years.",
            )
            for name in ("d_j", "tau", "theta")
        ),
    ]
    remark = "The paper does not define type I. Ours is the straight line eta x / (2 D)."
    return Findings(claims, [plot.one_at_a_time(table)], remark)


def key_parameters() -> Findings:
    model = models.lemming_stoat
    sweeps = {
        name: ensemble.sweep(
            model, ensemble.grid(**{name: across(model.params[name].range)}), progress=False
        )
        for name in _KEY
    }
    claims = []
    for name, sign in _KEY.items():
        periods = sweeps[name].period.values[sweeps[name].regime == "cycle"]
        claims.append(
            holds(
                f"The period {'rises' if sign > 0 else 'falls'} with {name}.",
                len(periods) > 1 and (sign * np.diff(periods) > 0).all(),
                f"from {periods[0]:.2f} to {periods[-1]:.2f} years; tested at every point that "
                "cycles",
            )
        )
    return Findings(claims, [along(sweeps, ["period"], "period (yr)")])


def hares() -> Findings:
    model = models.hare_lynx
    found, lemmings, p = (
        ensemble.measure(model),
        ensemble.measure(models.lemming_stoat),
        model.defaults,
    )
    figure, (axes,) = panels(["hare-lynx"])
    draw_run(axes, ensemble.simulate(model, until=60))
    as_printed = p["b"] * (1 - p["K"] ** -p["theta"]) / (1 - p["K"] ** p["theta"])
    claims = [
        number("The hare's period, in years.", "10", found["period"]),
        holds(
            "The hare's amplitude is above the lemming's.",
            found["amplitude"] > lemmings["amplitude"],
            f"{found['amplitude']:.2f} orders, against {lemmings['amplitude']:.2f}",
        ),
        holds(
            "In eq. 4 as printed, hares at 1 a hectare increase when there are no lynx.",
            as_printed > 0,
            f"growth of {as_printed:.2f} a year",
            "A misprint: the divisor 1 - K^theta should be 1 - K^-theta, as in eq. 3. We use that.",
        ),
    ]
    return Findings(claims, [figure])


def four_kinds_of_delay() -> Findings:
    model = models.lemming_stoat
    diagram = ensemble.stability.along(model, "tau", (0, 0.9), orbits=True, progress=False)
    folds = [point.value for point in diagram.points if point.kind == "cycle-fold"]
    points = [x for x in diagram.points if x.changes_stability and x.kind != "cycle-fold"]
    expected = {0.1: "steady", 0.25: "cycle", 0.83: "steady", 0.9: "extinct"}
    figure, found = panels([f"tau = {tau}" for tau in expected], 2)
    for axes, tau in zip(found, expected, strict=True):
        draw_run(axes, ensemble.simulate(model, {"tau": tau}, until=20 if tau < 0.5 else 1000))
    regimes = [ensemble.measure(model, {"tau": tau})["regime"] for tau in expected]
    window = ensemble.stability.along(model, "tau", (0.135, 0.165), orbits=True, progress=False)
    below = ensemble.grid(tau=np.linspace(0.135, 0.165, 31))
    both = ensemble.coexistence(model, below, starts=2, progress=False, warn=False)
    first = min([points[0].value, *folds])
    claims = [
        holds(
            "Three thresholds of tau: cycles begin, cycles end, and the stoats are lost.",
            [point.kind for point in points] == ["hopf", "hopf", "loss"],
            ", ".join(f"{point.kind} at {point.value:.6f}" for point in points),
        ),
        holds(
            "As tau grows, the populations are steady, cycle, are steady again, and lose the "
            "stoat.",
            regimes == list(expected.values()),
            ", ".join(f"{regime} at {tau}" for tau, regime in zip(expected, regimes, strict=True)),
        ),
        holds(
            "There is no cycle below the first threshold.",
            first == points[0].value,
            f"a cycle from tau = {first:.6f}",
            f"That Hopf point is {points[0].criticality}. From the fold of cycles up to it, a "
            "cycle and a stable equilibrium coexist, and the start decides.",
        ),
    ]
    remark = "The last diagram enlarges the window of coexistence, under a sweep from two starts."
    diagrams = [plot.branches(diagram), plot.branches(window, both, ["lemming"])]
    return Findings(claims, [figure, *diagrams], remark)


def moose() -> Findings:
    found = ensemble.measure(models.moose_wolf)
    figure, (axes,) = panels(["moose-wolf"])
    draw_run(axes, ensemble.simulate(models.moose_wolf, until=200))
    remark = (
        f"This cycle has at most {found['moose_max']:.0f} moose and {found['wolf_max']:.1f} "
        "wolves, "
        f"and falls to {found['moose_min']:.1g} moose. The island has held hundreds to thousands."
    )
    return Findings(
        [number("The moose's period, in years.", "38", found["period"])], [figure], remark
    )


PAPER = Paper(
    "Wang et al. 2009",
    "Wang, Nagy, Gilg and Kuang: The roles of predator maturation delay and functional response in "
    "determining the periodicity of predator-prey cycles. Mathematical Biosciences.",
    {
        "Fig. 1: lemmings and stoats with no delay": without_delay,
        "Fig. 2: with the delay": with_delay,
        "Figs. 3 and 4: each parameter changed by half": one_at_a_time,
        "Fig. 5: the period along the key parameters": key_parameters,
        "Fig. 6: hares and lynx": hares,
        "Fig. 7: from a short delay to a long one": four_kinds_of_delay,
        "Fig. 8: moose and wolves": moose,
    },
)
