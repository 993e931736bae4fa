"""Users' models on hard orbits, with no step or duration given."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, hutchinson, mackey_glass, rosenzweig, signed, two_neurons
from scipy.integrate import quad, solve_ivp
from scipy.special import lambertw

import ensemble
from ensemble import Model, Pulse, measure


def test_hutchinson():
    assert_as_promised(
        measure(hutchinson), period=4.402744, n_max=2.901815, n_min=0.0685296, n_mean=1
    )
    assert_as_promised(measure(hutchinson, {"r": 1.6}), period=4.020400, n_max=1.424371)


@pytest.mark.parametrize(("unit", "size"), [(365, 1e9), (1e-4, 1e-9), (1e6, 1)])
def test_any_unit_of_time_and_density(unit, size):
    found = measure(hutchinson, {"r": 2 / unit, "tau": unit, "K": size, "n_0": size / 2})
    assert_as_promised(found, period=4.402744 * unit, n_max=2.901815 * size)


def test_slow_transients_near_the_hopf_point():
    near = ensemble.grid(r=[1.56, 1.58])
    assert list(ensemble.sweep(hutchinson, near, until=100).regime) == ["unsettled"] * 2
    assert list(ensemble.sweep(hutchinson, near).regime) == ["steady", "cycle"]


def test_a_start_on_an_equilibrium_is_nudged():
    assert_as_promised(measure(hutchinson, {"n_0": 1}), period=4.402744)
    assert measure(hutchinson, {"n_0": 1, "r": 1})["regime"] == "steady"


def test_a_deep_trough_is_no_extinction():
    found = measure(hutchinson, {"r": 5})
    assert found["regime"] == "cycle"
    assert found["n_min"] < 1e-50
    assert_as_promised(found, n_mean=1)  # the mean of the growth rate is 0


def test_enrichment():
    assert_as_promised(measure(rosenzweig), period=18.436294, y_lag=5.840314)
    lost = measure(rosenzweig, {"K": 0.8})
    assert (lost["regime"], lost["y_max"]) == ("extinct", 0)
    assert_as_promised(lost, x_mean=0.8)


@pytest.mark.slow
def test_a_peak_too_flat_to_place_still_gives_the_period():
    model = Model(
        lambda t, y, past, p: {
            "x": y["x"] * (4 * (1 - y["x"]) - y["y"] / (0.1 + y["x"])),
            "y": y["y"] * (y["x"] / (0.1 + y["x"]) - 0.55),
        },
        initial={"x": 0.5, "y": 0.1},
    )

    def rates(t, u):
        x, y = np.exp(u)
        return [4 * (1 - x) - y / (0.1 + x), x / (0.1 + x) - 0.55]

    def crossing(t, u):
        return u[0] - np.log(0.3)

    times = solve_ivp(
        rates, (0, 600), np.log([0.5, 0.1]), "DOP853", events=crossing, rtol=1e-11, atol=1e-11
    ).t_events[0]
    assert_as_promised(measure(model), period=times[-1] - times[-3])
    assert measure(model, precision="float32")["period"] == pytest.approx(
        times[-1] - times[-3], rel=1e-3
    )


def test_period_doubling_and_chaos():
    found = ensemble.sweep(mackey_glass, ensemble.grid(tau=[3, 10, 17]))
    assert list(found.regime) == ["steady", "cycle", "irregular"]
    rossler = signed(
        lambda t, y, past, p: {
            "x": -y["y"] - y["z"],
            "y": y["x"] + 0.1 * y["y"],
            "z": 0.1 + y["z"] * (y["x"] - p["c"]),
        },
        {"x": 1, "y": 1, "z": 0},
        params={"c": 4},
    )
    found = ensemble.sweep(rossler, ensemble.grid(c=[4, 6, 8.5, 8.7, 12, 18]))
    np.testing.assert_array_equal(
        found.repeat, [1, 2, 4, 16, 3, np.nan]
    )  # counted in runs of DOP853
    assert found.regime[-1] == "irregular"


def test_neutral_cycles_keep_the_size_that_they_start_with():
    model = Model(
        lambda t, y, past, p: {"x": y["x"] * (1 - y["y"]), "y": y["y"] * (y["x"] - 1)},
        initial={"x": 2.0, "y": 1.0},
    )
    starts = np.array([1.05, 2, 8])
    found = ensemble.sweep(model, ensemble.grid(x_0=starts))
    assert (found.regime == "cycle").all()
    # x - ln x + y - ln y is conserved.
    np.testing.assert_allclose(found.x_max, starts, rtol=1e-3)
    np.testing.assert_allclose(found.x_min, -lambertw(-starts * np.exp(-starts)).real, rtol=1e-3)


def test_two_delays_and_signed_states():
    found = ensemble.sweep(two_neurons, ensemble.grid(a=[0.9, 0.7]))
    assert set(found.regime.values) == {"steady", "cycle"}
    cycle = found.isel(a=int((found.regime == "cycle").values.argmax()))
    assert_as_promised(cycle, x1_min=-cycle.x1_max, rise=cycle.period / 2)  # the model is odd
    assert np.isnan(cycle.amplitude)


@pytest.mark.slow
def test_seasonal_ripples_are_no_main_peaks():
    # ln n = sin(2 pi t / 7) + ripple sin(2 pi t)
    model = Model(
        lambda t, y, past, p: {
            "n": y["n"]
            * 2
            * jnp.pi
            * (jnp.cos(2 * jnp.pi * t / 7) / 7 + p["ripple"] * jnp.cos(2 * jnp.pi * t))
        },
        initial={"n": 1},
        params={"ripple": 0.25},
    )
    t = np.linspace(0, 7, 700_001)
    n = np.exp(np.sin(2 * np.pi * t / 7) + 0.25 * np.sin(2 * np.pi * t))
    assert_as_promised(
        measure(model), period=7, n_max=n.max(), n_mean=n.mean(), fall=t[n.argmin()] - t[n.argmax()]
    )
    following = measure(model, {"ripple": 3})
    assert following["repeat"] == 7
    assert_as_promised(following, period=1)


def test_a_run_waits_for_a_change_that_is_still_to_come():
    model = Model(
        lambda t, y, past, p: {"n": 2 + jnp.tanh(t - p["when"]) - y["n"]},
        initial={"n": 2},
        params={"when": 5000},
    )
    assert_as_promised(measure(model), n_mean=3)


def test_a_harvest_in_days_with_a_derived_quantity():
    model = Model(
        lambda t, y, past, p: {"n": p["r"] * y["n"] * (1 - y["n"])},
        initial={"n": 0.5},
        params={"r": 0.005, "left": 0.4, "day": 100.0, "year": 365.0},
        pulses=[Pulse(lambda t, y, p: {"n": p["left"] * y["n"]}, at="day")],
        year="year",
        derived={"room": lambda t, y, p: 1 - y["n"]},
    )
    found = ensemble.sweep(model, {"day": [0, 100, 364.5, 100], "year": [365, 365, 365, 730]})
    for member in found.member:
        row = found.sel(member=member)
        gain = np.exp(0.005 * float(row.year))
        high = (0.4 * gain - 1) / (0.4 * (gain - 1))
        area = quad(
            lambda t, low=0.4 * high: 1 / (1 + (1 / low - 1) * np.exp(-0.005 * t)),
            0,
            float(row.year),
        )[0]
        assert_as_promised(
            row, period=row.year, n_max=high, n_min=0.4 * high, n_mean=area / row.year
        )
        assert_as_promised(row, room_max=1 - 0.4 * high, rise=row.year)
    assert measure(model, {"left": 0.1})["regime"] == "extinct"


def test_a_trickle_of_immigrants_is_no_extinction():
    model = Model(lambda t, y, past, p: {"n": p["m"] - y["n"]}, initial={"n": 1}, params={"m": 0})
    found = ensemble.sweep(model, ensemble.grid(m=[0, 1e-30, 1]))
    assert list(found.regime) == ["extinct", "steady", "steady"]
    np.testing.assert_allclose(found.n_mean, [0, 1e-30, 1], rtol=1e-4)


@pytest.mark.slow
def test_a_stiff_model_moves_to_the_implicit_solver():
    van_der_pol = signed(
        lambda t, y, past, p: {"x": y["v"], "v": 1000 * (1 - y["x"] ** 2) * y["v"] - y["x"]},
        {"x": 2, "v": 0},
    )
    # Dorodnitsyn's expansion, whose next terms are near 0.006.
    period = (3 - 2 * np.log(2)) * 1000 + 3 * 2.338107 * 1000 ** (-1 / 3)
    found = measure(van_der_pol)
    assert found["solver"] == "implicit"
    assert_as_promised(found, period=period)


@pytest.mark.slow
def test_main_peaks_between_pulses_that_are_closer_than_a_step():
    gap, jumps = 1e-3, [lambda t, y, p: {"n": y["n"] + 2}, lambda t, y, p: {"n": y["n"] / 10}] * 2
    pulses = [Pulse(jump, at=0.3 + i * gap) for i, jump in enumerate(jumps)]
    model = Model(lambda t, y, past, p: {"n": -y["n"]}, initial={"n": 1.0}, pulses=pulses)
    low, fade = 0.0, np.exp(-gap)
    for _ in range(20):
        high = (low + 2) * fade**2 / 10 + 2
        low = high * fade / 10 * np.exp(3 * gap - 1)
    assert_as_promised(measure(model), period=0.5, repeat=2, n_max=high, n_min=low)
