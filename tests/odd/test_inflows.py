"""Inflows and losses that show only at some parameters, times or densities."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, single
from jax import lax

import ensemble
from ensemble import Covariate, Model, Pulse
from ensemble.definition import _traits, traits


def test_an_inflow_that_one_scenario_switches_on():
    def rate(t, n, p):
        return lax.switch(p["plan"].astype(int), [lambda: 0.0, lambda: 0.0, lambda: 6.0]) - 2 * n

    model = single(rate, 0.0, params={"plan": 0})
    found = ensemble.sweep(model, ensemble.grid(plan=[0, 2], n_0=[0, 1]))
    assert found.regime.values.tolist() == [["extinct"] * 2, ["steady"] * 2]
    np.testing.assert_allclose(found.n_mean, [[0, 0], [3, 3]], rtol=1e-4)
    run = ensemble.simulate(model, {"plan": 2}, times=[0.5])
    assert run.n.item() == pytest.approx(3 * (1 - np.exp(-1)), rel=1e-4)


def test_arrivals_in_one_week_of_a_covariate():
    weeks = Covariate(np.arange(52), 2.0 * (np.arange(52) == 33), between="step", repeat=True)
    model = single(lambda t, n, p: p["arrivals"] - 0.1 * n, 0.0, covariates={"arrivals": weeks})
    assert_as_promised(ensemble.measure(model), period=52, n_mean=2 / 52 / 0.1)


def test_a_decline_is_no_extinction_while_a_release_is_still_to_come():
    release = Pulse(lambda t, y, p: {"n": y["n"] + jnp.where(t > 700, 1, 0)}, at=0.25)
    found = ensemble.measure(single(lambda t, n, p: -n, 1.0, pulses=[release]))
    assert found["regime"] == "cycle"
    assert_as_promised(found, n_mean=1, n_max=1 / (1 - np.exp(-1)))


def test_a_trickle_outlasts_another_species_that_dies():
    def rates(t, y, past, p):
        return {"a": -y["a"], "b": y["b"] * (p["trickle"] / y["b"] - 1) + y["a"]}

    model = Model(rates, initial={"a": 1, "b": 1}, params={"trickle": 1})
    found = ensemble.sweep(model, ensemble.grid(trickle=[1e-25, 1e-3]))
    np.testing.assert_allclose(found.b_mean, [1e-25, 1e-3], rtol=1e-3)


def test_stages_that_supply_only_each_other_die_together_and_soon():
    def rates(t, y, past, p):
        return {"young": p["arrivals"] + y["old"] - 2 * y["young"], "old": y["young"] - y["old"]}

    model = Model(rates, initial={"young": 1, "old": 1}, params={"arrivals": 1})
    found = ensemble.sweep(model, ensemble.grid(arrivals=[0, 1e-30]), details=True)
    assert list(found.regime) == ["extinct", "steady"]
    assert found.old_mean[1] == pytest.approx(1e-30, rel=1e-3)
    assert found.solver_duration[0] < 600  # falling to the least number would take 1,750


def test_a_release_that_is_over_supplies_nothing():
    model = single(lambda t, n, p: 100.0 * ((t > 5) & (t < 5.01)) - n, 0.0)
    found = ensemble.measure(model, details=True)
    assert found["regime"] == "extinct" and found["solver_duration"] < 300


def test_members_that_break_a_trait_run_again_without_it():
    """At the default power the loss and the gain both fade with n, so n is stepped in logs."""
    model = single(
        lambda t, n, p: p["gain"] * n ** p["power"] - n, 1.0, params={"gain": 0.5, "power": 1.0}
    )
    assert traits(model).logged.all()
    members = {"gain": [2, -1, 0.5], "power": [0, 0.5, 1], "n_0": [0, 1, 1]}
    found = ensemble.sweep(model, members)
    assert list(found.regime) == ["steady", "extinct", "extinct"]
    assert found.n_mean[0] == pytest.approx(2, rel=1e-4)
    run = ensemble.simulate(model, {k: np.array(x) for k, x in members.items()}, times=[1, 3])
    filled, drained = 2 - 2 * np.exp([-1, -3]), [(2 * np.exp(-0.5) - 1) ** 2, 0]
    np.testing.assert_allclose(run.n, [filled, drained, np.exp([-0.5, -1.5])], 1e-4, 1e-7)


def test_a_state_that_could_empty_keeps_its_digits_in_a_deep_trough():
    """Births are negative above capacity, which happens only at the start."""

    def rates(t, y, past, p):
        return {"old": 1e-12 - y["old"], "young": y["old"] * (1 - y["old"]) - y["young"]}

    model = Model(rates, initial={"old": 1.5, "young": 5})
    assert traits(model).empties.tolist() == [False, True]
    assert_as_promised(ensemble.measure(model), young_mean=1e-12)


def test_an_absent_species_is_not_above_zero():
    def rates(t, y, past, p):
        return {
            "n": jnp.where(y["foxes"] > 0, 1, 2) - y["n"],
            "foxes": y["foxes"] * (1 - y["foxes"]),
        }

    model = Model(rates, initial={"n": 1.5, "foxes": 0.5})
    found = ensemble.sweep(model, ensemble.grid(foxes_0=[0, 0.5]))
    np.testing.assert_allclose(found.n_mean, [2, 1], rtol=1e-4)


def test_a_tiny_state_fills_beside_a_huge_one():
    def rates(t, y, past, p):
        return {"big": -1e-3 * y["big"], "tiny": 1e-20 * jnp.sin(t) ** 2 - 30 * y["tiny"]}

    times = np.array([0.05, 0.5, 20])
    run = ensemble.simulate(Model(rates, initial={"big": 1e12, "tiny": 0}), times=times)
    wave = (30 * np.cos(2 * times) + 2 * np.sin(2 * times) - 30 * np.exp(-30 * times)) / 904
    np.testing.assert_allclose(run.tiny, 0.5e-20 * ((1 - np.exp(-30 * times)) / 30 - wave), 1e-4)


@pytest.mark.parametrize(
    ("response", "slope"),
    [
        (lambda n, p: 1 - jnp.exp(-p["a"] * n), 2),
        (lambda n, p: p["a"] - p["a"] * jnp.exp(-n), 2),
        (lambda n, p: 1 - (1 + n / p["a"]) ** -p["a"], 1),
        (lambda n, p: 1 - (p["a"] / (p["a"] + n)) ** 3, 1.5),
        (lambda n, p: 1 - 0.5**n, np.log(2)),
        (lambda n, p: jnp.log(1 + p["a"] * n), 2),
        (lambda n, p: jnp.sqrt(4 + n) - 2, 0.25),
        (lambda n, p: jax.nn.sigmoid(n) - 0.5, 0.25),
    ],
)
def test_a_response_keeps_its_digits_at_low_density(response, slope, x64):
    model = single(lambda t, n, p: -response(n, p), 1.0, params={"a": 2.0})
    functions = ensemble.definition.Functions(model, jnp.array([2.0, 1.0]))

    def rate(n):
        return -functions.rates(0.0, jnp.array([n]), jnp.zeros((0, 1)), jnp.zeros(0))[0]

    assert traits(model).logged.all() and rate(1e-30) == pytest.approx(slope * 1e-30, rel=1e-12)
    for n in (0.03, 0.7, 40.0):
        assert rate(n) == pytest.approx(float(response(n, {"a": 2.0})), rel=1e-12)


def test_rounding_does_not_hide_an_extinction():
    model = single(lambda t, n, p: n - (1 - jnp.exp(-2 * n)), 0.5)
    found = ensemble.measure(model, details=True)
    assert found["regime"] == "extinct" and found["solver_steps"] < 2000
    run = ensemble.simulate(model, times=[60, 70])
    assert run.n[1] / run.n[0] == pytest.approx(np.exp(-10), rel=1e-4)


LOOPING = """
import sys, jax.numpy as jnp, ensemble
from jax import lax

def rates(t, y, past, p):
    def visits(n):
        return lax.while_loop(lambda x: x[0] < 10, lambda x: (x[0] + n, x[1] + 1), (0.0, 0))[1]

    count = lax.cond(p["a"] > 0, visits, lambda n: 0, y["n"])
    return {"n": 3 - y["n"] + 1e-9 * count}

model = ensemble.Model(rates, initial={"n": 1}, params={"a": 1})
found = ensemble.sweep(model, ensemble.grid(n_0=[1, 0]), store=sys.argv[1], causes=True, warn=False)
print(*found.regime.values, round(float(found.n_mean[0]), 4), found.cause.values[1])
"""


def test_a_loop_that_never_ends_at_zero_fails_only_that_member(tmp_path):
    command = [sys.executable, "-c", LOOPING, tmp_path / "a.zarr"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stdout.startswith("steady failed 3.0 the rate of n is not a number"), done.stderr


def test_an_idle_total_is_no_extinction():
    def rates(t, y, past, p):
        return {"n": y["n"] * (1 - y["n"] - p["effort"]), "bag": p["effort"] * y["n"]}

    model = Model(rates, initial={"n": 0.5, "bag": 0}, params={"effort": 0.2})
    found = ensemble.sweep(model, ensemble.grid(effort=[0, 0.2]))
    assert list(found.regime) == ["steady", "steady"]
    np.testing.assert_allclose(found.bag_rate, [0, 0.16], rtol=1e-3)


@pytest.mark.slow
def test_verify_catches_a_sweep_that_rested_on_a_false_trait(monkeypatch):
    proved = _traits.near_zero

    def mistaken(model, programs):
        return proved(model, programs)._replace(supplied=np.zeros(1, bool))

    monkeypatch.setattr(_traits, "near_zero", mistaken)
    model = single(lambda t, n, p: p["trickle"] - n, 1.0, params={"trickle": 1})
    result = ensemble.sweep(model, ensemble.grid(trickle=[1e-40, 1]))
    assert list(result.regime) == ["extinct", "steady"]
    check = ensemble.verify(model, result)
    assert (check.agrees, check.mismatched, check.params) == (False, 1, {"trickle": 1e-40})
