"""Maps: their regimes, probes, bifurcations, exponents and fits, against known values."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ensemble
import fitting
from ensemble import Model, stability
from ensemble.models import ricker


def iterated(r, lag, steps):
    n = [0.5] * (lag + 1)
    for _ in range(steps):
        n.append(n[-1] * np.exp(r * (1 - n[-1 - lag])))
    return np.array(n[lag:])


@pytest.mark.parametrize("backend", ["kernel", pytest.param("vmap", marks=pytest.mark.slow)])
def test_ricker_from_rest_to_chaos(backend):
    design = {"r": [1.5, 2.3, 2.6, 3, 0.8, 1.2], "tau": [0, 0, 0, 0, 1, 1]}
    found = ensemble.sweep(ricker, design, lyapunov=True, peaks=True, backend=backend)
    assert list(found.regime) == ["steady", "cycle", "cycle", "irregular", "steady", "irregular"]
    assert list(found.period[1:3]) == [2, 2] and list(found.repeat[1:3]) == [1, 2]
    np.testing.assert_allclose([found.n_min[1], found.n_max[1]], [0.407845, 1.592155], rtol=1e-5)
    np.testing.assert_allclose(found.n_mean[:3], 1, rtol=1e-5)  # since the logs return
    exponents = [np.log(0.5), np.log(0.164925) / 2, 0.386]
    np.testing.assert_allclose(found.lyapunov[[0, 1, 3]], exponents, atol=0.004)
    assert found.period[5] == pytest.approx(6.418, abs=1 / 63)  # the mean of 63 whole numbers
    assert len(np.unique(found.peaks[2].round(4))) == 2 and len(np.unique(found.peaks[3])) == 64


def test_a_trajectory_is_the_iterates_and_has_gradients(x64):
    run = ensemble.simulate(ricker, {"r": 0.4, "tau": 3}, until=30)
    np.testing.assert_allclose(run.n, iterated(0.4, 3, 30), rtol=1e-12)
    assert list(run.time) == list(range(31))
    slope = jax.grad(lambda r: ensemble.solve(ricker, {"r": r}, [1.5])["n"][0])(2.0)
    assert slope == pytest.approx(0.25 * np.e)


def test_doublings_and_the_orbit_between_them():
    found = stability.along(ricker, "r", (1.5, 2.66), orbits=True)
    assert [point.kind for point in found.points] == ["doubling"] * 3
    assert [x.value for x in found.points] == pytest.approx([2, 2.526468, 2.656353], rel=1e-6)
    assert (
        found.orbits.value.max() == pytest.approx(2.66)
        and len(ensemble.plot.branches(found).axes) == 2
    )
    (orbit,) = stability.orbits(ricker)
    assert orbit.period == 2 and orbit.multipliers == pytest.approx([-0.164925], rel=1e-5)
    assert stability.equilibria(ricker).roots[0, 0] == pytest.approx(-1.3)


def test_a_delay_gives_a_torus_point():
    (point,) = stability.along(ricker, "r", (0.5, 1.5), {"tau": 1}).points
    assert (point.kind, point.value, point.period) == ("torus", pytest.approx(1), pytest.approx(6))
    curve = stability.hopf_curve(ricker, {"r": (0.5, 1.5), "K": (0.5, 2)}, {"tau": 1})
    np.testing.assert_allclose(curve[["r", "period"]], [[1, 6]] * len(curve), rtol=1e-6)


def test_the_multipliers_of_an_orbit_with_a_delay():
    """Two copies of Ricker's map take turns, so each root of its multiplier is one."""
    model = Model(
        lambda t, y, past, p: {"n": past["d"]["n"] * jnp.exp(2.3 * (1 - past["d"]["n"]))},
        initial={"n": 0.5},
        delays={"d": 1},
        discrete=True,
    )
    (orbit,) = (x for x in stability.orbits(model) if x.stable)
    assert orbit.period == 4 and orbit.multipliers == pytest.approx([-0.164925] * 2, rel=1e-5)


def test_a_map_is_fitted_to_counts_and_to_probes():
    counts = pd.DataFrame({"n": iterated(1.15, 1, 24)})
    found = fitting.fit_data(ricker, counts, free={"r": (0.5, 1.5)}, params={"tau": 1})
    assert found.params["r"] == pytest.approx(1.15, rel=1e-6)
    found = fitting.fit(ricker, {"n_max": (1.59, 1.59431)}, free={"r": (1.5, 2.5)})
    assert found.free["r"] == pytest.approx(2.3, abs=1e-4)


@pytest.mark.parametrize(
    ("following", "cause"),
    [
        (lambda n: n - 0.3, "n goes below 0 at time 1"),
        (lambda n: 1e60 * n, "n blows up at time 5"),
        (lambda n: jnp.log(n - 1), "not a number"),
    ],
)
def test_a_map_that_breaks_says_why(following, cause):
    model = Model(lambda t, y, past, p: {"n": following(y["n"])}, initial={"n": 0.5}, discrete=True)
    with pytest.warns(ensemble.MemberWarning, match=cause):
        assert ensemble.measure(model)["regime"] == "failed"


def test_what_a_map_cannot_have_is_refused():
    with pytest.raises(ensemble.InputError, match=r"whole, not 1\.5"):
        ensemble.sweep(ricker, ensemble.grid(tau=[1, 1.5, 2]))
    with pytest.warns(ensemble.MemberWarning, match="not a whole number"):
        ensemble.sweep(ricker, ensemble.sample(ricker, 2, {"tau": (1, 3)}))
    for keywords, words in (({"seasons": {"a": (0, 0.5)}}, "seasons"), ({"noise": dict}, "key")):
        with pytest.raises(ensemble.ModelError, match=words):
            ricker.replace(**keywords)


def test_fitted_ar_and_threshold_models_become_maps():
    x, random = [0.0, 0.0], np.random.default_rng(0)
    for _ in range(200):
        x.append(1 + 1.3 * x[-1] - 0.7 * x[-2] + 0.2 * random.normal())
    counts = pd.Series(10 ** np.array(x))
    ar = fitting.series.autoregression(counts, base=10)
    roots = stability.equilibria(ar.model(noise=False)).roots[0].dropna("root")
    np.testing.assert_allclose(np.sort_complex(roots), np.sort_complex(ar.roots), rtol=1e-6)
    logs = np.log10(ensemble.simulate(ar.model(), until=1, replicates=4000).n[:, 1])
    assert logs.mean() == pytest.approx(ar.intercept + ar.coefficients @ x[:-3:-1], abs=0.012)
    assert logs.std() == pytest.approx(ar.noise, rel=0.04)

    split = fitting.series.threshold_model(counts, "growth", delay=1, base=10, runs=20)
    run = np.log10(ensemble.simulate(split.model(noise=False), until=12).n.values)
    for before, now, after in zip(run, run[1:], run[2:], strict=False):
        side = split.above if now > before else split.below
        assert after == pytest.approx(side.intercept + side.coefficients @ [now, before])
    with pytest.raises(ensemble.InputError, match="delay=1"):
        fitting.series.threshold_model(counts, "growth", runs=20).model()
