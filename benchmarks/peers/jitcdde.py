"""JiTCDDE, compiled once with the two varied parameters as control parameters."""

import contextlib
import tempfile
import types
import warnings
from typing import Any

import numpy as np
import symengine
from jitcdde import jitcdde, t, y

from ..workloads import WORKLOADS, as_probes, last_cycle, lemming_stoat, recruitment, start

KNOBS = {"A": [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7]}
_KEPT = 45  # years of steps, enough for two peaks


def build(name: str) -> Any:
    xp = types.SimpleNamespace(exp=symengine.exp, log=symengine.log, arctan=symengine.atan)
    p: list[Any] = list(WORKLOADS[name].model.defaults.values())
    p[9], p[11] = controls = symengine.symbols("tau theta")
    rates = lemming_stoat(xp)([y(0), y(1)], recruitment(xp)(y(0, t - p[9]), y(1, t - p[9]), p), p)
    # Its steps over `max_delay` stay readable, which costs far less than asking for samples.
    solver = jitcdde(list(rates), control_pars=controls, max_delay=_KEPT, verbose=False)
    # It builds with setuptools, which would read this project's own configuration.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver.compile_C(simplify=False)

    def run(params: np.ndarray, tolerance: float, years: float) -> np.ndarray:
        seen = []
        for row, first in zip(params, start(name, params), strict=True):
            solver.purge_past()
            solver.constant_past(first)
            solver.set_integration_parameters(
                atol=tolerance / 100, rtol=tolerance, first_step=0.01, max_step=row[9]
            )
            solver.set_parameters(row[9], row[11])
            solver.adjust_diff()
            with warnings.catch_warnings(action="ignore"):
                solver.integrate(years)
            seen.append(_last_cycle(solver.DDE.get_full_state()))
        return as_probes(seen)

    return run


def _last_cycle(anchors: list[Any]) -> Any:
    slopes, update, seen = (
        np.array([anchor[2][0] for anchor in anchors]),
        last_cycle(np),
        (0.0,) * 4,
    )
    for i in np.flatnonzero(slopes[:-1] * slopes[1:] < 0)[-4:]:
        (t0, u0, f0), (t1, u1, f1) = anchors[i : i + 2]
        seen = update(seen, t0, t1 - t0, u0[0], u1[0], f0[0], f1[0])
    return seen
