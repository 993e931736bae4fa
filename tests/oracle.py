"""An independent solver for the tests: SciPy's DOP853, by the method of steps where needed."""

import bisect

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10, "dense_output": True}


def follow(per_head, start, until, delay=None):
    """The logs of the states, and their slopes, as functions of time."""
    edges = [0, until] if delay is None else np.arange(0, until + delay, delay)
    pieces, begun = [], list(edges[:-1])

    def logs(t):
        if t <= 0 or not pieces:
            return np.log(start)
        return pieces[min(bisect.bisect(begun, t), len(pieces)) - 1](t)

    def slopes(t, u):
        return per_head(np.exp(u), np.exp(logs(t - delay)) if delay else None)

    for span in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        with np.errstate(all="ignore"):  # a trial step may overflow
            pieces.append(solve_ivp(slopes, span, logs(span[0]), **TIGHT).sol)
    return logs, lambda t: slopes(t, logs(t))


def last_cycle(solution, states, until, period):
    """The probes of the last cycle of an orbit whose highest peak comes once in about `period`."""
    logs, slopes = solution

    def extreme(state, sign, begin, length):
        times = np.linspace(begin, begin + length, 801)
        best = times[np.argmax([sign * logs(t)[state] for t in times])]
        return brentq(lambda t: slopes(t)[state], best - length / 800, best + length / 800)

    first = extreme(0, 1, until - 2.7 * period, 1.01 * period)
    found = {"period": extreme(0, 1, first + period / 2, period) - first}
    for i, name in enumerate(states):
        high, low = (extreme(i, sign, first - 0.003 * period, 1.006 * period) for sign in (1, -1))
        found |= {f"{name}_max": np.exp(logs(high)[i]), f"{name}_min": np.exp(logs(low)[i])}
        found |= {f"{name}_lag": high - first} if i else {"fall": low - first}
    return found


def lemming_stoat(p, until):
    def per_head(now, then):
        (x, y), kills = now, lambda x: p["eta"] * x**2 / (p["D"] ** 2 + x**2)
        growth = p["b"] * (1 - (x / p["K"]) ** p["theta"]) / (1 - p["K"] ** -p["theta"])
        deaths = p["d_h"] - (p["d_h"] - p["d_l"]) * (
            0.5 + np.arctan(p["b_1"] * (x - p["N_c"])) / np.pi
        )
        births = p["xi"] * np.exp(-p["d_j"] * p["tau"]) * kills(then[0]) * then[1]
        return [growth - kills(x) * y / x, births / y - deaths]

    return follow(per_head, [p["lemming_0"], p["stoat_0"]], until, p["tau"])


def kluane(p, until, predators=("lynx", "coyote", "owl")):
    alpha, mu, s, q = (
        np.array([p[f"{k}_{name}"] for name in predators]) for k in ("alpha", "mu", "s", "q")
    )

    def per_head(now, _):
        n, others = now[0], now[1:]
        losses = p["gamma"] * n / (n**2 + p["eta"] ** 2) + (alpha * others / (n + mu)).sum()
        return [p["r"] * (1 - n / p["k"]) - losses, *(s * (1 - q * others / n))]

    return follow(per_head, [1, *[0.001] * len(predators)], until)
