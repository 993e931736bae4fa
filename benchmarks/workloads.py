"""The work that every solver is given, and how its answers are judged."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import ensemble
from ensemble import models


class Workload(NamedTuple):
    """Peers cannot stop early, so they run for `years`, which settles nearly every member."""

    model: ensemble.Model
    free: Any
    years: float
    equations: Callable[[Any], Callable[..., Any]]

    def design(self, members: int) -> ensemble.Design:
        return ensemble.sample(self.model, members, self.free)

    def params(self, members: int) -> np.ndarray:
        """(member, parameter), in the model's order, with the starting values last."""
        values = self.model.defaults | self.design(members).values(0, members)
        return np.column_stack([np.broadcast_to(x, members) for x in values.values()])


# The equations again, for the peers: in logs where that helps, in any array library `xp`. Each
# takes the states, the delayed recruitment or else the season, and the parameters.


def lemming_stoat(xp: Any) -> Callable[..., Any]:
    def rates(u: Any, recruits: Any, p: Any) -> Any:
        b, k, eta, half, _, d_h, d_l, n_c, b_1, _, _, theta = p[:12]
        x = xp.exp(u[0])
        growth = b * (1 - xp.exp(theta * (u[0] - xp.log(k)))) / (1 - k**-theta)
        deaths = d_h - (d_h - d_l) * (0.5 + xp.arctan(b_1 * (x - n_c)) / np.pi)
        return growth - eta * x * u[1] / (half * half + x * x), recruits - deaths * u[1]

    return rates


def recruitment(xp: Any) -> Callable[..., Any]:
    def born(log_lemmings: Any, stoats: Any, p: Any) -> Any:
        square = xp.exp(2 * log_lemmings)
        return p[4] * p[2] * xp.exp(-p[10] * p[9]) * square * stoats / (p[3] * p[3] + square)

    return born


def kluane(xp: Any) -> Callable[..., Any]:
    def rates(u: Any, _: Any, p: Any) -> Any:
        n, lynx, coyote, owl = xp.exp(u[0]), xp.exp(u[1]), xp.exp(u[2]), xp.exp(u[3])
        kills = p[4] * lynx / (n + p[5]) + p[8] * coyote / (n + p[9]) + p[12] * owl / (n + p[13])
        return (
            p[0] * (1 - n / p[1]) - p[2] * n / (n * n + p[3] * p[3]) - kills,
            *(p[6] * (1 - p[7] * lynx / n), p[10] * (1 - p[11] * coyote / n)),
            p[14] * (1 - p[15] * owl / n),
        )

    return rates


def barrow(xp: Any) -> Callable[..., Any]:
    def rates(u: Any, summer: Any, p: Any) -> Any:
        lemming, moss, vascular = xp.exp(u[0]), xp.exp(u[1]), u[2]
        food = vascular + p[9] * moss
        bite = p[4] / (food + p[5])
        return (
            p[6] * (bite * food - p[8] - summer * (p[7] - p[8])),
            summer * p[1] * (1 - moss / p[3]) - bite * p[9] * lemming,
            summer * p[0] * (1 - vascular / p[2]) - bite * vascular * lemming,
        )

    return rates


WORKLOADS = {
    "A": Workload(
        models.lemming_stoat, {"tau": (0.16, 0.5), "theta": (-0.3, -0.05)}, 100, lemming_stoat
    ),
    "B": Workload(models.kluane_lcg, "all", 600, kluane),
    "C": Workload(models.barrow, {"alpha": (0.1, 1), "B": (35, 140)}, 600, barrow),
}
LOGGED = {"A": 1, "B": 4, "C": 2}  # how many of the first states the peers step in logs


def start(name: str, p: Any, xp: Any = np) -> Any:
    """The peers' starting coordinates, from parameters on the last axis."""
    values = p[..., -len(WORKLOADS[name].model.states) :]
    return xp.concatenate(
        [xp.log(values[..., : LOGGED[name]]), values[..., LOGGED[name] :]], axis=-1
    )


def excess(found: np.ndarray, tight: np.ndarray) -> float:
    """The worst error in (period, max, min), as a multiple of (1e-4, 1e-3, 1e-3).

    `tight` is NaN where there is nothing to compare with.
    """
    errors = np.nan_to_num(np.abs(found / tight - 1), nan=np.inf) / [1e-4, 1e-3, 1e-3]
    return float(errors[np.isfinite(tight)].max())


def last_cycle(xp: Any) -> Callable[..., Any]:
    """Updates (the time of the peak before last, of the last, its log, the last trough's log)."""

    def update(seen: Any, t: Any, h: Any, u0: Any, u1: Any, f0: Any, f1: Any) -> Any:
        third = h * (f0 + f1) - 2 * (u1 - u0)
        second = u1 - u0 - h * f0 - third
        root = xp.sqrt(xp.abs(second * second - 3 * third * h * f0))
        s = h * f0 / (xp.copysign(root, f0) - second + 1e-300)
        level = u0 + s * (h * f0 + s * (second + s * third))
        peak, trough = (f0 > 0) & (f1 <= 0), (f0 < 0) & (f1 >= 0)
        return (
            xp.where(peak, seen[1], seen[0]),
            xp.where(peak, t + s * h, seen[1]),
            xp.where(peak, level, seen[2]),
            xp.where(trough, level, seen[3]),
        )

    return update


def as_probes(seen: Any) -> np.ndarray:
    """(member, period or max or min), from the four values of `last_cycle` on the last axis."""
    seen = np.asarray(seen, float)
    return np.column_stack([seen[:, 1] - seen[:, 0], np.exp(seen[:, 2]), np.exp(seen[:, 3])])
