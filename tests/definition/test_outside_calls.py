"""Models that use LAPACK through `jnp.linalg`, or Python through `jax.pure_callback`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ensemble
from ensemble import InputError, Model, ModelError, grid


def level(xp, density, coupling):
    """A carrying capacity that goes through each kind of factorisation, in NumPy or in JAX."""
    matrix = xp.array([[3 + density / 10, coupling], [coupling, 2]])
    terms = [
        xp.linalg.solve(matrix, xp.array([4.0, 1.0]))[0],
        xp.linalg.inv(matrix)[1, 1],
        xp.linalg.slogdet(matrix)[1],
        xp.linalg.det(xp.kron(matrix, matrix)) / 1e4,  # smaller ones have a formula
        xp.linalg.eigh(matrix)[0][0],
        xp.linalg.cholesky(matrix)[1, 1],
        xp.linalg.svd(matrix, compute_uv=False)[1],
        abs(xp.linalg.qr(matrix)[1][1, 1]),
    ]
    return sum(terms) / len(terms)


@pytest.mark.falls_back("`lu`")
def test_each_factorisation_works_in_a_map():
    def following(t, y, past, p):
        return {"n": level(jnp, y["n"], p["coupling"])}

    model = Model(following, initial={"n": 0.5}, params={"coupling": 0.5}, discrete=True)
    couplings = np.linspace(0.1, 1, 6)  # enough for several lanes
    equilibria = np.ones(6)
    for _ in range(50):
        equilibria = [level(np, *pair) for pair in zip(equilibria, couplings, strict=True)]
    found = ensemble.sweep(model, grid(coupling=couplings))
    np.testing.assert_allclose(found.n_mean, equilibria, rtol=1e-5)


@pytest.mark.falls_back("`lu`")
def test_a_linear_system_in_the_rates():
    def rates(t, y, past, p):
        matrix = jnp.array([[y["n"], 1.0], [0.0, 1.0]])
        return {"n": jnp.linalg.solve(matrix, jnp.array([10.0, 1.0]))[0] - y["n"]}  # 9 / n - n

    model = Model(rates, initial={"n": 1.0})
    assert ensemble.measure(model)["n_mean"] == pytest.approx(3, rel=1e-5)


def survival_in_python(density, *, strength=1.0, **keywords):
    def survival(density):
        return 1 / (1 + strength * np.asarray(density))

    return jax.pure_callback(survival, density, density, **keywords)


def beverton_holt(survival, *, discrete=True):
    """It settles at `growth` - 1, divided by the strength of the crowding."""

    def rates(t, y, past, p):
        return {"n": p["growth"] * y["n"] * survival(y["n"]) - (0 if discrete else y["n"])}

    return Model(rates, initial={"n": 0.3}, params={"growth": 2.0}, discrete=discrete)


@pytest.mark.falls_back("callback")
def test_a_map_with_a_callback_keeps_its_precision_and_fills_a_store(tmp_path):
    model, growths = beverton_holt(survival_in_python), np.linspace(2, 3, 6)
    run = ensemble.simulate(model, until=1)
    assert run.n[-1] == pytest.approx(0.6 / 1.3, rel=1e-14)
    found = ensemble.sweep(model, grid(growth=growths), store=tmp_path / "a.zarr")
    np.testing.assert_allclose(found.n_mean, growths - 1, rtol=1e-5)
    edited = beverton_holt(functools.partial(survival_in_python, strength=2.0))
    with pytest.raises(InputError, match="equations have been edited"):
        ensemble.sweep(edited, grid(growth=growths), store=tmp_path / "a.zarr")


@pytest.mark.falls_back("callback")
def test_a_callback_that_cannot_work_is_refused_with_its_remedy():
    with pytest.raises(ModelError, match="custom_jvp"):
        ensemble.measure(beverton_holt(survival_in_python, discrete=False))

    def in_a_branch(density):
        return jax.lax.cond(density > 0, survival_in_python, jnp.ones_like, density)

    with pytest.raises(ModelError, match="vmap_method"):
        ensemble.measure(beverton_holt(in_a_branch))


@pytest.mark.falls_back("callback")
def test_a_callback_that_gives_single_precision_is_explained(tmp_path):
    @jax.custom_jvp
    def survival(density):
        def in_single_precision(density):
            return np.float32(1 / (1 + np.asarray(density)))

        return jax.pure_callback(in_single_precision, density, density, vmap_method="sequential")

    survival.defjvps(lambda change, value, density: -change * value**2)

    def following(t, y, past, p, key):
        return {"n": p["growth"] * y["n"] * survival(y["n"]) * jax.random.uniform(key)}

    model = Model(following, initial={"n": 0.3}, params={"growth": 2.0}, discrete=True)
    with pytest.raises(ModelError, match="jax_enable_x64"):
        ensemble.simulate(model, until=3)
    with pytest.raises(ModelError, match="jax_enable_x64"):
        ensemble.sweep(model, grid(growth=[2, 3]), until=100, store=tmp_path / "a.zarr")
