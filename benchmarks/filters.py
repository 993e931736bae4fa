"""The particle filter on Nicholson's blowflies beside pypomp's."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import ensemble
import fitting

from .sweeps import ROUNDS, timed

_PARTICLES, _LAG, _ERROR = 10_000, 14, 0.026649


def _pypomp(counts: Any, past: np.ndarray) -> Any:
    """As its manual advises: in float32, with its own samplers, which are approximate."""
    import pypomp
    from pypomp.random import fast_binomial, fast_gamma, fast_poisson

    p, names = ensemble.models.blowflies.defaults, [f"N{lag}" for lag in range(_LAG + 1)]

    def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> Any:
        return dict(zip(names, past[::-1].tolist(), strict=True))

    def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> Any:
        keys, parents = jax.random.split(key, 4), X_[names[-1]]
        e, f = (
            theta_[name] ** 2 * fast_gamma(k, theta_[name] ** -2)
            for k, name in zip(keys, ("sigma_p", "sigma_d"), strict=False)
        )
        recruits = fast_poisson(keys[2], theta_["P"] * parents * jnp.exp(-parents / p["N0"]) * e)
        survivors = fast_binomial(keys[3], X_["N0"], jnp.exp(-theta_["delta"] * f))
        adults = jnp.asarray(recruits + survivors, float)
        return dict(zip(names, [adults, *(X_[name] for name in names[:-1])], strict=True))

    def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
        size = _ERROR**-2
        return stats.nbinom.logpmf(Y_["adults"], size, size / (size + X_["N0"] + 1e-3))

    theta = {name: float(p[name]) for name in ("P", "delta", "sigma_p", "sigma_d")}
    model = pypomp.Pomp(
        ys=counts,
        theta=pypomp.PompParameters(theta),
        statenames=names,
        t0=float(_LAG),
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        dt=1.0,
    )

    def run(seed: int) -> float:
        model.pfilter(J=_PARTICLES, reps=1, key=jax.random.key(seed))
        return float(np.asarray(model.results_history[-1].logLiks).item())

    return run


def compare() -> dict[str, dict[str, float]]:
    table = fitting.series.load("blowflies")
    days = np.arange(-_LAG, 1.0)
    counts, past = table.loc[16:398], np.interp(days + _LAG, table.index, table.adults)
    model = ensemble.models.blowflies.replace(
        initial={"adults": past[-1]}, history=lambda t, p: {"adults": jnp.interp(t, days, past)}
    )

    def ours(seed: int) -> float:
        counting: Any = {"error": "negative-binomial", "start": _LAG, "particles": _PARTICLES}
        return fitting.loglik(model, counts, {"adults_error": _ERROR}, seed=seed, **counting).value

    runs = {"popcycles": ours, "pypomp": _pypomp(counts, past)}
    found = np.array(
        [[timed(lambda: run(seed)) for run in runs.values()] for seed in range(2 * ROUNDS)]  # noqa: B023
    )
    return {
        name: {"seconds": seconds.min(), "first": seconds[0], "loglik": values.mean()}
        for name, (seconds, values) in zip(runs, found.transpose(1, 2, 0), strict=True)
    }
