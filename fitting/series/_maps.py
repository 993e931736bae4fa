"""Fitted AR and threshold models as maps, which can be simulated, swept and analysed."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from ensemble import InputError, Model

if TYPE_CHECKING:
    from ._autoregression import Autoregression

MAX_ORDER = 13  # the present, and as many delays as a model may have


def as_map(
    sides: Mapping[str, "Autoregression"],
    *,
    noise: bool,
    split: tuple[str, int, float] | None = None,
) -> Model:
    """It goes on from the series' last counts.

    Its parameters are `a0` (the intercept), `a1`, `a2`, ... and `sigma`, each after its side's
    name; for a covariate x, `effect_x`, and `x` itself, which is 0 until it is given a table. A
    `split` is its kind, its delay and its `threshold`.
    """
    some = next(iter(sides.values()))
    order, base, counts = len(some.coefficients), some.base, np.array(some.last or [1.0])
    back = max(order, split[1] + (split[0] == "growth") if split else 0)
    if back > MAX_ORDER:
        raise InputError(f"A map can look {MAX_ORDER} counts back, and this needs {back}.")
    params: dict[str, float] = {"threshold": split[2]} if split else {}
    for side, fit in sides.items():
        terms = {f"a{i}": x for i, x in enumerate([fit.intercept, *fit.coefficients])}
        terms |= {f"effect_{name}": x for name, x in fit.effects.items()}
        terms |= {"sigma": fit.noise} if noise else {}
        params |= {side + name: value for name, value in terms.items()}

    def following(t: Any, y: Any, past: Any, p: Any, key: Any) -> dict[str, Any]:
        recent = [y["n"], *(then["n"] for then in past.values())]
        x = [jnp.log(n) / math.log(base) if base else n for n in recent]
        levels = [
            p[f"{side}a0"]
            + sum(p[f"{side}a{i + 1}"] * x[i] for i in range(order))
            + sum(p[f"{side}effect_{name}"] * p[name] for name in some.effects)
            + (p[f"{side}sigma"] * jax.random.normal(key) if noise else 0)
            for side in sides
        ]
        if split:
            signal = x[split[1] - 1] - (x[split[1]] if split[0] == "growth" else 0)
            levels = [jnp.where(signal <= p["threshold"], *levels)]
        return {"n": base ** levels[0] if base else levels[0]}

    def history(t: Any, p: Any) -> dict[str, Any]:
        return {"n": jnp.interp(t, np.arange(1.0 - len(counts), 1), counts, left=counts[0])}

    return Model(
        following if noise else lambda t, y, past, p: following(t, y, past, p, None),
        initial={"n": counts[-1]},
        params=params | dict.fromkeys(some.effects, 0.0),
        delays={f"back_{lag}": lag for lag in range(1, back)},
        history=history,
        positive=base is not None,
        discrete=True,
        name="threshold" if split else f"AR({order})",
    )
