import json

import numpy as np
import pytest
from cases import hutchinson, mackey_glass, rosenzweig, signed, two_neurons
from scipy.special import lambertw

import ensemble
from ensemble import InputError, Model, grid, models, plot, stability


def test_lemming_stoat_equilibria_and_roots(tmp_path):
    found = stability.equilibria(models.lemming_stoat)
    np.testing.assert_allclose(found.lemming, [0.164927, 17, 0], rtol=5e-6)
    np.testing.assert_allclose(found.stoat, [0.00272834, 0, 0], rtol=5e-6)
    np.testing.assert_allclose(
        found.roots[0, :2], [0.474145 + 3.542570j, 0.474145 - 3.542570j], atol=1e-6
    )
    plot.save(plot.roots(found), tmp_path / "roots.png")


def test_lemming_stoat_steady_states():
    found = stability.equilibria(models.lemming_stoat, design=grid(tau=[0, 0.1, 0.83, 0.9])).isel(
        equilibrium=0
    )
    assert (found.stability == "stable").all()
    np.testing.assert_allclose(found.lemming, [0.113550, 0.130804, 9.04162, 17], rtol=5e-6)
    np.testing.assert_allclose(found.stoat, [0.00282345, 0.00274728, 0.00755940, 0], rtol=5e-6)


def test_roots_match_lamberts_function():
    rates = np.array([0.1, 1, 2, 50])
    found = stability.equilibria(hutchinson, design=grid(r=rates)).isel(equilibrium=0)
    np.testing.assert_allclose(found.roots[:, 0], lambertw(-rates), rtol=1e-10)
    np.testing.assert_allclose(found.roots[1:, 4], lambertw(-rates[1:], 2), rtol=1e-10)
    assert list(found.unstable) == [0, 0, 2, 16]  # a pair crosses at r = pi/2 + 2 pi k


def test_along_the_delay(command):
    points = json.loads(
        command("stability lemming-stoat --along tau=0:0.9 --json --plot a.png").stdout
    )["points"]
    assert [point["kind"] for point in points] == ["hopf", "hopf", "loss"]
    assert [point["value"] for point in points] == pytest.approx(
        [0.152022, 0.820090, 0.836294], abs=1e-6
    )
    assert [point["period"] for point in points[:2]] == pytest.approx([1.34111, 58.333], rel=1e-5)
    assert (points[0]["criticality"], points[2]["species"]) == ("subcritical", "stoat")


@pytest.mark.parametrize(
    ("model", "name", "span", "values", "period"),
    [
        (models.moss_lemming, "b", (0.1, 1), [0.229587], None),
        (models.moss_lemming, "l", None, [0.0173860], None),
        (models.kluane_basic, "q_lynx", None, [183.329, 297.853], None),
        (hutchinson, "r", (1, 2), [np.pi / 2], 4),
        (rosenzweig, "K", (2, 5), [3], 2 * np.pi * 6**0.5),
        (two_neurons, "a", (0, 1), [0.807123], 8.03512),
    ],
)
def test_hopf_points(model, name, span, values, period):
    points = stability.along(model, name, span).points
    assert [point.value for point in points] == pytest.approx(values, rel=3e-6)
    assert {(point.kind, point.criticality) for point in points} == {("hopf", "supercritical")}
    assert period is None or points[0].period == pytest.approx(period, rel=1e-6)


@pytest.mark.parametrize(
    ("sign", "kind"), [(1, "subcritical"), (-1, "supercritical"), (0, "degenerate")]
)
def test_criticality_of_the_normal_form(sign, kind):
    def rates(t, y, past, p):
        growth = p["mu"] + p["sign"] * (y["x"] ** 2 + y["y"] ** 2)
        return {"x": growth * y["x"] - y["y"], "y": growth * y["y"] + y["x"]}

    model = signed(rates, {"x": 0.1, "y": 0.1}, params={"mu": 0, "sign": sign})
    (point,) = stability.along(model, "mu", (-1, 1)).points
    assert (point.criticality, point.value) == (kind, pytest.approx(0, abs=1e-8))


def test_round_the_folds_of_the_budworm():
    model = Model(
        lambda t, y, past, p: {
            "n": p["r"] * y["n"] * (1 - y["n"] / 10) - y["n"] ** 2 / (1 + y["n"] ** 2)
        },
        initial={"n": 1},
        params={"r": 0.5},
    )
    n = np.roots([2, -10, 0, 10])[:2]  # where K = 2 n^3 / (n^2 - 1)
    points = stability.along(model, "r", (0.1, 1)).points
    assert [point.kind for point in points] == ["fold", "fold"]
    assert [point.value for point in points] == pytest.approx(2 * n**3 / (1 + n**2) ** 2, abs=1e-8)
    assert list(stability.equilibria(model).stability) == [
        "stable",
        "unstable",
        "stable",
        "unstable",
    ]


def test_the_hopf_curve_over_a_map(tmp_path):
    curve = stability.hopf_curve(hutchinson, {"r": (1, 3), "tau": (0.5, 2)})
    np.testing.assert_allclose(curve.r * curve.tau, np.pi / 2, rtol=1e-8)
    np.testing.assert_allclose(curve.period, 4 * curve.tau, rtol=1e-8)
    assert (curve.r.min(), curve.r.max(), curve.branch.max()) == pytest.approx((1, 3, 0))
    result = ensemble.sweep(hutchinson, grid(r=[1, 2, 3], tau=[0.5, 1, 2]))
    plot.save(figure := plot.regime_map(result, curve=curve), tmp_path / "map.png")
    assert figure.axes[0].get_xlim() == (0.5, 3.5)


def test_a_seasonal_model_is_told_what_applies():
    with pytest.raises(InputError, match=r"has seasons.*sweep"):
        stability.equilibria(models.barrow)


def test_the_window_of_coexistence(tmp_path):
    found = ensemble.coexistence(
        models.lemming_stoat, grid(tau=[0.1431, 0.1433, 0.148, 0.1519, 0.1521]), starts=2
    )
    assert list(found.coexisting) == [False, True, True, True, False]
    assert list(found.regime.sel(tau=0.148)) == ["cycle", "steady"]
    assert float(found.period.sel(tau=0.148, start=0)) == pytest.approx(1.76823, rel=1e-4)
    near = {"tau": 0.148, "lemming_0": 0.141, "stoat_0": 0.00273}
    assert ensemble.measure(models.lemming_stoat, near)["regime"] == "steady"
    plot.save(plot.sweep(found), tmp_path / "both.png")
    ensemble.save(found, tmp_path / "both.csv")


def test_the_two_cycles_of_the_seasonal_moss():
    starts = [{"lemming": 10}, {"lemming": 5}, {"lemming": 10.0001}]
    found = ensemble.coexistence(models.moss_lemming_seasonal, grid(), starts=starts)
    assert list(found.attractor) == [0, 1, 0]
    np.testing.assert_allclose(found.period, [5, 4.5, 5], rtol=1e-4)


def test_lyapunov_exponents():
    found = ensemble.sweep(mackey_glass, grid(tau=[3, 10, 17]), lyapunov=True).lyapunov
    # At the equilibrium x = 1, disturbances obey x' = -0.1 x - 0.4 x(t - tau).
    assert float(found[0]) == pytest.approx(lambertw(-1.2 * np.exp(0.3)).real / 3 - 0.1, rel=1e-2)
    assert abs(found[1]) < 1e-4
    assert 0.0048 < found[2] < 0.0058


@pytest.mark.slow
def test_the_regimes_of_a_sweep_agree_with_the_roots():
    model, design = (
        models.lemming_stoat,
        grid(tau=np.linspace(0.02, 0.3, 100), theta=np.linspace(-0.6, 0, 100)),
    )
    result = ensemble.sweep(model, design, max_steps=2**17)
    stable = (stability.equilibria(model, design=design).stability == "stable").any("equilibrium")
    assert (result.regime.isin(["steady", "cycle"])).mean() > 0.99
    assert not ((result.regime == "steady") & ~stable).any()
    # Where a cycle surrounds a stable equilibrium, a start beside that must stay there.
    odd = ((result.regime == "cycle") & stable).to_series()
    both = ensemble.coexistence(model, odd[odd].index.to_frame(), starts=2, max_steps=2**17)
    assert both.regime.sel(start=1).isin(["steady", "unsettled"]).all()
    assert 0 < both.coexisting.sum() < 300


def test_wang_and_kuangs_theorems_never_pass_an_unstable_equilibrium():
    assert not models.moss_theorems().locally_stable
    assert models.moss_theorems({"l": 0.027}).globally_stable  # a / (4 c) is 0.0268
    assert not models.moss_theorems({"l": 0.026}).globally_stable
    design = ensemble.sample(models.moss_lemming, 128)
    verdicts = stability.equilibria(models.moss_lemming, design=design).stability.values[:, 0]
    rows = [{k: v[i] for k, v in design.values(0, 128).items()} for i in range(128)]
    passed = np.array([models.moss_theorems(row).locally_stable for row in rows])
    assert 0 < passed.sum() < 128
    assert (verdicts[passed] == "stable").all()


def test_which_seasonal_parameters_may_be_averaged():
    assert ensemble.may_average(models.moss_lemming, "u_s").allowed
    verdict = ensemble.may_average(models.moss_lemming, "l")
    assert not verdict.allowed
    assert "hopf at 0.017386" in verdict.reason
