"""Runs that end as soon as they are sure to come to rest."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, rosenzweig

import ensemble


def spiralling(t, y, past, p):
    """In logs, the radius r, in units of `size`, grows at pace (mu + r^2 - r^4)."""
    a, b = jnp.log(y["x"]), jnp.log(y["y"])
    square = (a * a + b * b) / p["size"] ** 2
    growth = p["pace"] * (p["mu"] + square - square**2)
    return {"x": y["x"] * (growth * a - b), "y": y["y"] * (growth * b + a)}


spiral = ensemble.Model(
    spiralling,
    initial={"x": 1.05, "y": 1.0},
    params={"mu": -0.1, "size": 0.05, "pace": 0.1},
    derived={"total": lambda t, y, p: y["x"] + y["y"]},
)


def test_a_slow_approach_is_cut_short_and_lands_on_the_equilibrium():
    capacity = np.array([2, 2.9, 2.999])  # the Hopf point is at 3
    result = ensemble.sweep(rosenzweig, ensemble.grid(K=capacity), details=True)
    assert (result.regime == "steady").all()
    np.testing.assert_allclose(result.x_mean, 1, rtol=1e-9)
    np.testing.assert_allclose(result.y_max, 2 * (1 - 1 / capacity), rtol=1e-9)
    decay = (3 - capacity[-1]) / (4 * capacity[-1])
    assert result.solver_duration[-1] < np.log(1e5) / decay / 2


def test_the_gradient_of_an_equilibrium():
    found = ensemble.sensitivity.elasticities(rosenzweig, {"K": 2.9}, free=["K"]).gradient
    assert found.sel(probe="y_mean").item() == pytest.approx(2 / 2.9**2, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_small_cycle_round_a_stable_equilibrium_is_not_taken_for_rest(precision):
    random = np.random.default_rng(0)
    mu, pace, start = random.uniform([-0.24, -2, 0.01], [-0.01, 0, 1.3], (300, 3)).T
    design = {"mu": mu, "pace": 10**pace, "x_0": np.exp(0.05 * start)}
    result = ensemble.sweep(spiral, design, precision=precision)
    inner, outer = (np.sqrt((1 + sign * np.sqrt(1 + 4 * mu)) / 2) for sign in (-1, 1))
    assert list(result.regime.values) == list(np.where(start > inner, "cycle", "steady"))
    expected = np.where(start > inner, np.exp(0.05 * outer), 1)
    np.testing.assert_allclose(result.x_max, expected, rtol=1e-3)
    assert_as_promised(result.isel(member=np.argmin(start)), total_mean=2)


def test_skipping_along_a_slow_drift_passes_no_cycle():
    """Two cycles meet and vanish at mu = -1/4, and the inner one meets the equilibrium at 0."""
    random = np.random.default_rng(1)
    mu = np.append(random.uniform(-0.26, -0.24, 200), random.uniform(-0.3, 0.1, 200))
    pace, start = 10 ** random.uniform(-3.5, -2, 400), random.uniform(0.05, 1.5, 400)
    design = {"mu": mu, "pace": pace, "x_0": np.exp(0.05 * start)}
    result = ensemble.sweep(spiral, design, details=True)
    with np.errstate(invalid="ignore"):
        inner, outer = (np.sqrt((1 + sign * np.sqrt(1 + 4 * mu)) / 2) for sign in (-1, 1))
    cycles = (mu > 0) | (start > inner)
    assert list(result.regime.values) == list(np.where(cycles, "cycle", "steady"))
    np.testing.assert_allclose(result.x_max, np.where(cycles, np.exp(0.05 * outer), 1), rtol=1e-3)
    assert np.median(result.solver_steps / (result.solver_duration / result.solver_step)) < 1
