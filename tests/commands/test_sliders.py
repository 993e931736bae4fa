"""`explore`, through its widgets."""

import sys

import numpy as np
import pytest

import popcycles as pc
from ensemble.backends import _pool


def test_a_slider_moves_the_picture_and_the_probes_without_compiling():
    explorer = pc.explore(pc.models.lemming_stoat)
    image, table = explorer.widget.children[0], explorer.widget.children[1].children[1]
    before, kernels = image.value, _pool._kernel.cache_info().misses
    explorer.sliders["theta"].value = -0.3393
    assert explorer.params["theta"] == -0.3393
    assert explorer.probes["period"] == pytest.approx(4, abs=1e-3)
    assert image.value != before and "3.5 to 4.5" in table.value and "hit" in table.value
    for slider in explorer.sliders["tau"], explorer.sliders["K"]:
        for value in np.linspace(slider.min, slider.max, 5):
            slider.value = value
    assert _pool._kernel.cache_info().misses == kernels


def test_a_users_model_and_a_value_that_cannot_be():
    model = pc.Model(
        lambda t, y, past, p: {"n": y["n"] * (1 - y["n"] / p["K"])},
        initial={"n": 0.1},
        params={"K": 2.0},
        time_unit="$a^$",
    )
    target = pc.Target({"n_max": (1, 3)}, name="<b>mine")
    explorer = pc.explore(model, target, free=["K"])
    image, table = explorer.widget.children[0], explorer.widget.children[1].children[1]
    assert explorer.probes["n_max"] == pytest.approx(2) and "&lt;b&gt;mine" in table.value
    (until := explorer.widget.children[1].children[0].children[-1]).value = -5
    assert image.layout.visibility == "hidden" and "until" in table.value
    until.value = 5
    assert image.layout.visibility == "visible"


def test_the_delay_of_a_map_is_whole():
    explorer = pc.explore(pc.models.ricker, params={"r": 0.8})
    explorer.sliders["tau"].value = 2
    assert explorer.probes["n_min"] < 1 < explorer.probes["n_max"]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(pc.InputError, match=r"pip install .*\[notebook\]"):
        pc.explore(pc.models.ricker)
