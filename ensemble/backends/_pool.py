"""The host's side of a block: which block suits a run, and the runs that wait for it."""

import collections
import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..definition._model import Model
from ..integration._mesh import breaks, group_for
from ..integration._past import can_align
from ._block import Jobs, Layout, Outcomes, lane_shapes, run_block
from ._compile import compiled, tunable
from ._devices import block_sizes
from ._kept import kept

# A ring uses the fewest of these slots that will do, so that it stays in the cache. Only its full
# size is compiled in, and there are two of those.
USED = np.array([2**8, 2**11, 2**16])


def slots_needed(
    model: Model, params: np.ndarray, step: np.ndarray, splits: Any, aligned: Any = False
) -> np.ndarray:
    """How many steps each run's longest delay can span."""
    delay = _longest_delay(model, params)
    year = (
        params[list(model.params).index(model.year)] if isinstance(model.year, str) else model.year
    )
    cuts = (
        group_for(model)
        * len(breaks(model))
        * (np.floor(delay / year) + 1 if model.seasonal else 1)
    )
    return (np.ceil(delay / step) + 1 + np.where(aligned, 0, cuts)) * splits * bool(model.delays)


def suitable(
    model: Model, params: np.ndarray, step: np.ndarray, splits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each run: whether it is aligned, and how many slots it uses (0 if there are too few)."""
    # A far shorter delay is better extrapolated than stepped.
    aligned = can_align(model) & (_longest_delay(model, params) >= step / 8)
    slots = slots_needed(model, params, step, splits, aligned)
    return aligned, np.append(USED, 0)[np.searchsorted(USED, slots)]


def _longest_delay(model: Model, params: np.ndarray) -> np.ndarray:
    return params[[list(model.params).index(name) for name in model.delays]].max(axis=0, initial=0)


class Pool:
    """A block on each device, and the tickets that wait for them.

    Every array that passes to or from the blocks has one more axis in front, over the devices.
    """

    def __init__(
        self, model: Model, dtype: np.dtype, aligned: bool, used: int, devices: tuple[Any, ...]
    ) -> None:
        self._layout = layout_for(model, dtype, aligned, used, devices[0].platform)
        with _compiling[self._layout]:  # or each thread would compile its own copy
            self._run = _compile(self._layout, devices)
        self._devices = len(devices)
        lanes = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self._run.args_info[0][0])
        idle = jax.tree.map(
            lambda x: np.stack([x] * len(devices)), self._layout.no_jobs(self._layout.lanes)
        )
        self._lanes = lanes._replace(
            jobs=idle, ring=lanes.ring._replace(used=np.full(len(devices), used, np.int32))
        )
        self.waiting = np.zeros(0, np.int32)
        self._running = np.zeros(len(devices), int)

    @property
    def running(self) -> int:
        return int(self._running.sum())

    def work(self, jobs_for: Callable[[np.ndarray], Jobs]) -> Outcomes:
        """Run the blocks for a while, and return what finished."""
        layout, devices = self._layout, self._devices
        shares = [self.waiting[i : layout.queue * devices : devices] for i in range(devices)]
        waiting = np.array([len(share) for share in shares], np.int32)
        queues = [jobs_for(np.pad(share, (0, layout.queue - len(share)))) for share in shares]
        drain = waiting + self._running <= layout.lanes
        queue = jax.tree.map(lambda *parts: np.stack(parts), *queues)
        self._lanes, *returned = self._run(self._lanes, queue, waiting, drain)
        outcomes, taken, finished = jax.tree.map(np.asarray, returned)
        started = np.concatenate([np.arange(n) * devices + i for i, n in enumerate(taken)])
        self.waiting, self._running = (
            np.delete(self.waiting, started),
            self._running + taken - finished,
        )
        return Outcomes(
            *(
                np.concatenate([x[i, ..., :n] for i, n in enumerate(finished)], axis=-1)
                for x in outcomes
            )
        )


def layout_for(model: Model, dtype: np.dtype, aligned: bool, used: int, platform: str) -> Layout:
    slots = max(used, int(USED[1]))
    sizes = block_sizes(platform, slots * bool(model.delays), len(model.states))
    return Layout(model, dtype, aligned, slots, *sizes, tunable(model, platform))


def sharded_block(layout: Layout, devices: tuple[Any, ...]) -> tuple[Any, Any]:
    """`run_block` on all devices at once, and arguments of the shapes that it takes."""

    def on_one_device(*arguments: Any) -> Any:
        results = run_block(layout, *jax.tree.map(lambda x: x[0], arguments))
        return jax.tree.map(lambda x: x[None], results)

    mesh, split = jax.sharding.Mesh(np.array(devices), ("device",)), jax.P("device")
    run = jax.shard_map(on_one_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    sharding = jax.NamedSharding(mesh, split)
    one = (lane_shapes(layout), layout.no_jobs(layout.queue), np.int32(0), np.False_)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((len(devices), *x.shape), x.dtype), one)
    return compiled(
        run, layout.tuned, donate_argnums=0, in_shardings=sharding, out_shardings=sharding
    ), shapes


_compiling: dict[Layout, threading.Lock] = collections.defaultdict(threading.Lock)


@functools.lru_cache(maxsize=128)
def _compile(layout: Layout, devices: tuple[Any, ...]) -> Any:
    def compile_it() -> Any:
        run, shapes = sharded_block(layout, devices)
        return run.lower(*shapes).compile()

    return (
        kept(layout.model, f"block {layout[1:]}", compile_it)
        if len(devices) == 1 and layout.tuned
        else compile_it()
    )
