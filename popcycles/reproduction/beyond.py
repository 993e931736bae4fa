"""A question that the papers could answer only one parameter at a time."""

import ensemble
from ensemble import models

from .claims import Findings, Paper, holds

_ALMOST_ALL = 0.8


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


PAPER = Paper(
    "Beyond the papers",
    "Wang et al. (2009) conclude that the predator's maturation delay almost alone sets the "
    "period.",
    {"Does the delay set the period?": delay_and_period},
)
