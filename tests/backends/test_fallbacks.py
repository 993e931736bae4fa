"""Work that leaves the kernel says why: in results, in the commands, and to the tests."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from cases import hutchinson
from kernel_calls import Call, job_of

import ensemble
from ensemble.backends import Hardware, Signature, _hardware, noting_fallbacks, run_all
from ensemble.backends.kernel import _rules, _writing, why_no_kernel, written
from ensemble.measurement import Lyapunov
from ensemble.sweeps import Workers

pytest_plugins = ["pytester"]

SORTING = """
import jax.numpy as jnp
import ensemble

def step(t, y, past, p):
    return {"n": (y["n"] + jnp.sort(jnp.array([2 * y["n"], p["a"], 0]))[1]) / 2}

model = ensemble.Model(step, initial={"n": 3}, params={"a": 1.0}, discrete=True)
"""
BECAUSE_OF_SORT = "The kernel cannot take this model, because it uses `sort`."


@pytest.fixture(scope="module")
def sorting():
    """A map that settles at its parameter `a`."""
    exec(SORTING, names := {})
    return names["model"]


@pytest.mark.falls_back("`sort`")
def test_the_result_tells_why(sorting, tmp_path):
    found = ensemble.sweep(sorting, {"a": [1, 2]})
    np.testing.assert_allclose(found.n_mean, [1, 2], rtol=1e-4)
    assert (found.backend, found.fallback) == ("vmap", BECAUSE_OF_SORT)
    assert ensemble.measure(sorting, details=True)["fallback"] == BECAUSE_OF_SORT
    assert ensemble.simulate(sorting, until=3).fallback == BECAUSE_OF_SORT
    for _ in ("filled", "read again"):
        stored = ensemble.sweep(sorting, {"a": [1, 2]}, store=tmp_path / "a.zarr")
        assert stored.fallback == BECAUSE_OF_SORT


def test_nothing_is_told_of_the_back_end_that_was_wanted(sorting):
    assert "fallback" not in ensemble.sweep(sorting, {"a": [1, 2]}, backend="vmap").attrs
    assert "fallback" not in ensemble.sweep(hutchinson, {"r": [2]}).attrs


@pytest.mark.falls_back("`sort`")
def test_the_commands_tell_why(sorting, command, monkeypatch):
    monkeypatch.setattr("popcycles.parsing.model_and_params", lambda *_: (sorting, {}))
    for line in ("sweep mine --vary a=1,2", "probe mine", "simulate mine --until 3"):
        assert BECAUSE_OF_SORT in command(line).stdout
        assert json.loads(command(f"{line} --json").stdout)["fallback"] == BECAUSE_OF_SORT
    assert BECAUSE_OF_SORT in command("sensitivity mine").stderr


@pytest.mark.falls_back("No exponents.")
def test_a_later_run_that_leaves_the_kernel_is_told_too(monkeypatch):
    def only_for_exponents(signature, for_gpu):
        return "No exponents." if isinstance(signature.member, Lyapunov) else None

    monkeypatch.setattr(_hardware, "why_no_kernel", only_for_exponents)
    found = ensemble.sweep(ensemble.models.ricker, {"r": [1.5]}, lyapunov=True)
    assert (found.backend, found.fallback) == ("kernel", "No exponents.")


@pytest.mark.falls_back("`sort`")
def test_the_reason_comes_back_from_a_cluster(client):
    def sort(row, hardware):
        return run_all(Call(jnp.sort), job_of([row]), hardware)

    client.upload_file(str(Path(__file__).with_name("kernel_calls.py")))
    with noting_fallbacks() as fallbacks:
        (found,) = Workers(client=client).each(sort, [np.array([[2.0, 1.0]])])
    assert (found.tolist(), fallbacks.text) == ([[1, 2]], BECAUSE_OF_SORT)


@pytest.mark.falls_back("failed to translate")
def test_a_fault_of_our_own_is_named_with_its_place(monkeypatch):
    def faulty(x):
        raise TypeError("a slip")

    monkeypatch.setitem(_rules.ELEMENTWISE, "neg", faulty)
    with noting_fallbacks() as fallbacks:
        found = run_all(Call(lambda x: -x), job_of([np.arange(3.0)]), Hardware())
    assert found.tolist() == [0, -1, -2]
    assert "TypeError('a slip') in test_fallbacks.py, line" in fallbacks.text


def test_wide_vectors_cost_no_model_its_kernel(vectors, monkeypatch):
    def look_up(row, place):
        return row[place]

    jobs = job_of([np.zeros((1, 100)), np.zeros(1, np.int32)])
    signature, size = Signature.of(Call(look_up), jobs), {}
    for vector in (32, 64):
        vectors(vector)
        module = written(signature, False)
        size[module.lanes] = _writing._MOST_INSTRUCTIONS - module.room
    assert size[4] < size[8]

    for vector in (32, 64):
        vectors(vector)
        monkeypatch.setattr(_writing, "_MOST_INSTRUCTIONS", size[4] + 1)
        assert written(signature, False).lanes == 4
        vectors(vector)
        monkeypatch.setattr(_writing, "_MOST_INSTRUCTIONS", size[4] - 1)
        assert "too large" in why_no_kernel(signature, False)


def test_an_unexpected_fallback_fails_a_test(pytester):
    pytester.makeconftest((Path(__file__).parents[1] / "conftest.py").read_text())
    pytester.makepyfile("""
        import pytest
        from ensemble.backends import Hardware

        @pytest.fixture(scope="module")
        def fallen():
            Hardware().without_kernel("It is odd.")

        @pytest.mark.falls_back("odd")
        def test_expected():
            Hardware().without_kernel("It is odd.")

        @pytest.mark.falls_back("large")
        def test_for_another_reason():
            Hardware().without_kernel("It is odd.")

        def test_unexpected():
            Hardware().without_kernel("It is odd.")

        def test_in_a_fixture(fallen):
            pass
    """)
    pytester.runpytest_subprocess().assert_outcomes(passed=1, failed=2, errors=1)
