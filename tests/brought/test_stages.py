"""Stages that empty, and running totals."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, enrichment, growth
from scipy.integrate import quad
from scipy.optimize import brentq

import ensemble
from ensemble import AccuracyWarning, MemberWarning, Model, Pulse
from ensemble.sensitivity import elasticities


def larvae(t, y, past, p):
    def births(t, adults):
        return jnp.where((t % 1 > 0.2) & (t % 1 < 0.6), 20 * adults * jnp.exp(-adults / 100), 0)

    born, emerging = births(t, y["A"]), births(t - 0.1, past["tau"]["A"]) * jnp.exp(-0.3)
    return {"A": emerging - 2 * y["A"], "L": born - emerging - 3 * y["L"]}


def larvae_in_seasons(t, y, past, p):
    born = p["laying"] * 20 * y["A"] * jnp.exp(-y["A"] / 100)
    then = past["tau"]["A"]
    emerging = p["emerging"] * 20 * then * jnp.exp(-then / 100 - 0.3)
    return {"A": emerging - 2 * y["A"], "L": born - emerging - 3 * y["L"]}


@pytest.mark.parametrize(
    ("rates", "seasons"),
    [(larvae_in_seasons, {"laying": (0.2, 0.6), "emerging": (0.3, 0.7)}), (larvae, {})],
)
def test_larvae_that_are_absent_for_half_of_the_year(rates, seasons):
    model = Model(
        rates, initial={"A": 50, "L": 0}, params={"tau": 0.1}, delays="tau", seasons=seasons
    )
    found = ensemble.measure(model)
    assert (found["regime"], found["L_min"]) == ("cycle", 0)
    assert_as_promised(found, period=1, A_min=49.3996, A_max=164.0125)
    run = ensemble.simulate(model, until=10, every=0.01)
    assert (run.L >= 0).all() and run.L[(run.time % 1 > 0.71) | (run.time % 1 < 0.19)].max() < 1e-5
    assert run.L.max() > 50


def test_an_epidemic_with_a_fixed_infectious_period_burns_out():
    def rates(t, y, past, p):
        new, old = (0.5 * x["S"] * x["I"] / 1000 for x in (y, past["tau"]))
        return {"S": -new, "I": new - old, "R": old}

    model = Model(
        rates,
        initial={"S": 990, "I": 10, "R": 0},
        params={"tau": 4},
        delays="tau",
        history=lambda t, p: {"S": 1000, "I": 0, "R": 0},
        pulses=[Pulse(lambda t, y, p: {"I": y["I"] - 10, "R": y["R"] + 10}, at=4, once=True)],
    )
    run = ensemble.simulate(model, until=300)
    assert run.S[-1] == pytest.approx(199.79603, rel=1e-5) and 0 <= run.I[-1] < 1e-5
    found = ensemble.measure(model)
    assert (found["regime"], found["I_max"], found["R_rate"]) == ("extinct", 0, 0)
    assert_as_promised(found, S_mean=199.79603, R_mean=800.20397)


def test_a_pond_that_drains_in_finite_time_and_fills_again():
    def rates(t, y, past, p):
        return {"water": p["rain"] * (4 + jnp.sqrt(y["water"])) - jnp.sqrt(y["water"])}

    model = Model(rates, initial={"water": 0}, seasons={"rain": (0, 1)}, year=10)
    run = ensemble.simulate(model, until=30, every=0.25)
    phase = run.time % 10
    exact = np.where(phase <= 1, 4 * phase, np.maximum(2 - (phase - 1) / 2, 0) ** 2)
    np.testing.assert_allclose(run.water, exact, atol=1e-5)
    found = ensemble.measure(model)
    assert found["water_min"] == 0
    assert_as_promised(found, period=10, water_max=4, water_mean=(2 + 16 / 3) / 10)


def test_a_stock_that_is_overfished_is_named_with_the_time():
    def rates(t, y, past, p):
        return {"boats": -y["boats"], "fish": y["fish"] * (1 - y["fish"]) - p["quota"]}

    model = Model(rates, initial={"boats": 1, "fish": 1}, params={"quota": 0.5})
    empty = quad(lambda n: 1 / (0.5 - n * (1 - n)), 0, 1)[0]
    with pytest.warns(
        MemberWarning, match="2 of 3 members.*\n.*quota = 0.5, where fish goes below 0"
    ) as caught:
        found = ensemble.sweep(model, ensemble.grid(quota=[0.09, 0.5, 0.7]), causes=True)
    assert len(caught) == 1 and found.cause[0] == "" and found.fish_mean[0] == pytest.approx(0.9)
    assert float(found.cause[1].item().split()[-1]) == pytest.approx(empty, rel=1e-4)
    with pytest.warns(AccuracyWarning, match=r"From time 3\.14.*fish goes below 0 at time 3\.141"):
        ensemble.simulate(model, until=5)
    # Both remedies work.
    assert ensemble.simulate(model.replace(positive=["boats"]), until=4).fish[-1] < 0

    def fading(t, y, past, p):
        return {"fish": y["fish"] * (1 - y["fish"]) - 0.5 * y["fish"] / (0.01 + y["fish"])}

    assert ensemble.measure(Model(fading, initial={"fish": 1}))["regime"] == "extinct"


def test_a_quota_that_stops_when_the_stock_is_gone():
    def rates(t, y, past, p):
        return {"n": y["n"] * (1 - y["n"]) - jnp.where(y["n"] > 0, 0.5, 0)}

    model = Model(rates, initial={"n": 1})
    assert ensemble.measure(model)["regime"] == "extinct"
    run = ensemble.simulate(model, until=6, every=0.5)
    exact = np.where(run.time < np.pi, 0.5 + np.tan(np.pi / 4 - run.time / 2) / 2, 0)
    np.testing.assert_allclose(run.n, exact, atol=1e-6)


def test_a_running_total_leaves_the_cycle_alone():
    def rates(t, y, past, p):
        return growth(t, y, past, p) | {"seen": 3 * y["n"]}

    params = {"r": 2, "K": 1, "tau": 1}
    model = Model(
        rates,
        initial={"n": 0.5, "seen": 0},
        params=params,
        delays="tau",
        derived={"cost": lambda t, y, p: 2 * y["seen"]},
    )
    found = ensemble.sweep(model, ensemble.grid(r=[1, 2]))
    assert list(found.regime) == ["steady", "cycle"]
    assert_as_promised(found.sel(r=2), period=4.402744, n_max=2.901815, n_min=0.0685296)
    np.testing.assert_allclose(found.seen_rate, 3, rtol=1e-4)  # the mean of n is K
    assert found.seen_max.isnull().all() and found.cost_mean.isnull().all()
    slope = elasticities(model, free=["K"]).gradient.sel(probe="seen_rate").item()
    assert slope == pytest.approx(3, rel=1e-3)


def test_totals_that_end_swing_or_grow_by_pulses():
    def sir(t, y, past, p):
        return {"S": -2 * y["S"] * y["I"], "I": (2 * y["S"] - 1) * y["I"], "R": y["I"]}

    found = ensemble.measure(Model(sir, initial={"S": 0.99, "I": 0.01, "R": 0}))
    assert found["R_rate"] == 0
    assert_as_promised(found, R_max=brentq(lambda r: 1 - r - 0.99 * np.exp(-2 * r), 0.1, 1))

    def swings(t, y, past, p):
        rates = enrichment(t, y, past, {"K": 4})
        return rates | {"copy": rates["x"]}

    found = ensemble.measure(Model(swings, initial={"x": 1, "y": 1, "copy": 1}))
    assert_as_promised(found, period=18.436294, copy_max=found["x_max"], copy_rate=0)

    def hunt(t, y, p):
        return {"n": y["n"] / 2, "bag": y["bag"] + y["n"] / 2}

    def rates(t, y, past, p):
        return {"n": y["n"] * (1 - y["n"]), "bag": 0}

    found = ensemble.measure(
        Model(rates, initial={"n": 1, "bag": 0}, pulses=[Pulse(hunt, at=0.5)], year=2)
    )
    peak = (np.exp(2) - 2) / (np.exp(2) - 1)
    assert_as_promised(found, period=2, n_max=peak, bag_rate=peak / 4)


def test_a_share_of_nothing():
    def rates(t, y, past, p):
        crowding = y["young"] / (y["young"] + y["old"])
        return {"young": 1 - (1 + crowding) * y["young"], "old": y["young"] - y["old"]}

    found = ensemble.measure(Model(rates, initial={"young": 0, "old": 0}))
    assert_as_promised(found, young_mean=2 / 3, old_mean=2 / 3)
