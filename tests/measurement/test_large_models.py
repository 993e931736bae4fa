"""Models of many states, written with arrays."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised
from scipy.integrate import solve_ivp

from ensemble import Model, ModelError, measure

slow = pytest.mark.slow
too_large = pytest.mark.falls_back("too large")


@pytest.mark.parametrize(
    ("stages", "period"),
    [
        pytest.param(10, 39.65575, marks=slow),
        (11, 39.78221),
        pytest.param(20, 40.15455, marks=slow),
    ],
)
def test_larval_substages_that_start_empty(stages, period):
    def rates(t, y, past, p):
        leaving = stages / 15 * y["larvae"]
        entering = jnp.append(8 * y["adults"] * jnp.exp(-y["adults"]), leaving[:-1])
        return {"adults": leaving[-1] - 0.175 * y["adults"], "larvae": entering - leaving}

    model = Model(rates, initial={"adults": 1, "larvae": np.zeros(stages)})
    assert_as_promised(measure(model), period=period)


@slow
@too_large
def test_thirty_competitors():
    a = np.random.default_rng(0).uniform(0, 0.8, (30, 30))
    np.fill_diagonal(a, 1)
    start = np.where(np.arange(30) == 3, 0, 0.1)
    model = Model(
        lambda t, y, past, p: {"x": y["x"] * (1 - p["a"] @ y["x"])},
        initial={"x": start},
        params={"a": a},
    )
    found = measure(model)
    expected = solve_ivp(
        lambda t, x: x * (1 - a @ x), (0, 2e4), start, "DOP853", rtol=1e-9, atol=1e-30
    ).y[:, -1]
    assert 10 <= (expected > 1e-9).sum() <= 20
    assert (found["regime"], found["x_4_max"]) == ("extinct", 0)
    means = [found[f"{state}_mean"] for state in model.states]
    np.testing.assert_allclose(means, expected, rtol=1e-3, atol=1e-11)


@slow
@pytest.mark.parametrize(
    ("patches", "backend"), [(10, "kernel"), pytest.param(50, "vmap", marks=too_large)]
)
def test_a_ring_of_patches_falls_into_step(patches, backend):
    def spread(n):
        return 0.3 * (jnp.roll(n, 1) + jnp.roll(n, -1) - 2 * n)

    def rates(t, y, past, p):
        prey, predators = y["prey"], y["predators"]
        eaten = prey * predators / (1 + prey)
        return {
            "prey": prey * (1 - prey / 4) - eaten + spread(prey),
            "predators": eaten - predators / 2 + spread(predators),
        }

    model = Model(
        rates, initial={"prey": np.linspace(1, 1.2, patches), "predators": np.ones(patches)}
    )
    found = measure(model, details=True)
    assert (found["regime"], found["backend"]) == ("cycle", backend)
    assert_as_promised(found, period=18.436294, predators_1_lag=5.840314)


@slow
def test_a_long_food_chain_from_the_command_line(command):
    found = json.loads(command("probe food-chain --set species=12 --json").stdout)
    assert (found["regime"], found["n_12_mean"]) == ("steady", pytest.approx(1, rel=1e-3))


def test_past_the_limit_there_is_a_refusal():
    with pytest.raises(ModelError, match="1,000 states, not 100,000"):
        Model(lambda t, y, past, p: y, initial={"n": np.ones(100_000)})
    with pytest.raises(ModelError, match="100,000 parameters, not 1,000,000"):
        Model(lambda t, y, past, p: y, initial={"n": 1}, params={"a": np.ones((1000, 1000))})
