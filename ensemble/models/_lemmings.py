"""Lemmings and their food at Point Barrow: the models of Wang and Kuang (2007).

Time 0 begins the winter, which takes the first ten months of each year.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..definition import Model, Pulse
from ._terms import published, start

PAPER = "Wang and Kuang 2007, Alternative models for cyclic lemming dynamics"
THAW = 5 / 6
_SEASONS = {"summer": (THAW, 1.0)}
_START = {"lemming": start(10, "/ha", "lemmings"), "moss": start(1000, "kg/ha", "moss")}


def lemmings_moss_and_vascular_plants(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    lemming, moss, vascular, summer = y["lemming"], y["moss"], y["vascular"], p["summer"]
    food = vascular + p["alpha"] * moss
    bite = p["A"] / (food + p["B"])
    upkeep = jnp.where(summer, p["G_s"], p["G_w"])
    return {
        "lemming": p["R"] * lemming * (bite * food - upkeep),
        "moss": summer * p["u_s"] * moss * (1 - moss / p["K_M"])
        - bite * p["alpha"] * moss * lemming,
        "vascular": summer * p["U_s"] * (1 - vascular / p["K_V"]) - bite * vascular * lemming,
    }


def first_frost(t: Any, y: Any, p: Any) -> dict[str, Any]:
    return {"vascular": 0.1 * y["vascular"]}


table_1 = partial(published, "Table 1")
barrow = Model(
    lemmings_moss_and_vascular_plants,
    initial=_START | {"vascular": start(100, "kg/ha", "vascular plants")},
    params={
        "U_s": table_1(10000, 5000, 20000, "kg/ha/yr", "vascular plants' regrowth in summer"),
        "u_s": table_1(12, 6, 24, "/yr", "moss's growth rate in summer"),
        "K_V": table_1(1000, 100, 2000, "kg/ha", "vascular plants' carrying capacity"),
        "K_M": table_1(2000, 1000, 4000, "kg/ha", "moss's carrying capacity"),
        "A": table_1(15, 10.7, 20, "kg/yr", "most that a lemming eats"),
        "B": table_1(70, 35, 140, "kg/ha", "food at half that intake"),
        "R": table_1(10.7 / 15, 0.5, 1, "/kg", "lemmings gained per food eaten"),
        "G_s": table_1(0.44 * 15, None, None, "kg/yr", "intake that offsets deaths in summer"),
        "G_w": table_1(0.63 * 15, None, None, "kg/yr", "intake that offsets deaths in winter"),
        "alpha": table_1(0.5, 0.1, 1, "", "worth of moss beside vascular plants"),
    },
    seasons=_SEASONS,
    pulses=[Pulse(first_frost, at=1.0)],
    step=0.005,
    until=400,
    name="barrow",
    time_unit="yr",
    equations=(
        "H = lemming, M = moss, V = vascular; summer is the last sixth of the year\n"
        "H' = R H (A (V + alpha M) / (V + alpha M + B) - G)\n"
        "M' = u M (1 - M/K_M) - alpha A M H / (V + alpha M + B)\n"
        "V' = U (1 - V/K_V) - A V H / (V + alpha M + B)\n"
        "(U, u, G) = (U_s, u_s, G_s) in summer and (0, 0, G_w) in winter\n"
        "As each winter begins, frost leaves a tenth of V."
    ),
    source=f"{PAPER}, eq. 1.1, after Turchin and Batzli 2001",
)


def _grazing(y: Any, p: Any, growth: Any, upkeep: Any) -> dict[str, Any]:
    lemming, moss = y["lemming"], y["moss"]
    intake = p["a"] * moss / (moss + p["c"])
    return {
        "lemming": p["b"] * lemming * (intake - upkeep) - p["l"] * lemming**2,
        "moss": growth * moss * (1 - moss / p["K"]) - intake * lemming,
    }


def sharp_seasons(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    return _grazing(y, p, p["summer"] * p["u_s"], jnp.where(p["summer"], p["d_s"], p["d_w"]))


def smooth_seasons(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    growth = p["growing"] * p["u_s"] / 0.3 * (jnp.sin(2 * jnp.pi * t - 4.2) - 0.7)
    dip = 3 * (p["d_w"] - p["d_s"]) * (jnp.sin(2 * jnp.pi * t - 1) + 1) + p["d_s"]
    # The lesser of dip and d_w: dip within the mild season, unless summer is the harsher one.
    return _grazing(
        y, p, growth, jnp.where((p["mild"] == 1) == (p["d_w"] > p["d_s"]), dip, p["d_w"])
    )


def no_seasons(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    return _grazing(y, p, p["u_s"] / 6, (5 * p["d_w"] + p["d_s"]) / 6)


def _above(level: float, shift: float) -> tuple[float, float]:
    """The part of the year in which sin(2 pi t - shift) is above `level`."""
    angle = np.arcsin(level)
    return (shift + angle) / (2 * np.pi) % 1, (shift + np.pi - angle) / (2 * np.pi) % 1


table_2 = partial(published, "Table 2")
_MOSS = {
    "u_s": table_2(12, 6, 24, "/yr", "moss's growth rate in summer"),
    "K": table_2(2000, 1000, 4000, "kg/ha", "moss's carrying capacity"),
    "a": table_2(15, 10, 20, "kg/yr", "most that a lemming eats"),
    "c": table_2(140, 35, 1400, "kg/ha", "moss at half that intake"),
    "b": table_2(10.7 / 15, None, None, "/kg", "lemmings gained per moss eaten"),
    "d_s": table_2(0.44 * 15, None, None, "kg/yr", "intake that offsets deaths in summer"),
    "d_w": table_2(0.63 * 15, None, None, "kg/yr", "intake that offsets deaths in winter"),
    "l": table_2(0.01, 0.006, 0.06, "ha/yr", "lemmings' self-limitation"),
}
_GRAZING = (
    "x = moss, y = lemming\nx' = u x (1 - x/K) - a x y / (x + c)\n"
    "y' = b y (a x / (x + c) - d) - l y^2\n"
)
_moss_model = partial(Model, initial=_START, params=_MOSS, step=0.01, until=400, time_unit="yr")

moss_lemming_seasonal = _moss_model(
    sharp_seasons,
    seasons=_SEASONS,
    name="moss-lemming-seasonal",
    equations=f"{_GRAZING}(u, d) = (u_s, d_s) in the last sixth of the year, else (0, d_w)",
    source=f"{PAPER}, eqs. 2.1 and 2.2",
)
moss_lemming_smooth = _moss_model(
    smooth_seasons,
    # The paper's max and min have corners. As seasons, the solver steps exactly to them.
    seasons={"growing": _above(0.7, 4.2), "mild": _above(2 / 3, 1 + np.pi)},
    name="moss-lemming-smooth",
    equations=(
        f"{_GRAZING}u = u_s / 0.3 max(sin(2 pi t - 4.2) - 0.7, 0)\n"
        "d = min(d_w, 3 (d_w - d_s) (sin(2 pi t - 1) + 1) + d_s)"
    ),
    source=f"{PAPER}, eq. 2.3",
)
moss_lemming = _moss_model(
    no_seasons,
    name="moss-lemming",
    equations=f"{_GRAZING}u = u_s / 6, d = (5 d_w + d_s) / 6",
    source=f"{PAPER}, eq. 3.1",
)
