"""Keeps the digits of differences such as `1 - exp(-a n)`, which rounding ruins at low density.

Both terms of such a difference tend to the same *base* as the density falls. Each is therefore
written as base * exp(g), with a small g that is worked out without loss. The difference is then
the second term times expm1 of the difference in g. That is the same formula, only rearranged.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._operation import Operation

_NEAR = 0.1  # the largest departure from a base at which the rearranged formula is used

# Passes on a departure, and notes that the rearranged formula holds only where that is small.
Small = Callable[[Any], Array]


class NearBase(NamedTuple):
    """A value that is close to its base wherever the values numbered in `departures` are small."""

    coefficient: float  # the base is this, times each of the `factors` to its power
    factors: frozenset[tuple[int, float]]
    departures: tuple[int, ...]
    log_ratio: Callable[[Mapping[int, Any], Small], Any]  # g, from the values so far


class Cancellation(NamedTuple):
    """A subtraction of two values with the same base, or the logarithm of one with a base of 1."""

    first: NearBase
    second: NearBase | None
    scale: int | None  # the number of the value that multiplies expm1, with the `sign`
    sign: float = 1.0

    @property
    def departures(self) -> tuple[int, ...]:
        return self.first.departures + (self.second.departures if self.second else ())

    def mended(self, values: Mapping[int, Any], as_written: Array) -> Array:
        """The result, by the rearranged formula wherever that is the more exact."""
        near = jnp.bool(True)

        def small(departure: Any) -> Array:
            nonlocal near
            is_small = jnp.abs(departure) < _NEAR
            near &= is_small
            return jnp.where(is_small, departure, 0)

        gap = self.first.log_ratio(values, small)
        if self.second is not None and self.scale is not None:
            gap -= self.second.log_ratio(values, small)
            gap = self.sign * values[self.scale] * jnp.expm1(small(gap))
        return jnp.where(near, gap, as_written).astype(as_written.dtype)


def find_cancellations(
    operations: Sequence[Operation],
    constants: Mapping[int, Any],
    moves: Callable[[int], bool],
) -> dict[int, Cancellation]:
    """By the number of each result. `moves` tells whether a value depends on the states."""
    near: dict[int, NearBase] = {}
    copies: dict[int, int] = {}
    found = {}

    def term(number: int) -> NearBase | None:
        """A value that the states do not move is its own base."""
        if moves(number):
            return near.get(number)
        number = copies.get(number, number)
        if number in constants and np.ndim(constants[number]) == 0:
            return NearBase(float(constants[number]), frozenset(), (), lambda values, small: 0.0)
        return NearBase(1.0, frozenset([(number, 1.0)]), (), lambda values, small: 0.0)

    for operation in operations:
        result, inputs = operation.outputs[0], operation.inputs
        if not (inputs and operation.gives_reals):
            continue
        if operation.name in ("convert_element_type", "broadcast_in_dim") and not moves(result):
            if operation.equation.invars[0].aval.shape in ((), operation.shape):  # type: ignore[attr-defined]
                copies[result] = copies.get(inputs[0], inputs[0])
        elif moves(result):
            terms = [term(number) for number in inputs[:2]]
            if cancellation := _cancellation(operation, terms):
                found[result] = cancellation
            elif operation.takes_reals and (made := _near_base(operation, terms, moves)):
                near[result] = made
    return found


def _cancellation(operation: Operation, terms: list[NearBase | None]) -> Cancellation | None:
    match operation.name, terms:
        case "log", [NearBase() as only] if _has_base_one(only):
            return Cancellation(only, None, None)
        case "sub" | "add", [NearBase() as first, NearBase() as second]:
            sign = 1.0 if operation.name == "sub" else -1.0
            same = (
                first.factors == second.factors and first.coefficient == sign * second.coefficient
            )
            if same and first.coefficient != 0:
                return Cancellation(first, second, operation.inputs[1], sign)
    return None


def _near_base(
    operation: Operation, terms: list[NearBase | None], moves: Callable[[int], bool]
) -> NearBase | None:
    """The operation's result as a base and a small ratio, if it has that form."""
    first, last = operation.inputs[0], operation.inputs[-1]
    match operation.name, terms:
        case "exp", _:
            return NearBase(1.0, frozenset(), (first,), lambda values, small: values[first])
        case "logistic", _:
            return NearBase(
                0.5,
                frozenset(),
                (first,),
                lambda values, small: jnp.log1p(jnp.tanh(small(values[first]) / 2)),
            )
        case "pow", _ if not moves(first):

            def exponent(values: Mapping[int, Any], small: Small) -> Array:
                usable = values[first] > 0
                log = jnp.log(jnp.where(usable, values[first], 1))
                return small(jnp.where(usable, values[last] * log, 1))

            return NearBase(1.0, frozenset(), (last,), exponent)
        case "add" | "sub", [NearBase() as fixed, None] if not moves(first):
            return _shifted(fixed, first, last, 1 if operation.name == "add" else -1)
        case "add", [None, NearBase() as fixed] if not moves(last):
            return _shifted(fixed, last, first, 1)
        case "convert_element_type", [NearBase() as only]:
            return only
        case "neg", [NearBase() as only]:
            return only._replace(coefficient=-only.coefficient)
        case "mul", [NearBase() as left, NearBase() as right]:
            return _product(left, right)
        case "div", [NearBase() as left, NearBase() as right] if right.coefficient != 0:
            return _product(left, _raised(right, -1))
        case "integer_pow", [NearBase() as only] if only.coefficient != 0:
            return _raised(only, operation.equation.params["y"])
        case "square" | "sqrt", [NearBase() as only] if only.coefficient > 0:
            return _raised(only, 2 if operation.name == "square" else 0.5)
        case "pow", [NearBase() as only, _] if _has_base_one(only):
            return only._replace(
                log_ratio=lambda values, small: values[last] * only.log_ratio(values, small)
            )
    return None


def _has_base_one(term: NearBase) -> bool:
    return term.coefficient == 1 and not term.factors


def _shifted(base: NearBase, fixed: int, moving: int, sign: int) -> NearBase | None:
    """The sum of a `fixed` value, which is the `base`, and a `moving` one with this sign."""

    def log_ratio(values: Mapping[int, Any], small: Small) -> Array:
        usable = values[fixed] != 0
        share = sign * values[moving] / jnp.where(usable, values[fixed], 1)
        return jnp.log1p(small(jnp.where(usable, share, 1)))

    return base._replace(departures=(moving,), log_ratio=log_ratio) if base.coefficient else None


def _product(left: NearBase, right: NearBase) -> NearBase:
    powers = Counter(dict(left.factors))
    powers.update(dict(right.factors))
    return NearBase(
        coefficient=left.coefficient * right.coefficient,
        factors=frozenset((number, power) for number, power in powers.items() if power),
        departures=left.departures + right.departures,
        log_ratio=lambda values, small: (
            left.log_ratio(values, small) + right.log_ratio(values, small)
        ),
    )


def _raised(term: NearBase, power: float) -> NearBase:
    try:
        coefficient = math.pow(term.coefficient, power)
    except OverflowError:
        coefficient = math.nan  # which equals no other base
    return NearBase(
        coefficient=coefficient,
        factors=frozenset((number, own * power) for number, own in term.factors),
        departures=term.departures,
        log_ratio=lambda values, small: power * term.log_ratio(values, small),
    )
