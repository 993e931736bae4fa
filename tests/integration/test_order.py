"""The stepper's order under error control. `test_solve` measures it at fixed steps."""

import jax.numpy as jnp
import numpy as np
import pytest
from cases import signed

from ensemble import Model, Pulse
from ensemble.backends import Hardware, run_all
from ensemble.integration import Simulation, TrajectoryJob, padded_rows

TIMES = np.linspace(0.37, 20, 100)


def oscillator(tau):
    """x = cos t solves x' = a x + b x(t - tau), for the right a and b."""
    return signed(
        lambda t, y, past, p: {
            "x": y["x"] / jnp.tan(p["tau"]) - past["tau"]["x"] / jnp.sin(p["tau"])
        },
        1.0,
        {"tau": tau},
        history=lambda t, p: {"x": jnp.cos(t)},
    )


# It grows for 0.7 of each year, and is halved at 0.83.
harvested = Model(
    lambda t, y, past, p: {"n": 4 * p["summer"] * y["n"] * (1 - y["n"])},
    initial={"n": 0.1},
    seasons={"summer": (0, 0.7)},
    pulses=[Pulse(lambda t, y, p: {"n": y["n"] / 2}, at=0.83)],
)


def harvest(time):
    n = 0.1
    for year in range(int(time) + 1):
        n = 1 / (1 + (1 / n - 1) * np.exp(-4 * min(time - year, 0.7)))
        n /= 2 if time - year >= 0.83 else 1
    return n


def errors(model, exact, splits, longest=np.inf):
    """The largest error at each of `splits`."""
    each = np.ones(len(splits), np.int32)
    jobs = TrajectoryJob(
        *(np.outer(each, list(model.defaults.values())), longest * each, np.int32(splits)),
        *(10**6 * each, len(TIMES) * each, padded_rows(np.outer(each, TIMES)[..., None])),
    )
    found = run_all(Simulation(model, "auto", 2048), jobs, Hardware()).at_times(len(TIMES))
    return np.abs(found[..., 0] - exact).max(axis=1)


CASES = [(oscillator(2.0), np.cos(TIMES)), (harvested, [harvest(t) for t in TIMES])]


@pytest.mark.parametrize(("model", "exact"), CASES, ids=["delay", "seasons and a pulse"])
def test_the_order_is_five_and_the_error_follows_the_tolerance(model, exact):
    # Steps this short meet the tolerance with room to spare, so their length decides.
    coarse, fine = errors(model, exact, [1, 4], longest=0.05)
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(5, abs=0.4)
    # Twice the splits give a sixteenth of the tolerance.
    coarse, fine = errors(model, exact, [2, 16])
    assert np.log(coarse / fine) / np.log(8**4) == pytest.approx(1, abs=0.15)


def test_a_delay_far_shorter_than_the_steps():
    model = signed(lambda t, y, past, p: {"x": -past["tau"]["x"]}, 1.0, {"tau": 0.003})
    each = np.ones(1, np.int32)
    rows = padded_rows(np.array([[[3.0], [4.0]]]))
    jobs = TrajectoryJob(
        np.array([[0.003, 1]]), np.inf * each, 4 * each, 400 * each, 2 * each, rows
    )
    x = run_all(Simulation(model, "auto", 128), jobs, Hardware()).at_times(2).ravel()
    assert np.log(x[1] / x[0]) == pytest.approx(-1.003014, abs=1e-6)  # in 400 steps at most
