"""Fits of both kinds that are interrupted, or run on a cluster, end where any other would."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import hutchinson

import fitting
from ensemble import InputError, Model, models
from ensemble.sweeps import _buffers
from fitting import _progress
from fitting.to_probes import _search

logistic = Model(
    lambda t, y, past, p: {"n": p["r"] * y["n"] * (1 - y["n"] / p["K"])},
    initial={"n": 1},
    params={"r": 1, "K": 10},
)
YEARS = np.arange(12.0)
COUNTS = pd.DataFrame({"n": 50 / (1 + 24 * np.exp(-0.7 * YEARS)) * (1 + 0.05 * np.sin(5 * YEARS))})


def to_probes(**keywords):
    target = {"n_max": (2.88, 2.92), "period": (4, 4.2), "n_min": (1, 2)}
    return fitting.fit(hutchinson, target, free={"r": (1, 4), "tau": (0.8, 1.25)}, **keywords)


def to_counts(**keywords):
    return fitting.fit_data(logistic, COUNTS, free="all", **keywords)


def assert_same(one, other):
    np.testing.assert_equal(one.document(), other.document())


def counting_runs(monkeypatch, stop=None):
    """Every round is saved, and the run of gradients numbered `stop` is interrupted."""
    runs, run_all = [], _buffers.run_all

    def counted(*work):
        runs.append(1)
        if len(runs) == stop:
            raise KeyboardInterrupt
        return run_all(*work)

    monkeypatch.setattr(_buffers, "run_all", counted)
    monkeypatch.setattr(_progress, "_INTERVAL", 0)
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    return runs


@pytest.mark.parametrize(("fit", "model"), [(to_probes, hutchinson), (to_counts, logistic)])
def test_an_interrupted_fit_goes_on_to_the_same_end(fit, model, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        whole, expected = counting_runs(patch), fit()
    for share in (0.3, 0.6, 0.9):
        path = tmp_path / f"{share}.json"
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            counting_runs(patch, stop=int(share * len(whole)))
            fit(out=path)
        opened = fitting.load(path, model)
        assert "interrupted" in str(opened)
        with pytest.raises(InputError, match="another fit, which is unfinished"):
            fit(out=path, seed=1)
        with monkeypatch.context() as patch:
            rest = counting_runs(patch)
            assert_same(fitting.resume(opened), expected)
        assert len(rest) < (1.25 - share) * len(whole)
        assert_same(fit(out=path), expected)
        assert str(fitting.load(path, model)) == str(expected)


def test_a_large_screen_is_reduced_and_saved_as_it_goes(tmp_path, monkeypatch):
    expected, measure, sizes = to_probes(), fitting.to_probes.Problem.measure, []

    def interrupted(problem, points, *more):
        sizes.append(len(points))
        if len(sizes) == 8:
            raise KeyboardInterrupt
        return measure(problem, points, *more)

    counting_runs(monkeypatch)
    monkeypatch.setattr(_search, "_BLOCK", 100)
    monkeypatch.setattr(fitting.to_probes.Problem, "measure", interrupted)
    with pytest.raises(KeyboardInterrupt):
        to_probes(out=tmp_path / "a.json")
    assert to_probes(out=tmp_path / "a.json").free == expected.free
    assert sizes[9:13] == [100, 100, 100, 25]


def test_an_interrupted_continuation_keeps_the_earlier_fit(tmp_path, monkeypatch):
    first, path = to_counts(starts=8), tmp_path / "a.json"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        counting_runs(patch, stop=40)
        fitting.resume(first, out=path)
    opened = fitting.load(path, logistic)
    assert opened.unfinished and opened.loss == first.loss

    document = json.loads(path.read_text())
    for stage in document["unfinished"]["stages"].values():
        stage[1] = stage[1][::-1]  # a damaged stage is run again
    path.write_text(json.dumps(document))
    assert_same(fitting.resume(fitting.load(path, logistic), out=path), fitting.resume(first))


@pytest.mark.slow
def test_a_command_that_was_killed_continues(command):
    line = "fit kluane-lcg --target kluane --free all --starts 128 --json"
    process = subprocess.Popen([sys.executable, "-m", "popcycles", *line.split(), "--out=a.json"])
    while not Path("a.json").exists() and process.poll() is None:
        time.sleep(0.05)
    time.sleep(3)
    process.kill()
    assert process.wait() == -signal.SIGKILL and fitting.load("a.json").unfinished
    expected = command(line).stdout
    assert command("fit kluane-lcg --resume a.json --json").stdout == expected
    assert command(f"{line} --out a.json").stdout == expected
    assert not fitting.load("a.json").unfinished


def test_an_unfinished_fit_of_format_1_continues():
    opened = fitting.load(Path(__file__).parent / "formats" / "fit-1-unfinished.json")
    assert opened.unfinished
    assert fitting.resume(opened).free["theta"] == pytest.approx(-0.339263, abs=3e-5)


@pytest.mark.slow
def test_fits_on_a_cluster_survive_the_death_of_a_worker(client, monkeypatch, command):
    gather, calls = client.gather, []

    def with_a_death(running, **keywords):
        calls.append(len(running))
        if len(calls) == 5:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        return gather(running, **keywords)

    monkeypatch.setattr(client, "gather", with_a_death)
    there, here = to_probes(client=client), to_probes()
    assert len(calls) > 5 and calls[0] == 2
    assert_same(there, here)
    assert_same(to_counts(client=client), to_counts())
    before = len(calls)
    profile = fitting.profiles(there, ["r"], points=3, client=client)
    assert len(calls) > before and profile.equals(fitting.profiles(here, ["r"], points=3))

    line = "fit lemming-stoat --target greenland --free theta --probes period --json"
    found = json.loads(command(f"{line} --scheduler {client.scheduler.address}").stdout)
    local = fitting.fit(models.lemming_stoat, "greenland", free=["theta"], probes=["period"])
    assert found["free"] == local.free


@pytest.mark.slow
def test_a_fit_to_counts_on_both_back_ends():
    assert to_counts(backend="vmap").free == pytest.approx(to_counts().free, rel=1e-5)


@pytest.mark.parametrize("fit", [to_probes, to_counts])
def test_bad_places_are_refused_at_once(fit, tmp_path):
    for keywords, message in (
        ({"client": "here"}, "Client"),
        ({"backend": "kernal"}, "Did you mean"),
        ({"device": "tpu"}, "device"),
        ({"out": tmp_path / "absent" / "a.json"}, "no folder"),
    ):
        with pytest.raises(InputError, match=message):
            fit(**keywords)
