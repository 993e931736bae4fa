"""Forward derivatives of any member. The direction is data, so one compilation serves them all."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ._member import Member


class Dual(NamedTuple):
    """A pytree, and the tangents of its real leaves. Its other leaves are None in `tangent`."""

    primal: Any
    tangent: Any

    @property
    def done(self) -> Any:
        return self.primal.done


def real_leaves(tree: Any) -> Any:
    """`tree`, with None for each leaf that has no tangent."""
    return jax.tree.map(lambda x: x if x.dtype.kind == "f" else None, tree)


def zero_tangent(jobs: Any) -> Any:
    return jax.tree.map(np.zeros_like, real_leaves(jobs))


@dataclasses.dataclass(frozen=True)
class Differentiated:
    """`member`, with a `Dual` in place of each job, state and outcome."""

    member: Member

    def start(self, job: Dual) -> Dual:
        return _push(self.member.start, job)

    def advance(self, state: Dual) -> Dual:
        return _push(self.member.advance, state)

    def finish(self, state: Dual) -> Dual:
        return _push(self.member.finish, state)


def _push(function: Callable[[Any], Any], given: Dual) -> Dual:
    def of_reals(reals: Any) -> tuple[Any, Any]:
        whole = jax.tree.map(lambda x, real: x if real is None else real, given.primal, reals)
        result = function(whole)
        return real_leaves(result), result

    _, tangent, primal = jax.jvp(
        of_reals, (real_leaves(given.primal),), (given.tangent,), has_aux=True
    )
    return Dual(primal, tangent)
