"""The memory of `solve` when its times are traced, and the most steps that a call may take."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ensemble import InputError, Model, simulate, solve

DECAY = Model(lambda t, y, past, p: {"n": -p["k"] * y["n"]}, initial={"n": 1.0}, params={"k": 0.02})


def test_times_made_inside_jit_need_little_memory_in_reverse_mode(x64):
    times, rates = np.arange(1.0, 101), np.linspace(0.01, 0.03, 64)

    def loss(rate):
        return solve(DECAY, {"k": rate}, jnp.array(times), step=0.1)["n"].mean()

    compiled = jax.jit(jax.vmap(jax.grad(loss))).lower(rates).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < len(rates) * 200_000
    slopes = (-times * np.exp(-np.outer(rates, times))).mean(axis=1)
    np.testing.assert_allclose(compiled(rates), slopes, rtol=1e-6)


def test_the_limits_on_fixed_steps_are_those_of_the_manual():
    """`simulate` has half of `solve`'s, since it checks each run with half the step."""
    with pytest.raises(InputError, match=f"the limit is {2**24:,}"):
        simulate(DECAY, until=2**24 + 1, every=2**20, step=1)
    with pytest.raises(InputError, match=f"the limit is {2**25:,}"):
        solve(DECAY, {}, [2**25 + 1], step=1)
