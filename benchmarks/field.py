"""The delay models, with process noise, fitted to field counts: python -m benchmarks.field."""

import sys
from typing import Any

import fitting
from ensemble import Model, Param, models


def with_noise(model: Model) -> Model:
    """Each state gets noise in proportion to it, of the strength `<state>_sigma`."""
    strengths = {f"{state}_sigma": Param(0.2, (0.05, 1)) for state in model.states}
    return model.replace(
        params={**model.params, **strengths},
        noise=lambda t, y, past, p: {state: p[f"{state}_sigma"] * y[state] for state in y},
    )


def fitted(
    model: Model, table: Any, free: dict[str, Any], params: dict[str, float], **search: Any
) -> Any:
    """Each series starts at its first count, and is counted with an error of 0.15 in logs."""
    table = table[list(model.states)]
    for state, first in table.iloc[0].items():
        params = {f"{state}_0": first / params.get(f"{state}_share", 1)} | params
        free, params = free | {f"{state}_sigma": None}, params | {f"{state}_error": 0.15}
    search.setdefault("intervals", ["theta"])
    return fitting.fit_data(with_noise(model), table, free=free, params=params, **search)


def isle_royale(free: dict[str, Any], **search: Any) -> Any:
    """Up to 2018, after which wolves were brought to the island."""
    table = fitting.series.load("isle-royale").rename(columns={"wolves": "wolf"}).loc[:2018]
    return fitted(models.moose_wolf, table, free, {}, **search)


def pelts() -> Any:
    """The records count no known share, so a thousand pelts are taken as 1/30 hare a hectare."""
    free = {"b": (0.2, 20), "D": (0.5, 50), "xi": (5e-4, 0.1), "d": (0, 2), "tau": (0.05, 2)}
    free |= {"theta": (-1, 2)}
    params = {"K": 20.0, "hare_share": 30, "lynx_share": 1500}
    return fitted(models.hare_lynx, fitting.series.load("hudson-bay"), free, params, particles=2000)


_WIDE = {"b": (0.05, 10), "K": (1000, 6000), "eta": (1, 120), "xi": (0.01, 2), "d_h": (0.02, 2)}
CASES = {
    "published": lambda: isle_royale(dict.fromkeys([*_WIDE, "theta"]), intervals=[]),
    "wide": lambda: isle_royale(_WIDE | {"theta": (-1, 2)}, particles=2000),
    "pelts": pelts,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        fitting.save(found := CASES[name](), f"{name}.json")
        print(f"{name}: {found}\n", flush=True)
