"""Stiff members, and what is said about those that fail."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from cases import assert_as_promised, hutchinson
from jax import lax
from scipy.integrate import solve_ivp

import ensemble
from ensemble import AccuracyWarning, MemberWarning, Model


def handling(t, y, past, p):
    """The share of predators that are busy follows the prey at once, if it is `fast`."""
    eaten = y["busy"] * y["y"]
    return {
        "x": y["x"] * (1 - y["x"] / 4) - eaten,
        "y": eaten - y["y"] / 2,
        "busy": p["fast"] * (y["x"] / (1 + y["x"]) - y["busy"]),
    }


stiff = Model(handling, initial={"x": 1, "y": 1, "busy": 0.3}, params={"fast": 1e6})


@pytest.mark.slow
def test_stiff_members_move_to_the_implicit_solver(tmp_path):
    design = ensemble.grid(fast=[100, 1e6, 1e10])
    found = ensemble.sweep(stiff, design)
    assert (
        list(found.solver) == ["auto", "implicit", "implicit"] and (found.regime == "cycle").all()
    )
    np.testing.assert_allclose(found.period[1:], 18.436294, rtol=1e-4)
    stored = ensemble.sweep(stiff, design, store=tmp_path / "a.zarr")
    assert stored.solver.values.tolist() == found.solver.values.tolist()
    with pytest.warns(
        AccuracyWarning, match="too stiff for the solver fixed. Use solver='implicit'"
    ):
        assert ensemble.measure(stiff, solver="fixed")["regime"] == "unsettled"


@pytest.mark.slow
def test_robertsons_reactions():
    def rates(t, y, past, p):
        slow, fast = 0.04 * y["a"] - 1e4 * y["b"] * y["c"], 3e7 * y["b"] ** 2
        return {"a": -slow, "b": slow - fast, "c": fast}

    def listed(t, z):
        return list(rates(t, dict(zip("abc", z, strict=True)), None, None).values())

    times = [1, 100, 1e4, 1e6]
    run = ensemble.simulate(Model(rates, initial={"a": 1, "b": 0, "c": 0}), times=times)
    exact = solve_ivp(listed, (0, 1e6), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-18).y
    assert run.solver == "implicit"
    np.testing.assert_allclose(run.to_array(), exact, rtol=1e-4)


def hidden_switch(t, y, past, p):
    return {"n": lax.fori_loop(0, 1, lambda _, n: jnp.where(n > 0.5, -1.0, 1.0), y["n"])}


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (
            lambda t, y, past, p: {"n": y["n"] ** 2},
            r"n blows up at time 1\b|n blows up at time 0\.9999",
        ),
        (lambda t, y, past, p: {"n": y["n"]}, "n (blows up|grows without bound)"),
        (
            lambda t, y, past, p: {"n": jnp.log(y["n"] - 2)},
            "the rate of n is not a number at time 0",
        ),
        (lambda t, y, past, p: {"n": 1 + jnp.sqrt(2 - y["n"])}, "the rates cease to be finite"),
        (hidden_switch, "stuck at a switch"),
    ],
)
def test_each_fault_has_its_own_cause(rates, cause):
    with pytest.warns(MemberWarning, match=cause) as caught:
        found = ensemble.measure(Model(rates, initial={"n": 1}))
    assert found["regime"] in ("failed", "unsettled") and found["cause"] in str(caught[0].message)
    assert len(caught) == 1 and "stiff" not in str(caught[0].message)


def test_the_callers_own_limit_is_a_cause_but_no_surprise(tmp_path):
    design = ensemble.grid(r=[1.56, 2], K=[1, 2])
    found = ensemble.sweep(hutchinson, design, until=100, causes=True)
    assert found.cause.values.tolist() == [["it is still changing at time 100"] * 2, [""] * 2]
    assert "causes" not in ensemble.sweep(hutchinson, design).attrs  # the remedy
    listed = json.loads(ensemble.sweep(hutchinson, design, until=100).causes)
    assert listed == dict.fromkeys("01", "it is still changing at time 100")

    for _ in range(2):
        stored = ensemble.sweep(
            hutchinson, design, until=100, causes=True, store=tmp_path / "a.zarr"
        )
        assert stored.cause.values.tolist() == found.cause.values.tolist()
    for name in ("a.nc", "a.csv"):
        ensemble.save(stored, tmp_path / name)
    assert xr.load_dataset(tmp_path / "a.nc").cause.values.tolist() == found.cause.values.tolist()


@pytest.mark.slow
def test_a_stiff_model_with_a_delay():
    def rates(t, y, past, p):
        return {"n": 2 * y["n"] * (1 - y["z"]), "z": 1e6 * (past["tau"]["n"] - y["z"])}

    model = Model(rates, initial={"n": 0.5, "z": 0.5}, params={"tau": 1}, delays="tau")
    found = ensemble.measure(model)
    assert found["solver"] == "implicit"
    assert_as_promised(found, period=4.402744, n_max=2.901815, n_min=0.0685296)
