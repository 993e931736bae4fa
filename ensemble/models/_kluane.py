"""Snowshoe hares and their predators at Kluane: the models of Tyson, Haines and Hodges (2010)."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ..definition import InputError, Model, Param, Values, require_known, resolve_one
from ._terms import published, start

PAPER = "Tyson, Haines and Hodges 2010, Theoretical Ecology"

# The defaults are from Fig. 3: Table 1 swaps those of r and k, and differs for the lynx.
table_1 = partial(published, "Fig. 3; range from Table 1")
_HARE = {
    "r": table_1(1.75, 1.5, 2, "/yr", "hares' rate of increase"),
    "k": table_1(5, 4, 8, "/ha", "hares' carrying capacity"),
    "gamma": table_1(0.1, 0.1, 2, "/ha/yr", "most hares that generalist predators kill"),
    "eta": table_1(1.25, 0.5, 2, "/ha", "hare density at half that kill"),
}
_TRAITS = {
    "alpha": ("/yr", "most hares that one {} kills"),
    "mu": ("/ha", "hare density at half the {}'s kill rate"),
    "s": ("/yr", "{}'s rate of increase"),
    "q": ("", "hares per {} at equilibrium"),
}
# (default, low, high) for alpha, mu, s and q
_PREDATORS = {
    "lynx": ((505, 438, 577), (0.3, 0.2, 0.4), (0.85, 0.7, 1), (700, 150, 1200)),
    "coyote": ((858, 840, 876), (0.8, 0.5, 1.1), (0.55, 0.5, 1.2), (1075, 330, 2500)),
    "owl": ((100, 50, 150), (0.15, 0.05, 0.25), (0.35, 0.2, 0.5), (100, 50, 250)),
}


def total_response(predator: str, y: Any, p: Any) -> Any:
    """Hares that all of one predator kill, per hectare and year (eq. 4)."""
    return p[f"alpha_{predator}"] * y["hare"] * y[predator] / (y["hare"] + p[f"mu_{predator}"])


def hares_and_predators(predators: Sequence[str], t: Any, y: Any, past: Any, p: Any) -> Values:
    hare = y["hare"]
    generalists = p["gamma"] * hare**2 / (hare**2 + p["eta"] ** 2)
    specialists = sum(total_response(name, y, p) for name in predators)
    return {"hare": p["r"] * hare * (1 - hare / p["k"]) - generalists - specialists} | {
        name: p[f"s_{name}"] * y[name] * (1 - p[f"q_{name}"] * y[name] / hare) for name in predators
    }


def kluane(predators: Sequence[str], *, name: str | None = None) -> Model:
    """The model for any of "lynx", "coyote" and "owl", each with an equation of its own."""
    _check(predators)
    params = {key: param for predator in predators for key, param in _params(predator).items()}
    return _model(list(predators), _HARE | params, name or "-".join(["kluane", *predators]))


def kluane_complex(shares: Mapping[str, float]) -> Model:
    """The basic model with one `predator` that stands for several.

    Its parameters and their ranges are sums weighted by `shares`, each predator's part in hare
    deaths, such as `{"lynx": 0.6, "coyote": 0.3, "owl": 0.1}`.
    """
    _check(list(shares))
    if min(shares.values()) < 0 or not abs(sum(shares.values()) - 1) < 1e-9:
        raise InputError(f"The shares must be 0 or more and add up to 1, not {dict(shares)}.")
    params = {}
    for i, (trait, (unit, meaning)) in enumerate(_TRAITS.items()):
        value, low, high = (
            sum(w * _PREDATORS[k][i][j] for k, w in shares.items()) for j in range(3)
        )
        params[f"{trait}_predator"] = table_1(value, low, high, unit, meaning.format("predator"))
    return _model(["predator"], _HARE | params | _from_figure_2(_HARE, k=8), "kluane-complex")


def with_predation(model: Model) -> Model:
    """A Kluane model that also saves and probes each predator's part in the killing.

    `<predator>_response` is the total response (eq. 4), `<predator>_fraction` its share of all
    specialists' (eq. 5), and `<predator>_impact` the total response per hare (eq. 6).
    """
    predators = _predators_of(model)

    def response(name: str, t: Any, y: Any, p: Any) -> Any:
        return total_response(name, y, p)

    def fraction(name: str, t: Any, y: Any, p: Any) -> Any:
        return total_response(name, y, p) / sum(total_response(each, y, p) for each in predators)

    def impact(name: str, t: Any, y: Any, p: Any) -> Any:
        return total_response(name, y, p) / y["hare"]

    kinds = (response, fraction, impact)
    derived = {
        f"{name}_{kind.__name__}": partial(kind, name) for name in predators for kind in kinds
    }
    return model.replace(derived={**model.derived, **derived})


def dimensionless(model: Model, params: Values | None = None) -> dict[str, float]:
    """The groups of eq. 3, on which alone the shape of a Kluane model's cycle depends."""
    model, p = resolve_one(model, params)
    predators = _predators_of(model)
    groups = {"gamma": p["gamma"] / (p["k"] * p["r"]), "eta": p["eta"] / p["k"]}
    for name in predators:
        # The paper prints alpha / q, which is still a rate.
        groups[f"alpha_{name}"] = p[f"alpha_{name}"] / (p[f"q_{name}"] * p["r"])
        groups[f"mu_{name}"] = p[f"mu_{name}"] / p["k"]
        groups[f"s_{name}"] = p[f"s_{name}"] / p["r"]
    return {name: float(value) for name, value in groups.items()}


def _check(predators: Sequence[str]) -> None:
    require_known("predator", predators, _PREDATORS)
    if not predators or len(set(predators)) < len(predators):
        raise InputError(f"Name at least one predator, and each only once, not {predators}.")


def _predators_of(model: Model) -> tuple[str, ...]:
    if getattr(model.rates, "func", None) is not hares_and_predators:
        raise InputError(f"{model.name} is not one of the Kluane models.")
    return model.states[1:]


def _params(predator: str) -> dict[str, Param]:
    rows = zip(_TRAITS.items(), _PREDATORS[predator], strict=True)
    return {
        f"{trait}_{predator}": table_1(*values, unit, meaning.format(predator))
        for (trait, (unit, meaning)), values in rows
    }


def _from_figure_2(params: Mapping[str, Param], **values: float) -> dict[str, Param]:
    source = "Fig. 2; range from Table 1"
    return {k: dataclasses.replace(params[k], value=v, source=source) for k, v in values.items()}


def _model(predators: list[str], params: dict[str, Param], name: str) -> Model:
    return Model(
        partial(hares_and_predators, tuple(predators)),
        initial={"hare": start(1, "/ha", "hares")} | {k: start(0.001, "/ha", k) for k in predators},
        params=params,
        step=0.05,
        until=600,
        name=name,
        time_unit="yr",
        equations=(
            f"N = hare, P_i = {', '.join(predators)}\n"
            "N' = r N (1 - N/k) - gamma N^2 / (N^2 + eta^2) - sum of alpha_i N P_i / (N + mu_i)\n"
            "P_i' = s_i P_i (1 - q_i P_i / N)"
        ),
        source=f"{PAPER}, eqs. 1 and 2",
    )


_BASIC = _HARE | _params("lynx")
kluane_basic = _model(["lynx"], _BASIC | _from_figure_2(_BASIC, k=8, q_lynx=212), "kluane-basic")
kluane_lc = kluane(["lynx", "coyote"], name="kluane-lc")
kluane_lg = kluane(["lynx", "owl"], name="kluane-lg")
kluane_lcg = kluane(["lynx", "coyote", "owl"], name="kluane-lcg")
