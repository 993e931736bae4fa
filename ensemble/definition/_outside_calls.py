"""Operations for which XLA calls out of its own code: LAPACK's routines, and a user's callbacks."""

from collections.abc import Sequence

import jax
from jax import Array
from jax.extend import core

from ._callbacks import callback_of
from ._errors import ModelError
from ._nesting import nested_names, with_nested

_OUTSIDE = frozenset(
    """cholesky cholesky_update eig eigh ffi_call geqp3 geqrf hessenberg householder_product lu
    ormqr pure_callback qr schur svd triangular_solve tridiagonal tridiagonal_solve""".split()
)


def calls_outside(equation: core.JaxprEqn) -> bool:
    """Whether the operation, or any inside it, is such a call."""
    return not _OUTSIDE.isdisjoint(nested_names(equation))


def call_outside(equation: core.JaxprEqn, operands: Sequence[Array]) -> Array | list[Array]:
    """Apply the operation in a function of its own.

    In a large function with loops, XLA may lose the type of such a call, and then finds "no
    registered implementation" of it.
    """
    primitive = equation.primitive
    if primitive.name == "pure_callback":
        return jax.jit(callback_of(equation))(*operands)
    callbacks = [x for x in with_nested(equation) if x.primitive.name == "pure_callback"]
    if any(callback.params["vmap_method"] is None for callback in callbacks):
        raise ModelError(
            "Members run side by side, so the model's `jax.pure_callback` needs a `vmap_method`. "
            'Give it vmap_method="sequential".'
        )

    def apply(*operands: Array) -> Array | list[Array]:
        return primitive.bind(*operands, **primitive.get_bind_params(equation.params))

    return jax.jit(apply)(*operands)
