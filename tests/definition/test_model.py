import inspect
import math
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from cases import growth, hutchinson

from ensemble import InputError, Model, ModelError, Param, models, simulate


def misspelt_state(t, y, past, p):
    return {"n": y["nn"]}


def misspelt_result(t, y, past, p):
    return {"N": y["n"]}


def missing_state(t, y, past, p):
    return {}


def undeclared_delay(t, y, past, p):
    return {"n": past["r"]["n"]}


def uses_numpy(t, y, past, p):
    return {"n": np.exp(y["n"])}


def uses_math(t, y, past, p):
    return {"n": math.exp(y["n"])}


def uses_if(t, y, past, p):
    return {"n": 1 if y["n"] > 1 else 0}


def wrong_shape(t, y, past, p):
    return {"n": jnp.ones(3) * y["n"]}


def no_dict(t, y, past, p):
    return [y["n"]]


def too_few_arguments(t, y, p):
    return {"n": y["n"]}


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (misspelt_state, "Did you mean 'n'"),
        (misspelt_result, "Did you mean 'n'"),
        (missing_state, "'n' is missing"),
        (undeclared_delay, "delays=('r',)"),
        (uses_numpy, "jnp in place of np"),
        (uses_math, "jnp.exp"),
        (uses_if, "jnp.where"),
        (wrong_shape, "shape (3,)"),
        (no_dict, "Return a dict"),
        (too_few_arguments, "f(t, y, past, p)"),
    ],
)
def test_a_mistake_is_shown_at_its_line_with_the_remedy(function, remedy):
    with pytest.raises(ModelError) as error:
        Model(function, initial={"n": 1}, params={"r": 1})
    assert f"test_model.py:{inspect.getsourcelines(function)[1] + 1}\n" in str(error.value)
    assert remedy in str(error.value)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delays": ["tua"]}, "Did you mean 'tau'"),
        ({"focus": "m"}, "Unknown focus"),
        ({"initial": {"n": -1}}, "positive=False"),
        ({"initial": {"n": math.nan}}, "finite"),
        ({"seasons": {"r": (0, 0.5)}}, "used twice"),
        ({"seasons": {"summer": (120, 240)}}, "year=365"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        hutchinson.replace(**keywords)


def test_a_reversed_range_is_refused():
    with pytest.raises(InputError, match="reversed"):
        Param(1, (2, 0))


def test_the_first_state_written_is_the_focus():
    model = Model(lambda t, y, past, p: y, initial={"zebra": 1, "ant": 2})
    assert (model.focus, model.defaults) == ("zebra", {"zebra_0": 1, "ant_0": 2})


def test_models_are_immutable_and_a_choice_is_made_once():
    with pytest.raises(AttributeError):
        hutchinson.rates = growth
    assert models.hare_lynx.choose(response="I") is models.hare_lynx.choose(response="I")


@pytest.mark.parametrize("model", [m for m in models.BUILT_IN.values() if m.name != "food-chain"])
def test_every_published_parameter_is_described(model):
    for name, param in model.params.items():
        if not name.endswith("_0") and not (model.discrete and name in model.delays):
            assert param.range[0] <= param.value <= param.range[1], name
        assert param.meaning and param.source, name


def test_importing_changes_no_setting_and_help_loads_no_jax():
    code = (
        "import sys, popcycles.cli; assert 'jax' not in sys.modules; import jax;"
        "before = dict(jax.config.values); import ensemble.models, fitting;"
        "assert all(jax.config.values[k] == v for k, v in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_kluane_complexes_and_groups():
    mixed = models.kluane_complex({"lynx": 0.6, "coyote": 0.3, "owl": 0.1})
    assert mixed.defaults["alpha_predator"] == pytest.approx(0.6 * 505 + 0.3 * 858 + 0.1 * 100)
    groups = models.dimensionless(models.kluane_lcg)
    assert len(groups) == 11
    assert groups["alpha_lynx"] == pytest.approx(505 / (700 * 1.75))
    with pytest.raises(InputError, match="add up to 1"):
        models.kluane_complex({"lynx": 0.5})


def test_predation_is_saved_beside_the_states():
    run = simulate(models.with_predation(models.kluane_lg), until=10)
    np.testing.assert_allclose(run.owl_response, 100 * run.hare * run.owl / (run.hare + 0.15))
    np.testing.assert_allclose(run.owl_impact * run.hare, run.owl_response)
    np.testing.assert_allclose(run.owl_fraction + run.lynx_fraction, 1)


@pytest.mark.parametrize("species", [1, 3, 12])
def test_a_food_chain_is_globally_stable(species):
    model = models.food_chain.choose(species=species)
    found = models.global_stability(model)
    a = np.array([v for k, v in model.defaults.items() if k.startswith("a_")]).reshape(species, -1)
    assert found.stable
    np.testing.assert_allclose(found.equilibrium, 1)
    assert np.linalg.eigvalsh(a.T @ np.diag(found.weights) + np.diag(found.weights) @ a).max() < 0


def test_goh_for_two_species_matches_the_closed_form():
    # Such a C exists exactly when both diagonal entries are negative and the determinant positive.
    random = np.random.default_rng(0)
    for a in random.normal(-0.5, 1, (40, 2, 2)) * 10 ** random.uniform(-2, 2, (40, 2, 2)):
        found = models.global_stability(
            models.food_chain, {"species": 2, "a": a, "b": -a.sum(axis=1)}
        )
        assert found.stable == (a[0, 0] < 0 and a[1, 1] < 0 and np.linalg.det(a) > 0)


def test_a_model_is_named_after_its_function_if_that_has_a_name():
    def decay(t, y, past, p):
        return {"n": -y["n"]}

    assert Model(decay, initial={"n": 1}).name == "decay"
    assert Model(lambda *given: decay(*given), initial={"n": 1}).name == "model"
