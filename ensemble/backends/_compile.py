"""Settings of XLA's CPU back end, and hints to it, that make the time loop several times faster."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from ..definition._functions import trace_functions
from ..definition._model import Model

_T = TypeVar("_T")

# The settings do not suit every operation: with 512-bit vectors, jaxlib 0.10.2's own arctan returns
# 0 in half the lanes. A model gets them only if it keeps to these primitives, whose results
# tests/test_compile.py compares with the default's. `_elementary` supplies the last line.
CHECKED = frozenset(
    """
    abs add add_any and broadcast_in_dim ceil clamp concatenate convert_element_type copy
    custom_jvp_call div dot_general eq floor ge gt integer_pow iota jit le log1p logistic lt max
    min mul ne neg not or reduce_max reduce_min reduce_sum rem reshape round rsqrt select_n sign
    slice sqrt square squeeze stack stop_gradient sub tanh transpose unstack
    atan cos exp expm1 log pow sin
    """.split()
)
_OPTIONS = {
    "xla_backend_optimization_level": 1,  # as fast as 3 to run, and twice as fast to compile
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",  # its library calls cannot go inside one kernel
}


@functools.lru_cache(maxsize=256)
def tunable(model: Model, platform: str | None = None) -> bool:
    """Whether the settings may be used for this model."""
    return (platform or jax.default_backend()) == "cpu" and all(
        program.primitives <= CHECKED and "atan" not in program.nested_primitives
        for program in trace_functions(model, np.dtype(np.float64)).programs
    )


def once(values: _T) -> _T:
    """Have `values` worked out once. XLA would repeat the work for everything that uses them."""
    if jax.default_backend() != "cpu":
        return values
    return set_xla_metadata(_barrier(values), inlineable="false")


# XLA removes a bare barrier before it fuses, but it respects a call that it may not inline.
_barrier = jax.jit(jax.lax.optimization_barrier)


def stacked(rows: Any) -> jax.Array:
    """`jnp.array` of nested lists of arrays, by plain copying, which is faster than XLA's way."""
    leaves, shape = jax.tree.leaves(rows), np.shape(jax.tree.map(lambda _: 0, rows))
    return once(jnp.concatenate(flat(leaves))).reshape(*shape, *leaves[0].shape)


def flat(arrays: _T) -> _T:
    """`arrays` in one dimension. Work that XLA fused with the reshaping would not vectorise."""
    return once(jax.tree.map(jnp.ravel, once(arrays)))


def take(array: jax.Array, index: Any) -> jax.Array:
    """Entries by their flat index, which is the gather that XLA does fastest."""
    return once(array.ravel()).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def compiled(function: Callable[..., Any], tuned: bool, **keywords: Any) -> Any:
    """`jax.jit`, with the widest vectors that the processor has if `tuned`."""
    options = _OPTIONS if tuned else None
    return jax.jit(function, compiler_options=options, **keywords)


def one_kernel(function: Callable[..., Any], tuned: bool) -> Callable[..., Any]:
    """Compile `function`, loops and all, into one piece of machine code if `tuned`.

    By default each small operation is dispatched alone and may hop between threads, which costs
    more than the arithmetic. The function must not scatter or sort.
    """
    if not tuned:
        return function

    def fused(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        split = len(traced.consts)

        def on_leaves(leaves: list[Any]) -> list[Any]:
            return jax.core.eval_jaxpr(traced.jaxpr, leaves[:split], *leaves[split:])

        results = _kernel(on_leaves, [*traced.consts, *jax.tree.leaves(arguments)])
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return fused


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _kernel(function: Callable[..., Any], inputs: list[Any]) -> list[Any]:
    return _small_call(lambda inputs: _depending_on(inputs, function(inputs)), inputs)


@_kernel.defjvp
def _kernel_with_tangents(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    """Forward derivatives go into the same kernel. There are no reverse ones."""

    def real(values: list[Any]) -> list[Any]:
        return [None if x.dtype == jax.dtypes.float0 else x for x in values]

    def whole(pushes: list[Any], values: list[Any]) -> list[Any]:
        pairs = zip(pushes, values, strict=True)
        return [np.zeros(x.shape, jax.dtypes.float0) if push is None else push for push, x in pairs]

    def both(inputs: list[Any], pushes: list[Any]) -> tuple[list[Any], list[Any]]:
        results, pushed = jax.jvp(function, (inputs,), (whole(pushes, inputs),))
        return _depending_on(inputs, results), _depending_on([*inputs, *pushes], real(pushed))

    results, pushed = _small_call(both, primals[0], real(tangents[0]))
    return results, whole(pushed, results)


def _small_call(function: Callable[..., Any], *arguments: Any) -> Any:
    # XLA would split a lone, large result among threads, and then fail to call the kernel.
    with_spare = jax.jit(lambda *arguments: (function(*arguments), jnp.int32(0)))(*arguments)
    marked = set_xla_metadata(with_spare, xla_cpu_small_call="true", inlineable="false")
    return (
        jax.lax.optimization_barrier(marked)[0] if len(jax.tree.leaves(marked)) == 2 else marked[0]
    )


def _depending_on(inputs: list[Any], results: list[Any]) -> list[Any]:
    """`results`, unchanged, but such that XLA cannot drop the use of any of `inputs`.

    It aborts the process on a kernel with an unused input. The large ones are the rings, which are
    always used, and which an extra read would force it to copy.
    """
    large = 100_000
    firsts = [x.ravel()[0].astype(np.int32) for x in jax.tree.leaves(inputs) if 0 < x.size < large]
    total = functools.reduce(operator.xor, firsts)
    always = once(total * total != 2)  # no square is 2 modulo 4
    return jax.tree.map(
        lambda x: x if x.size >= large else jnp.where(always, x, jnp.zeros_like(x)), results
    )
