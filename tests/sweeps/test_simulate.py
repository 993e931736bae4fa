import numpy as np
import oracle
import pytest
from cases import hutchinson, signed

from ensemble import AccuracyWarning, InputError, Model, models, simulate


def test_every_output_is_right():
    run = simulate(models.lemming_stoat, until=20.123)
    logs, _ = oracle.lemming_stoat(models.lemming_stoat.defaults, 21)
    expected = np.exp([logs(t) for t in run.time.values])
    np.testing.assert_allclose(np.column_stack([run.lemming, run.stoat]), expected, rtol=1e-4)
    assert (run.time[0], run.time[-1], run.reliable_until) == (0, 20.123, 20.123)


def test_an_ill_conditioned_problem_with_a_history():
    model = signed(
        lambda t, y, past, p: {"x": -3 * past["tau"]["x"] * (1 + y["x"])},
        0.0,
        {"tau": 1},
        history=lambda t, p: {"x": t},
    )
    assert simulate(model, until=20).x[-1] == pytest.approx(4.6714375, rel=1e-4)


def test_a_coarse_step_is_used_but_warned_of():
    with pytest.warns(AccuracyWarning, match="Step 0.05 is too coarse"):
        run = simulate(models.lemming_stoat, until=20.123, step=0.05)
    assert run.time[1] == 0.05
    assert run.reliable_until < 20


def test_a_blow_up_is_warned_of_and_spares_the_other_members():
    model = Model(
        lambda t, y, past, p: {"n": p["a"] * y["n"] ** 2}, initial={"n": 1}, params={"a": 1}
    )
    with pytest.warns(AccuracyWarning, match=r"1 of 2 members.*blows up"):
        run = simulate(model, {"a": [-1, 1]}, until=2)
    np.testing.assert_allclose(run.n[0], 1 / (1 + run.time), rtol=1e-4)
    assert 0.95 < run.reliable_until < 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "how far"),
        ({"until": -1}, "above 0"),
        ({"until": 1e12}, "the limit is"),
        ({"until": 10, "every": 1e-12}, "the limit is"),
        ({"times": [2, 1]}, "increasing"),
        ({"until": 1, "precision": "float46"}, "Did you mean 'float64'"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(InputError, match=message):
        simulate(hutchinson, **keywords)


def test_very_many_outputs():
    run = simulate(hutchinson, until=200, every=0.001)
    assert run.sizes["time"] == 200_001
    assert run.n.sel(time=slice(150, None)).max() == pytest.approx(2.901815, rel=1e-4)
