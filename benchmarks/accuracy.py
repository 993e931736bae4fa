"""Random members of every built-in model, solved again by SciPy and measured by other code."""

import bisect
import contextlib
import itertools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import expit

import ensemble
from ensemble import Model

_MOST_PIECES, _MOST_STEPS = 4000, 12_000  # a member that needs more is too long for SciPy
_TIGHT = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-300, "dense_output": True}


def audit(each: int, seed: int = 0) -> dict[str, Any]:
    """Draw `each` members from each model's ranges, and compare those that make a promise."""
    counts = {"checked": 0, "broken": 0, "no promise": 0, "too long": 0}
    worst: dict[str, float] = {}
    for model in (x for x in ensemble.models.BUILT_IN.values() if not x.discrete):
        result = ensemble.sweep(model, ensemble.sample(model, each, seed=seed), details=True)
        for row in (result.isel(member=i) for i in range(each)):
            p = model.defaults | {str(name): float(x) for name, x in row.coords.items()}
            cycles = bool(np.isfinite(row.period))
            if row.regime not in ("steady", "cycle", "extinct") or (
                cycles and np.isnan(row.repeat)
            ):
                counts["no promise"] += 1
                continue
            orbit = float(row.period * row.repeat) if cycles else 0.0
            # An ODE may have ended long before it came to rest.
            early = not (cycles or model.delays or model.seasons)
            until = (20 if early else 1.3) * float(row.solver_duration) + 3 * orbit
            pieces = until / p["tau"] if model.delays else until * len(model.timings)
            if pieces > _MOST_PIECES or row.solver_duration / row.solver_step > _MOST_STEPS:
                counts["too long"] += 1
                continue
            with _in_numpy(), np.errstate(all="ignore"):
                states, nodes = _solve(model, p, until)
            error = _excess(model, row, states, nodes, orbit)
            counts["checked"] += 1
            counts["broken"] += not error <= 1
            worst[model.name] = max(error, worst.get(model.name, 0))
    return counts | {"worst": worst}


@contextlib.contextmanager
def _in_numpy() -> Iterator[None]:
    """The models' own functions, without JAX."""
    with (
        mock.patch("ensemble.models._terms.jnp", np),
        mock.patch("ensemble.models._gilg.jnp", np),
        mock.patch("jax.nn.sigmoid", expit),
        mock.patch("ensemble.models._lemmings.jnp", np),
        mock.patch("ensemble.models._maturation.jnp", np),
    ):
        yield


def _solve(model: Model, p: dict[str, float], until: float) -> tuple[Any, np.ndarray]:
    """The states as a function of time, by the method of steps, and the times of the steps."""
    y = start = np.array([p[f"{name}_0"] for name in model.states])
    tau, seasons = p.get("tau", until), model.seasons.values()
    chosen = {name: choice.value for name, choice in model.choices.items()}
    yearly = [year + x for year in range(int(until) + 1) for x in model.timings]  # type: ignore[operator]
    edges = np.unique([*np.arange(0, until, tau), *(t for t in yearly if t < until), until])
    pieces: list[Any] = []

    def states(t: float) -> np.ndarray:
        return pieces[min(bisect.bisect(edges, t), len(pieces)) - 1](t) if t > 0 else start

    for span in itertools.pairwise(edges):
        middle = np.mean(span) % 1
        flags = [(middle - a) % 1 < (b - a) % 1 for a, b in seasons]  # type: ignore[operator]

        given = p | chosen | dict(zip(model.seasons, map(float, flags), strict=True))

        def slope(t: float, y: np.ndarray, given: Any = given) -> list[float]:
            now, past = (dict(zip(model.states, x, strict=True)) for x in (y, states(t - tau)))
            found = model.rates(t, now, {"tau": past}, given)
            return [found[name] for name in model.states]

        solution = solve_ivp(slope, span, y, **_TIGHT)
        pieces.append(solution.sol)
        now = dict(zip(model.states, solution.y[:, -1], strict=True))
        for pulse in model.pulses:
            if abs((span[1] - pulse.at + 0.5) % 1 - 0.5) < 1e-9:
                now |= pulse.jump(span[1], now, p)
        y = np.array(list(now.values()))
    return states, np.concatenate([piece.ts for piece in pieces])


def _excess(model: Model, row: Any, states: Any, nodes: np.ndarray, orbit: float) -> float:
    """The worst error of the member's probes, over what is promised."""
    end, alive = nodes[-1], [i for i, x in enumerate(model.states) if row[f"{x}_max"] > 0]
    if (np.delete(states(end), alive) > 1e-10).any():
        return np.inf
    if not orbit and not model.seasons:
        return max(
            (abs(float(row[f"{model.states[i]}_mean"]) / states(end)[i] - 1) / 1e-3 for i in alive),
            default=0,
        )

    def extreme(state: int, sign: int, begin: float, length: float) -> tuple[float, float]:
        coarse = np.unique(
            [begin, *nodes[(nodes > begin) & (nodes < begin + length)], begin + length]
        )
        times = np.interp(np.arange(4 * len(coarse) - 3) / 4, np.arange(len(coarse)), coarse)
        best = int(np.argmax([sign * states(t)[state] for t in times]))
        here, around = times[best], times[[max(best - 1, 0), min(best + 1, len(times) - 1)]]
        found = minimize_scalar(
            lambda x: -sign * np.log(states(here + x)[state]),
            bounds=around - here,
            options={"xatol": 1e-9},
        )
        time = max(here + found.x, here, key=lambda t: sign * states(t)[state])
        return time, states(time)[state]

    if orbit:
        peak = extreme(0, 1, end - 2.8 * orbit, 1.05 * orbit)[0]
        peak = extreme(0, 1, peak - 0.01 * orbit, 0.02 * orbit)[0]  # in case that was at an edge
        orbit = extreme(0, 1, peak + 0.99 * orbit, 0.02 * orbit)[0] - peak
    else:  # the focus is gone, and the rest follow the year
        peak, orbit = end - 1.5, 1.0
    period = orbit / float(row.repeat)
    inner = np.unique([peak, *nodes[(nodes > peak) & (nodes < peak + orbit)], peak + orbit])
    places, weights = np.polynomial.legendre.leggauss(4)
    area = sum(
        (b - a) / 2 * w * states((a + b + x * (b - a)) / 2)
        for a, b in itertools.pairwise(inner)
        for x, w in zip(places, weights, strict=True)
    )
    expected: dict[str, float] = {}
    for i in alive:
        name = model.states[i]
        (top, high), (bottom, low) = (
            extreme(i, sign, peak - 1e-3 * orbit, 1.002 * orbit) for sign in (1, -1)
        )
        expected |= {f"{name}_max": high, f"{name}_min": low, f"{name}_mean": area[i] / orbit}  # type: ignore[index]
        if row.repeat == 1 and not (i and model.seasons):  # a plant may peak every year
            expected |= (
                {f"{name}_lag": (top - peak) % orbit} if i else {"fall": (bottom - peak) % orbit}
            )
    errors = [abs(float(row.period) / period - 1) / 1e-4]
    for name, value in expected.items():
        scale = max(value, period / 20) if name.endswith(("_lag", "fall")) else value
        errors.append(abs(float(row[name]) - value) / scale / 1e-3)
    return float(np.nanmax(errors))  # a time that does not apply, or cannot be placed, is NaN
