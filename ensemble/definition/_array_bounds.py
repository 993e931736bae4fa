"""Bounds on the operations that mix the entries of arrays: moves, look-ups, sums and products."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._intervals import (
    EXACTLY_ZERO,
    Bounds,
    Reals,
    added,
    at_order,
    chosen,
    either,
    is_point,
    multiplied,
    negated,
    shaped,
    tidied,
)
from ._operation import LOOKUPS, Operation, applied

_MOST_TERMS = 2**22  # that a matrix product lays out at a time


def known_operands(operation: Operation, operands: Sequence[Bounds]) -> list[Any]:
    """The values of the operation's last operands, which are known exactly."""
    variables: Any = operation.equation.invars[len(operation.inputs) - len(operands) :]
    return [x.low[0].astype(v.aval.dtype) for x, v in zip(operands, variables, strict=True)]


def _flat(operands: Sequence[Bounds]) -> Bounds:
    """The entries of all the operands in one row for each case."""
    cases = max(len(x.low) for x in operands)

    def row(parts: Sequence[Reals]) -> Reals:
        return np.hstack(
            [np.broadcast_to(x.reshape(len(x), -1), (cases, x[0].size)) for x in parts]
        )

    return Bounds._make(map(row, zip(*operands, strict=True)))


def joined(arrays: Sequence[Bounds], cases: int) -> Bounds:
    """The entries of all the `arrays`, shaped (case, entry)."""
    return _flat([*arrays, Bounds._make([np.zeros((cases, 0))] * 3)])


def anywhere_in(bounds: Bounds) -> Bounds:
    """Any one of the entries."""
    flat = _flat([bounds])
    order = flat.order.min(axis=1, keepdims=True, initial=EXACTLY_ZERO)
    low, high, _ = at_order(flat, order)
    return Bounds(low.min(axis=1, initial=np.inf), high.max(axis=1, initial=-np.inf), order[:, 0])


def _places(operands: Sequence[Bounds]) -> list[Reals]:
    """Arrays shaped like the operands, which number all their entries from 0."""
    ends = np.cumsum([0, *(x.low[0].size for x in operands)])
    return [
        np.arange(first, last, dtype=float).reshape(x.low.shape[1:])
        for x, first, last in zip(operands, ends, ends[1:], strict=False)
    ]


def rearranged(operation: Operation, operands: list[Bounds], moved: int) -> list[Bounds]:
    """The operation moves the numbers of the entries, which shows where each entry goes.

    Its first operands are `moved`, and the rest are known indices.
    """
    if operation.name == "unstack":  # which may have thousands of results
        axis = operation.equation.params["axis"] + 1
        parts = operands[0].each(lambda x: np.moveaxis(x, axis, 0))
        return [Bounds(*part) for part in zip(*parts, strict=True)]
    indices = known_operands(operation, operands[moved:])
    flat, found = _flat(operands[:moved]), []
    for places in applied(operation.equation, [*_places(operands[:moved]), *indices]):
        taken = np.nan_to_num(np.asarray(places)).astype(int).clip(0, flat.low.shape[1] - 1)
        found.append(flat.each(lambda x, taken=taken: x[:, taken]))  # type: ignore[misc]
    return found


def indexed(operation: Operation, operands: list[Bounds]) -> Bounds:
    """Reading some entries of an array, or setting them, or adding to them."""
    name, shape = operation.name, operation.shape
    if name in LOOKUPS or name == "dynamic_update_slice":
        moved = 1 if name in LOOKUPS else 2
        if all(map(is_point, operands[moved:])):
            return rearranged(operation, operands, moved)[0]
        return shaped(functools.reduce(either, map(anywhere_in, operands[:moved])), shape)
    old, indices, new = operands
    if name not in ("scatter", "scatter-add", "scatter-sub") or not operation.gives_reals:
        return Bounds.unknown(shape)
    new = negated(new) if name == "scatter-sub" else new

    def scattered(onto: Reals, entries: Reals) -> Reals:
        places = indices.low[0].astype(operation.equation.invars[1].aval.dtype)  # type: ignore[attr-defined]
        result = np.asarray(applied(operation.equation, [onto, places, entries])[0])
        return np.abs(result)

    if is_point(indices):
        numbers, none = _places([new])[0] + 1, np.zeros(shape)
        if name == "scatter" or scattered(none, np.ones_like(numbers)).max(initial=0) <= 1:
            taken = scattered(none, numbers).astype(int)
            placed = _flat([Bounds.between(0, 0), new]).each(lambda x: x[:, taken])
            return chosen(taken > 0, placed, old) if name == "scatter" else added(old, placed)
    any_new = shaped(anywhere_in(new), shape)
    if name == "scatter":
        return either(old, any_new)
    return added(old, multiplied(any_new, Bounds.between(0, np.inf, shape)))


def _summed(bounds: Bounds, axes: tuple[int, ...]) -> Bounds:
    order = bounds.order.min(axis=axes, keepdims=True, initial=EXACTLY_ZERO)
    low, high, _ = at_order(bounds, order)
    return Bounds(low.sum(axis=axes), high.sum(axis=axes), order.squeeze(axes))


def reduced(operation: Operation, bounds: Bounds) -> Bounds:
    if operation.name == "reduce_sum":
        return _summed(bounds, tuple(axis + 1 for axis in operation.equation.params["axes"]))
    found = shaped(anywhere_in(bounds), operation.shape)
    if operation.name == "cumsum":
        return multiplied(found, Bounds.between(1, np.inf, operation.shape))
    return found


def matrix_product(left: Bounds, right: Bounds, summed: Any, batched: Any) -> Bounds:
    def arranged(bounds: Bounds, side: int) -> tuple[Bounds, tuple[int, ...]]:
        """As (case, batch, free, summed), and the shape of the free axes."""
        shape = bounds.low.shape[1:]
        free = [i for i in range(len(shape)) if i not in (*summed[side], *batched[side])]
        groups = (batched[side], free, summed[side])
        axes = [0, *(i + 1 for group in groups for i in group)]
        sizes = [int(np.prod([shape[i] for i in group])) for group in groups]
        found = bounds.each(lambda x: x.transpose(axes).reshape(len(x), *sizes))
        return found, tuple(shape[i] for i in free)

    batch = tuple(left.low.shape[i + 1] for i in batched[0])
    (left, rows), (right, columns) = arranged(left, 0), arranged(right, 1)
    cases = max(len(left.low), len(right.low))
    if cases * left.low[0].size * right.low.shape[2] > _MOST_TERMS:
        found = _coarse_product(left, right)
    else:
        terms = multiplied(
            left.each(lambda x: x[:, :, :, None]), right.each(lambda x: x[:, :, None])
        )
        found = _summed(tidied(terms), (4,))
    return found.each(lambda x: x.reshape(len(x), *batch, *rows, *columns))


def _coarse_product(left: Bounds, right: Bounds) -> Bounds:
    """For large matrices: only the least order of each entry's terms, and the signs they have."""
    least = [x.order.min(axis=3, keepdims=True, initial=EXACTLY_ZERO) for x in (left, right)]
    left, right = at_order(left, least[0]), at_order(right, least[1])

    def meet(a: NDArray[np.bool_], b: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return a.astype(np.float32) @ b.astype(np.float32).swapaxes(2, 3) > 0

    falls = meet(left.low < 0, right.high > 0) | meet(left.high > 0, right.low < 0)
    rises = meet(left.low < 0, right.low < 0) | meet(left.high > 0, right.high > 0)
    order = least[0] + least[1].swapaxes(2, 3)
    return tidied(Bounds(np.where(falls, -np.inf, 0), np.where(rises, np.inf, 0), order))
