"""The fast paths against the plain ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ensemble
from ensemble.backends import _compile, _elementary
from ensemble.definition._program import Program

SPECIAL = [0, 1, -1, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("name", "largest"),
    [("log", 30), ("exp", 1.9), ("expm1", 1.9), ("arctan", 30), ("sin", 3), ("cos", 3)],
)
def test_elementary_functions(name, largest, dtype):
    random = np.random.default_rng(0)
    sizes = np.append(10 ** random.uniform(-20, largest, 2000), random.uniform(0, 5, 2000))
    x = np.append(sizes * random.choice([-1, 1], 4000), SPECIAL).astype(dtype)
    ours, eps = getattr(_elementary, name), np.finfo(dtype).eps
    with jax.enable_x64(dtype == np.float64), np.errstate(all="ignore"):
        found, expected = _compile.compiled(ours, True)(x), getattr(np, name)(x.astype(float))
        np.testing.assert_allclose(
            found, expected, rtol=8 * eps, atol=eps * (name in ("sin", "cos"))
        )
        np.testing.assert_allclose(
            jax.grad(ours)(0.7), jax.grad(getattr(jnp, name))(0.7), rtol=1e-6
        )


def test_exponentials_at_the_ends_of_their_range(x64):
    x = np.array([-1e30, -750, -707.5, -600, 700, 709.7, 709.8, 1e30])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(_elementary.exp(x), np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(_elementary.expm1(x), np.expm1(x), rtol=1e-15)


def test_power(x64):
    x, y = np.meshgrid([0, 1e-9, 0.3, 1, 7, -2, np.inf], [0, 1, 2, 3, -1, 0.5, -0.3, 9.65])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(_elementary.power(x, y), x**y, rtol=1e-13)
    assert jax.grad(_elementary.power, (0, 1))(2.0, 3.0) == pytest.approx((12, 8 * np.log(2)))


def everything(p, x, y):
    pair, matrix = jnp.stack([x, y]), jnp.array([[1.0, 2.0], [3.0, 4.0]], x.dtype)
    unary = "abs ceil floor round sign exp expm1 log log1p sqrt square tanh arctan sin cos negative"
    return [getattr(jnp, name)(x) for name in unary.split()] + [
        *(x % y, x**y, x**3, x / y - p[0], jax.lax.rsqrt(x), jax.lax.clamp(x / 2, y, x)),
        *(jnp.maximum(x, y), jnp.minimum(x, y), jax.nn.sigmoid(x), jax.nn.softplus(x)),
        jnp.where(((x > y) | (x < 1) | (x == y)) & ~(y >= 2) & (y <= 5) & (x != 3), x, y),
        *(pair.sum(), pair.max(), pair.min(), (jnp.transpose(matrix * x) @ pair)[0]),
        jnp.concatenate([pair, jnp.arange(2) * x]).reshape(2, 2)[1, 1],
        jnp.unstack(jax.lax.stop_gradient(jnp.copy(pair)))[1],
        jax.grad(lambda z: z * z)(x),
        (jnp.full(2, x) * pair).sum(),
        jax.nn.relu(x - 1),
    ]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_compiler_settings_change_no_checked_primitive(dtype):
    x, y = np.random.default_rng(0).uniform(0.1, 4, (2, 64)).astype(dtype)
    scalar = jax.ShapeDtypeStruct((), dtype)
    with jax.enable_x64(dtype == np.float64):
        program = Program(everything, (scalar, scalar), params=[scalar])
        assert program.primitives == _compile.CHECKED
        fast = _compile.one_kernel(lambda x, y: program.bind(y[None])(x, y), True)
        plain = jax.vmap(lambda x, y: everything([y], x, y))(x, y)
        eps = np.finfo(dtype).eps
        np.testing.assert_allclose(
            _compile.compiled(fast, True)(x, y), plain, rtol=32 * eps, atol=32 * eps
        )


def test_a_model_with_other_primitives_takes_the_plain_path():
    model = ensemble.Model(
        lambda t, y, past, p: {"n": jnp.sort(jnp.arctan2(jnp.array([2.0, 1.0]), 1))[0] - y["n"]},
        initial={"n": 3},
    )
    assert not _compile.tunable(model)
    assert ensemble.measure(model)["n_mean"] == pytest.approx(np.pi / 4, rel=1e-5)


def test_cancelling_a_factor_gives_the_quotient(x64):
    def terms(p, x, y):
        return [
            sum([x * y / (x + p[0]), -(x**3) / p[0], jnp.square(x) / (x + p[0])]) - y * x,
            *(x, x * x, x + y, 1 - x, y / x, x**-2, x**0, jnp.exp(x) * y, p[0], (x * y) ** 2),
        ]

    x, y, p = np.random.default_rng(0).uniform(0.1, 4, (3, 16))
    scalar = jax.ShapeDtypeStruct((), float)
    program = Program(terms, (scalar, scalar), params=[scalar])
    expected = np.array(terms([p], x, y)) / x
    over = dict.fromkeys(range(len(expected)), program.inputs[0])
    np.testing.assert_allclose(program.bind(p[None])(x, y, over=over), expected, rtol=1e-12)
    # A division would give NaN here.
    np.testing.assert_allclose(program.bind(p[None])(0 * x, y, over=over)[0], y / p - y)
