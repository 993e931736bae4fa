"""The particles of a filter: members of a random model that stop at each count, and are copied."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from ..backends import Hardware, Pool, Signature, joined, rows, usable_memory
from ..definition import InputError, Model
from ..integration import Particle, ParticleJob, Status
from ..measurement import criteria

_T = TypeVar("_T")
_USUAL_STEPS, _MOST_STEPS = 2**12, 2**20  # in a whole run, before they are split
_MOST_SLOTS = 2**14
_SHARE = 2048  # particles that are worth a thread


class _Overflowed(Exception):
    pass


@functools.lru_cache(maxsize=64)
def _unborn(member: Particle) -> Any:
    return member.unborn()


class Particles:
    """So many, at time 0, which will stop at each of `times` in turn. Get them `with_particles`."""

    def __init__(
        self, member: Particle, count: int, times: np.ndarray, splits: int, hardware: Hardware
    ) -> None:
        unborn = _unborn(member)
        if (needed := 6 * count * sum(x.nbytes for x in unborn)) > usable_memory() / 2:
            raise InputError(
                f"{count:,} particles and their delay buffers need {needed / 1e9:.3g} GB, which is "
                "over half of the memory. Use fewer."
            )
        if member.model.discrete and len(odd := times[np.abs(times - times.round()) > 1e-6]):
            raise InputError(
                f"A map is counted at whole times, and a count comes {odd[0]:g} after the start. "
                "Check `start`, or number the counts by the model's steps."
            )
        longest = 1.0 if member.model.discrete else np.diff(times).min(initial=np.inf)
        if times[-1] > _MOST_STEPS * longest:
            raise InputError(
                f"A filter takes no step longer than {longest:g}, and at most {_MOST_STEPS:,}, so "
                f"it cannot reach time {times[-1]:g}. Check `start`, and the times of the counts."
            )
        self._orders = np.tile(
            [0, min(times[-1] / _USUAL_STEPS, longest), longest, splits], (count, 1)
        )
        self._member, self._hardware, self._pools = member, hardware, list[Pool]()
        self._held = jax.tree.map(lambda x: np.zeros((count, *x.shape)), unborn)
        self.rough = np.zeros(count, bool)  # the step has just been too coarse for it

    def moved(self, params: np.ndarray, time: float, identity: np.ndarray) -> np.ndarray:
        """(particle, output) at `time`, or NaN. Each has a row of parameters, and of four words."""
        self._orders[:, 0] = time
        jobs = ParticleJob(params, self._orders, identity, self._held)
        if not self._pools:
            self._pools = self._new_pools(jobs)
        if len(self._pools) == 1:
            found = self._pools[0].run(jobs)
        else:
            ends = np.linspace(0, len(params), len(self._pools) + 1).astype(int)
            with ThreadPoolExecutor(len(self._pools)) as executor:
                shares = (rows(jobs, x) for x in map(slice, ends, ends[1:]))
                found = joined(*executor.map(Pool.run, self._pools, shares))
        if (found.status == Status.OVERFLOWED).any():
            raise _Overflowed
        self._held, self.rough = found.held, found.roughest > criteria(float, "fixed").coarse
        return found.outputs

    def _new_pools(self, jobs: ParticleJob) -> list[Pool]:
        """One for each thread or GPU that is worth using."""
        hardware = self._hardware.chosen_for(Signature.of(self._member, jobs))
        count = len(self.rough)
        parts = min(hardware.threads_for(count), 1 + count // _SHARE)
        # Under vmap, lanes of one width round alike, whatever the number of particles.
        members = math.ceil(count / parts) if hardware.gpu_kernel else 2**12
        return [
            Pool(self._member, jobs, hardware, members, part=part, parts=parts)
            for part in range(parts)
        ]

    def keep(self, ancestors: np.ndarray) -> None:
        """Replace each particle by a copy of its ancestor."""
        self._held = jax.tree.map(lambda x: x.take(ancestors, axis=0), self._held)


def with_particles(
    work: Callable[[Particles], _T],
    model: Model,
    count: int,
    times: np.ndarray,
    *,
    splits: int,
    hardware: Hardware,
) -> _T:
    """`work(particles)`. It is begun again, with larger buffers, if a delay outreaches them."""
    slots = 64
    if model.discrete:
        slots = 4 if all(model.defaults[x] < 4 for x in model.delay_params) else 16
    while slots <= _MOST_SLOTS:
        try:
            return work(Particles(Particle(model, slots), count, times, splits, hardware))
        except _Overflowed:
            slots *= 4
    raise InputError(f"A delay spans over {_MOST_SLOTS:,} steps, which is too many for a filter.")
