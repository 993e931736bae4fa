"""Runs that end as soon as they are sure to come to rest."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, rosenzweig

import ensemble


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
    def rates(t, y, past, p):
        a, b = jnp.log(y["x"]), jnp.log(y["y"])
        square = (a * a + b * b) / p["size"] ** 2
        growth = p["pace"] * (p["mu"] + square - square**2)
        return {"x": y["x"] * (growth * a - b), "y": y["y"] * (growth * b + a)}

    model = ensemble.Model(
        rates,
        initial={"x": 1.05, "y": 1.0},
        params={"mu": -0.1, "size": 0.05, "pace": 0.1},
        derived={"total": lambda t, y, p: y["x"] + y["y"]},
    )
    random = np.random.default_rng(0)
    mu, pace, start = random.uniform([-0.24, -2, 0.01], [-0.01, 0, 1.3], (300, 3)).T
    design = {"mu": mu, "pace": 10**pace, "x_0": np.exp(0.05 * start)}
    result = ensemble.sweep(model, design, precision=precision)
    inner, outer = (np.sqrt((1 + sign * np.sqrt(1 + 4 * mu)) / 2) for sign in (-1, 1))
    assert list(result.regime.values) == list(np.where(start > inner, "cycle", "steady"))
    expected = np.where(start > inner, np.exp(0.05 * outer), 1)
    np.testing.assert_allclose(result.x_max, expected, rtol=1e-3)
    assert_as_promised(result.isel(member=np.argmin(start)), total_mean=2)
