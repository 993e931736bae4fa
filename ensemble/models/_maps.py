"""Two classic maps: Ricker's, and Wood's model of Nicholson's blowflies."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ..definition import Model, Param
from ..draws import binomial, gamma, poisson
from ._terms import published, start


def overcompensation(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    return {"n": y["n"] * jnp.exp(p["r"] * (1 - past["tau"]["n"] / p["K"]))}


ricker = Model(
    overcompensation,
    initial={"n": start(0.5, "", "the population")},
    params={
        "r": Param(2.3, (0.5, 4), "/yr", "growth rate when rare", "ours"),
        "K": Param(1.0, (0.5, 1.5), "", "carrying capacity", "ours"),
        "tau": Param(0, None, "yr", "age of the density that limits growth", "ours"),
    },
    delays=["tau"],
    discrete=True,
    name="ricker",
    time_unit="yr",
    equations="n(t + 1) = n(t) exp(r (1 - n(t - tau) / K))",
    source="Ricker 1954, Stock and recruitment",
)


def recruits_and_survivors(t: Any, y: Any, past: Any, p: Any, key: Any) -> dict[str, Any]:
    keys, parents = jax.random.split(key, 4), past["tau"]["adults"]

    def luck(key: Any, sd: Any) -> Any:
        """A gamma factor with a mean of 1."""
        variance = jnp.maximum(sd**2, 1e-12)
        return variance * gamma(key, 1 / variance)

    eggs = p["P"] * parents * jnp.exp(-parents / p["N0"]) * luck(keys[0], p["sigma_p"])
    survival = jnp.exp(-p["delta"] * luck(keys[1], p["sigma_d"]))
    survivors = binomial(keys[2], jnp.round(y["adults"]), survival)
    return {"adults": poisson(keys[3], eggs) + survivors}


estimate = partial(published, "Ionides 2011; range ours")
blowflies = Model(
    recruits_and_survivors,
    initial={"adults": start(1000, "", "adult flies")},
    params={
        "P": estimate(3.2838, 1, 12, "/day", "recruits for each adult when they are few"),
        "N0": estimate(679.94, 200, 1500, "", "adults at which most eggs are laid"),
        "delta": estimate(0.16073, 0.05, 0.5, "/day", "adults' death rate"),
        "sigma_p": estimate(1.3512, 0.1, 3, "", "spread of the daily luck in recruitment"),
        "sigma_d": estimate(0.74677, 0.1, 2, "", "spread of the daily luck in survival"),
        "tau": Param(14, None, "day", "time from egg to adult", "Wood 2010"),
    },
    delays=["tau"],
    discrete=True,
    year=2,  # Nicholson counted them every other day
    name="blowflies",
    time_unit="day",
    equations=(
        "N(t + 1) = R + S\n"
        "R is Poisson, with mean P N(t - tau) exp(-N(t - tau) / N0) e\n"
        "S is binomial from N(t), with survival exp(-delta f)\n"
        "e and f are gamma, with mean 1 and standard deviations sigma_p and sigma_d"
    ),
    source="Wood 2010, Statistical inference for noisy nonlinear ecological dynamic systems",
)
