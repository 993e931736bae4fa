import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from cases import assert_as_promised, hutchinson
from scipy.optimize import least_squares

import ensemble
import fitting
from ensemble import InputError, models
from ensemble.sweeps import probe_gradients
from fitting.to_probes._polish import best_move


@pytest.mark.slow
@pytest.mark.long
def test_all_twelve_kluane_probes_from_ten_seeds():
    model = models.kluane_lcg
    for seed in range(10):
        found = fitting.fit(model, "kluane", free="all", seed=seed)
        assert (found.matched, found.total, len(found.free)) == (12, 12, 16)
        for name, value in found.free.items():
            assert model.params[name].range[0] <= value <= model.params[name].range[1]
        independent = oracle.last_cycle(oracle.kluane(found.params, 600), model.states, 600, 10)
        assert_as_promised(found.probes, **independent)
        assert all(low <= independent[name] <= high for name, (low, high) in found.ranges.items())


@pytest.mark.slow
def test_the_family_of_kluane_fits(tmp_path):
    found = fitting.fit(models.kluane_lcg, "kluane", free="all")
    family = fitting.family(found)
    assert len(family) > 10 and (family.matched == 12).all()
    assert (fitting.combinations(found).effect == 0).sum() == 4  # 16 parameters, 12 probes
    assert fitting.conflicts(found) == fitting.Conflicts([], [])
    # At one of these values the first search finds no cycle, and only its neighbours lead to one.
    assert (fitting.profiles(found, ["gamma"]).matched == 12).all()
    for picture in (fitting.plot.pairs, fitting.plot.losses):
        fitting.plot.save(picture(found), tmp_path / "a.png")


@pytest.mark.slow
def test_kluane_gradients_against_differences_of_an_independent_solver():
    model, names = models.kluane_lcg, list(models.kluane_lcg.params)[:16]
    _, slopes = probe_gradients(model, {}, names, max_steps=4096)
    for name in ("r", "q_lynx", "mu_owl"):
        value = model.defaults[name]
        low, high = (
            oracle.last_cycle(
                oracle.kluane(model.defaults | {name: value * x}, 300), model.states, 300, 10.72
            )
            for x in (0.999, 1.001)
        )
        for probe in ("period", "hare_min", "owl_max", "lynx_lag"):
            elasticity = slopes[probe][0, names.index(name)] * value / low[probe]
            assert elasticity == pytest.approx(
                np.log(high[probe] / low[probe]) / 0.002, rel=0.02, abs=0.005
            )


@pytest.mark.slow
def test_tau_and_theta_come_back_from_an_independent_solvers_probes():
    model, random, recovered = models.lemming_stoat, np.random.default_rng(0), 0
    for tau, theta in random.uniform([0.18, -0.35], [0.45, -0.05], (20, 2)):
        truth = {"tau": tau, "theta": theta}
        period = ensemble.measure(model, truth)["period"]  # only to bracket the peaks
        solution = oracle.lemming_stoat(model.defaults | truth, 9 * period)
        probes = oracle.last_cycle(solution, model.states, 9 * period, period)
        found = fitting.fit(
            model, {k: (0.98 * v, 1.02 * v) for k, v in probes.items()}, free=list(truth)
        )
        recovered += found.free == pytest.approx(truth, rel=0.01)
    assert recovered >= 19


@pytest.fixture(scope="module")
def scaled():
    """Only r tau sets the ratio of peak to mean, so the two cannot be told apart."""
    target = {"n_max": (2.88, 2.92)}
    return fitting.fit(hutchinson, target, free={"r": (1, 4), "tau": (0.8, 1.25)}, params={"r": 1})


def test_a_steady_start_and_what_the_target_leaves_free(scaled, tmp_path):
    assert scaled.free["r"] * scaled.free["tau"] == pytest.approx(2, rel=2e-3)
    family = fitting.family(scaled)
    assert len(family) > 3
    np.testing.assert_allclose(family.r * family.tau, 2, rtol=0.01)
    loose = fitting.combinations(scaled).iloc[-1]
    assert not loose.fixed
    assert 3 * loose.r / (0.45 * loose.tau) == pytest.approx(
        -scaled.free["r"] / scaled.free["tau"], rel=1e-2
    )
    profiles = fitting.profiles(scaled)
    reachable = (profiles.parameter == "tau") | profiles.value.between(1.6, 2.5)
    assert list(profiles.matched == 1) == list(reachable)
    fitting.plot.save(fitting.plot.profiles(profiles), tmp_path / "a.png")


def test_the_same_seed_gives_the_same_fit(scaled):
    again = fitting.fit(
        hutchinson, scaled.ranges, free=scaled.problem.space.ranges, params={"r": 1}, threads=1
    )
    np.testing.assert_array_equal(again.trials.points, scaled.trials.points)


def test_conflicts():
    target = {"n_mean": (1, 2), "n_max": (7, 9), "n_min": (0.05, 0.5), "period": (10, 11)}
    found = fitting.conflicts(fitting.fit(hutchinson, target, free={"K": (0.1, 10)}))
    assert (found.alone, found.pairs) == (["period"], [("n_mean", "n_max")])


@pytest.mark.slow
def test_one_theta_for_greenland_and_kluane(command):
    line = (
        "fit lemming-stoat --target greenland --also hare-lynx=kluane --free theta --probes period"
    )
    found = json.loads(command(f"{line} --json").stdout)
    theta = found["params"]["theta"]
    assert found["params"]["hare-lynx.theta"] == found["params"]["lemming-stoat.theta"] == theta
    assert -0.3 <= theta <= -0.098709  # within both ranges, and between the two separate fits
    assert (found["total"], found["matched"]) == (2, 1)


def test_a_fit_is_saved_opened_and_continued(scaled, tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    fitting.save(scaled, path)
    opened = fitting.load(path, hutchinson)
    assert (str(opened), opened.params) == (str(scaled), scaled.params)
    assert fitting.family(opened).equals(fitting.family(scaled))
    assert fitting.resume(opened).distance <= scaled.distance

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        fitting.save(opened, path)
    assert path.read_bytes() == before

    edited = hutchinson.replace(rates=lambda t, y, past, p: {"n": -y["n"]})
    for model, message in ((None, "not built in"), (edited, "equations differ")):
        with pytest.raises(InputError, match=message):
            fitting.load(path, model)
    reordered = json.loads(before)
    reordered["ranges"] = dict(reversed(reordered["ranges"].items()))
    for text, message in (
        (before[:99], "damaged"),
        (json.dumps(reordered).encode(), "reordered"),
        (before.replace(b'format_version": 1', b'format_version": 99'), "Upgrade"),
    ):
        path.write_bytes(text)
        with pytest.raises(InputError, match=message):
            fitting.load(path, hutchinson)


def test_a_fit_of_format_1_still_opens_and_continues():
    found = fitting.load(Path(__file__).parents[1] / "formats" / "fit-1.json")
    assert found.params["theta"] == pytest.approx(-0.339263, abs=3e-5)
    assert (found.matched, found.probes["regime"]) == (1, "cycle")
    further = fitting.resume(found)
    assert (further.seed, further.matched) == (1, 1) and further.distance <= found.distance
    assert len(further.trials.points) > len(found.trials.points)


def test_the_polish_solves_its_bounded_least_squares():
    random = np.random.default_rng(0)
    for _ in range(50):
        offsets, slopes = random.normal(size=5), random.normal(size=(5, 4)) * [0.1, 1, 10, 100]
        box, weight = (-random.uniform(0, 0.1, 4), random.uniform(0, 0.1, 4)), 30.0
        limit = np.where(random.random(5) < 0.7, 1, np.inf)
        inside = limit - 2 * (box[1] - box[0]).max() ** 2

        def residuals(move, offsets=offsets, slopes=slopes, inside=inside, weight=weight):
            new = offsets + slopes @ move
            return np.append(new, weight * np.maximum(abs(new) - inside, 0))

        best = least_squares(residuals, np.zeros(4), bounds=box, x_scale="jac", ftol=1e-14)
        move = best_move(offsets, slopes, (-limit, limit), box, weight)
        assert (box[0] <= move).all() and (move <= box[1]).all()
        assert (residuals(move) ** 2).sum() / 2 == pytest.approx(best.cost, rel=1e-4)
