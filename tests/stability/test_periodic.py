"""Periodic orbits, against the reference values and closed forms, with no hint from the caller."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, hutchinson, rosenzweig, signed
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ensemble
from ensemble import models, stability

blood = ensemble.Model(
    lambda t, y, past, p: {"x": 2 * past["tau"]["x"] / (1 + past["tau"]["x"] ** 10) - y["x"]},
    initial={"x": 0.5},
    params={"tau": 1.0},
    delays=("tau",),
)


def seasonal_predation(t, y, past, p):
    half = 0.4 * (1 + p["e"] * jnp.cos(2 * jnp.pi * t))
    eaten = 4 * jnp.pi * y["x"] * y["y"] / (half + y["x"])
    return {"x": 2 * jnp.pi * y["x"] * (1 - y["x"]) - eaten, "y": eaten - 2 * jnp.pi * y["y"]}


def rotating(growth, speed, x, y):
    return growth * x - speed * y, speed * x + growth * y


def quintic(t, y, past, p):
    """With s the square of the radius, orbits lie at a + b s = s^2, and fold at a = -b^2 / 4."""
    s = y["x"] ** 2 + y["y"] ** 2
    return dict(zip("xy", rotating(p["a"] + p["b"] * s - s**2, 3, y["x"], y["y"]), strict=True))


bautin = signed(quintic, {"x": 1.0, "y": 0.5}, params={"a": -0.1, "b": 1.0})

# Nothing happens but the pulse, which is Ricker's map.
breeding = ensemble.Model(
    lambda t, y, past, p: {"n": -p["m"] * y["n"]},
    initial={"n": 0.5},
    params={"r": 1.0, "m": 0.0},
    pulses=[ensemble.Pulse(lambda t, y, p: {"n": y["n"] * jnp.exp(p["r"] * (1 - y["n"]))}, 0.3)],
)


def values_of(diagram, kind):
    return [point.value for point in diagram.points if point.kind == kind]


@pytest.fixture(scope="module")
def lemmings():
    return stability.along(models.lemming_stoat, "tau", (0.05, 0.6), orbits=True)


@pytest.mark.parametrize(
    ("model", "period", "multiplier"),
    [(hutchinson, 4.402744, 0.0887689), (rosenzweig, 18.436294, 0.0869164)],
)
def test_one_stable_orbit(model, period, multiplier):
    (orbit,) = stability.orbits(model)
    assert orbit.period == pytest.approx(period, rel=1e-6)
    assert orbit.multiplier == pytest.approx(multiplier, rel=1e-5)
    assert orbit.stable and orbit.accurate and orbit.trivial == pytest.approx(1, abs=1e-6)
    assert orbit.trajectory.time[-1] == orbit.period


def test_both_orbits_in_the_window_of_coexistence(command, tmp_path):
    done = command("stability lemming-stoat --set tau=0.148 --orbits --json --plot both.png")
    found = json.loads(done.stdout)["orbits"]
    assert [x["period"] for x in found] == pytest.approx([1.377162, 1.768229], rel=1e-6)
    assert [x["multiplier"] for x in found] == pytest.approx([1.052365, 0.667624], rel=1e-5)
    assert [x["stable"] for x in found] == [False, True]
    assert (tmp_path / "both.png").exists()


def test_the_lemmings_orbit_is_born_unstable_and_folds(lemmings):
    assert values_of(lemmings, "cycle-fold") == pytest.approx([0.143186], rel=1e-5)
    assert lemmings.points[1].criticality == "subcritical"
    table = lemmings.orbits
    fold = table.value.idxmin()
    assert not table.stable[: fold + 1].any() and table.stable[fold + 1 :].all()
    assert lemmings.ends == [("it meets an equilibrium at a Hopf point", "the range ends")]


def test_stable_orbits_agree_with_the_sweep(lemmings):
    some = lemmings.orbits.query("stable and value > 0.16").iloc[::4]
    swept = ensemble.sweep(models.lemming_stoat, ensemble.grid(tau=some.value.to_numpy()))
    for i, row in enumerate(some.drop(columns=["branch", "value", "multiplier", "stable"]).iloc):
        assert_as_promised(swept.isel(tau=i), **row)
    figure = ensemble.plot.branches(lemmings, swept)
    styles = {line.get_label(): line.get_linestyle() for line in figure.axes[0].lines}
    assert (styles["stable orbit"], styles["unstable orbit"]) == ("-", "--")
    assert "sweep" in styles and figure.axes[-1].get_ylabel() == "period (yr)"


@pytest.mark.slow
def test_a_cascade_of_doublings_with_a_delay():
    found = stability.along(blood, "tau", (0.3, 1.6), orbits=True)
    assert values_of(found, "hopf") == pytest.approx([0.470820], rel=1e-5)
    assert values_of(found, "doubling") == pytest.approx([1.324922, 1.579296], rel=1e-5)
    assert len(found.ends) == 3


def test_the_yearly_orbit_doubles():
    model = ensemble.Model(seasonal_predation, initial={"x": 0.4, "y": 0.25}, params={"e": 0.2})
    found = stability.along(model, "e", (0, 0.5), orbits=True)
    assert values_of(found, "doubling") == pytest.approx([0.305594], rel=1e-5)
    assert found.branches.empty and set(found.orbits.period) == {1, 2}
    assert len(ensemble.plot.branches(found).axes) == 3


def test_pulses_double_as_their_map_does():
    found = stability.along(breeding, "r", (1, 2.66), orbits=True)
    assert values_of(found, "doubling") == pytest.approx([2, 2.526468, 2.656353], rel=1e-6)
    yearly, twice = stability.orbits(breeding, {"r": 2.3})
    assert yearly.multipliers == pytest.approx([-1.3]) and not yearly.stable
    assert twice.multipliers == pytest.approx([-0.164925], rel=1e-5)
    assert twice.extremes == pytest.approx({"n_max": 1.592155, "n_min": 0.407845}, rel=1e-6)


def test_orbits_on_either_side_of_a_fold_have_their_closed_forms():
    squares = 0.5 + np.array([-1, 1]) * np.sqrt(0.25 - 0.1)
    found = sorted(stability.orbits(bautin), key=lambda orbit: orbit.extremes["x_max"])
    assert [x.extremes["x_max"] for x in found] == pytest.approx(np.sqrt(squares), rel=1e-6)
    expected = np.exp(2 * squares * (1 - 2 * squares) * 2 * np.pi / 3)
    assert [x.multiplier for x in found] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_curve_of_folds_ends_on_the_hopf_curve(command, tmp_path):
    spans = {"a": (-0.6, 0.3), "b": (-0.5, 1.3)}
    curve = stability.orbit_curves(bautin, spans)
    assert set(curve.kind) == {"cycle-fold"} and set(curve.branch) == {0}
    np.testing.assert_allclose(curve.a, -(curve.b**2) / 4, atol=1e-6)
    assert curve.b.min() < 0.01 and curve.b.max() == pytest.approx(1.3)
    swept = ensemble.sweep(bautin, ensemble.grid(a=[-0.6, 0.3], b=[-0.5, 1.3]))
    figure = ensemble.plot.regime_map(swept, curve=[stability.hopf_curve(bautin, spans), curve])
    assert {"Hopf", "cycle-fold"} <= {text.get_text() for text in figure.legends[0].texts}


@pytest.mark.slow
def test_the_curve_of_doublings():
    curve = stability.orbit_curves(breeding, {"r": (1.5, 2.5), "m": (0, 0.3)})
    assert set(curve.kind) == {"doubling"} and np.ptp(curve.m) == pytest.approx(0.3)
    np.testing.assert_allclose(curve.r - curve.m, 2, atol=1e-6)


def test_a_torus_is_born_where_a_second_rhythm_begins():
    def rates(t, y, past, p):
        first = y["x"] ** 2 + y["y"] ** 2
        second = p["c"] + first - y["v"] ** 2 - y["w"] ** 2
        changes = rotating(1 - first, 1, y["x"], y["y"]) + rotating(second, 2.3, y["v"], y["w"])
        return dict(zip("xyvw", changes, strict=True))

    model = signed(rates, dict.fromkeys("xyvw", 0.5), params={"c": -2.0})
    found = stability.along(model, "c", (-1.6, -0.8), orbits=True)
    assert values_of(found, "torus") == pytest.approx([-1], rel=1e-6)


def test_a_branch_ends_as_its_period_grows_without_bound():
    def rates(t, y, past, p):
        growth = 1 - y["x"] ** 2 - y["y"] ** 2
        return dict(zip("xy", rotating(growth, p["a"] - y["x"], y["x"], y["y"]), strict=True))

    model = signed(rates, {"x": 0.5, "y": 0.5}, params={"a": 2.0})
    found = stability.along(model, "a", (0.5, 2), orbits=True)
    assert set(found.ends[0]) == {"its period grows without bound", "the range ends"}
    table = found.orbits
    np.testing.assert_allclose(table.value, np.hypot(1, 2 * np.pi / table.period), rtol=1e-7)


def test_an_absent_species_invades_a_cycle():
    """The rival's growth per head is the mean of x / (1 + x), which is 1/2, less its deaths."""

    def rates(t, y, past, p):
        rival = y["z"] * (y["x"] / (1 + y["x"]) - p["d"] - y["z"])
        return rosenzweig.rates(t, y, past, {"K": 4.0}) | {"z": rival}

    model = ensemble.Model(rates, initial=dict.fromkeys("xyz", 1.0), params={"d": 0.6})
    found = stability.along(model, "d", (0.51, 0.7), orbits=True).orbits
    expected = np.maximum(np.exp((0.5 - found.value) * 18.436294), 0.0869164)
    np.testing.assert_allclose(found.multiplier, expected, rtol=1e-5)
    assert (found.z_max == 0).all()


def test_seasons_a_delay_and_a_stage_that_empties():
    def rates(t, y, past, p):
        births = p["summer"] * 20 * y["A"] * jnp.exp(-y["A"] / 100)
        then = past["tau"]["A"]
        emerging = p["later"] * 20 * then * jnp.exp(-then / 100 - 0.3)
        return {"A": emerging - 2 * y["A"], "L": births - emerging - 3 * y["L"]}

    seasons = {"summer": (0.2, 0.6), "later": (0.3, 0.7)}
    model = ensemble.Model(
        rates, initial={"A": 50, "L": 0}, params={"tau": 0.1}, delays=("tau",), seasons=seasons
    )
    (orbit,) = stability.orbits(model)
    assert (orbit.period, orbit.stable) == (1, True)
    assert_as_promised(orbit.extremes, A_min=49.3996, A_max=164.0125)


def test_the_echo_of_a_pulse_passes_the_end_of_the_year():
    """y integrates x one delay ago, so its mean is that of x whatever the delay."""
    model = ensemble.Model(
        lambda t, y, past, p: {"x": -y["x"], "y": past["tau"]["x"] - y["y"]},
        initial={"x": 1.0, "y": 1.0},
        params={"tau": 0.2},
        delays=("tau",),
        pulses=[ensemble.Pulse(lambda t, y, p: {"x": y["x"] + 1}, 0.6)],
    )
    table = stability.along(model, "tau", (0.1, 1.3), orbits=True).orbits
    top = 1 / (1 - np.exp(-1))
    least = top * (top - 1)  # of y, just as the pulse reaches it
    assert np.ptp(table.value) == pytest.approx(1.2)
    np.testing.assert_allclose(table[["x_max", "y_min"]], [[top, least]] * len(table), rtol=1e-6)
    np.testing.assert_allclose(table.multiplier, np.exp(-1), rtol=1e-6)


def test_a_delay_that_depends_on_the_state():
    delays = {"tau": lambda t, y, p: 0.8 + 0.4 * y["n"] / (1 + y["n"])}
    (orbit,) = stability.orbits(hutchinson.replace(delays=delays))
    assert orbit.period == pytest.approx(4.262320, rel=1e-6) and orbit.accurate
    assert orbit.extremes == pytest.approx({"n_max": 3.330227, "n_min": 0.0739643}, rel=1e-5)


def test_a_conserved_total_is_kept_and_its_multiplier_left_out():
    def rates(t, y, past, p):
        net = rosenzweig.rates(t, y, past, {"K": 4.0})
        return net | {"pool": -net["x"] - net["y"] + (9 - y["pool"] - y["x"] - y["y"]) * p["leak"]}

    model = ensemble.Model(rates, initial={"x": 1, "y": 1, "pool": 8}, params={"leak": 0.0})
    (orbit,) = stability.orbits(model)
    assert orbit.multipliers == pytest.approx([0.0869164], rel=1e-5)
    run = orbit.trajectory
    np.testing.assert_allclose(run.x + run.y + run.pool, 10, rtol=1e-6)


def test_a_relaxation_cycle_with_troughs_of_many_orders():
    def rates(_, u):
        x, y = np.exp(u)
        return [1 - x / 40 - y / (1 + x), x / (1 + x) - 0.5]

    def crossing(start):
        """The predators when the prey next rise through 1, and the time."""
        event = lambda t, u: u[0] if t > 1 else 1  # noqa: E731
        event.terminal, event.direction = True, 1
        run = solve_ivp(rates, (0, 500), [0, start], "DOP853", events=event, rtol=1e-12, atol=1e-12)
        return run.y[1, -1], run.t[-1]

    period = crossing(brentq(lambda start: crossing(start)[0] - start, -60, -1))[1]
    (orbit,) = stability.orbits(rosenzweig, {"K": 40})
    assert orbit.period == pytest.approx(period, rel=1e-6)
    assert orbit.accurate and orbit.extremes["x_min"] < 1e-12


def test_a_family_of_neutral_cycles_is_not_called_stable():
    model = ensemble.Model(
        lambda t, y, past, p: {"x": y["x"] * (1 - y["y"]), "y": y["y"] * (y["x"] - 1)},
        initial={"x": 2.0, "y": 1.0},
    )
    with pytest.warns(ensemble.AccuracyWarning, match="neutral"):
        assert not any(orbit.stable for orbit in stability.orbits(model))


@pytest.mark.parametrize(
    ("rates", "keywords", "reason"),
    [
        (lambda t, n, p: jnp.where(n > 1, -n, n), {}, "threshold"),
        (lambda t, n, p: n * (jnp.cos(t) - n), {}, "year="),
        (lambda t, n, p: n * (p["w"] - n), {"covariates": {"w": ([0, 9], [1, 2])}}, "repeat"),
        (lambda t, n, p: n * (1 - n), {"initial": {"n": np.ones(31)}}, "the limit is 30"),
    ],
)
def test_what_is_not_covered_is_refused_with_the_reason(rates, keywords, reason):
    model = ensemble.Model(
        lambda t, y, past, p: {"n": rates(t, y["n"], p)}, **{"initial": {"n": 0.5}} | keywords
    )
    with pytest.raises(ensemble.InputError, match=reason):
        stability.orbits(model)


@pytest.mark.parametrize("backend", ["kernel", "vmap"])
def test_peaks_show_rest_a_cycle_and_its_doubling(backend):
    found = ensemble.sweep(
        breeding, {"r": [1.5, 2.3, 2.6]}, {"m": 0.0}, peaks=True, backend=backend
    )
    assert found.peaks.dims == ("member", "peak") and found.backend == backend
    np.testing.assert_allclose(found.peaks[0], 1, rtol=1e-4)
    np.testing.assert_allclose(found.peaks[1], 1.592155, rtol=1e-4)
    n = [0.5]
    for _ in range(1000):
        n.append(n[-1] * np.exp(2.6 * (1 - n[-1])))
    np.testing.assert_allclose(np.sort(found.peaks[2, -2:]), np.sort(n[-4:])[2:], rtol=1e-3)


def test_peaks_hold_the_small_maxima_too_and_go_into_files(command, tmp_path):
    design = ensemble.grid(tau=[1.0, 1.55])
    found = ensemble.sweep(blood, design, peaks=True, store=tmp_path / "peaks.zarr")
    x = ensemble.simulate(blood, {"tau": 1.55}, times=np.linspace(600, 620, 20_000)).x.values
    tops = x[1:-1][(x[1:-1] > x[:-2]) & (x[1:-1] > x[2:])]
    assert np.unique(found.peaks[1].round(3)) == pytest.approx(np.unique(tops.round(3)), abs=1e-3)
    assert len(np.unique(tops.round(2))) == 3
    done = command("sweep lemming-stoat --vary tau=0.1:0.3:3 --peaks --out a.csv --plot a.png")
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert done.returncode == 0 and len(lines) == 4 and "peak_64" in lines[0]
