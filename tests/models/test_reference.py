"""The published models against values from two independent solvers, with no step or duration."""

import numpy as np
import pytest
from cases import assert_as_promised

import ensemble
from ensemble import models

# model, parameters: period, rise, max, min, and the second state's max, min, lag
CYCLES = [
    ("lemming-stoat", {}, "4.40693 3.22404 4.51358 0.0184697 0.0197350 0.00181289 1.05954"),
    (
        "lemming-stoat",
        {"theta": -0.15},
        "5.52741 3.86607 9.02387 0.00995579 0.0292856 0.00125672 1.51514",
    ),
    (
        "lemming-stoat",
        {"theta": 0},
        "6.34567 4.17760 12.3432 0.00649934 0.0347403 0.000864194 1.98278",
    ),
    (
        "lemming-stoat",
        {"theta": 1},
        "9.63570 4.31962 16.8070 0.00220371 0.0538826 0.000161485 5.0089",
    ),
    (
        "lemming-stoat",
        {"tau": 0.2},
        "3.22994 2.41947 1.98305 0.0250272 0.0133632 0.00187957 0.670307",
    ),
    (
        "lemming-stoat",
        {"tau": 0.5},
        "11.3449 5.68046 12.7758 0.0214153 0.0174199 0.00160368 5.52977",
    ),
    (
        "lemming-stoat",
        {"tau": 0.7},
        "32.9865 7.78866 14.8947 0.0302860 0.0119829 0.00161469 24.9526",
    ),
    (
        "lemming-stoat",
        {"response": "II"},
        "5.95901 4.00632 9.96635 2.57194e-5 0.0284659 0.000905822 1.84101",
    ),
    ("lemming-stoat-ode", {}, "4.36214 3.58037 10.5477 0.00152516 0.0900640 0.000179095 0.51216"),
    ("hare-lynx", {}, "9.98410 6.45567 3.36966 0.00176957 0.0278535 0.00831465 3.35283"),
    ("moose-wolf", {}, "38.5405 31.7502 136.399 2.78722e-5 1.20640 0.00129130 6.47336"),
    ("moss-lemming", {}, "4.87126 2.83031 225.054 0.511253 1524.76 25.9648 3.99631"),
    ("kluane-basic", {}, "8.40183 5.23215 2.15841 0.207351 0.00752616 0.00131808 1.06670"),
]


@pytest.mark.parametrize(("name", "params", "row"), CYCLES)
def test_cycles(name, params, row):
    model = models.BUILT_IN[name]
    first, second = model.states
    names = ["period", "rise", f"{first}_max", f"{first}_min"]
    names += [f"{second}_{kind}" for kind in ("max", "min", "lag")]
    found = ensemble.measure(model, params)
    assert (found["regime"], found["repeat"]) == ("cycle", 1)
    assert_as_promised(found, **dict(zip(names, map(float, row.split()), strict=True)))


def test_lemming_stoat_from_no_delay_to_the_loss_of_the_stoats():
    found = ensemble.sweep(models.lemming_stoat, ensemble.grid(tau=[0, 0.1, 0.83, 0.8, 0.9]))
    assert list(found.regime) == ["steady", "steady", "steady", "cycle", "extinct"]
    for kind in ("max", "min", "mean"):
        np.testing.assert_allclose(
            found[f"lemming_{kind}"][[0, 1, 2, 4]], [0.113550, 0.130804, 9.04162, 17], rtol=1e-5
        )
        np.testing.assert_allclose(
            found[f"stoat_{kind}"][[0, 1, 2, 4]], [0.00282345, 0.00274728, 0.00755940, 0], rtol=1e-5
        )
    assert_as_promised(found.sel(tau=0.8), period=137.14)
    assert np.isnan(found.period[[0, 1, 2, 4]]).all()


def test_a_straight_line_response_gives_no_cycle():
    assert ensemble.measure(models.lemming_stoat, {"response": "I"})["regime"] == "steady"


def kluane_set(alphas, mus, rates, ratios):
    return {
        f"{trait}_{predator}": value
        for trait, values in zip(
            ("alpha", "mu", "s", "q"), (alphas, mus, rates, ratios), strict=True
        )
        for predator, value in zip(("lynx", "coyote", "owl"), values, strict=True)
    }


@pytest.mark.parametrize(
    ("params", "hares", "predators"),
    [
        (
            {},
            (10.7209, 3.02013, 0.0975483),
            "30.875 1.9394 1.6489 14.060 1.4921 2.2935 99.115 19.463 2.7780",
        ),
        (
            kluane_set((400, 800, 70), (0.3, 0.4, 0.1), (1, 0.6, 0.5), (500, 1100, 100)),
            (9.60713, 2.40807, 0.130454),
            "37.857 3.3881 1.1956 12.354 1.8303 1.7813 117.92 21.582 1.9599",
        ),
        (
            kluane_set((505, 550, 70), (0.3, 0.4, 0.15), (0.9, 0.6, 0.35), (700, 500, 150)),
            (9.66942, 2.23298, 0.175082),
            "24.893 3.2207 1.2401 27.723 5.1217 1.6763 65.291 20.607 2.1271",
        ),
    ],
)
def test_kluane_with_three_predators(params, hares, predators):
    found = ensemble.measure(models.kluane_lcg, params)
    assert_as_promised(found, period=hares[0], hare_max=hares[1], hare_min=hares[2])
    values = np.array(predators.split(), float).reshape(3, 3) * [1e-4, 1e-4, 1]
    for name, row in zip(("lynx", "coyote", "owl"), values, strict=True):
        assert_as_promised(
            found, **{f"{name}_{k}": v for k, v in zip(("max", "min", "lag"), row, strict=True)}
        )


def test_kluane_with_two_predators():
    steady, cycling = ensemble.measure(models.kluane_lc), ensemble.measure(models.kluane_lg)
    assert steady["regime"] == "steady"
    assert_as_promised(steady, hare_mean=1.62256)
    assert_as_promised(cycling, period=12.240, hare_min=0.164457, hare_max=3.28283)


@pytest.mark.parametrize(
    ("model", "start", "period", "repeat", "low", "high"),
    [
        (models.moss_lemming_seasonal, 10, 5, 1, 0.3634, 256.9),
        (models.moss_lemming_seasonal, 5, 4.5, 2, 0.72765, 219.97),
        (models.moss_lemming_smooth, 10, 5, 1, 0.3617, 259.5),
    ],
)
def test_seasonal_moss_locks_to_the_year(model, start, period, repeat, low, high):
    found = ensemble.measure(model, {"lemming_0": start})
    assert (found["regime"], found["repeat"]) == ("cycle", repeat)
    assert_as_promised(found, period=period, lemming_min=low, lemming_max=high)


def test_barrow_is_irregular():
    found = ensemble.measure(models.barrow)
    assert found["regime"] == "irregular"
    # Statistics of a chaotic run: the reference's spread over starts, doubled about its centre.
    assert 5.43 < found["period"] < 5.63
    assert 2.62 < found["amplitude"] < 2.78
    assert np.isnan(found["repeat"])
