"""Noise and random maps. Each tolerance is four standard errors of the replicates themselves."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from cases import assert_mean, signed
from scipy import stats

import ensemble
from ensemble import Model, models
from ensemble.sweeps import _census

logistic = Model(
    lambda t, y, past, p: {"n": y["n"] * (1 - y["n"])},
    initial={"n": 0.5},
    params={"sigma": 0.5},
    noise=lambda t, y, past, p: {"n": p["sigma"] * y["n"]},
)
drifting = Model(
    lambda t, y, past, p: {"n": -0.1 * y["n"]},
    initial={"n": 1.0},
    noise=lambda t, y, past, p: {"n": 0.4 * y["n"]},
)


@pytest.mark.parametrize(("tau", "variance"), [(1, 1.704112), (1.4, 5.840687)])
def test_the_variance_of_a_delayed_linear_model(tau, variance):
    noise = {"noise": lambda t, y, past, p: {"x": 1.0}}
    model = signed(lambda t, y, past, p: {"x": -past["tau"]["x"]}, 0.0, {"tau": 1.0}, **noise)
    run = ensemble.simulate(model, {"tau": tau}, times=np.arange(100, 200, 1.37), replicates=4000)
    assert_mean((run.x**2).mean("time"), variance)


def test_logistic_growth_has_its_gamma_distribution():
    run = ensemble.simulate(logistic, times=np.arange(20, 120, 0.9), replicates=2000, seed=1)
    assert run.n.dims == ("replicate", "time") and run.n.min() > 0
    assert_mean(run.n.mean("time"), 0.875)
    assert_mean(((run.n - 0.875) ** 2).mean("time"), 0.109375)
    found = ensemble.sweep(logistic, {"sigma": [0.5]}, replicates=1000, until=600).isel(member=0)
    assert set(found.regime.values) == {"noisy"}
    assert_mean(found.n_mean, 0.875)
    assert_mean(found.n_sd**2 * 399 / 400 + (found.n_mean - 0.875) ** 2, 0.109375)


def test_demographic_noise_keeps_a_population_positive():
    """Feller's diffusion with immigration has a gamma distribution, of variance sigma^2 / 2."""
    model = Model(
        lambda t, y, past, p: {"n": 1 - y["n"]},
        initial={"n": 1.0},
        noise=lambda t, y, past, p: {"n": jnp.sqrt(y["n"])},
    )
    run = ensemble.simulate(model, times=[8.0, 12.5], replicates=4000)
    assert run.n.min() >= 0
    assert_mean(run.n.mean("time"), 1)
    assert_mean(((run.n - 1) ** 2).mean("time"), 0.5)


def test_moran_s_theorem():
    def noise(t, y, past, p):
        return {s: {"weather": jnp.sqrt(p["c"]), s: jnp.sqrt(1 - p["c"])} for s in "ab"}

    rates = lambda t, y, past, p: {s: -y[s] for s in "ab"}  # noqa: E731
    model = signed(rates, {"a": 0.0, "b": 0.0}, params={"c": 0.6}, noise=noise)
    found = ensemble.sweep(model, ensemble.grid(c=[0.2, 0.6]), replicates=200, until=1500)
    for c in found.c.values:
        assert_mean(found.b_synchrony.sel(c=c), c)
    pairs = ensemble.synchrony(ensemble.simulate(model, until=1000, every=1, replicates=200))
    assert_mean(pairs.sel(output="a", other="b"), 0.6)


def test_seasons_and_pulses_with_noise():
    """The log gains the summer's growth less Ito's term, the pulse, and the summer's variance."""
    model = Model(
        lambda t, y, past, p: {"n": p["summer"] * y["n"]},
        initial={"n": 1.0},
        seasons={"summer": (0.3, 0.7)},
        pulses=[ensemble.Pulse(lambda t, y, p: {"n": y["n"] / 2}, 0.9)],
        noise=lambda t, y, past, p: {"n": p["summer"] * y["n"]},
    )
    logs = np.log(ensemble.simulate(model, times=[2.41], replicates=8000).n[:, 0])
    assert_mean(logs, mean := 0.91 / 2 - 2 * np.log(2))
    assert_mean((logs - mean) ** 2, 0.91)


def test_without_noise_it_is_the_deterministic_trajectory():
    plain = models.lemming_stoat
    noisy = plain.replace(noise=lambda t, y, past, p: {"lemming": 0 * y["lemming"]})
    runs = [ensemble.simulate(model, until=20, every=0.37).to_array() for model in (plain, noisy)]
    np.testing.assert_allclose(*runs, rtol=2e-4)


def test_a_draw_depends_on_the_seed_the_member_the_replicate_and_the_time():
    def run(**keywords):
        return ensemble.simulate(drifting, **{"times": [1.3, 4.0], "replicates": 3} | keywords).n

    usual = run()
    np.testing.assert_array_equal(run(replicates=700)[:3], usual)
    np.testing.assert_allclose(run(backend="vmap"), usual, rtol=1e-9)
    np.testing.assert_allclose(run(times=[0.2, 1.3, 4, 9], step=0.01)[:, 1:3], usual, rtol=0.02)
    assert len(np.unique([usual, run(seed=1), run(seed=2**40)])) == 18
    members = ensemble.simulate(drifting, {"n_0": np.ones(2)}, times=[1.3, 4.0], replicates=3).n
    assert (members[0] == usual).all() and (members[1] != usual).all()


def test_threads_and_an_interrupted_store_change_nothing(tmp_path, monkeypatch):
    design, path = ensemble.grid(sigma=np.linspace(0.1, 0.6, 24)), tmp_path / "noisy.zarr"
    keywords = {"replicates": 300, "until": 30, "seed": 5}
    whole, blocks, measure = (
        ensemble.sweep(logistic, design, **keywords),
        [],
        _census.Censuses._random,
    )

    def interrupted(self, *block):
        if blocks:
            raise KeyboardInterrupt
        blocks.append(block)
        return measure(self, *block)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_census.Censuses, "_random", interrupted)
        ensemble.sweep(logistic, design, store=path, threads=1, **keywords)
    assert {"pending", "noisy"} == set(ensemble.load(path).regime.values.ravel())
    xr.testing.assert_equal(ensemble.sweep(logistic, design, store=path, **keywords), whole)
    with pytest.raises(ensemble.InputError, match="seed"):
        ensemble.sweep(logistic, design, store=path, **keywords | {"seed": 6})
    fewer = ensemble.sweep(logistic, design, threads=1, **keywords | {"replicates": 2})
    xr.testing.assert_equal(fewer, whole.isel(replicate=slice(2)))


@pytest.mark.slow
def test_a_cluster_changes_nothing(client):
    design, keywords = (
        ensemble.grid(sigma=np.linspace(0.1, 0.6, 9)),
        {"replicates": 700, "until": 30},
    )
    here, there = (ensemble.sweep(logistic, design, client=x, **keywords) for x in (None, client))
    xr.testing.assert_equal(here, there)


def test_the_chance_of_extinction_is_that_of_a_first_passage():
    found = ensemble.sweep(
        drifting.replace(extinct_below={"n": 0.05}), ensemble.grid(), replicates=6000, until=20
    )
    depth = np.log(20)
    passage = stats.invgauss(0.16 / (0.18 * depth), scale=depth**2 / 0.16)
    assert_mean(found.regime == "extinct", passage.cdf(20))
    assert_mean(found.extinction_time <= 10, passage.cdf(10))
    summary = ensemble.summarise(found)
    assert summary.extinction_chance == (found.regime == "extinct").mean()
    assert (found.n_mean[found.regime == "extinct"] == 0).all()


def test_a_state_is_lost_for_good_just_where_it_falls_that_low():
    model = Model(
        lambda t, y, past, p: {"a": -y["a"], "b": 0.1 + y["a"] - y["b"] * (3 + 9 * y["a"])},
        initial={"a": 1.0, "b": 1.0},
        params={"least": 0.01},
        extinct_below={"a": "least", "b": 0.04},
    )
    found = ensemble.measure(model, {"least": 0.5})
    assert found["regime"] == "extinct" and found["a_max"] == found["b_max"] == 0
    assert found["extinction_time"] == pytest.approx(np.log(2), rel=1e-6)
    run = ensemble.simulate(model, times=[4.6, 4.61, 30])
    assert run.a[0] == pytest.approx(np.exp(-4.6), rel=1e-4) and (run.a[1:] == 0).all()


@pytest.mark.parametrize("backend", ["kernel", "vmap"])
def test_a_random_map_draws_from_the_usual_distributions(backend):
    def draws(t, y, past, p, key):
        keys = jax.random.split(key, 8)
        return {
            "normal": jax.random.normal(keys[0]),
            "gamma": jax.random.gamma(keys[1], 2.5),
            "skewed": jax.random.gamma(keys[2], 0.3),
            "few": jax.random.poisson(keys[3], 3.0),
            "many": jax.random.poisson(keys[4], 400.0),
            "rare": jax.random.binomial(keys[5], 20.0, 0.1),
            "common": jax.random.binomial(keys[6], 500.0, 0.7),
            "logged": jax.random.loggamma(keys[7], 0.3),
        }

    known = [stats.norm(), stats.gamma(2.5), stats.gamma(0.3), stats.poisson(3), stats.poisson(400)]
    known += [stats.binom(20, 0.1), stats.binom(500, 0.7), stats.loggamma(0.3)]
    names = "normal gamma skewed few many rare common logged".split()
    model = signed(draws, dict.fromkeys(names, 0.0), discrete=True)
    run = ensemble.simulate(model, until=100, replicates=100, backend=backend)
    assert run.backend == backend
    for name, distribution in zip(names, known, strict=True):
        values = run[name].values[:, 1:].ravel()
        for level in distribution.ppf([0.02, 0.3, 0.6, 0.97]):
            assert_mean(values <= level, distribution.cdf(level))


def test_a_branching_process_dies_out_with_its_known_chance():
    model = Model(
        lambda t, y, past, p, key: {"n": jax.random.poisson(key, 2 * jnp.minimum(y["n"], 100))},
        initial={"n": 1},
        discrete=True,
    )
    found = ensemble.sweep(model, ensemble.grid(), replicates=4000, until=30)
    assert_mean(found.regime == "extinct", 0.203188)  # q = exp(2 (q - 1))
    assert_mean(found.extinction_time == 1, np.exp(-2))
    rescued = model.replace(rates=lambda t, y, past, p, key: {"n": jax.random.poisson(key, 0.7)})
    assert (ensemble.sweep(rescued, ensemble.grid(), replicates=300).regime == "noisy").all()


def test_a_blow_up_and_a_coarse_step_are_flagged():
    exploding = drifting.replace(rates=lambda t, y, past, p: {"n": y["n"] ** 2})
    with pytest.warns(ensemble.MemberWarning, match="n blows up"):
        assert ensemble.measure(exploding, until=30)["regime"] == "failed"
    with pytest.warns(ensemble.AccuracyWarning, match="too coarse"):
        ensemble.simulate(logistic, {"sigma": 0.001, "n_0": 0.01}, until=9, step=1)
    with pytest.raises(ensemble.InputError, match="noise=None"):
        ensemble.solve(logistic, None, [1.0], step=0.1)
    with pytest.raises(ensemble.InputError, match="not random"):
        ensemble.simulate(models.ricker, until=3, replicates=2)


def test_the_commands_take_replicates(command, tmp_path):
    found = json.loads(command("probe blowflies --replicates 40 --json --plot run.png").stdout)
    assert 33 < found["period"]["median"] < 45 and found["extinction_chance"] == 0
    done = command("sweep blowflies --vary P=2:6:3 --replicates 5 --out a.csv --plot a.png")
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert "15 noisy" in done.stdout and len(lines) == 16 and lines[0].startswith("P,replicate,")
    assert "adults median" in command("simulate blowflies --until 50 --replicates 9").stdout
