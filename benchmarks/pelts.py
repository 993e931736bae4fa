"""The posterior of Lotka and Volterra's model for the Hudson's Bay pelts, and its time."""

import time
from typing import Any

import numpy as np

import ensemble
import fitting


def _lotka_volterra(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    return {
        "hare": y["hare"] * (p["a"] - p["b"] * y["lynx"]),
        "lynx": y["lynx"] * (p["d"] * y["hare"] - p["g"]),
    }


def pelts_posterior() -> Any:
    """With the priors of Carpenter's (2018) case study for Stan."""
    from scipy.stats import lognorm, norm

    model = ensemble.Model(
        _lotka_volterra,
        initial={"hare": 30.0, "lynx": 4.0},
        params={"a": 1.0, "b": 0.05, "g": 1.0, "d": 0.05},
    )
    priors = dict.fromkeys("ag", norm(1, 0.5).logpdf) | dict.fromkeys("bd", norm(0.05, 0.05).logpdf)
    for state in model.states:
        priors[f"{state}_0"] = lognorm(1, scale=10).logpdf
        priors[f"{state}_error"] = lognorm(1, scale=np.exp(-1)).logpdf
    return fitting.posterior(model, "hudson-bay", free=list(priors), priors=priors)


def posterior() -> dict[str, float]:
    began = time.perf_counter()
    table = fitting.posterior_summary(pelts_posterior())
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "effective": table.effective.min(), "r_hat": table.r_hat.max()}
