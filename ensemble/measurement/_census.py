"""A member that is counted once a year. What it keeps does not grow with the run."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import traits
from ..integration import Simulation, TrajectoryJob

COUNTS = 128  # the latest, which are kept
_GONE = 1e-30  # of its highest count, at which a population counts as 0


class Counted(NamedTuple):
    """Each field has an entry for each output, in its last axis."""

    ring: Any  # (slot, output), with a spare row at the end
    first: Any  # the first count that is measured, from which the sums are taken
    sums: Any  # of the counts and their squares
    pairs: Any  # of 1, x, f, x x, f f and x f, for its level x and that of the focus
    highest: Any
    gone_since: Any  # the first of the counts of 0 that it ends with, or inf
    longest_gap: Any  # of 0, from which it has come back


@dataclasses.dataclass(frozen=True)
class Census(Simulation):
    """A job has one row: the time of year, the year, and how many counts to leave unmeasured."""

    def blank(self, job: TrajectoryJob) -> Counted:
        zero = jnp.zeros(len(self.model.outputs), job.params.dtype)
        ring, sums, pairs = (jnp.tile(zero, (rows, 1)) for rows in (COUNTS + 1, 2, 6))
        return Counted(ring, zero, sums, pairs, zero, zero + jnp.inf, zero)

    def row(self, job: TrajectoryJob, number: Array) -> Array:
        return job.rows[:, 0] + number.astype(job.rows.dtype) * job.rows[:, 1]

    def kept(self, job: TrajectoryJob, old: Counted, new: Array, number: Array, due: Array) -> Any:
        slot = jnp.where(due, number & (COUNTS - 1), COUNTS)
        ring = lax.dynamic_update_index_in_dim(old.ring, new, slot, 0)
        rest = lax.cond(due, lambda: self._added(job, old, new, number), lambda: old[1:])
        return Counted(ring, *rest)

    def _added(self, job: TrajectoryJob, old: Counted, new: Array, number: Array) -> Any:
        positive, focus = traits(self.model).positive, self.model.outputs.index(self.model.focus)
        time, measured = self.row(job, number)[0], number.astype(new.dtype) - job.rows[0, 2]
        first = jnp.where(measured <= 0, new, old.first)
        sums = jnp.stack([new - first, (new - first) ** 2])
        x = jnp.where(positive, jnp.log(new / jnp.where(first > 0, first, 1)), new - first)
        f = x[focus] + jnp.zeros_like(x)
        pairs = jnp.stack([np.ones(len(x), x.dtype), x, f, x * x, f * f, x * f])
        gone = positive & (new <= _GONE * old.highest)
        gap = jnp.where(gone, 0, time - old.gone_since)
        return (
            first,
            old.sums + jnp.where(measured >= 0, sums, 0),
            old.pairs + jnp.where((measured >= 0) & jnp.isfinite(x + f), pairs, 0),
            jnp.maximum(old.highest, new),
            jnp.where(gone, jnp.minimum(old.gone_since, time), jnp.inf),
            jnp.maximum(old.longest_gap, gap),
        )
