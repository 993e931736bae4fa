"""The pure call: its values, its gradients, and what one run can flag."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, hutchinson

import ensemble
from ensemble import Regime, models

pytestmark = pytest.mark.usefixtures("x64")


def test_lemming_stoat_and_its_gradients():
    def cycle(params):
        found = ensemble.probes(models.lemming_stoat, params)
        return {name: found[name] for name in ("period", "amplitude")}, found

    slopes, found = jax.jacrev(cycle, has_aux=True)({"theta": -0.3, "tau": 0.25, "d_j": 4.0})
    assert found["regime"] == Regime.CYCLE
    assert_as_promised(found, period=4.40693, lemming_min=0.0184697, stoat_lag=1.05954)
    by_period = [slopes["period"][name] for name in ("theta", "tau", "d_j")]
    np.testing.assert_allclose(by_period, [9.4902, 21.462, 1.0664], rtol=1e-4)
    assert slopes["amplitude"]["theta"] == pytest.approx(5.3322, rel=1e-4)


def test_theta_logistic_is_smooth_through_zero():
    model = models.lemming_stoat

    def growth(theta):
        p = model.defaults | {"theta": theta, "response": "III"}
        state = {"lemming": 2.0, "stoat": 0.0}
        return model.rates(0, state, {"tau": state}, p)["lemming"]

    limit = 3.92 * 2 * np.log(17 / 2) / np.log(17)
    for theta in (0.0, 1e-9, -0.99e-4, 1.01e-4):
        value, slope = map(float, jax.value_and_grad(growth)(theta))
        assert slope == pytest.approx(limit * np.log(2) / 2, rel=1e-3)
        assert value == pytest.approx(limit + theta * slope, rel=1e-8)


@pytest.mark.slow
def test_one_bad_member_changes_no_other():
    def period(r, tau, start):
        found = ensemble.probes(
            hutchinson, {"r": r, "tau": tau, "n_0": start}, step=0.05, until=100
        )
        return found["period"], found["regime"]

    batch = jax.vmap(jax.value_and_grad(period, argnums=(0, 1), has_aux=True))
    r, tau = np.linspace(1.9, 2.4, 1001), np.ones(1001)
    start = np.full(1001, 0.5)
    good = batch(r.copy(), tau, start.copy())
    r[500], start[500] = -30, 2  # blows up
    mixed = batch(r, tau, start)
    assert mixed[0][1][500] == Regime.FAILED
    assert np.isnan(mixed[0][0][500])
    for before, after in zip(jax.tree.leaves(good), jax.tree.leaves(mixed), strict=True):
        np.testing.assert_array_equal(np.delete(before, 500), np.delete(after, 500))
    # Time scales out: period(r, tau) = tau * period(r tau, 1).
    (periods, _), (by_r, by_tau) = good
    np.testing.assert_allclose(by_tau, periods + np.linspace(1.9, 2.4, 1001) * by_r, rtol=1e-3)


def test_what_one_run_can_flag():
    cases = {  # (r, tau, start)
        (2, 1, 0.5): Regime.CYCLE,
        (1, 1, 0.5): Regime.STEADY,
        (1.56, 1, 0.5): Regime.UNSETTLED,
        (1.58, 1, 0.5): Regime.UNSETTLED,
        (2, 1, 1): Regime.CYCLE,  # nudged off an unstable equilibrium
        (0.5, 2.5, 0.5): Regime.FAILED,  # the delay is longer than the buffer
        (200, 0.02, 0.5): Regime.FAILED,  # the step is far too coarse
        (2, 1, 0): Regime.EXTINCT,
    }
    run = jax.vmap(
        lambda r, tau, n: ensemble.probes(
            hutchinson, {"r": r, "tau": tau, "n_0": n}, step=0.05, until=100
        )
    )
    found = run(*jnp.array(list(cases), float).T)
    assert [Regime(int(code)) for code in found["regime"]] == list(cases.values())


def test_a_users_model_needs_no_keywords_and_single_precision_works():
    with jax.enable_x64(False):
        found = ensemble.probes(hutchinson)
    assert found["period"].dtype == np.float32
    assert found["period"] == pytest.approx(4.402744, rel=1e-4)
