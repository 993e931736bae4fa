"""Reading and writing a window of an array, at a place that differs from lane to lane.

Every start is clamped, as JAX clamps it, so no index can reach outside its array.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax import lax

from ._code import Code
from ._tables import Table, boxed, each, entries, is_long
from ._values import Unsupported, Value

Stored = np.ndarray | Table
_select = functools.partial(each, Value.select)


def read_window(
    code: Code, array: Stored, starts: Sequence[Value], sizes: Sequence[int]
) -> np.ndarray:
    starts = _clamped(starts, array.shape, sizes)
    if isinstance(array, np.ndarray):
        moving = any(start.known is None for start in starts)
        if not (moving and all(x.known is not None for x in array.flat)):
            (_, where), *others = _placings(code, starts, array.shape, sizes)
            found = array[where]
            for here, where in others:
                found = _select(boxed(here), array[where], found)
            return found
        array = Table.of_constants(code, np.reshape([x.known for x in array.flat], array.shape))
    return array.read(*array.window(starts, sizes))


def write_window(code: Code, array: Stored, starts: Sequence[Value], window: np.ndarray) -> Stored:
    starts = _clamped(starts, array.shape, window.shape)
    moving = any(start.known is None for start in starts)
    if isinstance(array, Table) or (moving and is_long(array.shape)):
        table = Table.holding(code, array)
        table.write(*table.window(starts, window.shape), window)
        return table
    array = array.copy()
    for here, where in _placings(code, starts, array.shape, window.shape):
        array[where] = _select(boxed(here), window, array[where])
    return array


def gather(
    code: Code,
    array: Stored,
    indices: Stored,
    *,
    dimension_numbers: lax.GatherDimensionNumbers,
    slice_sizes: Sequence[int],
    mode: lax.GatherScatterMode,
    fill_value: Any,
    **_: Any,
) -> np.ndarray:
    numbers, windows = dimension_numbers, []
    batching = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    for starts in _starts(code, array, entries(indices), numbers.start_index_map, dict(batching)):
        window = read_window(code, array, starts, slice_sizes)
        if mode == lax.GatherScatterMode.FILL_OR_DROP:
            window = _select(_inside(starts, array.shape, slice_sizes), window, fill_value)
        windows.append(window)
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    kept = [size for axis, size in enumerate(slice_sizes) if axis not in dropped]
    found = boxed(windows, [*indices.shape[:-1], *kept])
    return np.moveaxis(found, range(found.ndim - len(kept), found.ndim), numbers.offset_dims)


def scatter(
    combine: Callable[[Value, Value], Value] | None,
    code: Code,
    array: Stored,
    indices: Stored,
    updates: Stored,
    *,
    dimension_numbers: lax.ScatterDimensionNumbers,
    mode: lax.GatherScatterMode,
    **params: Any,
) -> Stored:
    """`combine` joins an old entry and its update. Without it, the update replaces the entry."""
    if combine is None and params.get("update_jaxpr") is not None:
        raise Unsupported("it uses `.at[...].apply`")
    numbers, inner = dimension_numbers, dimension_numbers.update_window_dims
    windows = np.moveaxis(entries(updates), inner, range(-len(inner), 0))
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    kept = iter(windows.shape[windows.ndim - len(inner) :])
    sizes = [1 if axis in dropped else next(kept) for axis in range(len(array.shape))]
    axes = (numbers.operand_batching_dims, numbers.scatter_indices_batching_dims)
    batching, moved = dict(zip(*axes, strict=True)), numbers.scatter_dims_to_operand_dims
    places = _starts(code, array, entries(indices), moved, batching)
    for starts, window in zip(places, windows.reshape(-1, *sizes), strict=True):
        if combine or mode == lax.GatherScatterMode.FILL_OR_DROP:
            old = read_window(code, array, starts, sizes)
            window = each(combine, old, window) if combine else window
            if mode == lax.GatherScatterMode.FILL_OR_DROP:
                window = _select(_inside(starts, array.shape, sizes), window, old)
        array = write_window(code, array, starts, window)
    return array


def _starts(
    code: Code, array: Stored, indices: np.ndarray, axes: Sequence[int], batching: dict[int, int]
) -> Iterator[list[Value]]:
    """For each row of `indices`, where its window starts along every axis of `array`."""
    for row in np.ndindex(indices.shape[:-1]):
        given = dict(zip(axes, indices[row], strict=True))
        yield [
            given[axis]
            if axis in given
            else code.constant(row[batching[axis]] if axis in batching else 0, np.int32)
            for axis in range(len(array.shape))
        ]


def _last_starts(
    starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]
) -> Iterator[tuple[Value, int]]:
    for start, length, size in zip(starts, shape, sizes, strict=True):
        yield start, min(length - size, np.iinfo(start.dtype).max)


def _clamped(starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]) -> list[Value]:
    return [
        (start.at_least(0).at_most(last) if last else start.like(0)).astype(np.int32)
        for start, last in _last_starts(starts, shape, sizes)
    ]


def _inside(starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]) -> np.ndarray:
    along = [(start >= 0) & (start <= last) for start, last in _last_starts(starts, shape, sizes)]
    return boxed(functools.reduce(operator.and_, along))


def _placings(
    code: Code, starts: Sequence[Value], shape: Sequence[int], sizes: Sequence[int]
) -> Iterator[tuple[Value, tuple[Any, ...]]]:
    """Each place where the window may be, and the lanes in which it is there."""
    options = [
        range(last + 1) if start.known is None else [int(start.known)]
        for start, last in _last_starts(starts, shape, sizes)
    ]
    for corner in itertools.product(*options):
        here = code.constant(True, bool)
        for start, i in zip(starts, corner, strict=True):
            here &= start.equals(i)
        yield here, (*(slice(i, i + n) for i, n in zip(corner, sizes, strict=True)), ...)
