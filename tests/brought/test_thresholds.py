"""Switches on a state: crossed, slid along and rested on."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, signed
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ensemble
from ensemble import Model
from ensemble.sensitivity import elasticities


def harvest(t, y, past, p):
    n = y["n"]
    return {"n": n * (1 - n) - jnp.where(n > p["limit"], p["E"] * n, 0)}


harvested = Model(harvest, initial={"n": 0.1}, params={"E": 0.8, "limit": 0.5})


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"solver": "fixed"},
        {"precision": "float32"},
        pytest.param({"backend": "vmap"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_harvest_above_a_limit_holds_the_stock_there(keywords):
    found = ensemble.sweep(harvested, ensemble.grid(E=[0.2, 0.5, 0.51, 0.8, 2, 5, 500]), **keywords)
    assert found.backend == keywords.get("backend", "kernel") and (found.regime == "steady").all()
    np.testing.assert_allclose(found.n_mean, [0.8] + [0.5] * 6, rtol=1e-4)


def test_the_way_to_the_limit():
    run = ensemble.simulate(harvested, {"E": 5}, until=10)
    np.testing.assert_allclose(run.n, np.minimum(1 / (1 + 9 * np.exp(-run.time)), 0.5), rtol=1e-5)


def test_the_derivative_through_a_crossing(x64):
    # x falls at 1 to the limit, and then at `after`.
    def rates(t, y, past, p):
        return {"x": jnp.where(y["x"] > p["limit"], -1, -p["after"])}

    model = signed(rates, 1.0, params={"limit": 0.33, "after": 3.0})
    end = jax.value_and_grad(lambda p: ensemble.solve(model, p, 2.0, step=0.25)["x"])
    value, slopes = end({"limit": 0.33, "x_0": 1.0})
    assert (value, slopes["limit"], slopes["x_0"]) == pytest.approx((0.33 - 3 * 1.33, -2, 3))


def test_a_relay_with_a_delay_has_a_closed_form():
    def rates(t, y, past, p):
        return {"x": -p["a"] * jnp.sign(past["tau"]["x"]) - y["x"]}

    model = signed(rates, 0.3, {"tau": 1.0}, {"a": 2.0})
    top = 2 * (1 - np.exp(-1))
    assert_as_promised(ensemble.measure(model), period=2 + 2 * np.log(1 + top / 2), x_max=top)
    slope = elasticities(model, free=["tau"]).gradient.sel(probe="period").item()
    assert slope == pytest.approx(2 + 2 * np.exp(-1) / (1 + top / 2), rel=1e-3)


def culled(t, y, past, p):
    """The limit is written twice, in two ways."""
    x, eaten = y["x"], y["x"] * y["y"] / (1 + y["x"])
    return {
        "x": x * (1 - x / 4) - eaten - jnp.where(x > p["limit"], 3 * x, 0),
        "y": eaten - y["y"] / 2,
        "cull": jnp.where(jnp.log(x) <= jnp.log(p["limit"]), 0, 3 * x),
    }


def test_a_cycle_that_slides_for_part_of_its_way():
    # At the limit the predator grows until it takes all of the prey's growth. Then both go free.
    limit, tight = 2.2, {"rtol": 1e-11, "atol": 1e-13, "dense_output": True}
    growth, release = limit / (1 + limit) - 0.5, (1 - limit / 4) * (1 + limit)

    def free(t, z):
        eaten = z[0] * z[1] / (1 + z[0])
        return [z[0] * (1 - z[0] / 4) - eaten, eaten - z[1] / 2]

    way = solve_ivp(free, (0, 30), [limit, release], "DOP853", **tight).sol
    times = np.linspace(1, 30, 29_001)
    back = brentq(lambda t: way(t)[0] - limit, 1, times[(way(times)[0] > limit).argmax()])
    path, sliding = way(times[times < back]), np.log(release / way(back)[1]) / growth
    cull = (
        limit * (1 - limit / 4) * sliding - limit / (1 + limit) * (release - way(back)[1]) / growth
    )

    model = Model(culled, initial={"x": 1, "y": 1, "cull": 0}, params={"limit": limit})
    for solver in ("auto", "fixed"):
        found = ensemble.measure(model, solver=solver)
        assert found["regime"] == "cycle"
        assert_as_promised(found, period=back + sliding, x_max=limit, x_min=path[0].min())
        assert_as_promised(found, y_max=path[1].max(), cull_rate=cull / (back + sliding))
    assert abs(ensemble.measure(model, lyapunov=True)["lyapunov"]) < 2e-3


def test_several_limits_at_once_and_one_on_a_sum():
    def patches(t, y, past, p):
        n = y["n"]
        return {"n": n * (1 - n) + 0.1 * (n.mean() - n) - 2.0 * n * (n > p["limit"])}

    model = Model(patches, initial={"n": [0.1, 0.2, 0.05]}, params={"limit": [0.3, 0.5, 0.7]})
    found = ensemble.measure(model)
    assert_as_promised(found, n_1_mean=0.3, n_2_mean=0.5, n_3_mean=0.7)

    def both(t, y, past, p):
        effort = jnp.where(y["a"] + y["b"] > 1, 3, 0)
        return {"a": y["a"] * (1 - y["a"] - effort), "b": y["b"] * (1.4 - y["b"] - effort)}

    found = ensemble.measure(Model(both, initial={"a": 0.1, "b": 0.1}))
    assert_as_promised(found, a_mean=0.3, b_mean=0.7)


def test_a_limit_that_moves_and_a_side_with_no_meaning_beyond_it():
    def follows(t, y, past, p):
        return {
            "x": jnp.where(y["x"] > jnp.sin(t), -2, 2),
            "z": jnp.where(y["z"] > 1, -jnp.sqrt(y["z"] - 1) - 1, -1),
        }

    run = ensemble.simulate(signed(follows, {"x": 0.0, "z": 2.0}), until=10)
    np.testing.assert_allclose(run.x, np.sin(run.time), atol=1e-5)
    assert run.z[-1] == pytest.approx(1 - (10 - 2 * (1 - np.log(2))), rel=1e-5)


def test_a_brief_excursion_over_a_limit_is_seen():
    def rates(t, y, past, p):
        return {"x": y["v"], "v": -y["x"], "over": 1.0 * (y["x"] > 0.9999)}

    run = ensemble.simulate(signed(rates, {"x": 0.0, "v": 1.0, "over": 0.0}), times=[1, 6])
    assert run.over[-1] == pytest.approx(2 * np.arccos(0.9999), rel=1e-4)
