"""The delay models, with process noise, fitted to field counts: python -m benchmarks.field."""

import dataclasses
import sys
from typing import Any

import fitting
from ensemble import Model, Param, models


def with_noise(model: Model) -> Model:
    """Each state gets noise in proportion to it, of the strength `<state>_sigma`."""
    strengths = {f"{state}_sigma": Param(0.2, (0.01, 1.5)) for state in model.states}
    return model.replace(
        params={**model.params, **strengths},
        noise=lambda t, y, past, p: {state: p[f"{state}_sigma"] * y[state] for state in y},
    )


@dataclasses.dataclass(frozen=True)
class Case:
    model: Model
    data: str
    ranges: dict[str, Any]  # beside those of the noise, the errors and the starts
    params: dict[str, float] = dataclasses.field(default_factory=dict)

    def fit(self) -> Any:
        own = [f"{state}_{kind}" for state in self.model.states for kind in ("sigma", "0")]
        return fitting.fit_data(
            *(with_noise(self.model), self.data),
            free=dict.fromkeys(own) | self.ranges,
            params=self.params,
            intervals=["theta"],
        )


CASES = {
    "published": Case(
        models.moose_wolf,
        "isle-royale",
        dict.fromkeys("b K eta D xi d_h d_l N_c d_j theta".split())
        | {"moose_0": (300, 1000), "wolf_0": (10, 40)},
    ),
    "wide": Case(
        models.moose_wolf,
        "isle-royale",
        {"b": (0.05, 10), "K": (1000, 6000), "eta": (1, 120), "xi": (0.01, 2), "d_h": (0.02, 2)}
        | {"d_l": (0, 1), "theta": (-1, 2), "moose_0": (300, 1000), "wolf_0": (10, 40)},
    ),
    "pelts": Case(
        models.hare_lynx,
        "hudson-bay",
        {"b": (0.2, 20), "K": (2, 200), "D": (0.1, 20), "xi": (5e-4, 0.1), "d": (0, 2)}
        | {"tau": (0.1, 2), "theta": (-1, 2), "lynx_share": (200, 20_000)}
        | {"hare_0": (0.5, 2), "lynx_0": (1e-4, 0.03)},
        {"hare_share": 30},
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        fitting.save(found := CASES[name].fit(), f"{name}.json")
        print(f"{name}: {found}\n", flush=True)
