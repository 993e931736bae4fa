"""Each of the kernel's rules, at its edge values, beside `jax.jit`."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend import core
from jax.extend.random import threefry_2x32
from kernel_calls import assert_same, on_kernel

from ensemble.backends.kernel import Unsupported, _rules

EDGES = [0.0, -0.0, 1, -1, 0.5, -0.5, 1.5, 2, -2, 2.5, -3, 0.3, 7.1, 1e-9, -1e-9, 1e9, -1e20]
EDGES += [np.inf, -np.inf, np.nan]
UNARY = """abs acos asin atan ceil cos cosh exp exp2 expm1 floor is_finite log log1p logistic neg
round rsqrt sign sin sinh sqrt square tan tanh""".split()
COMPARISONS = "eq ne lt le gt ge max min add sub mul div rem".split()


def pairs(values, dtype):
    return np.array(list(itertools.product(values, repeat=2)), dtype).T


def on_reals(x, y):
    found = {name: getattr(lax, name)(x) for name in UNARY}
    found |= {name: getattr(lax, name)(x, y) for name in [*COMPARISONS, "pow", "atan2"]}
    found |= {f"x**{n}": x**n for n in (0, 1, 2, 5, -1, -2)}
    found |= {f"x**{n:.1f}": lax.pow(x, x.dtype.type(n)) for n in (0, 3, 0.5)}
    found |= {t: x.astype(t) for t in ("bool", "int32", "int64", "uint8", "float32", "float64")}
    return found | {
        "log2": jnp.log2(x),
        "polynomial": jnp.polyval(abs(jnp.stack([y, 3 * y, x])), abs(x)),
        "slope of tanh": jax.grad(jnp.tanh)(jnp.clip(x, -1, 1)),
        "slope of asin": jax.grad(jnp.arcsin)(x),
        "to even": jnp.round(x),
        "clamp": lax.clamp(x, y, jnp.ones_like(x)),
        "bits": lax.bitcast_convert_type(jnp.nan_to_num(x), f"i{x.dtype.itemsize}"),
        "add_any": jax.grad(lambda z: z * y + z)(x),
        "sorted": [
            jnp.searchsorted(x[None], y, side, method="compare_all") for side in ("left", "right")
        ],
        "with a constant": [jnp.maximum(x, 0.3), jnp.minimum(0.3, x), x * 1 + 0, 0 - x],
    }


def on_integers(x, y):
    shifts = ["shift_left", "shift_right_logical", "shift_right_arithmetic"]
    logic = ["bitwise_and", "bitwise_or", "bitwise_xor"]
    found = {name: getattr(lax, name)(x, y) for name in [*COMPARISONS, *shifts, *logic]}
    found |= {t: x.astype(t) for t in ("bool", "int8", "uint16", "int64", "float32", "float64")}
    a, b = x > 0, y > 0
    return found | {
        "unary": [~x, -x, abs(x), jnp.sign(x), x**3, lax.population_count(x)],
        "logic": [a & b, a | b, a ^ b, ~a, a == b, a != b, a < b, jnp.maximum(a, b), a * 1.0],
        "select": lax.select_n((x & 1).astype("i4") + (y & 1).astype("i4"), x, y, ~x),
    }


def on_booleans(a, b):
    """Every operation that JAX allows on vectors of them."""
    both, places, rows = jnp.stack([a, b]), b.astype(int), jnp.tile(a, 30)
    pairwise = "eq ne lt le gt ge max min bitwise_and bitwise_or bitwise_xor".split()
    reductions = [jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.all, jnp.any, jnp.argmax, jnp.argmin]
    return {name: getattr(lax, name)(a, b) for name in pairwise} | {
        "arithmetic": [a + b, a * b, a**b, ~a, abs(a), jnp.diff(a), jnp.where(a, b, ~b)],
        "products": [a @ b, both @ both.T, jnp.outer(a, b), a @ np.array([True, True, False])],
        "counted products": [lax.dot(a, b, preferred_element_type=t) for t in ("i1", "i4", "f4")],
        "reduced": [f(both, axis) for f in reductions for axis in (0, 1)],
        "in their own type": [f(a, dtype=bool) for f in (jnp.sum, jnp.prod, jnp.cumsum)],
        "of nothing": [a[:0].all(), a[:0].any(), lax.reduce_max(a[:0], (0,))],
        "read": [a[places], a.at[b.sum()].get(mode="fill"), jnp.searchsorted(a, b)],
        "written": [a.at[places].max(b), a.at[places].min(b), a.at[places[0]].set(b[1])],
        "in memory": rows.at[20 * b.sum()].set(b[1]),
        "padded": lax.pad(a, b[0], [(1, 1, 1)]),
    }


def on_arrays(x, m):
    both = jnp.stack([x, m[0]])
    reductions = [jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin]
    running = [lax.cumsum, lax.cumprod, lax.cummax, lax.cummin]
    return {
        "shapes": [
            m.T,
            m.reshape(4, 3),
            lax.reshape(m, (2, 6), (1, 0)),
            m[::-1, 1::2],
            m[:1].squeeze(),
        ],
        "joined": [both, jnp.concatenate([m, both]), jnp.tile(m, (2, 1, 2)), jnp.copy(x)],
        "parted": [*jnp.unstack(m, axis=1), *jnp.split(m, [1], axis=1), lax.stop_gradient(x)],
        "spread": [
            jnp.broadcast_to(x, (2, 3, 4)),
            m * x,
            m * x[0],
            jnp.eye(3),
            jnp.empty(2).shape[0] * x,
        ],
        "padded": lax.pad(m, x[0], [(1, 2, 1), (-1, 1, 0)]),
        "reduced": [f(m, axis) for f in reductions for axis in (0, 1)],
        "tested": [(m > 0).all(0), (m > 0).any(1), (m > 0).sum(), (m > 0).max()],
        "of nothing": [x[:0].sum(), x[:0].prod(), x[:0].max(initial=0), (x[:0] > 0).all()],
        "running": [f(m, 1, reverse) for f in running for reverse in (False, True)],
        "products": [m @ x, x @ x, m.T @ m, jnp.einsum("ij,ij->i", m, m), jnp.outer(x, x)],
    }


def on_places(x, i, j):
    """`i` and `j` stray beyond the array at both ends."""
    some, table = jnp.stack([i, j]), np.arange(300.0).reshape(100, 3)
    at = x.at[some]
    return {
        "windows": [
            lax.dynamic_slice(x, (i, j), (2, 2)),
            lax.dynamic_update_slice(x, -x[:2, :2], (i, j)),
        ],
        "read": [x[i], x[:, j], x[some], x[some, some], at.get(mode="fill", fill_value=7)],
        "in batches": jax.vmap(lambda row, k: row[k])(x[:2], some),
        "written": [x.at[i].set(1), x.at[i, j].set(2), x.at[:, j].set(3, mode="clip")],
        "combined": [at.add(1), at.mul(2), at.max(0.5), at.min(0.5)],
        "constants": [
            jnp.asarray(table)[30 * i],
            jnp.interp(x[0, 0], table[:, 0] / 200, table[:, 1]),
        ],
    }


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rules_for_real_numbers(dtype):
    # XLA's own `exp2` is right to only some tens of units in the last place.
    assert_same(
        on_reals, *pairs(EDGES, dtype), rtol=50 * np.finfo(dtype).eps, atol=np.finfo(dtype).tiny
    )


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.uint32, np.int8])
def test_rules_for_whole_numbers(dtype):
    ends = np.iinfo(dtype)
    values = [x for x in (0, 1, -1, 2, -7, 7, 8, 31, 32, 64, ends.min, ends.max) if x >= ends.min]
    assert_same(on_integers, *pairs(values, dtype), rtol=0)


def test_rules_for_booleans():
    every = np.array(list(itertools.product([False, True], repeat=6)))
    assert_same(on_booleans, every[:, :3], every[:, 3:], rtol=0)


def test_rules_for_arrays():
    random = np.random.default_rng(0)
    x, m = random.normal(size=(40, 4)), random.normal(size=(40, 3, 4))
    m[20:] = random.choice([0, 1, -1, np.inf, -np.inf, np.nan], m[20:].shape)
    assert_same(on_arrays, x, m, atol=1e-14)


@pytest.mark.parametrize("rows", [3, 70])  # the longer lies in memory
def test_indices_are_clamped_as_jax_clamps_them(rows):
    i, j = pairs([-(2**31), -rows - 1, -1, 0, 1, 2, 3, rows - 1, rows, 2**31 - 1], np.int32)
    assert_same(on_places, np.random.default_rng(0).random((len(i), rows, 3)), i, j)


def test_no_rule_is_left_out(x64):
    def names(jaxpr):
        for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
            yield equation.primitive.name
            for inner in core.jaxprs_in_params(equation.params):
                yield from names(inner)

    cases = [(on_reals, 1.0, 1.0), (on_integers, 1, 1), (on_arrays, np.ones(4), np.ones((3, 4)))]
    cases += [(on_places, np.ones((3, 3)), 1, 1), (on_keys, np.ones(2, np.uint32), 1.0)]
    used = {name for f, *arguments in cases for name in names(jax.make_jaxpr(f)(*arguments))}
    rules = {*_rules.ELEMENTWISE, *_rules.WITH_PARAMETERS, *_rules.ARRAY, *_rules.WITH_CODE}
    in_some_releases = {"empty", "lt_to", "le_to"}
    in_later_releases = {"log2", "one_minus_square", "polynomial"}
    unknown = {name for name in in_later_releases if not hasattr(lax, f"{name}_p")}
    assert rules - used <= in_some_releases | unknown


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_elementary_functions_over_their_whole_range(dtype):
    """Against NumPy, because XLA takes subnormal numbers for 0."""
    about, random = np.finfo(dtype), np.random.default_rng(0)
    ends = np.log([about.smallest_subnormal, about.max], dtype=np.longdouble)
    sizes = [np.exp(np.linspace(*ends, 3000))[:-1], random.uniform(0, 5, 2000)]
    sizes += [random.uniform(0, -ends[0] + 2, 2000), np.arange(400) * np.pi / 2, [about.max]]
    x = np.concatenate(sizes).astype(dtype)
    x = np.concatenate([x, -x])
    names = "exp expm1 log log2 log1p sin cos tan arctan arcsin arccos sinh cosh tanh".split()
    found = on_kernel(lambda x: {name: getattr(jnp, name)(x) for name in names}, x)
    with np.errstate(all="ignore"):
        for name in names:
            expected = getattr(np, name)(x.astype(np.longdouble)).astype(dtype)
            slack = {"rtol": 4 * about.eps, "atol": 2 * about.smallest_subnormal}
            np.testing.assert_allclose(found[name], expected, **slack, err_msg=name)


def test_powers_over_their_whole_range():
    random = np.random.default_rng(0)
    x = 10 ** random.uniform(-320, 308, 4000)
    x[::2] = random.uniform(0, 3, 2000)
    y = random.uniform(-750, 715, 4000) * random.choice([1, 1e-2, 1e-5], 4000) / np.log(x)
    with np.errstate(all="ignore"):
        expected = x**y
        allowed = (2 * np.abs(y * np.log(x)) + 4) * np.finfo(float).eps * expected + 1e-323
        found = on_kernel(jnp.power, x, y)
        assert ((found == expected) | (np.abs(found - expected) <= allowed)).all()


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.sort(x), "`sort`"),
        (lambda x: lax.dot(x, x, preferred_element_type=int), "product of float64 as int64"),
        (lambda x: jnp.abs(x * 1j), "complex"),
        (lambda x: jnp.sin(jnp.outer(jnp.tile(x, 500), jnp.arange(900.0))), "too large"),
        (
            lambda x: (lambda a: a.at[x[1].astype(int)].set(1)[3] + a[5])(
                jnp.zeros(99).at[x[0].astype(int)].set(2)
            ),
            "again after updating",
        ),
    ],
)
def test_what_it_cannot_compile_is_refused(function, reason):
    with pytest.raises(Unsupported, match=reason):
        on_kernel(function, np.ones((1, 2)))


def on_keys(words, x):
    key = jax.random.wrap_key_data(words)
    keys = jax.random.split(jax.random.fold_in(key, 7), 3)
    return {
        "keys": jax.random.key_data(keys),
        "hashed": threefry_2x32(words, words[::-1]),
        "bits": [jax.random.bits(keys[0], (2, 2), kind) for kind in ("u1", "u4", "u8")],
        "normal": jax.random.normal(jax.random.clone(keys[1]), (3,)),
        "special": [lax.erf_inv(x / 9.9000001), lax.lgamma(x), lax.lgamma(x**3)],
    }


def test_random_draws_are_jax_s_own():
    words = np.random.default_rng(0).integers(0, 2**32, (200, 2), np.uint32)
    assert_same(on_keys, words, np.linspace(-9.7, 9.9, 200), rtol=1e-10, atol=1e-12)


def test_poisson_draws_are_jax_s_own():
    def counts(words, mean):
        key = jax.random.wrap_key_data(words)
        by_key = jax.vmap(lambda key: jax.random.poisson(key, mean))(jax.random.split(key))
        return jax.random.poisson(key, mean), jax.random.poisson(key, mean, (2,)), by_key

    words = np.random.default_rng(0).integers(0, 2**32, (200, 2), np.uint32)
    assert_same(counts, words, np.append(np.linspace(0, 40, 198), [-1, np.nan]))
