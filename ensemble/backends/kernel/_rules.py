"""A rule for each of JAX's primitives that holds no function of its own.

`ELEMENTWISE` rules take one value for each operand. The others take the arrays, and the
primitive's parameters by name.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from . import _elementary as elementary
from . import _random
from ._code import Code
from ._indexing import Stored, gather, read_window, scatter, write_window
from ._tables import boxed, each, entries
from ._values import Unsupported, Value, scalar_type

Binary = Callable[[Value, Value], Value]


def _extreme(bound: Binary) -> Binary:
    """The larger or the smaller, and NaN if either is."""

    def rule(a: Value, b: Value) -> Value:
        return b.differs(b).select(b, bound(a, b)) if a.dtype.kind == "f" else bound(a, b)

    return lambda a, b: rule(b, a) if a.known is not None else rule(a, b)


_max, _min = _extreme(Value.at_least), _extreme(Value.at_most)


def _add(a: Value, b: Value) -> Value:
    """XLA adds booleans by `or`, whereas LLVM's sum of two true bits wraps round to false."""
    return a | b if a.dtype == bool else a + b


def _whole(name: str, a: Value, b: Value) -> Value:
    """Integer `div` or `rem`, by 1 where the processor would end the process."""
    trap = b.equals(0)
    if a.dtype.kind == "i":
        trap |= a.equals(np.iinfo(a.dtype).min) & b.equals(-1)
    instruction = ("s" if a.dtype.kind == "i" else "u") + name
    return a.code.value(f"{instruction} {a.typed}, {trap.select(1, b).name}", a.dtype)


def _div(a: Value, b: Value) -> Value:
    return a / b if a.dtype.kind == "f" else b.equals(0).select(~a.like(0), _whole("div", a, b))


def _rem(a: Value, b: Value) -> Value:
    if a.dtype.kind == "f":
        return elementary.remainder(a, b)
    return b.equals(0).select(a, _whole("rem", a, b))


def _shift(shift: Binary, kind: str) -> Binary:
    """By as many bits as there are, or more, LLVM's result is undefined."""

    def rule(a: Value, b: Value) -> Value:
        size, last = a.dtype.itemsize, 8 * a.dtype.itemsize - 1
        bits, by = a.view(f"{kind}{size}"), b.view(f"u{size}")
        moved = shift(bits, by.at_most(last).view(bits.dtype))
        return (by > last).select(shift(moved, moved.like(1)), moved).view(a.dtype)

    return rule


def _select_n(which: Value, *cases: Value) -> Value:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = (which if which.dtype == bool else which >= number).select(case, chosen)
    return chosen


def _ordered(x: Value) -> Value:
    """A whole number that sorts as `x` does, with NaN last."""
    if x.dtype.kind != "f":
        return x
    bits = x.differs(x).select(np.nan, x.equals(0).select(0, x)).view(f"i{x.dtype.itemsize}")
    return (bits < 0).select(bits ^ np.iinfo(bits.dtype).max, bits)


def _one_minus_square(x: Value) -> Value:
    return (1 - x) * (1 + x)


def _cathetus(x: Value) -> Value:
    return elementary.sqrt(_one_minus_square(x))


def _polynomial(x: Value, *coefficients: Value) -> Value:
    """By Horner's rule. The constant term comes first."""
    return functools.reduce(lambda total, term: total * x + term, reversed(coefficients))


ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "add": _add,
    "add_any": _add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _div,
    "rem": _rem,
    "neg": operator.neg,
    "abs": abs,
    "sign": lambda x: (x > 0).select(1, (x < 0).select(-1, x)),
    "max": _max,
    "min": _min,
    "clamp": lambda low, x, high: _min(_max(x, low), high),
    "select_n": _select_n,
    "eq": Value.equals,
    "ne": Value.differs,
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "lt_to": lambda a, b: _ordered(a) < _ordered(b),
    "le_to": lambda a, b: _ordered(a) <= _ordered(b),
    "is_finite": lambda x: abs(x) < np.inf,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shift_left": _shift(operator.lshift, "u"),
    "shift_right_logical": _shift(operator.rshift, "u"),
    "shift_right_arithmetic": _shift(operator.rshift, "i"),
    "population_count": lambda x: x.code.intrinsic("ctpop", x),
    "floor": elementary.floor,
    "ceil": lambda x: x.code.intrinsic("ceil", x),
    "square": lambda x: x * x,
    "one_minus_square": _one_minus_square,
    "polynomial": _polynomial,
    "sqrt": elementary.sqrt,
    "rsqrt": lambda x: 1 / elementary.sqrt(x),
    "pow": elementary.power,
    "exp": elementary.exp,
    "exp2": lambda x: elementary.power(x.like(2), x),
    "expm1": elementary.expm1,
    "log": elementary.log,
    "log2": elementary.log2,
    "log1p": elementary.log1p,
    "logistic": lambda x: 1 / (1 + elementary.exp(-x)),
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tan": lambda x: elementary.sin(x) / elementary.cos(x),
    "asin": lambda x: elementary.arctan2(x, _cathetus(x)),
    "acos": lambda x: elementary.arctan2(_cathetus(x), x),
    "atan": elementary.arctan,
    "atan2": elementary.arctan2,
    "sinh": elementary.sinh,
    "cosh": elementary.cosh,
    "tanh": elementary.tanh,
    "erf_inv": elementary.inverse_erf,
    "lgamma": elementary.log_gamma,
}

# Given the primitive's parameters, these return an elementwise rule.
WITH_PARAMETERS: dict[str, Callable[..., Callable[..., Value]]] = {
    "convert_element_type": lambda new_dtype, **_: lambda x: x.astype(_checked(new_dtype)),
    "bitcast_convert_type": lambda new_dtype, **_: lambda x: x.view(_checked(new_dtype)),
    "integer_pow": lambda y, **_: lambda x: elementary.integer_power(x, y),
    "round": lambda rounding_method, **_: (
        lambda x: x.code.intrinsic(
            "rint" if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN else "round", x
        )
    ),
}


def _checked(dtype: Any) -> Any:
    scalar_type(dtype)
    return dtype


def _broadcast(x: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    x = x.transpose(np.argsort(broadcast_dimensions))
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _slice(x: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    where: Any = (*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)
    return x[where]


def _pad(x: np.ndarray, value: np.ndarray, *, padding_config: Any, **_: Any) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + (between + 1) * np.arange(x.shape[axis])
        length = before + after + max((between + 1) * x.shape[axis] - between, 0)
        old, inside = np.moveaxis(x, axis, 0), (places >= 0) & (places < length)
        new = np.full((length, *old.shape[1:]), value[()], object)
        new[places[inside]] = old[inside]
        x = np.moveaxis(new, 0, axis)
    return x


def _along(axes: Sequence[int], x: np.ndarray, function: Callable[..., Value]) -> np.ndarray:
    """`function` of the list of values along `axes`, for each place along the others."""
    x = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    kept = x.shape[: x.ndim - len(axes)]
    return boxed([function(list(row)) for row in x.reshape(math.prod(kept), -1)], kept)


def _reduce(combine: Binary, identity: Callable[[Any], Any]) -> Callable[..., np.ndarray]:
    def rule(code: Code, x: Stored, *, axes: Any, result: Any, **_: Any) -> np.ndarray:
        none = [code.constant(identity(result.dtype), result.dtype)]
        return _along(axes, entries(x), lambda values: functools.reduce(combine, values or none))

    return rule


def _end(which: str, dtype: np.dtype) -> Any:
    """The `min` or the `max` of a type."""
    if dtype.kind in "iu":
        return getattr(np.iinfo(dtype), which)
    return {"min": -np.inf if dtype.kind == "f" else False, "max": np.inf}[which]


def _accumulate(combine: Binary) -> Callable[..., np.ndarray]:
    def rule(x: np.ndarray, *, axis: int, reverse: bool, **_: Any) -> np.ndarray:
        flipped = (axis,) if reverse else ()
        running = np.frompyfunc(combine, 2, 1).accumulate(np.flip(x, flipped), axis)
        return np.flip(running, flipped)

    return rule


def _locate(beats: Binary) -> Callable[..., np.ndarray]:
    """The place of the first extreme, or of the first NaN."""

    def place(dtype: Any, values: list[Value]) -> Value:
        best, found = values[0], values[0].code.constant(0, dtype)
        for i, x in enumerate(values[1:], 1):
            better = beats(x, best) | (x.differs(x) & best.equals(best))
            best, found = better.select(x, best), better.select(i, found)
        return found

    return lambda x, axes, index_dtype, **_: _along(axes, x, functools.partial(place, index_dtype))


def _dot(
    a: np.ndarray, b: np.ndarray, *, dimension_numbers: Any, preferred_element_type: Any, **_: Any
) -> np.ndarray:
    operand_type, result_type = a.flat[0].dtype, preferred_element_type or a.flat[0].dtype
    if not np.can_cast(operand_type, result_type, "same_kind"):
        raise Unsupported(f"it takes a product of {operand_type} as {result_type}")
    # Booleans are counted, and the product is true unless the count is 0.
    working_type = np.dtype(np.int32) if result_type == np.bool else result_type

    def arranged(x: np.ndarray, summed: Any, batch: Any) -> tuple[np.ndarray, list[int]]:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        x = x.transpose(*batch, *free, *summed)
        converted = [v.astype(working_type) for v in x.flat]
        return boxed(converted, sizes), list(x.shape[: x.ndim - len(summed)])

    (a, rows), (b, columns) = map(arranged, (a, b), *dimension_numbers)
    product = each(lambda total: total.astype(result_type), a @ b.swapaxes(1, 2))
    return product.reshape(rows + columns[len(dimension_numbers[1][0]) :])


# These only need their operands' values.
ARRAY: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(
        range(x.ndim) if dimensions is None else dimensions
    ).reshape(new_sizes),
    "squeeze": lambda x, dimensions, **_: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, permutation, **_: x.transpose(permutation),
    "rev": lambda x, dimensions, **_: np.flip(x, dimensions),
    "slice": _slice,
    "pad": _pad,
    "tile": lambda x, reps, **_: np.tile(x, reps),
    "concatenate": lambda *xs, dimension, **_: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis, **_: np.stack(xs, axis),
    "unstack": lambda x, axis, **_: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis, **_: np.split(x, np.cumsum(sizes)[:-1], axis),
    "cumsum": _accumulate(_add),
    "cumprod": _accumulate(operator.mul),
    "cummax": _accumulate(_max),
    "cummin": _accumulate(_min),
    "argmax": _locate(operator.gt),
    "argmin": _locate(operator.lt),
    "dot_general": _dot,
    **_random.RULES,
}


def _iota(code: Code, *, dtype: Any, shape: Any, dimension: int, **_: Any) -> np.ndarray:
    code.module.require(shape[dimension])
    counted = boxed([code.constant(i, dtype) for i in range(shape[dimension])])
    return _broadcast(counted, shape=shape, broadcast_dimensions=[dimension])


# These take the code first, and tables as they are. `result` is the type that they must return.
WITH_CODE: dict[str, Callable[..., Any]] = {
    "copy": lambda code, x, **_: x,
    "stop_gradient": lambda code, x, **_: x,
    "iota": _iota,
    "reduce_sum": _reduce(_add, lambda _: 0),
    "reduce_prod": _reduce(operator.mul, lambda _: 1),
    "reduce_max": _reduce(_max, functools.partial(_end, "min")),
    "reduce_min": _reduce(_min, functools.partial(_end, "max")),
    "reduce_and": _reduce(operator.and_, lambda _: -1),
    "reduce_or": _reduce(operator.or_, lambda _: 0),
    "empty": lambda code, shape, dtype, **_: np.broadcast_to(boxed(code.constant(0, dtype)), shape),
    "dynamic_slice": lambda code, x, *starts, slice_sizes, **_: read_window(
        code, x, [start[()] for start in starts], slice_sizes
    ),
    "dynamic_update_slice": lambda code, x, new, *starts, **_: write_window(
        code, x, [start[()] for start in starts], entries(new)
    ),
    "gather": gather,
    "scatter": functools.partial(scatter, None),
    "scatter-add": functools.partial(scatter, _add),
    "scatter-mul": functools.partial(scatter, operator.mul),
    "scatter-max": functools.partial(scatter, _max),
    "scatter-min": functools.partial(scatter, _min),
}
