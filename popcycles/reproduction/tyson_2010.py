"""Tyson, Haines and Hodges (2010): hares and three predators at Kluane."""

import numpy as np

import ensemble
import fitting
from ensemble import models, plot

from .claims import Findings, Paper, holds, number
from .panels import across, along, draw_run, panels

_PREDATORS = ("lynx", "coyote", "owl")


def _by_predator(**traits: tuple[float, float, float]) -> dict[str, float]:
    return {f"{k}_{name}": v[i] for k, v in traits.items() for i, name in enumerate(_PREDATORS)}


_SETS = {
    "Set 1": _by_predator(
        alpha=(400, 800, 70), mu=(0.3, 0.4, 0.1), s=(1, 0.6, 0.5), q=(500, 1100, 100)
    ),
    "Set 2": _by_predator(
        alpha=(505, 550, 70), mu=(0.3, 0.4, 0.15), s=(0.9, 0.6, 0.35), q=(700, 500, 150)
    ),
}
# In the order of the target's probes: the period, the hares, then each predator's max, min and lag.
_TABLE_3 = {
    "Set 1": "9.5 2.4 0.11 37 3 1.2 14 2.0 1.7 110 19 1.9",
    "Set 2": "9.7 2.2 0.17 25 3 1.2 28 5 1.6 65 21 2.1",
}
_ROUGH = "Fig. 6's caption gives Table 3 only roughly; Fig. 7's gives it to its digits."


def ranges() -> Findings:
    claims, figures = [], []
    for model, printed in ((models.kluane_basic, "8 to 9"), (models.kluane_lcg, "9 to 12")):
        found = ensemble.sensitivity.across_ranges(model, progress=False)
        figures.append(plot.across_ranges(found, ["hare_min", "hare_max"]))
        # The paper calls a ratio of peak to trough under 1.5 no cycle.
        periods = found.period.where(found.hare_max > 1.5 * found.hare_min)
        claims.append(
            number(
                f"{model.name}: the usual period (our median).", printed, float(periods.median())
            )
        )
        if model is models.kluane_basic:
            spans = (periods.max("position") - periods.min("position")).to_series().nlargest(3)
            claims.append(
                holds(
                    f"{model.name}: r and s move the period most.",
                    set(spans.index[:2]) == {"r", "s_lynx"},
                    "spans in years: " + ", ".join(f"{k} {v:.2f}" for k, v in spans.items()),
                    "The ranking depends on how much of each parameter's range cycles.",
                )
            )
    return Findings(claims, figures)


def time_series() -> Findings:
    pair = (models.kluane_basic, models.kluane_lcg)
    figure, found = panels([f"Fig. {n}: {model.name}" for n, model in enumerate(pair, 2)], 1)
    claims = []
    for axes, model in zip(found, pair, strict=True):
        draw_run(axes, ensemble.simulate(model, times=np.linspace(500, 550, 1001)))
        probes = ensemble.measure(model)
        claims += [
            holds(
                f"{model.name}: the {name} trails the hare, in years.",
                1 <= probes[f"{name}_lag"] <= 2,
                f"{probes[f'{name}_lag']:.2f}",
                "The parameters of Fig. 3 give a longer lag. Those of Figs. 6 and 7 come closer.",
                printed="1 to 2",
            )
            for name in model.states[1:]
        ]
    return Findings(claims, [figure])


def basic_bifurcation() -> Findings:
    model, span = models.kluane_basic, (100, 400)
    sweep = ensemble.sweep(model, ensemble.grid(q_lynx=across(span)), progress=False)
    points = ensemble.stability.along(model, "q_lynx", (100, 1200)).points
    hopf = [point.value for point in points if point.kind == "hopf"]
    claim = holds(
        "One predator gives cycles only within a narrow band of q.",
        len(hopf) == 2 and 125 <= hopf[0] < hopf[1] <= 300,
        "Hopf points at " + " and ".join(f"{value:.1f}" for value in hopf),
        printed="within 125 to 300",
    )
    return Findings([claim], [along({"q_lynx": sweep}, ["hare_max", "hare_min"], "hare (/ha)")])


def three_bifurcations() -> Findings:
    model = models.kluane_lcg
    sweeps = {
        name: ensemble.sweep(
            model, ensemble.grid(**{name: across(model.params[name].range)}), progress=False
        )
        for name in ("q_lynx", "q_coyote", "q_owl")
    }
    lowest = sweeps["q_lynx"].regime.values[0]
    claims = [holds("At the lowest q_lynx the hares are steady.", lowest == "steady", lowest)]
    for name in ("q_coyote", "q_owl"):
        cycles, amplitude = sweeps[name].regime == "cycle", sweeps[name].amplitude
        default, top = float(amplitude.interp({name: model.defaults[name]})), float(amplitude[-1])
        claims += [
            holds(
                f"{name} hardly affects whether there is a cycle (we allow a tenth of its range).",
                cycles.mean() > 0.9,
                f"{float(cycles.mean()):.0%} of its range cycles",
                "Towards one end of the range the cycle ends in a Hopf point.",
            ),
            holds(
                f"Raising {name} from its default reduces the amplitude.",
                top < default,
                f"from {default:.2f} to {top:.2f} orders",
                "The paper says both that it falls and, for the owl, that it grows tenfold.",
            ),
        ]
    return Findings(claims, [along(sweeps, ["hare_max", "hare_min"], "hare (/ha)")])


def best_matches() -> Findings:
    def mixed(**shares: float) -> tuple[ensemble.Model, fitting.Target]:
        return models.kluane_complex(shares), fitting.targets.kluane_complex(list(shares))

    kluane = fitting.targets.kluane
    cases = {
        "Lynx alone": (models.kluane_basic, kluane, 3),
        "Lynx and coyote as one": (*mixed(lynx=2 / 3, coyote=1 / 3), 3),
        "Lynx and owl as one": (*mixed(lynx=6 / 7, owl=1 / 7), 2),
        "All three as one": (*mixed(lynx=0.6, coyote=0.3, owl=0.1), 5),
        "Lynx and coyote": (models.kluane_lc, kluane, 5),
        "Lynx and owl": (models.kluane_lg, kluane, 7),
        "Lynx, coyote and owl": (models.kluane_lcg, kluane, 12),
    }
    claims, fits = [], {}
    for name, (model, target, printed) in cases.items():
        fit = fitting.fit(model, target, free="all", samples=2048, starts=16, progress=False)
        misses = ", ".join(probe for probe, hit in fit.hits.items() if not hit)
        why = (
            "The paper searched by hand. Ours covers the ranges of all the parameters at once."
            if fit.matched > printed
            else "We keep inside Table 1's ranges, and the paper's weights are not known."
        )
        ours = f"{fit.matched} of {fit.total}" + f" (misses {misses})" * bool(misses)
        claims.append(
            holds(f"{name}: probes met.", fit.matched == printed, ours, why, str(printed))
        )
        fits[name] = fit
    reach = [name for name, fit in fits.items() if fit.hits["hare_min"]]
    claims.append(
        holds(
            "Only the model with three predators reaches the hare's low.",
            reach == list(cases)[-1:],
            f"{len(reach)} of the {len(cases)} best fits reach it",
            "Other parameters, inside Table 1's ranges, reach it with fewer predators.",
        )
    )
    remark = (
        "A combined predator weighs lynx, coyote and owl as 6 to 3 to 1, which is the paper's one "
        "example. Our counts are the best that a seeded search found, so they are lower bounds."
    )
    return Findings(claims, [fitting.plot.probes(fits["Lynx, coyote and owl"])], remark)


def two_sets() -> Findings:
    claims, ranges = [], fitting.targets.kluane.probes
    for name, params in _SETS.items():
        found = ensemble.measure(models.kluane_lcg, params)
        for probe, printed in zip(ranges, _TABLE_3[name].split(), strict=True):
            scale = 1e4 if probe.startswith(_PREDATORS) and not probe.endswith("lag") else 1
            claims.append(number(f"{name}: {probe}", printed, scale * found[probe], _ROUGH))
        inside = sum(low <= found[probe] <= high for probe, (low, high) in ranges.items())
        why = "The paper counts near misses as matches. Some parameters lie outside Table 1 too."
        claims.append(
            holds(f"{name} meets the target.", inside == 12, f"{inside} of 12", why, "12")
        )
    return Findings(
        claims, remark="Hares are per hectare, and predators per 100 square kilometres."
    )


def predation() -> Findings:
    model, kinds = models.with_predation(models.kluane_lcg), ("impact", "fraction")
    figure, found = panels([f"{name}: predation {kind}" for name in _SETS for kind in kinds], 2)
    claims = []
    for i, (name, params) in enumerate(_SETS.items()):
        run = ensemble.simulate(model, params, times=np.linspace(500, 510, 501))
        for axes, kind in zip(found[2 * i :], kinds, strict=False):
            for predator in _PREDATORS:
                axes.plot(run.hare, run[f"{predator}_{kind}"])
            axes.set_xlabel("hare (/ha)")
        low, high = (run.isel(time=int(f(run.hare.values))) for f in (np.argmin, np.argmax))
        for predator, more in (("owl", True), ("coyote", False)):
            at_low, at_high = (float(x[f"{predator}_fraction"]) for x in (low, high))
            claims.append(
                holds(
                    f"{name}: the {predator}'s share of the kill is "
                    f"{'larger' if more else 'smaller'} when hares are scarce.",
                    (at_low > at_high) == more,
                    f"{at_low:.0%} at the low, {at_high:.0%} at the peak",
                    "The paper's slopes hold the predators' numbers fixed. In a cycle they change.",
                )
            )
    figure.legend(_PREDATORS, loc="outside lower center", ncols=3)
    remark = (
        "The paper's eqs. 7 to 14 give the slope of the fraction, which its text calls the impact."
    )
    return Findings(claims, [figure], remark)


def owls() -> Findings:
    cases = {"Fig. 3": {}, **_SETS}
    figure, found = panels(list(cases), sharey=True)
    claims = []
    for axes, (name, params) in zip(found, cases.items(), strict=True):
        absent: dict[str, dict[str, float]] = {"all three": {}} | {
            f"no {x}": {f"{x}_0": 0} for x in _PREDATORS
        }
        lows = {
            case: ensemble.measure(models.kluane_lcg, params | start)["hare_min"]
            for case, start in absent.items()
        }
        axes.axhspan(*fitting.targets.kluane.probes["hare_min"], color="0.85")
        axes.semilogy(list(lows), list(lows.values()), "o")
        claims.append(
            holds(
                f"{name}: taking the owls away raises the hare's low more than any other predator.",
                max(lows, key=lows.__getitem__) == "no owl",
                ", ".join(f"{case} {low:.3g}" for case, low in lows.items()),
                "With these parameters, another predator matters more.",
            )
        )
    found[0].set_ylabel("the hare's low (/ha)")
    remark = (
        "The grey band is the low seen at Kluane. This tests the paper's own parameters. Whether "
        "other parameters reach that low without owls is answered under Table 2."
    )
    return Findings(claims, [figure], remark)


PAPER = Paper(
    "Tyson et al. 2010",
    "Tyson, Haines and Hodges, on the Canada lynx and snowshoe hare cycle and the role of "
    "specialist predators. Theoretical Ecology.",
    {
        "Fig. 1: each parameter across its range": ranges,
        "Figs. 2 and 3: the cycles": time_series,
        "Fig. 4: one predator along q": basic_bifurcation,
        "Fig. 5: three predators along each q": three_bifurcations,
        "Table 2: the best match of each model": best_matches,
        "Table 3: two sets of parameters": two_sets,
        "Figs. 6 and 7: each predator's part in the kill": predation,
        "Do owls drive the hare's low?": owls,
    },
)
