"""Seeded random members, against SciPy and against diffrax."""

import numpy as np
import oracle
import pytest
from cases import assert_as_promised, hutchinson

import ensemble
from benchmarks import accuracy
from ensemble import models


@pytest.mark.parametrize(
    ("model", "solver", "members", "seed"),
    [(models.lemming_stoat, oracle.lemming_stoat, 8, 1), (models.kluane_lcg, oracle.kluane, 16, 2)],
)
def test_random_members_are_right_or_flagged(model, solver, members, seed):
    free = {"all": None} | ({"tau": (0.1, 0.5)} if model.delays else {"gamma": (0.1, 0.4)})
    result = ensemble.sweep(model, ensemble.sample(model, members, free, seed=seed), details=True)
    assert (result.regime == "cycle").sum() >= 3
    for member in range(members):
        row = result.isel(member=member)
        params = model.defaults | {name: float(value) for name, value in row.coords.items()}
        until = 1.5 * float(row.solver_duration) if row.regime == "cycle" else 3000
        solution = solver(params, until)
        if row.regime == "cycle":
            assert_as_promised(
                row, **oracle.last_cycle(solution, model.states, until, float(row.period))
            )
        else:
            assert row.regime == "steady"
            final = np.exp(solution[0](until))
            assert_as_promised(
                row, **{f"{s}_mean": x for s, x in zip(model.states, final, strict=True)}
            )


@pytest.mark.slow
def test_verify_agrees_with_a_sweep_and_catches_a_wrong_one():
    result = ensemble.sweep(hutchinson, ensemble.grid(r=[1, 2, 3], tau=[0, 0.9]), {"K": 3})
    check = ensemble.verify(hutchinson, result)
    assert (check.checked, check.agrees) == (6, True)
    assert 0 < check.largest < 1e-3
    result["period"][1, 1] *= 1.001
    check = ensemble.verify(hutchinson, result)
    assert (check.agrees, check.probe, check.params) == (False, "period", {"r": 2, "tau": 0.9})
    assert check.largest == pytest.approx(1e-3, rel=0.05)


def test_diffrax_agrees_across_seasons_and_pulses():
    fixed = ensemble.simulate(models.barrow, until=12)
    adaptive = ensemble.simulate(models.barrow, times=fixed.time, solver="adaptive")
    for state in models.barrow.states:
        np.testing.assert_allclose(fixed[state], adaptive[state], rtol=1e-4)


@pytest.mark.slow
def test_random_members_of_every_built_in_model():
    found = accuracy.audit(2, seed=1)
    assert found["checked"] >= 18
    assert found["broken"] == 0, found["worst"]
