"""Forcing that is far briefer than a step. Most models here have a closed form in its area."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, hutchinson, rosenzweig, signed, single
from jax import lax
from scipy.special import i0e

import ensemble
from ensemble import AccuracyWarning, Model
from ensemble.definition import forcing_of

DAYS = np.array([0, 140, 141, 142, 360.0])
# Each has an area of 1 in a year of 360 days.
EVENTS = {
    "remainder": lambda t: jnp.where((t - 140) % 360 < 2, 0.5, 0),
    "floor": lambda t: 0.5 * (jnp.abs(t - 360 * jnp.floor(t / 360) - 141) < 1),
    "index": lambda t: jnp.zeros(360).at[77].set(1)[t.astype(int) % 360],
    "interp": lambda t: jnp.interp(t % 360, DAYS, np.array([0, 0, 1, 0, 0.0])),
    "relu": lambda t: jax.nn.relu(1 - jnp.abs(t % 360 - 200)),
    "cond": lambda t: lax.cond(
        t % 360 > 9, lambda: jnp.maximum(1 - abs(t % 360 - 99), 0), lambda: 0.0
    ),
    "bell": lambda t: jax.scipy.stats.norm.pdf(t % 360, 211.3, 0.05),
    "von Mises": lambda t: jnp.exp(1e5 * (jnp.cos(t * np.pi / 180 - 2) - 1)) / (360 * i0e(1e5)),
    "ramps": lambda t: jax.nn.sigmoid(50 * (t % 360 - 30)) - jax.nn.sigmoid(50 * (t % 360 - 31)),
}


@pytest.mark.parametrize("name", EVENTS)
def test_a_brief_cull_in_each_year(name):
    model = single(lambda t, n, p: n * (1e-4 - 0.3 * EVENTS[name](t)), 1.0)
    run = ensemble.simulate(model, times=[360, 3600])
    np.testing.assert_allclose(run.n, np.exp((0.036 - 0.3) * np.array([1, 10])), rtol=1e-4)


arrivals = single(
    lambda t, n, p: jnp.where((t - p["day"]) % 360 < p["days"], 1, 0) - 0.005 * n,
    1.0,
    params={"day": 140, "days": 2},
)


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
def test_each_member_has_its_own_edges(keywords):
    found = ensemble.sweep(arrivals, ensemble.grid(day=[3, 359.9], days=[0.5, 9]), **keywords)
    slack = 10 if "precision" in keywords else 1
    np.testing.assert_allclose(found.period, 360, rtol=1e-4 * slack)
    np.testing.assert_allclose(found.n_mean / found.days, 1 / 1.8, rtol=1e-3 * slack)


def test_the_slopes_by_where_an_event_begins_and_how_long_it_lasts(x64):
    def at_end(params):
        return ensemble.solve(arrivals, params | {"n_0": 0.0}, 300.0, step=25)["n"]

    value, slopes = jax.value_and_grad(at_end)({"day": 140.0, "days": 2.0})
    exact = 200 * (np.exp(-0.005 * 158) - np.exp(-0.005 * 160))
    assert value == pytest.approx(exact, rel=1e-5)
    assert slopes["day"] == pytest.approx(0.005 * exact, rel=1e-4)
    assert slopes["days"] == pytest.approx(np.exp(-0.005 * 158), rel=1e-4)


def test_two_waves_that_pass_a_limit_only_together():
    def warmth(t, xp=jnp):
        return xp.sin(t) + xp.sin(1.3 * t + 0.4)

    times = (np.arange(4_000_000) + 0.5) * 1.5e-5
    limit = warmth(times, np).max() - 1e-3
    model = signed(lambda t, y, past, p: {"x": jnp.maximum(warmth(t) - limit, 0)}, 0.0)
    exact = np.maximum(warmth(times, np) - limit, 0).sum() * 1.5e-5
    assert ensemble.simulate(model, times=[60]).x.item() == pytest.approx(exact, rel=1e-4)


def test_an_empty_state_is_filled_by_a_narrow_optimum_of_a_covariate():
    def rate(t, n, p):
        return jnp.exp(-(((p["warmth"] - 5) / 0.001) ** 2)) - 1e-12 * n

    model = single(rate, 0.0, covariates={"warmth": ([0, 1000], [0, 10])})
    run = ensemble.simulate(model, times=[1000])
    assert run.n.item() == pytest.approx(0.1 * np.sqrt(np.pi), rel=1e-4)


def test_a_delay_echoes_a_brief_visit_and_a_brief_history():
    def rates(t, y, past, p):
        visit = 100.0 * (abs(t - 50.005) < 0.005) - 100.0 * (abs(t - 50.015) < 0.005)
        return {"x": visit, "seen": past["tau"]["x"]}

    def history(t, p):
        return {"x": jnp.maximum(1 - abs(t + 11.3) / 0.02, 0), "seen": 0}

    model = signed(rates, {"x": 0.0, "seen": 0.0}, {"tau": 30.0}, history=history)
    np.testing.assert_allclose(ensemble.simulate(model, times=[40, 99]).seen, [0.02, 0.03], 1e-4)


def test_noise_lands_on_the_edges_too():
    model = single(
        lambda t, n, p: -n * EVENTS["remainder"](t / 1e-3) / 1e-3,
        1.0,
        noise=lambda t, y, past, p: {"n": 1e-3 * y["n"]},
    )
    run = ensemble.simulate(model, times=[1.08], replicates=100)
    assert run.n.mean() == pytest.approx(np.exp(-3), rel=1e-3)


def test_a_run_waits_for_an_event_far_ahead():
    """The cull takes the population below its Allee threshold."""

    def rate(t, n, p):
        return n * ((1 - n) * (n - 0.3) - 30.0 * ((t // 1 == p["year"]) & (t % 1 < 0.1)))

    model = single(rate, 1.0, params={"year": 900})
    assert ensemble.measure(model)["regime"] == "extinct"
    found = ensemble.measure(model, {"year": 1e8}, max_steps=5000)
    assert (found["regime"], found["cause"]) == (
        "unsettled",
        "its equations still change at time 1e+08",
    )


def test_a_run_waits_for_a_trend_to_end_a_seasonal_event():
    def rate(t, n, p):
        return n * (0.1 * (1 - n) - 1.0 * (0.5 + t / 1000 + jnp.sin(t) < 0))

    found = ensemble.measure(single(rate, 1.0))
    assert (found["regime"], found["n_mean"]) == ("steady", pytest.approx(1, rel=1e-3))


def test_the_top_of_a_wave_that_just_passes_a_state():
    def rates(t, y, past, p):
        return {"harm": jnp.maximum(jnp.sin(t) - y["tolerance"], 0), "tolerance": 0}

    run = ensemble.simulate(signed(rates, {"harm": 0.0, "tolerance": np.cos(0.01)}), times=[18])
    assert run.harm.item() == pytest.approx(6 * (np.sin(0.01) - 0.01 * np.cos(0.01)), rel=1e-4)


@pytest.mark.parametrize(
    ("event", "is_examined"),
    [
        (lambda t, n: jnp.exp(50 * (jnp.cos(t - n) - 1)), False),
        (lambda t, n: jax.nn.sigmoid(5 * (t % 9 - n)), False),
        (lambda t, n: jnp.interp(t - n, DAYS, DAYS), False),
        (lambda t, n: jnp.exp(-(((t % 9 - 4) / n) ** 2)), False),
        (lambda t, n: jnp.sort(jnp.array([t, 3]))[0], False),
        (lambda t, n: 1 - jnp.exp(-n * jnp.interp(t % 360, DAYS, DAYS)), True),
        (lambda t, n: n * (1 + 0.01 * t - n) / (t + n), True),
        (lambda t, n: n * jnp.arccos(0.4 * jnp.tan(0.4 * jnp.sin(t))), True),
        (lambda t, n: (n * (2 + jnp.sin(t))) ** 2, True),
    ],
)
def test_which_forcing_can_be_examined(event, is_examined):
    model = single(lambda t, n, p: event(t, n), 1.0)
    assert (forcing_of(model).why_unexamined is None) == is_examined


def test_a_map_waits_for_an_event_too():
    model = single(lambda t, n, p: jnp.sqrt(n) * (t != 5000), 0.5, discrete=True)
    assert ensemble.measure(model)["regime"] == "extinct"


def test_a_rare_event_sets_the_period():
    model = single(lambda t, n, p: 1 - n + 50.0 * ((t % 7 < 0.02) & (t % 110 > 103.5)), 1.0)
    found = ensemble.measure(model)
    times = 7.0 * np.arange(110)
    events = ((times + 0.01) % 110 > 103.5).sum()
    assert_as_promised(found, n_max=1 + 50 * (1 - np.exp(-0.02)), period=770 / events)


def test_a_cycle_that_was_once_disturbed_has_its_usual_period():
    def rates(t, y, past, p):
        return {"n": y["n"] * (2 * (1 - past["tau"]["n"]) - 20.0 * (abs(t - p["when"]) < 0.02))}

    model = hutchinson.replace(rates=rates, params={"tau": 1, "when": 50})
    found = ensemble.sweep(model, ensemble.grid(when=np.linspace(30, 70, 9)))
    np.testing.assert_allclose(found.period, 4.402744, rtol=1e-4)


def test_cycles_between_rare_events_are_not_the_whole_orbit():
    def rates(t, y, past, p):
        usual = rosenzweig.rates(t, y, past, p)
        return usual | {"y": usual["y"] - 50.0 * y["y"] * (t % 5000 > 4999.9)}

    found = ensemble.measure(rosenzweig.replace(rates=rates), max_steps=2**18)
    assert found["regime"] in ("unsettled", "irregular")


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (lambda t, n: lax.fori_loop(0, 3, lambda i, x: x + (abs(t - i) < 0.1), 0.0), "into a loop"),
        (lambda t, n: 1.0 * ((t + 0 * n) % 1 < 0.2), "mixes the time with a state"),
    ],
)
def test_forcing_that_cannot_be_examined_gets_a_warning(event, reason):
    model = Model(lambda t, y, past, p: {"n": event(t, y["n"]) + 0 * y["n"]}, initial={"n": 1})
    with pytest.warns(AccuracyWarning, match=f"{reason}.*Give a `step`"):
        ensemble.sweep(model, ensemble.grid(), until=1, solver="fixed")
