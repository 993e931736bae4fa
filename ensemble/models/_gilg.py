"""Lemmings and their four predators in Greenland: the model of Gilg, Hanski and Sittler (2003).

Time 0 is 22 October. The owl, the fox and the skua come for the summer, in numbers that the
lemmings at snowmelt decide.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ..definition import Model, Pulse
from ._terms import published, start

SNOWMELT = 236 / 365
_DAYS = {
    "melted": (236, 365),
    "owls": (191, 343),
    "owlets": (246, 343),
    "foxes": (191, 365),
    "skuas": (226, 297),
    "skua_chicks": (265, 297),
}


def lemmings_and_four_predators(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    n, stoat = y["lemming"], y["stoat"]
    m = jnp.where(p["melted"], y["at_snowmelt"], n)
    day = (365 * t - 100) % 365 + 100  # begins again in midwinter, when no young are about

    def grown(born: int, rate: float, half: float) -> Any:
        return jax.nn.sigmoid(rate * (day - born - half))

    owls = p["owls"] * 0.00366 * (m - 2) / jnp.maximum(m - 1.14, 0.5)
    owls += p["owlets"] * 0.011 * (m - 2) / jnp.maximum(m, 1) * grown(246, 0.36, 9)
    foxes = p["foxes"] * 0.0008 * m**2 / (11**2 + m**2)
    foxes += p["melted"] * 0.0028 * m**2 / (5.3**2 + m**2) * grown(236, 0.36, 9)
    skuas = p["skuas"] * 0.02
    skuas += p["skua_chicks"] * 0.016 * m**2 / (6**2 + m**2) * grown(265, 0.464, 4.55)

    eaten = p["c"] * stoat * n**2 / (p["D"] ** 2 + n**2)
    eaten += p["W_owl"] * jnp.where(m > 2, owls, 0) * n**2 / (p["H_owl"] ** 2 + n**2)
    eaten += p["W_fox"] * jnp.where(m > 2, foxes, 0) * n**2 / (p["H_fox"] ** 2 + n**2)
    eaten += p["W_skua"] * skuas * n**4 / (p["H_skua"] ** 4 + n**4)
    fed = 1 / 2 + jnp.arctan(p["b"] * (n - p["D"])) / jnp.pi
    return {
        "lemming": jnp.where(p["melted"], p["r_s"], p["r_w"]) * n - eaten,
        "stoat": -(p["d_h"] - (p["d_h"] - p["d_l"]) * fed) * stoat,
        "at_snowmelt": 0.0,
    }


def snow_melts(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"at_snowmelt": y["lemming"]}


def stoats_breed(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"stoat": (1 + p["v"]) * y["stoat"]}


given = partial(published, "Barraquand's program", low=None, high=None)
gilg = Model(
    lemmings_and_four_predators,
    initial={
        "lemming": start(0.1, "/ha", "lemmings"),
        "stoat": start(0.001, "/ha", "stoats"),
        "at_snowmelt": start(0.1, "/ha", "lemmings at the last snowmelt"),
    },
    params={
        name: given(value, unit=unit, meaning=meaning)
        for name, value, unit, meaning in [
            ("r_w", 5, "/yr", "lemmings' growth rate under the snow"),
            ("r_s", 0.8, "/yr", "lemmings' growth rate in summer"),
            ("c", 1000, "/yr", "most lemmings that a stoat kills"),
            ("D", 0.08, "/ha", "lemmings at half that rate"),
            ("d_l", 0.1, "/yr", "stoats' lowest death rate"),
            ("d_h", 4, "/yr", "stoats' highest death rate"),
            ("b", 25, "ha", "how sharply their death rate falls"),
            ("v", 4, "", "young for each stoat"),
            ("W_owl", 4.7 * 365, "/yr", "most lemmings that an owl kills"),
            ("W_fox", 3.8 * 365, "/yr", "most lemmings that a fox kills"),
            ("W_skua", 4.4 * 365, "/yr", "most lemmings that a skua kills"),
            ("H_owl", 1.08, "/ha", "lemmings at half the owl's rate"),
            ("H_fox", 0.13, "/ha", "lemmings at half the fox's rate"),
            ("H_skua", 2.2, "/ha", "lemmings at half the skua's rate"),
        ]
    },
    seasons={name: (first / 365, last / 365) for name, (first, last) in _DAYS.items()},
    pulses=[Pulse(snow_melts, at=SNOWMELT), Pulse(stoats_breed, at=252 / 365)],
    step=0.002,
    until=200,
    name="gilg",
    time_unit="yr",
    equations=(
        "N = lemming, P = stoat; M = N until snowmelt (day 236), and then its value at snowmelt\n"
        "N' = r N - c P N^2 / (D^2 + N^2) - sum(owl, fox, skua) W (A + J) N^k / (H^k + N^k)\n"
        "P' = -(d_h - (d_h - d_l) (1/2 + arctan(b (N - D)) / pi)) P;  on day 252, P -> (1 + v) P\n"
        "r = r_w before snowmelt and r_s after. k is 4 for the skua, and else 2. The adults A and\n"
        "the young J of each summer predator depend on M, and owls and foxes come only if M > 2."
    ),
    source=(
        "Gilg, Hanski and Sittler 2003, Cyclic dynamics in a simple vertebrate predator-prey "
        "community, as in F. Barraquand's program lemmingCycles_ODEmodels"
    ),
)
