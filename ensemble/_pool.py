"""The host's side of a block: which block suits a run, and the runs that wait for it."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ._block import Jobs, Layout, Outcomes, idle_lanes, run_block
from ._compile import compiled, tunable
from ._mesh import breaks
from ._model import Model
from ._past import can_align

LANES, QUEUE = 64, 512
# A ring uses the fewest of these slots that will do, so that it stays in the cache. Only its full
# size is compiled in, and there are two of those.
USED = np.array([2**7, 2**11, 2**16])
_BUDGET = 256  # stages before a block hands back control


def slots_needed(
    model: Model, params: np.ndarray, step: np.ndarray, splits: Any, aligned: Any = False
) -> np.ndarray:
    """How many steps each run's longest delay can span."""
    delay = _longest_delay(model, params)
    year = (
        params[list(model.params).index(model.year)] if isinstance(model.year, str) else model.year
    )
    cuts = len(breaks(model)) * (np.floor(delay / year) + 1 if model.seasonal else 1)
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
    """A block, and the tickets that wait for it."""

    def __init__(self, model: Model, dtype: np.dtype, aligned: bool, used: int) -> None:
        slots = max(used, int(USED[1]))
        self._layout = Layout(model, dtype, aligned, slots, LANES, QUEUE, tunable(model))
        self._lanes = idle_lanes(self._layout, used)
        self.waiting = np.zeros(0, np.int32)
        self.running = 0

    def work(self, jobs_for: Callable[[np.ndarray], Jobs]) -> Outcomes:
        """Run the block for a while, and return what finished."""
        tickets = self.waiting[:QUEUE]
        queue = jobs_for(np.pad(tickets, (0, QUEUE - len(tickets))))
        # With too few jobs to fill the lanes, come back soon for the ones that follow from them.
        drain = len(tickets) + self.running <= LANES
        budget = np.int32(_BUDGET // 16 if drain else _BUDGET)
        arguments = (self._lanes, queue, np.int32(len(tickets)), np.bool_(drain), budget)
        self._lanes, *returned = _runner(self._layout)(*arguments)
        outcomes, taken, finished = jax.tree.map(np.asarray, returned)
        self.waiting, self.running = self.waiting[taken:], self.running + int(taken - finished)
        return Outcomes(*(x[..., :finished] for x in outcomes))


_compiling = threading.Lock()


def _runner(layout: Layout) -> Any:
    with _compiling:  # or each thread would compile its own copy
        return _compile(layout)


@functools.lru_cache(maxsize=128)
def _compile(layout: Layout) -> Any:
    run = compiled(functools.partial(run_block, layout), layout.tuned, donate_argnums=0)
    lanes, queue = idle_lanes(layout, 1), layout.no_jobs(layout.queue)
    return run.lower(lanes, queue, np.int32(0), np.False_, np.int32(0)).compile()
