"""A model's `jax.pure_callback`, made fit for vmap and for 64-bit numbers.

XLA may run a callback on a thread of its own. That thread does not know that we have turned on
64-bit types, so JAX would round the arguments and the results to 32 bits.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NoReturn

import jax
import numpy as np
from jax import Array, lax
from jax.extend import core

from ._errors import ModelError


def callback_of(equation: core.JaxprEqn) -> Callable[..., list[Array]]:
    """The function that a `pure_callback` stands for. Its 64-bit numbers travel as 32-bit words."""
    argument_types = [_shape_of(x).dtype for x in equation.invars]
    results = [_shape_of(x) for x in equation.outvars]
    x64 = jax.enable_x64.value

    def on_host(*packed: Array) -> list[np.ndarray]:
        with jax.enable_x64(x64):
            arguments = map(_unpacked_on_host, packed, argument_types)
            values = equation.params["callback"](*jax.device_put(list(arguments)))
            return [
                _packed_on_host(value, result.dtype)
                for value, result in zip(values, results, strict=True)
            ]

    @jax.custom_jvp
    def callback(*arguments: Array) -> list[Array]:
        packed = jax.pure_callback(
            on_host,
            [jax.eval_shape(_packed, result) for result in results],
            *map(_packed, arguments),
            vmap_method=equation.params["vmap_method"] or "sequential",  # which suits any function
        )
        return [
            lax.bitcast_convert_type(words, result.dtype) if _is_wide(result.dtype) else words
            for words, result in zip(packed, results, strict=True)
        ]

    callback.defjvp(_refuse_derivative)
    return callback


def _shape_of(atom: core.Var | core.Literal) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype)  # type: ignore[attr-defined]


def _is_wide(dtype: np.dtype) -> bool:
    return dtype in (np.float64, np.int64, np.uint64)


def _packed(array: Array) -> Array:
    """A 64-bit array gains a last axis, of two words."""
    return lax.bitcast_convert_type(array, np.uint32) if _is_wide(array.dtype) else array


def _packed_on_host(value: Array, dtype: np.dtype) -> np.ndarray:
    array = np.asarray(value).astype(dtype, order="C", casting="same_kind")
    return array[..., None].view(np.uint32) if _is_wide(dtype) else array


def _unpacked_on_host(words: Array, dtype: np.dtype) -> np.ndarray:
    array = np.array(words, order="C")
    return array.view(dtype)[..., 0] if _is_wide(dtype) else array


def _refuse_derivative(*_: object) -> NoReturn:
    raise ModelError(
        "This needs the model's derivatives, and `jax.pure_callback` has none. Write that part "
        "with jax.numpy, or give it a derivative with `jax.custom_jvp`."
    )


@contextlib.contextmanager
def explaining_callbacks() -> Iterator[None]:
    """Name the remedy for a callback that we cannot reach, such as one inside a `custom_jvp`."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "Expected: float64, Actual: float32" not in str(error):
            raise
        raise ModelError(
            "The model's `jax.pure_callback` gave float32 where float64 is needed. Call "
            'jax.config.update("jax_enable_x64", True) at the top of your program, and have the '
            "callback return the type that it is given."
        ) from None
