"""Wang and Kuang (2007): lemmings and moss, with seasons and without."""

import numpy as np

import ensemble
from ensemble import models

from .claims import Findings, Paper, holds, number, unchecked
from .panels import across, along, draw_run, panels

_LOCKED = (
    "Once the transient has passed, the orbit locks to the seasons at exactly 5 years. The paper's "
    "range fits a short run, or a second cycle that only some starts reach."
)
_IRREGULAR = "The orbit never repeats. Ours is over dozens of cycles, and a few cycles can differ."
# The period, the amplitude, the rise and the fall, and the known cause of any difference.
_TABLE_3 = {
    "barrow": (("5", "2.5", "2.8", "2.2"), _IRREGULAR),
    "moss-lemming-seasonal": (("4 to 4.9", "2", "2.4 to 2.5", "1.6 to 2.4"), _LOCKED),
    "moss-lemming-smooth": (("4 to 4.9", "2", "2.4 to 2.6", "1.4 to 2.3"), _LOCKED),
    "moss-lemming": (
        ("4.8", "2.5", "2.8", "2"),
        "The paper's figure may be a rough reading of a plot.",
    ),
}
_PROBES = {"period": "years", "amplitude": "orders", "rise": "years", "fall": "years"}


def four_models() -> Findings:
    titles = [f"Fig. {n}: {name}" for n, name in zip((1, 2, 4, 5), _TABLE_3, strict=True)]
    figure, found = panels(titles, 2)
    claims = []
    for axes, (name, (printed, why)) in zip(found, _TABLE_3.items(), strict=True):
        model = models.BUILT_IN[name]
        draw_run(axes, ensemble.simulate(model, until=30), ["lemming", "moss"])
        probes = ensemble.measure(model)
        claims += [
            number(f"{name}: {probe} ({unit})", value, probes[probe], why)
            for (probe, unit), value in zip(_PROBES.items(), printed, strict=True)
        ]
    other = ensemble.measure(models.moss_lemming_seasonal, {"lemming_0": 5})
    remark = (
        f"From 5 lemmings in place of 10, moss-lemming-seasonal reaches a second cycle, of "
        f"{other['period']:.2f} years and {other['amplitude']:.2f} orders."
    )
    claims.append(
        unchecked("Every model's peaks are sharp.", "The paper gives no measure of this.")
    )
    return Findings(claims, [figure], remark)


def smooth_seasons() -> Findings:
    p, t = models.moss_lemming_smooth.defaults, np.arange(0.5, 6000) / 6000
    summer, gap = t >= 5 / 6, p["d_w"] - p["d_s"]
    curves = {
        "u": (p["u_s"] * summer, p["u_s"] / 0.3 * np.maximum(np.sin(2 * np.pi * t - 4.2) - 0.7, 0)),
        "d": (
            p["d_w"] - gap * summer,
            np.minimum(p["d_w"], 3 * gap * (np.sin(2 * np.pi * t - 1) + 1) + p["d_s"]),
        ),
    }
    figure, found = panels(["Moss's growth rate, u", "Lemmings' death rate, d"])
    claims = []
    for axes, (name, (sharp, smooth)), printed in zip(
        found, curves.items(), ("1.538", "0.401"), strict=True
    ):
        axes.plot(t, sharp, t, smooth)
        axes.set_xlabel("time of year")
        claims.append(
            number(
                f"The error of the smooth {name}, which we take as the root mean square.",
                printed,
                np.sqrt(np.mean((sharp - smooth) ** 2)),
                "The paper does not say which average it means. The mean absolute error is "
                f"{np.abs(sharp - smooth).mean():.3f}.",
            )
        )
    figure.legend(["sharp seasons", "smooth seasons"], loc="outside lower center", ncols=2)
    return Findings(claims, [figure])


def with_seasons_and_without() -> Findings:
    figure, (axes,) = panels(["Lemmings, from the same start"])
    pair = (models.moss_lemming_smooth, models.moss_lemming)
    for model in pair:
        run = ensemble.simulate(model, until=40)
        axes.semilogy(run.time, run.lemming, label=model.name)
    axes.set(xlabel="time (yr)", ylabel="lemming (/ha)")
    figure.legend(loc="outside lower center", ncols=2)
    seasonal, plain = map(ensemble.measure, pair)
    claims = []
    for probe in ("period", "amplitude"):
        ours = f"{plain[probe]:.2f} without, {seasonal[probe]:.2f} with"
        close = abs(plain[probe] / seasonal[probe] - 1) < 0.1
        claims += [
            holds(f"Without seasons the {probe} is similar (we allow a tenth).", close, ours),
            holds(
                f"Without seasons the {probe} is a little larger.",
                plain[probe] > seasonal[probe],
                ours,
                _LOCKED,
            ),
        ]
    return Findings(claims, [figure])


def diagrams() -> Findings:
    model, p = models.moss_lemming, models.moss_lemming.defaults
    spans = {"u_s": (6, 24), "d": (p["d_s"], p["d_w"]), "b": (0.05, 1), "l": (0.006, 0.06)}
    sweeps = {}
    for name, span in spans.items():
        # The mean death rate is set by giving both seasons the same.
        design = dict.fromkeys(["d_s", "d_w"] if name == "d" else [name], across(span))
        found = ensemble.sweep(model, design, progress=False)
        sweeps[name] = found.assign_coords({name: ("member", across(span))})
    claims = [
        number(f"The Hopf point in {name}.", printed, point.value)
        for name, printed in (("b", "0.22"), ("l", "0.02"))
        for point in ensemble.stability.along(model, name, spans[name]).points
        if point.kind == "hopf"
    ]
    claims += [
        holds(
            f"The model cycles across the whole range of {name}.",
            (sweeps[name].regime == "cycle").all(),
            f"{int((sweeps[name].regime == 'cycle').sum())} of {sweeps[name].regime.size} points "
            "do",
        )
        for name in ("u_s", "d")
    ]
    averaging, theorems = ensemble.may_average(model, "u_s"), models.moss_theorems()
    claims += [
        holds(
            "Moss's growth rate may be replaced by its mean.", averaging.allowed, averaging.reason
        ),
        holds(
            "The medians meet neither theorem's condition for stability.",
            not theorems.locally_stable and not theorems.globally_stable,
            f"l = {p['l']}, and they need {theorems.local_threshold:.4f} and "
            f"{theorems.global_threshold:.4f}",
        ),
    ]
    figures = [
        along(sweeps, ["lemming_max", "lemming_min"], "lemming (/ha)"),
        along(sweeps, ["period"], "period (yr)"),
    ]
    remark = "Theorem 3.1 is printed with a factor of 4. Its own argument gives 8, which we use."
    return Findings(claims, figures, remark)


PAPER = Paper(
    "Wang and Kuang 2007",
    "Wang and Kuang: Alternative models for cyclic lemming dynamics.",
    {
        "Figs. 1, 2, 4 and 5, and Table 3: the four models": four_models,
        "Fig. 3: smooth seasons": smooth_seasons,
        "Fig. 6: with seasons and without": with_seasons_and_without,
        "Figs. 7 and 8: bifurcation and period diagrams": diagrams,
    },
)
