"""The probes of a census, from what its member kept."""

from typing import Any

import numpy as np

from ..counts import Cycles, Turns, levels_of
from ..definition import Model, longest_delay, traits
from ..integration import Trajectory, TrajectoryJob
from ..measurement import COUNTS, Counted, Regime, probe_names

_STILL = 1e-4  # a swing of the counts that is none


def measured(model: Model, found: Trajectory, jobs: TrajectoryJob, number: int) -> dict[str, Any]:
    """Every probe of whole runs, from their last `number` counts and their sums."""
    seen, kinds = Counted(*(x.astype(float) for x in found.outputs)), traits(model)
    (offset, year, skipped), size = jobs.rows[:, 0].T.astype(float), len(jobs.count)
    slots = (jobs.count[:, None] + np.arange(-number, 0)) % COUNTS
    counts = np.moveaxis(seen.ring[np.arange(size)[:, None], slots], 2, 0)
    lost = _lost(model, found, seen, jobs.params, offset + jobs.count * year)
    gone, total = np.isfinite(lost), (jobs.count - skipped).clip(1)[:, None]
    mean = seen.sums[:, 0] / total
    sd = np.sqrt((seen.sums[:, 1] - total * mean**2).clip(0) / (total - 1))
    n, x, f, xx, ff, xf = np.moveaxis(seen.pairs, 1, 0)
    synchrony = (n * xf - x * f) / np.sqrt((n * xx - x * x) * (n * ff - f * f))

    # In years, which may differ from member to member.
    times, focus = np.arange(number, dtype=float), model.outputs.index(model.focus)
    swings = np.ptp(counts, axis=2) > _STILL * np.abs(counts).max(axis=2)
    swings &= ~gone.T & ~kinds.totals[:, None] & np.isfinite(counts).all(axis=2)
    levels = [
        levels_of(np.where(moves[:, None], x, 1)) for moves, x in zip(swings, counts, strict=True)
    ]
    cycles = Cycles(times, levels[focus][0], 1.0) if number >= 6 else None
    cycling = swings[focus] & (cycles is not None and cycles.measurable)
    blank = np.full(size, np.nan)
    probes = dict.fromkeys(probe_names(model), blank)
    probes["regime"] = np.where(gone.any(axis=1), Regime.EXTINCT, Regime.NOISY)
    probes["extinction_time"] = np.where(gone.any(axis=1), lost.min(axis=1), np.nan)
    if cycles is not None:
        rise, fall, height = (
            x.means(size) for x in (cycles.turns.rises, cycles.turns.falls, cycles.turns.heights)
        )
        for name, value in (("period", cycles.periods), ("rise", rise), ("fall", fall)):
            probes[name] = np.where(cycling, value * year, np.nan)
        still = np.where(swings[focus] | gone[:, focus], np.nan, 0)
        probes["amplitude"] = np.where(cycling & levels[focus][1], height / np.log(10), still)
    for i, (name, (level, logged, zero)) in enumerate(zip(model.outputs, levels, strict=True)):
        own = {"mean": seen.first[:, i] + mean[:, i], "sd": sd[:, i]}
        own |= dict.fromkeys(("max", "min"), np.where(swings[i], np.nan, own["mean"]))
        if cycles is not None:
            turns = cycles.turns if i == focus else Turns(times, level, 1.0, cycles.periods)
            for kind, samples in (("max", turns.peaks), ("min", turns.troughs)):
                ends = samples.means(size)
                ends = np.where(logged, np.where(ends <= zero, 0, np.exp(ends)), ends)
                own[kind] = np.where(cycling & swings[i], ends, own[kind])
            lag = turns.lags(cycles.turns).means(size) * year if i != focus else blank
            probes[f"{name}_lag"] = np.where(cycling & swings[i], lag, np.nan)
        for kind, value in own.items():
            probes[f"{name}_{kind}"] = blank if kinds.totals[i] else np.where(gone[:, i], 0, value)
        both = swings[i] & swings[focus]
        probes[f"{name}_synchrony"] = np.where(both, synchrony[:, i].clip(-1, 1), np.nan)
        probes[f"{name}_rate"] = (counts[i, :, -1] - seen.first[:, i]) / (total[:, 0] - 1) / year
    return probes


def _lost(model: Model, found: Trajectory, seen: Counted, params: Any, end: Any) -> np.ndarray:
    """(run, output): when it was lost, or inf.

    Short of `extinct_below`, a state is lost if its counts end in zeros for longer than any delay,
    and four times as long as any that it has come back from.
    """
    kinds, states = traits(model), slice(len(model.states))
    delays = params[:, [list(model.params).index(name) for name in model.delay_params]]
    longest = delays.max(
        axis=1, initial=longest_delay(model, None) * (delays.shape[1] < len(model.delays))
    )
    lasting = end[:, None] - seen.gone_since > longest[:, None] + 4 * seen.longest_gap
    lasting &= ~kinds.totals & (np.arange(len(model.outputs)) < len(model.states))
    if not model.discrete:  # a stage may be empty at every census, while others keep it going
        populations = (kinds.positive & ~kinds.totals)[states]
        alone = ~lasting[:, states][:, populations].all(axis=1, keepdims=True)
        drained = found.ending.drained
        lasting[:, : drained.shape[1]] &= ~(alone & (drained > 0))
    lost = np.where(lasting, seen.gone_since, np.inf)
    if found.ending.lost is not None:
        lost[:, states] = np.minimum(lost[:, states], found.ending.lost)
    return lost
