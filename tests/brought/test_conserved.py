"""Conserved totals, which an analysis must keep as they are at the start."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import assert_as_promised

import ensemble
from ensemble import AccuracyWarning, InputError, Model, stability


def plankton(t, y, past, p):
    uptake, grazing = y["N"] * y["P"] / (0.5 + y["N"]), p["g"] * y["P"] * y["Z"] / (1 + y["P"])
    plants, animals = uptake - grazing - 0.1 * y["P"], 0.7 * grazing - 0.2 * y["Z"]
    return {"P": plants, "N": -plants - animals, "Z": animals}


closed = Model(plankton, initial={"P": 0.3, "N": 1.6, "Z": 0.1}, params={"g": 0.6})


def test_closed_plankton_keeps_its_nitrogen():
    found = stability.equilibria(closed)
    assert found.conserved == "P + N + Z"
    assert list(found.stability) == ["stable", "unstable", "unstable"]
    np.testing.assert_allclose(found.P + found.N + found.Z, 2)
    first = found.isel(equilibrium=0)
    assert [first.P, first.N, first.Z] == pytest.approx([0.909, 0.276, 0.815], abs=5e-4)
    assert list(np.isfinite(found.roots).sum("root")) == [2, 2, 2]
    assert_as_promised(ensemble.measure(closed), P_mean=first.P, Z_mean=first.Z)


def test_its_hopf_point_and_the_cycle_beyond(tmp_path):
    diagram = stability.along(closed, "g", (0.3, 2))
    (hopf,) = (point for point in diagram.points if point.kind == "hopf")
    assert hopf.value == pytest.approx(0.894142, abs=1e-6) and diagram.conserved == ["P + N + Z"]
    ensemble.plot.save(ensemble.plot.branches(diagram), tmp_path / "a.png")

    # With N left out by hand, there is no total to keep.
    def reduced(t, y, past, p):
        rates = plankton(t, y | {"N": 2 - y["P"] - y["Z"]}, past, p)
        return {"P": rates["P"], "Z": rates["Z"]}

    by_hand = Model(reduced, initial={"P": 0.3, "Z": 0.1}, params={"g": 0.6})
    points = stability.along(by_hand, "g", (0.8, 1)).points
    same = next(point for point in points if abs(point.value - hopf.value) < 1e-6)
    assert (hopf.criticality, hopf.period) == (same.criticality, pytest.approx(same.period))
    ours, theirs = (ensemble.measure(model, {"g": 0.8945}) for model in (closed, by_hand))
    assert_as_promised(ours, period=theirs["period"], P_max=theirs["P_max"])


def test_a_running_mean_written_as_a_state():
    def rates(t, y, past, p):
        return {"n": p["r"] * y["n"] * (1 - y["W"]), "W": past["a"]["n"] - past["b"]["n"]}

    model = Model(
        rates,
        initial={"n": 0.5, "W": 0.5},
        params={"r": 1.9, "a": 0.5, "b": 1.5},
        delays=("a", "b"),
    )
    assert_as_promised(ensemble.measure(model), period=4.088654)
    diagram = stability.along(model, "r", (1, 3))
    (hopf,) = diagram.points
    assert (hopf.kind, hopf.criticality) == ("hopf", "supercritical")
    assert hopf.value == pytest.approx(1.744716, abs=1e-6)
    assert hopf.state == pytest.approx({"n": 1, "W": 1})
    assert diagram.conserved == ["W, with what is on its way through the delays"]
    # A start that is 0.2 above its own mean stays so.
    assert stability.equilibria(model, {"W_0": 0.7}).n[0] == pytest.approx(0.8)


def test_an_epidemic_whose_births_just_match_its_deaths(command):
    Path("sirs.py").write_text(
        """
import ensemble
def rates(t, y, past, p):
    total, caught = y["S"] + y["I"] + y["R"], p["beta"] * y["S"] * y["I"]
    return {
        "S": p["b"] * total - caught - p["mu"] * y["S"],
        "I": caught - (1 + p["mu"]) * y["I"],
        "R": y["I"] - p["mu"] * y["R"],
        "cases": caught,
    }
start = {"S": 990, "I": 10, "R": 0, "cases": 0}
model = ensemble.Model(rates, initial=start, params={"beta": 0.003, "b": 0.1, "mu": 0.1})
"""
    )
    done = command("stability sirs.py --json")
    found, well = json.loads(done.stdout), 1.1 / 0.003
    assert found["conserved"] == ["S + I + R"] and "conserve S + I + R" in done.stderr
    assert [x["stability"] for x in found["equilibria"]] == ["stable", "unstable"]
    expected = {"S": well, "I": (1000 - well) / 11, "R": (1000 - well) / 1.1, "cases": None}
    assert found["equilibria"][0]["state"] == pytest.approx(expected)
    (point,) = json.loads(command("stability sirs.py --along beta=0.0005:0.003 --json").stdout)[
        "points"
    ]
    assert (point["kind"], point["value"]) == ("loss", pytest.approx(0.0011))
    assert json.loads(command("stability sirs.py --set mu=0.2 --json").stdout)["conserved"] == []


def test_weights_that_depend_on_a_parameter():
    def batch(t, y, past, p):
        growth = y["cells"] * (y["sugar"] / (1 + y["sugar"]) - 0.5)
        return {"cells": growth, "sugar": -growth / p["y"]}

    model = Model(batch, initial={"cells": 0.1, "sugar": 5}, params={"y": 0.4})
    assert stability.equilibria(model).conserved == "cells + 0.4 sugar"
    found = stability.equilibria(model, design=ensemble.grid(y=[0.2, 0.4]))
    np.testing.assert_allclose(found.cells[:, 0], [0.9, 1.7])


def test_lines_of_equilibria_are_told_once():
    def sir(t, y, past, p):
        return {"S": -p["b"] * y["S"] * y["I"], "I": (p["b"] * y["S"] - 1) * y["I"]}

    model = Model(sir, initial={"S": 0.99, "I": 0.01}, params={"b": 2})
    with pytest.warns(AccuracyWarning, match="whole line") as caught:
        assert stability.equilibria(model).sizes["equilibrium"] <= 2
        stability.along(model, "b", (1, 3))
    assert len(caught) == 2

    def tangled(t, y, past, p):
        return {"n": y["n"] * (past["tau"]["n"] - y["n"])}

    with pytest.raises(InputError, match="depends on its whole path"):
        stability.equilibria(Model(tangled, initial={"n": 1}, params={"tau": 1}, delays="tau"))


def test_a_delay_that_varies_is_held_at_the_equilibrium():
    model = Model(
        lambda t, y, past, p: {"n": p["r"] * y["n"] * (1 - past["tau"]["n"])},
        initial={"n": 0.5},
        params={"r": 2},
        delays={"tau": lambda t, y, p: 0.8 + 0.8 * y["n"] / (1 + y["n"])},
    )
    (hopf,) = stability.along(model, "r", (1, 2)).points
    assert (hopf.value, hopf.criticality) == (pytest.approx(np.pi / 2.4), "unknown")
