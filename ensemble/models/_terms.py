"""Terms and ranges that several of the published models share."""

from typing import Any

import jax.numpy as jnp

from ..definition import Choice, Param


def response_choice(default: str) -> Choice:
    return Choice(default, ("I", "II", "III"), "Holling type of the functional response")


def kill_rate(prey: Any, p: dict[str, Any]) -> Any:
    """Prey killed by one predator in a unit of time. Every type gives eta / 2 at density D."""
    match p["response"]:
        case "I":
            return p["eta"] * prey / (2 * p["D"])
        case "II":
            return p["eta"] * prey / (p["D"] + prey)
        case _:
            return p["eta"] * prey**2 / (p["D"] ** 2 + prey**2)


def theta_logistic(x: Any, p: dict[str, Any]) -> Any:
    """b x (1 - (x/K)^theta) / (1 - K^-theta), with its limit at theta = 0."""
    log_x, log_k = jnp.log(x), jnp.log(p["K"])
    return x * _box_cox(log_x - log_k, p["theta"]) * (p["b"] / _box_cox(-log_k, p["theta"]))


def _box_cox(log_z: Any, theta: Any) -> Any:
    """(z^theta - 1) / theta. Near 0 a series takes over, which keeps the gradient right too."""
    near_zero, w = jnp.abs(theta) < 1e-4, theta * log_z
    series = log_z * (1 + w * (1 / 2 + w * (1 / 6 + w / 24)))
    return jnp.where(near_zero, series, jnp.expm1(w) * (1 / jnp.where(near_zero, 1, theta)))


def starvation(prey: Any, p: dict[str, Any]) -> Any:
    """The predator's death rate, which falls from d_h to d_l as its prey passes N_c."""
    fed = 1 / 2 + jnp.arctan(p["b_1"] * (prey - p["N_c"])) / jnp.pi
    return p["d_h"] - (p["d_h"] - p["d_l"]) * fed


def published(
    source: str, value: float, low: float | None, high: float | None, unit: str, meaning: str
) -> Param:
    """A parameter from a paper. An end that the paper leaves open lies 50 % from the default."""
    ours = [end for end, given in (("low", low), ("high", high)) if given is None]
    if ours:
        source += "; range ours" if len(ours) == 2 else f"; {ours[0]} end ours"
    low = value - abs(value) / 2 if low is None else low
    high = value + abs(value) / 2 if high is None else high
    return Param(value, (round(low, 12), round(high, 12)), unit, meaning, source)


def start(value: float, unit: str, meaning: str) -> Param:
    return Param(value, None, unit, meaning, "ours")
