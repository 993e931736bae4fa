"""Predators that take time to mature: the models of Wang, Nagy, Gilg and Kuang (2009)."""

from functools import partial
from typing import Any

import jax.numpy as jnp

from ..definition import Model, Param
from ._terms import kill_rate, published, response_choice, start, starvation, theta_logistic

PAPER = "Wang, Nagy, Gilg and Kuang 2009, Mathematical Biosciences"
_RESPONSES = "f(x) = eta x / (2 D), eta x / (D + x) or eta x^2 / (D^2 + x^2): response I, II or III"
_STARVATION = "d(x) = d_h - (d_h - d_l) (1/2 + arctan(b_1 (x - N_c)) / pi)"


def recruits(prey: Any, predators: Any, p: dict[str, Any]) -> Any:
    """Young that were born to `predators` one delay ago, and have lived to mature."""
    return p["xi"] * jnp.exp(-p["d_j"] * p["tau"]) * kill_rate(prey, p) * predators


def _equations(prey: str, predator: str, deaths: str) -> str:
    return (
        f"x = {prey}, y = {predator}\n"
        "x' = b x (1 - (x/K)^theta) / (1 - K^-theta) - f(x) y\n"
        f"y' = xi exp(-d_j tau) f(x(t - tau)) y(t - tau) - {deaths} y\n{_RESPONSES}"
    )


def lemmings_and_stoats(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    lemming, stoat, then = y["lemming"], y["stoat"], past["tau"]
    return {
        "lemming": theta_logistic(lemming, p) - kill_rate(lemming, p) * stoat,
        "stoat": recruits(then["lemming"], then["stoat"], p) - starvation(lemming, p) * stoat,
    }


table_1 = partial(published, "Table 1")
_GREENLAND = {
    "b": table_1(3.92, None, None, "/yr", "lemmings' maximal growth rate"),
    "K": table_1(17, 12, None, "/ha", "lemmings' carrying capacity"),
    "eta": table_1(730, 600, 1000, "/yr", "most lemmings that a stoat kills"),
    "D": table_1(0.1, 0.08, 0.12, "/ha", "lemming density at half that kill rate"),
    "xi": table_1(0.004, 0.002, 0.01, "", "stoats born per lemming killed"),
    "d_h": table_1(4, 3.5, 4.5, "/yr", "stoats' highest death rate"),
    "d_l": table_1(0.1, 0, 0.2, "/yr", "stoats' lowest death rate"),
    "N_c": table_1(0.1, None, None, "/ha", "lemming density midway between those death rates"),
    "b_1": table_1(25, None, None, "ha", "steepness of the change between them"),
}
_GREENLAND_START = {"lemming": start(1, "/ha", "lemmings"), "stoat": start(0.005, "/ha", "stoats")}

lemming_stoat = Model(
    lemmings_and_stoats,
    initial=_GREENLAND_START,
    params={
        **_GREENLAND,
        "tau": table_1(0.25, 0, 0.5, "yr", "time that a stoat takes to mature"),
        "d_j": table_1(4, 0, 6, "/yr", "young stoats' death rate"),
        "theta": Param(-0.3, (-0.6, 1), "", "shape of self-limitation", "section 3; range ours"),
    },
    delays=("tau",),
    choices={"response": response_choice("III")},
    step=0.004,
    until=100,
    name="lemming-stoat",
    time_unit="yr",
    equations=f"{_equations('lemming', 'stoat', 'd(x)')}\n{_STARVATION}",
    source=f"{PAPER}, eq. 3",
)


def lemmings_and_stoats_at_once(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    lemming, stoat = y["lemming"], y["stoat"]
    kills = kill_rate(lemming, p) * stoat
    return {
        "lemming": p["b"] * lemming * (1 - lemming / p["K"]) - kills,
        "stoat": p["xi"] * kills - starvation(lemming, p) * stoat,
    }


lemming_stoat_ode = Model(
    lemmings_and_stoats_at_once,
    initial=_GREENLAND_START,
    params=_GREENLAND,
    choices={"response": response_choice("III")},
    step=0.002,
    until=60,
    name="lemming-stoat-ode",
    time_unit="yr",
    equations=(
        "x = lemming, y = stoat\nx' = b x (1 - x/K) - f(x) y\ny' = xi f(x) y - d(x) y\n"
        f"{_RESPONSES}\n{_STARVATION}"
    ),
    source=f"{PAPER}, eq. 1",
)


def hares_and_lynx(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    hare, lynx, then = y["hare"], y["lynx"], past["tau"]
    return {
        # The paper prints the divisor 1 - K^theta, with which hares could never increase.
        "hare": theta_logistic(hare, p) - kill_rate(hare, p) * lynx,
        "lynx": recruits(then["hare"], then["lynx"], p) - p["d"] * lynx,
    }


table_2 = partial(published, "Table 2")
hare_lynx = Model(
    hares_and_lynx,
    initial={"hare": start(1, "/ha", "hares"), "lynx": start(0.005, "/ha", "lynx")},
    params={
        "b": table_2(5, None, 9.5, "/yr", "hares' maximal growth rate"),
        "K": table_2(8, 2, 10, "/ha", "hares' carrying capacity"),
        "eta": table_2(730, 400, 1000, "/yr", "most hares that a lynx kills"),
        "D": table_2(0.7, 0.1, 1, "/ha", "hare density at half that kill rate"),
        "xi": published(
            "Table 2's xi eta, over 730",
            *(2.5 / 730, 0.25 / 730, 4 / 730, "", "lynx born per hare killed"),
        ),
        "d": table_2(0.3, 0, 0.5, "/yr", "adult lynx's death rate"),
        "tau": table_2(1.5, None, None, "yr", "time that a lynx takes to mature"),
        "d_j": table_2(0.5, 0.3, 0.5, "/yr", "young lynx's death rate"),
        "theta": table_2(-0.1, -0.3, 0, "", "shape of self-limitation"),
    },
    delays=("tau",),
    choices={"response": response_choice("II")},
    step=0.01,
    until=200,
    name="hare-lynx",
    time_unit="yr",
    equations=_equations("hare", "lynx", "d"),
    source=f"{PAPER}, eq. 4, with the divisor of eq. 3",
)


def moose_and_wolves(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    moose, wolf, then = y["moose"], y["wolf"], past["tau"]
    return {
        "moose": theta_logistic(moose, p) - kill_rate(moose, p) * wolf,
        "wolf": recruits(then["moose"], then["wolf"], p) - starvation(moose, p) * wolf,
    }


table_3 = partial(published, "Table 3")
moose_wolf = Model(
    moose_and_wolves,
    initial={"moose": start(100, "animals", "moose"), "wolf": start(0.01, "animals", "wolves")},
    params={
        "b": table_3(0.68, None, 0.7, "/yr", "moose's maximal growth rate"),
        "K": table_3(3000, 2500, 3000, "animals", "moose's carrying capacity"),
        "eta": table_3(80, None, None, "/yr", "most moose that a wolf kills"),
        "D": table_3(5, None, None, "animals", "moose at half that kill rate"),
        "xi": table_3(0.35, None, 0.48, "", "wolves born per moose killed"),
        "d_h": table_3(0.78, None, None, "/yr", "wolves' highest death rate"),
        # Half of 0 is no range, so this one is the stoat's.
        "d_l": Param(0, (0, 0.2), "/yr", "wolves' lowest death rate", "Table 3; range ours"),
        "N_c": table_3(855, 500, 1500, "animals", "moose midway between those death rates"),
        "b_1": table_3(0.48, None, None, "/animal", "steepness of the change between them"),
        "tau": table_3(1, 1, 4, "yr", "time that a wolf takes to mature"),
        "d_j": table_3(2.9, 2.88, 6.82, "/yr", "young wolves' death rate"),
        "theta": table_3(-0.3, None, None, "", "shape of self-limitation"),
    },
    delays=("tau",),
    choices={"response": response_choice("II")},
    step=0.01,
    until=400,
    name="moose-wolf",
    time_unit="yr",
    equations=f"{_equations('moose', 'wolf', 'd(x)')}\n{_STARVATION}",
    source=f"{PAPER}, eq. 3 and section 6",
)
