"""Times sweeps of two textbook models, with whichever popcycles is on the path. Prints JSON."""

import json
import time
from typing import Any

import jax.numpy as jnp

import ensemble

_MEMBERS = 4096


def predator_and_prey(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    """Rosenzweig and MacArthur (1963)."""
    eaten = y["prey"] * y["predator"] / (1 + y["prey"])
    return {
        "prey": y["prey"] * (1 - y["prey"] / p["K"]) - eaten,
        "predator": eaten - p["d"] * y["predator"],
    }


def blowflies(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    """Gurney, Blythe and Nisbet (1980)."""
    parents = past["tau"]["adults"]
    return {"adults": p["P"] * parents * jnp.exp(-parents) - p["d"] * y["adults"]}


def main() -> None:
    ode = ensemble.Model(
        predator_and_prey, initial={"prey": 1, "predator": 1}, params={"K": 4, "d": 0.5}
    )
    delayed = ensemble.Model(
        blowflies, initial={"adults": 1}, params={"P": 8, "d": 0.175, "tau": 15}, delays=["tau"]
    )
    seconds = {}
    for name, model, free in (
        ("Rosenzweig-MacArthur", ode, {"K": (1.5, 8), "d": (0.3, 0.5)}),
        ("Nicholson's blowflies", delayed, {"P": (2, 8), "tau": (5, 15)}),
    ):
        ensemble.sweep(model, ensemble.sample(model, 512, free))  # compiles
        began = time.perf_counter()
        ensemble.sweep(model, ensemble.sample(model, _MEMBERS, free))
        seconds[name] = (time.perf_counter() - began) / _MEMBERS
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
