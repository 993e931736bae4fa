"""Posteriors, against the reference and against quadrature."""

import json
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from gaussian import gompertz, kalman, series
from scipy import stats

import ensemble
import fitting
from ensemble import AccuracyWarning, InputError

GROWTH = ensemble.Model(
    lambda t, y, past, p: {"n": p["r"] * y["n"]}, initial={"n": 5.0}, params={"r": 0.3}
)
COUNTS = pd.Series([5.0, 6, 10, 11, 19, 20], name="n")
SHORT = {"free": {"r": (0.01, 2)}, "draws": 30, "warmup": 30, "chains": 2, "starts": 2}


def agrees(row, weights, values):
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row.effective))
    assert row.sd == pytest.approx(sd, rel=4 / np.sqrt(row.effective))


@pytest.mark.slow
def test_lotka_volterra(data, monkeypatch):
    monkeypatch.setenv("POPCYCLES_DATA", str(data))
    from benchmarks.pelts import pelts_posterior

    table = fitting.posterior_summary(pelts_posterior())
    right = {"a": (0.547, 0.063), "b": (0.0277, 0.0042), "g": (0.8, 0.089), "d": (0.0241, 0.0035)}
    for name, (mean, sd) in right.items():
        assert table["mean"][name] == pytest.approx(mean, abs=0.12 * sd)
        assert table.sd[name] == pytest.approx(sd, rel=0.1)
    assert table["mean"][["hare_error", "lynx_error"]].tolist() == pytest.approx(
        [0.248, 0.251], abs=0.005
    )


def test_nuts_with_priors_of_scipy_and_of_jax(tmp_path):
    import arviz

    tree = fitting.posterior(
        *(GROWTH, COUNTS),
        free={"r": (0.01, 2), "n_error": (0.02, 4)},
        priors={
            "r": lambda x: jax.scipy.stats.norm.logpdf(x, 0.25, 0.02),
            "n_error": stats.lognorm(0.4, scale=0.2).logpdf,
        },
        out=tmp_path / "draws.nc",
        starts=2,
    )
    r, sd = np.meshgrid(np.linspace(0.1, 0.5, 300), np.linspace(0.02, 1, 300))
    weights = stats.norm.pdf(r, 0.25, 0.02) * stats.lognorm.pdf(sd, 0.4, scale=0.2)
    for t, count in COUNTS.items():
        weights *= stats.lognorm.pdf(count, sd, scale=5 * np.exp(r * t))
    table = fitting.posterior_summary(tree)
    agrees(table.loc["r"], weights, r)
    agrees(table.loc["n_error"], weights, sd)
    assert [path.name for path in tmp_path.iterdir()] == ["draws.nc"]
    assert fitting.posterior_summary(fitting.load(tmp_path / "draws.nc")).equals(table)
    opened = arviz.summary(arviz.from_netcdf(tmp_path / "draws.nc"), round_to="none")
    assert opened["mean"].tolist() == pytest.approx(table["mean"].tolist())
    assert len(fitting.plot.pairs(tree).axes) == 3
    in_memory = arviz.summary(fitting.to_arviz(tree), round_to="none")
    assert in_memory["mean"].tolist() == pytest.approx(table["mean"].tolist())


@pytest.mark.filterwarnings("ignore::ensemble.AccuracyWarning", "ignore:Estimated shape parameter")
def test_each_count_has_its_own_log_likelihood_for_cross_validation(tmp_path):
    import arviz

    table = pd.DataFrame({"seen": [5, 6, np.nan, 11], "trapped": [np.nan, 3, 4, 7]}, range(90, 94))
    fitting.posterior(
        GROWTH,
        table,
        observe={"seen": "n", "trapped": "n"},
        error={"seen": "lognormal", "trapped": "poisson"},
        params={"trapped_share": 0.5},
        out=tmp_path / "draws.nc",
        **SHORT,
    )
    tree = fitting.load(tmp_path / "draws.nc")
    terms, draws = tree["log_likelihood"]["counts"], tree["posterior"]
    assert terms.column.values.tolist() == 3 * ["seen"] + 3 * ["trapped"]
    assert terms.time.values.tolist() == [90, 91, 93, 91, 92, 93]
    expected = 5 * np.exp(draws["r"].values[..., None] * (terms.time.values - 90))
    spread = draws["seen_error"].values[..., None]
    seen = stats.lognorm.logpdf([5, 6, 11], spread, scale=expected[..., :3])
    trapped = stats.poisson.logpmf([3, 4, 7], 0.5 * expected[..., 3:])
    np.testing.assert_allclose(terms, np.concatenate([seen, trapped], axis=-1), atol=1e-3)
    assert arviz.loo(fitting.to_arviz(tree)).n_data_points == 6


@pytest.mark.parametrize("counts", [[5, 6, 10], list(range(500)), np.ones(5), {"n": [5, 6, 10]}])
def test_counts_that_are_not_a_table_are_refused_with_a_remedy(counts):
    for function in (fitting.posterior, fitting.fit_data):
        with pytest.raises(InputError, match=r"pandas\.Series\(counts"):
            function(GROWTH, counts, free=["r"])


def test_a_list_is_no_target():
    with pytest.raises(InputError, match="give `fit_data` a pandas table"):
        fitting.fit(GROWTH, [5, 6, 10], free={"r": (0.01, 2)})


@pytest.mark.slow
def test_particle_mcmc():
    counts = series(0.6, 0.4, 0.3, 10, seed=2)
    tree = fitting.posterior(
        gompertz, counts, free=["b", "sigma"], params={"x_error": 0.3}, start=0, starts=2
    )
    b, sigma = np.meshgrid(np.linspace(-0.95, 0.95, 300), np.linspace(0.05, 1.5, 300))
    weights, table = np.exp(kalman(counts, b, sigma, 0.3)), fitting.posterior_summary(tree)
    agrees(table.loc["b"], weights, b)
    agrees(table.loc["sigma"], weights, sigma)
    assert "log_likelihood" not in tree  # a filter's terms would give `arviz.loo` a wrong answer


def test_short_chains_warn_and_interrupted_ones_go_on(tmp_path, interrupt):
    with pytest.warns(AccuracyWarning, match=r"worth only \d+ .* Raise `draws`"):
        whole = fitting.posterior(GROWTH, COUNTS, **SHORT, out=tmp_path / "whole.nc")
    with interrupt(-3):
        fitting.posterior(GROWTH, COUNTS, **SHORT, out=tmp_path / "cut.nc")
    with pytest.raises(InputError, match="unfinished"):
        fitting.load(tmp_path / "cut.nc.unfinished.json")
    with pytest.warns(AccuracyWarning):
        assert fitting.posterior(GROWTH, COUNTS, **SHORT, out=tmp_path / "cut.nc").equals(whole)


def test_each_doubt_has_its_remedy():
    import xarray as xr

    from fitting.likelihood._diagnosis import doubts

    draws, dims = np.random.default_rng(0).normal(size=(4, 500)), ("chain", "draw")

    def found(values, diverging):
        groups = {
            "posterior": {"a": (dims, values)},
            "sample_stats": {"diverging": (dims, diverging)},
        }
        return " ".join(
            doubts(xr.DataTree.from_dict({k: xr.Dataset(x) for k, x in groups.items()}))
        )

    assert not found(draws, draws > 9)
    assert "Raise `warmup`" in found(draws + np.arange(4)[:, None], draws > 9)
    assert "Raise `acceptance`" in found(draws, draws > 3)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(InputError, match=r"blackjax.*pip install .*\[bayes\]"):
        fitting.posterior(GROWTH, COUNTS, **SHORT)


ON_ONE_CORE = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
from popcycles.cli import main
main()
"""


@pytest.mark.slow
def test_the_command_on_the_vmap_back_end_and_one_core(tmp_path):
    """There XLA has one thread, so a likelihood that was called from inside XLA would hang."""
    COUNTS.rename_axis("year").to_csv(tmp_path / "counts.csv")
    (tmp_path / "mine.py").write_text(
        "import ensemble\n"
        "model = ensemble.Model(lambda t, y, past, p: {'n': p['r'] * y['n']},"
        " initial={'n': 5}, params={'r': 0.3})"
    )
    line = (
        "fit mine.py --data counts.csv --free r=0.01:2 --posterior --prior r=normal:0.2:0.001 "
        "--draws 20 --warmup 20 --starts 2 --backend vmap --json --plot pairs.png --out draws.nc"
    )
    done = subprocess.run(
        [sys.executable, "-c", ON_ONE_CORE, *line.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["posterior"]["r"]["mean"] == pytest.approx(0.2, abs=0.002)
    assert "Raise `draws`" in done.stderr
    assert (tmp_path / "pairs.png").exists() and (tmp_path / "draws.nc").exists()
