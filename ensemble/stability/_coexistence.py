"""`coexistence`: a sweep from several starting states, which shows where they end differently."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition import (
    AccuracyWarning,
    InputError,
    Model,
    Values,
    require_deterministic,
    require_known,
    traits,
    whole_number,
)
from ..sweeps import Design, Plan, make_plan, sweep
from ._equilibria import equilibria
from ._linear import is_autonomous

if TYPE_CHECKING:
    import xarray as xr

MAX_RUNS = 10**7


def coexistence(
    model: Model,
    design: Design | Values,
    params: Values | None = None,
    *,
    starts: int | Sequence[Values] = 4,
    seed: int = 0,
    **keywords: Any,
) -> "xr.Dataset":
    """Sweep from several starts, and count the different attractors that each member reaches.

    Returns the sweep's Dataset with one more dimension, `start`, and with `attractor` (a number
    for each that differs; -1 if unsettled or failed), `attractors` (how many) and `coexisting`.

    Keywords:
        starts: Starting states, such as `[{"lemming": 10}, {"lemming": 5}]`; or how many to
            choose. The first chosen is the model's own. The second lies beside a stable
            equilibrium, if there is one. The rest are random, within a factor of 10 of the first.
        Others are `sweep`'s.
    """
    import xarray as xr

    plan = make_plan(model, design, params)
    model, size = plan.model, plan.design.size
    require_deterministic(model, "a search for coexisting attractors")
    names = [f"{state}_0" for state in model.states]
    if set(names) & set(plan.design.names):
        raise InputError("The design varies a starting value, which `starts` would override.")
    if keywords.get("store"):
        raise InputError("Several starts cannot go into a store. Write a .nc or .csv file.")
    number = len(starts) if isinstance(starts, Sequence) else starts
    if whole_number("The number of starts", number, 2) * size > MAX_RUNS:
        raise InputError(f"That makes {number * size:,} runs, and the limit is {MAX_RUNS:,}.")
    own = plan.params(0, size).T[-len(names) :]
    if isinstance(starts, Sequence):
        values = np.stack([_given(model, start, own) for start in starts], axis=-1)
    else:
        values = np.stack(_chosen(plan, own, starts, seed), axis=-1)
    table = {name: np.repeat(x, number) for name, x in plan.design.values(0, size).items()}
    table |= dict(zip(names, values.reshape(len(names), -1), strict=True))
    flat = sweep(model, table, {k: v for k, v in plan.fixed.items() if k not in names}, **keywords)

    dims, shape = (*plan.dims, "start"), (*plan.design.dims.values(), number)
    result = xr.Dataset(
        {
            name: (dims + x.dims[1:], x.values.reshape(shape + x.shape[1:]), x.attrs)
            for name, x in flat.data_vars.items()
        },
        plan.coordinates()
        | {"start": np.arange(number)}
        | {name: (dims, flat[name].values.reshape(shape)) for name in names},
        flat.attrs | {"design": plan.attributes["design"]},
    )
    labels = _attractors(model, result)
    count = labels.max(axis=-1) + 1
    return result.assign(
        attractor=(dims, labels), attractors=(dims[:-1], count), coexisting=(dims[:-1], count > 1)
    )


def _given(model: Model, start: Values, own: np.ndarray) -> np.ndarray:
    start = {
        name if name in model.states else name.removesuffix("_0"): v for name, v in start.items()
    }
    require_known("state", start, model.states)
    return np.array(
        [
            np.full_like(x, start[s]) if s in start else x
            for s, x in zip(model.states, own, strict=True)
        ]
    )


def _chosen(plan: Plan, own: np.ndarray, number: int, seed: int) -> list[np.ndarray]:
    from scipy.stats import qmc

    model = plan.model
    positive = np.array([[state in model.positive] for state in model.states])
    offsets = 2 * qmc.Halton(len(own), rng=seed).random(number - 1)[..., None] - 1
    size = np.where(own == 0, 1, np.abs(own))
    starts = [own, *(np.where(positive, own * 10**x, own + 10 * size * x**3) for x in offsets)]
    if is_autonomous(model):
        found = equilibria(model, plan.fixed, plan.design)
        if found.conserved:
            message = (
                f"The equations conserve {found.conserved}, which differs from start to start."
            )
            warnings.warn(f"{message} Give `starts` that share it.", AccuracyWarning, stacklevel=3)
        stable = (found.stability == "stable").values.reshape(own.shape[1], -1)
        if stable.any():
            states = np.array([found[s].values.reshape(stable.shape) for s in model.states])
            # Of several, the furthest from the model's own start is the least likely to be found.
            away = np.nan_to_num(np.abs(states - own[..., None]) / size[..., None]).sum(axis=0)
            rest = states[:, np.arange(len(stable)), np.where(stable, away, -1).argmax(axis=1)]
            beside = np.where(rest == 0, 1e-6 * size, rest * 1.001)
            starts[1] = np.where(stable.any(axis=1) & ~np.isnan(rest), beside, starts[1])
    return starts


def _attractors(model: Model, result: "xr.Dataset") -> np.ndarray:
    """Number each start by the first that ended the same way."""
    regime = result.regime.values
    irregular = np.isnan(result.repeat.values) & np.isfinite(result.period.values)
    states = [s for s, total in zip(model.states, traits(model).totals, strict=False) if not total]
    ends = np.array([[result[f"{s}_{k}"].values for k in ("max", "min", "mean")] for s in states])
    signed = np.array([s not in model.positive for s in states]).reshape(-1, *[1] * (ends.ndim - 1))
    sizes = np.nan_to_num(np.abs(ends))
    starts = np.array([np.abs(result[f"{s}_0"].values).max() for s in states]).reshape(signed.shape)
    scale = np.where(
        signed | irregular, sizes.max(axis=1, keepdims=True) + 1e-2 * starts * signed, sizes
    )
    labels, count = np.full(regime.shape, -1), np.zeros(regime.shape[:-1], int)
    for i in range(regime.shape[-1]):
        # The statistics of one irregular orbit differ from run to run.
        allowed = np.where(irregular[..., i, None], 0.3, 0.01) * scale[..., i, None]
        alike = (np.abs(ends - ends[..., i, None]) <= allowed).all(axis=(0, 1))
        alike &= (regime == regime[..., i, None]) & (labels >= 0)
        earlier = np.where(alike, labels, -1).max(axis=-1)
        trusted = ~np.isin(regime[..., i], ["unsettled", "failed"])
        labels[..., i] = np.where(trusted, np.where(earlier >= 0, earlier, count), -1)
        count += trusted & (earlier < 0)
    return labels
