"""Seeded random formulas: whatever is proved of one must hold wherever it is worked out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ensemble import Model
from ensemble.definition import Functions, trace_functions
from ensemble.definition._limits import near_zero

MIXING = np.array([[0, 1, 0], [0.5, 0, 0.5], [0, 0, 2.0]])
ONE = [
    *(jnp.abs, jnp.tanh, jnp.sin, jnp.cos, jnp.square, jnp.negative, jnp.floor, jnp.sign),
    lambda x: jnp.sqrt(jnp.abs(x)),
    lambda x: 1 - jnp.exp(-x),
    lambda x: x / (1 + x**2),
    lambda x: jnp.log1p(jnp.abs(x)),
    lambda x: jnp.roll(x, 1),
    lambda x: MIXING @ x,
    lambda x: x.at[1].add(x[0]),
    lambda x: x.at[jnp.array([0, 0])].add(x[1:]),
    lambda x: x.at[2].set(1),
    lambda x: jnp.cumsum(x),
    lambda x: x.sum() + 0 * x,
    lambda x: jnp.array([0, 0, 3.0])[x.astype(int) % 3],
    lambda x: jnp.clip(x, 0, 1),
]
TWO = [
    *(jnp.add, jnp.subtract, jnp.multiply, jnp.multiply, jnp.multiply, jnp.divide),
    *(jnp.maximum, jnp.minimum),
    lambda x, y: jnp.where(x > 0.5, y, 0),
    lambda x, y: jnp.where(x == 0, y, x),
    lambda x, y: lax.switch(x[0].astype(int), [lambda: x, lambda: 0 * x, lambda: y]),
]


def formula(random, depth):
    if depth == 0:
        leaves = ["n", "n", "n", "p", "t", "one"]
        name = leaves[random.integers(len(leaves))]
        return lambda values: values[name]
    if random.random() < 0.45:
        function, inner = ONE[random.integers(len(ONE))], formula(random, depth - 1)
        return lambda values: function(inner(values))
    function = TWO[random.integers(len(TWO))]
    left, right = formula(random, depth - 1), formula(random, random.integers(depth))
    return lambda values: function(left(values), right(values))


def test_a_rate_that_is_proved_to_vanish_does(x64):
    random, proved, states = np.random.default_rng(0), 0, np.arange(12) % 3
    for _ in range(40):
        rate = formula(random, 3)

        def rates(t, y, past, p, rate=rate):
            ones = jnp.ones(3)
            return {"n": rate({"n": y["n"], "p": p["a"] * ones, "t": t * ones, "one": ones})}

        model = Model(rates, initial={"n": np.ones(3)}, params={"a": 0.5})

        def work_out(state, a, t, n, model=model):
            is_zero = jnp.arange(3) == state
            carried = Functions(model, jnp.array([a, 1, 1, 1])).stay_zero(is_zero, t)
            found = [
                model.rates(t, {"n": jnp.where(is_zero, x, n)}, {}, {"a": a}) for x in (0, 1e-120)
            ]
            return carried[state], found[0]["n"][state], found[1]["n"][state]

        points = (3 * random.normal(size=12), 5 * random.random(12), 4 * random.random((12, 3)))
        carried, at_zero, near = map(np.asarray, jax.jit(jax.vmap(work_out))(states, *points))
        limits = near_zero(model, trace_functions(model, np.dtype(float)))
        vanishes, never_empties = limits.vanishes[states], limits.never_empties[states]
        assert not (np.abs(at_zero[vanishes | carried]) > 0).any()
        assert not (np.abs(near[vanishes]) > 1e-12).any()
        assert not (near[never_empties] < -1e-105).any()
        proved += vanishes.sum()
    assert proved > 50
