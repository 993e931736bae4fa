"""Noise that flows, is slow or is seldom looked at; and mistakes that must be named."""

import json
import pickle
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_mean, signed, single

import ensemble
from ensemble import AccuracyWarning, InputError, Model, ModelError, Param, Pulse, models
from ensemble.sweeps import fingerprint, same_model


def test_the_step_does_not_depend_on_the_outputs():
    noise = {"noise": lambda t, y, past, p: {"x": 1.0}}
    model = signed(lambda t, y, past, p: {"x": -past["tau"]["x"]}, 0.0, {"tau": 1.4}, **noise)
    few = ensemble.simulate(model, times=[120], replicates=20_000)
    many = ensemble.simulate(model, until=120, every=1, replicates=5)
    np.testing.assert_array_equal(few.x[:5, 0], many.x[:, -1])
    assert_mean(few.x[:, 0] ** 2, 5.840687)


@pytest.mark.parametrize("rate", [1e-7, 1e-3, 1e6])
def test_the_work_does_not_depend_on_the_unit_of_time(rate):
    model = single(
        lambda t, n, p: p["rate"] * n * (1 - n),
        0.5,
        params={"rate": 1},
        noise=lambda t, y, past, p: {"n": 0.5 * jnp.sqrt(p["rate"]) * y["n"]},
    )
    run = ensemble.simulate(model, {"rate": rate}, times=[30 / rate], replicates=4000)
    assert_mean(run.n[:, 0], 0.875)
    assert_mean((run.n[:, 0] - 0.875) ** 2, 0.109375)
    assert 0.02 < rate * json.loads(run.settings)["step"] < 1


def test_an_epidemic_keeps_its_total_and_a_flow_has_its_variance():
    def flows(y):
        return 2 * y["S"] * y["I"] / 300, y["I"]

    def rates(t, y, past, p):
        infected, cured = flows(y)
        return {"S": -infected, "I": infected - cured, "R": cured}

    def noise(t, y, past, p):
        infected, cured = map(jnp.sqrt, flows(y))
        return {"S": {"in": -infected}, "I": {"in": infected, "out": -cured}, "R": {"out": cured}}

    model = Model(rates, initial={"S": 290, "I": 10, "R": 0}, noise=noise)
    run = ensemble.simulate(model, until=8, every=0.37, replicates=300)
    np.testing.assert_allclose(run.S + run.I + run.R, 300, rtol=1e-6)
    assert run.to_dataarray().min() >= 0
    # With nobody to infect, each of the sick is cured by time t with the chance 1 - exp(-t).
    cured = ensemble.simulate(model, {"S_0": 0, "I_0": 400, "R_0": 50}, times=[1], replicates=4000)
    chance = 1 - np.exp(-1)
    assert_mean(cured.R[:, 0] - 50, 400 * chance)
    assert_mean((cured.R[:, 0] - 50 - 400 * chance) ** 2, 400 * chance * (1 - chance))


def test_a_flow_without_a_named_source_gets_a_warning():
    model = Model(
        lambda t, y, past, p: {"a": -y["a"], "b": y["a"]},
        initial={"a": 100, "b": 1},
        noise=lambda t, y, past, p: {"a": -jnp.sqrt(y["a"]), "b": jnp.sqrt(y["a"])},
    )
    with pytest.warns(AccuracyWarning, match="noise of a and of b.*total is not kept"):
        ensemble.simulate(model, times=[0.1])


def faint(t, y, past, p):
    return {"n": 0.01 * y["n"]}


@pytest.mark.parametrize(
    ("rate", "keywords", "message"),
    [
        (lambda t, n, p: jnp.where(t % 7 == 5, 20, 0) - n, {}, "with ==.*use a Pulse"),
        (
            lambda t, n, p: 1 - n,
            {"extinct_below": {"n": 2}},
            "n starts at or below.*lost at time 0",
        ),
        (lambda t, n, p: (t % 365 < 3) - n, {"noise": faint}, "Give the model year=365"),
        (lambda t, n, p: (t > 300) - n, {"noise": faint}, "still change at time 300"),
    ],
)
def test_a_model_that_will_not_do_what_it_seems_to_gets_a_warning(rate, keywords, message):
    with pytest.raises(
        AccuracyWarning, match=message
    ):  # the tests make every such warning an error
        ensemble.measure(single(rate, 1.0, **keywords))


def patches(**keywords):
    def noise(t, y, past, p):
        return {name: {"weather": 0.1 * y[name], "luck": 0.1 * y[name]} for name in "ab"}

    initial = {"a": np.ones(2), "b": np.ones(2)}
    return Model(
        lambda t, y, past, p: {"a": -y["a"], "b": -y["b"]}, initial=initial, noise=noise, **keywords
    )


def test_a_source_on_an_array_is_shared_or_independent():
    with pytest.warns(AccuracyWarning, match="'luck' is a single draw.*'luck': 'independent'"):
        unsaid = patches(sources={"weather": "shared"})
    said = patches(sources={"weather": "shared", "luck": "independent"})
    one, each = (np.log(ensemble.simulate(x, times=[1], replicates=4000)) for x in (unsaid, said))
    np.testing.assert_allclose(one.a_1, one.a_2)
    np.testing.assert_allclose(each.a_1, each.b_1)
    assert_mean((each.a_1[:, 0] + 1.01) * (each.a_2[:, 0] + 1.01), 0.01)
    assert_mean((each.a_1[:, 0] + 1.01) ** 2, 0.02)
    assert not same_model(fingerprint(unsaid), fingerprint(said))
    with pytest.raises(ModelError, match="Did you mean 'weather'"):
        patches(sources={"wether": "shared"})
    with pytest.raises(ModelError, match="shared, independent"):
        patches(sources={"weather": "each"})


GENERATOR = np.random.default_rng(1)


def coin():
    return float(GENERATOR.random() > 2)  # always 0, so only the generator shows that it drew


@pytest.mark.parametrize(
    "draw",
    [np.random.normal, random.random, coin, lambda: np.random.default_rng().normal()],
)
def test_a_draw_that_would_be_made_once_is_refused(draw):
    with pytest.raises(ModelError, match=r"numpy.random or random.*`noise=`.*`key`"):
        single(lambda t, n, p: draw() - n, 1.0)
    with pytest.raises(ModelError, match=r"numpy\.random or random"):
        single(lambda t, n, p: -n, 1.0, pulses=[Pulse(lambda t, y, p: {"n": draw()}, at=0.5)])


def test_a_table_from_a_seed_is_no_draw():
    model = single(lambda t, n, p: np.random.default_rng(3).uniform() - n, 1.0)
    assert model.states == ("n",)


def test_positive_takes_the_name_of_an_array():
    initial = {"x": np.ones(2), "trait": -1.0}
    model = Model(lambda t, y, past, p: y, initial=initial, positive=["x"])
    assert model.positive == ("x_1", "x_2")


def test_choose_keeps_what_replace_changed():
    chain = models.food_chain
    changed = chain.replace(
        focus="n_2",
        name="mine",
        derived={"top": lambda t, y, p: p["weight"] * y["n_2"]},
        params={**chain.params, "b_1": Param(0.7), "weight": 3},
        initial={"n_1": 0.9, "n_2": 0.5, "n_3": 0.5},
    )
    longer = changed.choose(species=4).choose(species=5)
    assert (longer.focus, longer.name, list(longer.derived)) == ("n_2", "mine", ["top"])
    expected = chain.choose(species=5).defaults | {"b_1": 0.7, "weight": 3, "n_1_0": 0.9}
    assert longer.defaults == expected
    assert pickle.loads(pickle.dumps(chain.replace(focus="n_2"))).choose(species=2).focus == "n_2"
    with pytest.raises(InputError, match="changed b_3, which this choice does not have"):
        chain.replace(params={**chain.params, "b_3": 1}).choose(species=2)


def test_a_fingerprint_sees_a_table_inside_a_loop():
    def with_table(last):
        table = np.array([1.0] * 50 + [last])
        look = jax.jit(lambda i: jnp.asarray(table)[i])

        def rate(t, n, p):
            row = (n / 1e6).astype(int)
            return jax.lax.fori_loop(0, 2, lambda i, total: total + look(row), 0.0) - n

        return fingerprint(single(rate, 1.0))

    assert same_model(with_table(2.0), with_table(2.0))
    assert not same_model(with_table(2.0), with_table(3.0))
