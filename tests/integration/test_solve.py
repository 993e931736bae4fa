"""The stepper, against closed forms and published test problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import enrichment, hutchinson, rosenzweig, signed
from scipy.integrate import solve_ivp

from ensemble import InputError, Model, Pulse, solve

pytestmark = pytest.mark.usefixtures("x64")

decay = signed(lambda t, y, past, p: {"x": -past["tau"]["x"]}, 1.0, {"tau": 1.0})
doubled = signed(
    lambda t, y, past, p: {"x": 0, "y": past["tau"]["x"]},
    {"x": 1, "y": 0},
    {"tau": 0.5},
    {"when": 1.0},
    pulses=[Pulse(lambda t, y, p: {"x": 2 * y["x"]}, at="when")],
)
season = signed(
    lambda t, y, past, p: {"x": -y["x"] * p["cold"]},
    1.0,
    params={"T": 0.73},
    seasons={"cold": (0, "T")},
)


def at(model, time, step, state="x", **params):
    return solve(model, params, [time], step=step)[state][0]


def test_polynomial_growth_is_right_and_of_fourth_order():
    model = signed(lambda t, y, past, p: {"x": past["tau"]["x"]}, 1.0, {"tau": 1.0})
    coarse, fine = (abs(at(model, 10, step) - 14640251 / 44800) for step in (0.1, 0.025))
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(4, abs=0.2)
    assert fine < 1e-7


def test_order_holds_across_seasons_pulses_and_a_delay_off_the_grid():
    model = Model(
        lambda t, y, past, p: {"n": y["n"] * (1 + 2 * p["summer"] - past["tau"]["n"])},
        initial={"n": 0.5},
        params={"tau": 0.377},
        delays=("tau",),
        history=lambda t, p: {"n": 1 + t},
        seasons={"summer": (0.83, 0.21)},
        pulses=[Pulse(lambda t, y, p: {"n": y["n"] / 3}, at=0.59)],
    )
    times = np.linspace(0.013, 6, 200)
    *runs, exact = (solve(model, {}, times, step=step)["n"] for step in (0.02, 0.0025, 0.0003))
    coarse, fine = (np.abs(run / exact - 1).max() for run in runs)
    assert np.log(coarse / fine) / np.log(8) > 3.7


def test_mackey_glass():
    model = Model(
        lambda t, y, past, p: {"x": 2 * past["tau"]["x"] / (1 + past["tau"]["x"] ** 7) - y["x"]},
        initial={"x": 0.5},
        params={"tau": 2},
        delays=["tau"],
    )
    assert at(model, 20, 0.01) == pytest.approx(1.202617750066, rel=1e-9)


def test_four_delays_and_a_jump_at_time_zero():
    model = signed(
        lambda t, y, past, p: {
            "x": -past["a"]["x"] + past["b"]["x"] - past["c"]["x"] * past["d"]["x"]
        },
        0.0,
        {"a": 1, "b": 2, "c": 3, "d": 4},
        history=lambda t, p: {"x": 1.0},
    )
    assert at(model, 5, 0.03) == pytest.approx(-43 / 60, rel=1e-7)


def test_delays_in_one_batch_from_zero_to_past_the_buffer():
    delays = jnp.array([0, 1e-9, 0.003, 0.5, 1, 2.5, -0.1])
    x = jax.vmap(lambda tau: solve(decay, {"tau": tau}, [1.5, 3, 4], step=0.01)["x"])(delays)
    np.testing.assert_allclose(x[:2], np.exp(-np.array([[1.5, 3, 4]] * 2)), rtol=1e-8)
    assert np.log(x[2, 2] / x[2, 1]) == pytest.approx(-1.003014, abs=1e-6)
    assert x[3, 0] == pytest.approx(1 - 1.5 + 1 / 2 - 0.5**3 / 6, abs=1e-12)
    assert x[4, 0] == pytest.approx(1 - 1.5 + 0.5**2 / 2, abs=1e-12)
    assert np.isnan(x[5:]).all()
    assert solve(decay, {"tau": 2.5}, [1.5], step=0.01, max_delay=3)["x"] == pytest.approx(-0.5)


@pytest.mark.parametrize("step", [0.1, 0.07])
def test_gradient_by_the_delay_on_and_off_the_grid(step):
    assert jax.grad(lambda tau: at(decay, 1.5, step, tau=tau))(1.0) == pytest.approx(-0.5, rel=1e-9)


def test_times_may_be_traced_and_in_any_order():
    found = jax.jit(lambda times: solve(decay, {}, times, step=0.01)["x"])(jnp.array([1.5, 0, 0.5]))
    np.testing.assert_allclose(found, [-0.375, 1, 0.5], atol=1e-12)


def test_a_pulse_is_echoed_by_the_delay_and_has_gradients():
    value, slopes = jax.value_and_grad(lambda p: at(doubled, 1.9, 0.07, "y", **p))(
        {"tau": 0.5, "when": 1.0}
    )
    assert (value, slopes["tau"], slopes["when"]) == pytest.approx((2.3, -1, -1))
    assert at(doubled, 2, 0.07, "y") == pytest.approx(2.5)


def test_a_yearly_pulse_off_the_grid_and_one_that_comes_once():
    fivefold = Pulse(lambda t, y, p: {"x": 5 * y["x"]}, at=0.69)
    stocking = Pulse(lambda t, y, p: {"z": y["z"] + 2}, at=1.25, once=True)
    model = Model(
        lambda t, y, past, p: {"x": -y["x"], "z": -y["z"]},
        initial={"x": 1, "z": 0},
        pulses=[fivefold, stocking],
    )
    found = solve(model, {}, [0.69, 3], step=0.1)
    np.testing.assert_allclose(found["x"], [5 * np.exp(-0.69), 125 * np.exp(-3)], rtol=1e-12)
    np.testing.assert_allclose(found["z"], [0, 2 * np.exp(-1.75)], rtol=1e-5)


def test_gradient_by_the_end_of_a_season():
    slope = jax.grad(lambda T: at(season, 0.9, 0.02, T=T))(0.73)
    assert slope == pytest.approx(-np.exp(-0.73), rel=1e-7)


def test_seasons_that_are_empty_or_fill_the_year():
    x = jax.vmap(lambda T: at(season, 2, 0.02, T=T))(jnp.array([0, 0.5, 1]))
    np.testing.assert_allclose(x, np.exp([0, -1, -2]), rtol=1e-7)


def test_five_thousand_pulses_keep_their_phase_in_single_precision():
    model = signed(
        lambda t, y, past, p: {"count": 0, "since": 1},
        {"count": 0, "since": 0},
        pulses=[Pulse(lambda t, y, p: {"count": y["count"] + 1, "since": 0}, at=0.69)],
    )
    years = np.arange(1.0, 5001)
    with jax.enable_x64(False):
        found = solve(model, {}, years, step=1 / 365)
    assert found["count"].dtype == np.float32
    np.testing.assert_array_equal(found["count"], years)
    np.testing.assert_allclose(found["since"], 0.31, atol=1e-3)  # a third of a day


def test_vector_states_and_matrix_parameters():
    model = signed(
        lambda t, y, past, p: {"x": p["a"] @ y["x"]}, {"x": [1, 0]}, params={"a": [[0, 1], [-1, 0]]}
    )
    found = solve(model, {"a_2_1": -4}, [1.0], step=0.005)
    assert (found["x_1"][0], found["x_2"][0]) == pytest.approx((np.cos(2), -2 * np.sin(2)))


@pytest.mark.parametrize(
    ("params", "times", "step", "message"),
    [
        ({"tua": 1}, [1], 0.1, "Did you mean 'tau'"),
        ({"tau": -1}, [1], 0.1, "cannot be negative"),
        ({"r": np.nan}, [1], 0.1, "must be finite"),
        ({}, [-1], 0.1, "0 or more"),
        ({}, [1], 0, "above 0"),
        ({}, [1e9], 0.1, "the limit is"),
    ],
)
def test_bad_input(params, times, step, message):
    with pytest.raises(InputError, match=message):
        solve(hutchinson, params, times, step=step)


def test_reverse_mode_over_many_members_needs_little_memory():
    def loss(capacity):
        return solve(rosenzweig, {"K": capacity}, np.arange(1.0, 101), step=0.1)["x"].mean()

    capacities = np.linspace(3.5, 4.5, 64)
    compiled = jax.jit(jax.vmap(jax.grad(loss))).lower(capacities).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 64 * 200_000

    def reference(k):
        def rates(t, y):
            return list(enrichment(t, dict(zip("xy", y, strict=True)), None, {"K": k}).values())

        run = solve_ivp(rates, (0, 100), [1, 1], "DOP853", np.arange(1, 101), rtol=1e-12, atol=0)
        return run.y[0].mean()

    slope = (reference(3.5001) - reference(3.4999)) / 0.0002
    assert compiled(capacities)[0] == pytest.approx(slope, rel=1e-4)
