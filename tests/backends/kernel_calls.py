"""Any JAX function as a member, so that the kernel's results can be set beside `jax.jit`'s."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ensemble.backends import Hardware, Signature, run_all
from ensemble.backends.kernel import written


class Result(NamedTuple):
    value: Any
    done: Any


@dataclasses.dataclass(frozen=True)
class Call:
    function: Callable

    def start(self, job):
        return Result(self.function(*job[1:]), np.True_)

    def advance(self, state):
        return state

    def finish(self, state):
        return state.value


def job_of(arguments):
    """A double among the arguments turns on JAX's 64-bit types."""
    return (np.zeros(len(arguments[0])), *arguments)


def on_kernel(function, *arguments, device=None):
    """`function` of each row of the arguments. Raises `Unsupported` where vmap would step in."""
    written(Signature.of(Call(function), job_of(arguments)), device == "gpu")
    return run_all(Call(function), job_of(arguments), Hardware("kernel", device))


def on_xla(function, *arguments):
    with jax.enable_x64(True):
        return jax.tree.map(
            np.asarray, jax.jit(lambda *x: jax.lax.map(lambda r: function(*r), x))(*arguments)
        )


def assert_same(function, *arguments, rtol=1e-12, atol=0, device=None):
    found, expected = on_kernel(function, *arguments, device=device), on_xla(function, *arguments)
    leaves = zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True)
    for (path, ours), theirs in leaves:
        name = jax.tree_util.keystr(path)
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape), name
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol, err_msg=name)
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=name)
