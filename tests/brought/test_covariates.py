"""Tables through time, and delays that vary."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from cases import assert_as_promised, signed
from scipy.integrate import cumulative_trapezoid

import ensemble
from ensemble import AccuracyWarning, Covariate, InputError, MemberWarning, Model, ModelError, Pulse
from ensemble.sensitivity import elasticities

DAYS = np.arange(3651.0)
SEASONS = 10 - 12 * np.cos(2 * np.pi * DAYS / 365)
WEATHER = SEASONS + np.random.default_rng(0).normal(0, 3, len(DAYS))


def insects(t, y, past, p):
    return {"n": y["n"] * (p["a"] * p["warmth"] - 0.03 - 0.0001 * y["n"])}


def driven(table):
    return Model(insects, initial={"n": 100}, params={"a": 0.005}, covariates={"warmth": table})


def exact(warmth):
    """1 / n obeys a linear equation."""
    times = np.linspace(0, 3650, 365_001)
    gain = cumulative_trapezoid(0.005 * np.interp(times, DAYS, warmth) - 0.03, times, initial=0)
    return (np.exp(gain) / (0.01 + 1e-4 * cumulative_trapezoid(np.exp(gain), times, initial=0)))[
        ::100
    ]


def test_daily_weather_for_as_long_as_it_lasts():
    model = driven(pd.Series(WEATHER, DAYS))
    run = ensemble.simulate(model, times=DAYS)
    assert run.backend == "kernel"
    np.testing.assert_allclose(run.n, exact(WEATHER), rtol=1e-5)
    with pytest.raises(InputError, match="warmth ends at time 3650"):
        ensemble.simulate(model, until=4000)
    with pytest.raises(InputError, match="warmth ends at time 3650"):
        ensemble.solve(model, {}, [4000], step=1)
    with pytest.warns(MemberWarning, match="where a table ends.*repeat=True"):
        found = ensemble.measure(model)
    assert found["regime"] == "unsettled" and found["period"] == pytest.approx(365, rel=0.1)
    found = ensemble.measure(driven(Covariate(DAYS[:-1], WEATHER[:-1], repeat=True)))
    assert (found["regime"], found["repeat"]) == ("cycle", 10)
    assert_as_promised(found, period=365)


def test_a_table_of_seasons_settles_before_it_ends():
    found, last = ensemble.measure(driven((DAYS, SEASONS))), exact(SEASONS)[-365:]
    assert found["regime"] == "cycle"
    assert_as_promised(found, period=365, n_max=last.max(), n_min=last.min(), n_mean=last.mean())


@pytest.mark.parametrize(
    "read",
    [
        lambda t: jnp.interp(t, DAYS, WEATHER),
        lambda t: jnp.asarray(WEATHER[::365])[(t / 365).astype(int)],
    ],
)
def test_a_table_in_the_users_own_code_is_not_overrun(read):
    model = Model(
        lambda t, y, past, p: insects(t, y, past, {"a": 0.005, "warmth": read(t)}),
        initial={"n": 100},
    )
    with pytest.warns(MemberWarning, match=r"(3650|4015), where a table ends"):
        assert ensemble.measure(model)["regime"] == "unsettled"
    with pytest.warns(AccuracyWarning, match="reads a table that ends"):
        assert 3640 < ensemble.simulate(model, until=5000).reliable_until <= 4015


def test_a_table_that_is_held_or_read_by_the_time_of_year_has_no_end():
    def rates(t, y, past, p):
        ramp = jnp.interp(t, jnp.array([0, 5.0]), jnp.array([1, 2.0]), right=2.0)
        return {
            "n": ramp - y["n"],
            "m": jnp.interp(t % 365, DAYS[:365], SEASONS[:365] + 5) - y["m"],
        }

    found = ensemble.measure(Model(rates, initial={"n": 1, "m": 1}, focus="m"))
    assert_as_promised(found, period=365, n_mean=2, m_mean=15)


@pytest.mark.parametrize("solver", ["auto", "fixed"])
def test_steps_that_repeat_beside_seasons_and_a_pulse(solver):
    model = Model(
        lambda t, y, past, p: {"x": p["food"] * (1 + p["wet"])},
        initial={"x": 0},
        covariates={"food": Covariate([0, 0.25, 0.5], [1, 2, 4], "step", repeat=True)},
        seasons={"wet": (0.5, 0.6)},
        pulses=[Pulse(lambda t, y, p: {"x": y["x"] + 100 * p["food"]}, at=0.3)],
        derived={"seen": lambda t, y, p: p["food"]},
    )
    run = ensemble.simulate(model, times=[0.55, 0.75, 3], solver=solver)
    np.testing.assert_allclose(run.x, [201.15, 202.15, 7 + 0.7 + 700], rtol=1e-10)
    assert list(run.seen) == [4, 1, 1]


def test_a_covariate_takes_a_parameters_place_and_has_gradients(x64):
    model = signed(lambda t, y, past, p: {"x": p["a"] * p["b"]}, 0.0, params={"a": 1, "b": 2})
    model = model.replace(covariates={"b": Covariate([2000, 2001, 2003], [0, 2, 0], origin=2000)})
    assert jax.grad(lambda a: ensemble.solve(model, {"a": a}, 3, step=0.7)["x"])(
        5.0
    ) == pytest.approx(3)
    with pytest.raises(InputError, match="b is a covariate"):
        ensemble.measure(model, {"b": 1})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (([0, 1], [1, 2, 3]), "as many values"),
        (([0, 2, 1], [1, 2, 3]), "each later"),
        (([0, 1, 2], [1, np.nan, 3]), "no value at time 1"),
        (pd.Series([1, 2], pd.date_range("2000", periods=2)), "not dates"),
        ((["a", "b"], [1, 2]), "flat list"),
        (5, "must be"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ModelError, match=f"warmth.*{message}"):
        driven(table)


def test_a_table_in_calendar_years_needs_an_origin():
    with pytest.raises(InputError, match="origin=1990"):
        ensemble.measure(driven(([1990, 1991, 1992], [1, 2, 3])))


def crowded(youngest=0.8):
    return Model(
        lambda t, y, past, p: {"n": 2 * y["n"] * (1 - past["tau"]["n"])},
        initial={"n": 0.5},
        params={"youngest": youngest, "slowing": 0.4},
        delays={"tau": lambda t, y, p: p["youngest"] + p["slowing"] * y["n"] / (1 + y["n"])},
    )


@pytest.mark.parametrize(
    "keywords",
    [{}, {"solver": "fixed"}, pytest.param({"backend": "vmap"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_development_that_slows_in_a_crowd(keywords):
    found = ensemble.sweep(
        crowded(), ensemble.grid(youngest=[0.8, 1], slowing=[0.4, 0]), **keywords
    )
    assert_as_promised(
        found.isel(youngest=0, slowing=0), period=4.262320, n_max=3.330227, n_min=0.0739643
    )
    assert_as_promised(found.isel(youngest=1, slowing=1), period=4.402744, n_max=2.901815)


def test_the_slope_by_what_a_delay_depends_on():
    model = crowded()
    sides = ensemble.sweep(model, ensemble.grid(slowing=[0.38, 0.42])).period.values
    slope = elasticities(model, free=["slowing"]).gradient.sel(probe="period").item()
    assert slope == pytest.approx(np.diff(sides)[0] / 0.04, rel=5e-3)


def test_a_delay_that_reaches_back_to_the_log_of_the_state(x64):
    model = Model(
        lambda t, y, past, p: {"x": y["x"] * past["tau"]["x"] / (t + 1)},
        initial={"x": 1},
        delays={"tau": lambda t, y, p: t + 1 - jnp.log(y["x"])},
    )
    assert ensemble.simulate(model, until=7).x[-1] == pytest.approx(18.978125, rel=1e-6)
    assert ensemble.solve(model, {}, 7, step=0.05)["x"] == pytest.approx(18.978125, rel=1e-6)


def test_a_pulse_is_echoed_by_a_delay_that_varies_with_time(x64):
    # x doubles at time 1, which y sees from when t - tau(t) = 1.
    model = Model(
        lambda t, y, past, p: {"x": 0, "y": past["tau"]["x"]},
        initial={"x": 1, "y": 0},
        params={"a": 0.3},
        delays={"tau": lambda t, y, p: p["a"] * t},
        pulses=[Pulse(lambda t, y, p: {"x": 2 * y["x"]}, at=1, once=True)],
    )
    end = jax.value_and_grad(lambda a: ensemble.solve(model, {"a": a}, 3, step=0.2)["y"])
    assert end(0.3) == pytest.approx((6 - 1 / 0.7, -1 / 0.7**2))


def test_a_delay_that_grows_faster_than_time():
    # With x = t, y adds up the time that is shown.
    model = Model(
        lambda t, y, past, p: {"x": 1, "y": past["tau"]["x"]},
        initial={"x": 0, "y": 0},
        positive=False,
        history=lambda t, p: {"x": t, "y": 0},
        delays={"tau": lambda t, y, p: 2 + 2 * jnp.sin(3 * t)},
    )
    run = ensemble.simulate(model, until=20)
    t = run.time.values
    np.testing.assert_allclose(run.y, t**2 / 2 - 2 * t + 2 * (np.cos(3 * t) - 1) / 3, rtol=1e-4)


def test_a_negative_delay_is_flagged():
    with pytest.warns(MemberWarning, match="2 of 3 members"):
        found = ensemble.sweep(
            crowded(), {"youngest": [0.8, 1.5, -1], "slowing": [0.4, -3.2, 0]}, causes=True
        )
    assert list(found.regime) == ["cycle", "failed", "failed"]
    assert all(cause.startswith("the delay tau goes below 0") for cause in found.cause.values[1:])
