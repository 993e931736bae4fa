"""Rules for `jax.random`. A key is held as one number of 64 bits, and gives JAX's own draws."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ._tables import boxed, each
from ._values import Unsupported, Value

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(key: Value, other: Value, a: Value, b: Value) -> tuple[Value, Value]:
    """Salmon et al.'s (2011) Threefry-2x32 with 20 rounds, of the words `a` and `b`."""
    keys = (key, other, key ^ other ^ 0x1BD11BDA)
    a, b = a + key, b + other
    for block in range(1, 6):
        for bits in _ROTATIONS[1 - block % 2]:
            a += b
            b = ((b << bits) | (b >> (32 - bits))) ^ a
        a, b = a + keys[block % 3], b + (keys[(block + 1) % 3] + block)
    return a, b


def _joined(high: Value, low: Value) -> Value:
    return (high.astype(np.uint64) << 32) | low.astype(np.uint64)


def _words(key: Value) -> tuple[Value, Value]:
    return (key >> 32).astype(np.uint32), key.astype(np.uint32)


def _hashed(key: Value, count: Any) -> tuple[Value, Value]:
    words = _words(key)
    return threefry(*words, words[0].like(0), words[0].like(count))


def _counted(keys: np.ndarray, shape: Any, result: Callable[[Value, Value], Value]) -> np.ndarray:
    """For each key and each place in `shape`, the `result` of the two words there."""
    if not getattr(jax.config, "jax_threefry_partitionable", True):
        raise Unsupported("JAX is set to draw in its older way")
    keys.flat[0].code.module.require(100 * keys.size * math.prod(shape))
    found = [result(*_hashed(key, i)) for key in keys.flat for i in range(math.prod(shape))]
    return boxed(found, (*keys.shape, *shape))


def _bits(
    keys: np.ndarray, *, bit_width: int, shape: Any, num_streams: int | None = None, **_: Any
) -> np.ndarray | list[np.ndarray]:
    """A release of JAX that gives `num_streams` expects a list, with an array for each stream."""
    if num_streams not in (None, 1):
        raise Unsupported("it draws several streams of bits from one key")
    if bit_width == 64:
        bits = _counted(keys, shape, _joined)
    else:
        bits = _counted(keys, shape, lambda a, b: (a ^ b).astype(f"u{bit_width // 8}"))
    return bits if num_streams is None else [bits]


RULES: dict[str, Callable[..., Any]] = {
    "threefry2x32": lambda *words, **_: list(map(boxed, np.frompyfunc(threefry, 4, 2)(*words))),
    "random_wrap": lambda words, **_: each(_joined, words[..., 0], words[..., 1]),
    "random_unwrap": lambda keys, **_: boxed(
        [word for key in keys.flat for word in _words(key)], (*keys.shape, 2)
    ),
    "random_clone": lambda keys, **_: keys,
    "random_split": lambda keys, shape, **_: _counted(keys, shape, _joined),
    "random_fold_in": lambda keys, data, **_: each(
        lambda key, x: _joined(*_hashed(key, x.astype(np.uint32))), keys, data
    ),
    "random_bits": _bits,
}
