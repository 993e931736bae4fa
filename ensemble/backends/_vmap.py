"""The back end that runs anything anywhere: `jax.vmap` over a member's functions, under XLA."""

import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from ..definition import explaining_callbacks
from ._cache import keep_xla_code
from ._forks import require_own_xla
from ._member import SLICE, Finished, Signature, Traced, paced, trace

_IDLE = -1
GPU_LANES = 16_384
_LANES = {"cpu": 256, "gpu": GPU_LANES}  # on each device, at most
_BYTES = {"cpu": 2**23, "gpu": 2**30}  # of their states


def lanes_for(traced: Traced, members: int, platform: str) -> int:
    """The lanes on each device. There are few widths, because each is compiled apart."""
    kind = "cpu" if platform == "cpu" else "gpu"
    lanes = 1 if members <= 4 else 16 if members <= 256 else _LANES[kind]
    while lanes > 1 and lanes * traced.state_bytes > _BYTES[kind]:
        lanes //= 2
    return lanes


def _batched(jaxpr: Any, leaves: list[Array]) -> list[Array]:
    if len(leaves[0]) == 1:  # alone, a member can skip the branches that it does not take
        return [x[None] for x in jaxpr_as_fun(jaxpr)(*(x[0] for x in leaves))]
    return jax.vmap(jaxpr_as_fun(jaxpr))(*leaves)


def _work(
    traced: Traced, state: list[Array], jobs: list[Array], fresh: Array, busy: Array, stages: Array
) -> tuple[list[Array], Array, list[Array]]:
    """Start the `fresh` lanes, and advance all until an eighth of the `busy` ones are done."""

    def started(new: Array, old: Array) -> Array:
        return jnp.where(fresh.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    def advance(carry: Any) -> Any:
        *state, done = _batched(traced.advance, carry[0])
        return state, done, carry[2] + 1

    def goes_on(carry: Any) -> Array:
        return (8 * (carry[1] & busy).sum() < busy.sum()) & (carry[2] < stages)

    state = list(map(started, _batched(traced.start, jobs), state))
    state, done, _ = lax.while_loop(goes_on, advance, (state, jnp.zeros_like(busy), 0))
    return state, done, _batched(traced.finish, state)


def sharded(traced: Traced, lanes: int, devices: tuple[Any, ...]) -> tuple[Any, Any]:
    """`_work` with `lanes` on each device, and arguments of the shapes that it takes."""
    mesh, split = jax.sharding.Mesh(np.array(devices), ("lanes",)), jax.P("lanes")
    specs = (split, split, split, split, jax.P())
    work = functools.partial(_work, traced)
    work = jax.shard_map(work, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)

    def widened(one: Any) -> jax.ShapeDtypeStruct:
        shape = (lanes * len(devices), *one.shape)
        return jax.ShapeDtypeStruct(shape, one.dtype, sharding=jax.NamedSharding(mesh, split))

    flags = widened(np.False_)
    state, jobs = (list(map(widened, x)) for x in (traced.start.out_avals, traced.start.in_avals))
    return jax.jit(work, donate_argnums=0), (state, jobs, flags, flags, np.int32(0))


class Batch:
    """The compiled work of all devices."""

    def __init__(self, signature: Signature, lanes: int, devices: tuple[Any, ...]) -> None:
        self.traced, self.x64 = trace(signature), signature.x64
        keep_xla_code()
        with jax.enable_x64(self.x64):
            work, self.arguments = sharded(self.traced, lanes, devices)
            self.work = work.lower(*self.arguments).compile()


class VmapLanes:
    """One thread's lanes. Their states stay on the devices."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self.outcome = batch, batch.traced.outcome
        state, jobs, flags, *_ = batch.arguments
        self._state, self._jobs = ([np.zeros(x.shape, x.dtype) for x in y] for y in (state, jobs))
        self.width = flags.shape[0]
        self._numbers, self._used, self._stages = np.full(self.width, _IDLE), False, 4
        # In turn on each device, so that a few jobs are shared among them all.
        devices = len(flags.sharding.device_set)
        self._order = np.arange(self.width).reshape(devices, -1).T.ravel()

    def work(self, numbers: np.ndarray, jobs: Any) -> tuple[int, Finished]:
        require_own_xla()
        filled = self._order[self._numbers[self._order] == _IDLE][: len(numbers)]
        self._numbers[filled] = numbers[: len(filled)]
        for held, new in zip(self._jobs, jax.tree.leaves(jobs), strict=True):
            if not self._used:  # a lane must hold some member, even if there is no job for it
                held[:] = new[0]
            held[filled] = new[: len(filled)]
        fresh = np.isin(np.arange(self.width), filled) | (not self._used)
        busy, self._used, began = self._numbers != _IDLE, True, time.perf_counter()
        with jax.enable_x64(self._batch.x64), explaining_callbacks():
            self._state, done, leaves = self._batch.work(
                self._state, self._jobs, fresh, busy, np.int32(self._stages)
            )
            ended = np.flatnonzero(np.asarray(done) & busy)
        seconds = time.perf_counter() - began
        if seconds > SLICE or 8 * len(ended) < busy.sum():
            self._stages = paced(self._stages, seconds)
        structure = jax.tree.structure(self.outcome)
        outcomes = jax.tree.unflatten(structure, [np.asarray(x)[ended] for x in leaves])
        finished = Finished(self._numbers[ended], outcomes)
        self._numbers[ended] = _IDLE
        return len(filled), finished
