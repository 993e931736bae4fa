"""The trajectories of a random model, with a step that is checked on their mean and spread."""

import functools

import numpy as np

from ..backends import Hardware, Signature, rows
from ..definition import Model, traits
from ..integration import MAX_STEPS, SLOTS, Simulation, TrajectoryJob, padded_rows
from ..measurement import PROMISES
from ._checked_run import Checked
from ._replicates import BIAS, Replicates, identities, mean_of, shift_and_doubt, spread_of
from ._workers import Workers

# Runs, and the times at which they are compared. Those are spread over the run, whatever times are
# wanted, since a few times could not show a bias beside the scatter of the pilots.
_PILOTS, _LOOKS = 256, 100
_FEWEST_STEPS = 8  # in a run
_OVERALL = 0.003  # of the spread, by which it or the mean may move on average over all times
_CHANCE = 0.01  # of the spread: the standard error of that move, at most


def random_runs(
    model: Model,
    params: np.ndarray,
    times: np.ndarray,
    step: float | None,
    hardware: Hardware,
    draws: tuple[int, int],
) -> Checked:
    """With a row for each replicate of each member. `draws` is their number, and the seed."""
    (count, seed), each, real = draws, np.ones(len(params), np.int32), params.dtype
    longest = step or (times[-1] / _FEWEST_STEPS if times[-1] else np.inf)

    def jobs_at(times: np.ndarray) -> TrajectoryJob:
        table = padded_rows(times.astype(real)[None, :, None])
        return TrajectoryJob(
            params=params,
            longest=np.full(len(each), longest, real),
            splits=each,
            steps=2 * MAX_STEPS * each,
            count=len(times) * each,
            rows=np.broadcast_to(table, (len(each), *table.shape[1:])),
            identity=identities(seed, np.arange(len(each))),
        )

    def member(model: Model, slots: int) -> Simulation:
        return Simulation(model, "fixed", slots, given=step is not None)

    def replicates(jobs: TrajectoryJob) -> Replicates:
        return Replicates(model, member, jobs, lambda x, _: x.at_times(jobs.count[0]), workers)

    hardware = hardware.chosen_for(Signature.of(member(model, SLOTS[0]), jobs_at(times)))
    workers, unsure = Workers(hardware), np.zeros(len(each), bool)
    runs = replicates(jobs_at(times))
    some = jobs_at(np.linspace(0, times[-1], _LOOKS + 1)[1:])
    blocks = min(1 + len(each) * len(model.outputs) // 64, len(each)) * bool(model.noise)
    for block in np.array_split(np.arange(len(each)), blocks) if blocks else ():
        pilots, compare = replicates(rows(some, block)), functools.partial(_compare, model)
        unsure[block[pilots.choose_steps(_PILOTS, compare, once=step is not None)]] = True
        runs.splits[block] = pilots.splits // 2
    ran = runs.all(count, retry=step is None)
    reliable, causes = ran.last.reached.clip(max=len(times)), np.full(len(ran.whole), None)
    if not ran.whole.all():
        run = int(reliable.argmin())
        causes[run] = runs.cause(ran, run, run // count)
    reliable.reshape(-1, count)[unsure] = int(times[0] == 0)
    moved = np.zeros(len(reliable), bool)
    return Checked(ran.values, reliable, ran.last.step, causes, moved, hardware.backend)


def _compare(model: Model, coarse: np.ndarray, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each output: at a typical time, and averaged over all times.

    Without noise this comes down to the promise for any trajectory.
    """
    logged, promise = traits(model).logged, PROMISES[fine.dtype.name].trajectory
    both = np.stack([coarse, fine]).astype(float)  # (run, member, pilot, time, output)
    least = np.where(both > 0, both, np.inf).min(axis=(0, 2, 3), keepdims=True)
    both = np.where(logged, np.log(np.maximum(both, least)), both)
    centre, spread = mean_of(both, (0, 2)), spread_of(both, (0, 2))
    size = np.where(logged, 1, np.abs(centre) + mean_of(np.abs(centre), 3))
    before, after = (both - centre) / (spread + promise / (4 * BIAS) * size + 1e-300)
    changes = np.concatenate([after - before, (after**2 - before**2) / 2], axis=-1)
    shift, doubt = shift_and_doubt(changes)
    typical = (shift**2 - 9 * doubt**2).mean(axis=1) <= BIAS**2
    shift, doubt = shift_and_doubt(mean_of(changes, 2)[:, :, 0] / _OVERALL)
    return (typical & (shift <= 1 + 2 * doubt)).all(axis=-1), doubt.max(
        axis=-1
    ) * _OVERALL / _CHANCE
