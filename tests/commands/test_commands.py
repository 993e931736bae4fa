import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

OWN = """
import ensemble
print("loading")
def growth(t, y, past, p):
    return {"n": p["r"] * y["n"] * (1 - past["tau"]["n"] / p["K"])}
own = ensemble.Model(growth, initial={"n": 0.5}, params={"r": 2, "K": 1, "tau": 1}, delays=["tau"])
"""


def test_models(command):
    assert "moose-wolf" in command("models").stdout
    assert "lemmings' carrying capacity" in command("models lemming-stoat").stdout
    about = json.loads(command("models food-chain --set species=2 --json").stdout)
    assert about["states"] == ["n_1", "n_2"]


def test_probe(command):
    found = json.loads(command("probe lemming-stoat --set tau=0.1 --json --plot a.png").stdout)
    assert (found["regime"], found["period"]) == ("steady", None)
    assert found["lemming_max"] == pytest.approx(0.130804, rel=1e-5)
    assert Path("a.png").exists()


def test_simulate(command):
    assert command("simulate lemming-stoat --until 1.005 --step 0.01 --out a.csv").returncode == 0
    table = pd.read_csv("a.csv")
    assert list(table) == ["time", "lemming", "stoat"]
    assert list(table.time.iloc[[0, 3, -1]]) == [0, 0.03, 1.005]


@pytest.mark.slow
def test_a_users_model_from_a_sweep_to_a_fit(command):
    Path("own.py").write_text(OWN)
    done = command(
        "sweep own.py:own --vary r=1:2:2 --vary K=1:100:3:log --out a.csv --verify --json"
    )
    summary = json.loads(done.stdout)
    assert summary["regimes"] == {"cycle": 3, "steady": 3}
    assert summary["verify"]["agrees"]
    assert list(pd.read_csv("a.csv").n_max[3:]) == pytest.approx(
        [2.901815, 29.01815, 290.1815], rel=1e-3
    )
    Path("t.toml").write_text("[probes]\nn_mean = [2, 4]")
    found = json.loads(command("fit own.py --target t.toml --free K=1:9 --json").stdout)
    assert (found["params"]["K"], found["matched"]) == (pytest.approx(3, rel=1e-4), 1)


def test_a_mistake_in_a_users_file_is_shown_at_its_line(command):
    Path("own.py").write_text(OWN.replace('y["n"]', 'y["m"]'))
    done = command("probe own.py:own")
    assert done.returncode == 2
    assert "own.py:5\n" in done.stderr


@pytest.mark.slow
@pytest.mark.lowest
def test_demo(command):
    summary = json.loads(command("demo --json").stdout)
    assert summary["members"] == 10_000
    assert "failed" not in summary["regimes"]
    fits = summary["fits"]
    assert [(fit["matched"], fit["total"]) for fit in fits.values()] == [(1, 1), (1, 1), (12, 12)]
    thetas = [fits[name]["theta"] for name in ("greenland", "kluane")]
    assert thetas == pytest.approx([-0.339263, -0.098709], abs=3e-5)
    assert len(list(Path("popcycles-demo").glob("*.png"))) == 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("probe leming-stoat", "Did you mean 'lemming-stoat'"),
        ("probe lemming-stoat --set thta=1", "Did you mean 'theta'"),
        ("probe lemming-stoat --set tau=-1", "cannot be negative"),
        ("probe lemming-stoat --set tau=nan", "must be finite"),
        ("probe lemming-stoat --set tau=soon", "must be a number"),
        ("probe lemming-stoat --set tau", "NAME=VALUE"),
        ("probe lemming-stoat --set response=IV", "I, II, III"),
        ("probe lemming-stoat --plot a.txt", "must end in"),
        ("probe absent.py:model", "no file"),
        ("simulate lemming-stoat --until 0", "above 0"),
        ("sweep lemming-stoat --vary tau=0.5:0.1:5", "reversed"),
        ("sweep lemming-stoat --vary tau=0.1:0.5:0", "whole number"),
        ("sweep lemming-stoat --vary tau=0.1:0.5", "NAME=LO:HI:N"),
        ("sweep lemming-stoat --vary tau=0:1:5 --vary tau=0:1:5", "twice"),
        ("sweep lemming-stoat --vary tau=0:1:1e6 --vary b=1:2:1e6", "the limit is"),
        ("sweep lemming-stoat --vary tau=0:1:5 --out absent/a.csv", "no folder"),
        ("fit lemming-stoat --target greenlnd --free theta", "Did you mean 'greenland'"),
        ("fit lemming-stoat --target greenland --free theta=1:0", "reversed"),
        (
            "fit lemming-stoat --target greenland --free theta --probes perod",
            "Did you mean 'period'",
        ),
    ],
)
def test_bad_input_exits_with_a_short_message(command, line, message):
    done = command(line)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(Path().iterdir())


def test_a_users_files_do_not_stand_in_for_our_packages(tmp_path):
    for name in ("ensemble", "fitting"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong one')")
    (tmp_path / "t.csv").write_text("r\n2\n3\n")
    (tmp_path / "m.py").write_text((Path(__file__).parents[1] / "cases.py").read_text())
    line = [sys.executable, "-m", "popcycles", "sweep", "m.py:hutchinson", "--table", "t.csv"]
    assert "2 cycle" in subprocess.check_output(line, cwd=tmp_path, text=True)
