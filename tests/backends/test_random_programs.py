"""Seeded random functions, with branches and loops inside each other, beside `jax.jit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from kernel_calls import assert_same

WIDTH = 3

# Each keeps its result near 1 in size, so that rounding is not amplified.
PLAIN = [
    lambda a, b: (a + b) / 2,
    lambda a, b: jnp.tanh(a * b - 0.3),
    lambda a, b: jnp.where(a > b + 0.01, jnp.sin(a), jnp.exp(-b * b)),
    lambda a, b: jnp.maximum(a, b[::-1]) / (1 + abs(a)),
    lambda a, b: jnp.roll(a, 1) * jnp.cos(b.sum()),
    lambda a, b: jnp.arctan(jnp.outer(a, b) @ b),
    lambda a, b: jnp.log1p(jnp.cumsum(a * a)) - abs(b) ** 1.5 / 2,
    lambda a, b: a.at[place(b[0], 5) - 1].set(b[1]),
    lambda a, b: a[place(b, 7) - 2],
    lambda a, b: jax.nn.softmax(a) - jax.nn.relu(b) / 2,
    lambda a, b: jax.jvp(lambda x: jnp.sin(x * b), (a,), (b,))[1] / 2,
]


def place(x, count):
    return (abs(jnp.sin(7.3 * x + 0.4)) * count * 0.999).astype(np.int32)


def branch(random, depth):
    options = [program(random, depth, 2) for _ in range(random.integers(1, 3))]
    options.insert(random.integers(2), lambda a, b: b)
    return lambda a, b: lax.switch(place(a[0], 5) - 1, options, a, b)


def until(random, depth):
    body = program(random, depth, 2)

    def run(a, b):
        turn = lambda carry: (carry[0] - 1, body(carry[1], b))  # noqa: E731
        return lax.while_loop(lambda carry: carry[0] > 0, turn, (place(b[1], 4), a))[1]

    return run


def scan(random, depth):
    body, reverse = program(random, depth, 2), bool(random.integers(2))
    rows = random.normal(size=(random.integers(1, 5), WIDTH)) / 2
    constant = random.integers(2)

    def run(a, b):
        last, each = lax.scan(
            lambda x, row: (body(x, row), x[0]), a, rows if constant else rows * b, reverse=reverse
        )
        return (last + each.mean()) / 2

    return run


def ring(random, depth):
    """A long array that a loop updates in place, as the delay buffer is."""
    body = program(random, depth, 1)

    def run(a, b):
        def turn(i, carry):
            x, rows = carry
            x = body(x, rows[place(x[0], 6) * 13])
            return x, rows.at[place(b[0] + i, 6) * 13].set(x)

        x, rows = lax.fori_loop(0, 4, turn, (a, jnp.zeros((70, WIDTH))))
        return (x + rows[place(a[1], 6) * 13]) / 2

    return run


def batch(random, depth):
    body = random.choice([branch, until, scan])(random, 0)
    return lambda a, b: jax.vmap(body)(jnp.stack([a, -b]), jnp.stack([b, a])).mean(axis=0)


def program(random, depth, length):
    """A function of two vectors, which may nest `depth` levels of control flow."""
    steps = []
    for i in range(length):
        nested = depth > 0 and random.random() < 0.5
        kind = random.choice([branch, until, scan, ring, batch])
        operation = kind(random, depth - 1) if nested else PLAIN[random.integers(len(PLAIN))]
        steps.append((operation, random.integers(i + 1)))

    def run(a, b):
        values = [b, a]
        for operation, other in steps:
            values.append(operation(values[-1], values[other]))
        return values[-1]

    return run


@pytest.mark.parametrize("seed", range(16))
def test_a_random_program(seed):
    random = np.random.default_rng(seed)
    assert_same(program(random, 2, 6), *random.normal(size=(2, 37, WIDTH)), rtol=1e-9, atol=1e-11)
